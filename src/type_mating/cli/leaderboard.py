"""A sweep's leaderboard on the terminal, within 80 columns."""

from __future__ import annotations

import textwrap

from type_mating.benchmark.report import tables
from type_mating.benchmark.report.summary import Summary
from type_mating.core.printable import one_line

from .output import print_table

_WIDTH = 80
_TITLES = {"mean gap %": "gap %", "median gap %": "median", "excess cost %": "excess %"}
_TITLES |= {"median excess %": "median", "wins": "wins", "access": "access"}


def print_leaderboard(summary: Summary) -> None:
    """The main columns of the report's leaderboard."""
    columns, rows = tables.leaderboard_columns(summary), summary.ranking
    labels = [", ".join([summary.labels[r["policy"]], *tables.remarks(summary, r)]) for r in rows]
    shown = [("policy", "l", labels)]
    for name, title in _TITLES.items():
        if cells := columns.get(name):
            shown.append((title, "l" if name == "access" else "r", [cell.text for cell in cells]))
    spreads = [(cell.spread and f"±{cell.spread}") + cell.mark for cell in columns["mean gap %"]]
    if any(spreads):
        shown.insert(2, ("", "l", spreads))
    titles, sides, texts = zip(*shown, strict=True)
    print_table(titles, zip(*texts, strict=True), "".join(sides), _WIDTH)
    starts = zip(labels, columns.get("gap at step 0 %", ()), strict=False)
    before = ", ".join(f"{cell.text}% for {label}" for label, cell in starts if cell.text)
    _print_note(tables.leaderboard_note(summary, before and f"The gap at step 0 was {before}."))


def print_comparison(summary: Summary) -> None:
    """Each policy's difference from the one that the summary is against."""
    if (table := tables.comparison_table(summary)).rows:
        rows = ([table.plain(cell) for cell in row] for row in table.rows)
        print_table(table.header, rows, table.align, _WIDTH)
        _print_note(table.note)


def _print_note(note: str) -> None:
    print(f"\n{textwrap.fill(one_line(note), _WIDTH)}\n")
