"""The report's figures of final results, and the lines and axes that all its figures share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.registry import AGENTS
from type_mating.core.arrays import Floats
from type_mating.core.drawing import COLOURS, new_figure, short

from ..published import PUBLISHED
from .formats import marks_of
from .summary import Summary

# Where a logarithmic axis of each measure begins, in percent.
SMALLEST = {"gap": 0.001, "excess_cost": 0.01}
_RULES = {
    "h2": ("black", "--"),
    "max-weight": ("black", "-."),
    "h1": ("#777777", "--"),
    "quadratic": ("black", ":"),
    "batch": ("#777777", "-."),
    "random": ("#aaaaaa", "-."),
    "mate-on-arrival": ("#777777", ":"),
}


@dataclass(frozen=True)
class Picture:
    """A figure, the name of its file, and what it shows."""

    name: str
    title: str
    figure: Any
    note: str


def styles_of(summary: Summary) -> dict[str, dict[str, Any]]:
    """Each policy's line but the optimum's. The user's own are thick and lie on top."""
    lines = [(colour, line) for line in ("-", "--", ":") for colour in COLOURS]
    lines.insert(0, lines.pop(1))  # vermilion is kept for the user's entry
    usual = dict(zip(["lookahead", *AGENTS], lines[1:], strict=False)) | _RULES
    chosen = dict(zip(summary.own, itertools.cycle(lines)))
    for policy in summary.labels:
        line = usual.get(policy.removeprefix(PUBLISHED))
        if line and line not in chosen.values():
            chosen.setdefault(policy, line)
    spare = itertools.cycle([line for line in lines[1:] if line not in chosen.values()] or lines)
    styles = {}
    for policy, label in summary.labels.items():
        if not summary.is_optimum(policy):
            (colour, dashes), own = chosen.get(policy) or next(spare), policy in summary.own
            styles[policy] = {
                "color": colour,
                "linestyle": dashes,
                "linewidth": 2.6 if own else 1.3,
                "zorder": 3 if own else 2,
                "label": ", ".join([short(label), *marks_of(summary.rows[policy])]),
            }
    return styles


def measure_label(summary: Summary) -> str:
    """What an axis of the ranking measure shows."""
    return f"gap to the {summary.bound_name}" if summary.measure == "gap" else summary.noun


def percent_axis(axis: Any, label: str, smallest: float) -> None:
    """Make an axis logarithmic and in percent, once its lines are drawn."""
    from matplotlib.ticker import LogLocator, NullLocator

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.axes.set(**{f"{axis.axis_name}lim": (low / 2, high * 2)})
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=99))
    axis.set_major_formatter(lambda x, _: f"≤{x:g}%" if np.isclose(x, smallest) else f"{x:,g}%")
    axis.set_minor_locator(NullLocator())
    axis.set_label_text(label)
    axis.grid(color="0.9")
    axis.axes.set_axisbelow(True)


