"""When each row of a log arrived, in days. A cell counts only if all of it is understood.

A cell is cut into three pieces: a clock, the clock's time zone, and the rest, which must be nothing
or a whole date. Logs have few distinct dates, so they are kept as text until all are known: one
such as 13/04/2025 settles the order within the rest.
"""

from __future__ import annotations

import datetime as dt
import functools
import math
import re
from collections.abc import Callable

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError

from .cells import complaint, spelling, tidy
from .columns import Column, listing, named
from .layout import DATE_ORDERS, OTHER_TIMES, TIME_COLUMNS, UNITS_A_DAY, LogFormat
from .numbers import number_and_suffix

DAY = 86_400  # seconds
DATED = 600_000  # days count from the year 1, so only a time with a date is past this

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_FILLER_WORDS = {name[:length] for name in _WEEKDAYS.split() for length in (3, 4, 5, 9)}
_FILLER_WORDS |= {"t", "at", "on", "of", "st", "nd", "rd", "th", "kl", "klo", "年", "月", "日"}

_NOON = r"(?:\s*[ap]\.?m?\b\.?)"
_ZONE = rf"""(?:\s*(?:h|hrs|uhr)\b)?\s*(?P<zone>
    (?:utc|gmt)?\s*[-+]\d\d?(?::?\d\d)?(?![-./\d]) (?:\s*[(\[].*[)\]]|\s+[a-z]{{2,4}}t\b)?
    | \(?(?!(?:{"|".join([*_MONTH_NUMBERS, *sorted(_FILLER_WORDS)])})\b)(?:z|[a-z]{{2,5}})\b\)?
    |)"""
