"""The transportation problem: the best way to mate given left and right parts.

Successive shortest paths, with dual prices on both sides. Throughout, `prices[0, t] + prices[1, u]`
is at least `values[t, u]`, with equality where the plan mates `t` with `u`; a plan that uses up
every part is then optimal. A plan and its prices can be kept and repaired after the parts
change, which takes one shortest path for each pair changed.
"""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.jit import adaptive, kernel

# Rows of the integer workspace. The caller fills the first two.
_SUPPLY, _DEMAND, _ROWS, _COLUMNS, _FROM_ROW, _FROM_COLUMN, _DONE = range(7)


def workspace(types: int) -> Ints:
    """Scratch space for `repair`."""
    return np.zeros((7, types), np.int64)


def empty_plans(count: int, types: int) -> tuple[Ints, Floats]:
    """Plans (count, T, T) that mate nothing, and their prices (count, 3, T).

    The third row of the prices is scratch space. A price is infinite while its type is absent.
    """
    return np.zeros((count, types, types), np.int16), np.full((count, 3, types), np.inf)


@kernel
def clear(plan: Ints, prices: Floats) -> None:
    """Forget a plan, so that the next result depends on the parts alone, to the last bit."""
    for t in range(len(plan)):
        if prices[0, t] < np.inf:
            for u in range(len(plan)):
                plan[t, u] = 0
        prices[0, t] = prices[1, t] = np.inf


@kernel
def repair(values: Floats, plan: Ints, prices: Floats, work: Ints) -> float:
    """Make `plan` the best for `work[_SUPPLY]` left and `work[_DEMAND]` right parts; its value.

    The two totals must be equal. Both rows of `work` are used up.
    """
    rows = columns = int(np.int64(0))  # a literal would compile the callees twice
    for t in range(len(values)):
        work[_ROWS, rows] = work[_COLUMNS, columns] = t
        rows += (work[_SUPPLY, t] > 0) | (prices[0, t] < np.inf)
        columns += (work[_DEMAND, t] > 0) | (prices[1, t] < np.inf)
    rows, columns = _keep_what_fits(plan, prices, work, rows, columns)
    _price_new_types(values, prices, work, rows, columns)
    for i in range(rows):
        while work[_SUPPLY, work[_ROWS, i]] > 0:
            _augment(values, plan, prices, work, rows, columns, work[_ROWS, i])
    total = 0.0
    shift = prices[1, work[_COLUMNS, 0]] if columns else 0.0  # keeps prices from drifting
    for j in range(columns):
        prices[1, work[_COLUMNS, j]] -= shift
    for i in range(rows):
        t = work[_ROWS, i]
        prices[0, t] += shift
        for j in range(columns):
            total += plan[t, work[_COLUMNS, j]] * values[t, work[_COLUMNS, j]]
    return total


@kernel
def _keep_what_fits(
    plan: Ints, prices: Floats, work: Ints, rows: int, columns: int
) -> tuple[int, int]:
    """Trim the plan to the parts in stock, and drop the types that have none left."""
    for j in range(columns):
        work[_DONE, j] = work[_DEMAND, work[_COLUMNS, j]] > 0
    kept_rows = kept_columns = 0
    for i in range(rows):
        t = work[_ROWS, i]
        if work[_SUPPLY, t] > 0:
            work[_ROWS, kept_rows] = t
            kept_rows += 1
        else:
            prices[0, t] = np.inf
        for j in range(columns):
            u = work[_COLUMNS, j]
            if plan[t, u]:
                plan[t, u] = min(plan[t, u], work[_SUPPLY, t], work[_DEMAND, u])
                work[_SUPPLY, t] -= plan[t, u]
                work[_DEMAND, u] -= plan[t, u]
    for j in range(columns):
        if work[_DONE, j]:
            work[_COLUMNS, kept_columns] = work[_COLUMNS, j]
            kept_columns += 1
        else:
            prices[1, work[_COLUMNS, j]] = np.inf
    return kept_rows, kept_columns


@kernel
def _price_new_types(values: Floats, prices: Floats, work: Ints, rows: int, columns: int) -> None:
    """Give each type that has just come into stock the lowest price that covers its values."""
    for j in range(columns):
        u = work[_COLUMNS, j]
        if prices[1, u] == np.inf:
            price = -np.inf
            for i in range(rows):
                price = max(price, values[work[_ROWS, i], u] - prices[0, work[_ROWS, i]])
            prices[1, u] = price if price > -np.inf else 0.0
    for i in range(rows):
        t = work[_ROWS, i]
        if prices[0, t] == np.inf:
            price = -np.inf
            for j in range(columns):
                price = max(price, values[t, work[_COLUMNS, j]] - prices[1, work[_COLUMNS, j]])
            prices[0, t] = price


