"""Relative value iteration on one layer of a model, and what speeds it up.

For any values `w`, let `d = Tw - w` be what one more step adds. No policy gains more than `max d`,
and the policy that is greedy for `w` gains at least the least `d` among the states it reaches
(Odoni, 1969). The iteration stops when those two are within the tolerance. So the shortcuts here
can cost time, but never a bound's validity.

A huge cost makes some values so large that their rounding error passes the tolerance. Those states
are then given a bonus of that size, which keeps their true `d` safely below the maximum, and the
same amount is taken off the lower bound if the policy reaches them.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from type_mating.core.arrays import Floats
from type_mating.core.jit import kernel
from type_mating.envs.mechanics import Layer

from .anderson import Extrapolator
from .markov import direct_bias
from .tables import Tables, choose, decide, hold

_DAMPING = 0.95  # below 1, so that periodic chains converge too
_ROUNDING = 1e-14  # of a value's size


@dataclass(frozen=True)
class Job:
    """Tables to solve, and how.

    Attributes:
        tolerance, scale: the bounds must meet to this share of `scale`, or of a larger gain.
        one_gain: whether the optimal gain is the same from every state.
        most_factored: the most held states for which a direct solve is quicker than sweeps.
        report: told the layer and the bounds' distance as the work goes on.
    """

    tables: Tables
    tolerance: float
    scale: float
    one_gain: bool
    most_factored: float
    max_sweeps: int
    report: Callable[[Layer, float], None]


@dataclass(frozen=True)
class Bounds:
    """What values prove of a step's gain, and why the iteration stopped."""

    lower: float
    upper: float
    converged: bool
    capped: bool


@kernel
def _sweep(tables: Tables, values: Floats, observed: int, times: int, added: Floats) -> None:
    """Improve `w` `times` times; then `v` and `added` are those of the final `w`."""
    for time in range(times + 1):
        decide(tables, values, 0, observed)
        hold(tables, values, 0, len(added), added)
        gain = added[0] - values[0]
        step = _DAMPING if time < times else 0.0
        for state in range(len(added)):
            added[state] -= values[state]
            values[state] += step * (added[state] - gain)


def extend(job: Job, values: Floats, layers: list[Layer], gain: float) -> None:
    """Carry values from the first of `layers` to the last, one at a time, at a known gain."""
    tables, fresh = job.tables, np.empty(layers[-1].held)
    for (start, _), (stop, observed) in itertools.pairwise(layers):
        decide(tables, values, start, stop)
        guess = values[len(tables.earnings) :][start:stop]
        values[start:stop] = np.where(np.isfinite(guess), guess, values[0])
        close = job.tolerance * job.scale / 16
        _settle(tables, values, start, stop, observed, gain, close, fresh)


@kernel
def _settle(
    tables: Tables,
    values: Floats,
    start: int,
    stop: int,
    observed: int,
    gain: float,
    close: float,
    fresh: Floats,
) -> None:
    for _ in range(60):
        decide(tables, values, start, observed)
        hold(tables, values, start, stop, fresh)
        change = 0.0
        for state in range(start, stop):
            change = max(change, abs(fresh[state] - gain - values[state]))
            values[state] = fresh[state] - gain
        if change <= close:
            break


def iterate(job: Job, values: Floats, layer: Layer, strictness: float) -> Bounds:
    """Improve `values` on a layer until its bounds are within the tolerance over `strictness`."""
    tables, w, added = job.tables, values[: layer.held], np.empty(layer.held)
    extrapolator, bonus = Extrapolator(len(w)), None
    sweeps, times, factor_at, last = 0, 0, 200, job.max_sweeps
    while True:
        before = w.copy() if times else w
        _sweep(tables, values, layer.observed, times, added)
        sweeps += times + 1
        upper = float(added.max() if bonus is None else (added - bonus).max())
        if job.one_gain and bonus is None:
            lower = float(added.min())
        else:
            chain = _greedy_chain(tables, values, layer)[0]
            reached = csgraph.breadth_first_order(chain, 0, return_predecessors=False)
            lower = float((added if bonus is None else added - 2 * bonus)[reached].min())
        job.report(layer, upper - lower)
        aim = job.tolerance / strictness * max(job.scale, lower, -upper)
        if upper - lower <= aim or sweeps >= last:
            return Bounds(min(lower, upper), upper, upper - lower <= aim, sweeps >= job.max_sweeps)
        if bonus is None and upper - lower <= _ROUNDING * (size := _sizes(tables, w)).max():
            bonus, last = _ROUNDING * size, min(job.max_sweeps, 2 * sweeps + 2000)
            earnings = tables.earnings.copy()
            earnings[: len(w)] += bonus
            tables = tables._replace(earnings=earnings)
        elif job.one_gain and bonus is None:
            if len(w) <= job.most_factored and sweeps >= factor_at:
                _policy_iteration(job, values, layer)
                factor_at = 4 * sweeps
                extrapolator.forget()
            elif times:
                w[:] = extrapolator.improve(before, w, upper - lower)
        if times < (wanted := min(6 << (sweeps // 400).bit_length(), 384)):
            times = wanted
            extrapolator.forget()
        times = min(times, last - sweeps - 1)


def _sizes(tables: Tables, w: Floats) -> Floats:
    return np.maximum(np.abs(w), np.abs(tables.earnings[: len(w)]))


def _greedy_chain(tables: Tables, values: Floats, layer: Layer) -> tuple[sparse.csr_array, Floats]:
    """Transitions among held states under the greedy policy, and each one's expected reward."""
    held, observed = layer
    left_with, revenue = np.zeros(observed, np.int64), np.zeros(observed)
    choose(tables, values, left_with, revenue)
    chances, nexts = tables.chances[tables.chance_rows[:held]], tables.arrivals[:held]
    starts = np.arange(held + 1) * chances.shape[1]
    rewards = tables.earnings[:held] + (revenue[nexts] * chances).sum(axis=1)
    chain = sparse.csr_array((chances.ravel(), left_with[nexts].ravel(), starts), (held, held))
    chain.eliminate_zeros()
    return chain, rewards


def _policy_iteration(job: Job, values: Floats, layer: Layer) -> None:
    """Direct solves, for chains that mix too slowly for sweeps and are flat enough to factor."""
    w = values[: layer.held]
    for _ in range(50):
        bias = direct_bias(*_greedy_chain(job.tables, values, layer))
        if bias is None:
            break
        change, w[:] = float(np.abs(bias - w).max()), bias
        job.report(layer, change)
        if change <= 1e-11 * np.abs(bias).max():
            break
