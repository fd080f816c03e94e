"""The commands for a line of one's own, and the sheet that `report` writes for it."""

from .advise import advise
from .fit import fit
from .match import match
from .replay import replay
from .sheet import is_problem, report_line
from .station import station

__all__ = ["advise", "fit", "is_problem", "match", "replay", "report_line", "station"]
