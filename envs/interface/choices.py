"""The decisions of a model as plain arrays of state-action pairs: what the solver takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.core.jit import adaptive, index

_ENTRIES_AT_ONCE = 2**18  # of masks; few enough for the work on them to stay in the cache


class Choices(NamedTuple):
    """The C legal actions of B states, state by state and by rising action.

    A target is the number of the state that is then held. With H states that may be held, a
    target of `H + s` means that one decides again at once, in the earlier state `s`.
    """

    first: Ints  # (B+1,): where each state's choices begin
    actions: Array  # (C,) uint16
    targets: Array  # (C,) uint32
    revenues: Floats  # (C,)


def list_choices(
    states: Ints,
    known: StateIndex,
    legal: Callable[[Ints], Bools],
    leave: Callable[[Ints, Ints], Ints],
    revenue: Callable[[Ints, Ints], Floats],
) -> Choices:
    """The choices of `states`, with targets as `known` numbers them."""
    step = 1 + _ENTRIES_AT_ONCE // legal(states[:1]).shape[1]
    parts = [slice(start, start + step) for start in range(0, len(states), step)]
    room = sum(np.count_nonzero(legal(states[part])) for part in parts)
    first, revenues = np.zeros(len(states) + 1, np.int64), np.empty(room)
    actions, targets = np.empty(room, np.uint16), np.empty(room, np.uint32)
    for part in parts:
        masks, ends = legal(states[part]), first[part.start : part.stop + 1]
        chosen = np.empty(np.count_nonzero(masks) + 1, np.int64)
        _spread(masks, ends, chosen)
        chosen, listed = chosen[:-1], slice(ends[0], ends[-1])
        deciding = states[part].repeat(np.diff(ends), axis=0)
        actions[listed], revenues[listed] = chosen, revenue(deciding, chosen)
        targets[listed] = known.find(leave(deciding, chosen))
    return Choices(first, actions, targets, revenues)


@adaptive()
def _spread(masks: Bools, ends: Ints, chosen: Ints) -> None:
    """List each row's legal actions in `chosen`, which has a spare place, and where they end."""
    count = 0
    for row in range(len(masks)):
        for action in range(masks.shape[1]):
            chosen[index(count)] = action
            count += masks[row, action]
        ends[row + 1] = ends[0] + count
