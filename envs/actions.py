"""The numbering of actions, and which are legal.

Action 0 waits. Actions 1 .. T(T-1) mate left `t` with right `u`, for the pairs `t != u` in
row-major order. The last action mates all stock.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Bools, Ints
from .errors import InputError, whole_number
from .files import ProblemLike, load_problem
from .jit import inlined, kernel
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


@inlined
def fill_mask(states: Array, row: int, stock: int, capacity: int, masks: Array) -> None:
    """Write the legal actions of one row of `states` (B, T) into that row of `masks` (B, A)."""
    types, last = states.shape[1], masks.shape[1] - 1
    if types <= 8:  # no branches to mispredict: gather the mask as bits, then spread them
        negative = bits = 0
        for t in range(types):
            negative |= (states[row, t] < 0) << t
        for t in range(types):
            others = (negative & ((1 << t) - 1)) | (negative >> (t + 1) << t)
            bits |= (others * (states[row, t] > 0)) << (t * (types - 1))
        for action in range(last):
            masks[row, action] = ((bits << 1) >> action) & 1
    else:
        for action in range(last):
            masks[row, action] = 0
        for t in range(types):
            if states[row, t] > 0:
                for u in range(types - 1):
                    masks[row, 1 + t * (types - 1) + u] = states[row, u + (u >= t)] < 0
    masks[row, WAIT] = stock <= capacity
    masks[row, last] = stock > 0


@kernel
def _fill_masks(states: Ints, capacity: int, masks: Array) -> None:
    for row in range(len(states)):
        fill_mask(states, row, stock_in(states, row), capacity, masks)


def action_masks(problem: ProblemLike, observations: ArrayLike) -> Bools:
    """Which actions are legal: (B, A) for observations (B, T), or (A,) for a single one."""
    problem = load_problem(problem)
    states = as_states(problem, observations)
    masks = np.empty((len(states), problem.num_actions), np.int8)
    _fill_masks(states, problem.capacity, masks)
    return (masks if np.ndim(observations) == 2 else masks[0]).view(bool)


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
