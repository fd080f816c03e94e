"""Aggregates of a sweep, with stratified bootstrap intervals (Agarwal and others, 2021).

Each of 2,000 replicates keeps every problem and redraws its seeds. A simulated gain also has its
lanes redrawn, the same lanes for every policy, which pairs their differences. A failed run counts
as mating on arrival. Runs that are still missing are left out, and the policy is marked.
"""

from __future__ import annotations

import collections
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.bounds.upper import Bound
from type_mating.baselines.simulation import LANES
from type_mating.core.arrays import Floats
from type_mating.envs.files import problem_from_dict
from type_mating.evaluation.gain import arrival_gain, gap_and_score

from .store import Results

REPLICATES = 2000
REFERENCE = "h2"


@dataclass(frozen=True)
class Cell:
    """A policy on a problem. Row 0 of each array has its runs as they were; then the replicates."""

    bound: Bound
    gains: Floats  # (1 + REPLICATES, finished runs)
    gaps: Floats | None
    scores: Floats | None


Cells = dict[str, dict[str, Cell]]


def cells_of(results: Results) -> Cells:
    """By policy, then by problem: every cell with a finished run."""
    grouped = collections.defaultdict(list)
    bounds = {}
    for run in results.runs:
        if run["status"] != "missing":
            grouped[run["policy"], run["problem"]].append(run)
        if run["status"] == "ok":
            bounds[run["problem"]] = Bound(**run["bound"])
    lanes = (
        np.random.default_rng(0).multinomial(LANES, np.full(LANES, 1 / LANES), REPLICATES) / LANES
    )
    cells: Cells = {job.policy: {} for job in results.plan.jobs}
    for number, (name, record) in enumerate(results.plan.problems.items()):
        if name not in bounds:
            continue
        problem, bound = problem_from_dict(record), bounds[name]
        floor = arrival_gain(problem)
        for policy in cells:
            if runs := grouped[policy, name]:
                gains = _redrawn(runs, floor, lanes, np.random.default_rng([1, number]))
                cells[policy][name] = Cell(bound, gains, *gap_and_score(problem, gains, bound))
    return cells


def _redrawn(
    runs: list[dict[str, Any]], floor: float, lanes: Floats, random: np.random.Generator
) -> Floats:
    gains = np.tile([run.get("gain", floor) for run in runs], (1 + REPLICATES, 1))
    for k, run in enumerate(runs):
        if "lane_gains" in run:
            gains[1:, k] = lanes @ run["lane_gains"]
        elif run.get("method") == "simulated":  # the batch rule has an interval, but no lanes
            gains[1:, k] += (run["high"] - run["low"]) / 3.92 * random.standard_normal(REPLICATES)
    seeds = random.integers(len(runs), size=(REPLICATES, len(runs)))
    gains[1:] = np.take_along_axis(gains[1:], seeds, axis=1)
    return gains


def with_interval(name: str, draws: Floats | None) -> dict[str, float | None]:
    """`name`, and `name_low` and `name_high` unless nothing in it was drawn at random."""
    value = low = high = None
    if draws is not None:
        value = float(draws[0])
        if np.ptp(draws) > 1e-12 * abs(value):
            low, high = np.quantile(draws[1:], [0.025, 0.975]).tolist()
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def _aggregates(
    name: str, parts: list[Floats | None], worst: Callable[..., Floats]
) -> dict[str, Any]:
    from scipy import stats

    defined = [part for part in parts if part is not None]
    mean = iqm = extreme = None
    if defined:
        mean, runs = np.mean([part.mean(axis=1) for part in defined], axis=0), np.hstack(defined)
        iqm, extreme = stats.trim_mean(runs, 0.25, axis=1), worst(runs, axis=1)
    figures = {"mean": mean, "iqm": iqm, "worst": extreme}
    return {
        k: v for key in figures for k, v in with_interval(f"{key}_{name}", figures[key]).items()
    }


def _tally(runs: list[dict[str, Any]]) -> dict[str, Any]:
    done = [run for run in runs if run["status"] == "ok"]
    tracks = {run["track"] for run in done if "track" in run}
    return {
        "track": "informed" if "informed" in tracks else "model-free" if tracks else None,
        "runs": len(runs),
        "failed": sum(run["status"] == "failed" for run in runs),
        "missing": sum(run["status"] == "missing" for run in runs),
        "over_budget": sum(bool(run.get("over_budget")) for run in done),
        "inexact": sum(not run["exact"] for run in done),
    }


def leaderboard(results: Results) -> list[dict[str, Any]]:
    """A row for each policy, by rising mean gap; those that lack runs or problems come last.

    A row counts `runs`, `failed`, `missing`, `over_budget`, `inexact` and `problems`. It has the
    `mean_`, `iqm_` and `worst_` of `gap` (percent) and of `score`, and `over_h2`, the points of
    gap by which it is better than H2; each with `_low` and `_high`, or None where nothing varies.
    """
    return by_policy(results, cells_of(results))


def by_policy(results: Results, cells: Cells) -> list[dict[str, Any]]:
    """The `leaderboard`, from cells that are already drawn."""
    reference, rows = cells.get(REFERENCE, {}), []
    for policy, own in cells.items():
        differences = [
            other.mean(axis=1) - cell.gaps.mean(axis=1)
            for name, cell in own.items()
            if name in reference
            and (other := reference[name].gaps) is not None
            and cell.gaps is not None
        ]
        rows.append(
            {"policy": policy, "problems": len(own)}
            | _tally([run for run in results.runs if run["policy"] == policy])
            | _aggregates("gap", [cell.gaps for cell in own.values()], np.max)
            | _aggregates("score", [cell.scores for cell in own.values()], np.min)
            | with_interval("over_h2", np.mean(differences, axis=0) if differences else None)
        )
    total = len(results.plan.problems)
    return sorted(
        rows,
        key=lambda row: (
            bool(row["missing"]) or row["problems"] < total,
            np.inf if row["mean_gap"] is None else row["mean_gap"],
        ),
    )


def by_problem(results: Results, cells: Cells) -> list[dict[str, Any]]:
    """A row for each problem and policy: means over seeds, and the paired gain over H2's."""
    grouped, rows = collections.defaultdict(list), []
    for run in results.runs:
        grouped[run["problem"], run["policy"]].append(run)
    for (name, policy), runs in grouped.items():
        cell, reference = cells[policy].get(name), cells.get(REFERENCE, {}).get(name)
        row = {"problem": name, "policy": policy} | _tally(runs)
        row |= {"bound": cell and cell.bound.value, "bound_method": cell and cell.bound.method}
        gains = None if cell is None else cell.gains.mean(axis=1)
        row |= with_interval("gain", gains)
        gaps, scores = (None, None) if cell is None else (cell.gaps, cell.scores)
        for key, draws in (("gap", gaps), ("score", scores)):
            row |= with_interval(key, None if draws is None else draws.mean(axis=1))
        paired = (
            None if gains is None or reference is None else gains - reference.gains.mean(axis=1)
        )
        rows.append(row | with_interval("gain_over_h2", paired))
    return rows
