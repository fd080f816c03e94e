"""Expected sums of rewards along a Markov chain, from every state.

Equation: `x = rewards + Q x`, where `Q` is a transient chain: one that is sure to stop. A discount
stops it with some chance at every step. Without one, it is stopped on entering one chosen "home"
state of each closed class, which cuts its run into independent cycles; so the chain may have
several classes, and may be periodic.

Stopping rule: sparse factorisation where that is cheap, and otherwise a Krylov method, until
the equation holds nearly to rounding.

Guarantee: if it holds to within `e` in every state, no sum is wrong by more than `e` times the
expected number of steps before the chain stops. Each answer comes with that bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from type_mating.baselines.exact.krylov import krylov
from type_mating.baselines.exact.markov import long_run
from type_mating.core.arrays import Floats

_ROUNDING = 2e-15


class Sums(NamedTuple):
    """The expected sum of `n` rewards approaches `n * rates + totals`, to within `error`."""

    totals: Floats
    rates: Floats
    error: float


class _Transient:
    """The equation of a transient chain, to be solved for many rewards."""

    def __init__(self, chain: sparse.csr_array, factor: bool) -> None:
        self._system = sparse.csr_array(sparse.eye_array(chain.shape[0]) - chain)
        self._factors = None
        if factor:  # the diagonal dominates, so it needs no other pivots
            self._factors = linalg.splu(self._system.tocsc(), "MMD_AT_PLUS_A", 0.0)

    def __reduce__(self) -> tuple[type[_Transient], tuple[sparse.csr_array, bool]]:
        chain = sparse.csr_array(sparse.eye_array(self._system.shape[0]) - self._system)
        return _Transient, (chain, self._factors is not None)  # the factors cannot be pickled

    def solve(self, right: Floats, transposed: bool = False, within: float = 0.0) -> Floats:
        """The sums of rewards; or if `transposed`, the visits to each state from some starts."""
        system = self._system.T if transposed else self._system
        found, left = np.zeros(len(right)), right
        for _ in range(3):
            size = float(np.abs(left).max())
            aim = max(within, 8 * _ROUNDING * float(np.abs(found).max()))
            if not size > aim:
                break
            if self._factors is None:
                found += size * krylov(self._system, left / size, max(aim / size, 1e-7), transposed)
            else:
                found += self._factors.solve(left, "T" if transposed else "N")
            left = right - system @ found
        return found


class Discounted:
    """A chain whose rewards count `discount` times less with each step."""

    def __init__(self, chain: sparse.csr_array, discount: float, factor: bool) -> None:
        self._chain, self.steps = discount * chain, 1 / (1 - discount)
        self._equation = _Transient(self._chain, factor)

    def sums(self, rewards: Floats) -> Sums:
        """The discounted sum from each state."""
        totals = self._equation.solve(rewards)
        residual = _residual(rewards + self._chain @ totals, totals)
        return Sums(totals, np.zeros(len(totals)), residual * self.steps)

    def shares(self, start: Floats) -> Floats:
        """Each state's share of the discounted steps, from a distribution."""
        return _as_shares(self._equation.solve(start, transposed=True))


class Averaged:
    """A chain whose rewards all count in full."""

    def __init__(self, chain: sparse.csr_array, factor: bool) -> None:
        count, labels = csgraph.connected_components(chain, connection="strong")
        sources = labels.repeat(np.diff(chain.indptr))
        closed = np.setdiff1d(np.arange(count), sources[sources != labels[chain.indices]])
        # Cycles are shortest from the state that a class visits most.
        homes, self._typical = [], np.zeros(len(labels))
        order, ends = np.argsort(labels, kind="stable"), np.r_[0, np.bincount(labels).cumsum()]
        grouped = chain[order][:, order] if count > 1 else chain
        for label in closed:
            members, shares = slice(ends[label], ends[label + 1]), np.ones(1)
            if (size := members.stop - members.start) > 1:
                shares = long_run(grouped[members, members], np.zeros(size), 1.0).shares
            homes.append(order[members][shares.argmax()])
            self._typical[order[members]] = shares / len(closed)
        self._chain, self._homes, self._to_homes = chain, np.array(homes), chain[:, homes]
        away = np.ones(len(labels))
        away[homes] = 0
        self._equation = _Transient(chain @ sparse.diags_array(away), factor)
        self._times = self._equation.solve(np.ones(len(labels)))
        # If each step lowers these times by `least` or more, the true time to reach a home is
        # at most the time found over `least`, whatever error the solve has made.
        least = float((self._times - chain @ (away * self._times)).min())
        self.steps = float(self._times.max()) / least if least > 0 else np.inf

    def _mean(self, totals: Floats) -> Floats:
        """From sums over a cycle, the long-run mean of a step from each state."""
        means = totals[self._homes] / self._times[self._homes]
        if len(means) == 1:
            return np.full(len(totals), means[0])
        return np.asarray(means[0] + self._equation.solve(self._to_homes @ (means - means[0])))

    def sums(self, rewards: Floats) -> Sums:
        """The mean reward from each state, and the sum of what the rewards have beyond it."""
        usual = self._typical @ rewards  # taken off first, which keeps the sums small
        totals = self._equation.solve(rewards - usual)
        rates = self._mean(totals)
        if len(self._homes) == 1:
            totals, drift = totals - rates * self._times, 0.0
        else:
            totals = self._equation.solve(rewards - usual - rates)
            totals -= self._mean(self._equation.solve(totals))
            drift = _residual(self._chain @ rates, rates) * self.steps
        residual = _residual(rewards - usual - rates + self._chain @ totals, totals)
        return Sums(totals, usual + rates, 4 * (residual + drift) * self.steps)

    def shares(self, start: Floats) -> Floats:
        """Each state's long-run share of the steps, from a distribution."""
        ends, cycles = np.ones(1), np.zeros(len(start))
        if len(self._homes) > 1:
            ends = self._equation.solve(start, transposed=True) @ self._to_homes
        cycles[self._homes] = ends / self._times[self._homes]
        return _as_shares(self._equation.solve(cycles, transposed=True) * (self._typical > 0))


def _residual(one: Floats, other: Floats) -> float:
    """How far apart the two sides of an equation may be, rounding included."""
    return float(np.abs(one - other).max() + _ROUNDING * np.abs(other).max())


def _as_shares(visits: Floats) -> Floats:
    visits = np.maximum(visits, 0)
    return np.asarray(visits / visits.sum())
