"""A chain's equations solved by factorisation, for chains that mix too slowly for sweeps."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from type_mating.core.arrays import Floats, Ints
from type_mating.envs.interface.mechanics import Mechanics

from .budget import memory_budget

LARGE = 20_000  # states; for fewer, SuperLU's own order is as quick as a dissection
_BYTES_A_STATE = 1800
_LEAK = 1e-12


def plane_of(mechanics: Mechanics, states: Ints) -> Ints | None:
    """(N, 2): the states' places, if they fill a plane and so are cheap to factor."""
    free = np.flatnonzero(mechanics.spans > 1)
    return states[:, free] if len(free) == 2 else None


def most_factored() -> float:
    """The most states of a plane whose factors fit the memory budget."""
    return memory_budget() / _BYTES_A_STATE


class Factored:
    """A chain with one gain, cut at each return to state 0.

    A tiny chance of going there at once makes the sums until then finite, so that no pivots need
    be sought, and its effect is then refined away.
    """

    def __init__(self, chain: sparse.csr_array, plane: Ints | None) -> None:
        size = chain.shape[0]
        order, ordering = np.arange(1, size), "MMD_AT_PLUS_A"
        if plane is not None and size >= LARGE:
            order, ordering = 1 + dissection(chain[1:, 1:], plane[1:size]), "NATURAL"
        system = sparse.csc_array((1 + _LEAK) * sparse.eye_array(size - 1) - chain[order][:, order])
        self._solve = linalg.splu(
            system, ordering, 0, relax=4, panel_size=4, options={"SymmetricMode": True}
        ).solve
        self._chain, self._order, self._onward = chain, order, chain[[0]].toarray()[0, order]

    def bias(self, rewards: Floats) -> Floats | None:
        """Relative values, 0 in state 0; None if the chain has no single gain after all."""
        order, onward = self._order, self._onward
        times, bias = self._solve(np.ones(len(order))), np.zeros(len(rewards))
        for _ in range(3):
            added = rewards + self._chain @ bias - bias
            sums = self._solve(added[order] - added[0])
            bias[order] += sums - times * (onward @ sums) / (1 + onward @ times)
        return bias if np.abs(bias).max() <= 1e9 * np.abs(rewards).max() else None

    def shares(self) -> Floats:
        """The long-run shares, by inverse iteration; a step moves less of them than the leak."""
        order, shares = self._order, np.zeros(self._chain.shape[0])
        shares[0] = 1.0
        for _ in range(4):
            shares[order] = self._solve(shares[0] * self._onward + _LEAK * shares[order], "T")
            shares[0] = (shares @ self._chain)[0]
            shares /= shares.sum()
        return shares


def dissection(links: sparse.csr_array, plane: Ints) -> Ints:
    """An order of elimination with little fill-in: nested dissection (George, 1973).

    Each part of the plane is halved, across and along in turn. The states that link its halves
    come after both, so eliminating one half never touches the other.
    """
    sources, targets = links.nonzero()
    size = len(plane)
    parts, keys, inside = np.zeros(size, np.int64), np.zeros(size, np.int64), np.ones(size, bool)
    for depth in range(size.bit_length() - 4):
        places = plane[:, depth % 2]
        middles = np.bincount(parts, places) / np.maximum(np.bincount(parts), 1)
        beyond = places > middles[parts]
        cut = np.flatnonzero(beyond[sources] != beyond[targets])
        cut = cut[inside[sources[cut]] & inside[targets[cut]]]
        linking = np.where(beyond[sources[cut]], targets[cut], sources[cut])
        parts, keys = 2 * parts + beyond, 3 * keys + beyond * inside
        keys[linking], inside[linking] = keys[linking] + 2, False
    return np.argsort(keys, kind="stable")
