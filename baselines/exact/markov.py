"""A finite Markov chain with rewards: its long run, and the values of its states.

Closed classes are found from the graph, so a chain may have several, and may be periodic. Each is
solved by state reduction (Grassmann, Taksar and Heyman, 1985), which subtracts nothing and so stays
accurate however slowly the chain mixes; or, where that costs too much, by the methods of `linear`.

Their answers are checked. For any values `x`, the gain is the stationary mean of the increments
`rewards + P x - x`, so it lies between the least and the most of those. And if the equation of a
transient chain holds to within `e`, no sum is wrong by more than `e` times the expected number of
steps before the chain stops.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import adaptive
from type_mating.envs.interface.mechanics import Mechanics

from .budget import memory_budget
from .linear import Transient, factorise, krylov

# Operations of state reduction: few enough to try it first, and too many to try it at all.
_CHEAP, _COSTLY = 5e7, 2e11
_OPERATIONS_A_STATE = 2500  # the fewest that it takes in a large chain
_FACTOR_FIRST = 20_000  # states of a planar chain, from which LU is tried before state reduction
_FACTOR_BYTES = 1800  # of LU factors, for each state of a planar chain
_LEAK = 1e-12
_ROUNDING = 2e-15  # of the size of a sum's terms


def is_planar(mechanics: Mechanics) -> bool:
    """Whether states have two free entries, so that their chains have sparse LU factors."""
    return int(np.count_nonzero(mechanics.spans > 1)) == 2


def most_factored() -> float:
    """The most states of a planar chain whose LU factors fit the memory budget."""
    return memory_budget() / _FACTOR_BYTES


@dataclass(frozen=True)
class LongRun:
    """An interval that holds a chain's mean reward a step, and its stationary distribution."""

    low: float
    high: float
    _find_stationary: Callable[[], Floats]

    @functools.cached_property
    def stationary(self) -> Floats:
        """The long-run share of the steps in each state. It may take as long again to find."""
        return self._find_stationary()


class Sums(NamedTuple):
    """From each state, the expected sum of `n` rewards approaches `n * rates + totals`.

    Attributes:
        error: a bound on the error of `totals`.
        steps: the factor by which an error in the rewards is magnified in `totals`.
    """

    totals: Floats
    rates: Floats
    error: float = 0.0
    steps: float = 0.0


