"""The date and the time of day in one cell. A cell counts only if all of it is understood.

A cell is cut into three pieces: a clock, the clock's time zone, and the rest. The rest must be
nothing or a whole date, so that no part of the cell is passed over.
"""

from __future__ import annotations

import datetime as dt
import functools
import math
import re

DAY = 86_400  # seconds

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_IDLE_WORDS = {name[:length] for name in _WEEKDAYS.split() for length in (3, 4, 5, 9)}
_IDLE_WORDS |= {"t", "at", "on", "of", "st", "nd", "rd", "th", "kl", "klo", "年", "月", "日"}

_NOON = r"(?:\s*[ap]\.?m?\b\.?)"
_ZONE = rf"""(?:\s*(?:h|hrs|uhr)\b)?\s*(?P<zone>
    (?:utc|gmt)?\s*[-+]\d\d?(?::?\d\d)?(?![-./\d]) (?:\s*[(\[].*[)\]]|\s+[a-z]{{2,4}}t\b)?
    | \(?(?!(?:{"|".join([*_MONTH_NUMBERS, *sorted(_IDLE_WORDS)])})\b)(?:z|[a-z]{{2,5}})\b\)?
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
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONE_HOURS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5}
ZONE_HOURS |= {"edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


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
def seconds(clock: str) -> float:
    """The seconds since midnight of a clock from `cut`. One with seconds may pass 24:00.

    Raises:
        ValueError: if it is no time.
    """
    if packed := _RUN_TOGETHER.match(clock):
        clock = ":".join(filter(None, packed.groups())) + clock[packed.end() :]
    hours, *later = re.findall(r"\d+", clock)
    minutes, whole, fraction = [*later, "0", "0", "0"][:3]
    hour, noon = int(hours), "a" if "a" in clock else "p" if "p" in clock else ""
    if noon and hour <= 12:
        hour = hour % 12 + (12 if noon == "p" else 0)
    total = 3600 * hour + 60 * int(minutes) + float(f"{whole}.{fraction}")
    # Past a day, 45:30 may be minutes and seconds.
    latest = DAY / 2 if noon == "a" else DAY if noon or len(later) < 2 else math.inf
    if int(minutes) >= 60 or int(whole) > 60 or total > latest:
        raise ValueError(clock)
    return total


def offset(zone: str) -> float | None:
    """The hours by which a zone such as UTC+02:00 is ahead of Greenwich; None for a mere name."""
    found = re.search(r"([-+])(\d\d??):?(\d\d)?(?![\d:])", zone)
    return float(f"{found[1]}1") * (int(found[2]) + int(found[3] or 0) / 60) if found else None


@functools.lru_cache(maxsize=4096)
def _fields(date: str) -> tuple[str, ...]:
    """A date's three numbers or names, or nothing if it has anything else."""
    pieces = re.findall(r"[0-9]+|[^\W\d_]+|[^-\s.,/_'\[\]()]", date)
    fields = tuple(piece for piece in pieces if piece not in _IDLE_WORDS)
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
