"""Counting and listing the stocks that some stores can hold."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from type_mating.core.arrays import Ints

from ..interface.mechanics import Layer


def ways(kinds: int, parts: int) -> int:
    """In how many ways so many parts can be of so many kinds."""
    return math.comb(parts + kinds - 1, parts)


def count_stocks(kinds: Sequence[int], capacities: Sequence[int]) -> Layer:
    """The stocks within the capacities, and those with at most one store one part over."""
    stores = list(zip(kinds, capacities, strict=True))
    within = [ways(number + 1, capacity) for number, capacity in stores]
    held = math.prod(within)
    over = (held // n * ways(k, c + 1) for n, (k, c) in zip(within, stores, strict=True))
    return Layer(held, held + sum(over))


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
    held = product(within)
    totals = np.add.reduceat(held, sizes.cumsum() - sizes, axis=1, dtype=np.int16)
    most, fullest = totals.max(axis=1), totals.argmax(axis=1)
    # A stock with one fullest store is a state of the capacity below, with that store over.
    alone = (totals == most[:, None]).sum(axis=1) == 1
    order = np.lexsort((np.where(alone, fullest, len(sizes)), most))
    over = [product([*within[:s], stores[s][-1], *within[s + 1 :]]) for s in range(len(sizes))]
    stocks = np.concatenate([held[order], *over])
    return stocks.take(np.argsort(np.argsort(store, kind="stable")), axis=1)
