"""Reading a labelled table of values: one side's types down the side, the other's along the top."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, unknown
from type_mating.core.storage import PathLike
from type_mating.envs.interface.fields import MAX_TYPES
from type_mating.envs.problems.files import MAX_FILE_BYTES

from . import vocabulary
from .cells import (
    MOST_TITLE_ROWS,
    Covered,
    Numeric,
    Row,
    complaint,
    is_blank,
    is_error,
    spelling,
    tidy,
    unmerged,
)
from .numbers import amount, bare, decimal_mark
from .table_files import open_table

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
    warnings: tuple[str, ...]


def read_values(path: PathLike, decimal: str | None = None, sheet: str | None = None) -> ValueTable:
    """Read a table, whose columns may be in another order than its rows, or for other types."""
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, [".", ","])
    with open_table(path, MAX_FILE_BYTES, sheet, "--values-sheet") as source:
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
        values = np.reshape(_numbers(cells, decimal, source.delimiter), (len(names), -1))
        if np.isnan(values).all():
            raise InputError("no pair in the table has a value.")
    warnings = [*source.blank_warnings] if "" in cells.values() else []
    if labels == names and len(names) > 1 and "" in cells.values():
        below = np.tri(len(names), k=-1, dtype=bool)
        if any(np.array_equal(np.isnan(values), half) for half in (below, below.T)):
            warnings.append(
                f"One half of the table in {path} is blank, so those pairs are taken not to fit. "
                "If they earn what their mirror images do, fill them in."
            )
    titles = " ".join(" ".join(cells) for _, cells in rows[:at]) + " ".join(rows[at][1][:start])
    return ValueTable(names, labels, values, header[0], titles, tuple(ignored), tuple(warnings))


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
    return not cells[0] and vocabulary.is_unit_row(cells) and not any(map(_is_amount, cells))


def _body(rows: list[Row], header: list[str]) -> tuple[list[Row], list[str]]:
    """The rows of values, and in words those left out."""
    known = set(map(spelling, header[1:])) - {""}
    body, ignored = [], []
    for number, cells in rows:
        cells = cells or [""]
        if vocabulary.TOTAL.fullmatch(cells[0]) and number != rows[0][0] and _is_last(number, rows):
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
    return all(vocabulary.STATISTIC.fullmatch(cells[0]) for cells in later)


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
        elif vocabulary.TOTAL.fullmatch(label):
            ignored.append(f"the values' column {label!r}")
        elif any(_is_amount(cell) for _, cell in filled) or (
            all(_is_entry(cell) for _, cell in filled)
            and vocabulary.REMARK_COLUMNS.isdisjoint(vocabulary.words(label))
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
