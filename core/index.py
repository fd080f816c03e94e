"""Numbering states, which are rows of small integers, in the order they are met.

A state's key is a weighted sum of its entries, so a neighbour's key is one addition away. Where
the keys are few they address a table directly. Otherwise they are hashed, and rows are compared.
"""

from __future__ import annotations

import math

import numpy as np

from .arrays import Bools, Ints
from .jit import adaptive, index, inlined

_MOST_KEYS = 2**24


class StateIndex:
    """A growing set of states (int16 rows of length D), each with its number.

    Args:
        spans: (D,): how many consecutive values each entry can take; 1 for an entry that the
            others determine. Only states within them may be added or looked for.
    """

    def __init__(self, spans: Ints, room: int = 1024) -> None:
        keys = math.prod(spans.tolist())
        self._keys = 1 << (keys - 1).bit_length() if keys <= _MOST_KEYS else 0
        if self._keys:
            self._weights = np.cumprod([1, *spans[:0:-1]])[::-1] * (spans > 1)
        else:
            self._weights = np.random.default_rng(0).integers(2**40, size=len(spans))
        self.size = 0
        self._rows = np.empty((0, len(spans)), np.int16)
        self._make_room(room)

    @property
    def states(self) -> Ints:
        """(size, D): the states, by number."""
        return self._rows[: self.size]

    def _make_room(self, room: int) -> None:
        known = self.states
        self._rows = np.empty((room + 1, known.shape[1]), np.int16)  # the last row is scratch
        if self._keys and self.size:
            self._rows[: self.size] = known
            return
        # A slot holds a state's number plus one, so that an untouched page means "none".
        self._slots = np.zeros(self._keys or 1 << (2 * room).bit_length(), np.int32)
        self.size = 0
        self.add(known)

    def add(self, states: Ints) -> Ints:
        """(B,): the numbers of `states` (B, D); new ones get the next numbers."""
        stay, groups = np.zeros((1, states.shape[1]), np.int16), np.zeros(len(states), np.int32)
        return self.add_moves(states, stay, np.ones((1, 1), bool), groups)[:, 0]

    def add_moves(self, states: Ints, moves: Ints, possible: Bools, groups: Ints) -> Ints:
        """(B, P): the numbers of each state plus each of `moves` (P, D).

        A move that row `groups[b]` of `possible` (R, P) rules out adds nothing, and gets 0.
        """
        numbers, done = np.empty((len(states), len(moves)), np.int32), 0
        given = states, moves, moves @ self._weights, possible, groups
        while True:
            done, self.size = _add(*given, *self._table, self.size, done, numbers)
            if done == len(states):
                return numbers
            self._make_room(2 * len(self._rows))

    def find(self, states: Ints) -> Ints:
        """(B,): the numbers of `states` (B, D), or -1."""
        numbers = np.empty(len(states), np.int32)
        _find(states, *self._table, numbers)
        return numbers

    @property
    def _table(self) -> tuple[Ints, Ints, Ints, bool]:
        return self._slots, self._rows, self._weights, self._keys > 0


@inlined
def _key(weights: Ints, states: Ints, row: int) -> int:
    key = 0
    for k in range(len(weights)):
        key += weights[k] * states[row, k]
    return key


@inlined
def hashed(key: int, slots: int) -> int:
    """A key's place in a hash table of up to 2**32 slots, by Fibonacci hashing."""
    mixed = np.uint64(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return index(mixed * np.uint64(slots) >> np.uint64(32))


@inlined
def _probe(slots: Ints, rows: Ints, key: int, states: Ints, row: int) -> int:
    """The hashed slot that holds `states[row]`, or the free one where it belongs."""
    slot = hashed(key, len(slots))
    while slots[slot]:
        differs, number = False, index(slots[slot] - 1)
        for k in range(rows.shape[1]):
            differs |= rows[number, k] != states[row, k]
        if not differs:
            break
        slot = (slot + index(1)) & index(len(slots) - 1)
    return slot


@adaptive(lambda states, *_: states.size)
def _find(states: Ints, slots: Ints, rows: Ints, weights: Ints, direct: bool, out: Ints) -> None:
    for row in range(len(states)):
        key = _key(weights, states, row)
        slot = index(key & (len(slots) - 1)) if direct else _probe(slots, rows, key, states, row)
        out[row] = slots[slot] - 1


@adaptive(lambda states, moves, *_: states.size * len(moves))
def _add(
    states: Ints,
    moves: Ints,
    move_keys: Ints,
    possible: Bools,
    groups: Ints,
    slots: Ints,
    rows: Ints,
    weights: Ints,
    direct: bool,
    size: int,
    first: int,
    numbers: Ints,
) -> tuple[int, int]:
    """Add moves from row `first` on, until done or full: the next row, and the new size."""
    for row in range(index(first), index(len(states))):
        start, allowed = _key(weights, states, row), possible[index(groups[row])]
        for move in range(len(moves)):
            key = start + move_keys[move]
            slot = index(key & (len(slots) - 1))
            if not allowed[move]:
                numbers[row, move] = 0
                continue
            if not direct or slots[slot] == 0:
                for k in range(rows.shape[1]):
                    rows[index(size), k] = states[row, k] + moves[move, k]
                if not direct:
                    slot = _probe(slots, rows, key, rows, size)
                if slots[slot] == 0:
                    if size == len(rows) - 1:
                        return np.int64(row), size  # type: ignore[return-value]
                    size += 1
                    slots[slot] = size
            numbers[row, move] = slots[slot] - 1
    return len(states), size
