"""MOVED."""

from type_mating.core.text import file_stem as file_stem
from type_mating.core.text import one_line as one_line
from type_mating.core.text import printable as printable
