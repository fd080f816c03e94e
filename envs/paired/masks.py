"""Writing masks of legal actions eight entries at a time, with no branch to mispredict.

An action is legal when the left side allows it and the right side does. With few types, what a
side allows is a row of a table, found from a few bits of the state.
"""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Array, Bools
from type_mating.core.jit import index, inlined, store_word

MOST_TABLED_TYPES = 8
NO_TABLE = np.zeros((2, 0, 0), np.uint64)


def mask_table(allowed: Bools) -> Array:
    """(2, rows, words) uint64, from what each side allows (2, rows, A); empty for A below 8.

    The last word overlaps the one before, so that it ends where a mask does.
    """
    actions = allowed.shape[2]
    if actions < 8:
        return NO_TABLE
    starts = np.minimum(np.arange(0, actions, 8), actions - 8)
    entries = allowed[:, :, (starts[:, None] + np.arange(8)).ravel()]
    return np.ascontiguousarray(entries, np.int8).view(np.uint64)


@inlined
def store_mask(table: Array, left: int, right: int, actions: int, masks: Array, row: int) -> None:
    """Join two rows of a `mask_table` into a row of `masks`, which is contiguous int8."""
    for word in range((actions + 7) // 8):
        entries = table[0, index(left), word] & table[1, index(right), word]
        store_word(masks, row * actions + min(8 * word, actions - 8), entries)
