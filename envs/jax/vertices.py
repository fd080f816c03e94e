"""What mating all the stock earns, as a minimum over a table, which needs no loop.

By duality, the best plan for a state `n` earns the least of `p @ n` over the vertices `p` of

    p[t] - p[u] >= values[t, u], for each type t with n[t] > 0 and each other type u.

The vertices depend only on which types those are, the left types. With k of them among T there
are at most C(T - 2, k - 1) vertices: two for four types, 20 for eight and 70 for ten.

They are found by solving a few stocks. A vertex is tight on a spanning tree of pairs, in which
left type t has, say, `d[t] + 1` pairs. Take the stock with `k * d[t] + 1` halves of each left type
and k of each other type. That tree mates all of it, using each of its pairs at least once, so the
vertex is that stock's only optimum, and one more pair of halves changes the stock's value by
exactly their prices. Trying every `d` that sums to T - k - 1 therefore finds every vertex.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np

from type_mating.core.arrays import Floats, Ints

from ..flows.transport import stock_values

MOST_TYPES = 10


def dual_vertices(values: Floats) -> Floats:
    """(2**T, V, T): the vertices for each set of left types, which is given by the row's bits.

    A set with fewer than V vertices repeats them. The price of type 0 is 0.
    """
    stocks, places = _probing_stocks(len(values))
    values, each = np.array(values), np.eye(len(values), dtype=np.int16)
    before = stock_values(values, stocks)
    prices = [stock_values(values, stocks + half - each[0]) - before for half in each]
    return np.asarray(np.transpose(prices)[places])


@functools.cache
def _probing_stocks(types: int) -> tuple[Ints, Ints]:
    """A stock (N, T) for each vertex, and the numbers (2**T, V) of those of each set."""
    stocks = [np.zeros(types, np.int16)]  # for the empty set, where any prices would do
    most = math.comb(max(types - 2, 0), max(types - 2, 0) // 2)
    places = np.zeros((2**types, most), np.int64)
    for bits in range(1, 2**types - 1):
        lefts, first = [t for t in range(types) if bits >> t & 1], len(stocks)
        for shares in itertools.combinations_with_replacement(lefts, types - len(lefts) - 1):
            stock = np.full(types, -len(lefts), np.int16)
            stock[lefts] = [len(lefts) * shares.count(t) + 1 for t in lefts]
            stocks.append(stock)
        places[bits] = np.resize(np.arange(first, len(stocks)), most)
    return np.array(stocks), places
