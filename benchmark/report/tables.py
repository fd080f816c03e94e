"""The report's tables with a row for each policy, or for each run that needs a word."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..entries.variants import settings_text
from ..scores.leaderboard import Row, finished
from ..wording import access_legend, access_text, counted, fixed
from . import captions
from .cells import INTERVAL, Cell, Table, figure_cell, marks_of
from .summary import Summary

_MOST_TRACEBACKS = 20


def remarks(summary: Summary, row: Row) -> list[str]:
    """Why a policy's figures do not stand for the whole sweep."""
    total = len(summary.results.plan.problems)
    part = [f"{row['problems']} of {total} problems"] if row["problems"] < total else []
    return marks_of(row) + part


def _with_remarks(text: str, found: list[str]) -> Cell:
    return Cell(text, mark=f"({', '.join(found)})" if found else "")


def _starred(cell: Cell, simulated: object) -> Cell:
    return replace(cell, mark="*") if simulated and cell.value is not None else cell


def _wins(summary: Summary, row: Row) -> Cell:
    shown = row["compared"] and [row["policy"]] != summary.rivals
    return Cell(f"{row['wins']} of {row['compared']}" if shown else "")


def leaderboard_columns(summary: Summary) -> dict[str, list[Cell]]:
    """The leaderboard by column. One that would be empty or repeat another is left out."""
    rows = summary.ranking

    def figures(key: str, decimals: int, spread: str = "") -> list[Cell]:
        cells = [figure_cell(row, key, decimals, spread=spread) for row in rows]
        return summary.with_best(rows, cells, max if "score" in key else min)

    gaps = zip(figures("mean_gap", 3, INTERVAL), rows, strict=True)
    starts = [row["start_gap"] for row in rows]
    columns = {
        "policy": [Cell(summary.labels[row["policy"]]) for row in rows],
        "access": [Cell(access_text(row)) for row in rows],
        "mean gap %": [_starred(cell, row["inexact"]) for cell, row in gaps],
        "median gap %": figures("median_gap", 3),
        "IQM gap %": figures("iqm_gap", 3, INTERVAL),
        "worst problem %": figures("worst_problem_gap", 3),
        "gap at step 0 %": [Cell("" if gap is None else fixed(gap, 3)) for gap in starts],
        "excess cost %": figures("mean_excess_cost", 1, INTERVAL),
        "median excess %": figures("median_excess_cost", 1),
        "wins": [_wins(summary, row) for row in rows],
        "mean score": figures("mean_score", 3),
        "runs": [_with_remarks(str(row["runs"]), remarks(summary, row)) for row in rows],
    }
    return {
        title: cells
        for title, cells in columns.items()
        if any(cell.text for cell in cells)
        and ("excess" not in title or captions.has_excess_cost(summary))
        and ("median" not in title or len(summary.results.plan.problems) > 2)
    }


def leaderboard_note(summary: Summary, more: str) -> str:
    """What the leaderboard's figures are, with `more` about further columns."""
    return captions.joined(
        captions.protocol(summary),
        captions.measures(summary),
        f"Medians are over problems. Wins are problems on which a policy beats {summary.rival}.",
        more,
        captions.methods(summary.ranking),
        captions.intervals(summary.ranking, "mean_gap"),
        access_legend(summary.ranking),
    )


def leaderboard_table(summary: Summary) -> Table:
    """Gaps, excess costs, scores and marks of every policy."""
    columns = leaderboard_columns(summary)
    more = "IQM is the mean of the middle half of the runs."
    more += f" A score is 0 for {summary.floor}, and 1 for no gap."
    note = f"{leaderboard_note(summary, more)} {captions.BEST}"
    texts = 2 if "access" in columns else 1
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table("leaderboard", "Leaderboard", list(columns), cells, note, texts=texts)


