"""What a line's readings say of its process: where it is centred, how it moves, and its gauge."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from type_mating.core.arrays import Floats
from type_mating.core.drawing import COLOURS, new_figure, short, styled
from type_mating.core.text import with_margin

from ..ledger import STRETCHES, Ledger
from ..reading.layout import SIDES
from ..reading.log import is_usable
from ..reading.numbers import heading, with_units
from .line import History, MeasuredLine
from .rules import ReadingRule

FEWEST_REPEATS = 20  # which tell a gauge's error to within about a third
_WORTH_SAYING = 0.003  # of yield
_MOST_DOTS = 2500
_DOTS = {"ms": 2, "alpha": 0.35, "mew": 0, "rasterized": True}


@dataclass(frozen=True)
class Centring:
    """How far one measurement's clearances are from the middle of their window.

    Attributes:
        mean: the mean left reading less the mean right one, and less the middle grade.
        middle: of the window; None if it has one limit.
        gain: the yield that `densest-fit` would have gained on these parts, had one side been moved
            to make the two equal.
        advice: all that in words.
    """

    measurement: str
    mean: float
    middle: float | None
    gain: float
    advice: str


@dataclass(frozen=True, eq=False)
class Process:
    """Some parts of a line in their order, and the log's words for them.

    Attributes:
        labels, units: of the two sides, if they are known, and of each measurement.
    """

    line: MeasuredLine
    history: History
    labels: Sequence[str]
    units: Sequence[str]
    periods_per_day: float | None

    @property
    def sides(self) -> list[str]:
        """What to call each side's parts, as "pins" or "inner parts"."""
        labels = zip(SIDES, self.labels or SIDES, strict=True)
        words = [label if len(label) > 2 else side for side, label in labels]
        return [word if word.lower().endswith("s") else f"{word} parts" for word in words]

    def amount(self, measurement: int, number: float) -> str:
        """A clearance in the log's unit, to a hundredth of its window or finer."""
        decimals = max(2 - math.floor(math.log10(self.line.widths[measurement])), 0)
        return f"{round(number, decimals) + 0.0:.12g} {self.units[measurement]}".strip()

    def centring(self) -> tuple[Centring, ...]:
        """For each measurement, the mean clearance and what centring it would gain."""
        windows, history = self.line.windows, self.history
        left, right = (history.of(side).mean(axis=0) for side in (0, 1))
        means, before, found = left - right - self._middle_grade, self._replayed(history), []
        for k, (name, mean) in enumerate(zip(self.line.measurements, means.tolist(), strict=True)):
            which = f" in {name}" if len(windows) > 1 else ""
            words = f"The mean clearance{which} is {self.amount(k, mean)}"
            words += " with the middle grade" if windows.grades and not k else ""
            if not windows.widths[k]:
                found.append(Centring(name, mean, None, 0.0, f"{words}."))
                continue
            middle = float(windows.targets[k])
            move = np.outer(history.sides, np.arange(len(windows)) == k) * (mean - middle)
            after = self._replayed(replace(history, readings=history.readings + move))
            gain = after.per_pair(after.made - before.made)
            words += f", and the middle of the window is {self.amount(k, middle)}."
            if gain.value < _WORTH_SAYING or after.pairs < STRETCHES:
                words += " Centring it would gain next to nothing."
            else:
                way, other = ("larger", "smaller") if mean > middle else ("smaller", "larger")
                words += (
                    f" Make the {self.sides[1]} {self.amount(k, abs(mean - middle))} {way}, or the "
                    f"{self.sides[0]} that much {other}: {with_margin(gain, 1, 100)} points of "
                    "yield."
                )
            found.append(Centring(name, mean, middle, gain.value, words))
        return tuple(found)

    def on_the_gauge(self) -> str:
        """A sentence on what is assumed of the gauge."""
        if not (errors := self.line.windows.errors):
            return (
                "A perfect gauge is assumed. To count the pairs that only seem to fit, fit with "
                "--gauge-error."
            )
        listed = with_units(errors, self.units)
        return (
            f"A reading's error has the standard deviation {listed}, and a pair that is truly "
            f"outside the window earns {self.line.salvage:,g}. Each rule has its best guard band."
        )

    def trend(self, side: int, points: int) -> tuple[Floats, Floats]:
        """A side's mean time (T,) and readings (T, M), in each of at most so many stretches."""
        times, readings = self._usable(side)
        count = max(min(points, len(times) // 20), min(len(times), 4))
        pieces = np.array_split(np.column_stack([times, readings]), count)
        means = np.array([piece.mean(axis=0) for piece in pieces])
        return means[:, 0], means[:, 1:]

    @styled()
    def figure(self, width: float = 10.0, height: float = 2.8) -> Any:
        """Each side's readings over time, and the mean clearance in its window, as a figure."""
        windows, (per, axis) = self.line.windows, self._time_axis()
        figure = new_figure(width, height * len(windows))
        grid = figure.subplots(len(windows), 3, sharex=True, squeeze=False)
        trends = [self.trend(side, 150) for side in (0, 1)]
        for k, (name, row) in enumerate(zip(self.line.measurements, grid, strict=True)):
            unit = self.units[k]
            for side, (times, means) in enumerate(trends):
                when, readings = self._usable(side)
                dots = slice(None, None, -(-len(when) // _MOST_DOTS))
                row[side].plot(when[dots] / per, readings[dots, k], "o", c=COLOURS[side], **_DOTS)
                row[side].plot(times / per, means[:, k], color="0.15", linewidth=0.9)
                row[side].set(title=short(self.sides[side]), ylabel=short(heading(name, unit)))
            (times, left), (others, right) = trends
            gaps = left[:, k] - np.interp(times, others, right[:, k]) - self._middle_grade[k]
            row[2].plot(times / per, gaps, color="0.15", linewidth=0.9)
            for end in filter(math.isfinite, windows.limits[k]):
                row[2].axhline(end, color=COLOURS[2], linestyle="--", linewidth=1.2)
            row[2].set(title="mean clearance", ylabel=unit)
        for axes in grid.flat:
            axes.ticklabel_format(axis="y", useOffset=False)
        for axes in grid[-1]:
            axes.set_xlabel(axis)
        return figure

    @property
    def _middle_grade(self) -> Floats:
        shifts = self.line.windows.shifts
        return self.line.windows.on_first((shifts.min() + shifts.max()) / 2)

    def _replayed(self, history: History) -> Ledger:
        return ReadingRule(self.line.having_seen(history), "densest-fit").replay(history)

    def _usable(self, side: int) -> tuple[Floats, Floats]:
        own = (self.history.sides == side) & is_usable(self.history.readings)
        return self.history.arrived[own], self.history.readings[own]

    def _time_axis(self) -> tuple[float, str]:
        if not self.history.ordered:
            return 1.0, "pairs, in a random order"
        if not self.periods_per_day:
            return 1.0, "pairs arrived"
        in_days = self.history.arrived.max() > 3 * self.periods_per_day
        return (self.periods_per_day, "days") if in_days else (self.periods_per_day / 24, "hours")


def gauge_error_of(repeats: Sequence[Sequence[float]]) -> tuple[float, ...] | None:
    """A reading's standard deviation, from the differences (R, M) between two of the same part.

    A part is often gauged again because its first reading was a slip, so differences that a normal
    error would give less than once in 10,000 are left out. None if the others are too few.
    """
    if len(repeats) < FEWEST_REPEATS:
        return None
    sizes = np.abs(np.array(repeats))
    typical = np.quantile(sizes, 0.75, axis=0) / scipy.special.ndtri(0.875)
    step = np.where(sizes > 0, sizes, np.inf).min(axis=0)  # of a gauge that mostly repeats itself
    kept = sizes[(sizes <= np.maximum(3.9 * typical, 1.5 * step * (typical > 0))).all(axis=1)]
    if len(kept) < FEWEST_REPEATS:
        return None
    return tuple(float(f"{error:.3g}") for error in np.sqrt(np.square(kept).mean(axis=0) / 2))
