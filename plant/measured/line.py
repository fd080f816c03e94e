"""A line of measured parts: its windows, its racks, its money and its past readings."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError

from ..ledger import Fates, Ledger, price_run
from ..reading.layout import SIDES
from ..reading.log import is_usable
from .windows import Windows, quantile_sample, unique_rows

# Distinct parts that are kept of a side's past, for one measurement and for several.
_MOST_KEPT = 1000, 2000
_MOST_READINGS = 30_000  # of a history, so that a line's file stays under its limit of 1 MB


@dataclass(frozen=True, eq=False)
class History:
    """A line's latest N parts, in the order that they came.

    Attributes:
        sides, readings, arrived: (N,), (N, M), and (N,) in periods.
            A part that can go into no product has the reading `OVERLOAD`.
        ordered: False if the order is not known, so that the parts have been shuffled.
    """

    sides: Ints
    readings: Floats
    arrived: Floats
    ordered: bool = True

    @classmethod
    def latest(cls, sides: Array, readings: Floats, arrived: Floats) -> History:
        """As many of a log's last parts as a line's file keeps.

        A side that is sorted by its readings, as a spreadsheet may be, is shuffled.
        """
        sides, readings, ordered = sides.astype(np.int64), readings.copy(), True
        for rows in (is_usable(readings) & (sides == side) for side in (0, 1)):
            if any(map(_is_sorted, readings[rows].T)):
                readings[rows], ordered = _shuffled(readings[rows]), False
        share, late = _MOST_READINGS / readings.size, np.zeros(len(sides), bool)
        for rows in map(np.flatnonzero, (sides == 0, sides == 1)):
            late[rows[-max(int(share * len(rows)), 1) :]] = True
        history = cls(sides, readings, arrived, ordered).take(late if share < 1 else slice(None))
        for side in (side for side in (0, 1) if not len(history.of(side))):
            raise InputError(
                f"None of the latest {SIDES[side]} parts has a reading that can be used."
            )
        return history

    @classmethod
    def shuffled(cls, past: Sequence[Histogram], rates: Sequence[float], paced: bool) -> History:
        """Parts like those of a `Histogram`, which has no order, in a random one."""
        most = _MOST_READINGS // past[0].readings.shape[1]
        count = min(sum(int(side.counts.sum()) for side in past), most)
        lefts, rights = (max(int(count * rate / sum(rates)), 1) for rate in rates)
        steps = np.arange(lefts + rights)
        sides = steps % 2 if paced else _shuffled((steps >= lefts).astype(np.int64))
        readings = np.empty((len(sides), past[0].readings.shape[1]))
        for side, count in enumerate((lefts, rights)):
            readings[sides == side] = _shuffled(past[side].quantiles(count), side)
        arrived = np.asarray(steps // 2 if paced else steps / sum(rates), float)
        return cls(sides, readings, arrived, False)

    def __len__(self) -> int:
        return len(self.sides)

    def of(self, side: int) -> Floats:
        """(n, M): one side's readings in their order, but for the parts that had a fault."""
        return np.asarray(self.readings[(self.sides == side) & is_usable(self.readings)])

    def take(self, stretch: slice | Array) -> History:
        """Some of the parts, with their times from 0."""
        arrived = self.arrived[stretch]
        return History(
            self.sides[stretch], self.readings[stretch], arrived - arrived.min(), self.ordered
        )


def _is_sorted(readings: Floats) -> bool:
    steps = np.diff(readings)
    return bool(np.count_nonzero(steps) >= 10 and ((steps >= 0).all() or (steps <= 0).all()))


def _shuffled(rows: Array, seed: int = 0) -> Array:
    return np.random.default_rng([seed, len(rows)]).permutation(rows)


