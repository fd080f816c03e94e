"""The one way in for a plant's files. Every row is accounted for, and a doubt stops the command.

`tables` turns a file into rows of text. `columns` finds the header and what each column is for,
`rows` reads the parts, and `intake` joins the files into a `Log`: `read_log` for the parts that
arrived at a line, and `read_shelves` for those at hand. `values` reads what matings earn.
"""

from .cells import spelling
from .intake import LogFiles, PartsLike, Reading, checked, paths_of, read_log, read_shelves
from .layout import SIDES, LogFormat
from .log import OVERLOAD, Log, Part
from .numbers import heading, in_units, is_unit, measured, reading_in, typed_amount, unit_in
from .values import ValueTable, all_types, by_side, read_values, row_side

__all__ = [
    "OVERLOAD",
    "SIDES",
    "Log",
    "LogFiles",
    "LogFormat",
    "Part",
    "PartsLike",
    "Reading",
    "ValueTable",
    "all_types",
    "by_side",
    "checked",
    "heading",
    "in_units",
    "is_unit",
    "measured",
    "paths_of",
    "read_log",
    "read_shelves",
    "read_values",
    "reading_in",
    "row_side",
    "spelling",
    "typed_amount",
    "unit_in",
]
