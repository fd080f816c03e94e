"""The optimality equation (see `iteration`) for large problems, with no table of states.

The entries of a state are cut in two: a *row*, and a *column*, such as the counts of the last
store. Rows and columns are few enough to list. The columns are so ordered that those which go with
any one row are consecutive, with those of afterstates first. A state's number is then the number
of its row's first state, plus its column's distance from the row's first column.

An action or an event is a move of the row and a move of the column. Only those two moves are
stored, for each row and for each column, and nothing for a state. Moves that do the same to the
column form a *bundle*. A sweep combines the whole rows that a bundle leads to, which is quick since
they are contiguous, and only then picks out each column's entry.

Each half of the equation reads one array and writes another, row by row, so the result is the same
to the last bit with any number of threads. The threads last for one call, so a process may fork
between calls.
"""

from __future__ import annotations

import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.core.jit import concurrent, index, inlined
from type_mating.envs.interface.model import Model
from type_mating.envs.paired.mechanics import PairedMechanics, action_pairs, stocks_of
from type_mating.envs.paired.model import PairedModel
from type_mating.envs.queue.model import QueueMechanics
from type_mating.envs.tabular.mechanics import TabularMechanics, count_stocks, list_stocks, product
from type_mating.envs.tabular.model import TabularModel

from .iteration import DAMPING, ROUNDING, Equation

_STATES_A_TASK = 2**18  # about a millisecond's work, and so worth handing to a thread
_ROWS_A_COLUMN = 16  # long rows are swept fastest, until they no longer fit the processor's cache
_NOWHERE = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Grid:
    """States of D entries, as N rows by M columns."""

    in_column: Bools  # (D,): which entries belong to the column
    rows: Ints  # (N, D - E) int16
    columns: Ints  # (M, E) int16
    first: Ints  # (N,): each row's first column
    held: Ints  # (N,): how many of its columns give an afterstate
    observed: Ints  # (N,): and how many give a state at all

    @staticmethod
    def of_list(held: Ints) -> Grid:
        """Any afterstates (H, D), numbered as they are listed: a grid of one column."""
        ones, no_entries = np.ones(len(held), np.int64), np.zeros((1, 0), np.int16)
        return Grid(np.zeros(held.shape[1], bool), held, no_entries, 0 * ones, ones, ones)

    @functools.cached_property
    def held_starts(self) -> Ints:
        """(N + 1,): the number of each row's first afterstate, and the count of afterstates."""
        return np.append(0, self.held.cumsum())

    @functools.cached_property
    def observed_starts(self) -> Ints:
        """(N + 1,): the same for all states."""
        return np.append(0, self.observed.cumsum())

    @functools.cached_property
    def _indexes(self) -> tuple[StateIndex, StateIndex]:
        return _index_of(self.rows), _index_of(self.columns)

    def find(self, held: Ints) -> Ints:
        """(B,): the numbers of afterstates (B, D)."""
        rows = self._indexes[0].find(np.ascontiguousarray(held[:, ~self.in_column]))
        columns = self._indexes[1].find(np.ascontiguousarray(held[:, self.in_column]))
        return np.asarray(self.held_starts[rows] + columns - self.first[rows])

    def held_states(self) -> Iterator[Ints]:
        """The afterstates, by number, in batches (B, D)."""
        starts = self.held_starts
        for start, stop in _split_rows(starts, 1 + starts[-1] // _STATES_A_TASK):
            rows = np.arange(start, stop).repeat(self.held[start:stop])
            columns = np.arange(starts[start], starts[stop]) + (self.first - starts[:-1])[rows]
            states = np.empty((len(rows), len(self.in_column)), np.int16)
            states[:, ~self.in_column] = self.rows.take(rows, axis=0)
            states[:, self.in_column] = self.columns.take(columns, axis=0)
            yield states


def _index_of(vectors: Ints) -> StateIndex:
    """Distinct vectors (N, E), numbered in the order given."""
    known = StateIndex(np.ptp(vectors, axis=0).astype(np.int64) + 1, len(vectors))
    known.add(np.ascontiguousarray(vectors))
    return known


def _split_rows(starts: Ints, count: int) -> list[tuple[int, int]]:
    """Up to `count` ranges of rows with about equally many states, from their `starts` (N + 1,)."""
    cuts = np.searchsorted(starts, np.linspace(0, starts[-1], count + 1)[:-1])
    return list(itertools.pairwise(np.unique([*cuts, len(starts) - 1]).tolist()))


def _new_grid(
    in_column: Bools,
    rows: Ints,
    columns: Ints,
    groups: tuple[Ints, Ints],
    levels: Ints,
    highest: tuple[Ints, Ints],
) -> Grid:
    """The grid in which a row goes with the columns of its group, up to some level.

    Args:
        groups: that of each row (N,), and that of each column (M,).
        levels: (M,): each column's, from 0 up.
        highest: for each row, the highest level of an afterstate (N,), and of any state (N,).
    """
    span = int(levels.max()) + 1
    keys, lowest = groups[1].astype(np.int64) * span + levels, groups[0].astype(np.int64) * span
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[order], lowest)
    held, observed = (
        np.searchsorted(keys[order], lowest + np.clip(level + 1, 0, span)) - first
        for level in highest
    )
    used = observed > 0
    return Grid(in_column, rows[used], columns[order], first[used], held[used], observed[used])


