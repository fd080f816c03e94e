"""Showing a lane's stock and its last decision, as text or as an image."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.drawing import styled

from .interface.problem import BaseProblem
from .paired.problem import Problem
from .queue.problem import QueueProblem

RENDER_MODES = ["ansi", "rgb_array"]
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00")

_Stores = dict[str, dict[str, int]]  # by each store's name, the count of each kind of part in it


def render(problem: BaseProblem, lanes: Any, lane: int, mode: str) -> str | Array:
    """One of the `Lanes`, which plays `problem`, in one of the `RENDER_MODES`."""
    paired, steps = isinstance(problem, Problem), lanes.steps[lane]
    remark, stores = _stock(problem, lanes.states[lane])
    lines = [f"{problem.name}, {'period' if paired else 'step'} {steps}{remark}"]
    if steps:
        lines.append(f"decision: {problem.model.describe(lanes.decided[lane])}")
        lines.append(f"then {_last_event(problem, lanes, lane)}")
    else:
        lines += ["decision: none yet", "nothing has arrived"]
    two_sided = isinstance(problem, Problem | QueueProblem)
    if mode == "ansi":
        return "\n".join(lines + (_sides_text if two_sided else _stores_text)(stores)) + "\n"
    return (_sides_image if two_sided else _stores_image)(stores, lines)


def _stock(problem: Any, state: Ints) -> tuple[str, _Stores]:
    """Words for the heading, and the stores of a state. A hidden regime is left out."""
    mechanics = problem.mechanics
    counts = mechanics.counts(state[None])[0].tolist()
    if isinstance(problem, Problem):
        remark = f": stock {sum(counts) // 2}, capacity {problem.capacity}"
        return remark, _sides(problem.types, problem.types, counts)
    totals = mechanics.totals(state[None])[0]
    if isinstance(problem, QueueProblem):
        remark = f": {totals[0]} left, {totals[1]} right, capacity {problem.capacity}"
        return remark, _sides(problem.left_types, problem.right_types, counts)
    names = [f"store {s}: {total} of {mechanics.capacities[s]}" for s, total in enumerate(totals)]
    stores: _Stores = {name: {} for name in names}
    for kind, store, count in zip(problem.model.kinds, mechanics.store, counts, strict=True):
        stores[names[store]][kind] = count
    seen = len(mechanics.phase_entries) > 1 and not mechanics.hidden
    return f", regime {mechanics.phases(state[None])[0]}" if seen else "", stores


def _sides(lefts: Sequence[str], rights: Sequence[str], counts: list[int]) -> _Stores:
    return {
        "left": dict(zip(lefts, counts[: len(lefts)], strict=True)),
        "right": dict(zip(rights, counts[len(lefts) :], strict=True)),
    }


def _last_event(problem: Any, lanes: Any, lane: int) -> str:
    if isinstance(problem, Problem):
        left, right = (problem.types[kind % problem.num_types] for kind in lanes.arrived[:, lane])
        return f"arrived: left {left}, right {right}"
    events = [f"{what}: {kind}" for what in ("arrived", "perished") for kind in problem.model.kinds]
    return str([*events, "nothing happened"][lanes.events[lane]])


def _bar(count: int) -> str:
    return "#" * count if count <= 20 else f"{'#' * 12} ({count})"


def _sides_text(stores: _Stores) -> list[str]:
    lefts, rights = stores.values()
    width, alike = max(4, *map(len, lefts | rights)), [*lefts] == [*rights]

    def line(left_bar: str, left: str, right: str, right_bar: str) -> str:
        names = f"{left:^{width}}" if alike else f"{left:<{width}} | {right:>{width}}"
        return f"{left_bar:>20} | {names} | {right_bar}".rstrip()

    rows = itertools.zip_longest(lefts.items(), rights.items(), fillvalue=("", 0))
    lines = [line(_bar(a), left, right, _bar(b)) for (left, a), (right, b) in rows]
    return [line("left parts", "type", "type", "right parts"), *lines]


def _stores_text(stores: _Stores) -> list[str]:
    width, lines = max(len(kind) for store in stores.values() for kind in store), []
    for name, store in stores.items():
        lines += [name, *(f"  {kind:<{width}} | {_bar(n)}".rstrip() for kind, n in store.items())]
    return lines


def _new_figure(rows: int) -> tuple[Any, float]:
    """A figure with three lines of text and room for so many bars, and its height."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    height = 0.16 * max(20, 10 + rows)  # a multiple of 16 pixels, as video codecs like
    figure = FigureCanvasAgg(Figure(figsize=(6.4, height), dpi=100)).figure
    for y, weight in ((0.28, "bold"), (0.54, "normal"), (0.78, "normal")):
        figure.text(0.03, 1 - y / height, "", weight=weight)
    return figure, height


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _label(axes: Any, names: Sequence[str], rows: int, longest: int) -> None:
    axes.set_yticks(range(len(names)), [_cut(name, longest) for name in names], fontsize=9)
    axes.set_ylim(rows - 0.5, -0.5)


