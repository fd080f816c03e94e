"""The optimal thresholds for two types, and the paper's H2, which applies them to each pair.

With `i` left parts of type 0 in stock (negative for right ones) and no capacity, the optimal policy
mates at `i >= x` and at `i <= -y` (the paper's Theorem 1). The afterstate is then a birth-death
chain, up with `a = l[0] r[1]` and down with `b = l[1] r[0]`.

Say `a >= b`, and let `D = V00 + V11 - V01 - V10`. Matings at the top outnumber those at the
bottom by `a - b` a period whatever the thresholds, so the avoidable cost `c` is `D` for each
mating at the bottom, plus holding. In the optimality equation, mating is at least as good as
waiting at stock `x` when `2hx >= c`, and at `-y` when `2hy >= c + (a - b) D`. Alternating
between that rule and the cost of its thresholds finds the optimum in a few rounds, and also
settles a threshold that is almost never reached, which no search on the gain could.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, real_number, whole_number
from type_mating.core.jit import adaptive
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.paired.mechanics import pair_index, stock_in
from type_mating.envs.paired.problem import Problem
from type_mating.envs.paired.stepping import forced_pair
from type_mating.envs.problems import ProblemLike, paired_only

from ..policies import Rule


@dataclass(frozen=True)
class TwoTypeSolution:
    """Mate left 0 with right 1 at a stock of `x`, and left 1 with right 0 at `y`.

    The thresholds are whole numbers, or infinity for never. `gain` is for unlimited capacity.
    """

    x: float
    y: float
    gain: float


def solve_two_types(problem: ProblemLike) -> TwoTypeSolution:
    """Solve a paired problem of two types, as if its capacity were unlimited.

    Args:
        problem: a name, a problem file or a problem.

    Returns:
        The optimal thresholds, and their gain.

    Raises:
        InputError: if the problem is of another model, or has more types.
    """
    problem = _two_types(problem)
    x, y = optimal_thresholds(problem.values, problem.left, problem.right, problem.holding_cost)
    if math.isfinite(x):
        return TwoTypeSolution(x, y, threshold_gain(problem, int(x), int(y)))
    # Holding is free, so only the surplus of one side is ever mismatched.
    surplus = problem.left[0] - problem.right[0]
    mismatch = problem.values[0, 1] if surplus > 0 else problem.values[1, 0]
    matched = np.minimum(problem.left, problem.right) @ np.diag(problem.values)
    return TwoTypeSolution(x, y, float(matched + abs(surplus) * mismatch))


def threshold_gain(problem: ProblemLike, x: int, y: int) -> float:
    """The exact gain of two thresholds, with unlimited capacity.

    Args:
        problem: a paired problem of two types, its name or its file.
        x: the stock at which left 0 is mated with right 1.
        y: the stock at which left 1 is mated with right 0.

    Returns:
        The long-run reward a period.

    Raises:
        InputError: for any other problem, or a threshold that is no whole number from 1 up.
    """
    problem = _two_types(problem)
    x, y = whole_number("x", x, 1), whole_number("y", y, 1)
    values, left, right = problem.values, problem.left, problem.right
    up, down = left[0] * right[1], left[1] * right[0]
    law = _stationary(up, down, x, y)
    return float(
        (left * right) @ np.diag(values)
        + np.trace(values) * (up * law.below + down * law.above)
        + up * values[0, 1] * law.top
        + down * values[1, 0] * law.bottom
        - 2 * problem.holding_cost * law.stock
    )


def symmetric_threshold(probability: float, loss: float, holding_cost: float) -> float:
    """The optimal threshold when both sides have the same mix of two types (Theorem 2).

    Args:
        probability: that of type 0, on each side.
        loss: `V00 + V11 - V01 - V10`, what two mismatched pairs lose against two matched ones.
        holding_cost: of a part for a period.

    Returns:
        The stock at which to mate, in either direction; infinity for never.

    Raises:
        InputError: if a number is out of its range.

    Example:
        >>> symmetric_threshold(0.5, 8, 0.05)
        5
    """
    probability = real_number("probability", probability, 0, 1)
    if real_number("loss", loss, -math.inf, math.inf) <= 0:
        return 1
    if real_number("holding_cost", holding_cost, 0, math.inf) == 0:
        return math.inf
    square = probability * (1 - probability) * loss / (2 * holding_cost)
    return max(1, math.ceil(math.sqrt(square) - 1e-9))


def optimal_thresholds(
    values: Floats, left: Floats, right: Floats, holding_cost: float
) -> tuple[float, float]:
    """The smallest stocks at which mating (0, 1) and (1, 0) is at least as good as waiting."""
    scale = float(np.abs(values).max())
    loss = float(values[0, 0] + values[1, 1] - values[0, 1] - values[1, 0])
    if loss <= 2e-9 * scale:
        return 1, 1
    up, down = float(left[0] * right[1]), float(left[1] * right[0])
    # Where stock moves one way only, `loss` holds a value that is never earned.
    if holding_cost <= (1e-12 * loss if up and down else 0):
        return math.inf, math.inf
    if up < down:
        return optimal_thresholds(values.T, right, left, holding_cost)[::-1]

    def cost_of(x: int, y: int) -> float:
        law = _stationary(up, down, x, y)
        return loss * down * law.bottom + 2 * holding_cost * law.stock

    def thresholds_at(cost: float) -> tuple[int, int]:
        x, y = (c / (2 * holding_cost) for c in (cost, cost + (up - down) * loss))
        return max(1, math.ceil(x)), max(1, math.ceil(y))

    guess = int(symmetric_threshold(0.5, 4 * down * loss, holding_cost))
    cost = cost_of(guess, guess)
    while (better := cost_of(*thresholds_at(cost))) < cost:
        cost = better
    return thresholds_at(cost - min(1e-8 * scale, holding_cost))


class _Stationary(NamedTuple):
    """The chances that `i` is at its top, its bottom, above 0 and below 0; and the mean `|i|`."""

    top: float
    bottom: float
    above: float
    below: float
    stock: float


def _stationary(up: float, down: float, x: int, y: int) -> _Stationary:
    """The stationary distribution of `i`, which is geometric from `1 - y` to `x - 1`."""
    if up < down:
        top, bottom, above, below, stock = _stationary(down, up, y, x)
        return _Stationary(bottom, top, below, above, stock)
    if down == 0:
        held = x - 1 if up > 0 else 0
        return _Stationary(held == x - 1, held == 1 - y, held > 0, 0, held)
    decay = math.log(up) - math.log(down)
    top = 1 / _geometric(decay, x + y - 1)[0]
    (upper, from_top), (lower, from_zero) = _geometric(decay, x - 1), _geometric(decay, y - 1)
    above, below = top * upper, top * math.exp(-decay * x) * lower
    stock = above * (x - 1 - from_top) + below * (1 + from_zero)
    return _Stationary(top, top * math.exp(-decay * (x + y - 2)), above, below, stock)


def _geometric(decay: float, count: int) -> tuple[float, float]:
    """The sum of the weights `exp(-decay * k)` for `k < count`, and the mean `k` under them."""
    first, whole = -math.expm1(-decay), -math.expm1(-decay * count)
    if decay * count < 1e-3:  # the formula for the mean would lose its digits, so use its series
        mean = (count - 1) / 2 * (1 - decay * (count + 1) / 6)
        return whole / first if decay else count, mean
    return whole / first, math.exp(-decay) / first - count * math.exp(-decay * count) / whole


def _two_types(problem: ProblemLike) -> Problem:
    problem = paired_only(problem, "A pair of thresholds", "solve")
    if problem.num_types != 2:
        raise InputError(f"{problem.name} has {problem.num_types} types, not 2; use solve instead.")
    return problem


class H2(Rule):
    """Mate left `t` with right `u` once there are `thresholds[t, u]` of each.

    Of several such pairs it takes the highest value, then the lowest action. `thresholds` (T, T)
    is infinite for never, and on the diagonal.

    Args:
        problem: a problem of the paired model.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.thresholds = np.full(problem.values.shape, np.inf)
        for t, u in itertools.combinations(range(problem.num_types), 2):
            self.thresholds[t, u], self.thresholds[u, t] = _pair_thresholds(problem, [t, u])
        self._values = problem.values.copy()  # writable, as kernels expect

    def decide(self, states: Ints) -> Ints:
        actions = np.empty(len(states), np.int64)
        _decide(self._values, self.thresholds, self.problem.mechanics.capacity, states, actions)
        return actions


def _pair_thresholds(problem: Problem, pair: list[int]) -> tuple[float, float]:
    left, right = problem.left[pair], problem.right[pair]
    if not (left * right).any():
        return 1, 1
    # The two types arrive only now and then, so a part waits longer for each of their arrivals.
    cost = problem.holding_cost / 2 * (1 / left.sum() + 1 / right.sum())
    values = problem.values[np.ix_(pair, pair)]
    return optimal_thresholds(values, left / left.sum(), right / right.sum(), cost)


@adaptive(lambda values, thresholds, capacity, states, *_: states.size)
def _decide(values: Floats, thresholds: Floats, capacity: int, states: Ints, actions: Ints) -> None:
    types = len(values)
    for row in range(len(states)):
        best, actions[row] = -np.inf, WAIT
        for t in range(types):
            if states[row, t] > 0:
                for u in range(types):
                    ready = min(states[row, t], -states[row, u]) >= thresholds[t, u]
                    if ready and values[t, u] > best:
                        best, actions[row] = values[t, u], pair_index(types, t, u)
        if actions[row] == WAIT and stock_in(states, row) > capacity:
            actions[row] = forced_pair(values, states, row)
