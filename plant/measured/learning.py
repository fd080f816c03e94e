"""Making the rules on readings for a line: their guard bands, and the valuation of `fitted`.

All are found on runs that are resampled from the line's history. `fitted` is learned in two steps.

1. Approximate policy iteration, on independent arrivals. Each round plays the present rule, fits
   the value of the stock under it by least-squares temporal differences (LSTD), and moves the
   weights half way there. The first round plays `densest-fit`. If holding costs much, further
   rounds let the rule scrap early. Those can get worse as well as better, so a few of their
   rules are tried against the one that never does.
2. If the history drifts, or has lots or trays, a coordinate search on stretches of it. It starts
   from that rule or from a plain one, whichever earns more there. LSTD cannot do this step: there
   a stock also tells where the process stands, and LSTD blames the stock for what follows.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from type_mating.baselines.simulation import TUNING_SEED
from type_mating.core.arrays import Floats, Ints

from ..ledger import NOBODY
from .line import MeasuredLine
from .rules import FITTED, RULES_OF_THUMB, ReadingRule, Valuation, describe, landmarks_of

_LANDMARKS = 9, 12  # a side, for one measurement and for several
_ROUNDS = 10  # with no early scrap, and as many again with it
_ARRIVALS = 100_000  # a run, at most
# The first half of the rounds are half a run long. The others are this many, where the history is
# steady; elsewhere the search on its stretches matters more.
_STEADY_RUNS = 4
_TD_STEPS = 8  # arrivals in a temporal difference; even, so a paced line is seen between periods
_OLD_WEIGHT = 0.4  # of earlier rounds' equations, which steadies those of rare stocks
_RIDGE = 1e-3
# A slight discount for each difference. Without it, a rule with large racks learns to hoard
# parts that it has seldom seen waiting.
_DISCOUNT_RATE = 0.006
_MARGINS = (0.05, 0.0)
# Scrap cannot be undone and a log may mislead, so scrapping early must add this share of a premium
# to each pair that arrives.
_WORTH_SCRAPPING = 0.003
_DEAR = 0.025  # where holding costs less than this share of a premium, early scrap is not tried
_GUARD_STEP, _WIDEST_GUARD = 0.25, 4.0
# With no gauge error given: what the edge of the window counts for, on each rule's own scale.
_CAUTION = {FITTED: 0.06, "densest-fit": 0.05}
_DOUBLINGS = 4
_BLOCK = 1024
_STRETCH = 1000  # arrivals
_FEWEST_IN_POOL = 4000  # parts a side
_BANDWIDTHS = (2, 4, 8, 16, 32, 64, 128, 256, 512)


class Learner:
    """The rules on readings for a line, each made when it is first asked for.

    Args:
        effort: the share of the usual length that its runs have.
    """

    def __init__(self, line: MeasuredLine, effort: float = 1.0) -> None:
        self.line, self._resampler = line, Resampler(line, TUNING_SEED)
        self.steady = self._resampler.steady
        count = _LANDMARKS[len(line.windows) > 1]
        pools, slots = self._resampler.pools, max(line.capacity, 1)
        left, right = (landmarks_of(pool, line.scales, count) for pool in pools)
        self._blank = Valuation.blank((left, right))
        pool = self._resampler.sides, self._resampler.readings
        self._parts, self._rows = describe(line, *pool, self._blank)
        # Small racks and very short logs need fewer arrivals, and huge racks can afford fewer.
        length = min(_ARRIVALS, 10_000 * slots, 250 * len(line.history), 2_500_000 // slots)
        self._length = max(int(effort * length), 2000) // (2 * _TD_STEPS) * 2 * _TD_STEPS
        self._trial = self._rows[self._resampler.in_stretches(self._length)]

    @functools.cached_property
    def rules_of_thumb(self) -> dict[str, ReadingRule]:
        """The three rules of thumb, each with its best guard band."""
        return {name: self._guarded(ReadingRule(self.line, name)) for name in RULES_OF_THUMB}

    def cautious(self, name: str) -> ReadingRule:
        """A rule of thumb that also keeps away from the edges, to stand in for `fitted`."""
        rule = self.rules_of_thumb[name]
        if not self.line.windows.errors:
            return replace(rule, caution=_CAUTION.get(name, 0.0))
        tried = (replace(rule, caution=times * self._caution) for times in (0, 1, 3, 10))
        return self._guarded(max(tried, key=self._earned))

    @functools.cached_property
    def learned(self) -> ReadingRule:
        """The rule with the best valuation that was found."""
        rounds, earned = self._iterate(), {}
        for number, rule in enumerate(rounds, 1):
            if number == _ROUNDS:
                earned[rule] = self._earned(rule)
            elif number > _ROUNDS and number % 5 == 0:
                hurdle = _WORTH_SCRAPPING * min(self.line.rates) / sum(self.line.rates)
                early = (replace(rule, margin=margin) for margin in _MARGINS)
                earned |= {each: self._earned(each) - hurdle for each in early}
        rule = max(earned, key=earned.__getitem__)
        if not self.steady:
            plain = replace(rule, valuation=self._blank.plain(), margin=math.inf)
            rule = self._adapted(plain if self._earned(plain) > earned[rule] else rule)
        return self._guarded(rule)

    def _adapted(self, rule: ReadingRule) -> ReadingRule:
        """The rule after a search along each of a few directions, in steps that double."""
        best = self._earned(rule)
        for direction in self._blank.directions():
            for step in (1, -1):
                start = rule
                for _ in range(_DOUBLINGS):
                    assert rule.valuation
                    other = replace(rule, valuation=rule.valuation.moved(direction, step))
                    if (earned := self._earned(other)) <= best:
                        break
                    rule, best, step = other, earned, 2 * step
                if rule is not start:
                    break
        return rule

    @property
    def _caution(self) -> float:
        line = self.line
        return (
            (line.good - line.salvage) / line.premium if line.windows.errors else _CAUTION[FITTED]
        )

    def _guarded(self, rule: ReadingRule) -> ReadingRule:
        """The rule with the guard band that earns most, which is found by climbing from its own."""
        if not self.line.windows.errors:
            return rule
        best = self._earned(rule)
        for step in (_GUARD_STEP, -_GUARD_STEP):
            guard, misses = rule.guard, 0  # a coarse gauge makes some steps change nothing
            while misses < 2 and 0 <= (guard := guard + step) <= _WIDEST_GUARD:
                earned = self._earned(other := replace(rule, guard=guard))
                misses += earned < best
                if earned > best:
                    rule, best, misses = other, earned, 0
        return rule

    def _iterate(self) -> Iterator[ReadingRule]:
        """The rule after each round."""
        blank, rule = self._blank, self.rules_of_thumb["densest-fit"]
        size, (equations, weights, centre) = len(blank.linear), np.zeros((3, 1))
        for number in range(2 * _ROUNDS):
            late = _ROUNDS // 2 <= number < _ROUNDS and self.steady
            length = self._length * _STEADY_RUNS if late else self._length // 2
            made, costs, seen = self._play(rule, self._rows[self._resampler.shuffled(length)])
            centre = centre if number else seen.mean(axis=0)
            # The weights are corrections to the blank valuation, so that the ridge pulls toward it.
            totals = (made - costs).cumsum()[_TD_STEPS - 1 :: _TD_STEPS] + seen[
                :, :size
            ] @ blank.linear
            latest = _equations(seen - centre, np.diff(totals))
            equations = _OLD_WEIGHT * equations + (1 - _OLD_WEIGHT) * latest
            ridge = _RIDGE * np.eye(len(equations))
            solved = np.linalg.solve(equations[:, :-1] + ridge, equations[:, -1]).astype(float)
            weights = (weights + solved) / 2 if number else solved
            quadratic = np.zeros((size, size))
            quadratic[np.triu_indices(size)] = weights[size + 2 :]
            quadratic += quadratic.T
            linear = blank.linear + weights[:size] - quadratic @ centre[:size]
            valuation = Valuation(blank.landmarks, linear, quadratic, weights[size : size + 2])
            rule = replace(rule, name=FITTED, valuation=valuation, caution=self._caution)
            yield rule
            if number + 1 == _ROUNDS:
                if 2 * costs.mean() < _DEAR:
                    return
                rule = replace(rule, margin=0.0)

    def _earned(self, rule: ReadingRule) -> float:
        made, costs, _ = self._play(rule, self._trial)
        return float(made.mean() - costs.mean())

    def _play(self, rule: ReadingRule, arrivals: Ints) -> tuple[Floats, Floats, Floats]:
        """What each arrival's mating earns and the wait for the next costs, in premiums; and the
        stock's sums after every `_TD_STEPS` arrivals."""
        line, count = self.line, len(arrivals)
        fates, seen = rule.run(self._parts, arrivals, every=_TD_STEPS)
        pairs, gone = fates.pairs.T, fates.left_at != NOBODY
        worth = np.ones(pairs.shape[1])
        if line.windows.errors:
            readings = self._parts.readings[arrivals[pairs]]
            worth -= self._caution * (1 - line.windows.chance(*readings))
        each = np.take(line.holding_cost, fates.sides) / line.premium
        costs = np.cumsum(each - np.bincount(fates.left_at[gone], each[gone], minlength=count))
        # A paced line holds parts only between periods, which is after each right part.
        costs = costs * fates.sides if line.paced else costs / sum(line.rates)
        earned = np.bincount(fates.left_at[pairs[0]], worth, minlength=count)
        return np.asarray(earned, float), costs, seen


