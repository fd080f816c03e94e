"""The fluid relaxation: parts flow at their rates, with no randomness and no waiting.

With prices `p` such that `takes @ p >= revenues`, no action earns more than the prices of its
parts, so no policy gains more than `rates @ p`. A linear programme finds the cheapest such prices.
They are then raised until they cover the revenues exactly, so the bound holds whatever the
programme's own tolerance.

Many prices may be cheapest, and those at a corner can be absurd, such as a whole bearing's worth on
its outer ring. `cheapest_prices`, for two sides, takes the middle of them. `best_flows`, for
actions that take any parts, takes their analytic centre, where the product of the actions' losses
is largest. It is unique, and treats like parts alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from type_mating.core.arrays import Bools, Floats

from .transport import best_plan

# A value this many times what a mating earns on average does not set the scale.
_OUTLIER = 16
# A loss that cannot be made this large, in units of a typical revenue, counts as none.
_LEAST_LOSS = 1e-5


def cheapest_prices(values: Floats, left: Floats, right: Floats, scale: float) -> Floats:
    """(m + n,): the cheapest prices of left and right parts whose sums cover `values` (m, n).

    Many sets of prices may be cheapest. These are from the middle of them, where they are
    nearest to what a part is really worth, and so remove the most noise from a reward.
    """
    rows, columns = left > 0, right > 0
    prices = np.zeros(len(left)), np.zeros(len(right))
    arriving = values[np.ix_(rows, columns)] / scale
    prices[0][rows], prices[1][columns] = _central(arriving, left[rows], right[columns])
    # A type that never arrives costs the bound nothing, whatever its price.
    prices[1][~columns] = (values[rows] / scale - prices[0][rows, None]).max(axis=0)[~columns]
    prices[0][~rows] = (values / scale - prices[1]).max(axis=1)[~rows]
    return scale * np.concatenate(prices)


def _central(values: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Solve the programme, and move its prices to the middle of those that are as cheap."""
    m, n = values.shape
    sums = np.hstack([np.eye(m).repeat(n, axis=0), np.tile(np.eye(n), (m, 1))])  # a row a pair
    clipped = np.clip(values, -1e9, 1e9)
    reach = 4 * max(1.0, float(np.abs(clipped).max()))
    bounds = [(0.0, 0.0)] + [(-reach, reach)] * (m + n - 1)
    result = scipy.optimize.linprog(
        np.concatenate([left, right]), -sums, -clipped.ravel(), bounds=bounds
    )
    p, q = _covering(values, result.x[:m])
    mated = -result.ineqlin.marginals.reshape(m, n) > 1e-12

    # room[i, j]: how far price j can move against price i with all still cheapest.
    room = np.full((m + n, m + n), 4.0)
    room[:m, m:] = np.maximum(p[:, None] + q - values, 0)
    room[m:, :m][mated.T] = 0
    np.fill_diagonal(room, 0)
    for via in range(m + n):  # Floyd and Warshall's shortest paths
        room = np.minimum(room, room[:, via, None] + room[via])
    return _covering(values, p + (room.mean(axis=0) - room.mean(axis=1))[:m] / 2)


def _covering(values: Floats, left: Floats) -> tuple[Floats, Floats]:
    """Prices near `left` that cover the values exactly, with none higher than need be."""
    right = (values - left[:, None]).max(axis=0)
    return (values - right).max(axis=1), right


def turnover(values: Floats, left: Floats, right: Floats) -> float:
    """The money that changes hands under the best flows: their sum of absolute values."""
    total = float(left.sum())
    sides = [np.diff(np.rint(np.cumsum(s) / s.sum() * 2**40), prepend=0) for s in (left, right)]
    return total * float((best_plan(values, *sides) * np.abs(values)).sum()) / 2**40


def scale_of(earnable: Floats, typical: float) -> float:
    """The largest size among `earnable` values that is no outlier beside a `typical` one."""
    sizes = np.abs(earnable[np.abs(earnable) > 0])
    if not len(sizes):
        return typical or 1.0
    least = float(sizes[sizes >= 1e-12 * sizes.max()].min())
    usual = typical if typical > 1e-9 * least else least
    largest = float(sizes[sizes <= _OUTLIER * usual].max(initial=0))
    return largest if usual <= largest * (1 + 1e-9) else usual


class FluidSolution(NamedTuple):
    """The best flows of parts through actions, and the prices that prove them best."""

    prices: Floats  # (K,)
    actions: float  # taken in a period
    turnover: float  # the sum of their revenues' absolute values


def best_flows(takes: Floats, revenues: Floats, rates: Floats) -> FluidSolution:
    """Use up parts that arrive at `rates` (K,) by actions that take `takes` (A, K).

    Each kind must have an action that takes it alone.
    """
    arriving = rates > 0
    usable = ~takes[:, ~arriving].any(axis=1)
    used, earned = takes[np.ix_(usable, arriving)], revenues[usable]
    sizes = np.abs(earned[earned != 0])
    scale = float(np.median(sizes)) if len(sizes) else 1.0
    scaled, weights = np.clip(earned / scale, -1e9, 1e9), rates[arriving] / rates.max()
    best = scipy.optimize.linprog(weights, -used, -scaled, bounds=(None, None))
    flows = -best.ineqlin.marginals
    prices = np.zeros(len(rates))
    prices[arriving] = scale * _centre(used, scaled, best.x, flows > 1e-12)
    flows = flows * rates.max()
    prices = _raised(takes, revenues, prices, arriving)
    prices.flags.writeable = False
    return FluidSolution(prices, float(flows.sum()), float(flows @ np.abs(earned)))


def _centre(takes: Floats, revenues: Floats, cheapest: Floats, flowing: Bools) -> Floats:
    """The analytic centre of the prices at which the `flowing` actions lose nothing."""
    losses = np.maximum(takes @ cheapest - revenues, 0)
    free = scipy.linalg.null_space(takes[flowing])
    if not free.shape[1]:
        return cheapest
    # First find prices at which every action that can lose anything does.
    gradients, count = takes @ free, len(takes)
    inside = scipy.optimize.linprog(
        np.append(np.zeros(free.shape[1]), -np.ones(count)),
        scipy.sparse.hstack([scipy.sparse.csr_array(-gradients), scipy.sparse.eye_array(count)]),
        losses,
        bounds=[(None, None)] * free.shape[1] + [(0, _LEAST_LOSS)] * count,
    )
    prices = cheapest + free @ inside.x[: free.shape[1]]
    losing = takes @ prices - revenues > _LEAST_LOSS / 10
    free = scipy.linalg.null_space(takes[~losing])
    if not free.shape[1]:
        return np.asarray(prices)
    for _ in range(200):  # damped Newton steps, which stay inside
        relative = takes[losing] @ free / (takes[losing] @ prices - revenues[losing])[:, None]
        step = np.linalg.lstsq(relative, np.ones(len(relative)))[0]
        length = np.linalg.norm(relative @ step)
        prices = prices + free @ step / (1 + length)
        if length < 1e-10:
            break
    return np.asarray(prices)


def _raised(takes: Floats, revenues: Floats, prices: Floats, arriving: Bools) -> Floats:
    """Raise prices until they cover every revenue, whatever the programme's own tolerance.

    A kind that never arrives costs the bound nothing, so it covers every action that takes it.
    """
    for kind in np.argsort(arriving, kind="stable"):
        rows = takes[:, kind] > 0
        short = (revenues[rows] - takes[rows] @ prices) / takes[rows, kind]
        prices[kind] += max(short.max(), 0)
    return prices
