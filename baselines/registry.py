"""The baselines by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import unknown
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.envs.paired.masks import action_masks
from type_mating.envs.paired.problem import Problem

from .exact.solver import solve
from .lookahead.fitting import fit_lookahead
from .policies import Rule
from .rules.h1 import H1, best_h1
from .rules.h2 import H2


@dataclass(frozen=True)
class RandomRule(Rule):
    """Every legal action equally often. A batch gets probabilities; one observation, a draw."""

    problem: Problem

    def decide(self, states: Ints) -> Floats:
        """(B, A): each action's probability."""
        masks = action_masks(self.problem, states)
        return np.asarray(masks / masks.sum(axis=1, keepdims=True))


BASELINES: dict[str, Callable[[Problem], Rule]] = {
    "optimal": lambda problem: solve(problem).policy,
    "lookahead": fit_lookahead,
    "h2": H2,
    "h1": best_h1,
    "mate-on-arrival": lambda problem: H1(problem, level=1),
    "random": RandomRule,
}


def baseline(name: str, problem: ProblemLike) -> Rule:
    """A policy by name: optimal, lookahead, h2, h1, mate-on-arrival or random.

    It takes a batch of observations or a single one. H1 has its `level`, H2 its `thresholds`.
    """
    if not isinstance(name, str) or name.lower() not in BASELINES:
        raise unknown("baseline", name, BASELINES)
    return BASELINES[name.lower()](load_problem(problem))
