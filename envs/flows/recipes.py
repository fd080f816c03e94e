"""The fluid relaxation where an action may take any parts: a linear programme.

With prices `p` such that `takes @ p >= revenues`, no action earns more than the prices of its
parts, so no policy gains more than `rates @ p`. Many prices may be cheapest, and those at a corner
can be absurd, such as a whole bearing's worth on its outer ring. These are their analytic centre,
where the product of the actions' losses is largest. It is unique, and treats like parts alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from type_mating.core.arrays import Bools, Floats

_ROOM = 1e-5  # a loss that cannot be made this large, in units of a typical revenue, is none


class Flows(NamedTuple):
    """The best flows of parts through actions, and the prices that prove them best."""

    prices: Floats  # (K,)
    actions: float  # taken in a period
    turnover: float  # the sum of their revenues' absolute values


def best_flows(takes: Floats, revenues: Floats, rates: Floats) -> Flows:
    """Use up parts that arrive at `rates` (K,) by actions that take `takes` (A, K).

    Each kind must have an action that takes it alone.
    """
    arriving = rates > 0
    usable = ~takes[:, ~arriving].any(axis=1)
    used, earned = takes[np.ix_(usable, arriving)], revenues[usable]
    sizes = np.abs(earned[earned != 0])
    scale = float(np.median(sizes)) if len(sizes) else 1.0
    scaled, shares = np.clip(earned / scale, -1e9, 1e9), rates[arriving] / rates.max()
    best = scipy.optimize.linprog(shares, -used, -scaled, bounds=(None, None))
    flows = -best.ineqlin.marginals
    prices = np.zeros(len(rates))
    prices[arriving] = scale * _centre(used, scaled, best.x, flows > 1e-12)
    flows = flows * rates.max()
    prices = _covering(takes, revenues, prices, arriving)
    prices.flags.writeable = False
    return Flows(prices, float(flows.sum()), float(flows @ np.abs(earned)))


def _centre(takes: Floats, revenues: Floats, cheapest: Floats, flowing: Bools) -> Floats:
    """The centre of the prices that are as cheap, at which the `flowing` actions lose nothing."""
    losses, free = (
        np.maximum(takes @ cheapest - revenues, 0),
        scipy.linalg.null_space(takes[flowing]),
    )
    if not free.shape[1]:
        return cheapest
    # First find prices at which every action that can lose anything does.
    slopes, count = takes @ free, len(takes)
    inside = scipy.optimize.linprog(
        np.append(np.zeros(free.shape[1]), -np.ones(count)),
        scipy.sparse.hstack([scipy.sparse.csr_array(-slopes), scipy.sparse.eye_array(count)]),
        losses,
        bounds=[(None, None)] * free.shape[1] + [(0, _ROOM)] * count,
    )
    prices = cheapest + free @ inside.x[: free.shape[1]]
    losing = takes @ prices - revenues > _ROOM / 10
    free = scipy.linalg.null_space(takes[~losing])
    for _ in range(200 if free.shape[1] else 0):  # damped Newton steps, which stay inside
        relative = takes[losing] @ free / (takes[losing] @ prices - revenues[losing])[:, None]
        step = np.linalg.lstsq(relative, np.ones(len(relative)))[0]
        length = np.linalg.norm(relative @ step)
        prices = prices + free @ step / (1 + length)
        if length < 1e-10:
            break
    return np.asarray(prices)


def _covering(takes: Floats, revenues: Floats, prices: Floats, arriving: Bools) -> Floats:
    """Raise prices until they cover every revenue, whatever the programme's own tolerance.

    A kind that never arrives costs the bound nothing, so it covers every action that takes it.
    """
    for kind in np.argsort(arriving, kind="stable"):
        rows = takes[:, kind] > 0
        short = (revenues[rows] - takes[rows] @ prices) / takes[rows, kind]
        prices[kind] += max(short.max(), 0)
    return prices
