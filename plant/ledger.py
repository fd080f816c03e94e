"""What became of each part of a run, and the ledger that turns those fates into money.

Every rule, on readings or on types, answers with `Fates`. Replays, backtests and studies all price
them with `price_run`.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from type_mating.baselines.simulation import Estimate, estimate_mean
from type_mating.core.arrays import Array, Bools, Floats, Ints

NOBODY = -1
STRETCHES = 10  # the batch means behind an interval


@dataclass(frozen=True)
class Fates:
    """What became of N parts, each known by its place in the order of arrival.

    Attributes:
        sides: (N,), 0 for a left part and 1 for a right one.
        left_at: (N,), the part on whose arrival it left the line; NOBODY if it is still waiting.
        partner: (N,), the part that it was mated with, or NOBODY.
    """

    sides: Ints
    left_at: Ints
    partner: Ints

    @classmethod
    def undecided(cls, sides: Array) -> Fates:
        """Parts that are all still waiting."""
        return cls(np.asarray(sides, np.int64), *np.full((2, len(sides)), NOBODY, np.int64))

    @property
    def scrapped(self) -> Bools:
        """(N,): whether each part was scrapped."""
        return np.asarray((self.left_at != NOBODY) & (self.partner == NOBODY))

    @property
    def pairs(self) -> Ints:
        """(P, 2): the left and the right part of each pair."""
        lefts = np.flatnonzero((self.partner != NOBODY) & (self.sides == 0))
        return np.column_stack([lefts, self.partner[lefts]])

    def mate(self, pairs: Ints, now: Ints | int) -> None:
        """Record that some pairs (P, 2) were mated on the arrival of the part `now`."""
        self.partner[pairs], self.left_at[pairs.T] = pairs[:, ::-1], now


def turns(sides: Array) -> Ints:
    """The places of parts as a paced line takes them: each side in its order, by turns.

    The longer side's last parts are left out.
    """
    left, right = np.flatnonzero(sides == 0), np.flatnonzero(sides)
    return np.column_stack([left[: len(right)], right[: len(left)]]).ravel()


@dataclass(frozen=True)
class Ledger:
    """What each of N parts earned and cost. Each part of a pair is credited with half of it.

    Attributes:
        revenues, costs: (N,), from mating or scrap, and from holding.
        made: (N,), the pairs that were mated and fit by their readings.
        bad: (N,), how many of those are expected to be truly outside the window.
        stock: (N,), its share of the mean number of pairs held.
        pairs: the parts of the shorter side, which is the most pairs that there could be.
    """

    revenues: Floats
    costs: Floats
    made: Floats
    bad: Floats
    stock: Floats
    pairs: int

    @property
    def earned(self) -> Floats:
        """(N,): revenues less costs."""
        return self.revenues - self.costs

    @property
    def total(self) -> float:
        """What the run earned, net of holding."""
        return float(self.revenues.sum() - self.costs.sum())

    @property
    def assembled(self) -> int:
        """The pairs that were mated and fit."""
        return round(float(self.made.sum()))

    @property
    def scrapped(self) -> int:
        """The other parts."""
        return int(np.count_nonzero(self.made == 0))

    @property
    def bad_share(self) -> float:
        """The share of the assembled pairs that are expected to be truly bad."""
        return float(self.bad.sum() / max(self.made.sum(), 1))

    @property
    def mean_stock(self) -> float:
        """The pairs held, on average over time."""
        return float(self.stock.sum())

    def where(self, own: Bools, other: Ledger) -> Ledger:
        """This ledger for some parts (N,), and another of the same run for the rest."""
        columns = (field.name for field in fields(self) if field.name != "pairs")
        mixed: Any = {k: np.where(own, getattr(self, k), getattr(other, k)) for k in columns}
        return replace(self, **mixed)

    def per_pair(self, figures: Floats) -> Estimate:
        """The sum of some figures (N,) for each pair that arrived, with a 95% interval.

        The interval is by batch means, so it allows for correlation within a tenth of the run.
        """
        sums = np.array([stretch.sum() for stretch in np.array_split(figures, STRETCHES)])
        return estimate_mean(sums * STRETCHES / self.pairs)


def price_run(
    fates: Fates,
    arrived: Floats,
    paced: bool,
    values: Floats | float,
    scrap: Floats,
    holding_cost: Floats,
    fit: Bools | bool = True,
    chance: Floats | float = 1.0,
) -> Ledger:
    """Price a run. A part that is still waiting at the end is scrapped then.

    Args:
        fates, arrived: (N,), what became of each part, and when it came, in periods.
        paced: the parts take turns, a left one first, and are decided on a pair at a time.
        values: what each of `fates.pairs` earns.
        scrap, holding_cost: (N,), what each part earns as scrap, and costs to hold for a period.
        fit: whether each pair fits. Parts that are taken from bins unseen may not.
        chance: that each pair is truly good.
    """
    pairs, rights = fates.pairs.T, int(fates.sides.sum())
    revenues, (made, bad) = scrap.astype(float), np.zeros((2, len(scrap)))
    revenues[pairs], made[pairs] = np.divide(values, 2), np.divide(fit, 2)
    bad[pairs] = made[pairs] * (1 - chance)
    decided = arrived.reshape(-1, 2).max(axis=1).repeat(2) if paced else arrived
    waits = decided[fates.left_at] - arrived  # NOBODY, -1, is the last part
    stock = waits / 2 / (decided[-1] + 1)
    return Ledger(
        revenues, holding_cost * waits, made, bad, stock, min(rights, len(scrap) - rights)
    )
