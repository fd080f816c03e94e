"""Relative value iteration on one layer of a model, and what speeds it up.

For any values `w`, let `d = Tw - w` be what one more step adds. No policy gains more than `max d`,
and the policy that is greedy for `w` gains at least the least `d` among the states it reaches
(Odoni, 1969). The iteration stops when those two are within the tolerance. So the shortcuts here
can cost time, but never a bound's validity. They are sweeps that keep the last decisions
(modified policy iteration), which solve `queue3` 1.9 times as fast; extrapolation (`anderson`),
3.9 times on `hard-1`; and direct solves of slow chains (`direct`), 50 times on two types at
capacity 1,000 with nearly free stock.

A huge cost makes some values so large that their rounding error passes the tolerance. Those states
are then given a bonus of that size, which keeps their true `d` safely below the maximum, and the
same amount is taken off the lower bound if the policy reaches them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from type_mating.core.arrays import Floats
from type_mating.core.jit import kernel
from type_mating.envs.interface.mechanics import Layer

from .anderson import Extrapolator
from .direct import Factored, most_factored
from .tables import Decisions, Tables, choose, decide, follow, hold

TOLERANCE = 2e-8
DAMPING = 0.95  # below 1, so that periodic chains converge too
_LAZY_SWEEPS = 2000  # after which every sweep decides anew, which is sure to converge
ROUNDING = 1e-14  # of a value's size


@dataclass(frozen=True)
class Job:
    """Tables to solve, and how.

    Attributes:
        scale: what tolerances are shares of, unless the gain is larger.
        one_gain: whether the optimal gain is the same from every state.
        planar: see `direct.is_planar`.
        report: told the layer and its bounds as the work goes on.
    """

    tables: Tables
    scale: float
    one_gain: bool
    planar: bool
    max_sweeps: int
    report: Callable[[Layer, float, float], None]

    @property
    def most_factored(self) -> float:
        """The most held states for which a direct solve is quicker than sweeps."""
        return max(3000, most_factored()) if self.planar else 3000


@dataclass(frozen=True)
class Bounds:
    """What values prove of a step's gain, and why the iteration stopped."""

    lower: float
    upper: float
    converged: bool
    capped: bool

    @property
    def gain(self) -> float:
        """Midway between the bounds."""
        return (self.lower + self.upper) / 2


@kernel
def _sweep(
    tables: Tables,
    values: Floats,
    noted: Decisions,
    times: int,
    lazily: bool,
    added: Floats,
) -> None:
    """Improve `w` `times` times; then `v`, the decisions and `added` are those of the final `w`.

    `lazily` keeps the last decisions until then, which makes those sweeps several times cheaper.
    """
    for time in range(times + 1):
        if time == times:
            choose(tables, values, noted)
        elif lazily:
            follow(tables, values, noted)
        else:
            decide(tables, values, 0, len(noted.revenue))
        hold(tables, values, 0, len(added), added)
        gain = added[0] - values[0]
        step = DAMPING if time < times else 0.0
        for state in range(len(added)):
            added[state] -= values[state]
            values[state] += step * (added[state] - gain)


def iterate(job: Job, values: Floats, layer: Layer, tolerance: float) -> Bounds:
    """Improve `values` on a layer until its bounds are within `tolerance` of the job's scale."""
    tables, w, added = job.tables, values[: layer.held], np.empty(layer.held)
    extrapolator, bonus = Extrapolator(len(w), 8), None
    noted = Decisions.empty(layer.observed)
    sweeps, times, factor_at, last = 0, 0, 200, job.max_sweeps
    while True:
        before = w.copy() if times else w
        lazily = job.one_gain and bonus is None and sweeps < _LAZY_SWEEPS
        _sweep(tables, values, noted, times, lazily, added)
        sweeps += times + 1
        upper = float(added.max() if bonus is None else (added - bonus).max())
        if job.one_gain and bonus is None:
            lower = float(added.min())
        else:
            chain = _greedy_chain(tables, values, layer)[0]
            reached = csgraph.breadth_first_order(chain, 0, return_predecessors=False)
            lower = float((added if bonus is None else added - 2 * bonus)[reached].min())
        job.report(layer, min(lower, upper), upper)
        aim = tolerance * max(job.scale, lower, -upper)
        if upper - lower <= aim or sweeps >= last:
            return Bounds(min(lower, upper), upper, upper - lower <= aim, sweeps >= job.max_sweeps)
        if bonus is None and upper - lower <= ROUNDING * (size := _sizes(tables, w)).max():
            bonus, last = ROUNDING * size, min(job.max_sweeps, 2 * sweeps + 2000)
            earnings = tables.earnings.copy()
            earnings[: len(w)] += bonus
            tables = tables._replace(earnings=earnings)
        elif job.one_gain and bonus is None:
            if len(w) <= job.most_factored and sweeps >= factor_at:
                _policy_iteration(job, values, layer, noted, aim)
                factor_at = 4 * sweeps
                extrapolator.forget()
            elif times:
                w[:] = extrapolator.improve(before, w, upper - lower)
        if times < (wanted := min(8 << (sweeps // 400).bit_length(), 384)):
            times = wanted
            extrapolator.forget()
        times = min(times, last - sweeps - 1)


def _sizes(tables: Tables, w: Floats) -> Floats:
    return np.maximum(np.abs(w), np.abs(tables.earnings[: len(w)]))


def _greedy_chain(tables: Tables, values: Floats, layer: Layer) -> tuple[sparse.csr_array, Floats]:
    """Transitions among held states under the greedy policy, and each one's expected reward."""
    held, observed = layer
    left_with, revenue = noted = Decisions.empty(observed)
    choose(tables, values, noted)
    chances, nexts = tables.chances[tables.chance_rows[:held]], tables.arrivals[:held]
    starts = np.arange(held + 1) * chances.shape[1]
    rewards = tables.earnings[:held] + (revenue[nexts] * chances).sum(axis=1)
    chain = sparse.csr_array(
        (chances.ravel(), left_with[nexts].ravel().astype(np.int64), starts), (held, held)
    )
    chain.eliminate_zeros()
    return chain, rewards


def _policy_iteration(job: Job, values: Floats, layer: Layer, noted: Decisions, aim: float) -> None:
    """Direct solves, for chains that mix too slowly for sweeps and are flat enough to factor."""
    added = np.empty(layer.held)
    for _ in range(50):
        chain, rewards = _greedy_chain(job.tables, values, layer)
        bias = Factored(chain).bias(rewards)
        if bias is None:
            break
        values[: layer.held] = bias
        _sweep(job.tables, values, noted, 100, False, added)  # these settle most decisions cheaply
        job.report(layer, float(added.min()), float(added.max()))
        if np.ptp(added) <= max(aim, ROUNDING * np.abs(bias).max()):
            break