def _equations(sums: Floats, rewards: Floats) -> Floats:
    """(D, D + 1): the equations of average-reward LSTD, with their right-hand side last.

    The unknowns are the weights of `sums` (T + 1, K + 2) and of the products of its first K
    columns. They make `reward + next value - value` uncorrelated with each of those terms.
    """
    kinds = sums.shape[1] - 2
    first, second = np.triu_indices(kinds)
    columns, total = np.ascontiguousarray(sums.T, np.float32), np.zeros(())
    earned = (rewards - rewards.mean()).astype(np.float32)
    for start in range(0, len(rewards), _BLOCK):
        block = columns[:, start : start + _BLOCK + 1]
        products = (block[k] * block[k:kinds] for k in range(kinds))
        terms = np.vstack([block, *products, np.ones_like(block[:1])])
        changes = terms[:, :-1] - np.float32(1 - _DISCOUNT_RATE) * terms[:, 1:]
        changes[-1] = earned[start : start + _BLOCK]
        total = total + (terms[:, :-1] @ changes.T).astype(float)
    moments = total / len(rewards)
    squares = (sums[:-1].T @ sums[:-1])[first, second] / len(rewards)
    means = np.concatenate([sums[:-1].mean(axis=0), squares])
    return np.asarray(moments[:-1] - np.outer(means, moments[-1]))


