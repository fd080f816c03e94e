"""The rule `longest-queue`: of what can be built now, build what most parts are waiting for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Ints
from type_mating.envs.assembly.problem import AssemblyProblem

from ..policies import Rule


@dataclass(frozen=True)
class LongestQueue(Rule):
    """Build the legal recipe whose kinds have the most parts waiting, the lowest on ties.

    Like mating on arrival, it considers the recipes that earn more than their parts' scrap, and
    waits if none is legal.
    """

    problem: AssemblyProblem

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        model, mechanics = self.problem.model, self.problem.model.mechanics
        waiting = mechanics.counts(states) @ (mechanics.takes.T > 0).astype(np.float32)
        open_to_it = mechanics.legal(states) & np.isfinite(model.eager_scores)
        return model.resolve(states, (waiting * open_to_it).argmax(axis=1))
