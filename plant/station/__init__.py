"""A live station: each gauged part is answered with a slot to take from or to fill."""

from .line import Pair
from .rack import Slot
from .station import Decision, Station, Summary

__all__ = ["Decision", "Pair", "Slot", "Station", "Summary"]