@dataclass(frozen=True, eq=False)
class Histogram:
    """The readings (D, M) of one side's past parts, and how many parts (D,) each stands for."""

    readings: Floats
    counts: Ints

    @classmethod
    def of(cls, readings: Floats) -> Histogram:
        """Every distinct reading; or if they are too many, an evenly spaced sample."""
        found, places = unique_rows(readings)
        if len(found) > (most := _MOST_KEPT[readings.shape[1] > 1]):
            found, places = unique_rows(quantile_sample(readings, most))
        return cls(found, np.bincount(places))

    def quantiles(self, count: int) -> Floats:
        """(count, M): the readings at evenly spaced quantiles."""
        places = (np.arange(count) + 0.5) * self.counts.sum() / count
        return np.asarray(self.readings[np.searchsorted(self.counts.cumsum(), places)])


@dataclass(frozen=True, eq=False)
class MeasuredLine:
    """All that the rules on readings know. A pair of entries is the left's and then the right's.

    Attributes:
        measurements: the name of each.
        history, past: its latest parts in their order, and a histogram of each side's readings.
        good, salvage: what a pair earns if it is truly good, and if not.
        scrap, holding_cost: what scrapping a part earns, and what it costs to hold for a period.
        capacity: the slots of each side's rack.
        rates: the parts that arrive in a period.
        paced: whether the sides take turns, the left first; otherwise they arrive at random.
    """

    measurements: tuple[str, ...]
    windows: Windows
    history: History
    past: tuple[Histogram, Histogram]
    good: float
    salvage: float
    scrap: tuple[float, float]
    holding_cost: tuple[float, float]
    capacity: int
    rates: tuple[float, float]
    paced: bool

    def having_seen(self, history: History) -> MeasuredLine:
        """The same line with this history, and with the histograms and the prior that it gives."""
        left, right = history.of(0), history.of(1)
        windows, past = (
            self.windows.with_prior(left, right),
            (Histogram.of(left), Histogram.of(right)),
        )
        return replace(self, windows=windows, history=history, past=past)

    @property
    def premium(self) -> float:
        """What a pair earns beyond its two parts' scrap; tiny if it earns no more."""
        return max(self.good - sum(self.scrap), 1e-9 * abs(self.good), 1e-300)

    @functools.cached_property
    def widths(self) -> Floats:
        """(M,): the width of each window; or if it has one limit, the readings' spread."""
        return self.windows.scales(*(past.quantiles(1000) for past in self.past))

    @functools.cached_property
    def scales(self) -> Floats:
        """(M,): the unit in which the rules measure distances: a window, with all its grades."""
        return np.append(self.widths[0] + np.ptp(self.windows.shifts), self.widths[1:])

    def partner_shares(self, side: int, readings: Floats) -> Floats:
        """(P,): the share of the other side's past parts that fit each of these."""
        other = self.past[1 - side]
        partners = self.windows.count_partners(side, readings, other.readings, other.counts)
        return np.asarray(partners / other.counts.sum())

    def price(self, fates: Fates, readings: Floats, arrived: Floats) -> Ledger:
        """What a run of parts (N, M) earned; with a gauge error, what it is expected to have."""
        scrap, costs = (np.take(each, fates.sides) for each in (self.scrap, self.holding_cost))
        chance = self.windows.chance(*readings[fates.pairs.T]) if self.windows.errors else 1.0
        values = chance * self.good + (1 - chance) * self.salvage
        return price_run(fates, arrived, self.paced, values, scrap, costs, chance=chance)

    def check(self, side: int, readings: Floats) -> None:
        """Refuse parts (P, M) with a reading too far from its side's past ones to be believed."""
        past = self.past[side].readings
        low, high = past.min(axis=0), past.max(axis=0)
        reach = np.maximum(1.5 * (high - low), 3 * self.scales)
        for part, k in np.argwhere((readings < low - reach) | (readings > high + reach)):
            raise InputError(
                f"The {SIDES[side]} {self.measurements[k]} {readings[part, k]:.12g} is far from "
                f"those that were fitted, {low[k]:.12g} to {high[k]:.12g}. Check its "
                "digits, its side and its unit."
            )
