"""A log once it is read: its parts in their order, and what became of every other row."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError

from .layout import SIDES

# What instruments answer when they are out of range. It stands for any reading that is missing.
OVERLOAD = 9.9e37


def is_usable(readings: Floats) -> Bools:
    """Whether each part (..., M) can go into a product: no reading of it is an overload code."""
    return np.asarray((np.abs(readings) < 1e30).all(axis=-1))


@dataclass(frozen=True)
class Part:
    """A part at hand.

    Attributes:
        side: "left" or "right".
        serial: its serial number; or else its row in its file, as "row 7", or its place in a list.
        readings: one for each measurement.
    """

    side: str
    serial: str
    readings: tuple[float, ...]


@dataclass(frozen=True)
class Account:
    """What became of the filled rows of one file.

    Attributes:
        source: in words, what the file was read as.
        rows: the header, the rows that hold parts (`used`), and those that are `left_out`.
        left_out: the numbers of the other rows, by the reason that they hold no part.
    """

    file: str
    source: str
    rows: int
    used: int
    parts: int
    left_out: Mapping[str, Sequence[int]]
    serial_column: str

    def summary(self) -> str:
        """The counts, in a line."""
        parts = "a part each" if self.parts == self.used else f"{self.parts:,} parts"
        ignored = sum(map(len, self.left_out.values()))
        return (
            f"{self.rows:,} rows of {self.source}: a header, {self.used:,} with {parts}"
            + f", {ignored:,} ignored" * bool(ignored)
        )

    def reasons(self) -> Iterator[str]:
        """A line for each reason, with its first rows."""
        for reason, rows in self.left_out.items():
            first = ", ".join(map(str, rows[:5])) + ", ..." * (len(rows) > 5)
            yield f"rows {reason}: {len(rows):,} (row {first})"


@dataclass(frozen=True)
class Log:
    """The parts of a log, from the first to arrive.

    Attributes:
        right: (N,), whether each part is a right one.
        marks: (N,), its type's number, or its reading of the first measurement. For parts on a
            shelf that have defect maps it is (N, sites): whether each site is good.
        rows, files: (N,), its row, and its file's place in `accounts`.
        days: (N,), when it arrived, if the log tells.
        mixed: whether the log tells how the two sides' arrivals interleave.
        units: of each measurement, or "" where nothing says.
        readings: (N, M), its reading of each measurement, in a log of readings.
        serials: (N,), its name, for parts on a shelf.
        faults: (N,), in words why it can go into no product, or "". Such a part did arrive, so it
            counts against the yield. A log of types has None.
        regauged: (N,), whether its row says that it was gauged again, or removed.
        repeats: the differences (M,) between successive readings of parts that were gauged again.
        why_no_times: in words, why a column that may hold times was not read as times.
        also_read, also_ignored: in words, the columns and whatever else `accounts` does not tell.
    """

    right: Array
    marks: Array
    rows: Array
    days: Floats | None = None
    side_labels: tuple[str, str] = SIDES
    mixed: bool = True
    sites: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    readings: Floats | None = None
    serials: Array | None = None
    faults: Array | None = None
    files: Array | None = None
    regauged: Array | None = None
    repeats: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    why_no_times: str = ""
    accounts: tuple[Account, ...] = ()
    also_read: tuple[str, ...] = ()
    also_ignored: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.right)

    @property
    def sides(self) -> tuple[Array, Array]:
        """The marks of the left parts and of the right parts."""
        return self.marks[~self.right], self.marks[self.right]

    @property
    def faulty(self) -> Bools:
        """(N,): whether each part has a fault."""
        return np.zeros(len(self), bool) if self.faults is None else self.faults.astype(bool)

    def usable(self) -> Self:
        """The parts that have no fault."""
        return self.take(~faulty) if (faulty := self.faulty).any() else self

    def usable_readings(self) -> tuple[Floats, Floats]:
        """The readings of the left parts and of the right parts, but for those with a fault."""
        assert self.readings is not None
        return self.readings[~self.right & ~self.faulty], self.readings[self.right & ~self.faulty]

    def readings_or_overloads(self) -> Floats:
        """(N, M): the readings, with `OVERLOAD` for the parts that have a fault."""
        assert self.readings is not None
        return np.where(self.faulty[:, None], OVERLOAD, self.readings)

    def parts(self) -> list[Part]:
        """The parts on a shelf, one by one."""
        assert self.serials is not None
        readings = [[]] * len(self) if self.readings is None else self.readings.tolist()
        each = zip(self.right.tolist(), self.serials.tolist(), readings, strict=True)
        return [Part(SIDES[side], name, tuple(own)) for side, name, own in each]

    @property
    def read(self) -> tuple[str, ...]:
        """In words: what became of each file's rows, and which columns were read."""
        counts = [account.summary() + self._of(account) for account in self.accounts]
        if self.faults is not None and len(faulty := np.flatnonzero(self.faulty)):
            first = f"{self.place(faulty[0])}: {self.faults[faulty[0]]}"
            counts.append(f"parts that cannot be used: {len(faulty):,} ({first})")
        return (*counts, *self.also_read)

    @property
    def ignored(self) -> tuple[str, ...]:
        """In words: the columns that were not read, and the rows that hold no part."""
        lines = [line + self._of(each) for each in self.accounts for line in each.reasons()]
        return (*self.also_ignored, *lines)

    def noting(self, read: Sequence[str] = (), ignored: Sequence[str] = ()) -> Self:
        """The log with more lines on what was read and ignored."""
        return replace(
            self, also_read=(*self.also_read, *read), also_ignored=(*self.also_ignored, *ignored)
        )

    def _of(self, account: Account) -> str:
        return f" ({account.file})" if len(self.accounts) > 1 else ""

    def place(self, part: int) -> str:
        """Where a part stands, as "row 7 of pins.csv"."""
        if self.files is None or self.files[part] >= len(self.accounts):
            return f"{SIDES[int(self.right[part])]} part {self.rows[part]}"
        return f"row {self.rows[part]} of {self.accounts[self.files[part]].file}"

    def take(self, which: Array | slice) -> Self:
        """The parts at some places, or where a mask is true."""
        arrays: Any = {k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def without(self, gone: Bools, reason: str) -> Self:
        """The log without some of its parts, whose rows are then accounted for by `reason`."""
        if not gone.any():
            return self
        accounts = []
        for k, account in enumerate(self.accounts):
            lost = self.rows[gone & (self.files == k)]
            rows = np.setdiff1d(lost, self.rows[~gone & (self.files == k)]).tolist()
            counts = {"used": account.used - len(rows), "parts": account.parts - len(lost)}
            left_out = {**account.left_out, reason: rows} if len(rows) else account.left_out
            accounts.append(replace(account, left_out=left_out, **counts))  # type: ignore[arg-type]
        return replace(self.take(~gone), accounts=tuple(accounts))

    def split(self, flag: str, where: int | str) -> tuple[Self, Self]:
        """The first parts and the rest: by their number, or by a share of each side, as "70%"."""
        given = re.fullmatch(r"\s*(?:(\d+)|(\d+(?:\.\d+|,\d\d?)?)\s*%)\s*", str(where))
        share = float(((given and given[2]) or "0").replace(",", "."))
        if not given or int(given[1] or 0) > len(self) or share > 100:
            raise InputError(
                f"{flag} is {where!r}; give a number of parts up to {len(self):,}, "
                "or a share such as 70%."
            )
        if given[1]:
            return self.take(slice(int(given[1]))), self.take(slice(int(given[1]), None))
        early = np.zeros(len(self), bool)
        for places in map(np.flatnonzero, (~self.right, self.right)):
            early[places[: round(share / 100 * len(places))]] = True
        return self.take(early), self.take(~early)

    def interleaved(self) -> Self:
        """The same parts, with each side spread evenly along the log."""
        progress = np.empty(len(self))
        for side in (~self.right, self.right):
            progress[side] = (np.arange(side.sum()) + 0.5) / max(side.sum(), 1)
        return self.take(np.argsort(progress, kind="stable"))
