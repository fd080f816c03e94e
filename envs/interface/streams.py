"""Arrivals, drawn or recorded. A seed gives the same ones everywhere, under every NumPy.

Each lane has one SplitMix64 stream (Steele, Lea and Flood, 2014). Its state starts at
`mix(seed mod 2**64)`. Each step adds 0x9E3779B97F4A7C15 to the state and draws `mix(state)`.
A reset without a seed continues the stream.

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
from typing import Any, NamedTuple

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
    """The cuts of probabilities along their last axis: their distribution function, in 32 bits."""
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


class RecordedRows:
    """The argument `arrivals`, as a table with one of the `widths`. Errors end in the `remedy`."""

    def __init__(self, arrivals: ArrayLike, widths: Sequence[int], remedy: str) -> None:
        try:
            rows = np.asarray(arrivals)
        except ValueError:
            raise InputError(f"arrivals has rows of unequal length; {remedy}") from None
        if rows.ndim != 2 or rows.shape[1] not in widths or not len(rows):
            raise InputError(f"arrivals has shape {rows.shape}; {remedy}")
        self.width, self._rows, self._remedy = rows.shape[1], rows, remedy

    def numbers(self, column: int, names: Sequence[str], what: str, where: Any = True) -> Ints:
        """A column's entries, which are `names` or their numbers in the rows `where` says."""
        given = self._rows[:, column]
        if given.dtype.kind in "iuf":
            numbers = np.where(np.isin(given, np.arange(len(names))), given, np.int64(-1))
        else:
            known = {str(k): k for k in range(len(names))} | {n: k for k, n in enumerate(names)}
            words, places = np.unique(given.astype(str), return_inverse=True)
            numbers = np.array([known.get(word, -1) for word in words.tolist()])[places]
        if len(bad := np.flatnonzero((numbers < 0) & where)):
            raise InputError(
                f"arrivals[{bad[0]}] holds {given.item(bad[0])!r}, which is not {what}; "
                f"{self._remedy}"
            )
        return numbers.astype(np.int64)

    def waits(self, column: int) -> Floats:
        """The time between each of a column's times and the one before; 0 for the first."""
        try:
            times = np.array(self._rows[:, column], float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"arrivals has a time that is no number ({error}); {self._remedy}"
            ) from None
        with np.errstate(invalid="ignore"):
            waits = np.diff(times, prepend=times[0])
        if len(bad := np.flatnonzero(~(np.isfinite(waits) & (waits >= 0)))):
            raise InputError(
                f"arrivals[{bad[0]}] has the time {times[bad[0]]:g}; give finite times, oldest "
                "first."
            )
        return waits


def recorded_pairs(
    arrivals: ArrayLike, lefts: Sequence[str], rights: Sequence[str], problem: str
) -> Ints:
    """(periods, 2): recorded pairs of types, as numbers."""
    remedy = "give one (left type, right type) pair a period, as numbers or as names."
    rows, what = RecordedRows(arrivals, [2], remedy), f"a type of {problem}"
    return np.column_stack([rows.numbers(0, lefts, what), rows.numbers(1, rights, what)])
