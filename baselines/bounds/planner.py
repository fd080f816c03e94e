"""The hindsight bound's planner: its problem, its best plan, and a proof of the most it earns.

There are K kinds of part, lefts first. A *step* holds the stock, takes in its arrivals, and ends in
a moment at which any number of parts may be mated or scrapped. Money is counted net of the parts'
fluid prices, so no mating shows a profit, and a policy's gain is the fluid bound plus its mean a
period. Whatever a policy of the environment does, the planner may do too, for the same money.

The planner maximises the values of the matings and scrap, less `costs[k] @ held[k]` over the steps
`k`. Each side may begin with up to `bought` parts, and what is left at the end earns nothing.

That is a minimum-cost flow. The network has a node for each arriving part, which stands for its
kind until the next of that kind arrives. Flow runs from left parts to right parts: on to the kind's
next node (holding), across to a node of the other side that stands at the same time (mating, at the
best such moment), or to the ground (scrap, and the window's end). So an arrival adds only one arc
for each type. The search may fall short of the best plan, so the bound rests on `most_earned`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.jit import index, inlined, kernel
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.queue.problem import QueueProblem

_GROUND = 0
_SUPPLY = 1  # nodes 1 and 2 supply the left and the right parts that the planner may begin with
_FIRST = 3  # then come a node for each kind at the start, and one for each arrival
_NEVER = -1  # the moment of an arc on which no part joins or leaves the stock


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A problem as the planner has it.

    Arriving parts use the rows of `chances` in turn, and steps use those of `holding` and `room`.
    """

    problem: BaseProblem
    values: Floats  # (m, n); minus infinity where a pair cannot be mated
    scrap: Floats  # (K,); likewise
    chances: Floats  # (turns, K): of an arriving part's kind
    holding: Floats  # (turns, K): the cost of a part in a step
    room: Ints  # (turns, 2): the most left and right parts held in a step
    together: int  # the parts that arrive in a step
    moves: Ints  # (K, D): what a part of each kind adds to the environment's state
    entries: Ints  # (K, E): and to the stock, with left and right netted where the model nets them

    @property
    def capacity(self) -> int:
        """The problem's."""
        return self.problem.mechanics.capacity


def relax(problem: BaseProblem) -> Relaxation:
    """The planner's version of a problem."""
    if isinstance(problem, Problem):
        return _paired(problem)
    if isinstance(problem, QueueProblem):
        return _queue(problem)
    raise InputError(f"The {problem.kind} model has no hindsight bound; use the method fluid.")


def _paired(problem: Problem) -> Relaxation:
    types, (left, right) = problem.num_types, np.split(problem.model.fluid_prices, 2)
    moves = np.kron([[1], [-1]], np.eye(types)).astype(np.int16)
    return Relaxation(
        problem,
        values=problem.values - left[:, None] - right,
        scrap=np.full(2 * types, -np.inf),
        chances=np.kron(np.eye(2), np.ones(types)) * np.concatenate([problem.left, problem.right]),
        holding=np.full((1, 2 * types), problem.holding_cost),
        room=np.full((1, 2), problem.capacity),
        together=2,
        moves=moves,
        entries=moves,
    )


def _queue(problem: QueueProblem) -> Relaxation:
    """A paced line scraps no single part. Between a pair's two arrivals, its holding is free."""
    model, paced = problem.model, problem.timing == "paced"
    net = model.net_revenues(model.fluid_prices)[1:]
    values, scrap = np.split(net, [problem.values.size])
    if not paced:  # mating a pair that doesn't fit is the same as scrapping each part
        values = np.where(np.isnan(problem.values.ravel()), -np.inf, values)
    turns = len(model.arrivals)
    return Relaxation(
        problem,
        values=values.reshape(problem.values.shape),
        scrap=np.full(len(scrap), -np.inf) if paced else scrap,
        chances=model.arrivals,
        holding=model.holding_costs,
        room=problem.capacity + np.array([[0, 0], [1, 0]])[:turns],
        together=1,
        moves=model.moves,
        entries=np.eye(len(scrap), dtype=np.int16),
    )


