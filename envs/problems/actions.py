"""Actions as users meet them: which are legal, their numbers, and their words."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Bools
from type_mating.core.errors import whole_number

from .files import ProblemLike, load_problem


def action_masks(problem: ProblemLike, observations: ArrayLike) -> Bools:
    """Which actions are legal: (B, A) for observations (B, D), or (A,) for a single one."""
    mechanics = load_problem(problem).model.mechanics
    masks = mechanics.legal(mechanics.as_states(observations))
    return masks if np.ndim(observations) == 2 else masks[0]


def pair_action(problem: ProblemLike, left: int, right: int) -> int:
    """The action that mates a left half of type `left` with a right half of type `right`."""
    return load_problem(problem).model.mechanics.pair_action(left, right)


def describe_action(problem: ProblemLike, action: int) -> str:
    """An action in words, with the problem's type names."""
    problem = load_problem(problem)
    return problem.model.describe(whole_number("action", action, 0, problem.num_actions - 1))
