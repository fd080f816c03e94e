"""What decisions do and what they are expected to earn, for batches of states."""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import kernel

from ..transport import stock_values
from .actions import WAIT, action_pairs, stock_in
from .dynamics import resolve
from .problem import Problem


def carry_out(problem: Problem, states: Ints, chosen: Ints) -> tuple[Ints, Ints, Floats]:
    """The actions carried out (B,), the states they leave (B, T) and what they earn (B,)."""
    pairs, after = action_pairs(problem.num_types), states.copy()
    taken, revenue = np.empty(len(states), np.int64), np.zeros(len(states))
    _mate_pairs(problem.values.copy(), pairs, problem.capacity, after, chosen, taken, revenue)
    everything = taken == len(pairs) - 1
    if everything.any():
        revenue[everything] = stock_values(problem.values, states[everything])
        after[everything] = 0
    return taken, after, revenue


@kernel
def _mate_pairs(
    values: Floats, pairs: Ints, capacity: int, states: Ints, chosen: Ints, taken: Ints, out: Floats
) -> None:
    for row in range(len(states)):
        taken[row] = resolve(
            values, pairs, states, row, stock_in(states, row), capacity, chosen[row]
        )
        if WAIT < taken[row] < len(pairs) - 1:
            left, right = pairs[taken[row], 0], pairs[taken[row], 1]
            states[row, left] -= 1
            states[row, right] += 1
            out[row] = values[left, right]


def expected_earnings(problem: Problem, held: Ints) -> Floats:
    """(B,): what holding each state (B, T) over a period earns, on average over the arrivals."""
    earnings = np.empty(len(held))
    matches = np.diag(problem.values).copy()
    _fill_earnings(matches, problem.left, problem.right, problem.holding_cost, held, earnings)
    return earnings


@kernel
def _fill_earnings(
    matches: Floats, left: Floats, right: Floats, holding_cost: float, held: Ints, out: Floats
) -> None:
    for row in range(len(held)):
        out[row] = 0.0
        for t in range(len(matches)):
            count = held[row, t]
            chance = left[t] if count < 0 else right[t] if count > 0 else left[t] * right[t]
            out[row] += chance * matches[t] - holding_cost * abs(count)