class MarkovChain:
    """A chain of S states.

    Args:
        transitions: (S, S).
        starts: the chances of beginning in each of the first few states; by default in state 0.
        planar: what `is_planar` says of its states.
    """

    def __init__(
        self,
        transitions: scipy.sparse.csr_array,
        starts: Floats | None = None,
        planar: bool = False,
    ) -> None:
        self.transitions, self.size, self._planar = transitions, transitions.shape[0], planar
        starts = np.ones(1) if starts is None else starts
        self._start = np.concatenate([starts, np.zeros(self.size - len(starts))])

    @functools.cached_property
    def reached(self) -> Ints:
        """The states that can be reached from a start, in rising order."""
        search, seen = scipy.sparse.csgraph.breadth_first_order, np.zeros(self.size, bool)
        for start in np.flatnonzero(self._start):
            if not seen[start]:
                seen[search(self.transitions, start, return_predecessors=False)] = True
        return np.flatnonzero(seen)

    def closed_classes(self) -> list[tuple[Ints, MarkovChain]]:
        """The states of each class that the chain never leaves, and the chain among them."""
        whole = self.transitions
        count, labels = scipy.sparse.csgraph.connected_components(whole, connection="strong")
        if count == 1:
            return [(np.arange(self.size), self)]
        sources = labels.repeat(np.diff(whole.indptr))
        closed = np.ones(count, bool)
        closed[sources[sources != labels[whole.indices]]] = False
        order = np.flatnonzero(closed[labels])
        order = order[np.argsort(labels[order], kind="stable")]
        grouped, ends = whole[order][:, order], np.bincount(labels)[closed].cumsum()
        parts = map(slice, [0, *ends[:-1]], ends)
        return [(order[p], MarkovChain(grouped[p, p], None, self._planar)) for p in parts]

    def increments(self, rewards: Floats, values: Floats) -> tuple[Floats, Floats]:
        """(S,): `rewards + P values - values`, and a bound on the rounding error of each.

        Values are subtracted before they are weighted. So large values cost no accuracy where
        they are close together, as they are within a regime that rarely ends.
        """
        chain = self.transitions
        terms = values[chain.indices]
        terms -= values.repeat(np.diff(chain.indptr))
        terms *= chain.data
        added = rewards + np.add.reduceat(terms, chain.indptr[:-1])
        sizes = np.abs(rewards) + np.add.reduceat(np.abs(terms, out=terms), chain.indptr[:-1])
        return added, _ROUNDING * sizes

    # The long run from the start.

    def long_run(self, rewards: Floats, tolerance: float) -> LongRun:
        """The mean of `rewards` (S,), to within `tolerance` unless the chain mixes too slowly."""
        classes = self.closed_classes()
        if len(classes) > 1:
            reached = np.zeros(self.size, bool)
            reached[self.reached] = True
            classes = [(members, chain) for members, chain in classes if reached[members[0]]]
        runs = [chain._irreducible_run(rewards[members], tolerance) for members, chain in classes]
        lows, highs = np.array([(run.low, run.high) for run in runs]).T
        chances, error = np.ones(1), 0.0
        if len(runs) > 1:
            spread, closed = highs.max() - lows.min(), [members for members, _ in classes]
            chances, error = self._absorption(closed, tolerance / (spread + tolerance) / 4)
            error *= spread

        def stationary() -> Floats:
            whole = np.zeros(self.size)
            for (members, _), run, chance in zip(classes, runs, chances, strict=True):
                whole[members] = chance * run.stationary
            return whole

        low, high = chances @ lows - error, chances @ highs + error
        return LongRun(float(max(low, lows.min())), float(min(high, highs.max())), stationary)

    def _irreducible_run(self, rewards: Floats, tolerance: float) -> LongRun:
        """The answer of the cheapest method that meets the tolerance."""
        if self._planar and _FACTOR_FIRST <= self.size <= most_factored():
            run = self._krylov_run(rewards, tolerance, briefly=True)
            if run.high - run.low > tolerance and (bias := self.bias(rewards)) is not None:
                run = self._checked_run(rewards, bias, self._factored_stationary)
            if run.high - run.low <= tolerance:
                return run
        if (found := self._reduce(_CHEAP)) is None:
            run = self._krylov_run(rewards, tolerance)
            if run.high - run.low <= tolerance or (found := self._reduce(_COSTLY)) is None:
                return run
        gain = float(found @ rewards)
        return LongRun(gain, gain, lambda: found)

    def _checked_run(self, rewards: Floats, bias: Floats, find: Callable[[], Floats]) -> LongRun:
        added, rounding = self.increments(rewards, bias)
        return LongRun(float((added - rounding).min()), float((added + rounding).max()), find)

    def _absorption(self, classes: list[Ints], tolerance: float) -> tuple[Floats, float]:
        """The chance of ending in each closed class, and a bound on their summed error.

        Let each class be one state that leads back to the start: the chances are then in the
        proportion of those states' stationary probabilities.
        """
        sparse, count = scipy.sparse, len(classes)
        transient = np.setdiff1d(self.reached, np.concatenate(classes))
        merged = np.zeros(self.size, np.int64)
        merged[transient] = np.arange(len(transient))
        for number, members in enumerate(classes):
            merged[members] = len(transient) + number
        merge = sparse.csr_array((np.ones(self.size), merged, np.arange(self.size + 1)))
        back = sparse.csr_array(self._start[None])[np.zeros(count, int)]
        onward = sparse.vstack([self.transitions[transient], back]) @ merge
        cycle = MarkovChain(sparse.csr_array(onward))
        found, error = cycle._reduce(_CHEAP), 0.0
        if found is None:
            found = cycle._krylov_stationary()
            residual = np.abs(found @ cycle.transitions - found).sum()
            error = min(2 * residual / (found[-count:].sum() + 1e-300), 1)
            if error > tolerance and (reduced := cycle._reduce(_COSTLY)) is not None:
                found, error = reduced, 0.0
        return _distribution(found[-count:] + 1e-300), error

    # By a Krylov method.

    @functools.cached_property
    def _poisson_matrix(self) -> scipy.sparse.csr_array:
        """I - P with ones for its first column.

        Solving with rewards on the right gives the gain in entry 0 and the other states' bias;
        solving its transpose with the first unit vector gives the stationary distribution.
        """
        # Adding matrices would take longer: each row just gets two more entries, which may repeat.
        chain, states = self.transitions, np.arange(self.size)
        places = chain.indptr[:-1].repeat(2)
        entries = np.insert(np.where(chain.indices, -chain.data, 0), places, 1.0)
        columns = np.insert(chain.indices, places, np.column_stack([0 * states, states]).ravel())
        entries[1], ends = 0.0, chain.indptr + 2 * np.arange(self.size + 1)
        return scipy.sparse.csr_array((entries, columns, ends), chain.shape)

    def _krylov_run(self, rewards: Floats, tolerance: float, briefly: bool = False) -> LongRun:
        centred = rewards - rewards.mean()
        bias = krylov(self._poisson_matrix, centred, tolerance / 4, briefly=briefly)
        bias[0] = 0.0
        return self._checked_run(rewards, bias, self._krylov_stationary)

    def _krylov_stationary(self) -> Floats:
        found = krylov(self._poisson_matrix, np.eye(1, self.size)[0], 1e-12, transposed=True)
        return _distribution(np.maximum(found, 1e-300))

    # By LU factors.

    @functools.cached_property
    def _factors(self) -> tuple[Callable[..., Floats], Floats]:
        """A solver for sums until the chain is in state 0; and that state's moves to the others.

        Every state gets a tiny chance, `_LEAK`, of jumping to state 0. That keeps the sums finite,
        and iterative refinement removes its effect.
        """
        chain = self.transitions
        return factorise(chain[1:, 1:], 1 + _LEAK), chain[[0]].toarray()[0, 1:]

    def bias(self, rewards: Floats) -> Floats | None:
        """(S,): relative values, 0 in state 0; None if there is no single gain."""
        solve, onward = self._factors
        times, bias = solve(np.ones(len(onward))), np.zeros(self.size)
        for _ in range(3):
            added = self.increments(rewards, bias)[0]
            sums = solve(added[1:] - added[0])
            bias[1:] += sums - times * (onward @ sums) / (1 + onward @ times)
        return bias if np.abs(bias).max() <= 1e9 * np.abs(rewards).max() else None

    def _factored_stationary(self) -> Floats:
        """By inverse iteration. The error is about the size of `_LEAK`."""
        (solve, onward), found = self._factors, np.eye(1, self.size)[0]
        for _ in range(4):
            found[1:] = solve(found[0] * onward + _LEAK * found[1:], "T")
            found[0] = (found @ self.transitions)[0]
            found /= found.sum()
        return np.asarray(found)

    # By state reduction.

    def _reduce(self, most_operations: float) -> Floats | None:
        """An irreducible chain's stationary distribution; None if that costs too much."""
        chain, size = self.transitions, self.size
        if size == 1:
            return np.ones(1)
        if size > most_operations / _OPERATIONS_A_STATE:
            return None
        rest = chain[1:, 1:]  # state 0 stays outside the band: mating all leads there from anywhere
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(scipy.sparse.csr_matrix(rest))
        entries, places = rest.tocoo(), np.argsort(order)
        rows, offsets = places[entries.row], places[entries.col] - places[entries.row]
        width = int(np.abs(offsets).max(initial=0))
        if size * width**2 > most_operations or 16 * size * width > max(memory_budget(), 2**27):
            return None
        band = np.zeros((size - 1, 2 * width + 1))
        np.add.at(band, (rows, offsets + width), entries.data)
        to_start = chain[:, [0]].toarray()[1:, 0][order]
        from_start = chain[[0]].toarray()[0, 1:][order]
        weights = np.ones(size)
        weights[0] = _reduce_band(band, to_start, from_start)
        weights[1 + order] = from_start
        return _distribution(weights)

    # Sums of rewards from every state. With `factor` they are solved by LU, and else by Krylov.

    def discounted_sums(self, rewards: Floats, discount: float, factor: bool) -> Sums:
        """The sum from each state, where rewards count `discount` times less with each step."""
        chain, steps = discount * self.transitions, 1 / (1 - discount)
        totals = Transient(chain, factor).solve(rewards)
        error = _residual(rewards + chain @ totals, totals) * steps
        return Sums(totals, np.zeros(self.size), error, steps)

    def discounted_occupancy(self, discount: float, factor: bool) -> Floats:
        """Each state's share of the discounted steps, from the start."""
        visits = Transient(discount * self.transitions, factor).solve(self._start, transposed=True)
        return _distribution(np.maximum(visits, 0))

    def undiscounted_sums(self, rewards: Floats, factor: bool) -> Sums:
        """The mean reward from each state, and the bias: the sum of the rewards less that mean.

        The chain is stopped on entering one *home* state of each closed class, which cuts its run
        into renewal cycles. Those are shortest from the state that the class visits most.
        """
        chain, homes, means = self.transitions, [], []
        for members, within in self.closed_classes():
            stationary = within._irreducible_run(np.zeros(len(members)), 1.0).stationary
            homes.append(members[stationary.argmax()])
            means.append(stationary @ rewards[members])
        usual = float(np.mean(means))  # taken off first, which keeps the sums small
        rewards, away = rewards - usual, np.ones(self.size)
        away[homes] = 0
        solve = Transient(chain @ scipy.sparse.diags_array(away), factor).solve
        times = solve(np.ones(self.size))
        # If each step lowers these times by `least` or more, the true time to reach a home is
        # at most the time found over `least`, whatever error the solve has made.
        least = float((times - chain @ (away * times)).min())
        steps = float(times.max()) / least if least > 0 else np.inf

        def mean_of(sums: Floats) -> Floats:
            """From sums over a cycle, the long-run mean of a step from each state."""
            means = sums[homes] / times[homes]
            return np.asarray(means[0] + solve(chain[:, homes] @ (means - means[0])))

        totals = solve(rewards)
        rates, drift = mean_of(totals), 0.0
        if len(homes) == 1:
            totals -= rates * times
        else:
            totals = solve(rewards - rates)
            totals -= mean_of(solve(totals))
            drift = _residual(chain @ rates, rates) * steps
        residual = _residual(rewards - rates + chain @ totals, totals)
        return Sums(totals, usual + rates, 4 * (residual + drift) * steps, steps)


