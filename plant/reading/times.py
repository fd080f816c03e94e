"""When each row of a log arrived, in days.

A cell is cut into its date and its time of day. Logs have few distinct dates, so they are kept as
text until all are known: one such as 13/04/2025 settles the order within the rest.
"""

from __future__ import annotations

import array
import datetime as dt
import functools
import re
import warnings
from collections.abc import Iterator

import numpy as np
from dateutil import parser

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError

from . import vocabulary
from .cells import complaint, spelling, tidy
from .layout import UNITS_A_DAY, LogFormat
from .numbers import measured
from .sample import Column, listing, named

_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d")
_DATE = re.compile(r"\d+[-./]\d+[-./]\d+|(19|20)\d{6}$|.*(\d\W*[a-z]{3}|[a-z]{3}\W*\d+\W+)\W*\d\d")
_DAY = 86_400


def time_columns(columns: list[Column], layout: LogFormat) -> list[Column]:
    """The column of times, or those of the date and the time of day; none if there is none."""
    if layout.time_column:
        if spelling(layout.time_column) == "none":
            return []
        whole = any(spelling(c.name) == spelling(layout.time_column) for c in columns)
        names = [layout.time_column] if whole else layout.time_column.split(",")
        return [named(columns, name) for name in names]
    columns = [column for column in columns if not column.is_named(vocabulary.OTHER_TIMES)]
    usual = [column for column in columns if column.is_named(vocabulary.TIME_COLUMNS)]
    if layout.time_format in UNITS_A_DAY:
        return usual
    unnamed = [column for column in columns if all(_parts(column))]
    return [column for column in usual if any(_parts(column))] or unnamed


def unread_times(columns: list[Column], layout: LogFormat) -> Iterator[str]:
    """Doubts about columns that are named as times but hold numbers, as a date's serial is."""
    for column in () if layout.time_column or layout.time_format in UNITS_A_DAY else columns:
        if not column.is_named(vocabulary.TIME_COLUMNS) or column.is_named(vocabulary.OTHER_TIMES):
            continue
        numbers = sum(measured(cell) is not None for cell in column.contents)
        if numbers > max(1, len(column.contents) / 2) and not any(_parts(column)):
            yield (
                f"Column {column.label!r} holds plain numbers, so it is not read as times. If they "
                "are, give --time-format days (as for a spreadsheet's dates), hours, minutes or "
                "seconds."
            )


def _parts(column: Column) -> tuple[bool, bool]:
    """Whether most of a column's first cells have a date, and whether most have a time of day."""
    parts = [_cut(cell) for cell in column.cells[:20] if cell]
    dates = sum(bool(_DATE.match(date)) for date, _ in parts)
    clocks = sum(bool(clock) for _, clock in parts)
    return 2 * dates > len(parts), 2 * clocks > len(parts)


def _cut(cell: str) -> tuple[str, str]:
    cell = cell.strip()
    found = _CLOCK.search(cell)
    if not found:
        return cell, ""
    return cell[: found.start()].rstrip(" Tt,_"), cell[found.start() :]


