"""The unit of a gauge's readings, wherever a log gives it. A measurement may have only one."""

from __future__ import annotations

import functools
import re

from .cells import spelling
from .sample import Column
from .vocabulary import words

_SPELLINGS = {
    "mm": r"mm|millimet(er|re)s?",
    "µm": r"[μu]m|μ|microns?|micromet(er|re)s?",
    "in": r"in|inch(es)?|\"|''|zoll",
    "mil": r"mils?|thou",
}
_OTHERS = re.compile(r"[cn]?m|[mk]?g|lbs?|oz|m?[vw]|m?ah|[mk]?(ω|ohms?)")
_UNIT_COLUMNS = frozenset({"unit", "units", "uom", "einheit", "unité", "unidad", "unità"})


@functools.lru_cache(maxsize=256)
def unit_name(text: str) -> str:
    """One name for all the spellings of a unit, such as "in" for "Inches"."""
    text = spelling(text).strip("[]().-")
    return next((name for name, usual in _SPELLINGS.items() if re.fullmatch(usual, text)), text)


def _is_unit(text: str) -> bool:
    return unit_name(text) in _SPELLINGS or bool(_OTHERS.fullmatch(unit_name(text)))


def stated_unit(column: Column) -> str:
    """The unit in a column's name, as in "bore (mm)" or "bore_mm", or in the row below it."""
    last = [word for word in words(column.name)[1:][-1:] if len(word) > 1 and word != "in"]
    texts = (column.below_name, *re.findall(r"[(\[](.*?)[)\]]", column.name), *last)
    return next((unit_name(text) for text in texts if _is_unit(text)), "")


def unit_column(readings: Column, others: list[Column], alone: bool) -> Column | None:
    """The column that gives the unit of `readings` row by row, if there is one.

    It stands next to them or has their name in its own. If they are the log's only measurement
    (`alone`), it may also be called just "unit".
    """
    columns = [c for c in others if 2 * sum(map(_is_unit, c.contents)) > len(c.contents)]
    name = set(words(readings.name))
    for column in columns:
        rest = set(words(column.name)) - _UNIT_COLUMNS
        if column.is_named(_UNIT_COLUMNS) and rest and rest <= name:
            return column
    beside = [c for c in columns if c.number == readings.number + 1]
    beside = [c for c in beside if c.is_named(_UNIT_COLUMNS) or not c.name]
    plain = [c for c in columns if alone and c.is_only_named(_UNIT_COLUMNS)]
    return next(iter(beside or plain), None)
