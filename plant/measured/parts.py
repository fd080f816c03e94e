"""MOVED."""

from ..reading import Part as Part
from ..reading import Reading as Reading
from ..reading import checked as checked
