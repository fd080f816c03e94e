"""The fluid relaxation: the transportation problem between the two sides' rates of arrival.

With prices `p` and `q` such that `p[t] + q[u] >= values[t, u]`, no mating earns more than its
halves' prices, so no policy gains more than `left @ p + right @ q`. A linear programme finds the
cheapest such prices. They are then raised until they cover the values exactly, so the bound holds
whatever the programme's own tolerance.
"""

from __future__ import annotations

import numpy as np
import scipy

from type_mating.core.arrays import Floats

from .transport import best_plan

# A value this many times what a mating earns on average does not set the scale.
_OUTLIER = 16


def cheapest_prices(values: Floats, left: Floats, right: Floats, scale: float) -> Floats:
    """(m + n,): the cheapest prices of left and right halves whose sums cover `values` (m, n).

    Many sets of prices may be cheapest. These are from the middle of them, where they are
    nearest to what a half is really worth, and so remove the most noise from a reward.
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
    m, n = values.shape
    sums = scipy.sparse.hstack(
        [
            scipy.sparse.kron(scipy.sparse.eye_array(m), np.ones((n, 1))),
            scipy.sparse.kron(np.ones((m, 1)), scipy.sparse.eye_array(n)),
        ]
    )
    tame = np.clip(values, -1e9, 1e9)
    reach = 4 * max(1.0, float(np.abs(tame).max()))
    bounds = [(0.0, 0.0)] + [(-reach, reach)] * (m + n - 1)
    result = scipy.optimize.linprog(
        np.concatenate([left, right]), -sums, -tame.ravel(), bounds=bounds
    )
    p, q = _covering(values, result.x[:m])
    mated = -result.ineqlin.marginals.reshape(m, n) > 1e-12

    # room[i, j]: how far price j can move against price i with all still cheapest.
    room = np.full((m + n, m + n), 4.0)
    room[:m, m:] = np.maximum(p[:, None] + q - values, 0)
    room[m:, :m][mated.T] = 0
    np.fill_diagonal(room, 0)
    for via in range(m + n):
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
