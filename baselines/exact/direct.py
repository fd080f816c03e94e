"""A chain's relative values by factorisation, for chains that mix too slowly for sweeps."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from type_mating.core.arrays import Floats, Ints

_FEWEST_DISSECTED = 20_000  # for fewer states, SuperLU's own order is as quick


def direct_bias(chain: sparse.csr_array, rewards: Floats, plane: Ints | None) -> Floats | None:
    """Relative values, 0 in state 0; None if the chain has no single gain.

    They are the sums of reward, less the gain, until state 0 is next met. A tiny chance of going
    there at once makes those sums finite, so that no pivots need be sought, and its effect is
    then refined away. `plane` gives two coordinates for each state, if the states fill a plane.
    """
    size = chain.shape[0]
    order, ordering = np.arange(1, size), "MMD_AT_PLUS_A"
    if plane is not None and size >= _FEWEST_DISSECTED:
        order, ordering = 1 + dissection(chain[1:, 1:], plane[1:size]), "NATURAL"
    system = sparse.csc_array((1 + 1e-12) * sparse.eye_array(size - 1) - chain[order][:, order])
    factors = linalg.splu(
        system, ordering, 0, relax=4, panel_size=4, options={"SymmetricMode": True}
    )
    onward = chain[[0]].toarray()[0, order]
    times, bias = factors.solve(np.ones(size - 1)), np.zeros(size)
    for _ in range(3):
        added = rewards + chain @ bias - bias
        sums = factors.solve(added[order] - added[0])
        bias[order] += sums - times * (onward @ sums) / (1 + onward @ times)
    return bias if np.abs(bias).max() <= 1e9 * np.abs(rewards).max() else None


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
