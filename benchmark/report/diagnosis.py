"""How a policy trained and why it loses: its curves, its actions, its values, what it reported.

A learning curve is in the measure that ranks the sweep, and ends at the tables' figure.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.drawing import COLOURS, new_figure, short, styled
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike
from type_mating.core.text import fixed, money_decimals
from type_mating.envs.problems import describe_action

from ..scores import Row
from ..store import Results, RunResult, load_results
from ..wording import counted
from .figures import (
    SMALLEST,
    Picture,
    legend_below,
    measure_label,
    panel_grid,
    percent_axis,
    steps_axis,
    styles_of,
)
from .formats import Cell, Table
from .summary import Only, Summary, summarise

_MOST_PANELS = 36
_MOST_STEPS = 200


def plot_curves(
    results: Results | PathLike,
    *,
    only: Only | None = None,
    by_problem: bool = False,
    measure: str | None = None,
) -> Any:
    """Draw a sweep's learning curves, each from step 0 if its learner reported then.

    Args:
        results: a sweep, or its folder.
        only: the policies to draw, as `write_report` takes them.
        by_problem: whether each problem has a panel, in place of the mean over problems.
            A sweep of ladders always has one for each rung where a climb ended.
        measure: as `leaderboard` takes it.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if no policy has a curve on every problem.
    """
    results = results if isinstance(results, Results) else load_results(results)
    (summary,) = summarise([results], only, measure=measure)
    figure = _by_problem(summary) if by_problem or results.plan.ladders else _overall(summary)
    if figure is None:
        raise InputError(
            f"{results.name} has no learning curves to draw: an entry must call task.report, on "
            "every problem, in a sweep without --no-curves."
        )
    return figure


def points_of(run: RunResult) -> list[tuple[int, float, bool]]:
    """The steps, gain and exactness of a run's curve, which ends at its final policy."""
    if not run.get("curve"):
        return []
    points = {steps: (steps, gain, exact) for steps, gain, _, exact in run["curve"]}
    points[run["steps_used"]] = (run["steps_used"], run["gain"], run["exact"])
    return sorted(points.values())


