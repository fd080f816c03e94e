"""A log once it is read: its halves in their order."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Floats
from type_mating.core.errors import InputError


@dataclass(frozen=True)
class Log:
    """The halves of a log, from the first to arrive, and in words what was read and ignored.

    Attributes:
        right: (N,), whether each half is a right one.
        marks: (N,), its type's number, or its reading of the first measurement.
        rows: (N,), its row in its file.
        days: (N,), when it arrived, if the log tells.
        mixed: whether the log tells how the two sides' arrivals interleave.
        units: of each measurement, or "" where the log does not say.
        readings: (N, M), its reading of each measurement, in a log of readings.
        serials: (N,), its serial number as text, if they were asked for and the log has them.
        why_no_times: in words, why a column that may hold times was not read as times.
    """

    right: Array
    marks: Array
    rows: Array
    days: Floats | None
    side_labels: tuple[str, str]
    mixed: bool = True
    sites: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    read: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    readings: Floats | None = None
    serials: Array | None = None
    why_no_times: str = ""

    def __len__(self) -> int:
        return len(self.right)

    @property
    def sides(self) -> tuple[Array, Array]:
        """The marks of the left halves and of the right halves."""
        return self.marks[~self.right], self.marks[self.right]

    def take(self, which: Array | slice) -> Log:
        """The halves at some places, or where a mask is true."""
        arrays: Any = {k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(self, **arrays)

    def split(self, flag: str, where: int | str) -> tuple[Log, Log]:
        """The first halves and the rest: by their number, or by a share of each side, as "70%"."""
        given = re.fullmatch(r"\s*(?:(\d+)|(\d+(?:\.\d+|,\d\d?)?)\s*%)\s*", str(where))
        share = float(((given and given[2]) or "0").replace(",", "."))
        if not given or int(given[1] or 0) > len(self) or share > 100:
            raise InputError(
                f"{flag} is {where!r}; give a number of halves up to {len(self):,}, "
                "or a share such as 70%."
            )
        if given[1]:
            return self.take(slice(int(given[1]))), self.take(slice(int(given[1]), None))
        early = np.zeros(len(self), bool)
        for side in (~self.right, self.right):
            places = np.flatnonzero(side)
            early[places[: round(share / 100 * len(places))]] = True
        return self.take(early), self.take(~early)

    def interleaved(self) -> Log:
        """The same halves, with each side spread evenly along the log."""
        progress = np.empty(len(self))
        for side in (~self.right, self.right):
            progress[side] = (np.arange(side.sum()) + 0.5) / max(side.sum(), 1)
        return self.take(np.argsort(progress, kind="stable"))
