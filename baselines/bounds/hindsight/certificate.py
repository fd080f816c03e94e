"""The most that a window can earn, proved by prices.

Equation: let `p[k, i]` be a price for a half of kind `i` at moment `k`, such that

    p[k, t] + p[k, u] >= values[t, u]           no mating shows a profit,
    p[k, i] >= scrap[i]                         nor does scrapping,
    p[k, i] >= p[k + 1, i] - costs[k, i]        nor holding, with p[N, i] >= 0 at the end.

Then no plan earns more than the prices of the halves that arrive, plus those of the dearest stock
that it could begin with.

Stopping rule: one pass from the last moment to the first, which gives each price the least value
that meets its conditions. It needs only a guess at the left prices, to set the right ones by.

Guarantee: the total is an upper bound whatever the guess, up to rounding. With the prices of the
best plan as the guess, it is what that plan earns.
"""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import kernel

from .relaxation import Relaxation


def most_earned(relaxation: Relaxation, arrivals: Ints, costs: Floats, guess: Floats) -> float:
    """A bound on any plan for `arrivals` (N, together) at `costs` (N, K), from prices (N+1, K)."""
    prices = np.zeros(guess.shape)
    _fill_prices(relaxation.values, relaxation.scrap, costs, guess, prices)
    dearest = [side.max(initial=0) for side in np.split(prices[0], [len(relaxation.values)])]
    return float(np.take_along_axis(prices[1:], arrivals, 1).sum() + relaxation.room[0] @ dearest)


@kernel
def _fill_prices(
    values: Floats, scrap: Floats, costs: Floats, guess: Floats, prices: Floats
) -> None:
    lefts, rights = values.shape
    for moment in range(len(costs), -1, -1):
        now = prices[moment]
        for kind in range(len(now)):
            kept = prices[moment + 1, kind] - costs[moment, kind] if moment < len(costs) else 0.0
            now[kind] = max(kept, scrap[kind])
        for t in range(lefts):
            for u in range(rights):
                now[lefts + u] = max(now[lefts + u], values[t, u] - guess[moment, t])
        for u in range(rights):
            for t in range(lefts):
                now[t] = max(now[t], values[t, u] - now[lefts + u])
