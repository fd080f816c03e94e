"""Actions and events on a grid, each as a move of the row and a move of the column.

Only those two moves are stored, for each row and for each column, and nothing for a state. Moves
that do the same to the column form a *bundle*. A sweep combines the whole rows that a bundle leads
to, which is quick since they are contiguous, and only then picks out each column's entry.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints

from .layout import Grid, Listing

_NOWHERE = 2**31 - 1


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


class Moves(NamedTuple):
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


def moves_of(grid: Grid, changes: Changes, taking: bool) -> Moves:
    """Work out where changes lead. If they are `taking`, what they remove must be in stock."""
    of_columns = np.column_stack([changes.added[:, grid.in_column], changes.factor_of])
    bundles, bundle_of = np.unique(of_columns, axis=0, return_inverse=True)
    steps, row_moves = np.unique(changes.added[:, ~grid.in_column], axis=0, return_inverse=True)
    order = np.argsort(bundle_of.ravel(), kind="stable")

    firsts, numbers = np.unique(grid.first), np.arange(len(grid.columns))
    place = numbers - firsts[np.searchsorted(firsts, numbers, "right") - 1]
    columns = _follow(grid.columns, grid.listings[1], bundles[:, :-1].astype(np.int16), taking)
    return Moves(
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