class WindowPlan(NamedTuple):
    """A window of N steps, with K kinds of part. Step `k` lies between moments `k` and `k + 1`."""

    held: Floats  # (N, K): the stock in each step
    prices: Floats  # (N + 1, K): the value of a part at each moment


class _Arcs(NamedTuple):
    tails: Ints
    heads: Ints
    moments: Ints  # when the parts on each join or leave the stock
    gains: Floats


def plan(
    relaxation: Relaxation, arrivals: Ints, costs: Floats, bought: int, reach: int
) -> WindowPlan:
    """Plan for `arrivals` (N, together) at `costs` (N, K), looking `reach` arrivals each way."""
    values, (steps, kinds) = relaxation.values, costs.shape
    paid = np.zeros((steps + 1, kinds))  # for a part that is held from the start
    np.cumsum(costs, axis=0, out=paid[1:])
    kind_of = np.concatenate([[0, 0, len(values)], np.arange(kinds), arrivals.ravel()])
    most = len(kind_of) * (max(values.shape) + 2)
    arcs = _Arcs._make([*np.empty((3, most), np.int32), np.empty(most)])
    nodes = np.empty(paid.shape, np.int32)  # the node that stands for each kind at each moment
    scratch = np.full((len(values) + 1, kinds), -np.inf), np.zeros((len(values) + 1, kinds), int)
    count = _lay_arcs(values, relaxation.scrap, arrivals, paid, arcs, nodes, *scratch)
    arcs = _Arcs._make(column[:count] for column in arcs)

    signs = np.where(kind_of < len(values), 1, -1)
    supplies = signs.copy()
    supplies[_SUPPLY:_FIRST] *= bought
    supplies[_FIRST : _FIRST + kinds] = 0
    potentials = signs * _first_potentials(paid, nodes, len(kind_of))
    flows = _best_flow(arcs, supplies, potentials, reach)
    held = _stock(arcs, flows, kind_of, arrivals, kinds)
    return WindowPlan(held, (signs * potentials)[nodes] + paid)


def _first_potentials(paid: Floats, nodes: Ints, count: int) -> Floats:
    """The least unsigned ones at which no price is below 0.

    Those are feasible, since no mating or scrapping shows a profit.
    """
    least = np.full(count, -np.inf)
    np.maximum.at(least, nodes.ravel(), np.maximum.accumulate(-paid[::-1])[::-1].ravel())
    least[_GROUND], least[_SUPPLY:_FIRST] = 0, least.max()
    return least


def _stock(arcs: _Arcs, flows: Ints, kind_of: Ints, arrivals: Ints, kinds: int) -> Floats:
    """(N, K): the stock in each step, under a flow."""
    used = np.flatnonzero((flows != 0) & (arcs.moments != _NEVER))
    ends = np.stack([arcs.tails[used], arcs.heads[used]])
    is_bought = ((ends >= _SUPPLY) & (ends < _FIRST)).any(axis=0)
    joining = np.where(is_bought, flows[used], -flows[used]) * (ends >= _FIRST)
    moments, size = arcs.moments[used], (len(arrivals) + 1) * kinds
    changes = np.bincount((moments * kinds + kind_of[ends]).ravel(), joining.ravel(), size)
    changes = changes.reshape(-1, kinds)
    changes[np.arange(1, len(changes))[:, None], arrivals] += 1
    return changes[:-1].cumsum(axis=0, dtype=float)