class _Bundles(NamedTuple):
    """P actions or events, ordered by their B bundles.

    An amount is an action's revenue, minus infinity where it is not offered, or an event's chance.
    A chance is multiplied by a factor that may depend on the column.
    """

    ends: Ints  # (B + 1,): where each bundle's moves begin and end
    stays: Bools  # (B,): whether it leaves the column as it is, and has no factor
    places: Array  # (B, M) uint32: the new column's place in its row; huge if there is none
    factors: Floats  # (F, M); the first is all ones
    factor_of: Ints  # (B,)
    row_moves: Ints  # (P,): each move's entry in `targets`
    targets: Ints  # (N, the distinct moves of a row) int32: the new row, or -1
    amounts: Floats  # (Q, P): for each of Q kinds of row
    row_kinds: Ints  # (N,)


def _bundle(
    grid: Grid,
    added: Ints,
    amounts: Floats,
    row_kinds: Ints | int = 0,
    factors: Floats | None = None,
    factor_of: Ints | int = 0,
    taking: bool = False,
) -> _Bundles:
    """Work out where the moves lead that add `added` (P, D) to a state, and have `factor_of` (P,).

    If they are `taking`, as actions are, what they remove must be in stock.
    """
    of_columns = np.column_stack([added[:, grid.in_column], np.full(len(added), factor_of)])
    bundles, bundle_of = np.unique(of_columns, axis=0, return_inverse=True)
    steps, row_moves = np.unique(added[:, ~grid.in_column], axis=0, return_inverse=True)
    order = np.argsort(bundle_of.ravel(), kind="stable")

    firsts, numbers = np.unique(grid.first), np.arange(len(grid.columns))
    place = numbers - firsts[np.searchsorted(firsts, numbers, "right") - 1]
    columns = _follow(grid.columns, bundles[:, :-1].astype(np.int16), taking)
    return _Bundles(
        ends=np.append(0, np.bincount(bundle_of.ravel()).cumsum()),
        stays=np.asarray(~bundles.any(axis=1)),
        places=np.append(place, _NOWHERE).astype(np.uint32)[columns],
        factors=np.ones((1, len(grid.columns))) if factors is None else factors,
        factor_of=bundles[:, -1].astype(np.int64),
        row_moves=row_moves.ravel()[order],
        targets=_follow(grid.rows, steps, taking).T.copy(),
        amounts=np.ascontiguousarray(amounts[:, order], np.float64),
        row_kinds=np.full(len(grid.rows), row_kinds, np.int64),
    )


