"""The commands for a line of one's own, and the sheet that `report` writes for it."""

from .sheet import is_problem as is_problem  # MOVED
from .sheet import report_line as report_line  # MOVED
