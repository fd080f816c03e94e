"""Each model on a grid: what its rows and columns are, and what its actions and events change."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.envs.interface.model import Model
from type_mating.envs.paired.mechanics import PairedMechanics, action_pairs, stocks_of
from type_mating.envs.paired.model import PairedModel
from type_mating.envs.queue.model import QueueMechanics
from type_mating.envs.tabular.mechanics import TabularMechanics, count_stocks, list_stocks, product
from type_mating.envs.tabular.model import Tables, TabularModel

from .layout import Grid, lay_out

_ROWS_A_COLUMN = 16  # long rows are swept fastest, until they no longer fit the processor's cache


class Changes(NamedTuple):
    """P actions or events, as a model states them.

    An amount is an action's revenue, minus infinity where it is not offered, or an event's chance.
    A chance is multiplied by a factor that may depend on the column.
    """

    added: Ints  # (P, D) int16: what each adds to the state
    amounts: Floats  # (Q, P): for each of Q kinds of row
    row_kinds: Ints  # (N,)
    factors: Floats  # (F, M); the first is all ones
    factor_of: Ints  # (P,)

    @staticmethod
    def alike(grid: Grid, added: Ints, amounts: Floats) -> Changes:
        """Changes whose `amounts` (P,) are the same in every state."""
        kinds, ones = np.zeros(len(grid.rows), np.int64), np.ones((1, len(grid.columns)))
        return Changes(added, amounts[None], kinds, ones, np.zeros(len(added), np.int64))


def has_grid(model: Model, matings: str) -> bool:
    """Whether a model's states can be laid out in rows and columns, and swept in any order."""
    if matings == "any" or not model.has_one_gain(matings) or model.mechanics.hidden:
        return False
    if isinstance(model, TabularModel):
        return len(model.mechanics.store) > 1
    return isinstance(model, PairedModel)


def count_sides(model: Model, capacity: int) -> tuple[int, int]:
    """How many rows and columns a model that `has_grid` has at a capacity, at most."""
    if isinstance(model, PairedModel):
        return _paired_sides(model, capacity)
    assert isinstance(model, TabularModel)
    return _tabular_sides(model.mechanics, capacity, _cut(model.mechanics, capacity))


def lay(model: Model) -> tuple[Grid, Changes, Changes]:
    """The grid of a model that `has_grid`, its actions but for mating all, and its events."""
    if isinstance(model, PairedModel):
        return _lay_paired(model)
    assert isinstance(model, TabularModel)
    return _lay_tabular(model)


# The paired model. A row has the first half of the types, and a column the rest. A state's entries
# sum to 0, so a row goes with the columns of the opposite sum. The capacity then limits the left
# halves of row and column together.


