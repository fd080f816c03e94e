"""MOVED."""

from type_mating.cli.line.run import is_problem as is_problem
from type_mating.cli.line.run import report_line as report_line
