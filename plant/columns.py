"""Finding a log's header, and which columns hold the side and the type."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from type_mating.core.errors import InputError, unknown

from . import vocabulary
from .layout import LogFormat
from .sample import Column, listing, named
from .sheets import MOST_TITLE_ROWS, Row, spelling, tidy
from .sites import find_sites
from .vocabulary import side_of, words


@dataclass(frozen=True)
class Columns:
    """Where a log's header is among the first rows, and what its columns are for."""

    header_at: int
    side: Column
    marks: list[Column]  # the type column alone, or the sites
    others: list[Column]


def find_columns(first_rows: list[Row], layout: LogFormat, types: Sequence[str] | None) -> Columns:
    """The columns of a log of `types`, or of sites if that is None, from its first filled rows."""
    if not first_rows:
        raise InputError("the log is empty.")
    header_at, number = _find_header(first_rows, layout)
    (row, header), *below = first_rows[header_at:]
    if not below:
        raise InputError(f"the log has no row below its header, row {row}.")
    columns = [
        Column(
            k, tidy(name), tuple(spelling(cells[k]) if k < len(cells) else "" for _, cells in below)
        )
        for k, name in enumerate(header)
    ]
    side = (
        named(columns, layout.side_column)
        if layout.side_column
        else _undoubted(columns[number], columns)
    )
    rest = [column for column in columns if column is not side]
    marks = find_sites(rest, layout) if types is None else [_find_type(rest, layout, types)]
    if len(set(marks)) < len(marks):
        raise InputError("--sites names a column twice.")
    return Columns(header_at, side, marks, [column for column in rest if column not in marks])


def _find_header(rows: list[Row], layout: LogFormat) -> tuple[int, int]:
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
        heads = [at for at in range(len(top)) if filled[at] > 1 and _is_side_name(cells[at])]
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
            "The log needs a row for each half; name its side's column with --side-column."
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


def _is_side_name(cell: str) -> bool:
    usual = not vocabulary.SIDE_COLUMNS.isdisjoint(words(cell))
    return usual and len(words(cell)) <= 2 and not side_of(cell)


def _undoubted(side: Column, columns: list[Column]) -> Column:
    """The column named "side" if there is one; else `side`, if no other has as good a claim."""
    if any(spelling(column.name) == "side" and len(column.contents) > 1 for column in columns):
        return named(columns, "side")
    rivals = [
        column
        for column in columns
        if column is not side
        and len(column.contents) == 2
        and (
            _is_side_name(column.name)
            or (not _is_side_name(side.name) and all(map(side_of, column.contents)))
        )
    ]
    if rivals:
        raise InputError(
            f"{listing([side, *rivals])} could each hold the side; name one with --side-column."
        )
    return side


def _find_type(columns: list[Column], layout: LogFormat, types: Sequence[str]) -> Column:
    if layout.type_column:
        return named(columns, layout.type_column)
    known = set(map(spelling, types))
    by_content = [column for column in columns if column.holds(known)]
    by_name = [column for column in columns if column.is_named(vocabulary.TYPE_COLUMNS)]
    candidates = [column for column in by_name if column in by_content] or by_name or by_content
    most = max((len(column.contents & known) for column in candidates), default=0)
    candidates = candidates + [
        c for c in by_content if c.contents <= known and len(c.contents) > most > 0
    ]
    if len(candidates) != 1:
        problem = "each could hold" if candidates else "none holds"
        raise InputError(
            f"of the columns {listing(candidates or columns)}, {problem} the type; name it with "
            "--type-column."
        )
    return candidates[0]
