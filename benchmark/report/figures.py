"""The report's figures."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.core.drawing import COLOURS, new_figure, short, styled
from type_mating.evaluation.maps import PolicyMap

from ..map_figure import map_figure
from ..statistics import REFERENCE
from .summary import Summary

_SMALLEST_GAP = 1e-3  # where a logarithmic axis of gaps begins
_MOST_MAPS = 3
_BASELINE_STYLES = {
    "h2": ("black", "--"),
    "h1": ("#777777", "--"),
    "batch": ("#777777", "-."),
    "random": ("#aaaaaa", "-."),
    "mate-on-arrival": ("#777777", ":"),
}
_FIRST = ("ppo", "dqn", "lookahead", "ppo-free", "dqn-free")


@dataclass(frozen=True)
class Picture:
    """A figure, the name of its file, and what it shows."""

    name: str
    title: str
    figure: Any
    note: str


@styled()
def pictures_of(summary: Summary) -> list[Picture]:
    """Every figure that a sweep has the results for."""
    kinds = (_gaps, _profiles, _curves, _holding_costs, _maps)
    return [picture for kind in kinds for picture in kind(summary)]


def _styles(summary: Summary) -> dict[str, dict[str, Any]]:
    """Each policy's line, best first; the package's own look the same in every sweep."""
    spare = itertools.cycle(COLOURS[len(_FIRST) :])
    styles, failed = {}, {row["policy"]: row["failed"] for row in summary.ranking}
    for policy, label in summary.labels.items():
        if policy in _BASELINE_STYLES:
            colour, line = _BASELINE_STYLES[policy]
        else:
            colour, line = COLOURS[_FIRST.index(policy)] if policy in _FIRST else next(spare), "-"
        label = short(label) + f", {failed[policy]} failed" * bool(failed[policy])
        if policy != "optimal":
            styles[policy] = {"color": colour, "linestyle": line, "label": label}
    return styles


def _gap_axis(summary: Summary, axis: Any) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axis.set_major_formatter(lambda gap, _: f"{'≤' * bool(np.isclose(gap, _SMALLEST_GAP))}{gap:g}%")
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text(f"gap to the {summary.yardstick}")
    axis.grid(color="0.9")
    axis.axes.set_axisbelow(True)


def _run_gaps(summary: Summary) -> dict[str, list[Any]]:
    """By policy, the gaps of each problem's runs, raised to where the axis begins."""
    gaps = {
        policy: [
            np.maximum(c.gaps[0], _SMALLEST_GAP)
            for c in summary.draws[policy].values()
            if c.gaps is not None
        ]
        for policy in _styles(summary)
    }
    return {policy: parts for policy, parts in gaps.items() if parts}


def _gaps(summary: Summary) -> Iterator[Picture]:
    gaps, styles = _run_gaps(summary), _styles(summary)
    if not gaps:
        return
    figure = new_figure(6.4, 0.9 + 0.3 * len(gaps))
    axes = figure.subplots()
    for row, (policy, parts) in enumerate(gaps.items()):
        runs = np.concatenate(parts)
        heights = row + (np.linspace(-0.25, 0.25, len(runs)) if len(runs) > 1 else 0)
        axes.plot(
            runs,
            heights,
            "o",
            color=styles[policy]["color"],
            markersize=3.5,
            alpha=0.55,
            markeredgewidth=0,
        )
        mean = np.mean([part.mean() for part in parts])
        axes.plot([mean, mean], [row - 0.38, row + 0.38], color="black", linewidth=1.5)
    axes.set_yticks(range(len(gaps)), [styles[policy]["label"] for policy in gaps])
    axes.set_ylim(len(gaps) - 0.4, -0.6)
    _gap_axis(summary, axes.xaxis)
    note = "A dot for each run, and a bar at the mean. A failed run counts as mating on arrival."
    yield Picture("gaps", "Every run's gap", figure, note)


def _profiles(summary: Summary) -> Iterator[Picture]:
    gaps, styles = _run_gaps(summary), _styles(summary)
    if not gaps:
        return
    figure = new_figure(6.4, 3.4 + 0.06 * len(gaps))
    axes = figure.subplots()
    every = np.concatenate([part for parts in gaps.values() for part in parts])
    for policy, parts in gaps.items():
        runs = np.concatenate(parts)
        weights = np.concatenate([np.full(len(part), 1 / len(part) / len(parts)) for part in parts])
        order = np.argsort(runs)
        limits = [every.min() / 1.3, *runs[order], every.max() * 1.3]
        axes.step(limits, [0, *weights[order].cumsum(), 1], where="post", **styles[policy])
    axes.set_ylabel("share of runs within that gap")
    _gap_axis(summary, axes.xaxis)
    figure.legend(loc="outside lower center", ncols=3)
    note = "Higher and further left is better. Every problem has the same weight."
    yield Picture("profiles", "Performance profiles", figure, note)