def most_earned(relaxation: Relaxation, arrivals: Ints, costs: Floats, guess: Floats) -> float:
    """A bound on any plan for `arrivals` (N, together) at `costs` (N, K), from prices (N+1, K).

    Let `p[k, i]` be a price for a part of kind `i` at moment `k`, such that

        p[k, t] + p[k, u] >= values[t, u]           no mating shows a profit,
        p[k, i] >= scrap[i]                         nor does scrapping,
        p[k, i] >= p[k + 1, i] - costs[k, i]        nor holding, with p[N, i] >= 0 at the end.

    Then no plan earns more than the prices of the parts that arrive, plus those of the costliest
    stock that it could begin with. One pass from the last moment to the first gives each price the
    least value that meets its conditions, with the `guess` at the left prices to set the right ones
    by. So the total is an upper bound whatever the guess, up to rounding. With the prices of the
    best plan as the guess, it is what that plan earns.
    """
    prices = np.zeros(guess.shape)
    _fill_prices(relaxation.values, relaxation.scrap, costs, guess, prices)
    highest = [side.max(initial=0) for side in np.split(prices[0], [len(relaxation.values)])]
    return float(np.take_along_axis(prices[1:], arrivals, 1).sum() + relaxation.room[0] @ highest)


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
    arcs: _Arcs,
    nodes: Ints,
    best: Floats,
    when: Ints,
) -> int:
    """Fill in the `arcs` and the `nodes`, and count the arcs.

    `best[t, u]` is the highest gain of a mating since either node began, and `when` its moment.
    Their last row is for scrap. A node's arcs are laid when the next part of its kind arrives.
    """
    lefts, steps, kinds, count = len(values), len(arrivals), len(scrap), 0
    for side in range(2):
        count = _add(arcs, count, _SUPPLY + side, _GROUND, side == 0, 0.0, _NEVER)
    for kind in range(kinds):
        nodes[0, kind], left = _FIRST + kind, kind < lefts
        count = _add(arcs, count, _SUPPLY + (kind >= lefts), _FIRST + kind, left, 0.0, 0)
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
                count = _add(arcs, count, ends[0], ends[1], True, best[t, u], when[t, u])
                best[t, u] = -np.inf
            count = _add(arcs, count, old, _GROUND, left, best[lefts, kind], when[lefts, kind])
            best[lefts, kind] = -np.inf
            if not last:
                count = _add(arcs, count, old, new, left, 0.0, _NEVER)
                nodes[moment + 1, kind], new = new, new + 1
    return count


@inlined
def _add(arcs: _Arcs, count: int, a: int, b: int, forward: bool, gain: float, moment: int) -> int:
    """Lay an arc from node `a` to `b`, or backward, unless it is barred. Returns the new count."""
    if gain == -np.inf:
        return count
    arcs.tails[count], arcs.heads[count] = (a if forward else b), (b if forward else a)
    arcs.gains[count], arcs.moments[count] = gain, moment
    return count + 1


# The flow, by successive shortest paths.


class _Links(NamedTuple):
    """Each arc, listed at both its ends: list `2v` leaves node `v`, and list `2v + 1` enters it."""

    starts: Ints  # (2V + 1,)
    arcs: Ints  # (2E,)
    others: Ints  # the node at the other end
    gains: Floats


class _Search(NamedTuple):
    """The flow so far, and the state of Dijkstra's search."""

    flows: Ints  # (E,)
    excess: Ints  # (V,), like the rest: the supply that is not yet sent
    potentials: Floats
    distances: Floats  # infinite between searches
    parents: Ints  # the arc that each node was reached by
    touched: Ints  # the nodes that have a distance
    heap: Ints
    places: Ints  # in the heap; -1 once the distance is final


def _best_flow(arcs: _Arcs, supplies: Ints, potentials: Floats, reach: int) -> Ints:
    """(E,): the flow of highest gain on arcs without capacities. `potentials` change in place.

    Each node `v` sends out `supplies[v]` more than it takes in, but for the ground, which takes up
    the difference. A flow is best when there are potentials, 0 at the ground, with
    `potentials[tail] - potentials[head] >= gain` on every arc, and equality where it carries flow.
    The inequalities must hold at the start, and do throughout.

    Nodes are balanced in the order of their numbers, each along a shortest path to the nearest node
    that is out of balance the other way. A search also ends at a node more than `reach` numbers
    away, which keeps the work in proportion to the network's size; if that node's turn is past, it
    stays out of balance. So the flow is the best if `reach` covers the network, and else near it.
    """
    nodes, count = len(supplies), len(arcs.gains)
    numbers = np.empty((2, 2 * count), np.int32)
    links = _Links(np.zeros(2 * nodes + 1, np.int32), numbers[0], numbers[1], np.empty(2 * count))
    _list_links(arcs, links)
    flows, distances = np.zeros(count, np.int32), np.full(nodes, np.inf)
    search = _Search(flows, supplies.copy(), potentials, distances, *np.empty((4, nodes), np.int32))
    _balance(arcs, links, search, reach)
    return flows


