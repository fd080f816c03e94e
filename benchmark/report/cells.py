"""A table and its cells, and the table as Markdown and CSV. Whatever a cell holds stays text."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from type_mating.core.printable import one_line
from type_mating.core.storage import csv_text

from ..scores import Row, finished
from ..wording import fixed

INTERVAL, DEVIATION = "95% half width", "standard deviation"


@dataclass(frozen=True)
class Cell:
    """A text or a figure. A figure may have a `spread`, a `mark` after it, and be the `best`."""

    text: str
    value: float | None = None
    spread: str = ""
    mark: str = ""
    best: bool = False


@dataclass(frozen=True)
class Table:
    """A table, whose `note` says what its figures are.

    Attributes:
        name: that of its files and its LaTeX label.
        spread: what the cells' spreads are.
        texts: how many of the first columns hold text, and so are aligned left.
        details: longer texts for the page alone, each under a title.
    """

    name: str
    title: str
    header: list[str]
    rows: list[list[Cell]]
    note: str
    spread: str = INTERVAL
    texts: int = 1
    details: list[tuple[str, str]] = field(default_factory=list)

    @property
    def align(self) -> str:
        """l or r for each column."""
        return ("l" * self.texts).ljust(len(self.header), "r")

    def aside(self, cell: Cell) -> str:
        """What follows a cell's text."""
        spread = cell.spread and (
            f"±{cell.spread}" if self.spread == INTERVAL else f"({cell.spread})"
        )
        return " ".join(filter(None, (spread, cell.mark)))

    def plain(self, cell: Cell) -> str:
        """A cell in full."""
        return f"{cell.text} {self.aside(cell)}".rstrip(" ")


def figure_cell(row: Row | None, key: str, decimals: int, sign: str = "", spread: str = "") -> Cell:
    """A row's figure, with its `INTERVAL` or its `DEVIATION`; or why there is none."""
    if row is None:
        return Cell("not run")
    if not finished(row):
        return Cell("failed" if row["failed"] else "missing")
    size = row[f"{key}_sd"] if spread == DEVIATION else None
    if spread == INTERVAL and row[f"{key}_low"] is not None:
        size = row[f"{key}_high"] - row[key]
    text = fixed(row[key], decimals, sign=sign)
    return Cell(text, row[key], "" if size is None else fixed(size, decimals))


def marks_of(row: Row) -> list[str]:
    """What is amiss with a row's runs, such as "1 failed"."""
    faults = ("failed", "missing", "over_budget")
    return [f"{row[key]} {key.replace('_', ' ')}" for key in faults if row[key]]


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
