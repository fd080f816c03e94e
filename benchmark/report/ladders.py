"""A report's ladders: every policy's scores, and each ladder's plot and what its result means."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from type_mating.core.drawing import new_figure
from type_mating.core.text import fixed
from type_mating.envs.problems.ladders import LADDERS
from type_mating.evaluation.task import CLASSES

from ..ladders import Climb, Rung, limit_of, measure_of
from ..scores import Row
from ..wording import access_legend, access_text, counted
from . import captions
from .figures import Picture, legend_below, percent_axis, styles_of
from .formats import Cell, Table, marks_of
from .summary import Summary

_SMALLEST = 0.1  # where the axis of a ladder's plot begins, in percent
_PASSING = (
    "A score is the number of rungs passed in a row. A rung is passed if the median seed has an "
    "excess cost under 10%, or on recall closes 85% of the distance from the baseline averaged to "
    "the belief bound."
)
_MEANINGS = {
    "depth": "A failure here is one of exploration: the large product needs a long run of steps "
    "that earn nothing, and the learner settles for the small one before it has found it.",
    "patience": "A failure here is one of credit assignment: as stock gets cheaper a decision pays "
    "off later, and the learner discounts that away or loses it among the steps between.",
    "noise": "A failure here is one of variance: the best decisions are the same on every rung, "
    "but the learner takes the luck of what arrives for the effect of what it did.",
    "recall": "A failure here is one of memory: only past orders show the hidden regime, and the "
    "policy has no memory, or one too short for the idle steps between them.",
    "data": "A failure here is one of sample efficiency: the problem stays the same, and the "
    "learner needs more steps than it is given.",
}


def ladders_in(summary: Summary) -> list[str]:
    """The ladders that a policy of the report has set foot on."""
    return [name for name in LADDERS if any(name in climbs for climbs in summary.climbs.values())]


def _ranking(summary: Summary) -> list[str]:
    """The policies of each class, from the most rungs down."""

    def place(policy: str) -> tuple[int, int]:
        group = (*CLASSES, None).index(summary.rows[policy]["class"])
        return group, -sum(climb.score for climb in summary.climbs[policy].values())

    return sorted(summary.climbs, key=place)


def _tried(summary: Summary) -> Iterator[tuple[str, list[Rung]]]:
    for ladder in ladders_in(summary):
        for policy in _ranking(summary):
            if climb := summary.climbs[policy].get(ladder):
                yield policy, [rung for rung in climb.rungs if rung.runs]


def rung_rows(summary: Summary) -> list[Row]:
    """A row of plain data for each rung that a policy has tried."""
    return [
        {
            "policy": policy,
            "ladder": rung.ladder,
            "rung": rung.number,
            "difficulty": LADDERS[rung.ladder].rungs[rung.number - 1],
            "measure": measure_of(rung.ladder),
            "median": None if rung.median == math.inf else rung.median,
            "limit": limit_of(rung.ladder),
            "passed": None if rung.median is None else rung.passed,
        }
        for policy, rungs in _tried(summary)
        for rung in rungs
    ]


def _score_text(climb: Climb) -> str:
    return f"{climb.score}{'' if climb.finished else '+'}"


def score_table(summary: Summary) -> Table:
    """Every policy's score on each ladder."""
    ladders, policies, rows = ladders_in(summary), _ranking(summary), []
    for policy in policies:
        row, climbs = summary.rows[policy], summary.climbs[policy]
        faults = ", ".join(marks_of(row))
        scores = [Cell(_score_text(climbs[n]) if n in climbs else "") for n in ladders]
        label = Cell(summary.labels[policy], mark=faults and f"({faults})")
        rows.append([label, Cell(access_text(row)), *scores])
    going = any(cell.text.endswith("+") for row in rows for cell in row[2:])
    note = captions.joined(
        captions.protocol(summary),
        _PASSING,
        "A score with + may still rise, since runs are missing." if going else "",
        access_legend(summary.rows[policy] for policy in policies),
    )
    return Table("ladders", "Rungs passed", ["policy", "class", *ladders], rows, note, texts=2)


def _median_cell(rung: Rung) -> Cell:
    if rung.median is None or rung.median == math.inf:
        return Cell("missing" if rung.median is None else "failed")
    simulated = any(not run.get("exact", True) for run in rung.runs)
    return Cell(fixed(rung.median, 1), rung.median, mark="*" if simulated else "")


def rung_table(summary: Summary) -> Table:
    """The median run of each policy on each rung."""
    height, rows = max(len(ladder.rungs) for ladder in LADDERS.values()), []
    for policy, rungs in _tried(summary):
        cells = {rung.number: replace(_median_cell(rung), best=rung.passed) for rung in rungs}
        medians = [cells.get(number, Cell("")) for number in range(1, height + 1)]
        rows.append([Cell(rungs[0].ladder), Cell(summary.labels[policy]), *medians])
    note = (
        f"The median seed's excess cost in percent; on recall, its {measure_of('recall')}. Bold "
        f"rungs are passed, and an empty one was not tried. {captions.methods(summary.ranking)}"
    )
    header = ["ladder", "policy", *map(str, range(1, height + 1))]
    return Table("rungs", "Rung by rung", header, rows, note, texts=2)


