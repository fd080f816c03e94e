"""Learning the rule `fitted` from a line's past readings.

This is approximate policy iteration. Each round plays the present rule on simulated arrivals, fits
the value of the stock under that rule by least-squares temporal differences, and moves the weights
half way there. The first round plays `densest-fit`. If holding costs anything, further rounds let
the rule scrap early. Approximate policy iteration can get worse as well as better, so the result
is whichever candidate earns most on one more run of arrivals, the classical rules included.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from type_mating.baselines.simulation import TUNING_SEED
from type_mating.core.arrays import Floats, Ints
from type_mating.core.progress import progress_bar

from .kernels import Parts
from .line import MeasuredLine
from .rules import BEST, CLASSICAL, ReadingRule
from .simulation import Future, step_figures
from .valuation import Valuation, landmarks_of

_LANDMARKS = 9, 12  # a side, for one measurement and for several
_ROUNDS, _TRIED = 10, (7, 10, 15, 20)  # rounds of each kind; those whose results are candidates
_ARRIVALS = 200_000  # a round, at most
_AHEAD = 4  # arrivals in a temporal difference: even, so that a paced line is seen between periods
_KEPT = 0.6  # the weight of earlier rounds' equations, which steadies those of rare stocks
_RIDGE = 3e-4
# A slight discount for each difference. Without it, on racks of 24 slots, the rule came to hoard
# parts that it had seldom seen waiting, and never recovered.
_LEAK = 0.003
_MARGINS = (math.inf, 0.05, 0.0)
# Scrap is for good and a log may mislead, so scrapping early must add this share of a premium to
# each pair that arrives.
_WORTH_SCRAPPING = 0.003
_BLOCK = 2048


def learn(line: MeasuredLine) -> ReadingRule:
    """The rule `fitted` for a line. It is a classical rule, under that name, if none beat it."""
    future = Future(line, TUNING_SEED)
    count = _LANDMARKS[len(line.windows) > 1]
    left, right = (_rounded(landmarks_of(pool, line.scales, count), 12) for pool in future.pools)
    blank = Valuation.blank((left, right))
    parts, length = future.parts(blank), _round_length(line)
    margins = _MARGINS if any(line.holding_cost) else _MARGINS[:1]
    candidates = [ReadingRule(line, name) for name in reversed(CLASSICAL)]
    with progress_bar("Learning the value of the stock") as update:
        schedule = [math.inf] * _ROUNDS + ([0.0] * _ROUNDS if len(margins) > 1 else [])
        for done, valuation in enumerate(_iterate(future, parts, blank, length, schedule), 1):
            update(done / (len(schedule) + 4), "")
            if done in _TRIED:
                tried = margins[:1] if done <= _ROUNDS else margins[1:]
                candidates += [ReadingRule(line, BEST, valuation, margin) for margin in tried]
        trial = future.arrivals(2 * length)
        earned = {rule: _rewards(rule, parts, trial)[0].mean() for rule in candidates}
    hurdle = _WORTH_SCRAPPING * min(line.rates) / sum(line.rates)
    return max(earned, key=lambda rule: earned[rule] - (hurdle if rule.margin < math.inf else 0))


def _round_length(line: MeasuredLine) -> int:
    """Small racks and very short logs need fewer arrivals, and huge racks can afford fewer."""
    seen = sum(int(past.counts.sum()) for past in line.past)
    slots = max(line.capacity, 1)
    return max(min(_ARRIVALS, 20_000 * slots, 500 * seen, 20_000_000 // slots), 4000)


def _rewards(rule: ReadingRule, parts: Parts, arrivals: Ints) -> tuple[Floats, Floats]:
    """What each arrival earns, in premiums, and the stock's sums every `_AHEAD` arrivals."""
    fates, seen = rule.run(parts, arrivals, every=_AHEAD)
    made, cost, _ = step_figures(rule.line, parts.side[arrivals], fates)
    return made - cost / rule.line.premium, seen


def _iterate(
    future: Future, parts: Parts, blank: Valuation, length: int, margins: list[float]
) -> Iterator[Valuation]:
    """The valuation after each round, which is played with its entry of `margins`."""
    size, rule = len(blank.linear), ReadingRule(future.line, "densest-fit")
    upper, centre = np.triu_indices(size), np.zeros(size + 2)
    equations = np.zeros(())
    weights: Floats = np.zeros(size + 2 + len(upper[0]))
    for number, margin in enumerate(margins):
        rule = replace(rule, margin=margin)
        rewards, seen = _rewards(rule, parts, future.arrivals(length))
        if number == 0:
            centre = seen.mean(axis=0)
        # The weights are corrections to the blank valuation, so that the ridge pulls toward it.
        totals = rewards.cumsum()[_AHEAD - 1 :: _AHEAD] + seen[:, :size] @ blank.linear
        equations = _KEPT * equations + (1 - _KEPT) * _equations(seen - centre, np.diff(totals))
        ridge = _RIDGE * np.eye(len(equations))
        solved = np.linalg.solve(equations[:, :-1] + ridge, equations[:, -1]).astype(float)
        weights = (weights + solved) / 2 if number else solved
        quadratic = np.zeros((size, size))
        quadratic[upper] = weights[size + 2 :]
        quadratic += quadratic.T
        linear = blank.linear + weights[:size] - quadratic @ centre[:size]
        stored = (_rounded(each, 6) for each in (linear, quadratic, weights[size : size + 2]))
        valuation = Valuation(blank.landmarks, *stored)
        rule = ReadingRule(future.line, BEST, valuation)
        yield valuation


def _equations(sums: Floats, rewards: Floats) -> Floats:
    """(D, D + 1): the equations of average-reward LSTD, with their right-hand side last.

    The unknowns are the weights of `sums` (T + 1, K + 2) and of the products of its first K
    columns. They make `reward + next value - value` uncorrelated with each of those terms.
    """
    first, second = np.triu_indices(sums.shape[1] - 2)
    columns, total = np.ascontiguousarray(sums.T, np.float32), np.zeros(())
    earned = (rewards - rewards.mean()).astype(np.float32)
    for start in range(0, len(rewards), _BLOCK):
        block = columns[:, start : start + _BLOCK + 1]
        terms = np.vstack([block, block[first] * block[second], np.ones_like(block[:1])])
        changes = terms[:, :-1] - np.float32(1 - _LEAK) * terms[:, 1:]
        changes[-1] = earned[start : start + _BLOCK]
        total = total + (terms[:, :-1] @ changes.T).astype(float)
    moments = total / len(rewards)
    products = (sums[:-1].T @ sums[:-1])[first, second] / len(rewards)
    means = np.concatenate([sums[:-1].mean(axis=0), products])
    return np.asarray(moments[:-1] - np.outer(means, moments[-1]))


def _rounded(numbers: Floats, digits: int) -> Floats:
    """To so many significant digits, so that the rule in a file is the rule that was tried."""
    return np.array([float(f"{number:.{digits}g}") for number in numbers.flat]).reshape(
        numbers.shape
    )
