"""The flow of highest gain through a network without capacities, by shortest paths.

Each node `v` sends out `supplies[v]` more than it takes in, but for node 0, the ground,
which takes up the difference. A flow is best when there are potentials, 0 at the ground, with
`potentials[tail] - potentials[head] >= gain` on every arc, and equality where it carries flow.

Nodes are balanced in the order of their numbers, each along a shortest path to the
nearest node that is out of balance the other way (Dijkstra's search), until none is left.

The inequalities hold throughout. A search also ends at a node more than `reach` numbers
away, which keeps the work in proportion to the network's size; if that node's turn is past, it
stays out of balance. So the flow is the best where `reach` covers the network, and else near it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import index, inlined, kernel

GROUND = 0


class Arcs(NamedTuple):
    """A network's E arcs."""

    tails: Ints
    heads: Ints
    gains: Floats


class _Links(NamedTuple):
    """Each arc, listed at both its ends: list `2v` leaves node `v`, and list `2v + 1` enters it."""

    starts: Ints  # (2V + 1,)
    arcs: Ints  # (2E,)
    others: Ints  # the node at the other end
    gains: Floats


class _Search(NamedTuple):
    distances: Floats  # (V,): infinite between searches
    parents: Ints  # (V,): the arc that each node was reached by
    touched: Ints  # (V,): the nodes that have a distance
    heap: Ints  # (V,)
    places: Ints  # (V,): in the heap; -1 once the distance is final


def best_flow(arcs: Arcs, supplies: Ints, potentials: Floats, reach: int) -> Ints:
    """(E,): each arc's flow. `potentials` must meet the inequalities, and are changed in place."""
    nodes, count = len(supplies), len(arcs.gains)
    numbers = np.empty((2, 2 * count), np.int32)
    links = _Links(np.zeros(2 * nodes + 1, np.int32), numbers[0], numbers[1], np.empty(2 * count))
    _list_links(arcs, links)
    search = _Search(np.full(nodes, np.inf), *np.empty((4, nodes), np.int32))
    flows = np.zeros(count, np.int32)
    _balance(arcs, links, search, supplies.copy(), potentials, flows, reach)
    return flows


@kernel
def _list_links(arcs: Arcs, links: _Links) -> None:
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
def _balance(
    arcs: Arcs,
    links: _Links,
    search: _Search,
    excess: Ints,
    potentials: Floats,
    flows: Ints,
    reach: int,
) -> None:
    for source in range(1, len(excess)):
        while excess[source]:
            # With a shortage, the same search runs against the arcs.
            sign = 1 if excess[source] > 0 else -1
            end = _nearest(links, search, excess, potentials, flows, source, sign, reach)
            node = end
            while node != source:
                arc = search.parents[node]
                flows[arc] += sign if arcs.heads[arc] == node else -sign
                node = arcs.heads[arc] + arcs.tails[arc] - node
            excess[source] -= sign
            excess[end] += sign


@kernel
def _nearest(
    links: _Links,
    search: _Search,
    excess: Ints,
    potentials: Floats,
    flows: Ints,
    source: int,
    sign: int,
    reach: int,
) -> int:
    """Where a path from `source` ends soonest. Potentials move so that its arcs may carry flow."""
    distances, places = search.distances, search.places
    end, limit, waiting, touched = GROUND, np.inf, 0, 1
    node, distances[source], search.touched[0] = source, 0.0, source
    while True:
        places[node] = -1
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
                if other == GROUND or abs(other - source) > reach or sign * excess[other] < 0:
                    end, limit = other, distance
                    continue
                if distances[other] == np.inf:
                    search.touched[touched], places[other] = other, waiting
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