def comparison_table(summary: Summary) -> Table:
    """Each policy's paired difference from one of them."""
    others = [row for row in summary.ranking if [row["policy"]] != summary.rivals]
    rows = [row for row in others if row["difference"] is not None and finished(row)]
    rival = [summary.rows[policy] for policy in summary.rivals if policy in summary.rows]
    simulated = any(row["inexact"] for row in rival)
    differences = [figure_cell(row, "difference", 3, "+", INTERVAL) for row in rows]
    cells = [
        [
            _with_remarks(summary.labels[row["policy"]], marks_of(row)),
            _starred(difference, row["inexact"] or simulated),
            figure_cell(row, "probability_of_improvement", 2),
            _wins(summary, row),
        ]
        for row, difference in zip(rows, summary.with_best(rows, differences, max), strict=True)
    ]
    note = captions.joined(
        captions.protocol(summary),
        f"The difference is in points of gap, and is positive where a policy is better than "
        f"{summary.rival}. It is paired by problem, seed and simulated lane. The probability of "
        "improvement is how often a run beats one of that policy's on the same problem.",
        captions.methods(rows + rival),
        captions.intervals(rows + rival, "difference") and "± is a 95% interval.",
    )
    header = ["policy", "difference", "probability of improvement", "problems won"]
    return Table("comparison", f"Compared with {summary.rival}", header, cells, note)


def learners_table(summary: Summary) -> Table:
    """What each learner is, and what it was given."""
    rows = []
    for row in (row for row in summary.ranking if row["seeds"]):
        runs = [run for listed in summary.scores.runs[row["policy"]].values() for run in listed]
        seconds = [run["training_seconds"] for run in runs if "training_seconds" in run]
        texts = [
            summary.labels[row["policy"]],
            summary.scores.descriptions[row["policy"]].get("source", ""),
            settings_text(row["settings"]),
            f"{row['steps']:,}",
            captions.seeds_text(row["seeds"]),
            fixed(statistics.median(seconds), 1) if seconds else "",
        ]
        rows.append([Cell(text) for text in texts])
    header = ["policy", "entry or agent", "settings", "steps", "seeds", "seconds"]
    note = "Other settings have their defaults. Seconds are the median time of training."
    return Table("learners", "Learners", header, rows, note, texts=3)


def _grouped(summary: Summary, texts: Callable[[Row], list[str]]) -> dict[Any, list[Row]]:
    """By policy and text, the runs that have that text."""
    found: dict[Any, list[Row]] = {}
    for policy, run in summary.runs():
        for text in texts(run):
            found.setdefault((summary.labels[policy], text), []).append(run)
    return found


def _which(runs: list[Row]) -> str:
    parts = [runs[0]["problem"]] + ([] if runs[0]["seed"] is None else [f"seed {runs[0]['seed']}"])
    return ", ".join(parts + ([f"and {counted(len(runs) - 1, 'other')}"] if runs[1:] else []))


def _rows(found: dict[Any, list[Row]]) -> list[list[Cell]]:
    return [[Cell(label), Cell(_which(runs)), Cell(text)] for (label, text), runs in found.items()]


def failure_table(summary: Summary) -> Table:
    """The errors of failed runs, with their tracebacks."""
    found = _grouped(summary, lambda run: [run["error"]] if run["status"] == "failed" else [])
    header, note = ["policy", "runs", "error"], "A sweep with --retry-failed tries these again."
    details = [
        (f"Traceback of {label} on {_which(runs[:1])}", runs[0]["traceback"])
        for (label, _), runs in found.items()
        if "traceback" in runs[0]
    ][:_MOST_TRACEBACKS]
    return Table("failures", "Failed runs", header, _rows(found), note, texts=3, details=details)


def notice_table(summary: Summary) -> Table:
    """What runs had to say, such as why they were simulated."""
    rows = _rows(_grouped(summary, lambda run: run.get("notices", [])))
    header, note = ["policy", "runs", "notice"], "These runs went on to their end."
    return Table("notices", "Notices", header, rows, note, texts=3)
