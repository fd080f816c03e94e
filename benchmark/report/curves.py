"""Learning curves, in the measure that ranks a sweep. Each ends at the tables' figure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.drawing import new_figure, short, styled
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike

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