def mean_curve(summary: Summary, policy: str, problems: Sequence[str]) -> Floats | None:
    """(4, N): steps, the mean over seeds and problems, and the lowest and highest seed's.

    None unless every run with figures has a curve. A failed run's is flat.
    """
    curves: dict[str, dict[int | None, Floats]] = {}
    for name in problems:
        final, gains = (
            summary.scores.measured(summary.measure, policy, name),
            summary.references[name],
        )
        for run in (r for r in summary.scores.runs[policy].get(name, ()) if r["seed"] in final):
            if run["status"] == "ok" and not run.get("curve"):
                return None
            points = [
                (steps, gains.measure(summary.measure, gain)) for steps, gain, _ in points_of(run)
            ]
            curve = np.array(points or [(0, final[run["seed"]].value)]).T
            curves.setdefault(name, {})[run["seed"]] = curve
    every = [curve for by_seed in curves.values() for curve in by_seed.values()]
    if not any(curve[0, -1] for curve in every):
        return None
    steps = max((curve[0] for curve in every), key=len)
    first, last = (max(curve[0, end] for curve in every) for end in (0, -1))
    steps = np.unique(np.clip([*steps[:: -(-len(steps) // _MOST_STEPS)], last], first, last))
    gaps = [{seed: np.interp(steps, *c) for seed, c in cell.items()} for cell in curves.values()]
    means = [np.mean(list(cell.values()), axis=0) for cell in gaps]
    seeds = [
        np.mean([cell.get(seed, mean) for cell, mean in zip(gaps, means, strict=True)], axis=0)
        for seed in {seed for cell in gaps for seed in cell}
    ]
    return np.array([steps, np.mean(means, axis=0), np.min(seeds, axis=0), np.max(seeds, axis=0)])


def _curves(summary: Summary, problems: Sequence[str]) -> dict[str, Floats]:
    """Those of the policies that ran on all these problems."""
    return {
        policy: curve
        for policy in summary.labels
        if summary.scores.gains[policy].keys() >= set(problems)
        and (curve := mean_curve(summary, policy, problems)) is not None
    }


def _draw(summary: Summary, axes: Any, problems: Sequence[str], curves: dict[str, Floats]) -> None:
    styles = styles_of(summary)
    for policy, (steps, *gaps) in curves.items():
        mean, low, high = np.maximum(gaps, SMALLEST[summary.measure])
        axes.plot(
            steps, mean, marker="o" if len(steps) < 30 else "", markersize=3, **styles[policy]
        )
        axes.fill_between(steps, low, high, color=styles[policy]["color"], alpha=0.15, linewidth=0)
    references = {summary.scores.rival(name, None) for name in problems}
    for policy in [p for p in styles if p in {*references, summary.against} - curves.keys()]:
        levels = [summary.figure(name, policy, summary.measure) for name in problems]
        if None not in levels:
            axes.axhline(max(float(np.mean(levels)), SMALLEST[summary.measure]), **styles[policy])


def _measured(summary: Summary) -> list[str]:
    """The problems to draw: those that have the measure, and of ladders the weak spots alone."""
    names = list(summary.references)
    if summary.results.plan.ladders:
        weak = {name for policy in summary.subjects for name in summary.weak_spots(policy)}
        names = [name for name in names if name in weak]
    return [n for n in names if summary.references[n].measure(summary.measure, 0) is not None]


@styled()
def _overall(summary: Summary) -> Any:
    problems = _measured(summary)
    if not (curves := _curves(summary, problems)):
        return None
    figure = new_figure(6.4, 3.5)
    axes = figure.subplots()
    _draw(summary, axes, problems, curves)
    steps_axis(axes)
    percent_axis(axes.yaxis, f"mean {measure_label(summary)}", SMALLEST[summary.measure])
    over = f"Mean over {counted(len(problems), 'problem')} and all seeds"
    axes.set(title=f"{over}; shaded from the best seed to the worst")
    legend_below(figure)
    return figure


@styled()
def _by_problem(summary: Summary) -> Any:
    found = [(name, lines) for name in _measured(summary) if (lines := _curves(summary, [name]))]
    if not (shown := found[:_MOST_PANELS]):
        return None
    figure, panels = panel_grid(len(shown))
    columns = panels[0].get_gridspec().ncols
    for number, (axes, (name, curves)) in enumerate(zip(panels, shown, strict=True)):
        _draw(summary, axes, [name], curves)
        steps_axis(axes, labelled=number + columns >= len(shown))
        percent_axis(
            axes.yaxis, "" if number % columns else summary.noun, SMALLEST[summary.measure]
        )
        axes.set_title(short(name))
    rest = f" (the first {len(shown)} of {len(found)} problems)" if found[_MOST_PANELS:] else ""
    figure.suptitle(f"Mean over seeds; shaded from the best seed to the worst{rest}", fontsize=10)
    legend_below(figure)
    return figure


def curve_pictures(summary: Summary) -> Iterator[Picture]:
    """The curves over all problems, and by problem if there are several."""
    exact = all(point[2] for _, run in summary.runs() for point in points_of(run))
    note = f"Each curve ends at the mean {summary.noun} of the final policies. "
    note += "Every point is exact." if exact else "Some points are simulated."
    if any(run["curve"][0][0] for _, run in summary.runs() if run.get("curve")):
        note += " A curve that starts after step 0 does not show how much was known at the start."
    if not summary.results.plan.ladders and (figure := _overall(summary)):
        yield Picture("curves", "Learning curves", figure, note)
    if (len(summary.references) > 1 or summary.climbs) and (figure := _by_problem(summary)):
        yield Picture("curves-by-problem", "Learning curves by problem", figure, note)


# Why a policy loses.

# By name, the steps and values of something that a run recorded as it trained.
Series = Mapping[str, Sequence[tuple[int, float | None]]]

_MOST_ACTIONS, _MOST_SERIES, _MOST_POINTS = 6, 12, 400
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
    figure, panels = panel_grid(min(len(lines), _MOST_SERIES))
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
