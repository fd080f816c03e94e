"""A line's future, as parts drawn independently from its past."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from type_mating.baselines.simulation import Estimate, estimate_mean
from type_mating.core.arrays import Floats, Ints

from .kernels import NOBODY, Parts
from .line import MeasuredLine, Past
from .rules import Fates, ReadingRule, describe
from .valuation import Valuation

_POOL = 4000  # parts a side that arrivals are drawn from
_ARRIVALS = 400_000
_STRETCHES = 20


@dataclass(frozen=True)
class Forecast:
    """What a rule makes of a line in the long run, by simulation.

    Attributes:
        gain: what a period earns, net of holding.
        assembled: the yield: pairs made, as a share of the slower side's parts.
        mean_stock: the pairs held, which is half the parts.
    """

    gain: Estimate
    assembled: Estimate
    mean_stock: float


class Future:
    """A pool of parts like a line's past ones, and runs of arrivals from it."""

    def __init__(self, line: MeasuredLine, seed: int) -> None:
        self.line, self._random = line, np.random.default_rng(seed)
        self.pools = [_smoothed(past, self._random) for past in line.past]

    def parts(self, valuation: Valuation | None) -> Parts:
        """The pool, as the rules see it."""
        return describe(self.line, np.repeat([0, 1], _POOL), np.vstack(self.pools), valuation)

    def arrivals(self, count: int) -> Ints:
        """(count,): rows of the pool."""
        left, right = self.line.rates
        sides = np.arange(count) % 2
        if not self.line.paced:
            sides = (self._random.random(count) < right / (left + right)).astype(np.int64)
        return sides * _POOL + self._random.integers(_POOL, size=count)


def _smoothed(past: Past, random: np.random.Generator) -> Floats:
    """(_POOL, M): past readings, blurred where few were repeated, so that a short log has no gaps.

    The blur keeps the mean and the variance. A gauge whose every step was seen often is left sharp.
    """
    pool, seen = past.spread_over(_POOL), int(past.counts.sum())
    for column in pool.T:
        if len(np.unique(column)) > seen / 5 and (deviation := column.std()):
            spread = min(deviation, np.ptp(np.quantile(column, [0.25, 0.75])) / 1.34)
            blur, mean = 0.7 * spread * seen**-0.2, column.mean()
            blurred = column + blur * random.standard_normal(_POOL)
            column[:] = mean + (blurred - blurred.mean()) * deviation / blurred.std()
    return pool


def step_figures(line: MeasuredLine, sides: Ints, fates: Fates) -> tuple[Floats, Floats, Floats]:
    """For each arrival: the pairs made, the cost of holding until the next, and the parts held.

    A paced line holds parts only between periods, which is after each right part.
    """
    count, gone = len(sides), fates.left_at != NOBODY
    made = np.bincount(fates.left_at[fates.partner != NOBODY], minlength=count) / 2
    costs = np.take(line.holding_cost, sides)
    held = np.cumsum(1 - np.bincount(fates.left_at[gone], minlength=count))
    cost = np.cumsum(costs - np.bincount(fates.left_at[gone], costs[gone], minlength=count))
    if line.paced:
        return made, cost * sides, 2.0 * held * sides
    return made, cost / sum(line.rates), held.astype(float)


def forecast(rule: ReadingRule, seed: int = 0) -> Forecast:
    """Simulate a rule. With one seed, all rules and capacities of a line meet the same parts."""
    line, future = rule.line, Future(rule.line, seed)
    parts, arrivals = future.parts(rule.valuation), future.arrivals(_ARRIVALS)
    sides = parts.side[arrivals]
    made, cost, held = step_figures(line, sides, rule.run(parts, arrivals)[0])
    earned = np.take(line.scrap, sides) + (line.good - sum(line.scrap)) * made - cost

    def a_period(figures: Floats) -> Floats:
        """By stretch, without the first, in which the racks fill."""
        return np.asarray(sum(line.rates) * figures.reshape(_STRETCHES, -1).mean(axis=1)[1:])

    return Forecast(
        estimate_mean(a_period(earned)),
        estimate_mean(a_period(made) / min(line.rates)),
        float(held.mean() / 2),
    )
