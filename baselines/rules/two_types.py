"""Two types, with no capacity: the optimal thresholds and their gain.

With `i` left halves of type 0 in stock (negative for right ones), the optimal policy mates at
`i >= x` and at `i <= -y` (the paper's Theorem 1). The held state is then a birth-death chain,
up with `a = l[0] r[1]` and down with `b = l[1] r[0]`.

Say `a >= b`, and let `D = V00 + V11 - V01 - V10`. Matings at the top outnumber those at the
bottom by `a - b` a period whatever the thresholds, so the avoidable cost `c` is `D` for each
mating at the bottom, plus holding. In the optimality equation, mating is at least as good as
waiting at stock `x` when `2hx >= c`, and at `-y` when `2hy >= c + (a - b) D`. Alternating
between that rule and the cost of its thresholds finds the optimum in a few rounds, and also
settles a threshold that is almost never reached, which no search on the gain could.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, real_number, whole_number
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems.conversions import paired_only
from type_mating.envs.problems.files import ProblemLike


@dataclass(frozen=True)
class TwoTypeSolution:
    """Mate left 0 with right 1 at a stock of `x`, and left 1 with right 0 at `y`.

    The thresholds are whole numbers, or infinity for never. `gain` is for unlimited capacity.
    """

    x: float
    y: float
    gain: float


def solve_two_types(problem: ProblemLike) -> TwoTypeSolution:
    """The optimal thresholds of a two-type problem, whatever its capacity, and their gain."""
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
    """The gain of mating at `i >= x` and at `i <= -y`."""
    problem = _two_types(problem)
    x, y = whole_number("x", x, 1), whole_number("y", y, 1)
    values, left, right = problem.values, problem.left, problem.right
    up, down = left[0] * right[1], left[1] * right[0]
    held, shares = _shares(up, down, x, y)
    matches = up * shares[held < 0].sum() + down * shares[held > 0].sum()
    return float(
        (left * right) @ np.diag(values)
        + np.trace(values) * matches
        + up * values[0, 1] * shares[held == x - 1].sum()
        + down * values[1, 0] * shares[held == 1 - y].sum()
        - 2 * problem.holding_cost * shares @ np.abs(held)
    )


def symmetric_threshold(probability: float, loss: float, holding_cost: float) -> float:
    """Theorem 2: both thresholds when each side makes type 0 with `probability`; `loss` is D."""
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
        held, shares = _shares(up, down, x, y)
        bottom = shares[held == 1 - y].sum()
        return float(loss * down * bottom + 2 * holding_cost * shares @ np.abs(held))

    def thresholds_at(cost: float) -> tuple[int, int]:
        x, y = (c / (2 * holding_cost) for c in (cost, cost + (up - down) * loss))
        return max(1, math.ceil(x)), max(1, math.ceil(y))

    guess = int(symmetric_threshold(0.5, 4 * down * loss, holding_cost))
    cost = cost_of(guess, guess)
    while (better := cost_of(*thresholds_at(cost))) < cost:
        cost = better
    return thresholds_at(cost - min(1e-8 * scale, holding_cost))


def _shares(up: float, down: float, x: int, y: int) -> tuple[Floats, Floats]:
    """The held states whose long-run share is not negligible, and those shares."""
    if up < down:
        held, shares = _shares(down, up, y, x)
        return -held, shares
    if down == 0:
        return np.array([x - 1.0 if up > 0 else 0.0]), np.ones(1)
    decay = math.log(up) - math.log(down)
    below_top = np.arange(min(x + y - 1, 1 + 50 / decay if decay else math.inf))
    weights = np.exp(-decay * below_top)
    return x - 1.0 - below_top, weights / weights.sum()


def _two_types(problem: ProblemLike) -> Problem:
    problem = paired_only(problem, "A pair of thresholds", "solve")
    if problem.num_types != 2:
        raise InputError(f"{problem.name} has {problem.num_types} types, not 2; use solve instead.")
    return problem