def _paired_sides(model: PairedModel, capacity: int) -> tuple[int, int]:
    types, most = model.mechanics.types, capacity + 1

    def count(size: int) -> int:
        return sum(  # over the number of types that have left parts
            math.comb(size, k) * math.comb(most, k) * math.comb(most + size - k, most)
            for k in range(size + 1)
        )

    return count(types // 2), count(types - types // 2)


def _lay_paired(model: PairedModel) -> tuple[Grid, Changes, Changes]:
    types, capacity = model.mechanics.types, model.mechanics.capacity
    rows, columns = (_parts(size, capacity) for size in (types // 2, types - types // 2))
    groups, room = (-rows.sum(axis=1), columns.sum(axis=1)), capacity - stocks_of(rows)
    in_column = np.arange(types) >= types // 2
    grid = lay_out(in_column, rows, columns, groups, stocks_of(columns), (room, room + 1))
    one, (left, right) = np.eye(types, dtype=np.int16), action_pairs(types)[:-1].T
    actions = Changes.alike(grid, one[right] - one[left], model.revenues[:-1])
    return grid, actions, Changes.alike(grid, model.moves, model.chances[0])


def _parts(size: int, capacity: int) -> Ints:
    """All that `size` entries of a state can be: the states of one more type, without it."""
    return np.ascontiguousarray(PairedMechanics(size + 1, capacity).list_states()[:, :-1])


# A tabular model. A column has the counts of the last few stores, or of some kinds of one store. A
# row has the other counts, and the phase. On a paced line the column is the right side, whose total
# the row fixes.


def _lay_tabular(model: TabularModel) -> tuple[Grid, Changes, Changes]:
    mechanics, tables = model.mechanics, model.tables
    grid = _grid(mechanics, _cut(mechanics, mechanics.capacity))
    states = np.zeros((len(grid.rows), mechanics.size), np.int16)
    states[:, ~grid.in_column] = grid.rows
    added = np.pad(-mechanics.takes, ((0, 0), (0, mechanics.phase_entries.shape[1])))
    actions = Changes.alike(grid, added, tables.revenues)._replace(
        amounts=np.where(mechanics.offered, tables.revenues, -np.inf),
        row_kinds=mechanics.phases(states),
    )
    return grid, actions, _events(tables, grid, states)


def _is_paced(mechanics: TabularMechanics) -> bool:
    return isinstance(mechanics, QueueMechanics) and mechanics.paced


def _capacities(mechanics: TabularMechanics, capacity: int) -> Ints:
    """Each store's, as `TabularMechanics.layer` has them."""
    if mechanics.capacities.min() == mechanics.capacity:
        return np.full_like(mechanics.capacities, capacity)
    return np.minimum(mechanics.capacities, capacity)


def _tabular_sides(mechanics: TabularMechanics, capacity: int, cut: Bools) -> tuple[int, int]:
    counts = []
    for kinds in (~cut, cut):
        stores, sizes = np.unique(mechanics.store[kinds], return_counts=True)
        capacities = _capacities(mechanics, capacity)[stores]
        counts.append(count_stocks(sizes.tolist(), capacities.tolist()).observed)
    return counts[0] * len(mechanics.phase_entries), counts[1]


def _cut(mechanics: TabularMechanics, capacity: int) -> Bools:
    """(K,): the kinds that make a column."""
    store = mechanics.store
    if _is_paced(mechanics):
        return np.asarray(store == 1)
    cuts = [store >= first for first in range(1, store.max() + 1)]
    cuts += [(store == store[k]) & (np.arange(len(store)) >= k) for k in range(1, len(store))]

    def cost(cut: Bools) -> int:
        rows, columns = _tabular_sides(mechanics, capacity, cut)
        return rows + _ROWS_A_COLUMN * columns

    return min(cuts, key=cost)


def _grid(mechanics: TabularMechanics, cut: Bools) -> Grid:
    capacity, capacities = mechanics.capacity, mechanics.capacities
    rows, row_totals = _stocks(mechanics.store[~cut], capacities)
    columns, column_totals = _stocks(mechanics.store[cut], capacities)
    rows = product([rows, mechanics.phase_entries])
    row_totals = row_totals.repeat(len(mechanics.phase_entries), axis=0)
    in_column = np.pad(cut, (0, mechanics.phase_entries.shape[1]))
    groups = np.zeros(len(rows), np.int64), np.zeros(len(columns), np.int64)
    if _is_paced(mechanics):
        levels = column_totals[:, 1]
        groups = row_totals[:, 0] - rows[:, -1], levels
        highest = np.full(len(rows), capacity), np.full(len(rows), capacity + 1)
        return lay_out(in_column, rows, columns, groups, levels, highest)
    over = row_totals > capacities
    if len(stores := np.unique(mechanics.store[cut])) == 1:  # the row may have some of that store
        levels, room = column_totals[:, stores[0]], (capacities - row_totals)[:, stores[0]]
        over[:, stores[0]] = False
    else:
        levels, room = (column_totals > capacities).sum(axis=1), groups[0]
    is_over = over.any(axis=1)
    highest = np.where(is_over, -1, room), room + 1 - is_over
    return lay_out(in_column, rows, columns, groups, levels, highest)


def _stocks(store: Ints, capacities: Ints) -> tuple[Ints, Ints]:
    """Every stock (n, k) of some kinds, which have these stores; and its totals (n, S)."""
    used, renumbered = np.unique(store, return_inverse=True)
    stocks = list_stocks(renumbered, capacities[used])
    return stocks, stocks @ np.eye(len(capacities), dtype=np.int64)[store]


def _events(tables: Tables, grid: Grid, rows: Ints) -> Changes:
    """Each event with each switch of phase. `rows` (N, D) are states with empty columns."""
    mechanics, kinds = tables.mechanics, len(tables.perishing)
    phases, changes = mechanics.phases(rows), tables.changes
    row_kinds = np.arange(len(rows))
    if not tables.perishing.any():
        examples, row_kinds = np.unique(phases, return_index=True, return_inverse=True)[1:]
        rows, phases = rows[examples], phases[examples]
    # An event is what it adds, its chance in each kind of row, and the number of its factor.
    events = [
        (*event, 0) for event in zip(changes, tables.events(rows[:, :kinds], phases).T, strict=True)
    ]
    factors, always = [np.ones(len(grid.columns))], np.ones(len(rows))
    for kind, counts in zip(np.flatnonzero(grid.in_column), grid.columns.T, strict=True):
        if tables.perishing[kind]:
            events.append((changes[kinds + kind], always, len(factors)))
            factors.append(tables.perishing[kind] * counts)
    if len(factors) > 1:  # what perishes in the column leaves less chance that nothing happens
        events.append((changes[-1], -always, len(factors)))
        factors.append(np.sum(factors[1:], axis=0))

    added, amounts, factor_of = [], [], []
    for phase, following in np.argwhere(tables.switches):
        switch = mechanics.phase_entries[following] - mechanics.phase_entries[phase]
        for change, chances, factor in events:
            if chances[phases == phase].any():
                added.append(np.append(change, switch))
                amounts.append(chances * (phases == phase) * tables.switches[phase, following])
                factor_of.append(factor)
    return Changes(
        np.array(added), np.array(amounts).T, row_kinds, np.array(factors), np.array(factor_of)
    )
