"""The report's figures of final results, and the lines and axes that all its figures share."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.registry import AGENTS
from type_mating.core.arrays import Floats
from type_mating.core.drawing import COLOURS, new_figure, short

from .cells import marks_of
from .summary import Summary

SMALLEST_GAP = 1e-3  # where a logarithmic axis of gaps begins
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
    """Each policy's line but the optimum's; the package's policies look the same in every sweep."""
    fixed = {
        name: (c, "-") for name, c in zip(["lookahead", *AGENTS], COLOURS, strict=False)
    } | _RULES
    taken = [fixed[policy] for policy in summary.labels if policy in fixed]
    lines = ((colour, line) for line in ("-", "--", ":") for colour in COLOURS)
    spare = itertools.cycle([line for line in lines if line not in taken])
    styles = {}
    for policy, label in summary.labels.items():
        if not summary.is_optimum(policy):
            colour, line = fixed.get(policy) or next(spare)
            label = ", ".join([short(label), *marks_of(summary.rows[policy])])
            styles[policy] = {"color": colour, "linestyle": line, "label": label}
    return styles


def gap_axis(axis: Any, label: str) -> None:
    """Make an axis logarithmic and in percent, once its lines are drawn."""
    from matplotlib.ticker import LogLocator, NullLocator

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.axes.set(**{f"{axis.axis_name}lim": (low / 2, high * 2)})
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=99))
    axis.set_major_formatter(lambda x, _: f"≤{x:g}%" if np.isclose(x, SMALLEST_GAP) else f"{x:g}%")
    axis.set_minor_locator(NullLocator())
    axis.set_label_text(label)
    axis.grid(color="0.9")
    axis.axes.set_axisbelow(True)


def legend_below(figure: Any) -> None:
    """Add a legend of all lines, and make the figure taller by its height."""
    lines = [line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]]
    lines = list({(line.get_label(), line.get_color()): line for line in lines}.values())
    longest = max(len(line.get_label()) for line in lines)
    columns = max(1, min(4, int(figure.get_figwidth() / (0.6 + 0.07 * longest))))
    figure.legend(handles=lines, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(lines) // columns))


def _run_gaps(summary: Summary) -> dict[str, list[Floats]]:
    """By policy, the gaps of each problem's runs, raised to where the axis begins."""
    gaps = {
        policy: [
            np.maximum([gap.value for gap in by_seed.values()], SMALLEST_GAP)
            for name in summary.references
            if (by_seed := summary.scores.measured("gap", policy, name))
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
        mean = max(summary.rows[policy]["mean_gap"], SMALLEST_GAP)
        axes.plot([mean, mean], [row - 0.38, row + 0.38], color="black", linewidth=1.5)
    axes.set_yticks(range(len(gaps)), [styles[policy]["label"] for policy in gaps])
    axes.set(ylim=(len(gaps) - 0.4, -0.6), title="A dot for each run, and a bar at the mean")
    gap_axis(axes.xaxis, f"gap to the {summary.bound_name}")
    note = f"The bar is the leaderboard's mean gap. A failed run counts as {summary.floor}."
    yield Picture("gaps", "Every run's gap", figure, note)


def profile_picture(summary: Summary) -> Iterator[Picture]:
    """The share of each policy's runs that are within any gap."""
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
    axes.set_ylabel("share of runs within that gap")
    gap_axis(axes.xaxis, f"gap to the {summary.bound_name}")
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
            axes.plot(costs, gains, marker="o", markersize=3, linewidth=1.2, **style)
    axes.set(xlabel="holding cost", ylabel="gain per period", xticks=costs)
    axes.grid(color="0.9")
    legend_below(figure)
    note = (
        "The plant example of 16 types. The paper plots H1 and H2; all lines here are computed "
        "anew. Policies are simulated, with intervals in the table of simulated gains."
    )
    yield Picture("holding-cost", "The paper's Figure 3, with our policies and bound", figure, note)
