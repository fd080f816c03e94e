"""When each row of a log arrived, in days.

Logs have few distinct dates, so they are kept as text until all are known: one such as 13/04/2025
settles the order within the rest.
"""

from __future__ import annotations

import array
import re
from collections.abc import Iterator

import numpy as np

from type_mating.core.arrays import Array, Floats
from type_mating.core.errors import InputError

from . import stamps, vocabulary
from .cells import complaint, spelling, tidy
from .layout import DATE_ORDERS, UNITS_A_DAY, LogFormat
from .numbers import measured
from .sample import Column, listing, named
from .stamps import DAY

# What is meant as a date. It is wider than what is understood, so that the rest gets a message.
_LIKE_A_DATE = re.compile(
    r"\d+[-./年]\d+[-./月]\d+|(19|20)\d{6}$|.*(\d\W*[a-z]{3}|[a-z]{3}\W*\d+\W+)\W*\d\d"
)
_PLAIN_CLOCK = re.compile(r"\d:\d| \d\d?\.\d\d")
_SERIALS = range(32_874, 73_051)  # a spreadsheet's numbers for the days from 1990 to 2099
_MOST_DATES = 20_000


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
    # Under another name, 20250317-0012 is more likely a lot's number than a time.
    unnamed = [c for c in columns if all(_parts(c)) and any(map(_PLAIN_CLOCK.search, c.cells))]
    return [column for column in usual if any(_parts(column))] or unnamed


def unread_times(columns: list[Column], layout: LogFormat) -> Iterator[str]:
    """Warnings for columns that are named as times but hold none, such as plain numbers."""
    for column in () if layout.time_column or layout.time_format in UNITS_A_DAY else columns:
        if not column.is_named(vocabulary.TIME_COLUMNS) or column.is_named(vocabulary.OTHER_TIMES):
            continue
        digits = [cell for cell in sorted(column.contents) if re.search(r"\d", cell)]
        if len(digits) <= max(1, len(column.contents) / 2) or any(_parts(column)):
            continue
        if measured(digits[0]):
            yield (
                f"Column {column.label!r} holds plain numbers, so it is not read as times. If they "
                "are, give --time-format days (as for a spreadsheet's dates), hours, minutes or "
                "seconds."
            )
        else:
            yield (
                f"Column {column.label!r} holds {digits[0][:60]!r}, so it is not read as times. If "
                "they are, write them as 2025-03-17 06:10."
            )


def date_serials(columns: list[Column]) -> Iterator[str]:
    """Hints at columns, of any name, that may hold a spreadsheet's numbers for dates."""
    for column in columns:
        numbers = [measured(cell) for cell in column.contents]
        if numbers and all(number and int(number[0]) in _SERIALS for number in numbers):
            yield (
                f"If column {column.label!r} holds a spreadsheet's dates as plain numbers, read "
                f"it as times with --time-column {column.label!r} --time-format days."
            )


def _parts(column: Column) -> tuple[bool, bool]:
    """Whether most of a column's first cells have a date, and whether most have a time of day."""
    if _has_dotted_clocks(column):
        return False, True
    cells = [stamps.cut(cell) for cell in column.cells[:20] if cell]
    dates = sum(bool(_LIKE_A_DATE.match(d) or stamps.day_number(d, "dmy")) for d, _, _ in cells)
    clocks = sum(bool(clock) for _, clock, _ in cells)
    return 2 * dates > len(cells), 2 * clocks > len(cells)


def _has_dotted_clocks(column: Column) -> bool:
    """Whether cells such as 06.10.00 are times of day: all could be, and many are no dates."""
    cells = column.contents
    if not all(re.fullmatch(r"([01]?\d|2[0-3])(\.[0-5]\d){2}", cell) for cell in cells):
        return False
    no_dates = sum(not any(stamps.day_number(c, order) for order in DATE_ORDERS) for c in cells)
    return no_dates > max(1, len(cells) / 5)


