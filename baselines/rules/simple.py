"""The rules that need no tuning."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.envs.assembly import AssemblyProblem
from type_mating.envs.interface.problem import BaseProblem

from ..exact.solver import solve
from ..policies import Rule, typical_stock


@dataclass(frozen=True)
class MateOnArrival(Rule):
    """Mate as soon as anything fits."""

    problem: BaseProblem

    def decide(self, states: Ints) -> Ints:
        return self.problem.model.eager(states)


@dataclass(frozen=True)
class RandomRule(Rule):
    """Every legal action equally often. A batch gets probabilities; one observation, a draw."""

    problem: BaseProblem

    def decide(self, states: Ints) -> Floats:
        masks = self.problem.mechanics.legal(states)
        return np.asarray(masks / masks.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class LongestQueue(Rule):
    """Build the legal recipe whose kinds have the most parts waiting, the lowest on ties.

    Like mating on arrival, it considers the recipes that earn more than their parts' scrap, and
    waits if none is legal.
    """

    problem: AssemblyProblem

    def decide(self, states: Ints) -> Ints:
        model, mechanics = self.problem.model, self.problem.mechanics
        waiting = mechanics.counts(states) @ (mechanics.takes.T > 0).astype(np.float32)
        considered = mechanics.legal(states) & np.isfinite(model.eager_scores)
        return model.resolve(states, (waiting * considered).argmax(axis=1))


@dataclass(frozen=True)
class Quadratic(Rule):
    """Stock is worth its fluid prices less a quadratic term, whose weight comes from a formula.

    With `n` parts of each kind in stock, the rule takes the legal action with the highest

        revenue - the fluid price of the parts that it takes - weight * sum(n ** 2 after it)

    and the lowest action on ties. It never mates all stock at once. The informed agents play this
    rule before their first step of training.
    """

    problem: BaseProblem

    @functools.cached_property
    def weight(self) -> float:
        """The weight of the quadratic term, in money."""
        model = self.problem.model
        return model.unit / (4 * typical_stock(model))

    @functools.cached_property
    def _score_terms(self) -> tuple[Floats, Floats]:
        """The scores over the weight, as a gradient (K, A) in the counts and a constant (A,)."""
        model, takes = self.problem.model, self.problem.mechanics.takes.astype(float)
        constant = model.net_revenues(model.fluid_prices) / self.weight - (takes**2).sum(axis=1)
        if model.mechanics.clear_action is not None:
            constant[model.mechanics.clear_action] = -np.inf
        return 2 * takes.T, constant

    def decide(self, states: Ints) -> Ints:
        mechanics, (gradient, constant) = self.problem.mechanics, self._score_terms
        scores = (mechanics.counts(states) @ gradient + constant).round(6)  # ties on every machine
        return np.asarray(np.where(mechanics.legal(states), scores, -np.inf).argmax(axis=1))


class Averaged(Rule):
    """The optimal policy of the problem's long-run rates. It looks at the stock alone."""

    def __init__(self, problem: AssemblyProblem) -> None:
        self.problem, self._steady = problem, solve(problem.averaged).policy

    def decide(self, states: Ints) -> Array:
        counts = self.problem.mechanics.counts(states)
        return self._steady.decide(np.ascontiguousarray(counts))