@kernel
def _augment(
    values: Floats, plan: Ints, prices: Floats, work: Ints, rows: int, columns: int, source: int
) -> None:
    """Send parts of left type `source` along the cheapest path to a right type with room."""
    for i in range(rows):
        work[_FROM_COLUMN, work[_ROWS, i]] = -1
    for j in range(columns):
        u = work[_COLUMNS, j]
        prices[2, u] = prices[0, source] + prices[1, u] - values[source, u]
        work[_FROM_ROW, u] = source
        work[_DONE, u] = 0
    work[_FROM_COLUMN, source] = len(values)
    while True:  # Dijkstra's search, with the distances in `prices[2]`
        end, distance = -1, np.inf
        for j in range(columns):
            u = work[_COLUMNS, j]
            tied = prices[2, u] == distance and work[_DEMAND, u] > 0
            if not work[_DONE, u] and (prices[2, u] < distance or tied):
                end, distance = u, prices[2, u]
        if work[_DEMAND, end] > 0:
            break
        work[_DONE, end] = 1
        for i in range(rows):
            t = work[_ROWS, i]
            if plan[t, end] > 0 and work[_FROM_COLUMN, t] < 0:
                work[_FROM_COLUMN, t] = end
                for j in range(columns):
                    u = work[_COLUMNS, j]
                    through = distance + prices[0, t] + prices[1, u] - values[t, u]
                    if not work[_DONE, u] and through < prices[2, u]:
                        prices[2, u] = through
                        work[_FROM_ROW, u] = t
    for i in range(rows):
        t = work[_ROWS, i]
        if work[_FROM_COLUMN, t] >= 0:
            prices[0, t] -= distance - (0.0 if t == source else prices[2, work[_FROM_COLUMN, t]])
    for j in range(columns):
        u = work[_COLUMNS, j]
        if work[_DONE, u]:
            prices[1, u] += distance - prices[2, u]

    amount = min(work[_SUPPLY, source], work[_DEMAND, end])
    t = work[_FROM_ROW, end]
    while t != source:
        amount = min(amount, plan[t, work[_FROM_COLUMN, t]])
        t = work[_FROM_ROW, work[_FROM_COLUMN, t]]
    work[_SUPPLY, source] -= amount
    work[_DEMAND, end] -= amount
    while True:
        t = work[_FROM_ROW, end]
        plan[t, end] += amount
        if t == source:
            return
        end = work[_FROM_COLUMN, t]
        plan[t, end] -= amount


@kernel
def value_of(values: Floats, state: Array, plan: Ints, prices: Floats, work: Ints) -> float:
    """What mating all the stock of one state (T,) earns; `plan` is repaired to do so."""
    for t in range(len(values)):
        work[_SUPPLY, t] = max(state[t], 0)
        work[_DEMAND, t] = max(-state[t], 0)
    return repair(values, plan, prices, work)


@adaptive(lambda values, left, *_: 3 * len(left) * len(values) ** 3)
def _solve_each(
    values: Floats, left: Ints, right: Ints, plan: Ints, prices: Floats, work: Ints, out: Floats
) -> None:
    for row in range(len(left)):
        for t in range(len(values)):
            work[_SUPPLY, t] = left[row, t]
            work[_DEMAND, t] = right[row, t]
        clear(plan, prices)
        out[row] = repair(values, plan, prices, work)


def _solve(values: Floats, left: Array, right: Array) -> tuple[Floats, Ints]:
    """The value of each row's best plan, and the last row's plan."""
    shape, types = values.shape, max(values.shape)  # the kernels take a square table
    square, parts = np.zeros((types, types)), np.zeros((2, len(left), types), np.int64)
    square[: shape[0], : shape[1]] = values
    parts[0, :, : shape[0]], parts[1, :, : shape[1]] = left, right
    left, right = parts
    if (left < 0).any() or (right < 0).any() or (left.sum(1) != right.sum(1)).any():
        raise ValueError("Both sides must hold the same number of parts.")
    plans, prices = empty_plans(1, types)
    plan, out = plans[0].astype(np.int64), np.empty(len(left))
    _solve_each(square, left, right, plan, prices[0], workspace(types), out)
    return out, plan[: shape[0], : shape[1]]


def best_values(values: Floats, left: Array, right: Array) -> Floats:
    """(B,): what the best plan earns from each row of left (B, m) and right counts (B, n)."""
    return _solve(values, left, right)[0]


def best_plan(values: Floats, left: Array, right: Array) -> Ints:
    """(m, n): how many of each pair to mate, from equally many left and right parts."""
    return _solve(values, left[None], right[None])[1]


def stock_values(values: Floats, states: Array) -> Floats:
    """(B,): what mating all the stock of each state (B, T) would earn."""
    return best_values(values, np.maximum(states, 0), np.maximum(-states, 0))
