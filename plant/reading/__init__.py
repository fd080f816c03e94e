"""The one way in for a plant's files. Every row is accounted for, and a doubt stops the command.

`tables` turns a file into rows of text. `columns` finds the header and what each column is for,
`rows` reads the parts, and `intake` joins the files into a `Log`: `read_log` for the parts that
arrived at a line, and `read_shelves` for those at hand. `values` reads what matings earn.
"""

from .cells import spelling as spelling
from .intake import LogFiles as LogFiles
from .intake import PartsLike as PartsLike
from .intake import Reading as Reading
from .intake import checked as checked
from .intake import paths_of as paths_of
from .intake import read_log as read_log
from .intake import read_shelves as read_shelves
from .layout import SIDES as SIDES
from .layout import LogFormat as LogFormat
from .log import OVERLOAD as OVERLOAD
from .log import Log as Log
from .log import Part as Part
from .numbers import heading as heading
from .numbers import in_units as in_units
from .numbers import is_unit as is_unit
from .numbers import measured as measured
from .numbers import reading_in as reading_in
from .numbers import relabelled as relabelled
from .numbers import typed_amount as typed_amount
from .numbers import unit_in as unit_in
from .values import ValueTable as ValueTable
from .values import all_types as all_types
from .values import by_side as by_side
from .values import read_values as read_values
from .values import row_side as row_side
