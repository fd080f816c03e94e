"""Relative value iteration on a model cut off at some capacity, and what speeds it up.

For any values `w`, let `d = Tw - w` be what one more period adds. No policy gains more than
`max d`, and the policy that is greedy for `w` gains at least the least `d` among the states it
reaches (Odoni, 1969). So the shortcuts here can cost time, but never a bound's validity.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from type_mating.core.arrays import Floats
from type_mating.core.jit import kernel

from .markov import direct_bias
from .tables import VARIANTS, Matings, Model, Tables, choose, decide, hold

_DAMPING = 0.95  # below 1, so that periodic chains converge too
_HISTORY = 8


@dataclass(frozen=True)
class Iterate:
    """Values of held and observed states, the bounds they prove, and the sweeps they took."""

    held: Floats
    observed: Floats
    lower: float
    upper: float
    sweeps: int
    converged: bool


@kernel
def _sweep(tables: Tables, variant: int, times: int, w: Floats, v: Floats, added: Floats) -> None:
    """Improve `w` `times` times; then `v` and `added` are those of the final `w`."""
    for time in range(times + 1):
        decide(tables, variant, w, 0, len(v), v)
        hold(tables, v, 0, len(w), added)
        gain = added[0] - w[0]
        step = _DAMPING if time < times else 0.0
        for state in range(len(w)):
            added[state] -= w[state]
            w[state] += step * (added[state] - gain)


def extend(
    model: Model, matings: Matings, known: Iterate, capacity: int, tolerance: float
) -> Floats:
    """Values up to a larger capacity, settled one layer of stock at a time at the known gain."""
    ends, variant, gain = model.ends, VARIANTS.index(matings), (known.lower + known.upper) / 2
    w, v, fresh = np.empty(ends[capacity]), np.empty(ends[capacity + 1]), np.empty(ends[capacity])
    w[: len(known.held)], v[: len(known.observed)] = known.held, known.observed
    for stock in range(ends.index(len(known.held)) + 1, capacity + 1):
        start, stop = ends[stock - 1], ends[stock]
        w[start:stop] = v[start:stop]
        for _ in range(60):
            decide(model.tables, variant, w[:stop], start, ends[stock + 1], v)
            hold(model.tables, v, start, stop, fresh)
            change = fresh[start:stop] - gain - w[start:stop]
            w[start:stop] += change
            if np.abs(change).max() <= tolerance / 16:
                break
    return w


def iterate(
    model: Model,
    matings: Matings,
    w: Floats,
    capacity: int,
    tolerance: float,
    max_sweeps: int,
    report: Callable[[float], None],
) -> Iterate:
    """Improve `w` until its bounds for this capacity are within `tolerance` of each other."""
    tables, variant = model.tables, VARIANTS.index(matings)
    # With one mating a period and no type in common, stock never falls: the gain depends on it.
    one_gain = matings != "one" or tables.equal_chance > 0
    can_factor = len(w) <= (300_000 if model.problem.num_types <= 3 else 3_000)
    v, added = np.empty(model.ends[capacity + 1]), np.empty(len(w))
    extrapolator = _Extrapolator(len(w))
    sweeps, times, factor_at = 0, 0, 200
    while True:
        before = w.copy()
        _sweep(tables, variant, times, w, v, added)
        sweeps += times + 1
        upper = float(added.max())
        lower = float(added.min()) if one_gain else _least_reached(model, variant, w, len(v), added)
        report(upper - lower)
        # A huge holding cost makes values so large that rounding error passes the tolerance.
        converged = upper - lower <= max(tolerance, 1e-14 * float(np.abs(w).max()))
        if converged or sweeps >= max_sweeps:
            return Iterate(w, v, lower, upper, sweeps, converged)
        if one_gain and can_factor and sweeps >= factor_at:
            w, factor_at = _policy_iteration(model, variant, w, len(v)), 4 * sweeps
            extrapolator.forget()
        elif one_gain and times:
            w = extrapolator.improve(before, w, upper - lower)
        if times < (wanted := min(6 << (sweeps // 400).bit_length(), 384)):
            times = wanted
            extrapolator.forget()
        times = min(times, max_sweeps - sweeps - 1)


class _Extrapolator:
    """Anderson acceleration: the mixture of recent results whose changes cancel best."""

    def __init__(self, size: int) -> None:
        self._results, self._changes = np.empty((2, _HISTORY, size))
        self._products = np.empty((_HISTORY, _HISTORY))
        self._count, self._best_width = 0, np.inf
        self._best = np.empty(0)

    def forget(self) -> None:
        self._count, self._best_width = 0, np.inf

    def improve(self, before: Floats, after: Floats, width: float) -> Floats:
        """The next values to try, given that sweeps led from `before` to `after`."""
        if not width < 8 * self._best_width:  # astray: go back to the best so far
            self.forget()
            return self._best
        if width < self._best_width:
            self._best, self._best_width = after.copy(), width
        row, used = self._count % _HISTORY, min(self._count + 1, _HISTORY)
        self._count += 1
        self._results[row], self._changes[row] = after, after - before
        self._products[row, :used] = self._changes[:used] @ self._changes[row]
        self._products[:used, row] = self._products[row, :used]
        products = self._products[:used, :used]
        ridge = np.diag(1e-10 * np.diag(products) + 1e-300)
        weights = np.linalg.solve(products + ridge, np.ones(used))
        return np.asarray(weights / weights.sum() @ self._results[:used])


def _greedy_chain(
    model: Model, variant: int, w: Floats, observed: int
) -> tuple[sparse.csr_array, Floats]:
    """Transitions among held states under the greedy policy, and each one's expected reward."""
    tables, held = model.tables, len(w)
    left_with, revenue = np.empty(observed, np.int64), np.empty(observed)
    choose(tables, variant, w, left_with, revenue)
    chances = np.append(tables.chances, tables.equal_chance)
    nexts = np.column_stack([tables.arrivals[:held], np.arange(held)])[:, chances > 0]
    chances = chances[chances > 0]
    starts = np.arange(held + 1) * len(chances)
    entries = (np.tile(chances, held), left_with[nexts].ravel(), starts)
    return sparse.csr_array(entries, (held, held)), tables.earnings[:held] + revenue[
        nexts
    ] @ chances


def _least_reached(model: Model, variant: int, w: Floats, observed: int, added: Floats) -> float:
    chain = _greedy_chain(model, variant, w, observed)[0]
    return float(added[csgraph.breadth_first_order(chain, 0, return_predecessors=False)].min())


def _policy_iteration(model: Model, variant: int, w: Floats, observed: int) -> Floats:
    """Direct solves, for chains that mix too slowly for sweeps and are flat enough to factor."""
    for _ in range(50):
        bias = direct_bias(*_greedy_chain(model, variant, w, observed))
        if bias is None:
            break
        settled, w = np.abs(bias - w).max() <= 1e-11 * np.abs(bias).max(), bias
        if settled:
            break
    return w
