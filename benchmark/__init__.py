"""Suites, sweeps, their statistics and reports."""

from .bounds import add_bounds
from .map_figure import plot_maps
from .published import published_results
from .ranking import compare
from .report import plot_curves, write_report
from .statistics import leaderboard
from .store import Results, load_results
from .sweep import run_benchmark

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