def panel_grid(count: int) -> tuple[Any, list[Any]]:
    """A figure with so many panels, in rows."""
    columns = min(count, 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    figure = new_figure(max(6.4, 2.2 * columns), 0.8 + (2.4 if count == 1 else 1.9) * rows)
    return figure, [figure.add_subplot(rows, columns, k) for k in range(1, count + 1)]


def steps_axis(axes: Any, labelled: bool = True) -> None:
    """Make the horizontal axis one of training steps, from 0."""
    from matplotlib.ticker import EngFormatter

    axes.update_datalim([(0, 1)], updatey=False)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.locator_params("x", nbins=4)
    axes.set_xlabel("environment steps" if labelled else "")


def legend_below(figure: Any) -> None:
    """Add a legend of all lines, and make the figure taller by its height."""
    lines = [line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]]
    lines = list({line.get_label(): line for line in lines}.values())
    longest = max(len(line.get_label()) for line in lines)
    columns = max(1, min(4, int(figure.get_figwidth() / (0.6 + 0.07 * longest))))
    figure.legend(handles=lines, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(lines) // columns))


def _run_gaps(summary: Summary) -> dict[str, list[Floats]]:
    """By policy, the measures of each problem's runs, raised to where the axis begins."""
    gaps = {
        policy: [
            np.maximum([gap.value for gap in by_seed.values()], SMALLEST[summary.measure])
            for name in summary.references
            if (by_seed := summary.scores.measured(summary.measure, policy, name))
        ]
        for policy in styles_of(summary)
    }
    return {policy: parts for policy, parts in gaps.items() if parts}


def gap_picture(summary: Summary) -> Iterator[Picture]:
    """A dot for each run."""
    gaps, styles = _run_gaps(summary), styles_of(summary)
    if not gaps:
        return
    figure = new_figure(6.4, 1.1 + min(0.3 * len(gaps), 30))
    axes = figure.subplots()
    for row, (policy, parts) in enumerate(gaps.items()):
        runs = np.concatenate(parts)
        heights = row + (np.linspace(-0.25, 0.25, len(runs)) if len(runs) > 1 else 0)
        dots = {"markersize": 4, "alpha": 0.55, "markeredgewidth": 0}
        axes.plot(runs, heights, "o", color=styles[policy]["color"], **dots)
        mean = max(summary.rows[policy][f"mean_{summary.measure}"], SMALLEST[summary.measure])
        axes.plot([mean, mean], [row - 0.38, row + 0.38], color="black", linewidth=1.5)
    axes.set_yticks(range(len(gaps)), [styles[policy]["label"] for policy in gaps])
    for policy, tick in zip(gaps, axes.get_yticklabels(), strict=True):
        tick.set_fontweight("bold" if policy in summary.own else "normal")
    axes.set(ylim=(len(gaps) - 0.4, -0.6), title="A dot for each run, and a bar at the mean")
    percent_axis(axes.xaxis, measure_label(summary), SMALLEST[summary.measure])
    note = f"The bar is the leaderboard's mean {summary.noun}."
    yield Picture("gaps", f"Every run's {summary.noun}", figure, note)


def profile_picture(summary: Summary) -> Iterator[Picture]:
    """The share of each policy's runs that are within any distance of the optimum."""
    gaps, styles = _run_gaps(summary), styles_of(summary)
    if not gaps:
        return
    figure = new_figure(6.4, 3.2)
    axes = figure.subplots()
    every = np.concatenate([part for parts in gaps.values() for part in parts])
    for policy, parts in gaps.items():
        runs = np.concatenate(parts)
        weights = np.concatenate([np.full(len(part), 1 / len(part) / len(parts)) for part in parts])
        order = np.argsort(runs)
        limits = [every.min() / 1.3, *runs[order], every.max() * 1.3]
        axes.step(limits, [0, *weights[order].cumsum(), 1], where="post", **styles[policy])
    axes.set_ylabel("share of runs within it")
    percent_axis(axes.xaxis, measure_label(summary), SMALLEST[summary.measure])
    legend_below(figure)
    note = "Higher and further left is better. Every problem has the same weight."
    yield Picture("profiles", "Performance profiles", figure, note)


def holding_cost_picture(summary: Summary) -> Iterator[Picture]:
    """The paper's Figure 3, if the sweep has its problems."""
    problems: dict[str, Any] = {
        n: summary.references[n].problem for n in summary.named("panel16-h")
    }
    names = sorted(problems, key=lambda name: problems[name].holding_cost)
    if len(names) < 2:
        return
    costs, figure = [problems[name].holding_cost for name in names], new_figure(6.4, 3.8)
    axes, references = figure.subplots(), [summary.references[name] for name in names]
    fluid = [known.problem.model.fluid_bound for known in references]
    axes.plot(costs, fluid, ":", color=COLOURS[7], label="fluid bound")
    if methods := sorted({known.bound.method for known in references} - {"fluid"}):
        bounds, label = [known.bound.value for known in references], f"{' or '.join(methods)} bound"
        axes.plot(costs, bounds, color=COLOURS[7], marker="_", label=label)
    for policy, style in styles_of(summary).items():
        if policy not in ("random", "mate-on-arrival"):
            gains = np.array([summary.figure(name, policy, "gain") for name in names], float)
            axes.plot(costs, gains, marker="o", markersize=3, **style)
    axes.set(xlabel="holding cost", ylabel="gain per period", xticks=costs)
    axes.grid(color="0.9")
    legend_below(figure)
    note = (
        "The plant example of 16 types. The paper plots H1 and H2; all lines here are computed "
        "anew. Policies are simulated, with intervals in the table of simulated gains."
    )
    yield Picture("holding-cost", "The paper's Figure 3, with our policies and bound", figure, note)
