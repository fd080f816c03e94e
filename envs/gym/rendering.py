"""Showing a lane's stock and its last decision, as text or as an image."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.drawing import styled
from type_mating.core.errors import unknown

from ..interface.scene import Scene

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
_COLOURS = {"left": "#0072b2", "right": "#e69f00"}


def check_render_mode(mode: str | None) -> str | None:
    """`mode`, if it is one that the environments have."""
    if mode is not None and mode not in RENDER_METADATA["render_modes"]:
        raise unknown("render_mode", mode, RENDER_METADATA["render_modes"])
    return mode


def render_scene(scene: Scene, mode: str) -> str | Array:
    """A scene in the given mode."""
    return _as_text(scene) if mode == "ansi" else _as_image(scene)


def _as_text(scene: Scene) -> str:
    def halves(count: int) -> str:
        return "#" * count if count <= 20 else f"{'#' * 12} ({count})"

    width, alike = max(4, *map(len, scene.left | scene.right)), [*scene.left] == [*scene.right]

    def line(lefts: str, left: str, right: str, rights: str) -> str:
        names = f"{left:^{width}}" if alike else f"{left:<{width}} | {right:>{width}}"
        return f"{lefts:>20} | {names} | {rights}".rstrip()

    rows = itertools.zip_longest(scene.left.items(), scene.right.items(), fillvalue=("", 0))
    lines = [*scene.lines, line("left halves", "type", "type", "right halves")]
    lines += [line(halves(a), left, right, halves(b)) for (left, a), (right, b) in rows]
    return "\n".join(lines) + "\n"


@functools.lru_cache(maxsize=4)
def _canvas(lefts: tuple[str, ...], rights: tuple[str, ...]) -> tuple[Any, Any, Any, list[Any]]:
    """A figure to draw on again and again: its canvas, axes, bars and three lines of text."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    def label(axes: Any, title: str, names: tuple[str, ...]) -> None:
        labels = [name if len(name) <= 10 else name[:9] + "…" for name in names]
        axes.set_yticks(range(len(names)), labels, fontsize=9)
        axes.set(ylabel=title, ylim=(rows - 0.5, -0.5))
        axes.spines["top"].set_visible(False)

    rows, alike = max(len(lefts), len(rights)), lefts == rights
    height = 0.16 * max(20, 10 + rows)  # a multiple of 16 pixels, as video codecs like
    figure, width = Figure(figsize=(6.4, height), dpi=100), 0.8 if alike else 0.68
    axes = figure.add_axes((0.16, 0.5 / height, width, 1 - 1.45 / height))
    bars: list[Any] = []
    for quarter, (side, colour), names in zip(
        (1, 3), _COLOURS.items(), (lefts, rights), strict=True
    ):
        bars += axes.barh(range(len(names)), np.zeros(len(names)), height=0.7, color=colour)
        place = (0.16 + width * quarter / 4, 0.08 / height)
        figure.text(*place, f"{side} halves", color=colour, ha="center", weight="bold")
    label(axes, "type" if alike else "left type", lefts)
    if not alike:
        label(axes.twinx(), "right type", rights)
    axes.spines["right"].set_visible(False)
    axes.axvline(0, color="0.3", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, symmetric=True))
    axes.xaxis.set_major_formatter(lambda count, _: f"{abs(count):.0f}")
    lines = [figure.text(0.03, 1 - y / height, "") for y in (0.28, 0.54, 0.78)]
    lines[0].set_fontweight("bold")
    return FigureCanvasAgg(figure), axes, bars, lines


@styled()
def _as_image(scene: Scene) -> Array:
    canvas, axes, bars, lines = _canvas(tuple(scene.left), tuple(scene.right))
    widths = [*(-count for count in scene.left.values()), *scene.right.values()]
    for bar, width in zip(bars, widths, strict=True):
        bar.set(width=width, visible=width != 0)
    reach = 10 * (1 + max(map(abs, widths)) // 10)
    axes.set_xlim(-reach, reach)
    for line, text in zip(lines, scene.lines, strict=True):
        line.set_text(text)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()
