"""Arrivals, drawn or recorded. A seed gives the same ones everywhere, under every NumPy.

Each lane has one SplitMix64 stream (Steele, Lea and Flood, 2014). Its state starts at
`mix(seed mod 2**64)`. Each step adds 0x9E3779B97F4A7C15 to the state and draws `mix(state)`.
32 of those bits choose among outcomes with the probabilities `p`: the outcome is the number of
cuts that are at most those bits, where cut `t` is `round(2**32 * (p[0] + ... + p[t]))`.

In `TypeMating-v0` the high 32 bits choose the left type, and the low 32 bits the right. In
`TypeMatingQueue-v0` the high 32 bits choose among the left types and then the right types.

In `TypeMatingAssembly-v0` the high 32 bits choose among the arrival of each kind, then the
perishing of each kind, and then nothing; the cuts of perishing are not rounded. The low 32 bits
choose the next regime. With regimes a reset makes one draw too, whose low 32 bits choose the first.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.jit import inlined


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    bits = np.uint64((bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9))
    bits = np.uint64((bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB))
    return bits ^ (bits >> np.uint64(31))


def seeded_streams(seeds: Iterable[int]) -> Array:
    """The starting state of each seed's stream."""
    mix = inspect.unwrap(_mix)  # its source, which NumPy runs on a whole array
    return np.asarray(mix(np.array([seed % 2**64 for seed in seeds], np.uint64)))


def cuts_of(chances: ArrayLike) -> Ints:
    """The cuts of probabilities, along their last axis."""
    return np.ascontiguousarray(np.rint(np.cumsum(chances, axis=-1)[..., :-1] * 2.0**32), np.int64)


@inlined
def draw(streams: Array, lane: int, advance: bool) -> tuple[np.int64, np.int64]:
    """The high and low bits of a lane's next draw. Its stream stands still unless `advance`."""
    state = np.uint64(streams[lane] + np.uint64(0x9E3779B97F4A7C15) * np.uint64(advance))
    streams[lane] = state
    bits = _mix(state)
    return np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(0xFFFFFFFF))


# Recorded arrivals, which lanes play in place of random ones.


class Recording(NamedTuple):
    """The arrivals of n steps."""

    kinds: Ints  # (n,)
    waits: Floats  # (n,): the time that passes before each, in steps
    phases: Ints  # (n + 1,): the phase at the start, and after each


def recorded_rows(arrivals: ArrayLike, widths: Sequence[int], remedy: str) -> Array:
    """Recorded arrivals as a table that has one of the `widths`."""
    try:
        given = np.asarray(arrivals)
    except ValueError:
        raise InputError(f"arrivals has rows of unequal length; {remedy}") from None
    if given.ndim != 2 or given.shape[1] not in widths or not len(given):
        raise InputError(f"arrivals has shape {given.shape}; {remedy}")
    return given


def recorded_numbers(given: Array, names: Sequence[str]) -> Ints:
    """The number of each entry, which is that number or one of `names`; -1 if it is neither."""
    if given.dtype.kind in "iuf":
        return np.where(np.isin(given, np.arange(len(names))), given, np.int64(-1)).astype(np.int64)
    known = {str(k): k for k in range(len(names))} | {name: k for k, name in enumerate(names)}
    words, places = np.unique(given.astype(str), return_inverse=True)
    return np.array([known.get(word, -1) for word in words.tolist()], np.int64)[places]


def check_recorded(numbers: Ints, given: Array, what: str, remedy: str) -> Ints:
    """`numbers`, unless one of them is -1."""
    if (numbers < 0).any():
        row = int(numbers.argmin())
        entry = given[row : row + 1].tolist()[0]
        raise InputError(f"arrivals[{row}] holds {entry!r}, which is not {what}; {remedy}")
    return numbers


def recorded_pairs(
    arrivals: ArrayLike, lefts: Sequence[str], rights: Sequence[str], problem: str
) -> Ints:
    """(periods, 2): recorded pairs of types, as numbers."""
    remedy = "give one (left type, right type) pair a period, as numbers or as names."
    sides = zip(recorded_rows(arrivals, [2], remedy).T, (lefts, rights), strict=True)
    what = f"a type of {problem}"
    columns = [check_recorded(recorded_numbers(c, names), c, what, remedy) for c, names in sides]
    return np.stack(columns, axis=1)


def recorded_waits(given: ArrayLike, remedy: str) -> Floats:
    """The time between each of some recorded times and the one before; 0 for the first."""
    try:
        times = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"arrivals has a time that is no number ({error}); {remedy}") from None
    with np.errstate(invalid="ignore"):
        waits = np.diff(times, prepend=times[0])
    if len(bad := np.flatnonzero(~(np.isfinite(waits) & (waits >= 0)))):
        raise InputError(
            f"arrivals[{bad[0]}] has the time {times[bad[0]]:g}; give finite times, oldest first."
        )
    return waits
