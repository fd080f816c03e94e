"""The text of a cell: its plain form, its spelling, and cells that only look filled or empty."""

from __future__ import annotations

import functools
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


def unmerged(cells: list[str], header: list[str]) -> list[str]:
    """A row with a merged cell's text in each column that it covers.

    A column whose name is covered too is only a part of a wide column, and stays empty.
    """
    if Covered not in map(type, cells):
        return cells
    wide = {k for k, name in enumerate(header) if isinstance(name, Covered)}
    return [c.text if isinstance(c, Covered) and k not in wide else c for k, c in enumerate(cells)]


def tidy(cell: str) -> str:
    """A cell without stray or invisible spaces."""
    return unicodedata.normalize("NFC", " ".join(cell.translate(_INVISIBLE).split()))


@functools.lru_cache(maxsize=4096)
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


@functools.lru_cache(maxsize=2**14)
def words(name: str) -> tuple[str, ...]:
    """The words of a column's name: `SizeClass`, `size_class` and `Size class` are alike."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)", " ", name)
    return tuple(re.findall(r"[^\W_]+", spelling(parted)))


def alike(first: str, second: str) -> bool:
    """Whether two words are the same, but for the ending of a plural."""
    short, long = sorted((first, second), key=len)
    endings = ("", "s", "es", "e", "n", "en") if len(short) > 2 else ("",)
    return any(long == short + ending for ending in endings) or long == f"{short[:-1]}ies"


def has_words(cell: str, name: str) -> bool:
    """Whether a cell has the words of a name, as "Bore diameter (mm)" has those of "diameter"."""
    present, wanted = words(cell), words(name)
    return bool(wanted) and all(any(alike(word, other) for other in present) for word in wanted)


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
