"""The two halves of the optimality equation (see `tables`) on a grid, shared among threads.

Each half reads one array and writes another, row by row, so the result is the same to the last bit
with any number of threads. The threads last for one call, so a process may fork between calls.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import concurrent, index, inlined

from .layout import Grid, shares_of
from .moves import Moves

_STATES_A_SHARE = 2**18  # about a millisecond's work, and so worth handing to a thread


def count_threads() -> int:
    """As many as the first of two environment variables says; or else one for each core."""
    for name in ("TYPE_MATING_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").strip().isdecimal():
            return max(int(os.environ[name]), 1)
    return int(numba.config.NUMBA_DEFAULT_NUM_THREADS)


def decide(
    grid: Grid, actions: Moves, w: Floats, clearing: Floats, emptied: float, v: Floats
) -> None:
    """Set `v` from `w`.

    `clearing` is what mating all earns in each state, and has no entries if that is no action.
    `emptied` is the `w` of the empty stock that it leaves.
    """
    _by_rows(grid, grid.observed_starts, _decide, actions, w, clearing, float(emptied), v)


def hold(
    grid: Grid, events: Moves, earnings: Floats, v: Floats, step: float, w: Floats
) -> tuple[float, float]:
    """Add to `w` a share `step` of what one more step adds; the least and the most of that."""
    lows, highs = np.array(_by_rows(grid, grid.held_starts, _hold, events, earnings, v, step, w)).T
    return float(lows.min()), float(highs.max())


def _by_rows(grid: Grid, starts: Ints, work: Callable[..., Any], *arguments: Any) -> list[Any]:
    layout, longest = (grid.first, grid.held_starts, grid.observed_starts), grid.observed.max()

    def run(rows: tuple[int, int]) -> Any:
        return work(*rows, *layout, np.empty((2, longest + 1)), *arguments)

    threads = min(count_threads(), 1 + starts[-1] // _STATES_A_SHARE)
    if threads == 1:
        return [run((0, len(grid.rows)))]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(run, shares_of(starts, 4 * threads)))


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
def _decide(
    start: int,
    stop: int,
    first: Ints,
    held: Ints,
    observed: Ints,
    scratch: Floats,
    actions: Moves,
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
def _hold(
    start: int,
    stop: int,
    first: Ints,
    held: Ints,
    observed: Ints,
    scratch: Floats,
    events: Moves,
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
