"""MOVED."""

from .line.record import Record as Record
from .line.record import stored_record as stored_record
