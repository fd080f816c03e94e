"""The ladders: each is one problem with one difficulty turned up over eight rungs.

A ladder is a function of its difficulty, so there are problems between its rungs and past them.
Changing a number here changes a published benchmark, and needs a new name.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from type_mating.core.errors import real_number, unknown, whole_number

from ..assembly import AssemblyProblem
from ..interface.problem import MAX_CAPACITY, BaseProblem
from ..paired.problem import Problem

_STEPS = 500_000
_HOLDING_COSTS = (0.2, 0.08, 0.03, 0.012, 0.005, 0.002, 0.0008, 0.0003)
_CAPACITIES = (6, 8, 12, 20, 32, 50, 80, 128)


@dataclass(frozen=True)
class Ladder:
    """One problem with one difficulty.

    Attributes:
        tests: the ability that a learner needs to climb it.
        difficulty: what is turned up, in words.
        rungs: the difficulty of each rung, from the easiest.
    """

    name: str
    tests: str
    difficulty: str
    rungs: tuple[float, ...]
    _make: Callable[[float], BaseProblem] = field(repr=False)

    def problem(self, difficulty: float) -> BaseProblem:
        """The problem at a difficulty. It is named as its rung is, or else as in `depth@5`."""
        problem = self._make(difficulty)
        if difficulty in self.rungs:
            return problem.replace(name=f"{self.name}-{self.rungs.index(difficulty) + 1}")
        return problem.replace(name=f"{self.name}@{difficulty:.12g}")

    def steps(self, difficulty: float) -> int:
        """A learner's budget at a difficulty."""
        return int(difficulty) if self.name == "data" else _STEPS


def _depth(parts: float) -> AssemblyProblem:
    """A large product takes `parts` of each of two kinds, and a small one takes one of each.

    A useless third kind clogs the shared store, so repeating one action never finds the large one.
    """
    n = whole_number("The difficulty of depth", parts, 2, MAX_CAPACITY // 2 - 1)
    recipes = [[1, 1, 0], [n, n, 0]]
    return AssemblyProblem([1, 1, 1], recipes, [4, 7 * n], 0.4 / n, 2 * n + 2, store=[0, 0, 0])


def _patience(holding_cost: float) -> Problem:
    """The cheaper stock is, the longer it takes a decision to pay off."""
    cost = real_number("The difficulty of patience", holding_cost, 5e-6, 1)
    # A good policy's stock grows as one over the square root of the cost, and so does the capacity.
    factors = np.multiply(_CAPACITIES, np.sqrt(_HOLDING_COSTS))
    factor = np.interp(-np.log(cost), -np.log(_HOLDING_COSTS), factors)
    values, mix = [[10, 7, 4], [7, 10, 7], [4, 7, 10]], [0.3, 0.4, 0.3]
    return Problem(values, mix, mix, cost, capacity=round(factor / cost**0.5))


def _noise(price: float) -> AssemblyProblem:
    """Each part earns a price, however it leaves. That adds noise, and changes no decision."""
    prices = real_number("The difficulty of noise", price, 0, 1e6) * np.array([1, 2, 3, 2])
    pairs = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1], [1, 0, 0, 1]]
    recipes = np.array([*pairs, [2, 1, 1, 0], [0, 2, 1, 1], [1, 0, 2, 1], [1, 1, 0, 2]])
    values = np.repeat([4, 10], 4) + recipes @ prices
    return AssemblyProblem([0.5, 0.75, 1, 0.5], recipes, values, 0.1, 4, scrap=prices)


def _recall(steps_a_period: float) -> AssemblyProblem:
    """A hidden regime shows only in the orders, and arrivals of an idle kind space those out.

    The kinds are two parts, the orders for three of each, and the idle kind.
    """
    idle = real_number("The difficulty of recall", steps_a_period, 2, 10_000) - 2
    return AssemblyProblem(
        rates=[[0.7, 0.7, 0.55, 0.05, idle], [0.7, 0.7, 0.05, 0.55, idle]],
        recipes=[[3, 0, 1, 0, 0], [0, 3, 0, 1, 0], [1, 1, 0, 0, 0]],
        values=[15, 15, 2],
        holding_cost=0.1,
        capacity=[4, 0, 0, 0],
        store=[0, 0, 1, 2, 3],
        switch_rates=[[0, 0.01], [0.01, 0]],
        hidden=True,
    )


def _data(steps: float) -> AssemblyProblem:
    """The problem stays the same, and the budget shrinks."""
    whole_number("The difficulty of data", steps, 1)
    return _noise(0)


LADDERS = {
    ladder.name: ladder
    for ladder in (
        Ladder(
            "depth",
            "exploration",
            "parts of each kind in the large product",
            (2, 3, 4, 6, 8, 12, 16, 24),
            _depth,
        ),
        Ladder("patience", "credit over a long horizon", "holding cost", _HOLDING_COSTS, _patience),
        Ladder(
            "noise",
            "telling skill from luck",
            "price of a part",
            (0, 1, 3, 9, 27, 81, 243, 729),
            _noise,
        ),
        Ladder("recall", "memory", "steps a period", (2, 4, 8, 12, 16, 24, 32, 48), _recall),
        Ladder(
            "data",
            "learning from little",
            "steps of training",
            (_STEPS, 200_000, 80_000, 32_000, 12_000, 5_000, 2_000, 800),
            _data,
        ),
    )
}


def ladder_problem(ladder: str, difficulty: float) -> BaseProblem:
    """A ladder's problem at any difficulty: on a rung, between two, or past the last.

    The commands take the same problem by a name such as `depth@5`.

    Args:
        ladder: "depth", "patience", "noise", "recall" or "data".
        difficulty: for `depth`, the parts of each kind in the large product (the rungs go from 2
            to 24); for `patience`, the holding cost (0.2 to 0.0003); for `noise`, the price of a
            part (0 to 729); for `recall`, the steps in a period (2 to 48). For `data` it is the
            budget of steps (500,000 to 800), and the problem is always the same.

    Returns:
        The problem.

    Raises:
        InputError: for an unknown ladder, or a difficulty that it cannot have.

    Examples:
        >>> print(ladder_problem("depth", 5))
        depth@5: 3 kinds, 2 recipes, holding cost 0.08, capacity 12
        >>> ladder_problem("depth", 6).name
        'depth-4'
    """
    if ladder not in LADDERS:
        raise unknown("ladder", ladder, LADDERS)
    return LADDERS[ladder].problem(difficulty)


@functools.cache
def rung_problems() -> list[BaseProblem]:
    """The problems of every ladder's rungs."""
    return [ladder.problem(rung) for ladder in LADDERS.values() for rung in ladder.rungs]
