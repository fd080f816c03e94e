"""A sweep's leaderboard on the terminal, within 80 columns."""

from __future__ import annotations

import textwrap

from type_mating.benchmark.report import captions
from type_mating.benchmark.report.cells import INTERVAL, figure_cell
from type_mating.benchmark.report.summary import Summary
from type_mating.benchmark.report.tables import comparison_table, remarks
from type_mating.benchmark.wording import access_legend, access_text
from type_mating.core.printable import one_line

from .output import print_table

_WIDTH = 80


def print_leaderboard(summary: Summary) -> None:
    """The main figures of each policy."""
    rows = summary.ranking
    gaps = [figure_cell(row, "mean_gap", 3, spread=INTERVAL) for row in rows]
    columns = {
        "policy": [", ".join([summary.labels[r["policy"]], *remarks(summary, r)]) for r in rows],
        "mean gap %": [gap.text for gap in gaps],
        "": [
            f"±{gap.spread}" * bool(gap.spread) + "*" * bool(row["inexact"])
            for gap, row in zip(gaps, rows, strict=True)
        ],
        "worst %": [figure_cell(row, "worst_problem_gap", 3).text for row in rows],
        "excess %": [figure_cell(row, "mean_excess_cost", 1).text for row in rows],
        "access": [access_text(row) for row in rows],
    }
    if not captions.has_excess_cost(summary):
        del columns["excess %"]
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    align = "".join("r" if title.endswith("%") else "l" for title in columns)
    print_table(list(columns), zip(*columns.values(), strict=True), align, _WIDTH)
    _print_note(
        captions.protocol(summary),
        captions.measures(summary),
        "The worst is a problem's mean gap.",
        captions.methods(rows),
        captions.intervals(rows, "mean_gap"),
        access_legend(rows),
    )


def print_comparison(summary: Summary) -> None:
    """Each policy's difference from the one that the summary is against."""
    for table in comparison_table(summary):
        rows = ([table.plain(cell) for cell in row] for row in table.rows)
        print_table(table.header, rows, table.align, _WIDTH)
        _print_note(table.note)


def _print_note(*sentences: str) -> None:
    print(f"\n{textwrap.fill(one_line(captions.joined(*sentences)), _WIDTH)}\n")
