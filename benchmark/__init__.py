"""Suites, sweeps, their statistics and reports."""

from typing import TYPE_CHECKING

from type_mating.core.lazy import lazy_names

if TYPE_CHECKING:
    from .comparison import compare
    from .ladders import ladder_scores
    from .published import published_results
    from .report import plot_curves, write_report
    from .report.maps import plot_maps
    from .scores import leaderboard
    from .store import Results, load_results
    from .sweep.running import add_bounds, run_benchmark
    from .verification import Verification, verify
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "Results",
    "Verification",
    "add_bounds",
    "compare",
    "ladder_scores",
    "leaderboard",
    "load_results",
    "plot_curves",
    "plot_maps",
    "published_results",
    "run_benchmark",
    "verify",
    "write_report",
]
