"""A labelled table of what matings earn, and which side of a log its rows are for."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from type_mating.core.arrays import Array, Floats
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike
from type_mating.envs.interface.problem import MAX_TYPES
from type_mating.envs.problems import MAX_FILE_BYTES

from .cells import MOST_TITLE_ROWS, Row, alike, complaint, is_blank, is_error, spelling, tidy, words
from .columns import Column, columns_of
from .layout import REMARK_COLUMNS, STATISTIC, TOTAL, LogFormat, is_unit_row
from .log import Log
from .numbers import amount, bare, doubtful_mark, marks_in
from .tables import open_table

_NO_FIT = re.compile(r"(?i)|[x\u00d7\u2717\u2718]|-+|-inf(inity)?|-\u221e|nan|no-?(fit|go)")


@dataclass(frozen=True)
class ValueTable:
    """A table as it stands, with NaN for a pair that doesn't fit.

    If the columns have the types of the rows, they are in the rows' order and spelling. `corner`
    is the cell between the two lists of types, and `titles` is the text above the table.
    """

    row_types: tuple[str, ...]
    column_types: tuple[str, ...]
    values: Floats
    corner: str
    titles: str
    ignored: tuple[str, ...]


def read_values(path: PathLike, layout: LogFormat) -> ValueTable:
    """Read a table, whose columns may be in another order than its rows, or for other types."""
    with open_table(path, MAX_FILE_BYTES, layout, "--values-sheet") as source:
        rows = [(n, list(map(_tidy, cells))) for n, cells in source.rows if not is_blank(cells)]
        at, start = _find_header(rows)
        header, body = rows[at][1][start:], [(n, x[start:] or [""]) for n, x in rows[at + 1 :]]
        body = [row for row in body if not _gives_units(row[1])]
        ignored = _strip_footer(body, header)
        if not 0 < len(body) <= MAX_TYPES or max(len(cells) for _, cells in body) > 1000:
            raise InputError(f"the table needs values for 1 to {MAX_TYPES} types a side.")
        first, *others = columns_of(header, [cells for _, cells in body])
        if "" in first.cells:
            raise InputError(f"row {body[first.cells.index('')][0]} lacks its type's name.")
        columns = [column for column in others if _holds_values(column, first, header, body)]
        ignored += [f"the values' column {c.name!r}" for c in others if c.name and c not in columns]
        names, labels = tuple(map(tidy, first.texts)), tuple(column.name for column in columns)
        source.check_names(names + labels, r"[^\x00-\x7f]{4}")
        _check_types("row", names)
        _check_types("column", labels)
        if first.contents == set(map(spelling, labels)):
            columns.sort(key=lambda column: first.cells.index(spelling(column.name)))
            labels = names
        cells = {
            f"row {n}, column {label!r}": column.texts[k] if column.number < len(row) else None
            for k, (n, row) in enumerate(body)
            for column, label in zip(columns, labels, strict=True)
        }
        values = np.reshape(_numbers(cells, layout.decimal, source.delimiter), (len(names), -1))
        if np.isnan(values).all():
            raise InputError("no pair in the table has a value.")
        below = np.tri(*values.shape, k=-1, dtype=bool)
        half = any(np.array_equal(np.isnan(values), each) for each in (below, below.T))
        if half and labels == names and "" in cells.values():
            raise InputError(
                "one half of the table is blank. If those pairs earn what their mirror images do, "
                "fill them in; if they don't fit, write X."
            )
    titles = " ".join([*(cell for _, cells in rows[:at] for cell in cells), *rows[at][1][:start]])
    return ValueTable(names, labels, values, first.name, tidy(titles), tuple(ignored))


def _tidy(cell: str) -> str:
    return tidy(cell) if type(cell) is str else cell  # a workbook's cell keeps its kind


def _is_amount(cell: str) -> bool:
    return is_error(cell) or bool(re.fullmatch(r"[-+\d.,]*\d[.,]?([eE][-+]?\d+)?", bare(cell)[0]))


def _is_entry(cell: str) -> bool:
    return _is_amount(cell) or bool(cell and _NO_FIT.fullmatch(bare(cell)[0]))


def _gives_units(cells: list[str]) -> bool:
    return not cells[0] and is_unit_row(cells) and not any(map(_is_amount, cells))


def _find_header(rows: list[Row]) -> tuple[int, int]:
    """The header's place, and that of the column of labels.

    The header is the first row that names the type of one of the next two; failing that, the
    first with a name over each value of the next.
    """
    unshared: list[tuple[int, int]] = []
    for at, (_, header) in enumerate(rows[:-1][:MOST_TITLE_ROWS]):
        if not (below := [x for _, x in rows[at + 1 : at + 4] if not _gives_units(x)][:2]):
            continue
        start = next(k for k, cell in enumerate(below[0]) if cell)
        known = set(map(spelling, header[start + 1 :])) - {""}
        if known & {spelling("".join(cells[start : start + 1])) for cells in below}:
            # A value may equal a numbered type.
            return unshared[0] if unshared and _is_amount(below[0][start]) else (at, start)
        entries = [k for k, cell in enumerate(below[0]) if k > start and _is_entry(cell)]
        widest = max(sum(map(_is_entry, cells[start + 1 :])) for cells in below)
        named = all(any(header[k : k + 1]) for k in entries) and len(known) >= widest
        if entries and named and not _is_amount(header[start]):
            unshared.append((at, start))
    if unshared:
        return unshared[0]
    raise InputError(
        "this is no labelled table of values. Its first row must name the right types after one "
        "corner cell, and each later row must begin with the name of a left type."
    )


def _strip_footer(body: list[Row], header: list[str]) -> list[str]:
    """Take off the totals and remarks under a table, and say in words which they were.

    A lone cell is a remark unless it names a type. A type in mid-table may be called "average".
    """
    ignored, known = list[str](), set(map(spelling, header[1:])) - {""}
    while body:
        cells = body[-1][1]
        is_total = STATISTIC if any(TOTAL.fullmatch(x[0]) for _, x in body[1:][-9:]) else TOTAL
        lone = sum(map(bool, cells)) <= 1 and spelling("".join(cells)) not in known
        if not lone and not (body[1:2] and is_total.fullmatch(cells[0])):
            break
        ignored.insert(0, f"the values' row {body.pop()[0]}, which is a total or a remark")
    return ignored


def _holds_values(column: Column, first: Column, header: list[str], body: list[Row]) -> bool:
    """Whether a column is for a type. The others may hold totals or remarks."""
    named, filled = set(map(spelling, header)), [*filter(None, column.texts)]
    amounts = [n for (n, _), cell in zip(body, column.texts, strict=True) if _is_amount(cell)]
    if amounts and not column.name:
        raise InputError(
            f"row {amounts[0]} has a number under no type; quote any decimal commas, and put an "
            "empty corner cell before the header's types."
        )
    if spelling(column.name) in first.contents:
        return True
    lists_types = filled[1:] and column.contents <= named and not any(map(_is_entry, filled))
    if column.name and lists_types and named.isdisjoint(first.contents):
        raise InputError(f"column {column.name!r} names the rows' types; make it the first column.")
    no_fits = all(map(_is_entry, filled)) and (filled or not first.contents <= named)
    is_type = amounts or (no_fits and not column.is_named(REMARK_COLUMNS))
    return bool(column.name and is_type and not TOTAL.fullmatch(column.name))


def _check_types(where: str, names: Sequence[str]) -> None:
    if not 1 <= len(names) <= MAX_TYPES:
        raise InputError(f"the table has {len(names)} {where}s of values; give 1 to {MAX_TYPES}.")
    spellings = list(map(spelling, names))
    for name in (name for name in names if spellings.count(spelling(name)) > 1):
        raise InputError(
            f"more than one {where} is for the type {name!r}"
            " (letter case aside, and 1.10 is 1.1); rename or remove one."
        )


def _numbers(cells: dict[str, str | None], mark: str | None, delimiter: str) -> list[float]:
    """The value of each cell, by its place in words. None is a cell past the end of its row."""
    parts = {at: bare(cell or "") for at, cell in cells.items()}
    currencies = {currency: at for at, (_, currency) in reversed(parts.items()) if currency}
    if len(currencies) > 1:
        listed = " and ".join(f"{at} is in {currency}" for currency, at in currencies.items())
        raise InputError(f"{listed}; give every value in one currency.")
    shown = marks_in(text for text, _ in parts.values())
    mark, numbers = mark or next((x for x in shown if x in (".", ",")), None), []
    for (at, cell), (text, currency) in zip(cells.items(), parts.values(), strict=True):
        if cell is None:
            raise InputError(f"{at} is empty, and its row ends early; give a number, or X.")
        if not mark and "?" in marks_in([text]) and ("," in text or delimiter == ";"):
            raise doubtful_mark(at, text)
        if (number := amount(text, mark)) is None and not _NO_FIT.fullmatch(text):
            remedy = f"give one such as 7{mark or '.'}5, or X if the pair doesn't fit"
            raise InputError(f"{at} {complaint(cell, 'no number', remedy)}.")
        if number is None and currency:  # an accountant's zero, as in "- €"
            raise InputError(f"{at} holds {cell!r}; write 0, or X if the pair doesn't fit.")
        numbers.append(math.nan if number is None else number)
    return numbers


def all_types(left: Sequence[str], right: Sequence[str]) -> list[str]:
    """The types of both sides, each once, the left ones first."""
    lefts = set(map(spelling, left))
    return [*left, *(name for name in right if spelling(name) not in lefts)]


def row_side(table: ValueTable, log: Log) -> str:
    """The side of the table's rows. The log's marks are places in `all_types`."""
    flags = "--value-rows left ({}) or --value-rows right ({})".format(*log.side_labels)
    rows, columns = table.row_types, table.column_types
    if rows == columns and np.array_equal(table.values, table.values.T, equal_nan=True):
        return "left"
    names, orders = all_types(rows, columns), ((rows, columns), (columns, rows))
    as_is, turned = ((_numbered(log, names, *x) < 0).sum() for x in orders)
    if as_is != turned and min(as_is, turned) == 0:
        return "right" if as_is else "left"
    sides = _sides_named(table.corner, log.side_labels)
    # In "outer \ inner" the rows come first. A corner that names only the left side means the rows,
    # unless a slash stands before the name.
    before = _sides_named(re.split(r"[\\/|]| (?:by|vs|x) ", table.corner)[0], log.side_labels)
    marked = re.search(r"[\u2190-\u21ff<>]|\b(col|columns?|across|down)\b", table.corner.casefold())
    if not marked and (sides in ([0, 1], [1, 0]) or sides == before == [0]):
        return "right" if sides[0] else "left"
    if not sides and as_is != turned:
        return "right" if as_is > turned else "left"
    unknown_words = re.search(r"\w\s*[\\/]\s*\w", table.corner)
    if sides or unknown_words or len(_sides_named(table.titles, log.side_labels)) > 1:
        raise InputError(
            f"The values are headed {table.corner or table.titles.strip()!r}. Say whose types "
            f"their rows are, with {flags}."
        )
    return "left"


def _sides_named(text: str, labels: tuple[str, str]) -> list[int]:
    """The sides that a text names, in its order."""
    own = [(x, k) for k in (0, 1) for x in words(labels[k]) if x not in words(labels[1 - k])]
    known = [*own, ("left", 0), ("right", 1)]
    found = ([side for name, side in known if alike(word, name)] for word in words(text))
    return list(dict.fromkeys(sides[0] for sides in found if sides))


def _numbered(log: Log, names: Sequence[str], *sides: Sequence[str]) -> Array:
    """Each part's number among the types of its side, or -1. Its mark is a place in `names`."""
    numbers = [{spelling(name): t for t, name in enumerate(side)} for side in sides]
    table = np.array([[own.get(spelling(x), -1) for x in names] for own in numbers], np.int8)
    return np.asarray(table[log.right.view(np.uint8), log.marks])


def numbered_by_side(
    log: Log, names: Sequence[str], left: Sequence[str], right: Sequence[str], skip: bool
) -> Log:
    """Renumber a log's marks, from places in `names` to places among each side's own types."""
    marks = _numbered(log, names, left, right)
    if len(bad := np.flatnonzero(marks < 0)) and not (skip and len(set(log.right[marks >= 0])) > 1):
        side = int(log.right[bad[0]])
        raise InputError(
            f"In row {log.rows[bad[0]]} of the log, a part of the side {log.side_labels[side]!r} "
            f"has the type {names[log.marks[bad[0]]]!r}, but that side's types are "
            f"{', '.join((left, right)[side])}. Correct the row or the table of values, or leave "
            "such rows out with --skip-bad-rows."
        )
    return replace(log, marks=marks.view(np.uint8)).without(marks < 0, "of the other side's types")