def _follow(vectors: Ints, steps: Ints, taking: bool) -> Ints:
    """(steps, vectors) int32: the number of each vector plus each step, or -1 if there is none."""
    known, low, high = _index_of(vectors), vectors.min(axis=0), vectors.max(axis=0)
    numbers = np.empty((len(steps), len(vectors)), np.int32)
    for found, step in zip(numbers, steps, strict=True):
        moved = np.ascontiguousarray(vectors + step)
        found[:] = np.where(((low <= moved) & (moved <= high)).all(axis=1), known.find(moved), -1)
        for entry in np.flatnonzero(step) if taking else ():  # stock may be counted below 0
            found[vectors[:, entry] * -np.sign(step[entry]) < abs(step[entry])] = -1
    return numbers


# The paired model. A row has the first half of the types, and a column the rest. A state's entries
# sum to 0, so a row goes with the columns of the opposite sum. The capacity then limits the left
# parts of row and column together.


def _paired_size(model: PairedModel, capacity: int) -> tuple[int, int]:
    """How many rows and columns there are at a capacity, at most."""
    types, most = model.mechanics.types, capacity + 1

    def count(size: int) -> int:
        return sum(  # over the number of types that have left parts
            math.comb(size, k) * math.comb(most, k) * math.comb(most + size - k, most)
            for k in range(size + 1)
        )

    return count(types // 2), count(types - types // 2)


def _lay_out_paired(model: PairedModel) -> tuple[Grid, _Bundles, _Bundles]:
    """The grid, the actions but for mating all, and the events."""
    types, capacity = model.mechanics.types, model.mechanics.capacity
    # Some entries of a state can be what the states of one more type are, without that type.
    rows, columns = (
        PairedMechanics(size + 1, capacity).list_states()[:, :-1].copy()
        for size in (types // 2, types - types // 2)
    )
    groups, room = (-rows.sum(axis=1), columns.sum(axis=1)), capacity - stocks_of(rows)
    in_column = np.arange(types) >= types // 2
    grid = _new_grid(in_column, rows, columns, groups, stocks_of(columns), (room, room + 1))
    one, (left, right) = np.eye(types, dtype=np.int16), action_pairs(types)[:-1].T
    actions = _bundle(grid, one[right] - one[left], model.revenues[None, :-1], taking=True)
    return grid, actions, _bundle(grid, model.moves, model.chances)


# A tabular model. A column has the counts of the last few stores, or of some kinds of one store. A
# row has the other counts, and the phase. On a paced line the column is the right side, whose total
# the row fixes.


def _is_paced(mechanics: TabularMechanics) -> bool:
    return isinstance(mechanics, QueueMechanics) and mechanics.paced


def _tabular_size(mechanics: TabularMechanics, capacity: int, cut: Bools) -> tuple[int, int]:
    """How many rows and columns there are at a capacity, at most, if `cut` makes the column."""
    capacities, counts = np.minimum(mechanics.capacities, capacity), []
    if mechanics.capacities.min() == mechanics.capacity:  # as in `TabularMechanics.layer`
        capacities[:] = capacity
    for kinds in (~cut, cut):
        stores, sizes = np.unique(mechanics.store[kinds], return_counts=True)
        counts.append(count_stocks(sizes.tolist(), capacities[stores].tolist()).states)
    return counts[0] * len(mechanics.phase_entries), counts[1]


def _best_cut(mechanics: TabularMechanics, capacity: int) -> Bools:
    """(K,): the kinds that make a column."""
    store = mechanics.store
    if _is_paced(mechanics):
        return np.asarray(store == 1)
    cuts = [store >= first for first in range(1, store.max() + 1)]
    cuts += [(store == store[k]) & (np.arange(len(store)) >= k) for k in range(1, len(store))]

    def cost(cut: Bools) -> int:
        rows, columns = _tabular_size(mechanics, capacity, cut)
        return rows + _ROWS_A_COLUMN * columns

    return min(cuts, key=cost)


def _lay_out_tabular(model: TabularModel) -> tuple[Grid, _Bundles, _Bundles]:
    """The grid, the actions and the events."""
    mechanics = model.mechanics
    grid = _tabular_grid(mechanics, _best_cut(mechanics, mechanics.capacity))
    states = np.zeros((len(grid.rows), mechanics.size), np.int16)
    states[:, ~grid.in_column] = grid.rows
    added = np.pad(-mechanics.takes, ((0, 0), (0, mechanics.phase_entries.shape[1])))
    revenues = np.where(mechanics.offered, model.revenues, -np.inf)
    actions = _bundle(grid, added, revenues, mechanics.phases(states), taking=True)
    return grid, actions, _tabular_events(model, grid, states)


def _tabular_grid(mechanics: TabularMechanics, cut: Bools) -> Grid:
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
        return _new_grid(in_column, rows, columns, groups, levels, highest)
    over = row_totals > capacities
    if len(stores := np.unique(mechanics.store[cut])) == 1:  # the row may have some of that store
        levels, room = column_totals[:, stores[0]], (capacities - row_totals)[:, stores[0]]
        over[:, stores[0]] = False
    else:
        levels, room = (column_totals > capacities).sum(axis=1), groups[0]
    is_over = over.any(axis=1)
    highest = np.where(is_over, -1, room), room + 1 - is_over
    return _new_grid(in_column, rows, columns, groups, levels, highest)


def _stocks(store: Ints, capacities: Ints) -> tuple[Ints, Ints]:
    """Every stock (n, k) of some kinds, which have these stores; and its totals (n, S)."""
    used, renumbered = np.unique(store, return_inverse=True)
    stocks = list_stocks(renumbered, capacities[used])
    return stocks, stocks @ np.eye(len(capacities), dtype=np.int64)[store]


def _tabular_events(model: TabularModel, grid: Grid, rows: Ints) -> _Bundles:
    """Each event with each switch of phase. `rows` (N, D) are states with empty columns."""
    mechanics, kinds = model.mechanics, len(model.perishing)
    phases, changes = mechanics.phases(rows), model.changes
    row_kinds = np.arange(len(rows))
    if not model.perishing.any():
        examples, row_kinds = np.unique(phases, return_index=True, return_inverse=True)[1:]
        rows, phases = rows[examples], phases[examples]
    # An event is what it adds, its chance in each kind of row, and the number of its factor.
    events = list(zip(changes, model.event_chances(rows[:, :kinds], phases).T, itertools.repeat(0)))
    factors, always = [np.ones(len(grid.columns))], np.ones(len(rows))
    for kind, counts in zip(np.flatnonzero(grid.in_column), grid.columns.T, strict=True):
        if model.perishing[kind]:
            events.append((changes[kinds + kind], always, len(factors)))
            factors.append(model.perishing[kind] * counts)
    if len(factors) > 1:  # what perishes in the column leaves less chance that nothing happens
        events.append((changes[-1], -always, len(factors)))
        factors.append(np.sum(factors[1:], axis=0))

    moves = []
    for phase, following in np.argwhere(model.switches):
        switch = mechanics.phase_entries[following] - mechanics.phase_entries[phase]
        for change, chances, factor in events:
            if chances[phases == phase].any():
                amount = chances * (phases == phase) * model.switches[phase, following]
                moves.append((np.append(change, switch), amount, factor))
    added, amounts, factor_of = map(np.array, zip(*moves, strict=True))
    return _bundle(grid, added, amounts.T, row_kinds, np.array(factors), factor_of)


# The equation.


def has_grid(model: Model, matings: str) -> bool:
    """Whether a model's states can be laid out in rows and columns, and swept in any order."""
    if matings == "any" or not model.has_one_gain(matings) or model.mechanics.hidden:
        return False
    if isinstance(model, TabularModel):
        return len(model.mechanics.store) > 1
    return isinstance(model, PairedModel)


def grid_bytes(model: Any, capacity: int, matings: str) -> float:
    """The memory that solving on a grid takes at a capacity; infinite unless it `has_grid`."""
    if not has_grid(model, matings):
        return math.inf
    mechanics = model.mechanics
    if isinstance(model, PairedModel):
        rows, columns = _paired_size(model, capacity)
    else:
        rows, columns = _tabular_size(mechanics, capacity, _best_cut(mechanics, capacity))
    held, observed = mechanics.layer(capacity)
    vectors = 1 if mechanics.clear_action is None else 2
    values = vectors * observed + (2 * GridEquation.history + 8) * held
    moves = (rows + columns) * (mechanics.num_actions + mechanics.size + 3 * model.num_events)
    return float(8 * (values + moves))


def count_threads() -> int:
    """As many as the first of two environment variables says; or else one for each core."""
    for name in ("TYPE_MATING_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").strip().isdecimal():
            return max(int(os.environ[name]), 1)
    import numba

    return int(numba.config.NUMBA_DEFAULT_NUM_THREADS)


class _Rows(NamedTuple):
    """One thread's task: the rows `start:stop` of a grid."""

    start: int
    stop: int
    first: Ints  # as in `Grid`
    held_starts: Ints
    observed_starts: Ints
    scratch: Floats  # (2, one more than the longest row)


class GridEquation(Equation):
    """The equation of a model that `has_grid`, with values of 0 to begin with."""

    history, patience = 7, 0

    def __init__(self, model: Any, matings: str) -> None:
        lay_out = _lay_out_paired if isinstance(model, PairedModel) else _lay_out_tabular
        grid, self._actions, self._events = lay_out(model)
        self.model, self.grid, self.values = model, grid, np.zeros(grid.held_starts[-1])
        self._earnings = np.concatenate([model.earnings(held) for held in grid.held_states()])
        self._v, self._mating_all = np.empty(grid.observed_starts[-1]), np.empty(0)
        self._start = int(grid.find(model.mechanics.start[None])[0])
        if model.mechanics.clear_action is not None and matings == "env":
            self._mating_all = self._stock_values(model.mechanics.capacity + 1)

    def _stock_values(self, most_pairs: int) -> Floats:
        """What mating all earns in each state: the best pair, and then all that it leaves."""
        grid, worth = self.grid, np.full(len(self._earnings), -np.inf)
        worth[self._start] = 0.0
        lengths = np.column_stack([grid.held, grid.observed - grid.held]).ravel()
        is_held = np.tile([True, False], len(grid.rows)).repeat(lengths)
        for _ in range(most_pairs):
            self._decide(worth)
            worth = self._v[is_held]
        return self._v.copy()

    def _decide(self, w: Floats) -> None:
        given = self._actions, w, self._mating_all, float(w[self._start]), self._v
        self._in_threads(self.grid.observed_starts, _maximise, *given)

    def _in_threads(self, starts: Ints, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The results of a kernel on ranges of rows, which share out the states of `starts`."""
        grid = self.grid

        def run(rows: tuple[int, int]) -> Any:
            scratch = np.empty((2, grid.observed.max() + 1))
            task = _Rows(*rows, grid.first, grid.held_starts, grid.observed_starts, scratch)
            return work(task, *arguments)

        threads = min(count_threads(), 1 + starts[-1] // _STATES_A_TASK)
        if threads == 1:
            return [run((0, len(grid.rows)))]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(run, _split_rows(starts, 4 * threads)))

    def sweep(self, times: int) -> tuple[float, float, bool]:
        """The bounds are those of the values before the last sweep, which cannot widen them."""
        w = self.values
        for _ in range(times):
            self._decide(w)
            given = self._events, self._earnings, self._v, w
            lows, highs = np.array(self._in_threads(self.grid.held_starts, _expect, *given)).T
        lower, upper = float(lows.min()), float(highs.max())
        rounding = ROUNDING * float(max(w.max(), -w.min()))
        w -= w[self._start]
        if not math.isfinite(rounding):  # the kernel's comparisons pass over a NaN
            return -math.inf, math.inf, False
        return lower - rounding, upper + rounding, upper - lower <= rounding

    def extrapolate(self, guess: Floats, limit: float) -> None:
        """Values that drift until a decision changes extrapolate to anywhere, so cut the step."""
        guess -= self.values
        if (length := np.ptp(guess)) > limit:
            guess *= limit / length
        self.values += guess


@inlined
def _raise_to(best: Floats, revenue: float, values: Floats) -> None:
    for k in range(index(min(len(best), len(values)))):
        value = revenue + values[k]
        best[k] = value if value > best[k] else best[k]


@inlined
def _add(total: Floats, chance: float, values: Floats) -> None:
    for k in range(index(min(len(total), len(values)))):
        total[k] += chance * values[k]


@concurrent
def _maximise(
    rows: _Rows, actions: _Bundles, w: Floats, mating_all: Floats, w_empty: float, v: Floats
) -> None:
    """Set `v` from `w`. Mating all, if allowed, earns `mating_all` and leads to `w_empty`."""
    first, held, observed = rows.first, rows.held_starts, rows.observed_starts
    for row in range(rows.start, rows.stop):
        best, targets = v[observed[row] : observed[row + 1]], actions.targets[row]
        revenues = actions.amounts[actions.row_kinds[row]]
        best.fill(-np.inf)
        if len(mating_all):
            _raise_to(best, w_empty, mating_all[observed[row] : observed[row + 1]])
        for bundle in range(len(actions.stays)):
            moves, length = range(actions.ends[bundle], actions.ends[bundle + 1]), 0
            for move in moves:
                target = targets[actions.row_moves[move]]
                if target >= 0:
                    length = max(length, held[target + 1] - held[target])
            if length == 0:
                continue
            combined = best
            if not actions.stays[bundle]:
                combined = rows.scratch[0, : length + 1]
                combined.fill(-np.inf)  # its last entry stays so, and stands for "illegal"
            for move in moves:
                target = targets[actions.row_moves[move]]
                if target >= 0:
                    _raise_to(combined, revenues[move], w[held[target] : held[target + 1]])
            if not actions.stays[bundle]:
                places, last = actions.places[bundle, first[row] :], np.uint32(length)
                for k in range(index(len(best))):
                    value = combined[min(places[k], last)]
                    best[k] = value if value > best[k] else best[k]


@concurrent
def _expect(
    rows: _Rows, events: _Bundles, earnings: Floats, v: Floats, w: Floats
) -> tuple[float, float]:
    """Update `w` from `v`. Returns the least and the most that an undamped sweep would add."""
    first, held, observed = rows.first, rows.held_starts, rows.observed_starts
    least, most = np.inf, -np.inf
    for row in range(rows.start, rows.stop):
        values, targets = w[held[row] : held[row + 1]], events.targets[row]
        if len(values) == 0:
            continue
        added, chances = rows.scratch[1, : len(values)], events.amounts[events.row_kinds[row]]
        earned = earnings[held[row] : held[row + 1]]
        for k in range(index(len(values))):
            added[k] = earned[k] - values[k]
        for bundle in range(len(events.stays)):
            # Every row that the bundle may lead to has all the columns that it may lead to.
            combined, scale, count = rows.scratch[0], 0.0, 0
            for move in range(events.ends[bundle], events.ends[bundle + 1]):
                target, chance = targets[events.row_moves[move]], chances[move]
                if target < 0 or chance == 0:
                    continue
                following = v[observed[target] : observed[target + 1]]
                if events.stays[bundle]:
                    _add(added, chance, following)
                elif count == 0:
                    combined, scale, count = following, chance, 1
                else:
                    total = rows.scratch[0, : min(len(combined), len(following))]
                    if count == 1:
                        for k in range(index(len(total))):
                            total[k] = scale * combined[k] + chance * following[k]
                    else:
                        _add(total, chance, following)
                    combined, scale, count = total, 1.0, 2
            if count:
                places, last = events.places[bundle, first[row] :], np.uint32(len(combined) - 1)
                factors = events.factors[events.factor_of[bundle], first[row] :]
                for k in range(index(len(added))):
                    added[k] += scale * factors[k] * combined[min(places[k], last)]
        _add(values, DAMPING, added)
        for k in range(index(len(values))):
            least = added[k] if added[k] < least else least
            most = added[k] if added[k] > most else most
    return least, most
