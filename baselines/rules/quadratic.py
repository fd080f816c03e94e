"""The rule `quadratic`: stock is worth its fluid prices less a quadratic, and nothing is fitted.

With `n` parts of each kind in stock, the rule takes the legal action with the highest

    revenue - the fluid price of the parts that it takes - weight * sum(n ** 2 after it)

and the lowest action on ties. It never mates all stock at once. The weight comes from a formula in
the problem's numbers. The informed agents play this rule before their first step of training.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.envs.interface.model import Model
from type_mating.envs.interface.problem import BaseProblem

from ..policies import Rule

_USUAL_SHARE = 0.55  # the same for every problem
_LEAST_STOCK = 2.0


def typical_stock(model: Model, share: float = _USUAL_SHARE) -> float:
    """The count of one kind of part over which its worth changes much; at least 2.

    A stock of n pairs costs n times what one does, and is used up in about 1 / n of the periods,
    so the best n grows as the square root of a decision's size over the holding cost. This is
    `share` of that root, within the capacity.
    """
    root = math.sqrt(model.unit / (2 * model.half_cost)) if model.half_cost > 0 else math.inf
    return max(min(share * root, model.mechanics.capacity), _LEAST_STOCK)


@dataclass(frozen=True)
class Quadratic(Rule):
    """The rule for a problem. `baseline("quadratic", problem)` gives it."""

    problem: BaseProblem

    @functools.cached_property
    def weight(self) -> float:
        """The weight of the quadratic, in money."""
        model = self.problem.model
        return model.unit / (4 * typical_stock(model))

    @functools.cached_property
    def _net_revenues(self) -> Floats:
        """(A,): revenues beyond the fluid prices, in multiples of the weight."""
        model = self.problem.model
        return model.net_revenues(model.fluid_prices) / self.weight

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        mechanics = self.problem.model.mechanics
        if not len(states):
            return np.zeros(0, np.int64)
        legal = mechanics.legal(states)
        if mechanics.clear_action is not None:
            legal[:, mechanics.clear_action] = False
        # An action takes the same parts wherever it is legal, so one example of each tells which.
        actions = np.flatnonzero(legal.any(axis=0))
        examples = states[legal.argmax(axis=0)[actions]]
        taken = mechanics.counts(examples) - mechanics.counts(mechanics.leave(examples, actions))
        relief = mechanics.counts(states) @ (2.0 * taken.T) - (taken * taken).sum(axis=1)
        scores = (relief + self._net_revenues[actions]).round(6)  # so that ties are ties everywhere
        return np.asarray(actions[np.where(legal[:, actions], scores, -np.inf).argmax(axis=1)])