# With colons a clock may stand anywhere in the cell. Any other kind must follow a date.
_CLOCK = re.compile(
    rf"(?<![\d:])(?P<clock>\d{{1,6}}:(?:\d\d?:\d\d?(?:[.,:]\d+)?|\d\d){_NOON}?){_ZONE}", re.VERBOSE
)
_BARE_CLOCK = re.compile(
    rf"""[\st_-](?P<clock>
        \d\d?[-.h]?\d\d(?:[-.]?\d\d(?:[.,]\d+)?)?{_NOON}? | \d\d?\s*[ap]\.?m\b\.?
    ){_ZONE}$""",
    re.VERBOSE,
)
_RUN_TOGETHER = re.compile(r"(\d\d?)(\d\d)(\d\d)?(?![\d:])")
# Hours ahead of Greenwich. They are used only in a log that changes its zone, as in spring.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ZONE_HOURS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5}
_ZONE_HOURS |= {"edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

# What is meant as a date. It is wider than what is understood, so that the rest gets a message.
_LIKE_A_DATE = re.compile(
    r"\d+[-./年]\d+[-./月]\d+|(19|20)\d{6}$|.*(\d\W*[a-z]{3}|[a-z]{3}\W*\d+\W+)\W*\d\d"
)
_PLAIN_CLOCK = re.compile(r"\d:\d| \d\d?\.\d\d")
_SERIALS = range(32_874, 73_051)  # a spreadsheet's numbers for the days from 1990 to 2099
_MOST_DATES = 20_000
_NO_TIMES = "to use no times, give --time-column none"


def cut(cell: str) -> tuple[str, str, str]:
    """The date, the clock and the zone of a cell, in lower case. Each may be empty.

    >>> cut("08:00 UTC+02:00, 14/03/2025")
    ('14/03/2025', '08:00', 'utc+02:00')
    """
    text = cell.lower().replace("\u2212", "-")
    found = _CLOCK.search(text)
    if not found:
        found = _BARE_CLOCK.search(text := text.strip())
        while found and not _fields(text[: found.start()]):
            found = _BARE_CLOCK.search(text, found.start() + 1)
    if not found:
        return text, "", ""
    date = f"{text[: found.start()].rstrip()} {text[found.end() :]}".strip(" .,_-[]'")
    date = date[:-1] if date[-2:-1].isdigit() and date[-1] == "t" else date
    return date, found["clock"], found["zone"]


@functools.lru_cache(maxsize=2**17)
def _seconds(clock: str) -> float:
    """The seconds since midnight of a clock from `cut`, or NaN. One with seconds may pass 24:00."""
    if packed := _RUN_TOGETHER.match(clock):
        clock = ":".join(filter(None, packed.groups())) + clock[packed.end() :]
    hours, *later = re.findall(r"\d+", clock)
    minutes, whole, fraction = [*later, "0", "0", "0"][:3]
    hour, noon = int(hours), "a" if "a" in clock else "p" if "p" in clock else ""
    if noon and hour <= 12:
        hour = hour % 12 + (12 if noon == "p" else 0)
    total = 3600 * hour + 60 * int(minutes) + float(f"{whole}.{fraction}")
    # Histogram a day, 45:30 may be minutes and seconds.
    latest = DAY / 2 if noon == "a" else DAY if noon or len(later) < 2 else math.inf
    return math.nan if int(minutes) >= 60 or int(whole) > 60 or total > latest else total


def _hours_ahead(zone: str, changes: bool) -> float:
    """Ahead of Greenwich, or NaN. A zone's name moves nothing, unless it `changes` in the log."""
    if found := re.search(r"([-+])(\d\d??):?(\d\d)?(?![\d:])", zone):
        return float(f"{found[1]}1") * (int(found[2]) + int(found[3] or 0) / 60)
    return _ZONE_HOURS.get(zone, math.nan) if changes else 0


@functools.lru_cache(maxsize=4096)
def _fields(date: str) -> tuple[str, ...]:
    """A date's three numbers or names, or nothing if it has anything else."""
    pieces = re.findall(r"[0-9]+|[^\W\d_]+|[^-\s.,/_'\[\]()]", date)
    fields = tuple(piece for piece in pieces if piece not in _FILLER_WORDS)
    if len(fields) == 1 and re.fullmatch(r"(19|20)[0-9]{6}", fields[0]):
        return fields[0][:4], fields[0][4:6], fields[0][6:]
    known = all(re.fullmatch("[0-9]{1,4}", field) or field in _MONTH_NUMBERS for field in fields)
    return fields if known and len(fields) == 3 else ()


def day_number(date: str, order: str) -> int | None:
    """A date's number, or None if it is no date in that order: "dmy", "mdy" or "ymd".

    A year of four digits at the start, or a month's name, overrules the order.
    """
    fields = _fields(date)
    if not fields:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif fields[0] in _MONTH_NUMBERS:
        order = "mdy"
    elif fields[1] in _MONTH_NUMBERS and (order == "mdy" or len(fields[2]) == 4):
        order = "dmy"
    year, month, day = (fields[order.index(part)] for part in "ymd")
    text = f"{year} {_MONTH_NUMBERS.get(month, month)} {day}"
    try:
        return dt.datetime.strptime(text, "%Y %m %d" if len(year) > 2 else "%y %m %d").toordinal()
    except ValueError:
        return None


def _time_columns(columns: list[Column], layout: LogFormat) -> list[Column]:
    """The column of times, or those of the date and the time of day; none if there is none."""
    if given := layout.time_column:
        names = [given] if any(column.is_called(given) for column in columns) else given.split(",")
        return [] if spelling(given) == "none" else [named(columns, name) for name in names]
    columns = [column for column in columns if not column.is_named(OTHER_TIMES)]
    usual = [column for column in columns if column.is_named(TIME_COLUMNS)]
    if layout.time_format in UNITS_A_DAY:
        return usual
    # Under another name, 20250317-0012 is more likely a lot's number than a time.
    unnamed = [c for c in columns if all(_parts(c)) and any(map(_PLAIN_CLOCK.search, c.cells))]
    if found := [column for column in usual if any(_parts(column))] or unnamed:
        return found
    for column in usual:
        numbered = [cell for cell in column.texts if re.search(r"\d", cell)]
        if len(set(numbered)) > max(1, len(column.contents) / 2):
            remedy = "write them as 2025-03-17 06:10"
            if number_and_suffix(numbered[0]):
                remedy = "give --time-format days (as in a spreadsheet), hours, minutes or seconds"
            raise InputError(
                f"column {column.label!r} holds {tidy(numbered[0])[:60]!r} and the like. If they "
                f"are times of arrival, {remedy}; {_NO_TIMES}."
            )
    return []


def _parts(column: Column) -> tuple[bool, bool]:
    """Whether most of a column's first cells have a date, and whether most have a time of day."""
    if _has_dotted_clocks(column):
        return False, True
    cells = [cut(cell) for cell in column.cells[:20] if cell]
    dates = sum(bool(_LIKE_A_DATE.match(d) or day_number(d, "dmy")) for d, _, _ in cells)
    clocks = sum(bool(clock) for _, clock, _ in cells)
    return 2 * dates > len(cells), 2 * clocks > len(cells)


def _has_dotted_clocks(column: Column) -> bool:
    """Whether cells such as 06.10.00 are times of day: all could be, and many are no dates."""
    could = all(map(re.compile(r"([01]?\d|2[0-3])(\.[0-5]\d){2}").fullmatch, column.contents))
    no_dates = (not any(day_number(c, order) for order in DATE_ORDERS) for c in column.contents)
    return could and sum(no_dates) > max(1, len(column.contents) / 5)


class Clock:
    """Finds a log's columns of times among `columns`, and reads their cells."""

    def __init__(self, columns: list[Column], layout: LogFormat) -> None:
        self.columns = sorted(_time_columns(columns, layout), key=_parts, reverse=True)
        self._format, kinds = layout.time_format, list(map(_parts, self.columns))
        # Two columns that the user names may hold a clock that looks like a number, as 06.10 does.
        clocks = [(False, True), (False, False)] if layout.time_column else [(False, True)]
        if len(kinds) > 1 and (kinds[:-1] != [(True, False)] or kinds[-1] not in clocks):
            raise InputError(
                f"{listing(self.columns)} could each hold the time; name one with --time-column."
            )
        self._dotted = len(kinds) == 1 and _has_dotted_clocks(self.columns[0])
        self._dates: dict[tuple[str, str], int] = {}  # a number for each date and zone
        self._others, self._layout = columns, layout

    def without_times(self) -> str:
        """For a log with no times, a hint at any column that may hold some as plain numbers.

        Raises:
            InputError: if a column counts down, so that the first row may be the newest.
        """
        hint, settled = "", self._layout.newest_first or self._layout.keeps("order")
        for column in self._others:
            if not settled and len(x := column.steps) >= 5 and set(x) <= {-1, 0} and sum(x) < -1:
                raise InputError(
                    f"column {column.label!r} counts down. If the first row is the newest, give "
                    "--newest-first; if it is the oldest, --keep order."
                )
            numbers = map(number_and_suffix, column.contents)
            if column.contents and all(number and int(number[0]) in _SERIALS for number in numbers):
                hint = (
                    f"If column {column.label!r} holds a spreadsheet's dates as plain numbers, "
                    f"read it as times with --time-column {column.label!r} --time-format days."
                )
        return hint

    def _read_many(self, cells: Array) -> Floats:
        """(N, 2): what `_read` gives for each cell.

        For speed, the minutes and seconds of all cells that are laid out like the first are read
        as one array of digits, and replaced by zeros. That leaves one cell to parse for each hour.
        """
        texts, more = cells.tolist(), np.zeros(len(cells))
        found = re.search(r":[0-5]\d:[0-5]\d(\.\d+)?", texts[0])
        if found and max(map(len, texts)) < 100 and "".join(texts).isascii():
            grid = np.array(texts, "S").view(np.uint8).reshape(len(texts), -1)
            own = grid[:, found.start() : found.end()]
            zeros = np.frombuffer(re.sub(r"\d", "0", found[0]).encode(), np.uint8)
            largest_digits = np.array([0, 5, 9, 0, 5, 9, 0, *[9] * len(zeros)])[: len(zeros)]
            place_values = np.array([0, 600, 60, 0, 10, 1, 0, *0.1 ** np.arange(1, len(zeros))])
            alike = (own - zeros <= largest_digits).all(axis=1)
            more, own[alike] = alike * ((own - zeros) @ place_values[: len(zeros)]), zeros
            texts = grid.view(f"S{grid.shape[1]}").ravel().tolist()
        places = {text: k for k, text in enumerate(dict.fromkeys(texts))}
        read = np.array([self._read(x.decode() if isinstance(x, bytes) else x) for x in places])
        return np.asarray(read[[places[text] for text in texts]] + np.outer(more, [0, 1]))

    def _read(self, text: str) -> tuple[float, float]:
        """The number of a cell's date, and its seconds; NaN for a cell that is no time."""
        date, zone, since = "", "", math.nan
        if self._format in UNITS_A_DAY:
            if number := number_and_suffix(text):
                since = number[0] * DAY / UNITS_A_DAY[self._format]
        else:
            plain = text if text.isascii() else tidy(text)
            date, clock, zone = cut(plain.replace(".", ":") if self._dotted else plain)
            since = _seconds(clock) if clock else 0.0 if date.strip() else math.nan
        if math.isnan(since) or (date and since > DAY) or len(self._dates) > _MOST_DATES:
            return 0, math.nan
        return self._dates.setdefault((date, zone), len(self._dates)), since

    def days(self, cells: Array, rows: Array, right: Array) -> tuple[Floats, Bools]:
        """Each row's time in days, and whether it was mended. `right` tells the rows' sides.

        A time that cannot be read, or that lies far from all others, is that of the row before.
        If more than one in fifty is like that, the log is refused.
        """
        pieces = np.array_split(cells, 1 + len(cells) // 5000)
        numbers, since = np.concatenate(list(map(self._read_many, pieces))).T
        which = np.where(np.isnan(since), -1, numbers).astype(int)
        bad = np.isnan(days := since / DAY + self._starts(which, rows)[which])
        if bad.all() or np.count_nonzero(bad) > max(1, len(bad) / 50):
            remedy = f"write it as 2025-03-17 06:10, or give --time-format; {_NO_TIMES}"
            fault = complaint(cells[bad.argmax()], "no time", remedy)
            raise InputError(f"in row {rows[bad.argmax()]}, {listing(self.columns)} {fault}.")
        if self._format not in UNITS_A_DAY and days[~bad].max() < DATED:
            days[~bad] = self._running(days[~bad], right[~bad], since[~bad].max() > DAY)
        bad[~bad] = _outliers(days[~bad])
        before = np.maximum.accumulate(np.where(bad, bad.argmin(), np.arange(len(bad))))
        return days[before], bad

    def _starts(self, which: Array, rows: Array) -> Floats:
        """For each date and zone, the day on which its clock starts; NaN if it is no date."""
        dates, zones = zip(*self._dates, ("?", ""), strict=True)  # the last is for unread cells
        counts = np.bincount(which[which >= 0], minlength=len(dates))
        starts = np.where([bool(date) for date in dates], np.nan, 0.0)
        if counts @ np.isnan(starts) >= counts.sum() / 2:
            starts = self._day_numbers([*dates], counts, lambda k: rows[(which == k).argmax()])
        names = {zones[k].strip("()") for k in np.flatnonzero(~np.isnan(starts))}
        for k in np.flatnonzero(~np.isnan(starts)):
            if not -12 <= (ahead := _hours_ahead(zones[k].strip("()"), len(names) > 1)) <= 14:
                listed = " and ".join(repr(name.upper()) for name in sorted(names)[:5])
                raise InputError(
                    f"{listing(self.columns)} has the time zones {listed}, and that of row "
                    f"{rows[(which == k).argmax()]} is not known; give every time an offset such "
                    "as +02:00, or none of them."
                )
            starts[k] -= ahead / 24
        return starts

    def _day_numbers(self, dates: list[str], counts: Array, row_of: Callable[[int], int]) -> Floats:
        """The dates in the one order that most rows can be read in."""
        orders = [self._format] if self._format else DATE_ORDERS
        read = [np.array([day_number(date, order) for date in dates], float) for order in orders]
        unread = [counts @ np.isnan(numbers) for numbers in read]
        best = [read[k] for k in range(len(read[:2])) if unread[k] == min(unread[:2])]
        if not len(known := np.flatnonzero(~np.isnan(best[0]))):
            return best[0]
        # Read with its day first, a fortnight of dates such as 25-03-17 would last for years.
        year_first = np.ptp(read[-1][known]) < min(np.ptp(numbers[known]) for numbers in best)
        differ = known[1:][np.diff(best[0][known]) != np.diff(best[-1][known])]
        dotted = all("." in dates[k] for k in known)  # 3.4.25 is 3 April
        if year_first or (len(differ) and not dotted):
            at, flags = (known[0], "ymd, dmy or mdy") if year_first else (differ[0], "dmy or mdy")
            raise InputError(
                f"in row {row_of(at)}, the date {tidy(dates[at])} can be read in more than one "
                f"order; settle it with --time-format {flags}."
            )
        return best[0]

    def _running(self, times: Floats, right: Array, elapsed: bool) -> Floats:
        """Times with no date as running days. They must go steadily forward or backward.

        Times of day start again at midnight, and `elapsed` times go on past 24:00. A log that is
        sorted by side starts its day twice.
        """
        for groups in ([np.ones_like(right)], [~right, right]):
            running, against = times.copy(), 0.0
            for group in groups:
                steps = np.diff(times[group])
                steps = steps if elapsed else (steps + 0.5) % 1 - 0.5
                running[group] = np.cumsum(np.append(times[group][:1], steps))
                against = abs(steps[np.sign(steps) != np.sign(steps.sum())]).max(initial=against)
            if against <= 1 / 48:  # a few minutes' disorder is two gauges writing to one file
                return running
        raise InputError(
            f"{listing(self.columns)} has times of day that jump back, and no dates; add the "
            f"dates; {_NO_TIMES}."
        )


def _outliers(days: Floats) -> Bools:
    """The few times at either end that a long gap cuts off, as a mistyped year or month does."""
    ordered, few = np.sort(days), max(1, len(days) // 100)
    gaps = np.diff(ordered)
    usual = gaps[few:-few]
    if (count := np.count_nonzero(usual)) < 2:
        return np.zeros(len(days), bool)
    # Among few gaps, a long one may be chance.
    cuts = np.flatnonzero(gaps > max(max(2, 30 / count) * usual.max(), usual.sum() / 10))
    first, last = cuts[cuts < few].max(initial=-1) + 1, cuts[cuts >= few].min(initial=len(gaps))
    return np.asarray((days < ordered[first]) | (days > ordered[last]))
