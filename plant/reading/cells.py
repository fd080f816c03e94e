"""The text of a cell: its plain form, its spelling, and cells that only look filled or empty."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

Row = tuple[int, list[str]]

MOST_TITLE_ROWS = 50
# What stands for a workbook's formula that has no stored result.
UNCALCULATED = "#UNCALCULATED"

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_ERROR = re.compile(rf"#[A-Z/0]+[!?]|#N/?[AV]|#{{3,}}|Err:\d+|{UNCALCULATED}", re.IGNORECASE)


class Numeric(str):
    """A workbook's cell that holds a number, so that its point is a decimal point."""


class BadRowError(Exception):
    """A row that cannot be read: its column, what is wrong, and what settles it."""


def tidy(cell: str) -> str:
    """A cell without stray or invisible spaces."""
    return unicodedata.normalize("NFC", " ".join(cell.translate(_INVISIBLE).split()))


def spelling(cell: str) -> str:
    """What two spellings of a label share: no case, no stray spaces, one form of a number."""
    text = unicodedata.normalize("NFKC", tidy(cell)).casefold().replace("\u2212", "-")
    if re.fullmatch(r"[+-]?\d{1,15}([.,]\d{1,15})?", text):
        return f"{float(text.replace(',', '.')) + 0.0:.15g}"
    return text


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
    if is_error(cell):
        return f"holds the error {tidy(cell)}; correct it"
    content = f"holds {tidy(cell)[:60]!r}, which is {what}" if tidy(cell) else "is empty"
    return f"{content}; {remedy}"
