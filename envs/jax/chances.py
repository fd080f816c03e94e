"""Chances as whole numbers, so that an event whose chance is 0 never happens, even in float32.

A draw has 31 bits, so that a chance of 1 fits a uint32 too. As in the compiled lanes, its outcome
is the number of cuts that it reaches, where the cuts are the running sums of the chances.
"""

from __future__ import annotations

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array


def as_width(chances: ArrayLike) -> Array:
    """How many of the 2**31 draws each chance stands for."""
    return np.asarray(np.rint(np.multiply(chances, 2.0**31)), np.uint32)


def cuts_for_draws(chances: ArrayLike) -> Array:
    """The cuts between outcomes whose chances sum to 1 along the last axis."""
    return as_width(np.cumsum(chances, axis=-1)[..., :-1])


def draws(key: jax.Array, count: int) -> jax.Array:
    """(count,): independent draws."""
    return jax.random.bits(key, (count,), jnp.uint32) >> 1


def outcome(draw: jax.Array, cuts: Iterable[jax.Array]) -> jax.Array:
    """The number of the outcome that a draw stands for."""
    return sum(((draw >= cut).astype(jnp.int32) for cut in cuts), jnp.int32(0))
