"""Policy maps side by side, like the paper's Figures 1 and 2, and which of them a report shows."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from type_mating.baselines.exact.solver import is_affordable
from type_mating.core.drawing import COLOURS, check_format, new_figure, render, short, styled
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, write_whole
from type_mating.core.text import one_line
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.problems import describe_action
from type_mating.evaluation.maps import OUTSIDE, PolicyMap, Slice, policy_map

from .figures import Picture
from .summary import Summary


def plot_maps(maps: Mapping[str, PolicyMap], path: PathLike, *, force: bool = False) -> None:
    """Draw policy maps side by side.

    Args:
        maps: by title, results of `policy_map` on one problem. Panels whose slices differ are
            labelled one by one.
        path: a .png, .svg or .pdf file.
        force: whether it may be overwritten.

    Raises:
        InputError: if some maps are lines and others planes, or the file cannot be written.
    """
    kind = check_format(path)
    if len({len(drawn.labels) for drawn in maps.values()}) != 1:
        raise InputError("Give one or more maps, all of them lines or all of them planes.")
    write_whole(path, render(map_figure(maps), kind), force=force)


def _slice_of(drawn: PolicyMap) -> tuple[object, ...]:
    return drawn.types, drawn.fixed, drawn.regime, drawn.reach


@styled()
def map_figure(maps: Mapping[str, PolicyMap], own: Collection[str] = ()) -> Any:
    """A panel for each map, and one legend of the actions. The titles in `own` stand out."""
    from matplotlib.patches import Patch

    first = next(iter(maps.values()))
    problem, line = first.problem, len(first.labels) == 1
    alike = all(_slice_of(drawn) == _slice_of(first) for drawn in maps.values())
    shown = sorted({int(a) for m in maps.values() for a in np.unique(m.actions)} - {OUTSIDE})
    colours = {OUTSIDE: "white", WAIT: "#e4e4e4", problem.mechanics.clear_action: "#333333"}
    colours |= zip([action for action in shown if action not in colours], itertools.cycle(COLOURS))

    def wrapped(text: str, width: int) -> str:
        return textwrap.fill(text, 80 if line else width, break_on_hyphens=False)

    def rest_of(drawn: PolicyMap) -> str:
        return ", ".join(map(_brief, drawn.remarks))

    titles = [
        "\n".join(
            [wrapped(short(name), 24)]
            + ["(likeliest action)"] * drawn.stochastic
            + [wrapped(rest_of(drawn), 30)] * (not alike and bool(drawn.remarks))
        )
        for name, drawn in maps.items()
    ]
    columns = 1 if line else 2 if len(maps) in (2, 4) else min(len(maps), 3)
    rows, width = math.ceil(len(maps) / columns), 6.4 if line else max(2.7 * columns, 5.4)
    height = (0.8 if line else 2.6) + 0.18 * max(t.count("\n") for t in titles) + 0.3 * (not alike)
    figure = new_figure(width, height * rows + 0.9 + 0.2 * math.ceil(len(shown) / max(columns, 2)))
    for number, (name, drawn) in enumerate(maps.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        _draw_map(axes, drawn, colours)
        axes.set_title(titles[number], fontweight="bold" if name in own else "normal")
        across, *up = (wrapped(_brief(label), 36) for label in drawn.labels)
        if number + columns >= len(maps) or not alike:
            axes.set_xlabel(across)
        if up and (number % columns == 0 or not alike):
            axes.set_ylabel(up[0])
    title = ": ".join(filter(None, [short(problem.name), rest_of(first) if alike else ""]))
    figure.suptitle(textwrap.fill(title, int(12 * width)), fontsize=10)
    patches = [Patch(color=colours[a], label=_brief(describe_action(problem, a))) for a in shown]
    figure.legend(handles=patches, loc="outside lower center", ncols=max(columns, 2))
    return figure


def _draw_map(axes: Any, drawn: PolicyMap, colours: Mapping[Any, str]) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.ticker import MaxNLocator

    line, edge, sides = len(drawn.labels) == 1, drawn.reach + 0.5, drawn.lowest < 0
    pixels = np.array([[to_rgb(colours[a]) for a in row] for row in drawn.actions.tolist()])
    extent = (-edge, edge, *((0, 1) if line else (-edge, edge)))
    # A panel fills its cell. With a fixed aspect, the layout would let titles run into ticks.
    axes.imshow(pixels, origin="lower", extent=extent, interpolation="none", aspect="auto")
    axes.xaxis.set_major_locator(MaxNLocator(13 if line else 6, integer=True, symmetric=sides))
    axes.axvline(0, color="black", linewidth=0.4, alpha=0.5)
    axes.set_xlim(drawn.lowest - 0.5, edge)
    if line:
        axes.set_yticks([])
    else:
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, symmetric=sides))
        axes.axhline(0, color="black", linewidth=0.4, alpha=0.5)
        axes.set_ylim(drawn.lowest - 0.5, edge)


def _brief(text: str) -> str:
    """A phrase with types' names in it, cut to what a figure has room for."""
    text = " ".join(map(short, one_line(text).split()))
    return text if len(text) <= 70 else f"{text[:35]}…{text[-34:]}"


