"""A table as Markdown and as CSV. Whatever a cell holds stays text."""

from __future__ import annotations

import re

from type_mating.core.printable import one_line
from type_mating.core.storage import csv_text

from .cells import Cell, Table


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_|<>&$~#]|\](?=[(\[])", r"\\\g<0>", one_line(text))


def as_markdown(table: Table, sweep: str) -> str:
    """A heading, a pipe table and its note."""

    def written(cell: Cell) -> str:
        text = _markdown(cell.text)
        return f"{f'**{text}**' if cell.best else text} {_markdown(table.aside(cell))}".rstrip()

    rule = [":--" if side == "l" else "--:" for side in table.align]
    rows = [map(_markdown, table.header), rule, *(map(written, row) for row in table.rows)]
    lines = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    return f"## {_markdown(f'{sweep}: {table.title}')}\n\n{lines}\n{_markdown(table.note)}\n"


def as_csv(table: Table) -> str:
    """The table for a spreadsheet: spreads and marks get columns of their own."""
    columns = []
    for title, cells in zip(table.header, zip(*table.rows, strict=True), strict=True):
        columns.append([title, *(cell.text for cell in cells)])
        if any(cell.spread for cell in cells):
            columns.append([f"{title}: {table.spread}", *(cell.spread for cell in cells)])
        if any(cell.mark for cell in cells):
            marks = (cell.mark.replace("*", "simulated") for cell in cells)
            columns.append([f"{title}: note", *marks])
    return csv_text(zip(*columns, strict=True))
