"""Finding a log's header below its titles."""

from __future__ import annotations

from collections.abc import Callable

from type_mating.core.errors import InputError, unknown

from . import vocabulary
from .cells import MOST_TITLE_ROWS, Row, spelling, tidy
from .layout import LogFormat
from .vocabulary import side_of, words


def header_by_side(rows: list[Row], layout: LogFormat) -> tuple[int, int]:
    """The header's place and the side's: a column of side labels, best under a usual name."""
    top = [cells for _, cells in rows[:MOST_TITLE_ROWS]]
    filled = [sum(map(bool, cells)) for cells in top]
    widest = [tidy(cell) for cell in top[filled.index(max(filled))] if cell]
    if layout.side_column:
        for at, cells in enumerate(top):
            if words(layout.side_column) in map(words, cells) and filled[at] > 1:
                return at, 0
        raise unknown("side column", layout.side_column, widest)
    labels = layout.given_sides()
    surest, labelled, merely_named = [], [], []
    for k in range(max(map(len, top))):
        cells = [row[k] if k < len(row) else "" for _, row in rows[:200]]
        heads = [at for at in range(len(top)) if filled[at] > 1 and is_side_name(cells[at])]
        hits = [at for at, cell in enumerate(cells) if spelling(cell) in labels or side_of(cell)]
        hits = [at for at in hits if not heads or at > heads[0]]
        if not hits or 2 * len(hits) < len(cells) - hits[0]:
            merely_named += [(at, k) for at in heads[:1]]
        elif heads:
            surest.append((max(at for at in heads if at < hits[0]), k))
        else:
            labelled.append((hits[0] - 1, k))
    candidates = surest or labelled or sorted(merely_named)[:1]
    if not candidates:
        raise InputError(
            f"no column holds the side (left or right) among {', '.join(map(repr, widest[:20]))}. "
            "Name it with --side-column, and its words with --left-label and --right-label. If a "
            "row is a pair, give --left-column and --right-column; if the file has one side, give "
            "the other side's file after it."
        )
    at, side = candidates[0]
    if at < 0 or side >= len(rows[at][1]):
        raise InputError(
            f"row {rows[at + 1][0]} holds a half; add a header row that names the columns."
        )
    if labelled and not surest and 0 < at < len(top) and filled[at - 1] >= filled[at]:
        raise InputError(
            f"row {rows[at][0]} may be the header or a half; settle it with --side-column."
        )
    return at, side


def is_side_name(cell: str) -> bool:
    """Whether a cell is a usual name for the column of sides."""
    usual = not vocabulary.SIDE_COLUMNS.isdisjoint(words(cell))
    return usual and len(words(cell)) <= 2 and not side_of(cell)


def header_by_marks(
    rows: list[Row], is_head: Callable[[list[str]], bool], is_mark: Callable[[str], bool]
) -> int | None:
    """The header's place in a log with no side column, if it has one.

    It is the last row that `is_head` takes for one before the first mark (a type, a reading, a
    pass or a fail) below such a row.
    """
    found = None
    for at, (_, cells) in enumerate(rows[:MOST_TITLE_ROWS]):
        if is_head(cells) and not (found is not None and any(map(is_mark, cells))):
            found = at
        elif found is not None and sum(map(bool, cells)) and any(map(is_mark, cells)):
            break
    return found


def header_above_marks(rows: list[Row], is_mark: Callable[[str], bool]) -> int:
    """The place of a header with no known name: above the first of two rows with a mark."""
    marked = [any(map(is_mark, cells)) for _, cells in rows[: MOST_TITLE_ROWS + 1]] + [True]
    first = next((at for at in range(len(marked) - 1) if marked[at] and marked[at + 1]), 1)
    if first > 1 and vocabulary.is_unit_row(rows[first - 1][1]):
        first -= 1
    if not first:
        raise InputError(f"row {rows[0][0]} holds a half; add a header row that names the columns.")
    filled = [sum(map(bool, cells)) for _, cells in rows[:first]]
    if first > 1 and filled[-2] >= filled[-1] > 1:
        raise InputError(
            f"row {rows[first - 1][0]} may be the header or a half; settle it with --type-column "
            "or --sites."
        )
    return first - 1