def _pixels(figure: Any, bars: list[Any], widths: list[int], lines: list[str]) -> Array:
    for bar, width in zip(bars, widths, strict=True):
        bar.set(width=width, visible=width != 0)
    for text, line in zip(figure.texts, lines, strict=False):
        text.set_text(_cut(line, 80))
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[:, :, :3].copy()


@functools.lru_cache(maxsize=4)
def _sides_figure(lefts: tuple[str, ...], rights: tuple[str, ...]) -> tuple[Any, ...]:
    """A figure to draw on again and again, with its axes and its bars."""
    rows, alike = max(len(lefts), len(rights)), lefts == rights
    (figure, height), width = _new_figure(rows), 0.8 if alike else 0.68
    axes = figure.add_axes((0.16, 0.5 / height, width, 1 - 1.45 / height))
    bars: list[Any] = []
    for quarter, side, colour, names in zip(
        (1, 3), ("left", "right"), _COLOURS, (lefts, rights), strict=False
    ):
        bars += axes.barh(range(len(names)), np.zeros(len(names)), height=0.7, color=colour)
        place = (0.16 + width * quarter / 4, 0.08 / height)
        figure.text(*place, f"{side} parts", color=colour, ha="center", weight="bold")
    _label(axes, lefts, rows, 10)
    axes.set_ylabel("type" if alike else "left type")
    if not alike:
        _label(twin := axes.twinx(), rights, rows, 10)
        twin.set_ylabel("right type")
    axes.axvline(0, color="0.3", linewidth=1)
    axes.locator_params("x", nbins=10, integer=True, symmetric=True)
    axes.xaxis.set_major_formatter(lambda count, _: f"{abs(count):.0f}")
    return figure, axes, bars


@styled()
def _sides_image(stores: _Stores, lines: list[str]) -> Array:
    lefts, rights = stores.values()
    figure, axes, bars = _sides_figure(tuple(lefts), tuple(rights))
    widths = [*(-count for count in lefts.values()), *rights.values()]
    reach = 10 * (1 + max(map(abs, widths)) // 10)
    axes.set_xlim(-reach, reach)
    return _pixels(figure, bars, widths, lines)


@functools.lru_cache(maxsize=4)
def _stores_figure(stores: tuple[tuple[str, ...], ...]) -> tuple[Any, ...]:
    """Like `_sides_figure`, with a label beside each store."""
    kinds = [kind for store in stores for kind in store]
    figure, height = _new_figure(len(kinds))
    axes = figure.add_axes((0.2, 0.5 / height, 0.56, 1 - 1.45 / height))
    bars: list[Any] = []
    labels = []
    for store, colour in zip(stores, itertools.cycle(_COLOURS)):
        rows = len(bars) + np.arange(len(store))
        bars += axes.barh(rows, np.zeros(len(store)), height=0.7, color=colour)
        place = {"transform": axes.get_yaxis_transform(), "va": "center"}
        labels.append(axes.text(1.03, rows.mean(), "", color=colour, fontsize=9, **place))
    _label(axes, kinds, len(kinds), 16)
    axes.set_xlabel("parts waiting", labelpad=1)
    axes.locator_params("x", integer=True)
    return figure, axes, bars, labels


@styled()
def _stores_image(stores: _Stores, lines: list[str]) -> Array:
    figure, axes, bars, labels = _stores_figure(tuple(map(tuple, stores.values())))
    for label, name in zip(labels, stores, strict=True):
        label.set_text(name)
    widths = [count for store in stores.values() for count in store.values()]
    axes.set_xlim(0, 5 * (1 + max(widths) // 5))
    return _pixels(figure, bars, widths, lines)
