"""The optimal policy and its gain.

The solver iterates the average-reward optimality equation (see `model`) until the gain's lower
and upper bound (see `iteration`) differ by at most `2e-8 * max|V|`. It starts at a small
capacity, where good policies spend their time, and carries the values outward; the bounds it
returns come from a sweep over every state, so they hold against every policy.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import notify, unknown, whole_number
from type_mating.core.index import StateIndex
from type_mating.core.progress import progress_bar
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.envs.paired.actions import action_pairs, as_states
from type_mating.envs.paired.masks import action_masks
from type_mating.envs.paired.problem import Problem

from ..policies import Rule
from .budget import require_fit
from .iteration import Iterate, extend, iterate
from .tables import VARIANTS, Matings, build_model

TOLERANCE = 2e-8


@dataclass(frozen=True, eq=False)
class OptimalPolicy(Rule):
    """Greedy for the solver's values; the lowest action on ties."""

    problem: Problem
    matings: Matings
    _index: StateIndex = field(repr=False)
    _values: Iterate = field(repr=False)
    _stock_values: Floats = field(repr=False)

    @property
    def states(self) -> Ints:
        """(S, T): every state, by rising stock."""
        states = self._index.states
        states.flags.writeable = False
        return states

    def action_values(self, states: Ints) -> Floats:
        """(B, A): each action's relative value; minus infinity where it is not allowed."""
        masks = action_masks(self.problem, states)
        numbers, held = self._index.find(states), self._values.held
        values = np.full(masks.shape, -np.inf)
        values[masks[:, 0], 0] = held[numbers[masks[:, 0]]]
        if self.matings != "one":
            values[masks[:, -1], -1] = self._stock_values[numbers[masks[:, -1]]] + held[0]
        rows, actions = np.nonzero(masks[:, 1:-1])
        left, right = action_pairs(self.problem.num_types)[actions + 1].T
        after, each = states[rows], np.arange(len(rows))
        after[each, left] -= 1
        after[each, right] += 1
        onward = self._values.observed if self.matings == "any" else held
        values[rows, actions + 1] = (
            self.problem.values[left, right] + onward[self._index.find(after)]
        )
        return values

    def decide(self, states: Ints) -> Array:
        """(B,): the best action in each state."""
        values = self.action_values(states)
        rounding = 1e-12 * self.problem.value_scale
        return np.asarray((values >= values.max(axis=1, keepdims=True) - rounding).argmax(axis=1))


@dataclass(frozen=True)
class Solution:
    """The optimum of a problem, from empty stock.

    Attributes:
        gain: the optimal long-run reward per period, midway between the bounds.
        lower: a gain that `policy` reaches at least.
        upper: a gain that no policy passes.
        converged: False if the iteration cap came first; only the bounds can be relied on then.
        policy: the optimal policy. Under `"any"` it gives the first pair to mate: ask again in
            the state that leaves, until it waits.
        states: how many states there are.
    """

    problem: Problem
    matings: Matings
    gain: float
    lower: float
    upper: float
    converged: bool
    states: int
    policy: OptimalPolicy = field(repr=False)

    def action_values(self, observations: ArrayLike) -> Floats:
        """Relative values, (B, A) or (A,) for one observation; minus infinity where illegal."""
        values = self.policy.action_values(as_states(self.problem, observations))
        return values if np.ndim(observations) == 2 else values[0]


def solve(
    problem: ProblemLike, matings: Matings = "env", *, max_iterations: int = 200_000
) -> Solution:
    """Solve a problem exactly. The last few solutions are remembered.

    Args:
        problem: a name, a problem file or a `Problem`.
        matings: what a period allows: `"env"`, the environment's actions; `"one"`, a single
            pair, as in the paper; or `"any"`, any number of pairs.
        max_iterations: the most sweeps over the states, at each capacity on the way.

    Raises:
        TooLargeError: if the states do not fit the memory budget.
    """
    problem = load_problem(problem)
    if matings not in VARIANTS:
        raise unknown("matings", matings, VARIANTS)
    require_fit(problem)
    cap = whole_number("max_iterations", max_iterations, 1)
    solution = remembered_solve(problem, problem.name, matings, cap)
    if not solution.converged:
        notify(
            f"The solver reached its cap of {cap:,} iterations on {problem.name}. The optimum is "
            f"only known to lie from {solution.lower:.8g} to {solution.upper:.8g}."
        )
    return solution


@functools.lru_cache(maxsize=8)
def remembered_solve(problem: Problem, name: str, matings: Matings, cap: int) -> Solution:
    """`solve` without its checks. Equal problems may differ in name, so that is in the key."""
    tolerance = TOLERANCE * problem.value_scale
    with progress_bar(f"Solving {name}") as update:
        model = build_model(problem)

        def report(capacity: int, width: float) -> None:
            digits = math.log(max(width, tolerance) / problem.value_scale, TOLERANCE)
            share = max(digits, 0) * model.ends[capacity] / model.ends[problem.capacity]
            update(share, f"stock to {capacity}, bounds {width:.0e} apart")

        result = None
        for capacity in _ladder(model.ends[:-1]):
            if result is None:
                w = model.tables.stock_values[: model.ends[capacity]].copy()
            else:
                w = extend(model, matings, result, capacity, tolerance)
            # Smaller capacities go further, so that their values may serve the next as they are.
            aim = tolerance if capacity == problem.capacity else tolerance / 4
            result = iterate(
                model, matings, w, capacity, aim, cap, functools.partial(report, capacity)
            )
    assert result is not None
    policy = OptimalPolicy(problem, matings, model.index, result, model.tables.stock_values)
    gain = (result.lower + result.upper) / 2
    return Solution(
        problem, matings, gain, result.lower, result.upper, result.converged, model.ends[-1], policy
    )


def _ladder(held: list[int]) -> list[int]:
    """Rising capacities, each with about three times the states of the one before."""
    ladder = [len(held) - 1]
    for capacity in reversed(range(len(held))):
        if 500 <= held[capacity] <= held[ladder[0]] / 3:
            ladder.insert(0, capacity)
    return ladder
