"""Showing a lane's stock and its last decision, as text or as an image."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.drawing import styled
from type_mating.core.errors import unknown

from ..interface.lanes import Scene

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00")


def check_render_mode(mode: str | None) -> str | None:
    """`mode`, if it is one that the environments have."""
    if mode is not None and mode not in RENDER_METADATA["render_modes"]:
        raise unknown("render_mode", mode, RENDER_METADATA["render_modes"])
    return mode


def render_scene(scene: Scene, mode: str) -> str | Array:
    """A scene in the given mode."""
    if mode == "ansi":
        return (
            "\n".join(scene.lines + (_sides_text if scene.facing else _stores_text)(scene)) + "\n"
        )
    return _sides_image(scene) if scene.facing else _stores_image(scene)


def _parts(count: int) -> str:
    return "#" * count if count <= 20 else f"{'#' * 12} ({count})"


def _sides_text(scene: Scene) -> list[str]:
    lefts, rights = scene.stores.values()
    width, alike = max(4, *map(len, lefts | rights)), [*lefts] == [*rights]

    def line(left_bar: str, left: str, right: str, right_bar: str) -> str:
        names = f"{left:^{width}}" if alike else f"{left:<{width}} | {right:>{width}}"
        return f"{left_bar:>20} | {names} | {right_bar}".rstrip()

    rows = itertools.zip_longest(lefts.items(), rights.items(), fillvalue=("", 0))
    lines = [line(_parts(a), left, right, _parts(b)) for (left, a), (right, b) in rows]
    return [line("left parts", "type", "type", "right parts"), *lines]


def _stores_text(scene: Scene) -> list[str]:
    width, lines = max(len(kind) for store in scene.stores.values() for kind in store), []
    for name, store in scene.stores.items():
        lines += [name, *(f"  {kind:<{width}} | {_parts(n)}".rstrip() for kind, n in store.items())]
    return lines


def _new_figure(rows: int) -> tuple[Any, float, list[Any]]:
    """A figure with room for so many bars, its height, and its three lines of text."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    height = 0.16 * max(20, 10 + rows)  # a multiple of 16 pixels, as video codecs like
    figure = FigureCanvasAgg(Figure(figsize=(6.4, height), dpi=100)).figure
    lines = [figure.text(0.03, 1 - y / height, "") for y in (0.28, 0.54, 0.78)]
    lines[0].set_fontweight("bold")
    return figure, height, lines


def _label(axes: Any, names: Sequence[str], rows: int, longest: int) -> None:
    labels = [name if len(name) <= longest else name[: longest - 1] + "…" for name in names]
    axes.set_yticks(range(len(names)), labels, fontsize=9)
    axes.set_ylim(rows - 0.5, -0.5)
    axes.spines["top"].set_visible(False)


def _pixels(
    figure: Any, bars: list[Any], widths: list[int], lines: list[Any], scene: Scene
) -> Array:
    for bar, width in zip(bars, widths, strict=True):
        bar.set(width=width, visible=width != 0)
    for line, text in zip(lines, scene.lines, strict=True):
        line.set_text(text if len(text) <= 80 else text[:79] + "…")
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[:, :, :3].copy()


@functools.lru_cache(maxsize=4)
def _sides_figure(lefts: tuple[str, ...], rights: tuple[str, ...]) -> tuple[Any, ...]:
    """A figure to draw on again and again, with its axes, bars and lines of text."""
    rows, alike = max(len(lefts), len(rights)), lefts == rights
    (figure, height, lines), width = _new_figure(rows), 0.8 if alike else 0.68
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
    axes.spines["right"].set_visible(False)
    axes.axvline(0, color="0.3", linewidth=1)
    axes.locator_params("x", nbins=10, integer=True, symmetric=True)
    axes.xaxis.set_major_formatter(lambda count, _: f"{abs(count):.0f}")
    return figure, axes, bars, lines


@styled()
def _sides_image(scene: Scene) -> Array:
    lefts, rights = scene.stores.values()
    figure, axes, bars, lines = _sides_figure(tuple(lefts), tuple(rights))
    widths = [*(-count for count in lefts.values()), *rights.values()]
    reach = 10 * (1 + max(map(abs, widths)) // 10)
    axes.set_xlim(-reach, reach)
    return _pixels(figure, bars, widths, lines, scene)


@functools.lru_cache(maxsize=4)
def _stores_figure(stores: tuple[tuple[str, ...], ...]) -> tuple[Any, ...]:
    """Like `_sides_figure`, with a label beside each store."""
    kinds = [kind for store in stores for kind in store]
    figure, height, lines = _new_figure(len(kinds))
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
    axes.spines["right"].set_visible(False)
    axes.locator_params("x", integer=True)
    return figure, axes, bars, lines, labels


@styled()
def _stores_image(scene: Scene) -> Array:
    figure, axes, bars, lines, labels = _stores_figure(tuple(map(tuple, scene.stores.values())))
    for label, name in zip(labels, scene.stores, strict=True):
        label.set_text(name)
    widths = [count for store in scene.stores.values() for count in store.values()]
    axes.set_xlim(0, 5 * (1 + max(widths) // 5))
    return _pixels(figure, bars, widths, lines, scene)
