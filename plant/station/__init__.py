"""A live station: each gauged part is answered with a slot to take from or to fill."""

from .rack import Slot
from .station import Decision, Station

__all__ = ["Decision", "Slot", "Station"]
