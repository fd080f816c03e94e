"""Why a policy loses: its actions beside the optimum's, its values, and the numbers it reported."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from type_mating.core.drawing import COLOURS, short
from type_mating.core.text import fixed, money_decimals
from type_mating.envs.problems import describe_action

from ..scores import Row
from ..store import RunResult
from .figures import Picture, legend_below, panel_grid, percent_axis, steps_axis
from .formats import Cell, Table
from .summary import Summary

# By name, the steps and values of something that a run recorded as it trained.
Series = Mapping[str, Sequence[tuple[int, float | None]]]

_MOST_ACTIONS, _MOST_PANELS, _MOST_POINTS = 6, 12, 400
_SUMS = ("frequency", "shortfall", "loss")


def action_rows(summary: Summary, problem: str, policy: str) -> list[Row]:
    """Each `ActionLoss` of a policy, as a mean over its runs, and last its `Regret.holding`."""
    runs = [run for run in summary.scores.runs[policy].get(problem, ()) if run["status"] == "ok"]
    if not runs or any("actions" not in run for run in runs):
        return []
    rows: dict[int, Row] = {}
    for each in itertools.chain(*(run["actions"] for run in runs)):
        row = rows.setdefault(each["action"], each | dict.fromkeys(_SUMS, 0.0))
        row |= {key: row[key] + each[key] / len(runs) for key in _SUMS}
    which, known = {"problem": problem, "policy": policy}, summary.references[problem].problem
    holding = {"action": None, "shortfall": sum(run["holding"] for run in runs) / len(runs)}
    return [
        *(which | {"name": describe_action(known, a)} | rows[a] for a in sorted(rows)),
        which | {"name": "holding, and all else"} | holding,
    ]


def action_tables(summary: Summary) -> Iterator[tuple[str, Table]]:
    """For each subject and each of its weak spots, that problem and its most telling actions."""
    spots = [(name, policy) for policy in summary.subjects for name in summary.weak_spots(policy)]
    header = ["action", "how often", "optimum", "earns less", "loss"]
    note = (
        "Exact, per period, and means over seeds. The first two figures say how often the policy "
        "and the optimum take an action. Each of the last two columns sums to what the policy's "
        "gain falls short by: the first says where the optimum earns more, and the second which "
        "decisions were the mistakes."
    )
    for number, (problem, policy) in enumerate(spots, start=1):
        if not (rows := action_rows(summary, problem, policy)):
            continue
        money = money_decimals(summary.references[problem].problem.value_scale, 3)
        columns = {"frequency": 3, "optimal_frequency": 3, "shortfall": money, "loss": money}
        cells = [
            [Cell(row["name"])]
            + [Cell(fixed(row[k], n), row[k]) if k in row else Cell("") for k, n in columns.items()]
            for row in (*_most_telling(rows[:-1]), rows[-1])
        ]
        title = f"Loss by action: {summary.labels[policy]} on {problem}"
        yield problem, Table(f"actions-{number}", title, header, cells, note)


def _most_telling(rows: list[Row]) -> list[Row]:
    """The costliest mistakes and the actions that are most missed, then the rest in one row."""
    rest: list[Row] = []
    if len(rows) > _MOST_ACTIONS + 1:
        largest = {key: max(abs(row[key]) for row in rows) or 1 for key in ("loss", "shortfall")}
        rows = sorted(rows, key=lambda row: -max(row[key] / largest[key] for key in largest))
        rows, others = rows[:_MOST_ACTIONS], rows[_MOST_ACTIONS:]
        sums = {key: sum(row[key] for row in others) for key in (*_SUMS, "optimal_frequency")}
        rest = [{"name": f"{len(others)} other actions"} | sums]
    return sorted(rows, key=lambda row: -row["loss"]) + rest


def value_pictures(summary: Summary) -> Iterator[Picture]:
    """For each subject that called `Task.report_values`, their error as it trained."""
    note = (
        "The root mean square error of the learner's values, where the policy goes, in percent of "
        "the true values' standard deviation. A line for each seed. Equal values everywhere "
        "would have 100%."
    )
    for number, policy in enumerate(summary.subjects, start=1):
        if figure := _over_steps(summary, policy, lambda run: {"": run.get("value_errors", ())}):
            percent_axis(figure.axes[0].yaxis, "error of the values", 0)
            title = f"Values against the true ones: {summary.labels[policy]}"
            yield Picture(f"values-{number}", title, figure, note)


def reported_pictures(summary: Summary) -> Iterator[Picture]:
    """For each subject, the numbers that it gave to `Task.report`."""

    def series(run: RunResult) -> Series:
        found: dict[str, list[tuple[int, float | None]]] = {}
        for steps, figures in run.get("reported", ()):
            for name, value in figures.items():
                found.setdefault(name, []).append((steps, value))
        return found

    note = "A line for each seed, on the problems where it loses most. curves.csv has them all."
    for number, policy in enumerate(summary.subjects, start=1):
        if figure := _over_steps(summary, policy, series):
            yield Picture(
                f"reported-{number}", f"Reported by {summary.labels[policy]}", figure, note
            )


def _over_steps(summary: Summary, policy: str, series: Callable[[RunResult], Series]) -> Any:
    """A panel for each name, and in it a line for each run on a weak spot; None if empty."""
    lines: dict[str, list[tuple[int, str, Any]]] = {}
    for place, problem in enumerate(summary.weak_spots(policy)):
        for run in summary.scores.runs[policy][problem]:
            for name, points in series(run).items():
                if points:
                    thinned = np.array(points[:: -(-len(points) // _MOST_POINTS)], float)
                    lines.setdefault(name, []).append((place, problem, thinned.T))
    if not lines:
        return None
    figure, panels = panel_grid(min(len(lines), _MOST_PANELS))
    for axes, (name, drawn) in zip(panels, lines.items(), strict=False):
        for place, problem, (steps, values) in drawn:
            style = {"color": COLOURS[place], "label": short(problem), "linewidth": 1.1}
            axes.plot(steps, values, marker="o" if len(steps) < 30 else "", markersize=2, **style)
        every = np.concatenate([values[np.isfinite(values)] for _, _, (_, values) in drawn])
        if len(every) and 0 < 100 * every.min() < every.max():
            axes.set_yscale("log")
        axes.set_title(short(name))
        steps_axis(axes)
    legend_below(figure)
    return figure
