"""Classes of measured parts, and what a pair of classes is worth.

A pair fits if its clearance, the left reading less the right one, lies within two limits. Each
side is cut into classes that hold about equally many parts. A pair of classes earns `good` times
the share of all their pairs of parts that fit, plus `salvage` times the rest.
"""

from __future__ import annotations

import functools
import itertools
import string
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError, real_number

from ..reading.layout import SIDES
from ..reading.log import Log
from .windows import Windows, quantile_sample

MOST_CLASSES = 26
_SAMPLED = 5000  # parts a side


@dataclass(frozen=True)
class Gauge:
    """How readings are classed and paired.

    Attributes:
        clearance: the least and the most that fit, both included. An end that is given as None
            or as an infinity is open.
        good, salvage: what a pair earns if it fits, and if not.
        left_limits, right_limits: the lowest reading seen, the limits between the classes, and
            the highest reading seen. The first and the last class are open-ended, and a reading
            on a limit is in the upper class.
        more_clearances: those of any further measurements. A pair fits only if all do, but
            classes are cut on the first alone.
        grades, grade_factor: the sizes of a third part from stock, and how often its size counts.
        gauge_error: the standard deviation of a reading of each measurement.
    """

    clearance: Sequence[float]
    good: float
    salvage: float = 0.0
    left_limits: Sequence[float] = (0.0, 0.0)
    right_limits: Sequence[float] = (0.0, 0.0)
    more_clearances: Sequence[Sequence[float]] = ()
    grades: Sequence[float] = ()
    grade_factor: float = 1.0
    gauge_error: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.more_clearances, list | tuple):
            raise InputError(f"more_clearances is {self.more_clearances!r}; give a list of them.")
        object.__setattr__(self, "clearance", self.windows.limits[0])
        object.__setattr__(self, "more_clearances", self.windows.limits[1:])
        object.__setattr__(self, "grades", self.windows.grades)
        object.__setattr__(self, "gauge_error", self.windows.errors)
        for field in ("left_limits", "right_limits"):
            given = getattr(self, field)
            if not isinstance(given, list | tuple) or not 2 <= len(given) <= MOST_CLASSES + 1:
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

    @functools.cached_property
    def windows(self) -> Windows:
        """The clearance of each measurement."""
        return Windows.of(
            [self.clearance, *self.more_clearances],
            self.grades,
            self.grade_factor,
            self.gauge_error,
        )

    @property
    def window(self) -> tuple[float, float]:
        """The clearance, widened by what rounding may cost a difference of two usual readings."""
        usual = float(np.median(self.left_limits))
        low, high = self.windows.only(0).partners(np.array([usual]))
        return usual - float(high[0]), usual - float(low[0])

    def fits(self, left: Floats, right: Floats) -> Bools:
        """Whether each pair of readings of the first measurement fits."""
        return self.windows.only(0).fits(np.asarray(left)[..., None], np.asarray(right)[..., None])

    def is_far(self, side: int, readings: ArrayLike) -> Bools:
        """Whether each reading is too far from those that were fitted to be believed."""
        low, *_, high = self.limits(side)
        reach = 3 * max(high - low, self.windows.widths[0])
        return np.asarray(np.less(readings, low - reach) | np.greater(readings, high + reach))

    def check(self, side: int, readings: Floats) -> None:
        """Refuse a reading that `is_far`."""
        low, *_, high = self.limits(side)
        for reading in readings[self.is_far(side, readings)]:
            raise InputError(
                f"The {SIDES[side]} reading {reading:.12g} is far from those that were fitted, "
                f"{low:.12g} to {high:.12g}. Check its digits, its side and its unit."
            )

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with None for an open end of a clearance."""
        first, *more = self.windows.to_list()
        plain = asdict(self) | {"clearance": first, "more_clearances": more}
        unused = {"grade_factor"} if not self.grades else set()
        return {k: v for k, v in plain.items() if v not in ([], ()) and k not in unused}

    def values(self, left: Floats, right: Floats) -> Floats:
        """(m, n): what a pair of classes earns on average; NaN if none of their pairs fits.

        The readings are (N,), or (N, M). With several measurements, grades or a gauge error,
        large classes are sampled.
        """
        if self.more_clearances or self.grades or self.gauge_error:
            shares = self._sampled_shares(*(side.reshape(len(side), -1) for side in (left, right)))
        else:
            shares = self._shares(left.ravel(), right.ravel())
        return np.where(shares > 0, self.salvage + (self.good - self.salvage) * shares, np.nan)

    def _sampled_shares(self, left: Floats, right: Floats) -> Floats:
        def samples(side: int, parts: Floats) -> list[Floats]:
            count, classes = len(self.names(side)), self.classes(side, parts[:, 0])
            return [
                quantile_sample(parts[classes == k], _SAMPLED // max(count, 3))
                for k in range(count)
            ]

        rows, columns = samples(0, left), samples(1, right)
        windows = self.windows.with_prior(left, right)
        chance = windows.chance if self.gauge_error else windows.fits
        return np.array([[chance(row[:, None], each).mean() for each in columns] for row in rows])

    def _shares(self, left: Floats, right: Floats) -> Floats:
        ordered = np.sort(right)
        readings, counts = np.unique(left, return_counts=True)
        low, high = self.windows.only(0).partners(readings)
        first, last = np.searchsorted(ordered, low, "left"), np.searchsorted(ordered, high, "right")
        rows = self.classes(0, readings)
        ends = [0, *np.searchsorted(ordered, self.right_limits[1:-1]), len(ordered)]
        fitting = [
            np.bincount(rows, counts * (np.clip(last, start, end) - np.clip(first, start, end)))
            for start, end in itertools.pairwise(ends)
        ]
        return np.asarray(
            np.transpose(fitting) / np.outer(np.bincount(rows, counts), np.diff(ends))
        )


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
