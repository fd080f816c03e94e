"""The rule `max-weight`, after Bušić and Meyn (arXiv 1411.1044).

`n` halves of a kind are valued at `price * n - weight * n**2`, with the fluid price, and the rule
takes the legal action whose revenue most exceeds the value it removes:

    score = revenue - the sum, over the halves it takes, of (price - weight * (2n - 1))

Waiting scores 0. The one weight is the best of a grid that is refined three times, by simulation
on the tuning seed; nothing is proved about it.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.jit import index, kernel
from type_mating.core.progress import progress_bar
from type_mating.envs.queue.problem import QueueProblem

from ..policies import Rule
from ..simulation import TUNING_SEED, simulate

_COARSE = (-1.0, -4.0, -7.0, -10.0, -13.0)  # powers of 2, in the model's unit
_REFINEMENTS = (1.5, 0.75, 0.375)


@dataclass(frozen=True)
class MaxWeight(Rule):
    """The rule at a `weight`; the lowest action on ties."""

    problem: QueueProblem
    weight: float

    @functools.cached_property
    def _net(self) -> Floats:
        """(A,): revenues beyond prices, rounded so that ties are ties on every machine."""
        model = self.problem.model
        return (model.net_revenues(model.fluid_prices) / model.unit).round(9) * model.unit

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        mechanics, actions = self.problem.model.mechanics, np.empty(len(states), np.int64)
        _decide(
            mechanics.taken_entries,
            self._net,
            self.weight,
            states,
            mechanics.legal(states),
            actions,
        )
        return actions


@functools.lru_cache(maxsize=8)
def best_max_weight(problem: QueueProblem) -> MaxWeight:
    """The rule at the weight that earned most in simulation."""
    gains: dict[float, float] = {}
    with progress_bar(f"Tuning max-weight on {problem.name}") as update:

        def best_with(*powers: float) -> float:
            for power in powers:
                rule = MaxWeight(problem, problem.model.unit * 2**power)
                gains[power] = simulate(problem, rule, 250_000, TUNING_SEED, 0).gains.mean()
                update(len(gains) / (len(_COARSE) + 2 * len(_REFINEMENTS)), "")
            return max(gains, key=gains.__getitem__)

        best = best_with(*_COARSE)
        for step in _REFINEMENTS:
            best = best_with(best + step, best - step)
    return MaxWeight(problem, problem.model.unit * 2**best)


@kernel
def _decide(
    takes: Ints, net: Floats, weight: float, states: Ints, masks: Bools, actions: Ints
) -> None:
    for row in range(len(states)):
        best = -np.inf
        for action in range(masks.shape[1]):
            if masks[row, action]:
                pressure = 0
                for entry in (takes[action, 0], takes[action, 1]):
                    pressure += (entry >= 0) * (2 * states[row, index(max(entry, 0))] - 1)
                if net[action] + weight * pressure > best:
                    best, actions[row] = net[action] + weight * pressure, action
