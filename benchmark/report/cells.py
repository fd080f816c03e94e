"""What a table is made of, whatever it is written as."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ..scores.leaderboard import Row, finished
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
        align: l or r for each column.
        spread: what the cells' spreads are.
        details: longer texts for the page alone, each under a title.
    """

    name: str
    title: str
    header: list[str]
    rows: list[list[Cell]]
    align: str
    note: str
    spread: str = INTERVAL
    details: list[tuple[str, str]] = field(default_factory=list)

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


def with_best(
    cells: Sequence[Cell], competing: Sequence[bool], best: Callable[[list[float]], float] = min
) -> list[Cell]:
    """The cells, with the best of those that compete marked, and any that read the same."""
    shown = [
        float(cell.text) if competes and cell.value is not None else None
        for cell, competes in zip(cells, competing, strict=True)
    ]
    values = [value for value in shown if value is not None]
    if len(values) < 2:
        return list(cells)
    return [replace(c, best=own == best(values)) for c, own in zip(cells, shown, strict=True)]


def marks_of(row: Row) -> list[str]:
    """What is amiss with a row's runs, such as "1 failed"."""
    faults = ("failed", "missing", "over_budget")
    return [f"{row[key]} {key.replace('_', ' ')}" for key in faults if row[key]]
