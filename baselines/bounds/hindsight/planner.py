"""The planner's best use of one window, as a flow over time, and a proof of the most it earns.

It maximises the values of the matings and scrap, less `costs[k] @ held[k]` over the steps
`k`. Each side may begin with up to `bought` parts, and what is left at the end earns nothing.

The network has a node for each arriving part, which stands for its kind until the next of that
kind arrives. Flow runs from left parts to right parts: on to the kind's next node (holding),
across to a node of the other side that stands at the same time (mating, at the best such moment),
or to the ground (scrap, and the window's end). So an arrival adds only one arc for each type.

The search (see `flow`) may fall short of the best plan, so the bound rests on `most_earned` alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import inlined, kernel

from .flow import GROUND, Arcs, best_flow
from .relaxation import Relaxation

_SHOP = 1  # nodes 1 and 2 supply the left and the right parts that the planner may begin with
_FIRST = 3  # then come a node for each kind at the start, and one for each arrival
_NEVER = -1  # the moment of an arc on which no part joins or leaves the stock


class WindowPlan(NamedTuple):
    """A window of N steps, with K kinds of part. Step `k` lies between moments `k` and `k + 1`."""

    held: Floats  # (N, K): the stock in each step
    prices: Floats  # (N + 1, K): the worth of a part at each moment


class _Network(NamedTuple):
    arcs: Arcs
    moments: Ints  # of each arc
    nodes: Ints  # (N + 1, K): the node that stands for each kind at each moment


def plan(
    relaxation: Relaxation, arrivals: Ints, costs: Floats, bought: int, reach: int
) -> WindowPlan:
    """Plan for `arrivals` (N, together) at `costs` (N, K), looking `reach` arrivals each way."""
    values, (steps, kinds) = relaxation.values, costs.shape
    paid = np.zeros((steps + 1, kinds))  # for a part that is held from the start
    np.cumsum(costs, axis=0, out=paid[1:])
    kind_of = np.concatenate([[0, 0, len(values)], np.arange(kinds), arrivals.ravel()])
    most = len(kind_of) * (max(values.shape) + 2)
    tails, heads, moments = np.empty((3, most), np.int32)
    gains, nodes = np.empty(most), np.empty(paid.shape, np.int32)
    network = _Network(Arcs(tails, heads, gains), moments, nodes)
    scratch = np.full((len(values) + 1, kinds), -np.inf), np.zeros((len(values) + 1, kinds), int)
    count = _lay_arcs(values, relaxation.scrap, arrivals, paid, network, *scratch)

    signs = np.where(kind_of < len(values), 1, -1)
    supplies, worths = signs.copy(), np.zeros(len(kind_of))
    supplies[_SHOP:_FIRST] *= bought
    supplies[_FIRST : _FIRST + kinds] = 0
    _fill_safe_worths(paid, nodes, worths)
    potentials = signs * worths
    flows = best_flow(
        Arcs(tails[:count], heads[:count], gains[:count]), supplies, potentials, reach
    )

    held = np.zeros_like(paid)
    _count_stock(network, flows, kind_of, arrivals, held)
    return WindowPlan(held[:-1], (signs * potentials)[nodes] + paid)


def most_earned(relaxation: Relaxation, arrivals: Ints, costs: Floats, guess: Floats) -> float:
    """A bound on any plan for `arrivals` (N, together) at `costs` (N, K), from prices (N+1, K).

    Let `p[k, i]` be a price for a part of kind `i` at moment `k`, such that

        p[k, t] + p[k, u] >= values[t, u]           no mating shows a profit,
        p[k, i] >= scrap[i]                         nor does scrapping,
        p[k, i] >= p[k + 1, i] - costs[k, i]        nor holding, with p[N, i] >= 0 at the end.

    Then no plan earns more than the prices of the parts that arrive, plus those of the dearest
    stock that it could begin with. One pass from the last moment to the first gives each price the
    least value that meets its conditions, with the `guess` at the left prices to set the right ones
    by. So the total is an upper bound whatever the guess, up to rounding. With the prices of the
    best plan as the guess, it is what that plan earns.
    """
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


@kernel
def _lay_arcs(
    values: Floats,
    scrap: Floats,
    arrivals: Ints,
    paid: Floats,
    network: _Network,
    best: Floats,
    when: Ints,
) -> int:
    """Fill in the network, and count its arcs.

    `best[t, u]` is the highest gain of a mating since either node began, and `when` its moment.
    Their last row is for leaving alone. A node's arcs are laid when its time is up.
    """
    nodes, lefts, steps, kinds, count = network.nodes, len(values), len(arrivals), len(scrap), 0
    for side in range(2):
        count = _add(network, count, _SHOP + side, GROUND, side == 0, 0.0, _NEVER)
    for kind in range(kinds):
        nodes[0, kind], left = _FIRST + kind, kind < lefts
        count = _add(network, count, _SHOP + (kind >= lefts), _FIRST + kind, left, 0.0, 0)
    new = _FIRST + kinds
    for moment in range(steps + 1):
        last = moment == steps
        for t in range(lefts):
            for u in range(kinds - lefts):
                gain = values[t, u] - paid[moment, t] - paid[moment, lefts + u]
                when[t, u] = moment if gain > best[t, u] else when[t, u]
                best[t, u] = max(gain, best[t, u])
        for kind in range(kinds):
            gain = (0.0 if last else scrap[kind]) - paid[moment, kind]
            if gain > best[lefts, kind]:
                best[lefts, kind], when[lefts, kind] = gain, moment
            nodes[min(moment + 1, steps), kind] = nodes[moment, kind]
        for place in range(kinds if last else arrivals.shape[1]):
            kind = place if last else arrivals[moment, place]
            left, old = kind < lefts, nodes[moment, kind]
            for other in range(kinds - lefts if left else lefts):
                t, u = (kind, other) if left else (other, kind - lefts)
                ends = nodes[moment, t], nodes[moment, lefts + u]
                count = _add(network, count, ends[0], ends[1], True, best[t, u], when[t, u])
                best[t, u] = -np.inf
            count = _add(network, count, old, GROUND, left, best[lefts, kind], when[lefts, kind])
            best[lefts, kind] = -np.inf
            if not last:
                count = _add(network, count, old, new, left, 0.0, _NEVER)
                nodes[moment + 1, kind], new = new, new + 1
    return count


@inlined
def _add(
    network: _Network, count: int, one: int, other: int, forward: bool, gain: float, moment: int
) -> int:
    """Lay an arc from `one` to `other`, or backward, unless it is barred; the new count."""
    if gain == -np.inf:
        return count
    network.arcs.tails[count] = one if forward else other
    network.arcs.heads[count] = other if forward else one
    network.arcs.gains[count], network.moments[count] = gain, moment
    return count + 1


@kernel
def _fill_safe_worths(paid: Floats, nodes: Ints, worths: Floats) -> None:
    """The least worths at which no price is below 0. They cover every gain, as none is a profit."""
    last = len(paid) - 1
    for kind in range(paid.shape[1]):
        worth = -np.inf
        for moment in range(last, -1, -1):
            worths[nodes[moment, kind]] = worth = max(worth, -paid[moment, kind])
        worths[_SHOP] = worths[_SHOP + 1] = max(worths[_SHOP], worth)


@kernel
def _count_stock(
    network: _Network, flows: Ints, kind_of: Ints, arrivals: Ints, held: Floats
) -> None:
    for arc in range(len(flows)):
        if flows[arc] and network.moments[arc] != _NEVER:
            ends = network.arcs.tails[arc], network.arcs.heads[arc]
            joining = flows[arc] if _SHOP <= min(ends) < _FIRST else -flows[arc]
            for node in ends:
                if node >= _FIRST:
                    held[network.moments[arc], kind_of[node]] += joining
    for step in range(len(arrivals)):
        for place in range(arrivals.shape[1]):
            held[step + 1, arrivals[step, place]] += 1
        for kind in range(held.shape[1]):
            held[step + 1, kind] += held[step, kind]
