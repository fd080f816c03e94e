"""The report's tables, with a row for each policy, each problem, or each run that needs a word."""

from __future__ import annotations

import csv
import importlib.resources
import statistics
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from type_mating.core.text import fixed, money_decimals

from ..scores import Row, finished
from ..store import RunResult
from ..variants import settings_text
from ..wording import access_legend, access_text, counted
from . import captions
from .formats import DEVIATION, INTERVAL, Cell, Table, figure_cell, marks_of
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

    measure, decimals = summary.measure, summary.decimals
    other, other_decimals = ("excess_cost", 1) if measure == "gap" else ("gap", 3)
    means = zip(figures(f"mean_{measure}", decimals, INTERVAL), rows, strict=True)
    starts = [row[f"start_{measure}"] for row in rows]
    columns = {
        "policy": [Cell(summary.labels[row["policy"]]) for row in rows],
        "class": [Cell(access_text(row)) for row in rows],
        "rank": [Cell(str(row["rank"] or "")) for row in rows],
        f"{summary.noun} %": [_starred(cell, row["inexact"]) for cell, row in means],
        "median": figures(f"median_{measure}", decimals),
        "IQM": figures(f"iqm_{measure}", decimals, INTERVAL),
        "worst problem": figures(f"worst_problem_{measure}", decimals),
        "at step 0": [Cell("" if start is None else fixed(start, decimals)) for start in starts],
        f"{other.replace('_', ' ')} %": figures(f"mean_{other}", other_decimals),
        "wins": [_wins(summary, row) for row in rows],
        "score": figures("mean_score", 3),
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
        f"Policies are ranked within their class, by the mean {summary.noun}; its median is over "
        f"problems. Wins are problems on which a policy beats {summary.rival}.",
        more,
        captions.methods(summary.ranking),
        captions.intervals(summary.ranking, f"mean_{summary.measure}"),
        access_legend(summary.ranking),
    )


def leaderboard_table(summary: Summary) -> Table:
    """Every policy's class, rank, figures and marks."""
    columns = leaderboard_columns(summary)
    more = "IQM is the mean of the middle half of the runs."
    more += f" A score is 0 for {summary.floor}, and 1 for no gap."
    note = f"{leaderboard_note(summary, more)} {captions.BEST}"
    texts = 2 if "class" in columns else 1
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table("leaderboard", "Leaderboard", list(columns), cells, note, texts=texts)


def comparison_table(summary: Summary) -> Table:
    """Each policy's paired difference from one of them."""
    others = [row for row in summary.ranking if [row["policy"]] != summary.rivals]
    rows = [row for row in others if row[summary.difference] is not None and finished(row)]
    rival = [summary.rows[policy] for policy in summary.rivals if policy in summary.rows]
    simulated = any(row["inexact"] for row in rival)
    differences = [
        figure_cell(row, summary.difference, summary.decimals, "+", INTERVAL) for row in rows
    ]
    cells = [
        [
            _with_remarks(summary.labels[row["policy"]], marks_of(row)),
            _starred(difference, row["inexact"] or simulated),
            figure_cell(row, "probability_of_improvement", 2),
            _wins(summary, row),
        ]
        for row, difference in zip(rows, differences, strict=True)
    ]
    note = captions.joined(
        captions.protocol(summary),
        f"The difference is in points of {summary.noun}, and is positive where a policy is better "
        f"than {summary.rival}.",
        captions.pairing(summary, rows),
        "The probability of improvement is how often a run beats one of that policy's on the same "
        "problem.",
        captions.methods(rows + rival),
        captions.intervals(rows, summary.difference),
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
            summary.scores.descriptions[row["policy"]]["source"],
            settings_text(row["settings"]),
            f"{row['steps']:,}",
            captions.seeds_text(row["seeds"]),
            fixed(statistics.median(seconds), 1) if seconds else "",
        ]
        rows.append([Cell(text) for text in texts])
    header = ["policy", "entry or agent", "settings", "steps", "seeds", "seconds"]
    note = "Other settings have their defaults. Seconds are the median time of training."
    return Table("learners", "Learners", header, rows, note, texts=3)


def _grouped(
    summary: Summary, texts: Callable[[RunResult], list[str]]
) -> dict[Any, list[RunResult]]:
    """By policy and text, the runs that have that text."""
    found: dict[Any, list[RunResult]] = {}
    for policy, run in summary.runs():
        for text in texts(run):
            found.setdefault((summary.labels[policy], text), []).append(run)
    return found


def _which(runs: list[RunResult]) -> str:
    parts = [runs[0]["problem"]] + ([] if runs[0]["seed"] is None else [f"seed {runs[0]['seed']}"])
    return ", ".join(parts + ([f"and {counted(len(runs) - 1, 'other')}"] if runs[1:] else []))


def _rows(found: dict[Any, list[RunResult]]) -> list[list[Cell]]:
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


# Tables with a row for each problem.

_SPREAD = "Figures are means over seeds, with their standard deviation in brackets."


def _cell(
    summary: Summary, problem: str, policy: str, key: str, decimals: int, spread: str = ""
) -> Cell:
    row = summary.cells.get((problem, policy))
    cell = figure_cell(row, key, decimals, "+" if "difference" in key else "", spread)
    if row is None or not finished(row):
        return cell
    rival = summary.scores.rival(problem, summary.against) if "difference" in key else policy
    simulated = row["inexact"] or summary.figure(problem, rival, "inexact")
    return replace(cell, mark=captions.joined("*" if simulated else "", *marks_of(row)))