class Clock:
    """Collects the times of rows. The first that cannot be read is kept in `fault`."""

    def __init__(self, columns: list[Column], layout: LogFormat) -> None:
        self.columns, self.fault, self._format = columns, "", layout.time_format
        # For each date and zone, its number and its first row.
        self._dates: dict[tuple[str, str], tuple[int, int]] = {}
        self._date_numbers, self._seconds = array.array("I"), array.array("d")
        self._last, self._stamp = "\n", (0, 0.0)
        kinds = sorted(map(_parts, columns))
        # Two columns that the user names may hold a clock that looks like a number, as 06.10 does.
        clocks = [(False, True), (False, False)] if layout.time_column else [(False, True)]
        if len(columns) > 1 and (kinds[0] not in clocks or kinds[1:] != [(True, False)]):
            self.fault = f"{listing(columns)} could each hold the time; name one with --time-column"
        self._places = [c.number for c in sorted(columns, key=_parts, reverse=True)]
        self._dotted = len(columns) == 1 and _has_dotted_clocks(columns[0])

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
            except ValueError:
                self.fault = self._unread(row, text)
                return
        self._date_numbers.append(self._stamp[0])
        self._seconds.append(self._stamp[1])

    def _unread(self, row: int, text: str) -> str:
        remedy = "write it as 2025-03-17 06:10, or give --time-format or --time-column"
        return f"in row {row}, {listing(self.columns)} {complaint(text, 'no time', remedy)}"

    def _read(self, row: int, text: str) -> tuple[int, float]:
        if self._format in UNITS_A_DAY:
            date, zone, reading = "", "", measured(text)
            if reading is None:
                raise ValueError(text)
            seconds = reading[0] * DAY / UNITS_A_DAY[self._format]
        else:
            plain = text if text.isascii() else tidy(text)
            date, clock, zone = stamps.cut(plain.replace(".", ":") if self._dotted else plain)
            seconds = stamps.seconds(clock) if clock or not date else 0.0
            if date and seconds > DAY:
                raise ValueError(text)
        if (date, zone) not in self._dates:
            mixed = self._dates and bool(date) != bool(next(iter(self._dates))[0])
            if mixed or len(self._dates) > _MOST_DATES:
                raise ValueError(text)
            self._dates[date, zone] = len(self._dates), row
        return self._dates[date, zone][0], seconds

    def days(self, right: Array) -> Floats:
        """The time of each half in days. `right` says which halves are right ones."""
        if self.fault:
            raise InputError(self.fault)
        days = np.frombuffer(self._seconds) / DAY
        if self._format in UNITS_A_DAY:
            return days
        which, elapsed = np.frombuffer(self._date_numbers, np.uint32), days.max() > 1
        if next(iter(self._dates))[0]:
            return np.asarray(days + (self._day_numbers() - self._zone_days())[which])
        days -= self._zone_days()[which]
        if (running := _running(days, elapsed)) is not None:
            return running
        for side in (~right, right):  # a log that is sorted by side starts its day twice
            if (running := _running(days[side], elapsed)) is None:
                raise InputError(
                    f"{listing(self.columns)} has times of day that jump back, and no dates; "
                    "add the dates, or give --time-column none"
                )
            days[side] = running
        return days

    def _zone_days(self) -> Floats:
        """How far each zone is ahead of Greenwich. A name that never changes moves nothing."""
        zones = [zone.strip("()") for _, zone in self._dates]
        hours, constant = [], len(set(zones)) == 1
        for zone, (_, row) in zip(zones, self._dates.values(), strict=True):
            ahead = stamps.offset(zone)
            if ahead is None:
                ahead = 0 if constant else stamps.ZONE_HOURS.get(zone)
            if ahead is None or not -12 <= ahead <= 14:
                listed = " and ".join(repr(name.upper()) for name in sorted(set(zones))[:5])
                raise InputError(
                    f"{listing(self.columns)} has the time zones {listed}, and that of row {row} "
                    "is not known; give every time an offset such as +02:00, or none of them"
                )
            hours.append(ahead)
        return np.asarray(np.array(hours) / 24)

    def _day_numbers(self) -> Floats:
        dates, rows = [date for date, _ in self._dates], [row for _, row in self._dates.values()]
        orders = [self._format] if self._format else ["dmy", "mdy"]
        read = [[stamps.day_number(date, order) for date in dates] for order in orders]
        whole = [np.array(numbers, float) for numbers in read if None not in numbers]
        if not whole:
            worst = max(numbers.index(None) for numbers in read)
            raise InputError(self._unread(rows[worst], dates[worst]))
        # Read with its day first, a fortnight of dates such as 25-03-17 would last for years.
        other = [stamps.day_number(date, self._format or "ymd") for date in dates]
        if None not in other and np.ptp(np.array(other, float)) < min(map(np.ptp, whole)):
            raise InputError(
                f"in row {rows[0]}, {tidy(dates[0])} may have its year first; settle it with "
                "--time-format ymd, dmy or mdy"
            )
        differ = np.flatnonzero(np.diff(whole[0]) != np.diff(whole[-1])) + 1
        if len(differ) and not all("." in date for date in dates):  # 3.4.25 is 3 April
            raise InputError(
                f"in row {rows[differ[0]]}, {tidy(dates[differ[0]])} may have its day or its "
                "month first; settle it with --time-format dmy or --time-format mdy"
            )
        return whole[0]


def _running(times: Floats, elapsed: bool) -> Floats | None:
    """Times with no date as running days, or None unless they go steadily forward or backward.

    Times of day start again at midnight, and `elapsed` times go on past 24:00.
    """
    steps = np.diff(times) if elapsed else (np.diff(times) + 0.5) % 1 - 0.5
    if (steps > 1e-9).any() and (steps < -1e-9).any():
        # A few minutes' disorder is two gauges writing to one file; hours are a day's end.
        against = steps[np.sign(steps) != np.sign(steps.sum())]
        if np.abs(against).max() > 1 / 48:
            return None
    return np.asarray(np.cumsum(np.append(times[:1], steps)))
