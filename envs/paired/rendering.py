"""Showing a lane's stock and its last decision, as text or as an image."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.errors import unknown

from .actions import describe_action
from .dynamics import Plant
from .problem import Problem

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
_LEFT_COLOUR, _RIGHT_COLOUR = "#0072b2", "#e69f00"


@dataclass(frozen=True)
class _Scene:
    heading: str
    decision: str
    arrival: str
    state: list[int]


def check_render_mode(mode: str | None) -> str | None:
    """`mode`, if it is one that the environments have."""
    if mode is not None and mode not in RENDER_METADATA["render_modes"]:
        raise unknown("render_mode", mode, RENDER_METADATA["render_modes"])
    return mode


def render_lane(problem: Problem, plant: Plant, lane: int, mode: str | None) -> str | Array | None:
    """One lane in the given mode."""
    if mode is None:
        return None
    period, decision = plant.periods[lane], describe_action(problem, plant.decided[lane])
    left, right = problem.types[plant.lefts[lane]], problem.types[plant.rights[lane]]
    begun = period > 0
    scene = _Scene(
        f"{problem.name}, period {period}: stock {plant.stocks[lane]}, capacity {problem.capacity}",
        f"decision: {decision if begun else 'none yet'}",
        f"then arrived: left {left}, right {right}" if begun else "nothing has arrived",
        plant.states[lane].tolist(),
    )
    return _as_text(problem, scene) if mode == "ansi" else _as_image(problem, scene)


def _as_text(problem: Problem, scene: _Scene) -> str:
    def halves(count: int) -> str:
        return "#" * count if count <= 20 else f"{'#' * 12} ({count})"

    width = max(4, *map(len, problem.types))
    lines = [scene.heading, scene.decision, scene.arrival]
    lines.append(f"{'left halves':>20} | {'type':^{width}} | right halves")
    for name, count in zip(problem.types, scene.state, strict=True):
        lines.append(f"{halves(count):>20} | {name:^{width}} | {halves(-count)}".rstrip())
    return "\n".join(lines) + "\n"


@functools.lru_cache(maxsize=4)
def _canvas(types: tuple[str, ...]) -> tuple[Any, Any, Any, list[Any]]:
    """A figure to draw on again and again: its canvas, axes, bars and three lines of text."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    height = 0.16 * max(20, 10 + len(types))  # a multiple of 16 pixels, as video codecs like
    figure = Figure(figsize=(6.4, height), dpi=100)
    axes = figure.add_axes((0.16, 0.5 / height, 0.8, 1 - 1.45 / height))
    bars = axes.barh(range(len(types)), np.zeros(len(types)), height=0.7)
    labels = [name if len(name) <= 10 else name[:9] + "…" for name in types]
    axes.set_yticks(range(len(types)), labels, fontsize=9, parse_math=False)
    axes.set(ylabel="type", ylim=(len(types) - 0.5, -0.5))
    axes.axvline(0, color="0.3", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, symmetric=True))
    axes.xaxis.set_major_formatter(lambda count, _: f"{abs(count):.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    for x, side, colour in ((0.36, "left", _LEFT_COLOUR), (0.76, "right", _RIGHT_COLOUR)):
        figure.text(x, 0.08 / height, f"{side} halves", color=colour, ha="center", weight="bold")
    lines = [figure.text(0.03, 1 - y / height, "", parse_math=False) for y in (0.28, 0.54, 0.78)]
    lines[0].set_fontweight("bold")
    return FigureCanvasAgg(figure), axes, bars, lines


def _as_image(problem: Problem, scene: _Scene) -> Array:
    canvas, axes, bars, lines = _canvas(problem.types)
    for bar, count in zip(bars, scene.state, strict=True):
        bar.set(
            width=-count, color=_LEFT_COLOUR if count > 0 else _RIGHT_COLOUR, visible=count != 0
        )
    reach = 10 * (1 + max(map(abs, scene.state)) // 10)
    axes.set_xlim(-reach, reach)
    for line, text in zip(lines, (scene.heading, scene.decision, scene.arrival), strict=True):
        line.set_text(text)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()