class Resampler:
    """A pool of parts like those of a line's history, and runs of arrivals from it.

    A run in stretches is a block bootstrap, so it has the history's drift, lots and trays. Two
    things keep a rule from overfitting a short history. Each part is swapped for one that came at
    about its time, which on a steady side is any part. And in half the stretches the right parts
    are taken from another time than the left ones.

    Attributes:
        sides, readings: of the pool, (P,) and (P, M), the left parts first.
    """

    def __init__(self, line: MeasuredLine, seed: int) -> None:
        self._random, self._order = np.random.default_rng(seed), line.history.sides
        past, self._paced = [line.history.of(side) for side in (0, 1)], line.paced
        self._seen, self._bandwidths = list(map(len, past)), list(map(_bandwidth, past))
        self.pools = [_smoothed(side, self._random) for side in past]
        self.sides = np.repeat([0, 1], [len(pool) for pool in self.pools])
        self.readings = np.vstack(self.pools)

    @property
    def steady(self) -> bool:
        """Whether the history is like independent arrivals: no drift, no lots and no trays."""
        runs = np.count_nonzero(np.diff(self._order)) + 1
        by_chance = 2 * len(self._order) * self._order.var()
        return self._bandwidths == self._seen and runs > 0.8 * by_chance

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
        for side, (seen, width) in enumerate(zip(self._seen, self._bandwidths, strict=True)):
            ranks = np.cumsum(order == side) * seen // np.count_nonzero(order == side) - 1
            own = order[places] == side
            now = (ranks[places] + side * lags.repeat(length)[:count])[own]
            nearby = (now + random.integers(-width, width + 1, len(now))) % seen
            copy = random.integers(len(self.pools[side]) // seen, size=len(now))
            rows[own] = side * len(self.pools[0]) + copy * seen + nearby
        return rows


def _bandwidth(readings: Floats) -> int:
    """How many parts before and after one are like it; the side's length, if the side is steady.

    It is the half-width of the moving average that is best by leave-one-out cross-validation.
    """
    count, spread = len(readings), readings.std(axis=0)
    scores = (readings - readings.mean(axis=0)) / np.where(spread > 0, spread, 1)
    sums = np.vstack([0 * scores[:1], scores.cumsum(axis=0)])
    errors = {count: (1 - 4 / count) * float(np.square(scores).sum())}  # steady, unless clearly not
    for width in (width for width in _BANDWIDTHS if 4 * width < count):
        first, last = np.clip(np.arange(count) + np.array([[-width], [width + 1]]), 0, count)
        others = (sums[last] - sums[first] - scores) / (last - first - 1)[:, None]
        errors[width] = float(np.square(scores - others).sum())
    return min(errors, key=errors.__getitem__)


def _smoothed(readings: Floats, random: np.random.Generator) -> Floats:
    """A smoothed bootstrap: copies of a side's parts with noise, so that a short log has no gaps.

    The mean and the variance are kept. A coarse gauge, whose values all recur, gets no noise.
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
