"""Classes of measured halves, and what a pair of classes is worth.

A pair fits if its clearance, the left reading less the right one, lies within two limits. Each
side is cut into classes that hold about equally many halves. A pair of classes earns `good` times
the share of all their pairs of halves that fit, plus `salvage` times the rest.
"""

from __future__ import annotations

import itertools
import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError, real_number

from .reading.arrivals import Log

MOST_CLASSES = 26


@dataclass(frozen=True)
class Gauge:
    """How readings are classed and paired.

    Attributes:
        clearance: the least and the most that fit, both included.
        good, salvage: what a pair earns if it fits, and if not.
        left_limits, right_limits: the lowest reading seen, the limits between the classes, and
            the highest reading seen. The first and the last class are open-ended, and a reading
            on a limit is in the upper class.
    """

    clearance: Sequence[float]
    good: float
    salvage: float = 0.0
    left_limits: Sequence[float] = (0.0, 0.0)
    right_limits: Sequence[float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        for field in ("clearance", "left_limits", "right_limits"):
            given = getattr(self, field)
            most = 2 if field == "clearance" else MOST_CLASSES + 1
            if not isinstance(given, list | tuple) or not 2 <= len(given) <= most:
                raise InputError(f"{field} is {given!r}; give its limits, the lowest first.")
            numbers = tuple(real_number(field, number) for number in given)
            if list(numbers) != sorted(numbers):
                raise InputError(f"{field} is {given!r}; give its limits, the lowest first.")
            object.__setattr__(self, field, numbers)
        if real_number("good", self.good) <= real_number("salvage", self.salvage):
            raise InputError(
                f"good is {self.good:g} and salvage is {self.salvage:g}; a pair that fits must "
                "earn more than one that does not."
            )

    def cut(self, left: Floats, right: Floats, classes: int) -> Gauge:
        """This gauge with limits that cut each side's readings into `classes`, or fewer."""
        return replace(
            self, left_limits=_limits(left, classes), right_limits=_limits(right, classes)
        )

    def limits(self, side: int) -> Sequence[float]:
        """Those of the left side (0) or the right (1)."""
        return (self.left_limits, self.right_limits)[side]

    def names(self, side: int) -> tuple[str, ...]:
        """The names of a side's classes, from A for the smallest readings."""
        return tuple(string.ascii_uppercase[: len(self.limits(side)) - 1])

    def ranges(self, side: int) -> list[str]:
        """The readings of each class, in words."""
        inner = [f"{limit:.12g}" for limit in self.limits(side)[1:-1]]
        if not inner:
            return ["any"]
        between = (f"{low} to {high}" for low, high in itertools.pairwise(inner))
        return [f"under {inner[0]}", *between, f"from {inner[-1]}"]

    def classes(self, side: int, readings: ArrayLike) -> Array:
        """The class of each reading."""
        inner = self.limits(side)[1:-1]
        return np.searchsorted(inner, np.asarray(readings, float), "right").astype(np.uint8)

    def classed(self, log: Log) -> Log:
        """A log of readings as a log of classes."""
        marks = np.where(log.right, self.classes(1, log.marks), self.classes(0, log.marks))
        return replace(log, marks=marks)

    @property
    def window(self) -> tuple[float, float]:
        """The clearance, widened by what rounding may cost a difference of two readings."""
        slack = 1e-12 * max(map(abs, (*self.left_limits, *self.right_limits, *self.clearance)))
        return self.clearance[0] - slack, self.clearance[1] + slack

    def fits(self, left: Floats, right: Floats) -> Bools:
        """Whether each pair of readings fits."""
        return np.asarray((left - right >= self.window[0]) & (left - right <= self.window[1]))

    def values(self, left: Floats, right: Floats) -> Floats:
        """(m, n): what a pair of classes earns on average; NaN if none of their pairs fits."""
        ordered, (low, high) = np.sort(right), self.window
        readings, counts = np.unique(left, return_counts=True)
        first = np.searchsorted(ordered, readings - high, "left")
        last = np.searchsorted(ordered, readings - low, "right")
        own = self.classes(0, readings)
        ends = [0, *np.searchsorted(ordered, self.right_limits[1:-1]), len(ordered)]
        fitting = [
            np.bincount(own, counts * (np.clip(last, start, end) - np.clip(first, start, end)))
            for start, end in itertools.pairwise(ends)
        ]
        shares = np.transpose(fitting) / np.outer(np.bincount(own, counts), np.diff(ends))
        if not shares.any():
            middle = float(np.median(left) - np.median(right))
            swap = low <= -middle <= high or middle * (low + high) < 0
            raise InputError(
                f"No pair has a clearance from {self.clearance[0]:g} to {self.clearance[1]:g}: "
                f"left less right is typically {middle:.6g}. "
                + (
                    "Put the other side first."
                    if swap
                    else "Give --clearance in the readings' unit."
                )
            )
        return np.where(shares > 0, self.salvage + (self.good - self.salvage) * shares, np.nan)


def _limits(readings: Floats, classes: int) -> tuple[float, ...]:
    """Limits between two distinct readings each, as near the quantiles as ties allow."""
    distinct, counts = np.unique(readings, return_counts=True)
    below, classes = counts.cumsum()[:-1], min(classes, len(distinct))
    inner, start = [], 0
    for left_to_cut in range(classes - 1, 0, -1):
        done = below[start - 1] if start else 0
        aim = done + (len(readings) - done) / (left_to_cut + 1)
        start += int(np.abs(below[start : len(below) - left_to_cut + 1] - aim).argmin()) + 1
        inner.append(_roundest_between(*distinct[start - 1 : start + 1].tolist()))
    return float(distinct[0]), *inner, float(distinct[-1])


def _roundest_between(low: float, high: float) -> float:
    rounded = (round((low + high) / 2, digits) for digits in range(-3, 17))
    return next((limit for limit in rounded if low < limit < high), high)


def odd_readings(log: Log) -> Iterator[str]:
    """Warnings about readings so far from their side's others that they may be no readings."""
    for name, side in (("left", ~log.right), ("right", log.right)):
        readings = log.marks[side]
        low, middle, high = np.quantile(readings, [0.25, 0.5, 0.75], method="nearest")
        odd = np.abs(readings - middle) > 20 * max(high - low, 1e-3 * abs(middle))
        if odd.any() and (high > low or middle):
            yield (
                f"In row {log.rows[side][odd][0]}, a {name} half measures {readings[odd][0]:.12g}, "
                f"far from the usual {middle:.12g} ({odd.sum():,} such in all). It is counted as a "
                "half; if it stands for no reading or a total, empty it and give --skip-bad-rows."
            )
