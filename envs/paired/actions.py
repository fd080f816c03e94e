"""The numbering of actions, and the states that they apply to.

Action 0 waits. Actions 1 .. T(T-1) mate left `t` with right `u`, for the pairs `t != u` in
row-major order. The last action mates all stock.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Ints
from type_mating.core.errors import InputError, whole_number
from type_mating.core.jit import inlined, kernel

from ..files import ProblemLike, load_problem
from .problem import Problem

WAIT = 0


@functools.cache
def action_pairs(types: int) -> Ints:
    """(A, 2): the left and right type that each action mates; 0, 0 for wait and mate all."""
    pairs = np.zeros((types * (types - 1) + 2, 2), np.int64)
    pairs[1:-1] = np.argwhere(~np.eye(types, dtype=bool))
    pairs.flags.writeable = False
    return pairs


@inlined
def pair_index(types: int, left: int, right: int) -> int:
    """The action that mates `left` with `right`, unchecked."""
    return 1 + left * (types - 1) + right - (right > left)


def pair_action(problem: ProblemLike, left: int, right: int) -> int:
    """The action that mates a left half of type `left` with a right half of type `right`."""
    types = load_problem(problem).num_types
    left, right = (
        whole_number("left", left, 0, types - 1),
        whole_number("right", right, 0, types - 1),
    )
    if left == right:
        raise InputError(
            f"left and right are both {left}; equal types are matched without an action."
        )
    return int(pair_index(types, left, right))


def describe_action(problem: ProblemLike, action: int) -> str:
    """An action in words, with the problem's type names."""
    problem = load_problem(problem)
    action = whole_number("action", action, 0, problem.num_actions - 1)
    if action in (WAIT, problem.num_actions - 1):
        return "mate all" if action else "wait"
    left, right = action_pairs(problem.num_types)[action]
    return f"mate left {problem.types[left]} with right {problem.types[right]}"


@inlined
def stock_in(states: Array, row: int) -> int:
    """The pairs in stock in one row of `states` (B, T)."""
    stock = 0
    for t in range(states.shape[1]):
        stock += max(states[row, t], 0)
    return stock


@kernel
def _copy_valid(given: Array, most: int, states: Ints) -> int:
    """Copy whole-numbered, balanced rows; the first row that is not one, or -1."""
    for row in range(len(given)):
        total = 0
        for t in range(given.shape[1]):
            if not abs(given[row, t]) <= most:
                return row
            states[row, t] = given[row, t]
            if states[row, t] != given[row, t]:
                return row
            total += states[row, t]
        if total != 0 or stock_in(states, row) > most:
            return row
    return -1


def as_states(problem: Problem, observations: ArrayLike, field: str = "observation") -> Ints:
    """Check one observation or a batch, and give it as states: int16, (B, T)."""
    try:
        given = np.array(observations, np.float64, ndmin=2, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{field} is {observations!r}; give a number for each type.") from None
    if given.ndim != 2 or given.shape[1] != problem.num_types:
        raise InputError(
            f"{field} has shape {np.shape(observations)}, but {problem.name} has "
            f"{problem.num_types} types; give one number a type."
        )
    states = np.empty(given.shape, np.int16)
    bad = _copy_valid(given, problem.capacity + 1, states)
    if bad >= 0:
        raise InputError(
            f"{field} is {given[bad].tolist()}; give whole numbers (left minus right halves of "
            f"each type, unscaled) that sum to 0, with at most {problem.capacity + 1} pairs."
        )
    return states
