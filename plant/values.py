"""Reading a labelled table of values: left types down the side, right types along the top."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, unknown
from type_mating.core.storage import PathLike
from type_mating.envs.fields import MAX_TYPES
from type_mating.envs.files import MAX_FILE_BYTES

from .sheets import MOST_TITLE_ROWS, Row, is_blank, open_sheet, spelling, tidy
from .vocabulary import words


@dataclass(frozen=True)
class ValueTable:
    """The types in the order of the rows, the values as they stand, and the corner cell."""

    types: list[str]
    values: Floats
    corner: str

    def row_side(self, side_labels: tuple[str, str]) -> str:
        """Whose types the rows are: "left", unless the corner reads like "outer \\ inner"."""
        known = {words(label)[0]: side for side, label in enumerate(side_labels) if words(label)}
        known = {"left": 0, "right": 1} | known
        sides = [known[word] for word in words(self.corner) if word in known]
        if not sides or np.array_equal(self.values, self.values.T):
            return "left"
        if sides in ([0], [0, 1], [1, 0]) and not re.search("[\u2190-\u21ff<>]", self.corner):
            return "right" if sides[0] else "left"
        raise InputError(
            f"The corner of the values holds {self.corner!r}. Say whose types its rows are, with "
            f"--value-rows left ({side_labels[0]}) or --value-rows right ({side_labels[1]})."
        )


def read_values(path: PathLike, decimal: str | None = None, sheet: str | None = None) -> ValueTable:
    """Read a table, whose columns may be in another order than its rows."""
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, [".", ","])
    with open_sheet(path, MAX_FILE_BYTES, sheet, "--values-sheet") as source:
        rows = [(n, list(map(tidy, cells))) for n, cells in source.rows if not is_blank(cells)]
        header, body = _find_table(rows)
        numbers, names = [n for n, _ in body], [cells[0] for _, cells in body]
        columns = _columns_of(names, header, body)
        texts = [[_bare(cells[k]) for k in columns] for _, cells in body]
        mark = decimal or _decimal_mark(texts, numbers, names, source.delimiter)
        values = [
            [
                _number(text, mark, f"row {n}, column {name!r}")
                for text, name in zip(row, names, strict=True)
            ]
            for n, row in zip(numbers, texts, strict=True)
        ]
    return ValueTable(names, np.array(values), header[0])


def _find_table(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header and the rows of values, equally wide and from the column of labels on.

    The header is the first row that names the type of one of the next two.
    """
    for at, (_, header) in enumerate(rows[:-1][:MOST_TITLE_ROWS]):
        start = next(k for k, cell in enumerate(rows[at + 1][1]) if cell)
        known = set(map(spelling, header[start + 1 :])) - {""}
        labels = {spelling("".join(cells[start : start + 1])) for _, cells in rows[at + 1 : at + 3]}
        if known & labels:
            body = rows[at + 1 :]
            # A lone cell under the table is a remark, unless it names a type.
            while sum(map(bool, body[-1][1])) == 1 and spelling("".join(body[-1][1])) not in known:
                body.pop()
            width = max(len(header), *(len(cells) for _, cells in body))
            if len(body) > MAX_TYPES or width > 1000:
                raise InputError(f"the table is too large; the limit is {MAX_TYPES} types.")
            header, *padded = (
                (cells + [""] * width)[start:width] for cells in (header, *(c for _, c in body))
            )
            return header, list(zip((n for n, _ in body), padded, strict=True))
    raise InputError(
        "this is no labelled table of values. Its first row must name the right types after one "
        "corner cell, and each later row must begin with the same name of a left type."
    )


def _columns_of(names: list[str], header: list[str], body: list[Row]) -> list[int]:
    """The column of each row's type. Other columns may hold remarks, but no numbers."""
    for where, labels in (("row", names), ("column", list(filter(None, header[1:])))):
        spellings = list(map(spelling, labels))
        for label in labels:
            if spellings.count(spelling(label)) > 1:
                raise InputError(
                    f"more than one {where} is for the type {label!r}"
                    " (letter case aside, and 1.10 is 1.1); rename or remove one."
                )
    if spelling(header[0]) == spelling(names[0]) and spelling(header[0]) not in map(
        spelling, header[1:]
    ):
        raise InputError("the header lacks its corner cell; put an empty cell before the types.")
    found = {spelling(cell): k for k, cell in enumerate(header) if cell and k}
    for number, cells in body:
        if spelling(cells[0]) not in found:
            raise InputError(
                f"row {number} is for {cells[0]!r}, which has no column; add or remove one."
            )
    columns = [found[spelling(name)] for name in names]
    for number, cells in body:
        for k in set(range(1, len(header))) - set(columns):
            if re.fullmatch(r"[-+\d.,]*\d", _bare(cells[k])):
                if header[k]:
                    raise InputError(
                        f"{header[k]!r} has a column but no row; add one, or remove the column."
                    )
                raise InputError(f"row {number} has a number under no type; quote decimal commas.")
    return columns


def _bare(cell: str) -> str:
    """A number without its currency sign, its grouping spaces or an accountant's brackets."""
    cell = unicodedata.normalize("NFKC", cell)
    text = "".join(c for c in cell if unicodedata.category(c) != "Sc" and c not in " '\u2019")
    return re.sub(r"^\((.*)\)$", r"-\1", text).replace("\u2212", "-")


def _decimal_mark(
    texts: list[list[str]], numbers: list[int], names: list[str], delimiter: str
) -> str:
    """The mark that some cell shows beyond doubt. 1,234 alone does not."""
    doubt = None
    for number, row in zip(numbers, texts, strict=True):
        for name, text in zip(names, row, strict=True):
            marks = re.findall("[.,]", text)
            if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text):
                if marks != ["."] or delimiter == ";":
                    doubt = doubt or f"row {number}, column {name!r} holds {text}"
            elif marks:
                grouping = marks.count(marks[-1]) > 1
                return {".": ",", ",": "."}[marks[-1]] if grouping else str(marks[-1])
    if doubt:
        raise InputError(
            f"{doubt}, whose mark may be for decimals or for thousands; settle it with "
            "--decimal . or --decimal ,"
        )
    return "."


def _number(text: str, mark: str, where: str) -> float:
    group = "," if mark == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)"
    if not re.fullmatch(rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", text):
        content = f"holds {text!r}" if text else "is empty, or a formula that was never calculated"
        raise InputError(f"{where} {content}; give a number, with {mark!r} as its decimal mark.")
    return float(text.replace(group, "").replace(mark, "."))
