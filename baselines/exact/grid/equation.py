"""The optimality equation (see `iteration`) on a grid, swept by several threads.

An action or an event is a move of the row and a move of the column. Only those two moves are
stored, for each row and for each column, and nothing for a state. Moves that do the same to the
column form a *bundle*. A sweep combines the whole rows that a bundle leads to, which is quick since
they are contiguous, and only then picks out each column's entry.

Each half of the equation reads one array and writes another, row by row, so the result is the same
to the last bit with any number of threads. The threads last for one call, so a process may fork
between calls.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import concurrent, index, inlined
from type_mating.envs.interface.model import Model

from ..iteration import DAMPING, ROUNDING, Equation
from .layout import Grid, Listing, split_rows
from .models import Changes, count_sides, lay

_NOWHERE = 2**31 - 1
_STATES_A_TASK = 2**18  # about a millisecond's work, and so worth handing to a thread


def bytes_needed(model: Model, capacity: int) -> int:
    """The memory that solving a model on its grid takes, at a capacity."""
    mechanics = model.mechanics
    held, observed = mechanics.layer(capacity)
    vectors = 1 if mechanics.clear_action is None else 2
    a_line = 8 * (mechanics.num_actions + mechanics.size + 3 * model.num_events)
    values = vectors * observed + (2 * GridEquation.history + 8) * held
    return 8 * values + sum(count_sides(model, capacity)) * a_line


class GridEquation(Equation):
    """The equation of a model that `has_grid`, with values of 0 to begin with."""

    history, patience = 7, 0

    def __init__(self, model: Model, matings: str) -> None:
        grid, actions, events = lay(model)
        self.model, self.grid, self.values = model, grid, np.zeros(grid.held_starts[-1])
        self._actions, self._events = _bundle(grid, actions, True), _bundle(grid, events, False)
        self._earnings = np.concatenate([model.earnings(held) for held in grid.held_states()])
        self._v, self._clearing = np.empty(grid.observed_starts[-1]), np.empty(0)
        self._start = int(grid.find(model.mechanics.start[None])[0])
        if model.mechanics.clear_action is not None and matings == "env":
            self._clearing = self._stock_values(model.mechanics.capacity + 1)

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
        """Set `v` from `w`. Mating all earns `_clearing`, and leaves the empty stock."""
        given = self._actions, w, self._clearing, float(w[self._start]), self._v
        _by_rows(self.grid, self.grid.observed_starts, _greedy, *given)

    def sweep(self, times: int) -> tuple[float, float, bool]:
        """The bounds are those of the values before the last sweep, which cannot widen them."""
        w = self.values
        for _ in range(times):
            self._decide(w)
            given = self._events, self._earnings, self._v, DAMPING, w
            lows, highs = np.array(_by_rows(self.grid, self.grid.held_starts, _expect, *given)).T
        lower, upper = float(lows.min()), float(highs.max())
        rounding = ROUNDING * float(max(w.max(), -w.min()))
        w -= w[self._start]
        if not math.isfinite(rounding):  # the kernel's comparisons pass over a NaN
            return -math.inf, math.inf, False
        return lower - rounding, upper + rounding, upper - lower <= rounding

    def leap(self, guess: Floats, reach: float) -> None:
        """Values that only drift, until some decision changes, can be extrapolated to anywhere.

        So a leap is cut to what further sweeps could undo.
        """
        guess -= self.values
        if (length := np.ptp(guess)) > reach:
            guess *= reach / length
        self.values += guess


class Bundles(NamedTuple):
    """`Changes` in the form that kernels take, ordered by their B bundles."""

    ends: Ints  # (B + 1,): where each bundle's moves begin and end
    stays: Bools  # (B,): whether it leaves the column as it is, and has no factor
    places: Array  # (B, M) uint32: the new column's place in its row; huge if there is none
    factors: Floats
    factor_of: Ints  # (B,)
    row_moves: Ints  # (P,): each move's entry in `targets`
    targets: Ints  # (N, the distinct moves of a row) int32: the new row, or -1
    amounts: Floats  # (Q, P)
    row_kinds: Ints


def _bundle(grid: Grid, changes: Changes, taking: bool) -> Bundles:
    """Work out where changes lead. If they are `taking`, what they remove must be in stock."""
    of_columns = np.column_stack([changes.added[:, grid.in_column], changes.factor_of])
    bundles, bundle_of = np.unique(of_columns, axis=0, return_inverse=True)
    steps, row_moves = np.unique(changes.added[:, ~grid.in_column], axis=0, return_inverse=True)
    order = np.argsort(bundle_of.ravel(), kind="stable")

    firsts, numbers = np.unique(grid.first), np.arange(len(grid.columns))
    place = numbers - firsts[np.searchsorted(firsts, numbers, "right") - 1]
    columns = _follow(grid.columns, grid.listings[1], bundles[:, :-1].astype(np.int16), taking)
    return Bundles(
        ends=np.append(0, np.bincount(bundle_of.ravel()).cumsum()),
        stays=np.asarray(~bundles.any(axis=1)),
        places=np.append(place, _NOWHERE).astype(np.uint32)[columns],
        factors=changes.factors,
        factor_of=bundles[:, -1].astype(np.int64),
        row_moves=row_moves.ravel()[order],
        targets=_follow(grid.rows, grid.listings[0], steps, taking).T.copy(),
        amounts=np.ascontiguousarray(changes.amounts[:, order], np.float64),
        row_kinds=changes.row_kinds.astype(np.int64),
    )


def _follow(vectors: Ints, listing: Listing, steps: Ints, taking: bool) -> Ints:
    """(steps, vectors) int32: the number of each sum, or -1."""
    numbers = np.empty((len(steps), len(vectors)), np.int32)
    for found, step in zip(numbers, steps, strict=True):
        found[:] = listing.find(vectors + step)
        for entry in np.flatnonzero(step) if taking else ():  # stock may be counted below 0
            found[vectors[:, entry] * -np.sign(step[entry]) < abs(step[entry])] = -1
    return numbers


def count_threads() -> int:
    """As many as the first of two environment variables says; or else one for each core."""
    for name in ("TYPE_MATING_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").strip().isdecimal():
            return max(int(os.environ[name]), 1)
    import numba

    return int(numba.config.NUMBA_DEFAULT_NUM_THREADS)


def _by_rows(grid: Grid, starts: Ints, work: Callable[..., Any], *arguments: Any) -> list[Any]:
    layout, longest = (grid.first, grid.held_starts, grid.observed_starts), grid.observed.max()

    def run(rows: tuple[int, int]) -> Any:
        return work(*rows, *layout, np.empty((2, longest + 1)), *arguments)

    threads = min(count_threads(), 1 + starts[-1] // _STATES_A_TASK)
    if threads == 1:
        return [run((0, len(grid.rows)))]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(run, split_rows(starts, 4 * threads)))


@inlined
def _raise_to(best: Floats, revenue: float, values: Floats) -> None:
    for k in range(index(min(len(best), len(values)))):
        value = revenue + values[k]
        best[k] = value if value > best[k] else best[k]


@inlined
def _add(total: Floats, chance: float, values: Floats) -> None:
    for k in range(index(min(len(total), len(values)))):
        total[k] += chance * values[k]


@inlined
def _fill(values: Floats, value: float) -> None:
    for k in range(index(len(values))):
        values[k] = value


@concurrent
def _greedy(
    start: int,
    stop: int,
    first: Ints,
    held: Ints,
    observed: Ints,
    scratch: Floats,
    actions: Bundles,
    w: Floats,
    clearing: Floats,
    emptied: float,
    v: Floats,
) -> None:
    for row in range(start, stop):
        best, targets = v[observed[row] : observed[row + 1]], actions.targets[row]
        revenues = actions.amounts[actions.row_kinds[row]]
        _fill(best, -np.inf)
        if len(clearing):
            _raise_to(best, emptied, clearing[observed[row] : observed[row + 1]])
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
                combined = scratch[0, : length + 1]
                _fill(combined, -np.inf)  # its last entry stays so, and stands for "illegal"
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
    start: int,
    stop: int,
    first: Ints,
    held: Ints,
    observed: Ints,
    scratch: Floats,
    events: Bundles,
    earnings: Floats,
    v: Floats,
    step: float,
    w: Floats,
) -> tuple[float, float]:
    least, most = np.inf, -np.inf
    for row in range(start, stop):
        values, targets = w[held[row] : held[row + 1]], events.targets[row]
        if len(values) == 0:
            continue
        added, chances = scratch[1, : len(values)], events.amounts[events.row_kinds[row]]
        earned = earnings[held[row] : held[row + 1]]
        for k in range(index(len(values))):
            added[k] = earned[k] - values[k]
        for bundle in range(len(events.stays)):
            # Every row that the bundle may lead to has all the columns that it may lead to.
            combined, scale, count = scratch[0], 0.0, 0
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
                    total = scratch[0, : min(len(combined), len(following))]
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
        for k in range(index(len(values))):
            values[k] += step * added[k]
        for k in range(index(len(values))):
            least = added[k] if added[k] < least else least
            most = added[k] if added[k] > most else most
    return least, most
