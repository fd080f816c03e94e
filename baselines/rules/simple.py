"""The two rules that every model has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.envs.interface.problem import BaseProblem

from ..policies import Rule


@dataclass(frozen=True)
class MateOnArrival(Rule):
    """Mate as soon as anything fits."""

    problem: BaseProblem

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        return self.problem.model.eager(states)


@dataclass(frozen=True)
class RandomRule(Rule):
    """Every legal action equally often. A batch gets probabilities; one observation, a draw."""

    problem: BaseProblem

    def decide(self, states: Ints) -> Floats:
        """(B, A): each action's probability."""
        masks = self.problem.model.mechanics.legal(states)
        return np.asarray(masks / masks.sum(axis=1, keepdims=True))
