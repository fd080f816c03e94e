"""`max-weight` in whole numbers, so that it can be run from a card."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from type_mating.baselines.policies import Rule
from type_mating.baselines.rules.max_weight import MaxWeight
from type_mating.core.arrays import Floats, Ints
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.queue.problem import QueueProblem


@dataclass(frozen=True, eq=False)
class Levels(Rule):
    """Add up the counts of the types that an action takes, and act once that reaches its level.

    Of several actions it takes the one furthest past its level, and then the lowest. `levels` (A,)
    is infinite for an action that is never taken.
    """

    problem: QueueProblem
    levels: Floats

    @classmethod
    def of(cls, rule: MaxWeight) -> Levels:
        """The least sums at which `rule` prefers each action to waiting."""
        problem, model = rule.problem, rule.problem.model
        assert isinstance(problem, QueueProblem)
        halves = (model.mechanics.taken_entries >= 0).sum(axis=1)
        even = halves / 2 - model.net_revenues(model.fluid_prices) / (2 * rule.weight)
        levels = np.floor(even + 1e-6) + 1
        if problem.timing == "random":  # such halves can be scrapped one by one
            levels[1 + np.flatnonzero(np.isnan(problem.values))] = np.inf
        return cls(problem, levels)

    @functools.cached_property
    def _taken(self) -> Floats:
        """(m + n, A): 1 where an action takes a half of a type."""
        kinds = np.arange(len(self.problem.scrap))[:, None, None]
        return np.asarray((self.problem.model.mechanics.taken_entries == kinds).sum(axis=2), float)

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        mechanics = self.problem.model.mechanics
        excess = mechanics.counts(states) @ self._taken - self.levels
        excess[:, WAIT] = -0.5
        return np.asarray(np.where(mechanics.legal(states), excess, -np.inf).argmax(axis=1))
