"""A line of measured parts: its windows, its racks, its money and its past readings."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.errors import InputError

from ..ledger import Fates, Ledger, Timeline, account
from ..reading.arrivals import Log
from .screening import SIDES, evenly, readings_of
from .windows import Windows

# Distinct parts that are kept of a side's past, for one measurement and for several.
_MOST_KEPT = 1000, 2000
_PAIRS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Past:
    """The readings (D, M) of one side's past parts, and how many parts (D,) each stands for."""

    readings: Floats
    counts: Ints

    @classmethod
    def of(cls, readings: Floats) -> Past:
        """Every distinct reading; or if they are too many, an evenly spaced sample."""
        distinct, counts = np.unique(readings, axis=0, return_counts=True)
        if len(distinct) > (most := _MOST_KEPT[readings.shape[1] > 1]):
            distinct, counts = np.unique(evenly(readings, most), axis=0, return_counts=True)
        return cls(distinct, counts)

    def spread_over(self, count: int) -> Floats:
        """(count, M): parts whose readings are as common as they were."""
        places = (np.arange(count) + 0.5) * self.counts.sum() / count
        return np.asarray(self.readings[np.searchsorted(self.counts.cumsum(), places)])


@dataclass(frozen=True, eq=False)
class MeasuredLine:
    """All that the rules on readings know. A pair of entries is the left's and then the right's.

    Attributes:
        measurements: the name of each.
        good: what a pair earns.
        scrap, holding_cost: what scrapping a part earns, and what it costs to hold for a period.
        capacity: the slots of each side's rack.
        rates: the parts that arrive in a period.
        paced: whether the sides take turns, the left first; otherwise they arrive at random.
    """

    measurements: tuple[str, ...]
    windows: Windows
    past: tuple[Past, Past]
    good: float
    scrap: tuple[float, float]
    holding_cost: tuple[float, float]
    capacity: int
    rates: tuple[float, float]
    paced: bool

    @property
    def premium(self) -> float:
        """What a pair earns beyond its two parts' scrap; tiny if it earns no more."""
        return max(self.good - sum(self.scrap), 1e-9 * abs(self.good), 1e-300)

    @functools.cached_property
    def scales(self) -> Floats:
        """(M,): the unit in which the rules measure distances."""
        return self.windows.scales(*(past.spread_over(1000) for past in self.past))

    def shares(self, side: int, readings: Floats) -> Floats:
        """(P,): the share of the other side's past parts that fit each of these."""
        other, shares = self.past[1 - side], np.empty(len(readings))
        step = _PAIRS_AT_ONCE // len(other.counts)
        for start in range(0, len(readings), step):
            pair = readings[start : start + step, None], other.readings
            fits = self.windows.fits(pair[side], pair[1 - side])
            shares[start : start + step] = np.einsum("pd,d->p", fits, other.counts)
        return np.asarray(shares / other.counts.sum())

    def account(self, fates: Fates, timeline: Timeline) -> Ledger:
        """What a run earned."""
        scrap, costs = (np.take(each, fates.sides) for each in (self.scrap, self.holding_cost))
        return account(fates, timeline, self.good, scrap, costs)

    def is_wild(self, side: int, readings: Floats) -> Bools:
        """(P, M): whether each reading is too far from its side's past ones to be believed."""
        past = self.past[side].readings
        reach = np.maximum(1.5 * np.ptp(past, axis=0), 3 * self.scales)
        return np.asarray((readings < past.min(0) - reach) | (readings > past.max(0) + reach))

    def check(self, side: int, readings: Floats) -> None:
        """Refuse parts (P, M) of which a reading is wild."""
        for part, k in np.argwhere(self.is_wild(side, readings)):
            past = self.past[side].readings[:, k]
            raise InputError(
                f"The {SIDES[side]} {self.measurements[k]} {readings[part, k]:.12g} is far from "
                f"those that were fitted, {past.min():.12g} to {past.max():.12g}. Check its "
                "digits, its side and its unit."
            )

    def without_wild(self, log: Log) -> Log:
        """A log without the parts that a station would refuse, with a warning for each side."""
        kept, warnings = np.ones(len(log), bool), []
        for side, places in enumerate(map(np.flatnonzero, (~log.right, log.right))):
            wild = places[self.is_wild(side, readings_of(log)[places]).any(axis=1)]
            kept[wild] = False
            try:
                self.check(side, readings_of(log)[wild[:1]])
            except InputError as error:
                message = f"Row {log.rows[wild[0]]}: {error}"
                if 2 * len(wild) > len(places):
                    raise InputError(f"{message} Most of that side's are as far.") from None
                warnings.append(f"{message} Such parts are left out ({len(wild):,} in all).")
        return replace(log.take(kept), warnings=(*log.warnings, *warnings))
