"""A table and its cells, and the table as Markdown and CSV. Whatever a cell holds stays text."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from type_mating.core.figures import fixed
from type_mating.core.printable import one_line
from type_mating.core.storage import csv_text

from ..scores import Row, finished
from ..wording import spread_text

INTERVAL, DEVIATION = "95% interval", "standard deviation"


@dataclass(frozen=True)
class Cell:
    """A text or a figure.

    Attributes:
        spread: a figure's interval or standard deviation, as it is shown.
        numbers: by name, the same for a spreadsheet.
        best: whether it is the best figure of its class.
    """

    text: str
    value: float | None = None
    spread: str = ""
    mark: str = ""
    best: bool = False
    numbers: Mapping[str, str] = field(default_factory=dict)

    @property
    def aside(self) -> str:
        """What follows the text."""
        return f"{self.spread} {self.mark}".strip()

    def __str__(self) -> str:
        return f"{self.text} {self.aside}".rstrip(" ")


@dataclass(frozen=True)
class Table:
    """A table, whose `note` says what its figures are.

    Attributes:
        name: that of its files and its LaTeX label.
        texts: how many of the first columns hold text, and so are aligned left.
        details: longer texts for the page alone, each under a title.
        own: the labels of the user's entries, whose rows and columns stand out.
    """

    name: str
    title: str
    header: list[str]
    rows: list[list[Cell]]
    note: str
    texts: int = 1
    details: list[tuple[str, str]] = field(default_factory=list)
    own: Collection[str] = ()

    @property
    def align(self) -> str:
        """l or r for each column."""
        return ("l" * self.texts).ljust(len(self.header), "r")

    def is_own(self, row: list[Cell]) -> bool:
        """Whether a row is about one of the user's entries."""
        return any(cell.text in self.own for cell in row[: self.texts])


def figure_cell(row: Row | None, key: str, decimals: int, sign: str = "", spread: str = "") -> Cell:
    """A row's figure, with its `INTERVAL` or its `DEVIATION`; or why there is none."""
    if row is None:
        return Cell("not run")
    if not finished(row):
        return Cell("failed" if row["failed"] else "missing")
    cell = Cell(fixed(row[key], decimals, sign=sign), row[key])
    if spread == DEVIATION and row[f"{key}_sd"] is not None:
        size = fixed(row[f"{key}_sd"], decimals)
        return replace(cell, spread=f"({size})", numbers={DEVIATION: size})
    if spread == INTERVAL and row[f"{key}_low"] is not None:
        low, high = row[f"{key}_low"], row[f"{key}_high"]
        ends = {"95% low": fixed(low, decimals), "95% high": fixed(high, decimals)}
        return replace(cell, spread=spread_text(row[key], low, high, decimals), numbers=ends)
    return cell


def marks_of(row: Row) -> list[str]:
    """What is amiss with a row's runs, such as "1 failed"."""
    faults = ("failed", "missing", "over_budget")
    return [f"{row[key]} {key.replace('_', ' ')}" for key in faults if row[key]]


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_|<>&$~#]|\](?=[(\[])", r"\\\g<0>", one_line(text))


def as_markdown(table: Table, sweep: str) -> str:
    """A heading, a pipe table and its note."""

    def written(cell: Cell) -> str:
        stars = "***" if cell.text in table.own else "**" if cell.best else ""
        return f"{stars}{_markdown(cell.text)}{stars} {_markdown(cell.aside)}".rstrip()

    rule = [":--" if side == "l" else "--:" for side in table.align]
    header = [written(Cell(title)) for title in table.header]
    rows = [header, rule, *(map(written, row) for row in table.rows)]
    lines = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    return f"## {_markdown(f'{sweep}: {table.title}')}\n\n{lines}\n{_markdown(table.note)}\n"


def as_csv(table: Table) -> str:
    """The table for a spreadsheet: spreads and marks get columns of their own."""
    columns: list[list[str | None]] = []
    for title, cells in zip(table.header, zip(*table.rows, strict=True), strict=True):
        columns.append([title, *(cell.text for cell in cells)])
        for name in dict.fromkeys(name for cell in cells for name in cell.numbers):
            columns.append([f"{title}: {name}", *(cell.numbers.get(name) for cell in cells)])
        if any(cell.mark for cell in cells):
            marks = (cell.mark.replace("*", "simulated") for cell in cells)
            columns.append([f"{title}: note", *marks])
    return csv_text(zip(*columns, strict=True))