def outcome(summary: Summary, policy: str, ladder: str) -> str:
    """How far a policy has climbed, and what stopped it."""
    climb, label = summary.climbs[policy][ladder], summary.labels[policy]
    rung, passes = climb.last, f"{label} passes {counted(climb.score, 'rung')} of {ladder}"
    if rung.passed:
        return f"{label} passes every rung of {ladder}."
    if rung.median is None:
        return f"{passes}, and has not finished {rung.problem}."
    if rung.median == math.inf:
        return f"{passes}. On {rung.problem} its runs failed or overspent."
    figure = f"{measure_of(ladder)} is {fixed(rung.median, 1, '%')}"
    return f"{passes}. On {rung.problem} its {figure}."


def verdict(summary: Summary, ladder: str) -> str:
    """How far each subject has climbed a ladder, and what a failure there means."""
    climbers = [policy for policy in summary.subjects if ladder in summary.climbs.get(policy, ())]
    stuck = any(summary.climbs[policy][ladder].score == 0 for policy in climbers)
    return captions.joined(
        *(outcome(summary, policy, ladder) for policy in climbers),
        _MEANINGS[ladder],
        "On the first rung it may just be one of learning at all." if stuck else "",
    )


def score_pictures(summary: Summary) -> Iterator[Picture]:
    """The picture that opens a report: a panel for each class, with a bar for each score."""
    ladders, styles = ladders_in(summary), styles_of(summary)
    groups: dict[str | None, list[str]] = {}
    for policy in sorted(_ranking(summary), key=lambda policy: policy not in summary.own):
        if policy in styles:
            groups.setdefault(summary.rows[policy]["class"], []).append(policy)
    if not groups:
        return
    figure = new_figure(8, 1.3 + 1.9 * len(groups))
    panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, (name, policies) in zip(panels, groups.items(), strict=True):
        width = min(0.8 / len(policies), 0.25)
        for place, policy in enumerate(policies):
            climbs, own = summary.climbs[policy], policy in summary.own
            across = np.array([ladders.index(ladder) for ladder in climbs])
            bars = axes.bar(
                across + (place - (len(policies) - 1) / 2) * width,
                [max(climb.score, 0.06) for climb in climbs.values()],  # a stub for no rung at all
                0.9 * width,
                color=styles[policy]["color"],
                hatch="" if styles[policy]["linestyle"] == "-" else "///",  # a colour's second use
                alpha=1 if own or not summary.own else 0.45,
                label=styles[policy]["label"],
            )
            texts = list(map(_score_text, climbs.values()))
            axes.bar_label(bars, texts, padding=2, fontweight="bold" if own else "normal")
        axes.set_xticks(
            range(len(ladders)), [f"{n}\n{textwrap.fill(LADDERS[n].tests, 16)}" for n in ladders]
        )
        axes.set(xlim=(-0.5, len(ladders) - 0.5), ylim=(0, 9.3), yticks=range(0, 9, 2))
        axes.set(ylabel="rungs passed", title=f"The {name} class" if name else "No finished run")
        axes.tick_params("x", length=0)
        axes.grid(axis="y", color="0.9")
        axes.set_axisbelow(True)
    legend_below(figure)
    note = "The rungs passed in a row, of eight. Policies are compared only within their class."
    yield Picture("ladders", "How high each policy climbs", figure, note)


def ladder_picture(summary: Summary, name: str) -> Picture:
    """Each policy's runs against the rung."""
    ladder, limit, figure = LADDERS[name], limit_of(name), new_figure(6.4, 3.3)
    axes = figure.subplots()
    for policy, style in styles_of(summary).items():
        if not (climb := summary.climbs.get(policy, {}).get(name)):
            continue
        rungs = [rung for rung in climb.rungs if rung.median is not None]
        medians = np.maximum(np.array([rung.median for rung in rungs], float), _SMALLEST)
        axes.plot([rung.number for rung in rungs], medians, marker="o", markersize=4, **style)
        for rung in rungs:
            runs = np.maximum(rung.shortfalls, _SMALLEST)
            axes.plot([rung.number] * len(runs), runs, ".", color=style["color"], alpha=0.4)
            if math.inf in runs:
                top = axes.get_xaxis_transform()
                axes.plot(rung.number, 0.97, "x", color=style["color"], transform=top)
    axes.axhline(limit, color="#2a7d46", linewidth=1, linestyle="--")
    axes.update_datalim([(1, limit / 5), (1, limit * 5)])
    percent_axis(axes.yaxis, measure_of(name), _SMALLEST)
    low, high = axes.get_ylim()
    axes.axhspan(low, limit, color="#2a7d46", alpha=0.07, linewidth=0)
    numbers = range(1, len(ladder.rungs) + 1)
    axes.set_xticks(numbers, [f"{k}\n{ladder.rungs[k - 1]:,g}" for k in numbers])
    axes.set(xlim=(0.6, numbers[-1] + 0.4), ylim=(low, high))
    axes.set_xlabel(f"rung, and the {ladder.difficulty}")
    if axes.get_legend_handles_labels()[0]:
        legend_below(figure)
    note = (
        f"A line joins the medians, and a dot is a seed. A rung is passed in the shaded band, "
        f"under {limit:g}%. A cross at the top is a run that failed or overspent."
    )
    return Picture(f"ladder-{name}", f"Rung by rung: {name}", figure, note)
