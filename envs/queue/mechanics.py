"""The queue model's states and actions.

A state has the counts of the m left types, those of the n right types, and the turn, which is 1
between the two halves of a paced pair. Action 0 waits, action `1 + t*n + u` mates left `t` with
right `u`, and the last m + n each scrap one half. An action is legal when its halves are in stock
and, unless the turn is 1, it leaves neither side over capacity. A paced line never scraps.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Array, Bools, Ints
from type_mating.core.errors import whole_number
from type_mating.core.jit import index, inlined, kernel

from ..interface.mechanics import WAIT, Layer, PairMechanics
from ..paired.masks import MOST_TABLED_TYPES, NO_TABLE, mask_table, store_mask


@dataclass(frozen=True)
class QueueMechanics(PairMechanics):
    """`lefts` and `rights` types, and room for `capacity` halves of each side."""

    kind = "queue"

    lefts: int
    rights: int
    capacity: int
    paced: bool

    @functools.cached_property
    def limits(self) -> tuple[Ints, Ints]:
        high = np.full(self.lefts + self.rights + 1, self.capacity + 1)
        return 0 * high, high

    @property
    def spans(self) -> Ints:
        return np.append(super().spans[:-1], 1)  # the counts tell the turn

    @property
    def num_actions(self) -> int:
        return (self.lefts + 1) * (self.rights + 1)

    @property
    def state_words(self) -> str:
        counts = f"whole numbers, unscaled: {self.lefts} left counts, {self.rights} right counts"
        if self.paced:
            return (
                f"{counts} and the turn, where the left halves are the right ones plus the turn "
                f"(0 or 1), and at most {self.capacity + 1}"
            )
        return (
            f"{counts} and a turn of 0, with at most {self.capacity + 1} halves on one side and "
            f"{self.capacity} on the other"
        )

    @functools.cached_property
    def takes(self) -> Ints:
        m, n = self.lefts, self.rights
        takes = np.full((self.num_actions, 2), -1)
        takes[1 : 1 + m * n] = np.argwhere(np.ones((m, n))) + np.array([0, m])
        takes[-m - n : -n, 0], takes[-n:, 1] = np.arange(m), np.arange(m, m + n)
        return takes

    @functools.cached_property
    def table(self) -> Array:
        """A `mask_table`, where the types are few."""
        few = max(self.lefts, self.rights) <= MOST_TABLED_TYPES
        return mask_table(self.allowed) if few else NO_TABLE

    @property
    def allowed(self) -> Bools:
        """(2, rows, A): what a side allows, by its set of types in stock and a bit for "full"."""
        most = max(self.lefts, self.rights)
        rows, sides = np.arange(2 ** (most + 1))[:, None], []
        for taken, first, types in zip(
            self.takes.T, (0, self.lefts), (self.lefts, self.rights), strict=True
        ):
            present = (rows >> np.maximum(taken - first, 0)) & 1
            sides.append(np.where(taken >= 0, present, rows >> types == 0))
        allowed = np.array(sides, bool)
        allowed[:, :, 1 + self.lefts * self.rights :] &= not self.paced
        return allowed

    def pair_action(self, left: int, right: int) -> int:
        left = whole_number("left", left, 0, self.lefts - 1)
        return 1 + left * self.rights + whole_number("right", right, 0, self.rights - 1)

    def valid(self, rows: Ints) -> Bools:
        left, right = rows[:, : self.lefts].sum(axis=1), rows[:, self.lefts : -1].sum(axis=1)
        turn, within = rows[:, -1], np.maximum(left, right) <= self.capacity + 1
        if self.paced:
            return np.asarray(within & (turn <= 1) & (left == right + turn))
        return np.asarray(within & (turn == 0) & (np.minimum(left, right) <= self.capacity))

    def legal(self, states: Ints) -> Bools:
        masks = np.empty((len(states), self.num_actions), np.int8)
        fill_masks(self.table, states, self.lefts, self.capacity, self.paced, masks)
        return masks.view(bool)

    def counts(self, states: Ints) -> Ints:
        return states[:, :-1]

    def fullness(self, states: Ints) -> Ints:
        sides = states[:, : self.lefts], states[:, self.lefts : -1]
        return np.asarray(np.maximum(*(side.sum(axis=1) for side in sides)))

    def layer(self, capacity: int) -> Layer:
        m, n = self.lefts, self.rights
        top = _ways(m, capacity + 1), _ways(n, capacity + 1)
        if self.paced:
            held = sum((_ways(m, k) + _ways(m, k + 1)) * _ways(n, k) for k in range(capacity + 1))
            return Layer(held, held + top[0] * top[1])
        left, right = _ways(m + 1, capacity), _ways(n + 1, capacity)
        return Layer(left * right, left * right + top[0] * right + left * top[1])

    @property
    def layers(self) -> list[Layer]:
        return [self.layer(capacity) for capacity in range(self.capacity + 1)]

    def list_states(self) -> Ints:
        left, right = (_by_total(types, self.capacity + 1) for types in (self.lefts, self.rights))
        blocks = [_product(left[0], right[0], 0)] if self.paced else []
        for k in range(self.capacity + 1):
            if self.paced:
                blocks += [_product(left[k + 1], right[k + 1 - turn], turn) for turn in (1, 0)]
            else:
                blocks += [
                    _product(left[k], right[k], 0),
                    _product(left[k + 1], np.concatenate(right[: k + 1]), 0),
                    _product(np.concatenate(left[: k + 1]), right[k + 1], 0),
                ]
        return np.concatenate(blocks)


def _ways(types: int, halves: int) -> int:
    """In how many ways so many halves can be of so many types."""
    return math.comb(halves + types - 1, halves)


def _by_total(types: int, most: int) -> list[Ints]:
    """For each total up to `most`, every row of counts that sums to it."""
    rows = np.zeros((1, 0), np.int16)
    for _ in range(types):
        room = most + 1 - rows.sum(axis=1)
        counts = np.arange(room.sum()) - (room.cumsum() - room).repeat(room)
        rows = np.column_stack([rows.repeat(room, axis=0), counts.astype(np.int16)])
    totals = rows.sum(axis=1)
    return np.split(rows[np.argsort(totals, kind="stable")], np.bincount(totals).cumsum()[:-1])


def _product(left: Ints, right: Ints, turn: int) -> Ints:
    m = left.shape[1]
    states = np.full((len(left), len(right), m + right.shape[1] + 1), turn, np.int16)
    states[:, :, :m], states[:, :, m:-1] = left[:, None], right
    return states.reshape(-1, states.shape[2])


@inlined
def over_capacity(states: Ints, row: int, m: int, n: int, capacity: int) -> tuple[bool, bool]:
    """Whether the left side, and the right, must give up a half in this step."""
    left = right = 0
    for t in range(m):
        left += states[row, t]
    for u in range(n):
        right += states[row, index(m + u)]
    settles = states[row, index(m + n)] == 0
    return settles & (left > capacity), settles & (right > capacity)


@kernel
def fill_masks(
    table: Array, states: Ints, m: int, capacity: int, paced: bool, masks: Array
) -> None:
    """Write the legal actions of `states` (B, D) into `masks` (B, A), which is contiguous int8."""
    n = states.shape[1] - 1 - m
    if table.size:
        _look_up(table, states, m, n, capacity, masks)
    else:
        _write_out(states, m, n, capacity, paced, masks)


@inlined
def _look_up(table: Array, states: Ints, m: int, n: int, capacity: int, masks: Array) -> None:
    for row in range(len(states)):
        full = over_capacity(states, row, m, n, capacity)
        left, right = full[0] << m, full[1] << n
        for t in range(m):
            left |= (states[row, t] > 0) << t
        for u in range(n):
            right |= (states[row, index(m + u)] > 0) << u
        store_mask(table, left, right, (m + 1) * (n + 1), masks, row)


@inlined
def _write_out(states: Ints, m: int, n: int, capacity: int, paced: bool, masks: Array) -> None:
    for row in range(len(states)):
        full, rights = over_capacity(states, row, m, n, capacity), states[row, m:]
        masks[row, WAIT] = not (full[0] | full[1])
        for t in range(m):
            pairs, present = masks[row, 1 + t * n :], states[row, t] > 0
            for u in range(n):
                pairs[u] = present & (rights[u] > 0)
            masks[row, 1 + m * n + t] = present & (not (paced | full[1]))
        for u in range(n):
            masks[row, 1 + m * n + m + u] = (rights[u] > 0) & (not (paced | full[0]))
