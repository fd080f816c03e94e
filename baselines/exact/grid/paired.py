"""The paired model on a grid. A row has the first half of the types, and a column the rest.

A state's entries sum to 0, so a row goes with the columns of the opposite sum. The capacity then
limits the left halves of row and column together.
"""

from __future__ import annotations

import math

import numpy as np

from type_mating.core.arrays import Ints
from type_mating.envs.paired.mechanics import PairedMechanics, action_pairs, stocks_of
from type_mating.envs.paired.model import PairedModel

from .layout import Grid, lay_out
from .moves import Changes


def sides(model: PairedModel, capacity: int) -> tuple[int, int]:
    """How many rows and columns there are at a capacity."""
    types, most = model.mechanics.types, capacity + 1

    def count(size: int) -> int:
        return sum(  # over the number of types that have left halves
            math.comb(size, k) * math.comb(most, k) * math.comb(most + size - k, most)
            for k in range(size + 1)
        )

    return count(types // 2), count(types - types // 2)


def lay(model: PairedModel) -> tuple[Grid, Changes, Changes]:
    """The grid, the actions but for mating all, and the arrivals."""
    types, capacity = model.mechanics.types, model.mechanics.capacity
    rows, columns = (_parts(size, capacity) for size in (types // 2, types - types // 2))
    groups, room = (-rows.sum(axis=1), columns.sum(axis=1)), capacity - stocks_of(rows)
    in_column = np.arange(types) >= types // 2
    grid = lay_out(in_column, rows, columns, groups, stocks_of(columns), (room, room + 1))
    one, (left, right) = np.eye(types, dtype=np.int16), action_pairs(types)[:-1].T
    actions = Changes.alike(grid, one[right] - one[left], model.revenues[:-1])
    return grid, actions, Changes.alike(grid, model.moves, model.chances[0])


def _parts(size: int, capacity: int) -> Ints:
    """All that `size` entries of a state can be: the states of one more type, without it."""
    return np.ascontiguousarray(PairedMechanics(size + 1, capacity).list_states()[:, :-1])
