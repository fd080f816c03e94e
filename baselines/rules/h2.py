"""The paper's heuristic H2: treat each pair of types as a two-type problem."""

from __future__ import annotations

import itertools

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import adaptive
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.paired.mechanics import pair_index, stock_in
from type_mating.envs.paired.problem import Problem
from type_mating.envs.paired.stepping import forced_pair

from ..policies import Rule
from .two_types import optimal_thresholds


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
        self._values = problem.values.copy()

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        actions = np.empty(len(states), np.int64)
        _decide(
            self._values, self.thresholds, self.problem.model.mechanics.capacity, states, actions
        )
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
