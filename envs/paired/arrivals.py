"""The arrival generator. It is part of `TypeMating-v0`: a seed means the same everywhere.

Each lane has one SplitMix64 stream (Steele, Lea and Flood, 2014). Its state starts at
`mix(seed mod 2**64)`. Each period adds 0x9E3779B97F4A7C15 to the state and draws `mix(state)`.
The high 32 bits choose the left type and the low 32 bits the right: the type is the number of
cuts that are at most those bits, where cut `t` is `round(2**32 * (p[0] + ... + p[t]))`.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Ints
from type_mating.core.errors import InputError
from type_mating.core.jit import inlined

from .problem import Problem


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def seeded_streams(seeds: Iterable[int]) -> Array:
    """The starting state of each seed's stream."""
    return np.array([_mix(np.uint64(seed % 2**64)) for seed in seeds], np.uint64)


def type_cuts(problem: Problem) -> Ints:
    """(2, T-1): the cuts of the left and the right side."""
    totals = np.cumsum([problem.left, problem.right], axis=1)[:, :-1]
    return np.ascontiguousarray(np.rint(totals * 2.0**32), np.int64)


@inlined
def draw(streams: Array, lane: int, cuts: Ints, types: int, advance: bool) -> tuple[int, int]:
    """The next left and right type of a lane's stream, which stands still unless `advance`."""
    state = streams[lane] + np.uint64(0x9E3779B97F4A7C15) * np.uint64(advance)
    streams[lane] = state
    bits = _mix(state)
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))
    left = right = 0
    for t in range(types - 1):
        left += high >= cuts[0, t]
        right += low >= cuts[1, t]
    return left, right


def as_recording(problem: Problem, arrivals: ArrayLike | None) -> Ints:
    """Check recorded arrivals, and give them as (periods, 2) types; (0, 2) for None."""
    if arrivals is None:
        return np.zeros((0, 2), np.int8)
    remedy = "give one (left type, right type) pair a period, as numbers or as names."
    try:
        given = np.asarray(arrivals)
    except ValueError:
        raise InputError(f"arrivals has rows of unequal length; {remedy}") from None
    if given.ndim != 2 or given.shape[1] != 2 or not len(given):
        raise InputError(f"arrivals has shape {given.shape}; {remedy}")
    if given.dtype.kind in "iuf":
        known = np.arange(problem.num_types)
    else:
        given, known = given.astype(str), np.array(problem.types)
    order = np.argsort(known)
    types = order[np.searchsorted(known, given, sorter=order) % len(known)]
    bad = np.argwhere(known[types] != given)
    if len(bad):
        period, side = bad[0]
        raise InputError(
            f"arrivals[{period}] holds {given[period, side].item()!r}, which is not a type of "
            f"{problem.name}; {remedy}"
        )
    return np.ascontiguousarray(types, np.int8)
