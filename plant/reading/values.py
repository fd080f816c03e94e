"""A labelled table of what matings earn, and which side of a log its rows are for."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Array, Floats
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike
from type_mating.envs.interface.fields import MAX_TYPES
from type_mating.envs.problems.files import MAX_FILE_BYTES

from .cells import (
    MOST_TITLE_ROWS,
    Covered,
    Numeric,
    Row,
    alike,
    complaint,
    is_blank,
    is_error,
    spelling,
    tidy,
    unmerged,
    words,
)
from .layout import REMARK_COLUMNS, STATISTIC, TOTAL, LogFormat, is_unit_row
from .log import Log
from .numbers import amount, bare, decimal_mark
from .tables import open_table

_NO_FIT = re.compile(
    r"|[x\u00d7\u2717\u2718]|-+|-inf(inity)?|-\u221e|nan|no-?(fit|go)", re.IGNORECASE
)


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
        header = rows[at][1][start:]
        body, ignored = _body([(n, cells[start:]) for n, cells in rows[at + 1 :]], header)
        body = [(n, list(map(_tidy, unmerged(cells, header)))) for n, cells in body]
        names = tuple(str(cells[0]) for _, cells in body)
        columns = _columns(header, body, ignored)
        labels = tuple(str(header[k]) for k in columns)
        if sorted(map(spelling, labels)) == sorted(map(spelling, names)):
            place = dict(zip(map(spelling, labels), columns, strict=True))
            columns, labels = [place[spelling(name)] for name in names], names
        cells = {
            f"row {n}, column {label!r}": row[k] if k < len(row) else None
            for n, row in body
            for k, label in zip(columns, labels, strict=True)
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
    titles = " ".join(" ".join(cells) for _, cells in rows[:at]) + " ".join(rows[at][1][:start])
    return ValueTable(names, labels, values, header[0], titles, tuple(ignored))


def _tidy(cell: str) -> str:
    return cell if isinstance(cell, Numeric | Covered) else tidy(cell)


def _is_amount(cell: str) -> bool:
    return is_error(cell) or bool(re.fullmatch(r"[-+\d.,]*\d[.,]?([eE][-+]?\d+)?", bare(cell)[0]))


def _is_entry(cell: str) -> bool:
    return _is_amount(cell) or bool(cell and _NO_FIT.fullmatch(bare(cell)[0]))


def _find_header(rows: list[Row]) -> tuple[int, int]:
    """The header's place, and that of the column of labels.

    The header is the first row that names the type of one of the next two; failing that, the
    first with a name over each value of the next.
    """
    unshared: list[tuple[int, int]] = []
    for at, (_, header) in enumerate(rows[:-1][:MOST_TITLE_ROWS]):
        below = [cells for _, cells in rows[at + 1 : at + 4] if not _gives_units(cells)][:2]
        if not below:
            continue
        start = next(k for k, cell in enumerate(below[0]) if cell)
        known = set(map(spelling, header[start + 1 :])) - {""}
        if known & {spelling("".join(cells[start : start + 1])) for cells in below}:
            if unshared and _is_amount(below[0][start]):  # a value equals a numbered type
                break
            return at, start
        entries = [k for k, cell in enumerate(below[0]) if k > start and _is_entry(cell)]
        corner = "".join(header[start : start + 1])
        widest = max(sum(map(_is_entry, cells[start + 1 :])) for cells in below)
        named = all(any(header[k : k + 1]) for k in entries) and len(known) >= widest
        if entries and named and not _is_amount(corner):
            unshared.append((at, start))
    if unshared:
        return unshared[0]
    raise InputError(
        "this is no labelled table of values. Its first row must name the right types after one "
        "corner cell, and each later row must begin with the name of a left type."
    )


def _gives_units(cells: list[str]) -> bool:
    return not cells[0] and is_unit_row(cells) and not any(map(_is_amount, cells))


def _body(rows: list[Row], header: list[str]) -> tuple[list[Row], list[str]]:
    """The rows of values, and in words those left out."""
    known = set(map(spelling, header[1:])) - {""}
    body, ignored = [], []
    for number, cells in rows:
        cells = cells or [""]
        if TOTAL.fullmatch(cells[0]) and number != rows[0][0] and _is_last(number, rows):
            ignored.append(f"the values' row {cells[0]!r}")
        elif not _gives_units(cells):
            body.append((number, cells))
    # A lone cell under the table is a remark, unless it names a type.
    while body and sum(map(bool, body[-1][1])) <= 1 and spelling("".join(body[-1][1])) not in known:
        ignored.append(f"the values' row {body.pop()[0]}, which has one cell")
    if len(body) > MAX_TYPES or max((len(cells) for _, cells in body), default=0) > 1000:
        raise InputError(f"the table is too large; the limit is {MAX_TYPES} types a side.")
    if not body:
        raise InputError("the table has no row of values.")
    for number, cells in body:
        if not cells[0]:
            raise InputError(f"row {number} is for no type; put its name first.")
    _check_once_each("row", [cells[0] for _, cells in body])
    return body, ignored


def _is_last(number: int, rows: list[Row]) -> bool:
    """Whether only totals and remarks follow a row. A type in mid-table may be called "average"."""
    later = [cells for n, cells in rows if n > number and sum(map(bool, cells)) > 1]
    return all(STATISTIC.fullmatch(cells[0]) for cells in later)


def _columns(header: list[str], body: list[Row], ignored: list[str]) -> list[int]:
    """The columns of values. The others may hold totals or remarks."""
    names = {spelling(cells[0]) for _, cells in body}
    columns = []
    for k in range(1, max(len(header), *(len(cells) for _, cells in body))):
        label = "".join(header[k : k + 1])
        filled = [(n, cells[k]) for n, cells in body if any(cells[k : k + 1])]
        if not label:
            for number in (n for n, cell in filled if _is_amount(cell)):
                if spelling(header[0]) == spelling(body[0][1][0]):
                    raise InputError(
                        "the header lacks its corner cell; put an empty cell before the types."
                    )
                raise InputError(f"row {number} has a number under no type; quote decimal commas.")
        elif spelling(label) in names:
            columns.append(k)
        elif names.isdisjoint(map(spelling, header)) and _lists_types(filled, header):
            raise InputError(f"column {label!r} names the rows' types; make it the first column.")
        elif TOTAL.fullmatch(label):
            ignored.append(f"the values' column {label!r}")
        elif any(_is_amount(cell) for _, cell in filled) or (
            all(_is_entry(cell) for _, cell in filled)
            and REMARK_COLUMNS.isdisjoint(words(label))
            and (filled or not names <= set(map(spelling, header)))
        ):
            columns.append(k)
    if not 1 <= len(columns) <= MAX_TYPES:
        raise InputError(f"the table has {len(columns)} columns of values; give 1 to {MAX_TYPES}.")
    _check_once_each("column", [header[k] for k in columns])
    return columns


def _lists_types(filled: list[tuple[int, str]], header: list[str]) -> bool:
    return len(filled) > 1 and all(cell in header and not _is_entry(cell) for _, cell in filled)


def _check_once_each(where: str, labels: list[str]) -> None:
    spellings = list(map(spelling, labels))
    for label in labels:
        if spellings.count(spelling(label)) > 1:
            raise InputError(
                f"more than one {where} is for the type {label!r}"
                " (letter case aside, and 1.10 is 1.1); rename or remove one."
            )


def _numbers(cells: dict[str, str | None], decimal: str | None, delimiter: str) -> list[float]:
    """The value of each cell, by its place in words. None is a cell past the end of its row."""
    typed = {at: bare(cell) for at, cell in cells.items() if cell and not isinstance(cell, Numeric)}
    currencies = {currency: at for at, (_, currency) in reversed(typed.items()) if currency}
    if len(currencies) > 1:
        listed = " and ".join(f"{at} is in {currency}" for currency, at in currencies.items())
        raise InputError(f"{listed}; give every value in one currency.")
    mark = decimal or _decimal_mark({at: text for at, (text, _) in typed.items()}, delimiter)
    numbers = []
    for at, cell in cells.items():
        if cell is None:
            raise InputError(f"{at} is empty, and its row ends early; give a number, or X.")
        text = typed[at][0] if at in typed else cell
        number = float(cell) if isinstance(cell, Numeric) else amount(text, mark)
        if number is None and not _NO_FIT.fullmatch(text):
            remedy = f"give one with {mark!r} as its decimal mark, or X if the pair doesn't fit"
            raise InputError(f"{at} {complaint(cell, 'no number', remedy)}.")
        if number is None and at in typed and typed[at][1]:  # an accountant's zero, as in "- €"
            raise InputError(f"{at} holds {cell!r}; write 0, or X if the pair doesn't fit.")
        numbers.append(math.nan if number is None else number)
    return numbers


def _decimal_mark(texts: dict[str, str], delimiter: str) -> str:
    """The mark that some cell shows beyond doubt. 1,234 alone does not."""
    doubt = None
    for at, text in texts.items():
        mark = decimal_mark(text)
        if mark in (".", ","):
            return mark
        if mark and ("," in text or delimiter == ";"):
            doubt = doubt or f"{at} holds {text}"
    if doubt:
        raise InputError(
            f"{doubt}, whose mark may be for decimals or for thousands; settle it with "
            "--decimal . or --decimal ,"
        )
    return "."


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
    as_is, turned = (
        _misfits(log, all_types(rows, columns), *sides).sum()
        for sides in ((rows, columns), (columns, rows))
    )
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
            f"In row {log.rows[bad[0]]} of the log, a part of the side {log.side_labels[side]!r} "
            f"has the type {names[log.marks[bad[0]]]!r}, but that side's types are "
            f"{', '.join((left, right)[side])}. Correct the row or the table of values, or leave "
            "such rows out with --skip-bad-rows."
        )
    renumbered = dataclasses.replace(log, marks=marks.view(np.uint8))
    return renumbered.without(marks < 0, "of a type of the other side")
