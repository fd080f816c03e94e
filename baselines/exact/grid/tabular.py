"""A tabular model on a grid.

A column has the counts of the last few stores, or of some kinds of one store. A row has the other
counts, and the phase. On a paced line the column is the right side, whose total the row fixes.
"""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Bools, Ints
from type_mating.envs.queue.mechanics import QueueMechanics
from type_mating.envs.tabular.listing import count_stocks, list_stocks, product
from type_mating.envs.tabular.mechanics import TabularMechanics
from type_mating.envs.tabular.model import TabularModel
from type_mating.envs.tabular.tables import Tables

from .layout import Grid, lay_out
from .moves import Changes

_ROWS_A_COLUMN = 16  # long rows are swept fastest, until they no longer fit the processor's cache


def sides(model: TabularModel, capacity: int) -> tuple[int, int]:
    """How many rows and columns there are at a capacity, at most."""
    return _sides(model.mechanics, capacity, _cut(model.mechanics, capacity))


def lay(model: TabularModel) -> tuple[Grid, Changes, Changes]:
    """The grid, the actions and the events."""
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


def _sides(mechanics: TabularMechanics, capacity: int, cut: Bools) -> tuple[int, int]:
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
        rows, columns = _sides(mechanics, capacity, cut)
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
    phases, one = mechanics.phases(rows), np.eye(kinds, dtype=np.int16)
    row_kinds = np.arange(len(rows))
    if not tables.perishing.any():
        examples, row_kinds = np.unique(phases, return_index=True, return_inverse=True)[1:]
        rows, phases = rows[examples], phases[examples]
    # An event is what it adds, its chance in each kind of row, and the number of its factor.
    arriving, perishing = tables.arrivals[phases], rows[:, :kinds] * tables.perishing
    events = [(one[k], arriving[:, k], 0) for k in range(kinds)]
    events += [(-one[k], perishing[:, k], 0) for k in range(kinds)]
    idle = 1 - arriving.sum(axis=1) - perishing.sum(axis=1)
    events.append((0 * one[0], np.where(idle > 1e-12, idle, 0), 0))
    factors, always = [np.ones(len(grid.columns))], np.ones(len(rows))
    for kind, counts in zip(np.flatnonzero(grid.in_column), grid.columns.T, strict=True):
        if tables.perishing[kind]:
            events.append((-one[kind], always, len(factors)))
            factors.append(tables.perishing[kind] * counts)
    if len(factors) > 1:  # what perishes in the column leaves less chance that nothing happens
        events.append((0 * one[0], -always, len(factors)))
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
