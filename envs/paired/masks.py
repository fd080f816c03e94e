"""Which actions are legal.

A pair is legal when its left type is in stock on the left and its right type on the right. With
few types each condition is a row of a table, found from the state's sign bits, and a mask is the
two rows joined eight entries at a time, with no branch to mispredict.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Ints
from type_mating.core.jit import index, inlined, kernel, store_word

from ..files import ProblemLike, load_problem
from .actions import WAIT, action_pairs, as_states


@functools.cache
def mask_table(types: int) -> Array:
    """(2, 2**T, words) uint64: for each side and set of types, the pairs that it allows.

    The last word overlaps the one before, so that it ends where a mask does. Problems with fewer
    than 3 or more than 8 types have no words.
    """
    if not 3 <= types <= 8:
        return np.zeros((2, 0, 0), np.uint64)
    pairs = action_pairs(types)
    allowed = (np.arange(2**types)[:, None] >> pairs.T[:, None, :]) & 1
    starts = np.minimum(np.arange(0, len(pairs), 8), len(pairs) - 8)
    entries = allowed[:, :, (starts[:, None] + np.arange(8)).ravel()]
    return np.ascontiguousarray(entries, np.int8).view(np.uint64)


@kernel
def fill_masks(table: Array, states: Ints, capacity: int, masks: Array) -> None:
    """Write the legal actions of `states` (B, T) into `masks` (B, A), which is contiguous int8."""
    types = states.shape[1]
    if types == 4:  # the paper's size: known bounds let the compiler unroll every loop
        _look_up(table, states, 4, capacity, masks)
    elif table.size:
        _look_up(table, states, types, capacity, masks)
    else:
        _write_out(states, capacity, masks)


@inlined
def _look_up(table: Array, states: Ints, types: int, capacity: int, masks: Array) -> None:
    actions = types * (types - 1) + 2
    for row in range(len(states)):
        left = right = stock = 0
        for t in range(types):
            left |= (states[row, t] > 0) << t
            right |= (states[row, t] < 0) << t
            stock += max(states[row, t], 0)
        for word in range((actions + 7) // 8):
            entries = table[0, index(left), word] & table[1, index(right), word]
            store_word(masks, row * actions + min(8 * word, actions - 8), entries)
        masks[row, WAIT], masks[row, actions - 1] = stock <= capacity, stock > 0


@inlined
def _write_out(states: Ints, capacity: int, masks: Array) -> None:
    types = states.shape[1]
    for row in range(len(states)):
        mask, stock = masks[row], 0
        for action in range(len(mask)):
            mask[action] = 0
        for t in range(types):
            if states[row, t] > 0:
                stock += states[row, t]
                pairs = mask[1 + t * (types - 1) :]
                for u in range(t):
                    pairs[u] = states[row, u] < 0
                for u in range(index(t), index(types - 1)):
                    pairs[u] = states[row, u + index(1)] < 0
        mask[WAIT], mask[-1] = stock <= capacity, stock > 0


def legal_actions(states: Ints, capacity: int) -> Bools:
    """(B, A): the legal actions of valid states (B, T)."""
    types = states.shape[1]
    masks = np.empty((len(states), types * (types - 1) + 2), np.int8)
    fill_masks(mask_table(types), states, capacity, masks)
    return masks.view(bool)


def action_masks(problem: ProblemLike, observations: ArrayLike) -> Bools:
    """Which actions are legal: (B, A) for observations (B, T), or (A,) for a single one."""
    problem = load_problem(problem)
    masks = legal_actions(as_states(problem, observations), problem.capacity)
    return masks if np.ndim(observations) == 2 else masks[0]
