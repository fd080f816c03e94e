"""`fit`, `replay`, `advise` and the sheet of `report`: the commands for a line of one's own."""

from .advise import advise
from .fit import fit
from .replay import replay
from .sheet import is_problem, report_line

__all__ = ["advise", "fit", "is_problem", "replay", "report_line"]
