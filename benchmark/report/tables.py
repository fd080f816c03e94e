"""The report's tables with a row for each policy, or for each run that needs a word."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..entries.variants import settings_text
from ..scores.leaderboard import Row, finished
from ..wording import access_legend, access_text, counted, fixed
from . import captions
from .cells import INTERVAL, Cell, Table, figure_cell, marks_of, with_best
from .summary import Summary

_MOST_TRACEBACKS = 20


def competes(summary: Summary, row: Row) -> bool:
    """Whether a row may be marked as the best."""
    whole = row.get("problems") in (None, len(summary.results.plan.problems))
    return whole and not (row["missing"] or row["over_budget"] or summary.is_optimum(row["policy"]))


def remarks(summary: Summary, row: Row) -> list[str]:
    """Why a policy's figures do not stand for the whole sweep."""
    total = len(summary.results.plan.problems)
    return marks_of(row) + [f"{row['problems']} of {total} problems"] * (row["problems"] < total)


def _with_remarks(text: str, found: list[str]) -> Cell:
    return Cell(text, mark=f"({', '.join(found)})" * bool(found))


def _column(
    summary: Summary,
    rows: list[Row],
    cells: list[Cell],
    best: Callable[[list[float]], float] = min,
) -> list[Cell]:
    return with_best(cells, [competes(summary, row) for row in rows], best)


def _starred(cell: Cell, simulated: object) -> Cell:
    return replace(cell, mark="*") if simulated and cell.value is not None else cell


def leaderboard_table(summary: Summary) -> Table:
    """Gaps, excess costs, scores and marks of every policy."""
    rows = summary.ranking

    def figures(key: str, decimals: int, spread: str = "") -> list[Cell]:
        cells = [figure_cell(row, key, decimals, spread=spread) for row in rows]
        return _column(summary, rows, cells, max if "score" in key else min)

    gaps = zip(figures("mean_gap", 3, INTERVAL), rows, strict=True)
    columns = {
        "policy": [Cell(summary.labels[row["policy"]]) for row in rows],
        "access": [Cell(access_text(row)) for row in rows],
        "mean gap %": [_starred(cell, row["inexact"]) for cell, row in gaps],
        "IQM gap %": figures("iqm_gap", 3, INTERVAL),
        "worst problem %": figures("worst_problem_gap", 3),
        "excess cost %": figures("mean_excess_cost", 1, INTERVAL),
        "mean score": figures("mean_score", 3),
        "runs": [_with_remarks(str(row["runs"]), remarks(summary, row)) for row in rows],
    }
    if not any(row["track"] for row in rows):
        del columns["access"]
    if not captions.has_excess_cost(summary):
        del columns["excess cost %"]
    note = captions.joined(
        captions.protocol(summary),
        captions.measures(summary),
        "IQM is the mean of the middle half of the runs, and a score is 0 for mating on arrival "
        "and 1 for no gap.",
        captions.methods(rows),
        captions.intervals(rows, "mean_gap"),
        access_legend(rows),
        captions.BEST,
    )
    align = "".join("l" if title in ("policy", "access") else "r" for title in columns)
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table("leaderboard", "Leaderboard", list(columns), cells, align, note)


def comparison_table(summary: Summary) -> Iterator[Table]:
    """Each policy's paired difference from one of them."""
    others = [row for row in summary.ranking if [row["policy"]] != summary.rivals]
    rows = [row for row in others if row["difference"] is not None and finished(row)]
    if not rows:
        return
    rival = [summary.rows[policy] for policy in summary.rivals if policy in summary.rows]
    simulated = any(row["inexact"] for row in rival)
    differences = [figure_cell(row, "difference", 3, "+", INTERVAL) for row in rows]
    cells = []
    for row, difference in zip(rows, _column(summary, rows, differences, max), strict=True):
        own = [summary.figure(name, row["policy"], "difference") for name in summary.references]
        shared = [round(points, 6) for points in own if points is not None]
        cells.append(
            [
                _with_remarks(summary.labels[row["policy"]], marks_of(row)),
                _starred(difference, row["inexact"] or simulated),
                figure_cell(row, "probability_of_improvement", 2),
                Cell(f"{sum(points > 0 for points in shared)} of {len(shared)}"),
            ]
        )
    note = captions.joined(
        captions.protocol(summary),
        f"The difference is in points of gap, and is positive where a policy is better than "
        f"{summary.rival}. It is paired by problem, seed and simulated lane. The probability of "
        "improvement is how often a run beats one of that policy's on the same problem.",
        captions.methods(rows + rival),
        captions.intervals(rows + rival, "difference") and "± is a 95% interval.",
    )
    header = ["policy", "difference", "probability of improvement", "problems won"]
    yield Table("comparison", f"Compared with {summary.rival}", header, cells, "lrrr", note)


def learners_table(summary: Summary) -> Iterator[Table]:
    """What each learner is, and what it was given."""
    rows = []
    for row in (row for row in summary.ranking if row["seeds"]):
        runs = [run for own in summary.scores.runs[row["policy"]].values() for run in own]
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
    if rows:
        header = ["policy", "entry or agent", "settings", "steps", "seeds", "seconds"]
        note = "Other settings have their defaults. Seconds are the median time of training."
        yield Table("learners", "Learners", header, rows, "lllrrr", note)


def _grouped(
    summary: Summary, texts: Callable[[Row], list[str]]
) -> dict[tuple[str, str], list[Row]]:
    """By policy and text, the runs that have that text."""
    found: dict[tuple[str, str], list[Row]] = {}
    for policy, run in summary.runs():
        for text in texts(run):
            found.setdefault((summary.labels[policy], text), []).append(run)
    return found


def _which(runs: list[Row]) -> str:
    first = str(runs[0]["problem"]) + f", seed {runs[0]['seed']}" * (runs[0]["seed"] is not None)
    return first + f", and {counted(len(runs) - 1, 'other')}" * (len(runs) > 1)


def _table_of_texts(found: dict[tuple[str, str], list[Row]]) -> list[list[Cell]]:
    return [[Cell(label), Cell(_which(runs)), Cell(text)] for (label, text), runs in found.items()]


def failure_table(summary: Summary) -> Iterator[Table]:
    """The errors of failed runs, with their tracebacks."""
    if found := _grouped(summary, lambda run: [run["error"]] if run["status"] == "failed" else []):
        note = "Run the sweep again with --retry-failed to try these again."
        header, rows = ["policy", "runs", "error"], _table_of_texts(found)
        details = [
            (f"Traceback of {label} on {_which(runs[:1])}", runs[0]["traceback"])
            for (label, _), runs in found.items()
            if "traceback" in runs[0]
        ][:_MOST_TRACEBACKS]
        yield Table("failures", "Failed runs", header, rows, "lll", note, details=details)


def notice_table(summary: Summary) -> Iterator[Table]:
    """What runs had to say, such as why they were simulated."""
    if found := _grouped(summary, lambda run: run.get("notices", [])):
        header, note = ["policy", "runs", "notice"], "These runs went on to their end."
        yield Table("notices", "Notices", header, _table_of_texts(found), "lll", note)