def _distribution(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum())


def _residual(one: Floats, other: Floats) -> float:
    """How far apart the two sides of an equation may be, rounding included."""
    return float(np.abs(one - other).max() + _ROUNDING * np.abs(other).max())


@adaptive(lambda band, *_: band.size * band.shape[1] / 8)
def _reduce_band(band: Floats, to_start: Floats, from_start: Floats) -> float:
    """Leave the states' weights in `from_start`, and return the start's weight."""
    width = band.shape[1] // 2
    for k in range(len(band) - 1, -1, -1):
        low = max(k - width, 0)
        onward = band[k, low - k + width : width]
        leaving = 0.0
        for chance in onward:
            leaving += chance
        leaving = max(to_start[k] + leaving, 1e-200)
        for i in range(low, k):
            band[i, k - i + width] /= leaving
            through = band[i, k - i + width]
            if through > 0:
                row = band[i, low - i + width : k - i + width]
                for j in range(len(row)):
                    row[j] += through * onward[j]
                to_start[i] += through * to_start[k]
        from_start[k] /= leaving
        for j in range(len(onward)):
            from_start[low + j] += from_start[k] * onward[j]
    start = 1.0
    for k in range(len(band)):
        weight = start * from_start[k]
        for i in range(max(k - width, 0), k):
            weight += from_start[i] * band[i, k - i + width]
        from_start[k] = weight
        if weight > 1e50:  # keep the weights in range
            start /= weight
            for i in range(k + 1):
                from_start[i] /= weight
    return start
