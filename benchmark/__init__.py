"""Suites, sweeps, their statistics and reports."""

from .comparison import compare
from .published import published_results
from .report import plot_curves, write_report
from .report.map_figure import plot_maps
from .scores.leaderboard import leaderboard
from .store import Results, load_results
from .sweep.bounds import add_bounds
from .sweep.running import run_benchmark

__all__ = [
    "Results",
    "add_bounds",
    "compare",
    "leaderboard",
    "load_results",
    "plot_curves",
    "plot_maps",
    "published_results",
    "run_benchmark",
    "write_report",
]
