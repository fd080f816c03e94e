"""A line of measured parts: its windows, its racks, its money and its past readings."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError

from ..ledger import Fates, Ledger, Timeline, account, turns
from ..reading.layout import SIDES
from .screening import evenly
from .windows import Windows, usable

# Distinct parts that are kept of a side's past, for one measurement and for several.
_MOST_KEPT = 1000, 2000
_MOST_READINGS = 30_000  # of a history, so that a line's file stays under its limit of 1 MB
_PAIRS_AT_ONCE = 2_000_000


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
        for rows in (usable(readings) & (sides == side) for side in (0, 1)):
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
    def shuffled(cls, past: Sequence[Past], rates: Sequence[float], paced: bool) -> History:
        """Parts like those of a `Past`, which has no order, in a random one."""
        most = _MOST_READINGS // past[0].readings.shape[1]
        count = min(sum(int(side.counts.sum()) for side in past), most)
        lefts, rights = (max(int(count * rate / sum(rates)), 1) for rate in rates)
        steps = np.arange(lefts + rights)
        sides = steps % 2 if paced else _shuffled((steps >= lefts).astype(np.int64))
        readings = np.empty((len(sides), past[0].readings.shape[1]))
        for side, count in enumerate((lefts, rights)):
            readings[sides == side] = _shuffled(past[side].spread_over(count), side)
        arrived = np.asarray(steps // 2 if paced else steps / sum(rates), float)
        return cls(sides, readings, arrived, False)

    def __len__(self) -> int:
        return len(self.sides)

    def of(self, side: int) -> Floats:
        """(n, M): one side's readings in their order, but for the parts that had a fault."""
        return np.asarray(self.readings[(self.sides == side) & usable(self.readings)])

    def in_turns(self) -> History:
        """The parts as a paced line takes them."""
        return self.take(turns(self.sides))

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


def distinct(rows: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, and each row's place among them: `np.unique`, but ten times quicker."""
    order = np.lexsort(rows.T[::-1])
    ordered, places = rows[order], np.empty(len(rows), np.int64)
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))[: len(rows)]
    places[order] = new.cumsum() - 1
    return ordered[new], places


@dataclass(frozen=True, eq=False)
class Past:
    """The readings (D, M) of one side's past parts, and how many parts (D,) each stands for."""

    readings: Floats
    counts: Ints

    @classmethod
    def of(cls, readings: Floats) -> Past:
        """Every distinct reading; or if they are too many, an evenly spaced sample."""
        found, places = distinct(readings)
        if len(found) > (most := _MOST_KEPT[readings.shape[1] > 1]):
            found, places = distinct(evenly(readings, most))
        return cls(found, np.bincount(places))

    def spread_over(self, count: int) -> Floats:
        """(count, M): parts whose readings are as common as they were."""
        places = (np.arange(count) + 0.5) * self.counts.sum() / count
        return np.asarray(self.readings[np.searchsorted(self.counts.cumsum(), places)])


@dataclass(frozen=True, eq=False)
class MeasuredLine:
    """All that the rules on readings know. A pair of entries is the left's and then the right's.

    Attributes:
        measurements: the name of each.
        history, past: its latest parts in their order, and how common each reading was.
        good, salvage: what a pair earns if it is truly good, and if not.
        scrap, holding_cost: what scrapping a part earns, and what it costs to hold for a period.
        capacity: the slots of each side's rack.
        rates: the parts that arrive in a period.
        paced: whether the sides take turns, the left first; otherwise they arrive at random.
    """

    measurements: tuple[str, ...]
    windows: Windows
    history: History
    past: tuple[Past, Past]
    good: float
    salvage: float
    scrap: tuple[float, float]
    holding_cost: tuple[float, float]
    capacity: int
    rates: tuple[float, float]
    paced: bool

    @classmethod
    def of(cls, history: History, windows: Windows, **terms: Any) -> MeasuredLine:
        """The line that has seen the parts of a history."""
        left, right = (history.of(side) for side in (0, 1))
        past = Past.of(left), Past.of(right)
        return cls(windows=windows.given(left, right), history=history, past=past, **terms)

    def having_seen(self, history: History) -> MeasuredLine:
        """The same line, had it seen other parts."""
        terms = {field.name: getattr(self, field.name) for field in fields(self)}
        del terms["past"]
        terms["history"] = history
        return self.of(**terms)

    @property
    def premium(self) -> float:
        """What a pair earns beyond its two parts' scrap; tiny if it earns no more."""
        return max(self.good - sum(self.scrap), 1e-9 * abs(self.good), 1e-300)

    @functools.cached_property
    def widths(self) -> Floats:
        """(M,): the width of each window; or if it has one limit, the readings' spread."""
        return self.windows.scales(*(past.spread_over(1000) for past in self.past))

    @functools.cached_property
    def scales(self) -> Floats:
        """(M,): the unit in which the rules measure distances: a window, with all its grades."""
        return np.append(self.widths[0] + np.ptp(self.windows.shifts), self.widths[1:])

    def shares(self, side: int, readings: Floats) -> Floats:
        """(P,): the share of the other side's past parts that fit each of these."""
        other, shares = self.past[1 - side], np.empty(len(readings))
        step = _PAIRS_AT_ONCE // len(other.counts)
        for start in range(0, len(readings), step):
            pair = readings[start : start + step, None], other.readings
            fits = self.windows.fits(pair[side], pair[1 - side])
            shares[start : start + step] = np.einsum("pd,d->p", fits, other.counts)
        return np.asarray(shares / other.counts.sum())

    def account(self, fates: Fates, readings: Floats, timeline: Timeline) -> Ledger:
        """What a run of parts (N, M) earned; with a gauge error, what it is expected to have."""
        scrap, costs = (np.take(each, fates.sides) for each in (self.scrap, self.holding_cost))
        chance = self.windows.chance(*readings[fates.pairs.T]) if self.windows.errors else 1.0
        values = chance * self.good + (1 - chance) * self.salvage
        return account(fates, timeline, values, scrap, costs, chance=chance)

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
