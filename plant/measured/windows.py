"""When two measured parts fit: each clearance, left reading less right, is inside its window."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.core.arrays import Bools, Floats
from type_mating.core.errors import InputError, real_number

# 20.012 - 20.0 is not quite 0.012 in binary, so a window is widened by this share of the reading.
ROUNDING = 1e-12
MOST_MEASUREMENTS = 8

# The least and the most that fit. None, or an infinity, leaves that end open.
Clearance = Sequence[float | None]


@dataclass(frozen=True)
class Windows:
    """A window for each of M measurements. Readings are arrays whose last axis has M entries."""

    limits: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, clearance: Clearance | Sequence[Clearance]) -> Windows:
        """The checked windows of one clearance, or of a list with one for each measurement."""
        given: Any = clearance.tolist() if isinstance(clearance, np.ndarray) else clearance
        several = isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple)
        if several and len(given) > MOST_MEASUREMENTS:
            raise InputError(f"Give at most {MOST_MEASUREMENTS} measurements, not {len(given)}.")
        return cls(tuple(map(_checked, given if several else [given])))

    def __len__(self) -> int:
        return len(self.limits)

    def __str__(self) -> str:
        return " and ".join(map(in_words, self.limits))

    @functools.cached_property
    def ends(self) -> Floats:
        """(2, M): the lower limits, and the upper ones."""
        return np.array(self.limits).T.copy()

    @property
    def aims(self) -> Floats:
        """(M,): the middle of each window; or its only limit, so that the tightest fit is best."""
        return np.asarray(self.ends.mean(axis=0, where=np.isfinite(self.ends)))

    @property
    def widths(self) -> Floats:
        """(M,): the width of each window, and 0 for one with an open end."""
        return np.asarray(np.nan_to_num(self.ends[1] - self.ends[0], posinf=0.0))

    def scales(self, left: Floats, right: Floats) -> Floats:
        """(M,): a unit for each measurement: its window's width, or else the readings' spread."""
        spread = np.sqrt(left.var(axis=0) + right.var(axis=0))
        return np.where(self.widths > 0, self.widths, np.where(spread > 0, spread, 1.0))

    def partners(self, left: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest right readings that fit each left one."""
        slack = ROUNDING * (np.abs(left) + np.abs(self.aims))
        return left - self.ends[1] - slack, left - self.ends[0] + slack

    def fits(self, left: Floats, right: Floats) -> Bools:
        """Whether each pair fits. The two arrays are broadcast against each other."""
        low, high = self.partners(left)
        each = (
            (right[..., k] >= low[..., k]) & (right[..., k] <= high[..., k])
            for k in range(len(self))
        )
        return np.asarray(functools.reduce(np.logical_and, each))

    def alone(self, measurement: int) -> Windows:
        """The window of one measurement."""
        return Windows((self.limits[measurement],))

    def to_list(self) -> list[list[float | None]]:
        """Plain data, with None for an open end."""
        return [[end if math.isfinite(end) else None for end in ends] for ends in self.limits]


def _checked(given: object) -> tuple[float, float]:
    remedy = f"clearance is {given!r}; give its limits, the lowest first."
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(remedy)
    low, high = (
        infinity if end is None or end == infinity else real_number("clearance", end)
        for end, infinity in zip(given, (-math.inf, math.inf), strict=True)
    )
    if low > high or (math.isinf(low) and math.isinf(high)):
        raise InputError(remedy)
    return low, high


def in_words(clearance: Sequence[float]) -> str:
    """One window, as in "from 0.02 to 0.04" or "at least 25"."""
    low, high = clearance
    if math.isinf(high):
        return f"at least {low:.12g}"
    return f"at most {high:.12g}" if math.isinf(low) else f"from {low:.12g} to {high:.12g}"