class Clock:
    """Collects the times of rows. The first that cannot be read is kept in `fault`."""

    def __init__(self, columns: list[Column], layout: LogFormat) -> None:
        self.columns, self.fault, self._format = columns, "", layout.time_format
        self._dates: dict[str, tuple[int, int]] = {}  # the number of each, and its first row
        self._date_numbers, self._seconds = array.array("I"), array.array("d")
        self._last, self._stamp = "\n", (0, 0.0)
        kinds = sorted(map(_parts, columns))
        if len(columns) > 1 and kinds != [(False, True), (True, False)]:
            self.fault = f"{listing(columns)} could each hold the time; name one with --time-column"
        self._places = [c.number for c in sorted(columns, key=_parts, reverse=True)]

    def add(self, row: int, cells: list[str]) -> None:
        """Note the time of one more half."""
        if self.fault:
            return
        text = cells[self._places[0]]
        if len(self._places) > 1:
            text = f"{text} {cells[self._places[1]]}"
        if text != self._last:
            try:
                self._last, self._stamp = text, self._read(row, text)
            except (ValueError, OverflowError):
                self.fault = self._unread(row, text)
                return
        self._date_numbers.append(self._stamp[0])
        self._seconds.append(self._stamp[1])

    def _unread(self, row: int, text: str) -> str:
        remedy = "correct it, or give --time-format or --time-column"
        return f"in row {row}, {listing(self.columns)} {complaint(text, 'no time', remedy)}"

    def _read(self, row: int, text: str) -> tuple[int, float]:
        if self._format in UNITS_A_DAY:
            date, reading = "0", measured(text)
            if reading is None:
                raise ValueError(text)
            seconds = reading[0] * _DAY / UNITS_A_DAY[self._format]
        else:
            date, clock = _cut(text)
            if not date and not clock:
                raise ValueError(text)
            seconds = _seconds(clock)
        if date not in self._dates:
            if len(self._dates) > 20_000:
                raise ValueError(text)
            self._dates[date] = len(self._dates), row
        return self._dates[date][0], seconds

    def days(self) -> tuple[Floats, bool]:
        """The time of each half in days, and whether it is a mere time of day."""
        if self.fault:
            raise InputError(self.fault)
        within = np.frombuffer(self._seconds) / _DAY
        if self._format in UNITS_A_DAY or set(self._dates) <= {""}:
            return within, self._format not in UNITS_A_DAY
        return self._day_numbers()[np.frombuffer(self._date_numbers, np.uint32)] + within, False

    def _day_numbers(self) -> Floats:
        orders = [self._format] if self._format else ["dmy", "mdy"]
        read = [[_day_number(date, order) for date in self._dates] for order in orders]
        whole = [np.array(own, float) for own in read if None not in own]
        if not whole:
            worst = list(self._dates)[max(own.index(None) for own in read)]
            raise InputError(self._unread(self._dates[worst][1], worst))
        # Read with its day first, a fortnight of dates such as 25-03-17 would last for years.
        other = [_day_number(date, self._format or "ymd") for date in self._dates]
        if None not in other and np.ptp(np.array(other, float)) < min(map(np.ptp, whole)):
            date, (_, row) = next(iter(self._dates.items()))
            raise InputError(
                f"in row {row}, {tidy(date)} may have its year first; settle it with "
                "--time-format ymd, dmy or mdy"
            )
        differ = np.flatnonzero(np.diff(whole[0]) != np.diff(whole[-1]))
        if len(differ) and not all("." in date for date in self._dates):  # 3.4.25 is 3 April
            date = list(self._dates)[differ[0] + 1]
            raise InputError(
                f"in row {self._dates[date][1]}, {tidy(date)} may have its day or its month "
                "first; settle it with --time-format dmy or --time-format mdy"
            )
        return whole[0]


@functools.lru_cache(maxsize=2**17)
def _seconds(clock: str) -> float:
    """A time of day in seconds, from midnight at Greenwich if it gives an offset."""
    if not clock:
        return 0.0
    try:
        time = dt.time.fromisoformat(clock.zfill(5) if len(clock) < 5 else clock)
    except ValueError:
        with warnings.catch_warnings(action="ignore"):  # of a zone's name that it does not know
            time = parser.parse(clock).timetz()
    offset = (time.utcoffset() or dt.timedelta()).total_seconds()
    return 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6 - offset


def _day_number(date: str, order: str) -> int | None:
    """A date's number, or None if it is no date with its parts in that order."""
    if not _DATE.match(spelling(date)) and not _DATE.search(date):
        return None
    if re.match(r"\s*\d{4}", date):
        order = "ymd"
    try:
        day: dt.date = parser.parse(
            date, dayfirst=order == "dmy", yearfirst=order == "ymd", ignoretz=True
        )
    except (ValueError, OverflowError):
        return None
    numbers = re.findall(r"\d+", date)
    if len(numbers) == 3 and int(numbers[order.index("m")]) != day.month:  # it swapped them
        return None
    return day.toordinal()


def past_midnights(times_of_day: Floats) -> Floats | None:
    """Times of day as running days, or None unless they run steadily forward or backward."""
    steps = (np.diff(times_of_day) + 0.5) % 1 - 0.5
    if (steps > 1e-9).any() and (steps < -1e-9).any():
        # A few minutes' disorder is two gauges writing to one file; hours are a day's end.
        against = steps[np.sign(steps) != np.sign(steps.sum())]
        if np.abs(against).max() > 1 / 48:
            return None
    return np.asarray(np.cumsum(np.append(times_of_day[:1], steps)))
