"""The states and actions of a model that is stated as tables.

Parts of K kinds wait in stores. The model is in one of R *phases*, such as a regime of arrivals, or
the turn of a paced line. A state has the K counts, and then entries that tell the phase: none if
there is only one, else a 1 in the phase's place. If the phase is hidden, the *last change* comes
between the two, and is shown in its stead: K entries, with 1 for a part that has just arrived and
-1 for one that has just perished.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Ints
from type_mating.core.errors import InputError

from ..interface.mechanics import WAIT, Layer, Mechanics
from .legality import (
    NO_ACTIONS,
    NO_MASKS,
    NO_RANKING,
    Conditions,
    conditions_of,
    judge_states,
    new_block,
)


class TabularMechanics(Mechanics):
    """What each action takes, and where parts wait.

    An action is legal when its phase offers it, its parts are in stock, and it leaves no store
    over capacity. An illegal action counts as waiting, and where waiting is illegal it becomes the
    legal action that earns most. A full store must be able to make room, so every phase must offer,
    for each kind, an action that takes one part of that kind and nothing else.

    Args:
        takes: (A, K): how many parts of each kind each action takes. Action 0 waits.
        capacities: (S,): the most parts that each store may hold.
        store: (K,): the store of each kind; by default each has its own.
        phases: R, the number of phases.
        offered: (R, A): which actions each phase offers; by default all.
        hidden: whether the observation leaves the phase out.

    Attributes:
        phase_entries: (R, E): the entries at the end of a state in each phase.
        unlimited: the phase in which capacity is not enforced; -1 for none.

    Raises:
        InputError: if the tables do not agree, or could leave a state with no legal action.
    """

    kind = "tabular"
    unlimited = -1

    def __init__(
        self,
        takes: ArrayLike,
        capacities: ArrayLike,
        store: ArrayLike | None = None,
        phases: int = 1,
        offered: ArrayLike | None = None,
        hidden: bool = False,
    ) -> None:
        self.takes, self.capacities = np.array(takes, np.int16), np.array(capacities, np.int64)
        actions, kinds = self.takes.shape
        self.store = np.arange(kinds) if store is None else np.array(store, np.int64)
        self.offered = np.ones((phases, actions), bool)
        self.offered[:] = True if offered is None else offered
        self._check(hidden)
        tables = {key: getattr(self, key) for key in ("takes", "capacities", "store", "offered")}
        self._arguments = {key: table.tolist() for key, table in tables.items()}
        self._arguments |= {"phases": phases, "hidden": hidden}
        self._lay_out(np.eye(phases, phases if phases > 1 else 0, dtype=np.int16), hidden)
        self.state_words = (
            f"whole numbers, unscaled: {kinds} counts, with at most one store one part over its "
            "capacity"
        )
        if self.hidden:
            self.state_words += (
                f", and then the last change, {kinds} entries with one 1 or -1 or none"
            )
        elif phases > 1:
            self.state_words += f", and then the regime, {phases} entries with a single 1"

    def _check(self, hidden: bool) -> None:
        if np.unique(self.store).tolist() != list(range(len(self.capacities))):
            raise InputError("Give one capacity for each store, and number the stores from 0.")
        if self.takes[WAIT].any() or self.takes.min() < 0 or not self.offered[:, WAIT].all():
            raise InputError("Action 0 must wait, in every phase, and no action may add parts.")
        alone = self.takes * (self.takes.sum(axis=1, keepdims=True) == 1)
        if not (self.offered @ alone).all():
            raise InputError(
                "A full store must be able to make room, so every phase must offer, for each kind, "
                "an action that takes one part of that kind and nothing else."
            )
        if hidden and (self.offered != self.offered[0]).any():
            raise InputError("A hidden phase may not change the actions: masks would give it away.")

    def _lay_out(self, phase_entries: Ints, hidden: bool = False) -> None:
        """Set the entries of a state, and their limits."""
        self.phase_entries, self.capacity = phase_entries, int(self.capacities.max())
        self.hidden = phase_entries.shape[1] if hidden else 0
        changes = np.ones(len(self.store) if self.hidden else 0, np.int64)
        phase = np.ones(phase_entries.shape[1], np.int64)
        high = np.concatenate([self.capacities[self.store] + 1, changes, phase])
        self.limits = np.concatenate([0 * self.store, -changes, 0 * phase]), high
        # What each action takes from each entry of a state.
        self._changes = np.pad(self.takes, ((0, 0), (0, len(high) - len(self.store))))

    @functools.cached_property
    def start(self) -> Ints:
        return np.asarray(self.in_phases(np.zeros((1, len(self.store)), np.int16))[0])

    def in_phases(self, stocks: Ints) -> Ints:
        """(n * R, D): each of the stocks (n, K) in each phase, with no last change."""
        entries = self.phase_entries
        blank = self.size - stocks.shape[1] - entries.shape[1]
        return product([stocks, np.pad(entries, ((0, 0), (blank, 0)))])

    @functools.cached_property
    def conditions(self) -> Conditions:
        """What makes an action legal, in the form that kernels take."""
        weights = self.phase_entries.argmax(axis=0)
        weights = np.pad(weights, (self.size - len(weights), 0))
        tables = self.takes, self.offered, self.store, self.capacities
        return conditions_of(*tables, self.unlimited, weights)

    @functools.cached_property
    def slots(self) -> tuple[Ints, Ints]:
        """`takes` without its zeros: the kinds (W, A) that each action takes, and their counts."""
        width = np.count_nonzero(self.takes, axis=1).max()
        kinds = np.argsort(self.takes == 0, axis=1, kind="stable")[:, :width]
        counts = np.take_along_axis(self.takes, kinds, axis=1)
        return np.array(kinds.T, np.int32, order="C"), np.array(counts.T, np.int32, order="C")

    def _judge(self, states: Ints, masks: Array, ranking: Ints, chosen: Ints, taken: Ints) -> None:
        states = np.ascontiguousarray(states, np.int16)
        room = new_block(self.conditions, len(states))
        judge_states(states, masks, ranking, chosen, taken, tuple(self.conditions), room)

    def best_legal(self, states: Ints, ranking: Ints, chosen: Ints = NO_ACTIONS) -> Ints:
        """(B,): the action in `chosen` if it is legal, and else the best by its `preferences`."""
        taken = np.empty(len(states), np.int64)
        self._judge(states, NO_MASKS, ranking, np.ascontiguousarray(chosen, np.int64), taken)
        return taken

    def phases(self, states: Ints) -> Ints:
        """(B,) int32: the phase of each state."""
        first = self.size - self.phase_entries.shape[1]
        return (states[:, first:] @ self.conditions.phase_weights[first:]).astype(np.int32)

    def totals(self, states: Ints) -> Ints:
        """(B, S): the parts in each store."""
        members, ends = self.conditions.members, self.conditions.ends
        return np.add.reduceat(states[:, members], np.append(0, ends[:-1]), axis=1)

    def fullness(self, states: Ints) -> Ints:
        return np.asarray(self.totals(states).max(axis=1))

    def valid(self, rows: Ints) -> Bools:
        kinds, first = len(self.store), self.size - self.phase_entries.shape[1]
        in_a_phase = (rows[:, None, first:] == self.phase_entries).all(axis=2).any(axis=1)
        one_change = np.abs(rows[:, kinds:first]).sum(axis=1) <= 1
        over = np.maximum(self.totals(rows) - self.capacities, 0).sum(axis=1)
        return np.asarray(in_a_phase & one_change & (over <= 1))

    def legal(self, states: Ints) -> Bools:
        masks = np.empty((len(states), self.num_actions), np.int8)
        self._judge(states, masks, NO_RANKING, NO_ACTIONS, NO_ACTIONS)
        return masks.view(bool)

    def afterstates(self, states: Ints, actions: Ints) -> Ints:
        after = np.subtract(states, self._changes.take(actions, axis=0), dtype=np.int16, order="C")
        if self.hidden:
            after[:, len(self.store) : -self.hidden] = 0
        return after

    def layer(self, capacity: int) -> Layer:
        """Stores of unequal capacities are each cut down to `capacity`."""
        equal = self.capacities.min() == self.capacity
        capacities = [capacity if equal else min(c, capacity) for c in self.capacities.tolist()]
        stocks = count_stocks(np.bincount(self.store).tolist(), capacities)
        return Layer(*(len(self.phase_entries) * count for count in stocks))

    @property
    def layers(self) -> list[Layer]:
        if self.capacities.min() < self.capacity:
            return [self.layer(self.capacity)]
        return super().layers

    def list_states(self) -> Ints:
        if self.hidden:
            raise InputError(
                "The regime is hidden, so no table of states says what to do. Use "
                "problem.replace(hidden=False), where it is seen, or evaluate and upper_bound."
            )
        return self.in_phases(list_stocks(self.store, self.capacities))


# Counting and listing the stocks that some stores can hold.


def ways(kinds: int, parts: int) -> int:
    """The number of multisets of `parts` parts from `kinds` kinds."""
    return math.comb(parts + kinds - 1, parts)


def count_stocks(kinds: Sequence[int], capacities: Sequence[int]) -> Layer:
    """The stocks within the capacities, and those with at most one store one part over."""
    stores = list(zip(kinds, capacities, strict=True))
    within = [ways(number + 1, capacity) for number, capacity in stores]
    inside = math.prod(within)
    over = (inside // n * ways(k, c + 1) for n, (k, c) in zip(within, stores, strict=True))
    return Layer(inside, inside + sum(over))


def by_total(kinds: int, most: int) -> list[Ints]:
    """For each total up to `most`, every row of counts that sums to it."""
    rows = np.zeros((1, 0), np.int16)
    for _ in range(kinds):
        room = most + 1 - rows.sum(axis=1)
        counts = np.arange(room.sum()) - (room.cumsum() - room).repeat(room)
        rows = np.column_stack([rows.repeat(room, axis=0), counts.astype(np.int16)])
    totals = rows.sum(axis=1)
    return np.split(rows[np.argsort(totals, kind="stable")], np.bincount(totals).cumsum()[:-1])


def product(tables: Sequence[Ints]) -> Ints:
    """Every way to set a row of each table side by side. The last table's row changes fastest."""
    rows = tables[0]
    for table in tables[1:]:
        joined = np.empty((len(rows), len(table), rows.shape[1] + table.shape[1]), np.int16)
        joined[:, :, : rows.shape[1]], joined[:, :, rows.shape[1] :] = rows[:, None], table
        rows = joined.reshape(len(rows) * len(table), -1)
    return rows


def list_stocks(store: Ints, capacities: Ints) -> Ints:
    """(n, K): the stocks that `count_stocks` counts, those within the capacities first.

    Where the capacities are equal, the stocks of each smaller capacity come first too.
    """
    sizes = np.bincount(store)
    stores = [by_total(size, c + 1) for size, c in zip(sizes, capacities, strict=True)]
    within = [np.concatenate(totals[:-1]) for totals in stores]
    inside = product(within)
    totals = np.add.reduceat(inside, sizes.cumsum() - sizes, axis=1, dtype=np.int16)
    most, fullest = totals.max(axis=1), totals.argmax(axis=1)
    # A stock with one fullest store is a state of the capacity below, with that store over.
    alone = (totals == most[:, None]).sum(axis=1) == 1
    order = np.lexsort((np.where(alone, fullest, len(sizes)), most))
    over = [product([*within[:s], stores[s][-1], *within[s + 1 :]]) for s in range(len(sizes))]
    stocks = np.concatenate([inside[order], *over])
    return stocks.take(np.argsort(np.argsort(store, kind="stable")), axis=1)
