"""Settling a decision in the queue model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from ..interface.mechanics import WAIT
from .mechanics import over_capacity


class Moves(NamedTuple):
    """`QueueMechanics` in the form that kernels take."""

    takes: Ints  # (A, 2)
    lefts: int
    capacity: int
    offered: int  # the actions from this one on are never legal


@inlined
def is_legal(moves: Moves, states: Ints, row: int, full: tuple[bool, bool], action: int) -> bool:
    """Whether an action is legal, given which sides are over capacity."""
    left, right = moves.takes[index(action), 0], moves.takes[index(action), 1]
    legal = action < moves.offered
    legal &= (left >= 0) & (states[row, index(max(left, 0))] > 0) | (left < 0) & (not full[0])
    legal &= (right >= 0) & (states[row, index(max(right, 0))] > 0) | (right < 0) & (not full[1])
    return bool(legal)


@kernel
def best_legal(
    moves: Moves, earned: Floats, states: Ints, row: int, full: tuple[bool, bool]
) -> int:
    """The legal action that earns most by `earned` (A,), the lowest on ties; WAIT if none does."""
    m, n = moves.lefts, states.shape[1] - 1 - moves.lefts
    best, chosen = -np.inf, WAIT
    for t in range(m):
        if states[row, t] > 0:
            for u in range(n):
                action = 1 + t * n + u
                if (states[row, index(m + u)] > 0) & (earned[index(action)] > best):
                    best, chosen = earned[index(action)], action
    for action in range(1 + m * n, moves.offered):
        if is_legal(moves, states, row, full, action) & (earned[index(action)] > best):
            best, chosen = earned[index(action)], action
    return chosen


@inlined
def resolve(
    moves: Moves, revenues: Floats, states: Ints, row: int, m: int, n: int, action: int
) -> int:
    """The action that is carried out when `action` is chosen: itself if it is legal."""
    full = over_capacity(states, row, m, n, moves.capacity)
    legal = is_legal(moves, states, row, full, action)
    if (full[0] | full[1]) & (not legal):
        return best_legal(moves, revenues, states, row, full)
    return int(action * legal)  # or WAIT, which is 0


@kernel
def resolve_each(moves: Moves, revenues: Floats, states: Ints, chosen: Ints, taken: Ints) -> None:
    """`resolve` for every state."""
    m, n = moves.lefts, states.shape[1] - 1 - moves.lefts
    for row in range(len(states)):
        taken[row] = resolve(moves, revenues, states, row, m, n, chosen[row])


@kernel
def best_of_each(moves: Moves, earned: Floats, states: Ints, chosen: Ints) -> None:
    """`best_legal` for every state."""
    m, n = moves.lefts, states.shape[1] - 1 - moves.lefts
    for row in range(len(states)):
        full = over_capacity(states, row, m, n, moves.capacity)
        chosen[row] = best_legal(moves, earned, states, row, full)
