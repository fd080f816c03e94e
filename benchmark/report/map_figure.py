"""MOVED."""

from type_mating.benchmark.report.maps import plot_maps as plot_maps
