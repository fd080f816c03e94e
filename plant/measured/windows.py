"""Whether two measured parts fit, with which grade, at what clearance, and what they are worth.

A pair's clearance is its left reading less its right one. If a third part is taken from stock, such
as a set of balls or a shim, the first clearance is also less `factor` times that part's size, which
is called its grade. A pair fits if some grade puts every clearance inside its window.

A gauge with an error may show a pair as fitting that does not. The errors are taken to be normal
and independent, and so are each side's true sizes, which gives each pair a chance of being good.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.errors import InputError, real_number

from ..reading.log import is_usable
from ..reading.numbers import as_list

# 20.012 - 20.0 is not quite 0.012 in binary, so a window is widened by this share of the reading.
ROUNDING = 1e-12
MOST_MEASUREMENTS, MOST_GRADES = 8, 100
_FEWEST_FOR_A_PRIOR = 30  # parts a side
PAIRS_AT_ONCE = 1_000_000  # in one array, which bounds the memory
_SAFE = 4  # standard deviations of a clearance, from a limit

# The least and the most that fit. None, or an infinity, leaves that end open.
Clearance = Sequence[float | None]


@dataclass(frozen=True)
class Windows:
    """A window for each of M measurements. Readings are arrays whose last axis has M entries.

    Attributes:
        limits: the least and the most clearance that fit.
        grades, factor: the sizes of a third part, if there is one, and how often its size counts.
        errors: the standard deviation of one reading of each measurement; none for a perfect gauge.
        prior: (2, 2, M), for each side the mean reading and its reliability, which is the share of
            the readings' variance that is not the gauge's.
    """

    limits: tuple[tuple[float, float], ...]
    grades: tuple[float, ...] = ()
    factor: float = 1.0
    errors: tuple[float, ...] = ()
    prior: Floats | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(
        cls,
        clearance: Clearance | Sequence[Clearance],
        grades: Sequence[float] | None = None,
        grade_factor: float | None = None,
        gauge_error: float | Sequence[float] | None = None,
    ) -> Windows:
        """The checked windows of one clearance, or of a list with one for each measurement."""
        given: Any = clearance
        several = isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple)
        if several and len(given) > MOST_MEASUREMENTS:
            raise InputError(f"Give at most {MOST_MEASUREMENTS} measurements, not {len(given)}.")
        limits = tuple(map(_checked, given if several else [given]))
        sizes = tuple(sorted(set(_numbers("--grades", grades))))
        if len(sizes) > MOST_GRADES:
            raise InputError(f"Give at most {MOST_GRADES} --grades, not {len(sizes):,}.")
        factor = 1.0 if grade_factor is None else real_number("--grade-factor", grade_factor)
        if not factor or (factor != 1 and not sizes):
            raise InputError(
                f"--grade-factor is {factor:g}; give it with --grades, as 2 for balls or 1 for a "
                "shim. A negative one is for a part that adds to the clearance."
            )
        errors = _numbers("--gauge-error", gauge_error, 0)
        if errors and len(errors) != len(limits):
            raise InputError(
                f"Give one --gauge-error for each measurement, 0 for a perfect gauge; there are "
                f"{len(errors)} and {len(limits)}."
            )
        return cls(limits, sizes, factor, errors if any(errors) else ())

    def with_prior(self, left: Floats, right: Floats) -> Windows:
        """These windows with a prior on each side's true sizes, from its readings.

        A reading far out in its side's tail is likelier to be the gauge's doing than one near the
        mean, so the best estimate of a part's size is its reading shrunk toward that mean.
        """
        if not self.errors or min(len(left), len(right)) < _FEWEST_FOR_A_PRIOR:
            return replace(self, prior=None)
        prior = []
        for side in (left, right):
            side = np.clip(side, *np.quantile(side, [0.002, 0.998], axis=0, method="nearest"))
            noise = np.square(self.errors) / np.maximum(side.var(axis=0), 1e-300)
            prior.append([side.mean(axis=0), np.maximum(1 - noise, 0.25)])
        return replace(self, prior=np.array(prior))

    def __len__(self) -> int:
        return len(self.limits)

    def __str__(self) -> str:
        return self.in_words()

    def in_words(self, units: Sequence[str] = ()) -> str:
        """All the windows, as in "from 0.02 to 0.04 mm and at least 25 g"."""
        each = zip(self.limits, units or [""] * len(self), strict=True)
        return " and ".join(f"{_in_words(limits)} {unit}".strip() for limits, unit in each)

    @functools.cached_property
    def shifts(self) -> Floats:
        """(G,): what each grade takes off the first clearance; a single 0 without grades."""
        return np.asarray(self.factor * np.array(self.grades or [0.0]))

    @functools.cached_property
    def ends(self) -> Floats:
        """(2, M): the lower limits, and the upper ones."""
        return np.array(self.limits).T.copy()

    @property
    def targets(self) -> Floats:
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

    def partners(self, left: Floats, shift: float = 0.0) -> tuple[Floats, Floats]:
        """The lowest and the highest right readings that fit each left one, with one shift."""
        shifted = left - self.on_first(shift)
        low, high, slack = shifted - self.ends[1], shifted - self.ends[0], self.slack(left)
        return low - slack - self.slack(low), high + slack + self.slack(high)

    def slack(self, readings: Floats) -> Floats:
        """How far the rounding of these readings may put a clearance outside its window."""
        return np.asarray(ROUNDING * (np.abs(readings) + np.abs(self.shifts).max()))

    def fits(self, left: Floats, right: Floats) -> Bools:
        """Whether each pair fits by its readings. The two arrays are broadcast together."""
        each = (self._fits_with(left, right, shift) for shift in self.shifts)
        return np.asarray(functools.reduce(np.logical_or, each))

    def count_partners(self, side: int, parts: Floats, others: Floats, counts: Ints) -> Ints:
        """(P,): how many parts fit each of a side's. The other side has `counts` of `others`."""
        found, step = np.zeros(len(parts), np.int64), PAIRS_AT_ONCE // max(len(others), 1)
        for start in range(0, len(parts), step):
            pair = parts[start : start + step, None], others
            fits = self.fits(pair[side], pair[1 - side])
            found[start : start + step] = np.einsum("pd,d->p", fits, counts)
        return found

    def grade(self, left: Floats, right: Floats) -> Floats:
        """The size to use with each pair; NaN if there are no grades, or none fits."""
        sizes = np.array(self.grades or [np.nan])[self._best_grade(left, right)]
        return np.where(self.fits(left, right), sizes, np.nan)

    def clearances(self, left: Floats, right: Floats) -> Floats:
        """(..., M): each pair's clearances with its `grade`, or the nearest if none fits."""
        return np.asarray(left - right - self.on_first(self.shifts[self._best_grade(left, right)]))

    def chance(self, left: Floats, right: Floats) -> Floats:
        """The chance that each pair, with its `grade`, is truly inside every window."""
        shift = self.on_first(self.shifts[self._best_grade(left, right)])
        likely = self.estimates(0, left) - self.estimates(1, right) - shift
        chance = np.ones(likely.shape[:-1])
        for k, (spread, (low, high)) in enumerate(
            zip(self.uncertainties, self.limits, strict=True)
        ):
            if spread:
                above, below = ((end - likely[..., k]) / spread for end in (high, low))
                chance *= scipy.special.ndtr(above) - scipy.special.ndtr(below)
            else:
                chance *= self.only(k).fits(left[..., [k]], right[..., [k]])
        return chance

    def worth(self, left: Floats, right: Floats, good: float, salvage: float) -> Floats:
        """What each pair is expected to earn: `good` if it is truly good, and else `salvage`."""
        chance = self.chance(left, right)
        return np.asarray(chance * good + (1 - chance) * salvage)

    def estimates(self, side: int, readings: Floats) -> Floats:
        """The likeliest true sizes of a side's parts."""
        if self.prior is None:
            return readings
        mean, reliability = self.prior[side]
        return np.asarray(mean + reliability * (readings - mean))

    @property
    def uncertainties(self) -> Floats:
        """(M,): the standard deviation of a true clearance about that of the `estimates`."""
        reliability = 2 if self.prior is None else self.prior[:, 1].sum(axis=0)
        return np.asarray(np.array(self.errors or np.zeros(len(self))) * np.sqrt(reliability))

    def guarded(self, band: float) -> Windows:
        """The windows with a guard band: each limit moved in by so many `uncertainties`."""
        inward = np.minimum(band * self.uncertainties, 0.45 * (self.ends[1] - self.ends[0]))
        low, high = (self.ends + np.array([inward, -inward])).tolist()
        return replace(self, limits=tuple(zip(low, high, strict=True)))

    def only(self, measurement: int) -> Windows:
        """The window of one measurement."""
        own, prior = slice(measurement, measurement + 1), self.prior
        grades = () if measurement else self.grades
        prior = None if prior is None else prior[..., own]
        return Windows(self.limits[own], grades, self.factor, self.errors[own], prior)

    def on_first(self, shifts: Floats | float) -> Floats:
        """(..., M): each shift for the first measurement, and 0 for the others."""
        return np.asarray(np.multiply.outer(shifts, np.arange(len(self)) == 0))

    def _fits_with(self, left: Floats, right: Floats, shift: float) -> Bools:
        left, right = (np.where(is_usable(side)[..., None], side, np.nan) for side in (left, right))
        low, high = self.partners(left, shift)
        each = (
            (right[..., k] >= low[..., k]) & (right[..., k] <= high[..., k])
            for k in range(len(self))
        )
        return np.asarray(functools.reduce(np.logical_and, each))

    def _best_grade(self, left: Floats, right: Floats) -> Ints:
        """Of the grades that fit, the best centred; with one limit, the tightest that is safe."""
        if len(self.shifts) == 1:
            return np.zeros((), np.int64)
        first, (low, high) = self.only(0), self.limits[0]
        left, right = left[..., :1], right[..., :1]
        aim = self.targets[0] + _SAFE * self.uncertainties[0] * (math.isinf(high) - math.isinf(low))
        wanted = (first.estimates(0, left) - first.estimates(1, right))[..., 0] - aim
        best, least = np.zeros(wanted.shape, np.int64), np.full(wanted.shape, np.inf)
        unit = np.ptp(self.shifts) + np.abs(wanted - self.shifts[0])  # no offset is larger
        for k, shift in enumerate(self.shifts):
            offset = (np.abs(wanted - shift) / unit).round(9)
            cost = offset - 2 * first._fits_with(left, right, shift)
            best, least = np.where(cost < least, k, best), np.minimum(cost, least)
        return best

    def to_list(self) -> list[list[float | None]]:
        """Plain data, with None for an open end."""
        return [[end if math.isfinite(end) else None for end in ends] for ends in self.limits]


def unique_rows(rows: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, and each row's place among them: `np.unique`, but ten times quicker."""
    order = np.lexsort(rows.T[::-1])
    ordered, places = rows[order], np.empty(len(rows), np.int64)
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))[: len(rows)]
    places[order] = new.cumsum() - 1
    return ordered[new], places


def quantile_sample(readings: Floats, most: int) -> Floats:
    """At most `most` parts, evenly spaced in the order of their readings."""
    ordered = readings[np.lexsort(readings.T[::-1])]
    count = min(most, len(ordered))
    return np.asarray(ordered[(2 * np.arange(count) + 1) * len(ordered) // (2 * count)])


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


def _numbers(flag: str, given: Any, low: float = -1e100) -> tuple[float, ...]:
    return tuple(real_number(flag, number, low) for number in as_list(given))


def _in_words(clearance: Sequence[float]) -> str:
    """One window, as in "from 0.02 to 0.04" or "at least 25"."""
    low, high = clearance
    if math.isinf(high):
        return f"at least {low:.12g}"
    return f"at most {high:.12g}" if math.isinf(low) else f"from {low:.12g} to {high:.12g}"