def _curves(summary: Summary) -> Iterator[Picture]:
    curves: dict[str, list[Any]] = {}
    for run in summary.results.runs:
        points = [
            (steps, gap, exact) for steps, _, gap, exact in run.get("curve", ()) if gap is not None
        ]
        if points:
            curves.setdefault(run["policy"], []).append(np.array(points).T)
    if not curves:
        return
    figure, styles = new_figure(6.4, 3.8), _styles(summary)
    axes = figure.subplots()
    for policy in (policy for policy in styles if policy in curves):
        steps = max((curve[0] for curve in curves[policy]), key=len)
        gaps = np.maximum([np.interp(steps, *curve[:2]) for curve in curves[policy]], _SMALLEST_GAP)
        axes.plot(steps, np.median(gaps, axis=0), marker="o", markersize=3, **styles[policy])
        quartiles = np.quantile(gaps, [0.25, 0.75], axis=0)
        axes.fill_between(steps, *quartiles, color=styles[policy]["color"], alpha=0.15, linewidth=0)
    if reference := _run_gaps(summary).get(REFERENCE):
        axes.axhline(np.median(np.concatenate(reference)), **styles[REFERENCE])
    axes.set(xlabel="environment steps", xlim=(0, None))
    axes.xaxis.set_major_formatter(lambda count, _: f"{count:,.0f}")
    axes.locator_params("x", nbins=6)
    _gap_axis(summary, axes.yaxis)
    figure.legend(loc="outside lower center", ncols=3)
    exact = all(curve[2].all() for own in curves.values() for curve in own)
    method = "Every point is exact." if exact else "Some points are simulated."
    yield Picture(
        "curves",
        "Learning curves",
        figure,
        f"The median over problems and seeds, with the middle half shaded. {method}",
    )


def _holding_costs(summary: Summary) -> Iterator[Picture]:
    names = sorted(summary.named("panel16"), key=lambda name: summary.problems[name].holding_cost)
    if len(names) < 2:
        return
    costs, figure = [summary.problems[name].holding_cost for name in names], new_figure(6.4, 4.4)
    axes = figure.subplots()

    def series(policy: str, key: str) -> Any:
        return np.array([summary.figure(name, policy, key) for name in names], float)

    fluid = [summary.problems[name].model.fluid_bound for name in names]
    axes.plot(costs, fluid, color=COLOURS[7], linestyle=":", label="fluid bound")
    if (method := summary.figure(names[0], REFERENCE, "bound_method")) not in (None, "fluid"):
        axes.plot(
            costs, series(REFERENCE, "bound"), color=COLOURS[7], marker="_", label=f"{method} bound"
        )
    for policy, style in _styles(summary).items():
        if policy not in ("random", "mate-on-arrival"):
            axes.plot(
                costs, series(policy, "gain"), marker="o", markersize=3, linewidth=1.2, **style
            )
    axes.set(xlabel="holding cost", ylabel="gain per period", xticks=costs)
    axes.grid(color="0.9")
    figure.legend(loc="outside lower center", ncols=3)
    note = (
        "The plant example of 16 types. The paper plots H1 and H2; all lines here are computed "
        "anew. Policies are simulated, with intervals in the table of simulated gains."
    )
    yield Picture("holding-cost", "The paper's Figure 3, with our policies and bound", figure, note)


def _maps(summary: Summary) -> Iterator[Picture]:
    found: dict[str, dict[str, PolicyMap]] = {}
    order = list(dict.fromkeys(["optimal", REFERENCE, *summary.labels]))
    for run in sorted(summary.results.runs, key=lambda run: order.index(run["policy"])):
        if "map" in run and len(found.setdefault(run["problem"], {})) < 6:
            problem = summary.problems[run["problem"]]
            actions = np.array([row.split() for row in run["map"]], np.int64)
            own = PolicyMap(problem, tuple(range(min(problem.num_types, 3))), {}, actions)
            found[run["problem"]][summary.labels[run["policy"]]] = own
    hardest = sorted(found, key=lambda name: -(summary.figure(name, REFERENCE, "gap") or 0))
    for number, name in enumerate(hardest[:_MOST_MAPS], start=1):
        note = "The action taken on a slice of the states; learners at seed 0."
        if len(found) > _MOST_MAPS:
            note += " Maps are drawn for the problems where H2 loses most."
        yield Picture(f"map-{number}", f"Policy maps: {name}", map_figure(found[name]), note)
