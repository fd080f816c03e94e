"""A training reward with the same gain as the environment's, and far less noise."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.jit import kernel

from .decisions import carry_out, expected_earnings
from .dynamics import Plant, new_plant, stock_value
from .problem import Problem


class Shaper:
    """Mating revenue + E[the rest of the period's reward + P(next state)] - P(state).

    The potential `P` is what mating all the stock would earn, or with `prices` (2, T), the stock
    at those prices of left and right halves. `P` cancels along a trajectory and the expectation
    is over the arrivals alone, so every policy keeps its gain.
    """

    def __init__(self, problem: Problem, lanes: int, prices: ArrayLike | None = None) -> None:
        self._problem = problem
        self._prices = None if prices is None else np.array(prices, float)
        if self._prices is None:
            self._scratch = new_plant(problem, np.zeros(lanes, np.uint64))
        elif self._prices.shape != (2, problem.num_types) or not np.isfinite(self._prices).all():
            raise InputError(f"prices is {prices!r}; give 2 rows of {problem.num_types} numbers.")

    def __call__(self, states: Ints, actions: Ints) -> Floats:
        """(N,): the shaped reward of an action in each lane's state."""
        problem = self._problem
        _, held, revenue = carry_out(problem, states, actions)
        if self._prices is None:
            change = np.empty(len(states))
            _value_change(tuple(self._scratch), problem.left, problem.right, states, held, change)
        else:
            change = priced_change(problem, self._prices, held) + (
                stock_price(self._prices, held) - stock_price(self._prices, states)
            )
        return np.asarray(revenue + expected_earnings(problem, held) + change)


def stock_price(prices: Floats, states: Ints) -> Floats:
    """(B,): the stock of each state at `prices` (2, T) for left and right halves."""
    return np.asarray(np.maximum(states, 0) @ prices[0] + np.maximum(-states, 0) @ prices[1])


def priced_change(problem: Problem, prices: Floats, held: Ints) -> Floats:
    """(B,): how the next arrivals are expected to change the stock's price.

    Both halves add their prices, and each match takes away those of a left and a right half.
    """
    left, right, both = problem.left, problem.right, prices.sum(axis=0)
    matched = (held < 0) @ (left * both) + (held > 0) @ (right * both)
    matched += (held == 0) @ (left * right * both)
    return np.asarray(left @ prices[0] + right @ prices[1] - matched)


@kernel
def _value_change(
    fields: tuple[Any, ...], left: Floats, right: Floats, states: Ints, held: Ints, out: Floats
) -> None:
    """The expected stock value after the arrivals, less that of `states`."""
    plant = Plant(*fields)
    types = len(left)
    for lane in range(len(states)):
        for t in range(types):
            plant.states[lane, t] = states[lane, t]
        out[lane] = -stock_value(plant, lane)
        for t in range(types):
            plant.states[lane, t] = held[lane, t]
        for t in range(types):
            plant.states[lane, t] += 1
            for u in range(types):
                if left[t] * right[u] > 0:
                    plant.states[lane, u] -= 1
                    out[lane] += left[t] * right[u] * stock_value(plant, lane)
                    plant.states[lane, u] += 1
            plant.states[lane, t] -= 1
