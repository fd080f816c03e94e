"""Long runs of parts like a line's past ones, for a rule to learn on.

A run in stretches is a block bootstrap, so it has the history's drift, lots and trays. Two things
keep a rule from learning a short history by heart. Each part stands in for one that came at about
its time, which on a steady side is any part. And in half the stretches the right parts are taken
from another time than the left ones.
"""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Floats, Ints

from .line import MeasuredLine

_STRETCH = 1000  # arrivals
_FEWEST_IN_POOL = 4000  # parts a side
_REACHES = (2, 4, 8, 16, 32, 64, 128, 256, 512)


class Resampler:
    """A pool of parts like those of a line's history, and runs of arrivals from it.

    Attributes:
        sides, readings: of the pool, (P,) and (P, M), the left parts first.
    """

    def __init__(self, line: MeasuredLine, seed: int) -> None:
        self._random, self._order = np.random.default_rng(seed), line.history.sides
        past, self._paced = [line.history.of(side) for side in (0, 1)], line.paced
        self._seen, self._reaches = [len(side) for side in past], [_reach(side) for side in past]
        self.pools = [_smoothed(side, self._random) for side in past]
        self.sides = np.repeat([0, 1], [len(pool) for pool in self.pools])
        self.readings = np.vstack(self.pools)

    @property
    def steady(self) -> bool:
        """Whether the history is like independent arrivals: no drift, no lots and no trays."""
        runs = np.count_nonzero(np.diff(self._order)) + 1
        by_chance = 2 * len(self._order) * self._order.var()
        return self._reaches == self._seen and runs > 0.8 * by_chance

    def shuffled(self, count: int) -> Ints:
        """(count,): rows of the pool, drawn independently."""
        sides = np.arange(count) % 2
        if not self._paced:
            sides = (self._random.random(count) < self._order.mean()).astype(np.int64)
        lefts, rights = map(len, self.pools)
        return sides * lefts + self._random.integers(np.where(sides, rights, lefts))

    def in_stretches(self, count: int) -> Ints:
        """(count,): rows of the pool, in stretches like those of the history."""
        order, random = self._order, self._random
        length = min(_STRETCH, len(order) // 2 * 2)  # even, so that a paced line keeps its turns
        stretches = -(-count // length)
        starts = 2 * random.integers(len(order) // 2, size=(stretches, 1))
        places = ((starts + np.arange(length)) % len(order)).ravel()[:count]
        lags = random.integers(len(order), size=stretches) * random.integers(2, size=stretches)
        rows = np.empty(count, np.int64)
        for side, (seen, reach) in enumerate(zip(self._seen, self._reaches, strict=True)):
            ranks = np.cumsum(order == side) * seen // np.count_nonzero(order == side) - 1
            own = order[places] == side
            now = (ranks[places] + side * lags.repeat(length)[:count])[own]
            nearby = (now + random.integers(-reach, reach + 1, len(now))) % seen
            copy = random.integers(len(self.pools[side]) // seen, size=len(now))
            rows[own] = side * len(self.pools[0]) + copy * seen + nearby
        return rows


def _reach(readings: Floats) -> int:
    """How many parts before and after one are like it; the side's length, if the side is steady.

    It is the reach of the moving average that best predicts a part from the others around it.
    """
    count, spread = len(readings), readings.std(axis=0)
    scores = (readings - readings.mean(axis=0)) / np.where(spread > 0, spread, 1)
    sums = np.vstack([0 * scores[:1], scores.cumsum(axis=0)])
    errors = {count: (1 - 4 / count) * float(np.square(scores).sum())}  # steady, unless clearly not
    for reach in (reach for reach in _REACHES if 4 * reach < count):
        first, last = np.clip(np.arange(count) + np.array([[-reach], [reach + 1]]), 0, count)
        others = (sums[last] - sums[first] - scores) / (last - first - 1)[:, None]
        errors[reach] = float(np.square(scores - others).sum())
    return min(errors, key=errors.__getitem__)


def _smoothed(readings: Floats, random: np.random.Generator) -> Floats:
    """Copies of a side's parts, blurred where few were repeated, so that a short log has no gaps.

    The blur keeps the mean and the variance. A gauge whose every step was seen often is left sharp.
    """
    seen = len(readings)
    pool = np.tile(readings, (-(-_FEWEST_IN_POOL // seen), 1))
    for column in pool.T if seen < _FEWEST_IN_POOL else ():
        if len(np.unique(column)) > seen / 5 and (deviation := column.std()):
            spread = min(deviation, np.ptp(np.quantile(column, [0.25, 0.75])) / 1.34)
            blur, mean = 0.7 * spread * seen**-0.2, column.mean()
            blurred = column + blur * random.standard_normal(len(pool))
            column[:] = mean + (blurred - blurred.mean()) * deviation / blurred.std()
    return pool
