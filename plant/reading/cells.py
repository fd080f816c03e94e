"""The text of a cell: its plain form, its spelling, and cells that only look filled or empty."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

Row = tuple[int, list[str]]

MOST_TITLE_ROWS = 50
# What stands for a workbook's formula that has no stored result.
UNCALCULATED = "#UNCALCULATED"

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_ERROR = re.compile(rf"#[A-Z/0]+[!?]|#N/?[AV]|#{{3,}}|Err:\d+|{UNCALCULATED}", re.IGNORECASE)


class Numeric(str):
    """A workbook's cell that holds a number, so that its point is a decimal point."""


class Covered(str):
    """A workbook's empty cell that lies under a merged one, which shows `text`."""

    text = ""


class BadRowError(Exception):
    """A row that cannot be read: its column, what is wrong, and what settles it."""


class UnknownWordError(BadRowError):
    """A bad row that likely has many of its kind, so that the user is not advised to skip it."""


def unmerged(cells: list[str], header: list[str]) -> list[str]:
    """A row with a merged cell's text in each column that it covers.

    A column whose name is covered too is only a part of a wide column, and stays empty.
    """
    wide = {k for k, name in enumerate(header) if isinstance(name, Covered)}
    return [c.text if isinstance(c, Covered) and k not in wide else c for k, c in enumerate(cells)]


def tidy(cell: str) -> str:
    """A cell without stray or invisible spaces."""
    return unicodedata.normalize("NFC", " ".join(cell.translate(_INVISIBLE).split()))


def spelling(cell: str) -> str:
    """What two spellings of a label share: no case, no stray spaces, one form of a number."""
    text = unicodedata.normalize("NFKC", tidy(cell)).casefold().replace("\u2212", "-")
    if re.fullmatch(r"[+-]?\d{1,15}([.,]\d{1,15})?", text):
        return f"{float(text.replace(',', '.')) + 0.0:.15g}"
    return text


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of the names that are most like `wanted`: 3.1 is 3.10 only if none is 3.1."""
    for plain in (str, lambda name: tidy(name).casefold(), spelling):
        if found := [k for k, name in enumerate(names) if plain(name) == plain(wanted)]:
            return found
    return []


def is_blank(cells: Iterable[str]) -> bool:
    """Whether a row holds nothing."""
    return not tidy("".join(cells))


def is_error(cell: str) -> bool:
    """Whether a cell holds a spreadsheet's error, such as #N/A, or a formula with no result."""
    return bool(_ERROR.fullmatch(tidy(cell)))


def complaint(cell: str, what: str, remedy: str) -> str:
    """The end of a sentence about a cell that cannot be read."""
    if cell == UNCALCULATED:
        return "holds a formula that was never calculated; open the workbook and save it again"
    if isinstance(cell, Covered):
        return "is merged with another cell; give each row a cell of its own"
    if is_error(cell):
        return f"holds the error {tidy(cell)}; correct it"
    content = f"holds {tidy(cell)[:60]!r}, which is {what}" if tidy(cell) else "is empty"
    return f"{content}; {remedy}"