@kernel
def _list_links(arcs: _Arcs, links: _Links) -> None:
    starts = links.starts
    for arc in range(len(arcs.gains)):
        starts[index(2 * arcs.tails[arc])] += 1
        starts[index(2 * arcs.heads[arc] + 1)] += 1
    for place in range(1, len(starts)):
        starts[place] += starts[place - 1]
    for arc in range(len(arcs.gains)):
        tail, head = arcs.tails[arc], arcs.heads[arc]
        for listed, other in ((2 * tail, head), (2 * head + 1, tail)):
            starts[index(listed)] -= 1
            link = index(starts[index(listed)])
            links.arcs[link], links.others[link], links.gains[link] = arc, other, arcs.gains[arc]


@kernel
def _balance(arcs: _Arcs, links: _Links, search: _Search, reach: int) -> None:
    excess = search.excess
    for source in range(1, len(excess)):
        while excess[source]:
            # With a shortage, the same search runs against the arcs.
            sign = 1 if excess[source] > 0 else -1
            node = end = _nearest(links, search, source, sign, reach)
            while node != source:
                arc = search.parents[node]
                search.flows[arc] += sign if arcs.heads[arc] == node else -sign
                node = arcs.heads[arc] + arcs.tails[arc] - node
            excess[source] -= sign
            excess[end] += sign


@kernel
def _nearest(links: _Links, search: _Search, source: int, sign: int, reach: int) -> int:
    """Where a path from `source` ends soonest. Potentials move so that its arcs may carry flow."""
    flows, excess, potentials, distances = search[:4]
    end, limit, waiting, touched = _GROUND, np.inf, 0, 1
    node, distances[source], search.touched[0] = source, 0.0, source
    while True:
        search.places[node] = -1
        here, level = distances[node], potentials[node]
        for back in range(2):  # along any arc, then back along those with flow
            listed = 2 * node + (back ^ (sign < 0))
            for link in range(index(links.starts[listed]), index(links.starts[listed + 1])):
                if back and flows[index(links.arcs[link])] == 0:
                    continue
                other = links.others[link]
                slack = sign * (level - potentials[index(other)]) - links.gains[link]
                distance = here if back else here + max(slack, 0.0)
                if distance >= min(limit, distances[index(other)]):
                    continue
                search.parents[other] = links.arcs[link]
                if other == _GROUND or abs(other - source) > reach or sign * excess[other] < 0:
                    end, limit = other, distance
                    continue
                if distances[other] == np.inf:
                    search.touched[touched], search.places[other] = other, waiting
                    touched, waiting = touched + 1, waiting + 1
                distances[other] = distance
                _rise(search, other)
        if waiting == 0 or distances[search.heap[0]] >= limit:
            break
        node, waiting = search.heap[0], waiting - 1
        _sink(search, search.heap[waiting], waiting)
    for place in range(touched):
        node = search.touched[place]
        potentials[node] -= sign * max(limit - distances[node], 0.0)
        distances[node] = np.inf
    return end


@inlined
def _rise(search: _Search, node: int) -> None:
    """Move a node up the heap, after its distance fell."""
    heap, place = search.heap, search.places[node]
    while place and search.distances[heap[(place - 1) >> 1]] > search.distances[node]:
        heap[place] = heap[(place - 1) >> 1]
        search.places[heap[place]] = place
        place = (place - 1) >> 1
    heap[place], search.places[node] = node, place


@inlined
def _sink(search: _Search, node: int, size: int) -> None:
    """Put a node in place of the heap's top, and move it down."""
    heap, distances, place = search.heap, search.distances, 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and distances[heap[child + 1]] < distances[heap[child]]
        if distances[heap[child]] >= distances[node]:
            break
        heap[place] = heap[child]
        search.places[heap[place]] = place
        place = child
    heap[place], search.places[node] = node, place