_MOST_PICTURES, _MOST_PANELS = 6, 6


def map_pictures(summary: Summary) -> Iterator[Picture]:
    """The maps of the report's subjects on their weak spots, beside others on the same slices."""
    stored = {name: _stored(summary, name) for name in summary.references}
    wanted = [
        (place, name, policy)
        for policy in summary.subjects
        for place, name in enumerate(summary.weak_spots(policy))
        if policy in stored[name]
    ]
    drawn: set[tuple[str, str]] = set()
    numbers = iter(range(1, _MOST_PICTURES + 1))
    for _, name, policy in sorted(wanted, key=lambda want: want[0]):
        if (name, policy) not in drawn and (number := next(numbers, None)):
            maps = _beside(summary, name, policy, stored[name])
            drawn |= {(name, shown) for shown in maps}
            titled = {summary.labels.get(shown, shown): each for shown, each in maps.items()}
            figure = map_figure(titled, [summary.labels[own] for own in summary.own])
            note = "The action taken on a slice of the states; learners at their first seed."
            yield Picture(f"map-{number}", f"Policy maps: {name}", figure, note)


def _stored(summary: Summary, name: str) -> dict[str, PolicyMap]:
    """By policy, the map of its first run that has one."""
    problem, found = summary.references[name].problem, {}
    for policy, runs in summary.scores.runs.items():
        for run in [run for run in runs.get(name, ()) if "map" in run][:1]:
            actions, part = (
                np.array([row.split() for row in run["map"]], np.int64),
                run["map_slice"],
            )
            fixed = {int(kind): count for kind, count in part["fixed"].items()}
            types, rest = tuple(part["types"]), (part["stochastic"], part["regime"])
            found[policy] = PolicyMap(problem, types, fixed, actions, *rest)
    return found


def _beside(
    summary: Summary, name: str, policy: str, stored: Mapping[str, PolicyMap]
) -> dict[str, PolicyMap]:
    """The optimum, a policy, the user's others, the rival and the first rows, on its slice."""
    gains, first = summary.references[name], stored[policy]
    optimal = [other for other in stored if summary.is_optimum(other)]
    order = [*optimal, policy, *summary.own, summary.scores.rival(name, summary.against)]
    maps = {
        other: stored[other]
        for other in (*order, *summary.labels)
        if other in stored and _slice_of(stored[other]) == _slice_of(first)
    }
    if not maps.keys() & optimal and gains.bound.exact and is_affordable(gains.problem):
        plane = Slice(types=list(first.types), fixed=first.fixed, regime=first.regime)
        maps = {"optimal": policy_map(gains.problem, "optimal", reach=first.reach, **plane)} | maps
    return dict(list(maps.items())[:_MOST_PANELS])
