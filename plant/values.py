"""Reading a labelled table of values: left types down the side, right types along the top."""

from __future__ import annotations

import re
import unicodedata

from type_mating.envs.errors import InputError, unknown
from type_mating.envs.files import MAX_FILE_BYTES
from type_mating.envs.problem import MAX_TYPES
from type_mating.envs.storage import PathLike

from .sheets import Row, is_blank, open_sheet, spelling, tidy
from .vocabulary import side_of, words

_MOST_TITLE_ROWS = 50


def read_values(
    path: PathLike, decimal: str | None = None, sheet: str | None = None
) -> tuple[list[str], list[list[float]]]:
    """The types in the order of the rows, and the values. The columns may be in another order."""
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
    # A corner such as "outer \ inner" says that the rows are the right types.
    sides = [side[1] for word in words(header[0]) if (side := side_of(word))]
    return names, [list(row) for row in zip(*values, strict=True)] if sides == [1, 0] else values


def _find_table(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header and the rows of values, equally wide and from the column of labels on.

    The header is the first row that names the type of one of the next two.
    """
    for at, (_, header) in enumerate(rows[:-1][:_MOST_TITLE_ROWS]):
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
                raise InputError(f"more than one {where} is for the type {label!r}; keep one.")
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
        content = f"holds {text!r}" if text else "is empty"
        raise InputError(f"{where} {content}; give a number, with {mark!r} as its decimal mark.")
    return float(text.replace(group, "").replace(mark, "."))
