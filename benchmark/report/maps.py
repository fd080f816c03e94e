"""Policy maps side by side, like the paper's Figures 1 and 2, and which of them a report shows."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from type_mating.baselines.exact.solver import at_hand
from type_mating.baselines.registry import baseline
from type_mating.core.drawing import COLOURS, check_format, new_figure, render, short, styled
from type_mating.core.errors import InputError
from type_mating.core.printable import one_line
from type_mating.core.storage import PathLike, write_whole
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.problems.actions import describe_action
from type_mating.evaluation.maps import OUTSIDE, PolicyMap, policy_map

from .figures import Picture
from .summary import Summary


def plot_maps(maps: Mapping[str, PolicyMap], path: PathLike, *, force: bool = False) -> None:
    """Draw policy maps side by side.

    Args:
        maps: by title, results of `policy_map` with the same types, counts and reach.
        path: a .png, .svg or .pdf file.
        force: whether it may be overwritten.

    Raises:
        InputError: if the maps differ in their slices, or the file cannot be written.
    """
    kind = check_format(path)
    if len({(m.types, m.actions.shape, *m.fixed.items()) for m in maps.values()}) != 1:
        raise InputError("Give one or more maps, all of the same types, counts and reach.")
    write_whole(path, render(map_figure(maps), kind), force=force)


@styled()
def map_figure(maps: Mapping[str, PolicyMap]) -> Any:
    """A panel for each map, and one legend of the actions."""
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    first = next(iter(maps.values()))
    problem, line = first.problem, len(first.labels) == 1
    shown = sorted({int(a) for m in maps.values() for a in np.unique(m.actions)} - {OUTSIDE})
    colours = {OUTSIDE: "white", WAIT: "#e4e4e4", problem.model.mechanics.clear_action: "#333333"}
    colours |= zip([action for action in shown if action not in colours], itertools.cycle(COLOURS))

    columns = 1 if line else 2 if len(maps) in (2, 4) else min(len(maps), 3)
    rows, width = math.ceil(len(maps) / columns), 6.4 if line else max(2.7 * columns, 5.4)
    figure = new_figure(
        width, (0.8 if line else 2.6) * rows + 0.9 + 0.2 * math.ceil(len(shown) / 2)
    )
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    edge = first.reach + 0.5
    for axes, (name, drawn) in zip(panels, maps.items(), strict=False):
        pixels = np.array([[to_rgb(colours[a]) for a in row] for row in drawn.actions.tolist()])
        extent = (-edge, edge, *((0, 1) if line else (-edge, edge)))
        axes.imshow(
            pixels,
            origin="lower",
            extent=extent,
            interpolation="none",
            aspect="auto" if line else "equal",
        )
        title = textwrap.fill(short(name), 80 if line else 24, break_on_hyphens=False)
        axes.set_title(title + ("\n(likeliest action)" if drawn.stochastic else ""))
        axes.xaxis.set_major_locator(
            MaxNLocator(13 if line else 6, integer=True, symmetric=first.lowest < 0)
        )
        axes.axvline(0, color="black", linewidth=0.4, alpha=0.5)
        if line:
            axes.set_yticks([])
        else:
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, symmetric=first.lowest < 0))
            axes.axhline(0, color="black", linewidth=0.4, alpha=0.5)
            axes.set_ylim(first.lowest - 0.5, edge)
        axes.set_xlim(first.lowest - 0.5, edge)
    for axes in panels[len(maps) :]:
        axes.remove()
    across, *up = (textwrap.fill(_brief(label), 80 if line else 36) for label in first.labels)
    for number, axes in enumerate(panels[: len(maps)]):
        if number + columns >= len(maps):
            axes.set_xlabel(across)
        if number % columns == 0 and up:
            axes.set_ylabel(up[0])
    rest = ", ".join(map(_brief, first.remarks))
    title = f"{short(problem.name)}: {rest}" if rest else short(problem.name)
    figure.suptitle(textwrap.fill(title, int(12 * width)), fontsize=10)
    patches = [Patch(color=colours[a], label=_brief(describe_action(problem, a))) for a in shown]
    figure.legend(handles=patches, loc="outside lower center", ncols=max(columns, 2))
    return figure


def _brief(text: str) -> str:
    """A phrase with types' names in it, cut to what a figure has room for."""
    text = " ".join(map(short, one_line(text).split()))
    return text if len(text) <= 70 else f"{text[:35]}…{text[-34:]}"


_MOST_PROBLEMS, _MOST_PANELS = 3, 6


def map_pictures(summary: Summary) -> Iterator[Picture]:
    """A picture for each of the problems where the reference baseline loses most."""

    def loss(name: str) -> float:
        return float(summary.figure(name, summary.scores.rival(name, None), "gap") or 0)

    stored = {name: maps for name in summary.references if (maps := _stored(summary, name))}
    for number, name in enumerate(sorted(stored, key=loss, reverse=True)[:_MOST_PROBLEMS], start=1):
        note = "The action taken on a slice of the states; learners at their first seed."
        if len(stored) > _MOST_PROBLEMS:
            reference = summary.scores.rival(name, None)
            note += f" Maps are drawn for the problems where {reference} loses most."
        figure = map_figure(_panels(summary, name, stored[name]))
        yield Picture(f"map-{number}", f"Policy maps: {name}", figure, note)


def _stored(summary: Summary, name: str) -> dict[str, PolicyMap]:
    """By policy, the map of its first run that has one."""
    problem, found = summary.references[name].problem, {}
    for policy, runs in summary.scores.runs.items():
        for run in [run for run in runs.get(name, ()) if "map" in run][:1]:
            actions = np.array([row.split() for row in run["map"]], np.int64)
            types, stochastic = run["map_slice"]["types"], run["map_slice"]["stochastic"]
            found[policy] = PolicyMap(problem, tuple(types), {}, actions, stochastic)
    return found


def _panels(summary: Summary, name: str, stored: dict[str, PolicyMap]) -> dict[str, PolicyMap]:
    """The optimum, the reference and the first rows, on the slice of the first of those rows."""
    gains, reference = summary.references[name], summary.scores.rival(name, None)
    optimal = [policy for policy in stored if summary.is_optimum(policy)]
    rows = [p for p in summary.labels if p in stored and p not in (*optimal, reference)]
    first = stored[next(iter([*rows, *stored]))]
    alike = [p for p in (*optimal[:1], reference, *rows) if p in stored]
    alike = [policy for policy in alike if stored[policy].types == first.types]
    panels = {}
    if not set(optimal) & set(alike) and gains.bound.exact and at_hand(gains.problem):
        best = baseline("optimal", gains.problem)
        panels["optimal"] = policy_map(gains.problem, best, first.types, reach=first.reach)
    panels |= {summary.labels.get(policy, policy): stored[policy] for policy in alike}
    return dict(list(panels.items())[:_MOST_PANELS])
