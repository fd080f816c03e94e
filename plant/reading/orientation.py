"""Matching a table of values to a log: which side its rows are for, and each side's types."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError

from .arrivals import Log
from .cells import spelling
from .values import ValueTable
from .vocabulary import alike, words


def all_types(left: Sequence[str], right: Sequence[str]) -> list[str]:
    """The types of both sides, each once, the left ones first."""
    lefts = set(map(spelling, left))
    return [*left, *(name for name in right if spelling(name) not in lefts)]


def row_side(table: ValueTable, log: Log) -> tuple[str, tuple[str, ...]]:
    """The side of the table's rows, and any warning. The log's marks are places in `all_types`."""
    flags = "--value-rows left ({}) or --value-rows right ({})".format(*log.side_labels)
    rows, columns = table.row_types, table.column_types
    if rows == columns and np.array_equal(table.values, table.values.T, equal_nan=True):
        return "left", ()
    as_is, turned = (
        _misfits(log, all_types(rows, columns), *sides).sum()
        for sides in ((rows, columns), (columns, rows))
    )
    if as_is != turned and min(as_is, turned) == 0:
        return "right" if as_is else "left", ()
    sides = _sides_named(table.corner, log.side_labels)
    # In "outer \ inner" the rows come first. A corner that names only the left side means the rows,
    # unless a slash stands before the name.
    before = _sides_named(re.split(r"[\\/|]| (?:by|vs|x) ", table.corner)[0], log.side_labels)
    marked = re.search(r"[\u2190-\u21ff<>]|\b(col|columns?|across|down)\b", table.corner.casefold())
    if not marked and (sides in ([0, 1], [1, 0]) or sides == before == [0]):
        return "right" if sides[0] else "left", ()
    if sides:
        raise InputError(
            f"The corner of the values holds {table.corner!r}. Say whose types its rows are, with "
            f"{flags}."
        )
    if as_is != turned:
        return "right" if as_is > turned else "left", ()
    if re.search(r"\w\s*[\\/]\s*\w", table.corner) or _sides_named(table.titles, log.side_labels):
        return "left", (
            "The rows of the values are taken for left types, though its corner does not say so "
            f"in the log's words. Settle it with {flags}.",
        )
    return "left", ()


def _sides_named(text: str, labels: tuple[str, str]) -> list[int]:
    """The sides that a text names, in its order."""
    one, two = map(words, labels)
    known = [("left", 0), ("right", 1)]
    known = [(w, 0) for w in one if w not in two] + [(w, 1) for w in two if w not in one] + known
    found = [
        next((side for name, side in known if alike(word, name)), None) for word in words(text)
    ]
    return list(dict.fromkeys(side for side in found if side is not None))


def _numbering(names: Sequence[str], left: Sequence[str], right: Sequence[str]) -> Array:
    """(2, len(names)): each name's number among a side's types, or -1."""
    numbers = [{spelling(name): t for t, name in enumerate(side)} for side in (left, right)]
    return np.array([[side.get(spelling(name), -1) for name in names] for side in numbers], np.int8)


def _misfits(log: Log, names: Sequence[str], left: Sequence[str], right: Sequence[str]) -> Array:
    return np.asarray(_numbering(names, left, right)[log.right.view(np.uint8), log.marks] < 0)


def by_side(
    log: Log, names: Sequence[str], left: Sequence[str], right: Sequence[str], skip: bool
) -> Log:
    """Renumber a log's marks, from places in `names` to places among each side's own types."""
    if list(left) == list(right) == list(names):
        return log
    marks = _numbering(names, left, right)[log.right.view(np.uint8), log.marks]
    bad = np.flatnonzero(marks < 0)
    if len(bad) and (
        not skip or any(side[marks >= 0].sum() == 0 for side in (log.right, ~log.right))
    ):
        side = int(log.right[bad[0]])
        raise InputError(
            f"In row {log.rows[bad[0]]} of the log, a half of the side {log.side_labels[side]!r} "
            f"has the type {names[log.marks[bad[0]]]!r}, but that side's types are "
            f"{', '.join((left, right)[side])}. Correct the row or the table of values, or leave "
            "such rows out with --skip-bad-rows."
        )
    note = [
        f"halves of a type of the other side: {len(bad):,} (row {log.rows[k]})" for k in bad[:1]
    ]
    renumbered = dataclasses.replace(log, marks=marks.view(np.uint8), ignored=(*log.ignored, *note))
    return renumbered.take(marks >= 0)
