"""A state as the inputs of a network: a few numbers for each entry, and each sign of it."""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import inlined, kernel

FEATURES = 3


def count_features(capacity: int) -> Array:
    """(capacity + 2, FEATURES): for each count, itself, whether any, and a curve that levels off.

    The first few halves of a type differ most in worth, since they are the likeliest to match.
    """
    count = np.arange(capacity + 2.0)
    columns = [count / 4, np.minimum(count, 1) / 2, 1 - np.exp(-count / 3)]
    return np.stack(columns, axis=1).astype(np.float32)


@inlined
def first_feature(entry: int, count: int) -> int:
    """Where the features of an entry begin: one set for counts above 0, one for those below."""
    return FEATURES * (2 * entry + (count < 0))


def state_features(table: Array, states: Ints) -> Array:
    """(B, 2 * D * FEATURES): the features of states (B, D), from a `count_features` table."""
    features = np.zeros((len(states), 2 * states.shape[1] * FEATURES), np.float32)
    _fill(table, states, features)
    return features


@kernel
def _fill(table: Array, states: Ints, features: Array) -> None:
    for row in range(len(states)):
        for t in range(states.shape[1]):
            count = states[row, t]
            for k in range(FEATURES):
                features[row, first_feature(t, count) + k] = table[
                    min(abs(count), len(table) - 1), k
                ]
