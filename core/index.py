"""Numbering states in the order they are met, by a hash table."""

from __future__ import annotations

import numpy as np

from .arrays import Ints
from .jit import inlined, kernel


class StateIndex:
    """A growing set of states (int16 rows of length T), each with its number."""

    def __init__(self, types: int, room: int = 1024) -> None:
        self.size = 0
        self._rows = np.empty((0, types), np.int16)
        self._make_room(room)

    @property
    def states(self) -> Ints:
        """(size, T): the states, by number."""
        return self._rows[: self.size]

    def _make_room(self, room: int) -> None:
        known = self.states
        self._rows = np.empty((room + 1, known.shape[1]), np.int16)  # the last row is scratch
        self._slots = np.full(1 << (2 * room).bit_length(), -1, np.int32)
        self.size = 0
        self.add(known)

    def add(self, states: Ints) -> Ints:
        """(B,): the numbers of `states` (B, T); new ones get the next numbers."""
        return self.add_moves(states, np.zeros((1, 2), np.int64))[:, 0]

    def add_moves(self, states: Ints, pairs: Ints) -> Ints:
        """(B, P): the numbers of each state plus a left `t` and a right `u`, for `pairs` (P, 2)."""
        numbers = np.empty((len(states), len(pairs)), np.int32)
        done = 0
        while True:
            done, self.size = _add(self._slots, self._rows, self.size, states, pairs, done, numbers)
            if done == len(states):
                return numbers
            self._make_room(2 * len(self._rows))

    def find(self, states: Ints) -> Ints:
        """(B,): the numbers of `states` (B, T), or -1."""
        numbers = np.empty(len(states), np.int32)
        _find(self._slots, self._rows, states, numbers)
        return numbers


@inlined
def _slot_of(slots: Ints, rows: Ints, states: Ints, row: int) -> int:
    """The slot that holds `states[row]`, or the free one where it belongs."""
    key = 0
    for t in range(rows.shape[1]):
        key = (key + states[row, t]) * 0x2545F4914F6CDD1D
    slot = (((key ^ (key >> 29)) * 0x2545F4914F6CDD1D) >> 30) & (len(slots) - 1)
    while slots[slot] >= 0:
        differs = False
        for t in range(rows.shape[1]):
            differs |= rows[slots[slot], t] != states[row, t]
        if not differs:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _find(slots: Ints, rows: Ints, states: Ints, numbers: Ints) -> None:
    for row in range(len(states)):
        numbers[row] = slots[_slot_of(slots, rows, states, row)]


@kernel
def _add(
    slots: Ints, rows: Ints, size: int, states: Ints, pairs: Ints, first: int, numbers: Ints
) -> tuple[int, int]:
    """Add moves from row `first` on, until done or full: the next row, and the new size."""
    for row in range(first, len(states)):
        for move in range(len(pairs)):
            for t in range(rows.shape[1]):
                rows[size, t] = states[row, t] + (t == pairs[move, 0]) - (t == pairs[move, 1])
            slot = _slot_of(slots, rows, rows, size)
            if slots[slot] < 0:
                if size == len(rows) - 1:
                    return row, size
                slots[slot] = size
                size += 1
            numbers[row, move] = slots[slot]
    return len(states), size
