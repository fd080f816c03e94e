"""Ranking states without listing them.

The entries of a state are cut in two: a *row*, and a *column*, such as the counts of the last
store. Rows and columns are few enough to list. The columns are so ordered that those which go with
any one row are consecutive, with those of afterstates first. A state's number is then the number
of its row's first state, plus its column's distance from the row's first column.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Bools, Ints
from type_mating.core.index import StateIndex

_STATES_AT_ONCE = 2**18


class Listing:
    """The numbers of distinct vectors (N, E) of small integers, in the order given."""

    def __init__(self, vectors: Ints) -> None:
        self._low, self._high = vectors.min(axis=0), vectors.max(axis=0)
        self._index = StateIndex(self._high.astype(np.int64) - self._low + 1, len(vectors))
        self._index.add(np.ascontiguousarray(vectors))

    def find(self, vectors: Ints) -> Ints:
        """(B,): the numbers of vectors (B, E) that may be out of range; -1 for those not listed."""
        within = ((self._low <= vectors) & (vectors <= self._high)).all(axis=1)
        return np.where(within, self.find_listed(vectors), -1)

    def find_listed(self, vectors: Ints) -> Ints:
        """(B,): the numbers of vectors (B, E) that are known to be listed."""
        return self._index.find(np.ascontiguousarray(vectors))


@dataclass(frozen=True, eq=False)
class Grid:
    """States of D entries, as N rows by M columns."""

    in_column: Bools  # (D,): which entries belong to the column
    rows: Ints  # (N, D - E) int16
    columns: Ints  # (M, E) int16
    first: Ints  # (N,): each row's first column
    held: Ints  # (N,): how many of its columns give a state that may be held
    observed: Ints  # (N,): and how many give a state at all

    @staticmethod
    def of_list(held: Ints) -> Grid:
        """Any held states (H, D), numbered as they are listed: a grid of one column."""
        ones, no_entries = np.ones(len(held), np.int64), np.zeros((1, 0), np.int16)
        return Grid(np.zeros(held.shape[1], bool), held, no_entries, 0 * ones, ones, ones)

    @functools.cached_property
    def held_starts(self) -> Ints:
        """(N + 1,): the number of each row's first held state, and the number of held states."""
        return np.append(0, self.held.cumsum())

    @functools.cached_property
    def observed_starts(self) -> Ints:
        """(N + 1,): the same for all states."""
        return np.append(0, self.observed.cumsum())

    @functools.cached_property
    def listings(self) -> tuple[Listing, Listing]:
        """Of the rows, and of the columns."""
        return Listing(self.rows), Listing(self.columns)

    def find(self, held: Ints) -> Ints:
        """(B,): the numbers, among those that may be held, of such states (B, D)."""
        rows = self.listings[0].find_listed(held[:, ~self.in_column])
        columns = self.listings[1].find_listed(held[:, self.in_column])
        return np.asarray(self.held_starts[rows] + columns - self.first[rows])

    def held_states(self) -> Iterator[Ints]:
        """The states that may be held, by number, in batches (B, D)."""
        starts = self.held_starts
        for start, stop in split_rows(starts, 1 + starts[-1] // _STATES_AT_ONCE):
            rows = np.arange(start, stop).repeat(self.held[start:stop])
            columns = np.arange(starts[start], starts[stop]) + (self.first - starts[:-1])[rows]
            states = np.empty((len(rows), len(self.in_column)), np.int16)
            states[:, ~self.in_column] = self.rows.take(rows, axis=0)
            states[:, self.in_column] = self.columns.take(columns, axis=0)
            yield states


def split_rows(starts: Ints, count: int) -> list[tuple[int, int]]:
    """Up to `count` ranges of rows with about equally many states, from their `starts` (N + 1,)."""
    cuts = np.searchsorted(starts, np.linspace(0, starts[-1], count + 1)[:-1])
    return list(itertools.pairwise(np.unique([*cuts, len(starts) - 1]).tolist()))


def lay_out(
    in_column: Bools,
    rows: Ints,
    columns: Ints,
    groups: tuple[Ints, Ints],
    levels: Ints,
    highest: tuple[Ints, Ints],
) -> Grid:
    """The grid in which a row goes with the columns of its group, up to some level.

    Args:
        in_column: as in `Grid`.
        rows: (N, D - E).
        columns: (M, E), in any order.
        groups: that of each row (N,), and that of each column (M,).
        levels: (M,): each column's, from 0 up.
        highest: for each row, the highest level that may be held (N,), and observed (N,).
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
