"""A chain's equations solved by factorisation, for chains that mix too slowly for sweeps."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from type_mating.core.arrays import Floats
from type_mating.envs.interface.mechanics import Mechanics

from .budget import memory_budget

_BYTES_A_STATE = 1800
_LEAK = 1e-12


def is_planar(mechanics: Mechanics) -> bool:
    """Whether the states fill a plane, which makes their chains cheap to factor."""
    return int(np.count_nonzero(mechanics.spans > 1)) == 2


def most_factored() -> float:
    """The most states of a plane whose factors fit the memory budget."""
    return memory_budget() / _BYTES_A_STATE


class Factored:
    """The LU factors of a chain that has one gain, for sums of rewards until it is in state 0.

    Every state gets a tiny chance, `_LEAK`, of jumping to state 0. That keeps the sums finite and
    spares the search for pivots. Iterative refinement then removes its effect.
    """

    def __init__(self, chain: sparse.csr_array) -> None:
        system = (1 + _LEAK) * sparse.eye_array(chain.shape[0] - 1) - chain[1:, 1:]
        options = {"SymmetricMode": True}
        self._solve = linalg.splu(
            sparse.csc_array(system), "MMD_AT_PLUS_A", 0, relax=4, panel_size=4, options=options
        ).solve
        self._chain, self._onward = chain, chain[[0]].toarray()[0, 1:]

    def bias(self, rewards: Floats) -> Floats | None:
        """Relative values, 0 in state 0; None if the chain has no single gain after all."""
        onward = self._onward
        times, bias = self._solve(np.ones(len(onward))), np.zeros(len(rewards))
        for _ in range(3):
            added = rewards + self._chain @ bias - bias
            sums = self._solve(added[1:] - added[0])
            bias[1:] += sums - times * (onward @ sums) / (1 + onward @ times)
        return bias if np.abs(bias).max() <= 1e9 * np.abs(rewards).max() else None

    def shares(self) -> Floats:
        """The long-run shares, by inverse iteration. Their error is about the size of `_LEAK`."""
        shares = np.zeros(self._chain.shape[0])
        shares[0] = 1.0
        for _ in range(4):
            shares[1:] = self._solve(shares[0] * self._onward + _LEAK * shares[1:], "T")
            shares[0] = (shares @ self._chain)[0]
            shares /= shares.sum()
        return shares