def _across(
    summary: Summary, problem: str, policies: list[str], key: str, decimals: int, spread: str
) -> list[Cell]:
    """A figure of each policy on a problem, with the best marked."""
    rows = [summary.cells.get((problem, policy)) for policy in policies]
    cells = [_cell(summary, problem, policy, key, decimals, spread) for policy in policies]
    return summary.with_best(rows, cells, min if key in ("gap", "excess_cost") else max)


def _note(summary: Summary, first: str, spread: str = "") -> str:
    spread = spread if any(len(row["seeds"]) > 1 for row in summary.ranking) else ""
    methods = captions.methods(summary.ranking)
    return captions.joined(first, captions.protocol(summary), spread, methods, captions.BEST)


def _by_problem(
    summary: Summary, key: str, decimals: int, spread: str, without: str | None = None
) -> tuple[list[str], list[str], list[list[Cell]]]:
    """The policies, header and rows of one figure, for the problems where it is defined."""
    policies = [p for p in summary.labels if p != without and not summary.is_optimum(p)]
    policies.sort(key=lambda policy: policy not in summary.own)
    rows = [
        [Cell(name), *_across(summary, name, policies, key, decimals, spread)]
        for name in summary.references
        if key == "gap" or any(summary.figure(name, p, key) is not None for p in policies)
    ]
    return policies, ["problem", *(summary.labels[policy] for policy in policies)], rows


def gap_table(summary: Summary) -> Table:
    """Each problem's bound, and every policy's gap from it."""
    _, header, rows = _by_problem(summary, "gap", 3, DEVIATION)
    header.insert(1, summary.bound_name)
    for row, gains in zip(rows, summary.references.values(), strict=True):
        value = fixed(gains.bound.value, money_decimals(gains.problem.value_scale))
        row.insert(1, Cell(value, mark="" if gains.bound.exact else gains.bound.method))
    first = f"Gap in percent of the {summary.bound_name}. {captions.bounds(summary)}".strip()
    return Table("gaps", "Gaps by problem", header, rows, _note(summary, first, _SPREAD))


def excess_cost_table(summary: Summary) -> Table:
    """Every policy's excess cost, on the problems that have one."""
    _, header, rows = _by_problem(summary, "excess_cost", 1, DEVIATION)
    note = _note(summary, f"In percent. {captions.excess_cost(summary)}", _SPREAD)
    return Table("excess-cost", "Excess cost by problem", header, rows, note)


def difference_table(summary: Summary) -> Table:
    """Every policy's paired difference from the one that the user chose."""
    policies, header, rows = _by_problem(
        summary, summary.difference, summary.decimals, INTERVAL, summary.against
    )
    rows = rows if summary.against else []
    for row in rows:
        for place, policy in enumerate(policies, start=1):
            chance = summary.figure(row[0].text, policy, "probability_of_improvement")
            if chance is not None:
                row[place] = replace(row[place], mark=f"P {chance:.2f} {row[place].mark}".strip())
    first = (
        f"Points of {summary.noun} by which each policy is better than {summary.rival}, with a 95% "
        "interval. P is the probability of improvement."
    )
    title = f"Compared with {summary.rival}, by problem"
    return Table("differences", title, header, rows, _note(summary, first))


def simulated_table(summary: Summary) -> Table:
    """The gains that were simulated, with their intervals."""
    rows = []
    for name, reference in summary.references.items():
        policies = [policy for policy in summary.labels if (name, policy) in summary.cells]
        decimals = max(money_decimals(reference.problem.value_scale) - 1, 0)
        gains = _across(summary, name, policies, "gain", decimals, INTERVAL)
        for policy, gain in zip(policies, gains, strict=True):
            if summary.figure(name, policy, "inexact"):
                over = _cell(summary, name, policy, "gain_difference", decimals, INTERVAL)
                rows.append([Cell(name), Cell(summary.labels[policy]), gain, over])
    header = ["problem", "policy", "gain", f"over {summary.rival}"]
    first = "Gain per period. ± is a 95% interval, and common random numbers pair the differences."
    return Table("simulated", "Simulated gains", header, rows, _note(summary, first), texts=2)


def printed_gains() -> dict[str, dict[str, str]]:
    """The paper's Tables 1 and 2, by problem and policy."""
    text = importlib.resources.files(__package__).joinpath("printed.csv").read_text("utf-8")
    return {row.pop("problem"): row for row in csv.DictReader(text.splitlines())}


def paper_table(summary: Summary) -> Table:
    """The paper's printed gains, beside ours."""
    printed, rows = printed_gains(), []
    rules = [rule for rule in ("h1", "h2") if rule in summary.scores.runs]
    others = [p for p in summary.labels if summary.scores.descriptions[p]["kind"] != "baseline"]
    others = ["lookahead", *others] if "lookahead" in summary.labels else others
    for name in summary.named("paper-"):
        if (bound := summary.references[name].bound).exact:
            cells = [Cell(name)]
            for rule in rules:
                cells += [Cell(printed[name][rule]), _cell(summary, name, rule, "gain", 3)]
            cells += [Cell(printed[name]["optimal"]), Cell(fixed(bound.value, 3))]
            rows.append(cells + [_cell(summary, name, policy, "gain", 3) for policy in others])
    compared = [*map(str.upper, rules), "optimal"]
    header = [f"{policy} {whose}" for policy in compared for whose in ("printed", "ours")]
    header = ["problem", *header, *(summary.labels[policy] for policy in others)]
    note = (
        "Gain per period. Printed figures are from Duenyas, Keblis and Pollock, Dynamic Type "
        "Mating (1995), who simulated H1 and H2 and allowed one mating a period. Our optimum may "
        f"also mate all. {captions.protocol(summary)} {captions.methods(summary.ranking)}"
    )
    return Table("paper", "The paper's Tables 1 and 2, beside ours", header, rows, note)
