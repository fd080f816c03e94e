"""The report's tables, as text cells."""

from __future__ import annotations

import csv
import importlib.resources
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from type_mating.baselines.bounds.upper import Bound

from ..statistics import REFERENCE
from ..wording import fixed, money_decimals
from .summary import Summary


@dataclass(frozen=True)
class Table:
    """`align` has l or r for each column; `note` says what the figures are."""

    title: str
    header: list[str]
    rows: list[list[str]]
    align: str
    note: str


def _ranged(row: dict[str, Any], key: str, decimals: int, sign: str = "") -> str:
    low, high = (fixed(row[f"{key}_{end}"], decimals, sign=sign) for end in ("low", "high"))
    value = fixed(row[key], decimals, sign=sign)
    return value if row[f"{key}_low"] is None else f"{value} [{low}, {high}]"


def _marks(row: dict[str, Any]) -> list[str]:
    return [
        f"{row[key]} {key.replace('_', ' ')}"
        for key in ("failed", "missing", "over_budget")
        if row[key]
    ]


def _method(row: dict[str, Any]) -> str:
    done = row["runs"] - row["failed"] - row["missing"]
    if row["inexact"] in (0, done):
        return "simulated" if row["inexact"] else "exact" if done else "none"
    return f"{row['inexact']} simulated"


def leaderboard_table(summary: Summary) -> Table:
    """Gaps, scores and marks of every policy."""
    total, rows = len(summary.problems), []
    for row in summary.ranking:
        marks = _marks(row) + [f"{row['problems']} of {total} problems"] * (row["problems"] < total)
        figures = [_ranged(row, key, 3) for key in ("mean_gap", "iqm_gap")]
        figures += [
            fixed(row["worst_gap"], 3),
            _ranged(row, "mean_score", 3),
            _ranged(row, "over_h2", 3, "+"),
        ]
        if row["runs"] == row["failed"] + row["missing"]:
            figures = ["failed" if row["failed"] else "missing"] * len(figures)
        runs = ", ".join([str(row["runs"]), *marks])
        rows.append([summary.labels[row["policy"]], *figures, _method(row), runs])
    header = [
        "policy",
        "mean gap %",
        "IQM gap %",
        "worst %",
        "mean score",
        "points over H2",
        "gains",
        "runs",
    ]
    note = f"Gaps are from the {summary.yardstick}; a score is 0 for mating on arrival and 1 there."
    if any(row["mean_gap_low"] is not None for row in summary.ranking):
        note += (
            " Brackets are 95% bootstrap intervals over seeds and simulated lanes; with one seed "
            "they leave out the luck of training."
        )
    if any(row["failed"] for row in summary.ranking):
        note += " A failed run counts as mating on arrival."
    return Table("Leaderboard", header, rows, "lrrrrrll", note)


def _cell(summary: Summary, problem: str, policy: str, text: str) -> str:
    cell = summary.cells.get((problem, policy))
    if cell is None:
        return "not run"
    if cell["failed"] + cell["missing"] == cell["runs"]:
        return "failed" if cell["failed"] else "missing"
    return text + (f" ({', '.join(_marks(cell))})" if _marks(cell) else "")


def _gap_table(summary: Summary) -> Table:
    policies = [name for name in summary.labels if name != "optimal"]
    rows = []
    for name, problem in summary.problems.items():
        cells = (summary.cells.get((name, policy), {}) for policy in summary.labels)
        bounds = [Bound(c["bound"], c["bound_method"]) for c in cells if c.get("bound_method")]
        against = (
            f"{fixed(bounds[0].value, money_decimals(problem.value_scale))} {bounds[0].label}"
            if bounds
            else "unknown"
        )
        gaps = [
            _cell(
                summary,
                name,
                p,
                fixed(summary.figure(name, p, "gap"), 3)
                + "*" * bool(summary.figure(name, p, "inexact")),
            )
            for p in policies
        ]
        rows.append([name, against, *gaps])
    header = ["problem", "measured from", *(summary.labels[name] for name in policies)]
    note = "Gap in percent, as the mean over seeds: simulated if marked with *, else exact."
    return Table("Gaps by problem", header, rows, "ll" + "r" * len(policies), note)


def _simulated_table(summary: Summary) -> Iterator[Table]:
    rows = []
    for name, problem in summary.problems.items():
        if not summary.figure(name, REFERENCE, "inexact"):
            continue
        decimals = money_decimals(problem.value_scale) - 1
        for policy, label in summary.labels.items():
            if cell := summary.cells.get((name, policy)):
                gain = _cell(summary, name, policy, _ranged(cell, "gain", decimals))
                over = _ranged(cell, "gain_over_h2", decimals, "+")
                rows.append([name, label, gain, over, _method(cell)])
    if rows:
        note = "Gain per period, with 95% intervals. Shared arrivals pair the differences."
        yield Table(
            "Simulated gains",
            ["problem", "policy", "gain", "over H2", "gains"],
            rows,
            "llrrl",
            note,
        )


def printed_gains() -> dict[str, dict[str, str]]:
    """The paper's Tables 1 and 2, by problem and policy."""
    text = importlib.resources.files(__package__).joinpath("printed.csv").read_text("utf-8")
    return {row.pop("problem"): row for row in csv.DictReader(text.splitlines())}


def _paper_table(summary: Summary) -> Iterator[Table]:
    names, printed = summary.named("paper-"), printed_gains()
    others = [
        p
        for p in summary.labels
        if p not in ("h1", "h2", "optimal", "random", "mate-on-arrival", "batch")
    ]
    rows = []
    for name in names:
        ours = {
            p: _cell(summary, name, p, fixed(summary.figure(name, p, "gain"), 3))
            for p in ("h1", "h2", *others)
        }
        ours["optimal"] = fixed(summary.figure(name, REFERENCE, "bound"), 3)
        beside = [text for policy, gain in printed[name].items() for text in (gain, ours[policy])]
        rows.append([name, *beside, *(ours[policy] for policy in others)])
    if rows and all(summary.figure(name, REFERENCE, "bound_method") == "optimum" for name in names):
        header = [
            f"{policy} {whose}"
            for policy in ("H1", "H2", "optimal")
            for whose in ("printed", "ours")
        ]
        header = ["problem", *header, *(summary.labels[policy] for policy in others)]
        note = (
            "Gain per period. Printed figures are from Duenyas, Keblis and Pollock, Dynamic Type "
            "Mating (1995), who simulated H1 and H2 and allowed one mating a period. Ours are "
            "exact unless the gaps by problem say otherwise, and our optimum may also mate all."
        )
        yield Table(
            "The paper's Tables 1 and 2, beside ours",
            header,
            rows,
            "l" + "r" * (len(header) - 1),
            note,
        )


def _failure_table(summary: Summary) -> Iterator[Table]:
    failed = [run for run in summary.results.runs if run["status"] == "failed"]
    rows = [
        [
            run["problem"],
            run["policy"],
            "" if run["seed"] is None else str(run["seed"]),
            run["error"],
        ]
        for run in failed
    ]
    if rows:
        note = "Run the sweep again with --retry-failed to try these again."
        yield Table("Failed runs", ["problem", "policy", "seed", "error"], rows, "llrl", note)


def tables_of(summary: Summary) -> list[Table]:
    """Every table that a sweep has the results for, the leaderboard first."""
    return [
        leaderboard_table(summary),
        *_failure_table(summary),
        _gap_table(summary),
        *_simulated_table(summary),
        *_paper_table(summary),
    ]
