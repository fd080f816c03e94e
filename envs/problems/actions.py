"""Actions as users meet them: which are legal, their numbers, and their words."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Bools
from type_mating.core.errors import whole_number

from .files import ProblemLike, load_problem


def action_masks(problem: ProblemLike, observations: ArrayLike) -> Bools:
    """Which actions are legal.

    Args:
        problem: a name, a problem file or a problem.
        observations: a batch (B, D), or a single one.

    Returns:
        Booleans (B, A), or (A,) for a single observation.

    Raises:
        InputError: if a row is no observation of the problem.

    Examples:
        >>> action_masks("paper-11", [1, -1, 0, 0]).nonzero()[0].tolist()
        [0, 1, 13]
    """
    mechanics = load_problem(problem).model.mechanics
    masks = mechanics.legal(mechanics.as_states(observations))
    return masks if np.ndim(observations) == 2 else masks[0]


def pair_action(problem: ProblemLike, left: int, right: int) -> int:
    """The action that mates a left part with a right part.

    Args:
        problem: a name, a problem file or a problem, of the paired or the queue model.
        left: the number of the left part's type.
        right: the number of the right part's type.

    Returns:
        The action's number.

    Raises:
        InputError: if a type is out of range, or the model has no such action.
    """
    return load_problem(problem).model.mechanics.pair_action(left, right)


def describe_action(problem: ProblemLike, action: int) -> str:
    """An action in words.

    Args:
        problem: a name, a problem file or a problem.
        action: the action's number.

    Returns:
        The words, with the problem's own names for its types or kinds.

    Raises:
        InputError: if the problem has no such action.

    Examples:
        >>> describe_action("rush", 1)
        'build 3 x part + rush order'
    """
    problem = load_problem(problem)
    return problem.model.describe(whole_number("action", action, 0, problem.num_actions - 1))
