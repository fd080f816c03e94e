"""Small sums, minima and masks, written so that XLA compiles them to quick loops over lanes.

Under `vmap`, a reduction over a lane's few numbers costs XLA far more on a CPU than the same
operations written out one by one, which it vectorises across the lanes. Together with
`computed_once`, this makes a step several times quicker than the plain array code.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from type_mating.core.arrays import Bools

_MOST_UNROLLED = 64  # beyond it, compiling takes longer than it saves
_WORD = 31
_Tree = TypeVar("_Tree")


def columns(array: jax.Array) -> list[jax.Array]:
    """The slices of an array along its last axis."""
    return [array[..., k] for k in range(array.shape[-1])]


def computed_once(values: _Tree) -> _Tree:
    """The same values, kept from being computed anew inside each operation that uses them.

    On a CPU, XLA would repeat a lane's whole decision for every entry of its state and its mask.
    It drops an `optimization_barrier` before it fuses operations, but never fuses across a branch.
    """

    def behind_a_branch(kept: _Tree) -> Any:
        always = jax.lax.optimization_barrier(jnp.array(True))
        return jax.lax.cond(always, lambda: kept, lambda: jax.tree.map(jnp.zeros_like, kept))

    return cast(_Tree, jax.lax.platform_dependent(values, cpu=behind_a_branch, default=lambda v: v))


def least(function: Callable[[Any], jax.Array], count: int) -> jax.Array:
    """The minimum of `function(k)` for k below `count`. The function must also take an array."""
    if count > _MOST_UNROLLED:
        return function(np.arange(count, dtype=np.int32)).min()
    return functools.reduce(jnp.minimum, map(function, range(count)))


class Requirements:
    """Masks from a table (A, C) of which of C conditions each action requires, packed as bits."""

    def __init__(self, required: Bools) -> None:
        parts = (required[:, k : k + _WORD] for k in range(0, required.shape[1], _WORD))
        self._words = [(part << np.arange(part.shape[1])).sum(1).astype(np.int32) for part in parts]

    def failed(self, conditions: Sequence[jax.Array]) -> list[jax.Array]:
        """The conditions that do not hold, as words of bits, from whether each does (...)."""
        bits = [
            jnp.where(holds, 0, jnp.int32(1 << k % _WORD)) for k, holds in enumerate(conditions)
        ]
        return [sum(bits[k : k + _WORD]) for k in range(0, len(bits), _WORD)]

    def allow(self, failed: Sequence[jax.Array], actions: Any = slice(None)) -> jax.Array:
        """Whether the actions, by default all A, require none of the `failed` conditions."""
        unmet = (bits & word[actions] for bits, word in zip(failed, self._words, strict=True))
        return functools.reduce(jnp.bitwise_or, unmet) == 0
