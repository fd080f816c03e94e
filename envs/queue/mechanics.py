"""The queue model's states and actions: two stores, and actions that take one or two halves.

A state has the counts of the m left types, those of the n right types, and the turn, which is 1
between the two halves of a paced pair. Action 0 waits, action `1 + t*n + u` mates left `t` with
right `u`, and the last m + n each scrap one half. A paced line never scraps, so that its sides stay
in step, and its capacity is not enforced at turn 1.
"""

from __future__ import annotations

import functools

import numpy as np

from type_mating.core.arrays import Bools, Ints
from type_mating.core.errors import whole_number

from ..interface.mechanics import Layer
from ..tabular.listing import by_total, product, ways
from ..tabular.mechanics import TabularMechanics


class QueueMechanics(TabularMechanics):
    """`lefts` and `rights` types, and room for `capacity` halves of each side."""

    kind = "queue"

    def __init__(self, lefts: int, rights: int, capacity: int, paced: bool) -> None:
        self._arguments = {"lefts": lefts, "rights": rights, "capacity": capacity, "paced": paced}
        self.lefts, self.rights, self.paced = lefts, rights, paced
        one = np.eye(lefts + rights, dtype=np.int16)
        pairs = (one[:lefts, None] + one[lefts:]).reshape(lefts * rights, -1)
        self.takes = np.concatenate([0 * one[:1], pairs, one])
        self.store, self.capacities = np.repeat([0, 1], [lefts, rights]), np.full(2, capacity)
        self.offered = np.ones((1 + paced, self.num_actions), bool)
        self.offered[:, -len(one) :] = not paced
        self.unlimited = 1 if paced else -1
        self._lay_out(np.arange(1 + paced, dtype=np.int16)[:, None])
        self.limits[1][-1] = capacity + 1  # the observation space has one bound for all entries
        self.state_words = f"whole numbers, unscaled: {lefts} left counts, {rights} right counts "
        if paced:
            self.state_words += (
                "and the turn, where the left halves are the right ones plus the turn (0 or 1), "
                f"and at most {capacity + 1}"
            )
        else:
            self.state_words += (
                f"and a turn of 0, with at most {capacity + 1} halves on one side and {capacity} "
                "on the other"
            )

    @property
    def spans(self) -> Ints:
        return np.append(super().spans[:-1], 1)  # the counts tell the turn

    @functools.cached_property
    def taken_entries(self) -> Ints:
        """(A, 2): the left kind that each action takes, and the right kind; -1 for none."""
        left, right = np.split(self.takes, [self.lefts], axis=1)
        kinds = np.column_stack([left.argmax(axis=1), self.lefts + right.argmax(axis=1)])
        return np.where(self.totals(self.takes) > 0, kinds, -1)

    def pair_action(self, left: int, right: int) -> int:
        left = whole_number("left", left, 0, self.lefts - 1)
        return 1 + left * self.rights + whole_number("right", right, 0, self.rights - 1)

    def valid(self, rows: Ints) -> Bools:
        if not self.paced:
            return super().valid(rows)
        (left, right), turn = self.totals(rows).T, rows[:, -1]
        return np.asarray((left <= self.capacity + 1) & (turn <= 1) & (left == right + turn))

    def layer(self, capacity: int) -> Layer:
        if not self.paced:
            return super().layer(capacity)
        m, n = self.lefts, self.rights
        held = sum((ways(m, k) + ways(m, k + 1)) * ways(n, k) for k in range(capacity + 1))
        return Layer(held, held + ways(m, capacity + 1) * ways(n, capacity + 1))

    def list_states(self) -> Ints:
        if not self.paced:
            return super().list_states()
        left, right = (by_total(types, self.capacity + 1) for types in (self.lefts, self.rights))
        blocks = [(k, turn) for k in range(self.capacity + 2) for turn in (1, 0) if k >= turn]
        turns = self.phase_entries[:, None]
        return np.concatenate([product([left[k], right[k - t], turns[t]]) for k, t in blocks])
