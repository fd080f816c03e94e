"""Policy maps side by side, like the paper's Figures 1 and 2."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from type_mating.core.drawing import COLOURS, check_format, new_figure, render, short, styled
from type_mating.core.errors import InputError
from type_mating.core.printable import one_line
from type_mating.core.storage import PathLike, write_whole
from type_mating.envs.actions import describe_action
from type_mating.envs.mechanics import WAIT
from type_mating.evaluation.maps import OUTSIDE, PolicyMap


def plot_maps(maps: Mapping[str, PolicyMap], path: PathLike, *, force: bool = False) -> None:
    """Draw maps of one slice, by name, into a .png, .svg or .pdf file."""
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
    problem, line = first.problem, len(first.types) == 2
    shown = sorted({int(a) for m in maps.values() for a in np.unique(m.actions)} - {OUTSIDE})
    pairs = [action for action in shown if WAIT < action < problem.num_actions - 1]
    colours = dict(zip(pairs, itertools.cycle(COLOURS)))
    colours |= {OUTSIDE: "white", WAIT: "#e4e4e4", problem.num_actions - 1: "#333333"}

    columns = 1 if line else 2 if len(maps) in (2, 4) else min(len(maps), 3)
    rows, width = math.ceil(len(maps) / columns), 6.4 if line else max(2.7 * columns, 5.4)
    figure = new_figure(
        width, (0.8 if line else 2.6) * rows + 0.9 + 0.2 * math.ceil(len(shown) / 2)
    )
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    edge = first.reach + 0.5
    for axes, (name, own) in zip(panels, maps.items(), strict=False):
        pixels = np.array([[to_rgb(colours[a]) for a in row] for row in own.actions.tolist()])
        extent = (-edge, edge, *((0, 1) if line else (-edge, edge)))
        axes.imshow(
            pixels,
            origin="lower",
            extent=extent,
            interpolation="none",
            aspect="auto" if line else "equal",
        )
        axes.set_title(short(name) + "\n(likeliest action)" * own.stochastic)
        axes.xaxis.set_major_locator(MaxNLocator(13 if line else 6, integer=True, symmetric=True))
        axes.axvline(0, color="black", linewidth=0.4, alpha=0.5)
        if line:
            axes.set_yticks([])
        else:
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, symmetric=True))
            axes.axhline(0, color="black", linewidth=0.4, alpha=0.5)
    for axes in panels[len(maps) :]:
        axes.remove()
    names = [short(problem.types[t]) for t in first.types]
    for number, axes in enumerate(panels[: len(maps)]):
        if number + columns >= len(maps):
            axes.set_xlabel(f"type {names[0]}: left minus right")
        if number % columns == 0 and not line:
            axes.set_ylabel(f"type {names[1]}: left minus right")
    others = [f"type {problem.types[t]} at {count}" for t, count in first.fixed.items()]
    others += ["other types at 0"] * (len(first.types) + len(first.fixed) < problem.num_types)
    title = ", ".join([f"{short(problem.name)}: type {names[-1]} balances the sides", *others])
    figure.suptitle(textwrap.fill(one_line(title), int(12 * width)), fontsize=10)
    patches = [Patch(color=colours[a], label=one_line(describe_action(problem, a))) for a in shown]
    figure.legend(handles=patches, loc="outside lower center", ncols=max(columns, 2))
    return figure
