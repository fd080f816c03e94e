"""The rule `quadratic`: stock is worth its fluid prices less a quadratic, and nothing is fitted.

With `n` parts of each kind in stock, the rule takes the legal action with the highest

    revenue - the fluid price of the parts that it takes - weight * sum(n ** 2 after it)

and the lowest action on ties. It never mates all stock at once. The weight comes from a formula in
the problem's numbers. The informed agents play this rule before their first step of training.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.envs.interface.problem import BaseProblem

from ..policies import Rule
from ..stock_size import typical_stock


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
    def _score_terms(self) -> tuple[Floats, Floats]:
        """The scores over the weight, as a slope (K, A) in the counts and a level (A,)."""
        model, takes = self.problem.model, self.problem.model.mechanics.takes.astype(float)
        level = model.net_revenues(model.fluid_prices) / self.weight - (takes**2).sum(axis=1)
        if model.mechanics.clear_action is not None:
            level[model.mechanics.clear_action] = -np.inf
        return 2 * takes.T, level

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        mechanics, (slope, level) = self.problem.model.mechanics, self._score_terms
        scores = (mechanics.counts(states) @ slope + level).round(6)  # ties on every machine
        return np.asarray(np.where(mechanics.legal(states), scores, -np.inf).argmax(axis=1))
