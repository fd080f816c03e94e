"""MOVED."""

from type_mating.benchmark.report.tables import printed_gains as printed_gains
