"""One period of the paired model in JAX: act, hold, arrive."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError

from ..interface.mechanics import WAIT
from ..paired.mechanics import action_pairs
from ..tabular.legality import fallbacks
from ..transport import stock_values
from .base import JaxEnv, Params, computed_once, cuts_for_draws, drawn_outcome, draws, least

# The most that rounding may change the value of a full stock, as a share of a pair's value.
_ROUNDING = 0.01
MOST_TYPES = 10


class PairedParams(Params):
    """A paired problem's numbers.

    Attributes:
        match_values: (T,), what matching two parts of each type earns.
        vertices: from `dual_vertices`, for "mate all".
        cuts: (2, T - 1), of the left and the right types' chances.
        holding_cost: of one part for one period.
    """

    match_values: Floats
    vertices: Floats
    cuts: Array
    holding_cost: Floats


class PairedEnv(JaxEnv):
    """`TypeMating-v0`."""

    @staticmethod
    def tabulate(problem: Any) -> PairedParams:
        """The parameters of a problem, as NumPy arrays."""
        model = problem.model
        if problem.num_types > MOST_TYPES:
            raise InputError(
                f"{problem.name} has {problem.num_types} types, and the JAX environment takes "
                f'paired problems of up to {MOST_TYPES}: the table that values "mate all" grows '
                "fourfold with each type. Give as_queue(problem), which has no such action, or "
                "use gym.make_vec."
            )
        vertices = dual_vertices(problem.values)
        largest_sum = np.abs(vertices).max() * 2 * (problem.capacity + 1)
        floats = np.finfo(jax.dtypes.canonicalize_dtype(float))
        if largest_sum * floats.epsneg > _ROUNDING * problem.value_scale:
            raise InputError(
                f"The values of {problem.name} run from {problem.values.min():g} to "
                f'{problem.values.max():g}, too far apart for {floats.dtype} to value "mate all". '
                "Make the penalties milder, or allow JAX float64 with JAX_ENABLE_X64=1."
            )
        never_all = np.append(model.revenues[:-1], -np.inf)  # a forced action is one pair
        return PairedParams(
            mechanics=model.mechanics,
            max_steps_in_episode=model.episode_steps,
            revenues=model.revenues,
            fallbacks=fallbacks(never_all[None])[:, 0],
            match_values=np.diag(problem.values),
            vertices=vertices,
            cuts=cuts_for_draws([problem.left, problem.right]),
            holding_cost=np.array(problem.holding_cost),
        )

    def _required(self) -> Bools:
        """A pair needs its left and its right part; waiting needs room; "mate all" needs stock."""
        types = self._mechanics.size
        needs = action_pairs(types) + np.array([0, types])
        needs[WAIT], needs[-1] = 2 * types, 2 * types + 1
        return np.asarray(np.eye(2 * types + 2, dtype=bool)[needs].any(axis=1))

    def _conditions(self, entries: list[jax.Array]) -> list[jax.Array]:
        stock = sum(jnp.maximum(n, 0) for n in entries)
        sides = [n > 0 for n in entries] + [n < 0 for n in entries]
        return [*sides, stock <= self._mechanics.capacity, stock > 0]

    def _play(
        self, key: jax.Array, entries: list[jax.Array], taken: jax.Array, params: Any
    ) -> tuple[list[jax.Array], jax.Array, dict[str, jax.Array]]:
        mates_all = taken == self.num_actions - 1
        mating = jnp.where(mates_all, _stock_value(entries, params), params.revenues[taken])
        # For the actions that are no pair, these two are equal, and so cancel.
        left, right = (jnp.asarray(side)[taken] for side in action_pairs(len(entries)).T)
        after = [
            jnp.where(mates_all, 0, n - (left == t) + (right == t)) for t, n in enumerate(entries)
        ]
        holding = params.holding_cost * sum(map(jnp.abs, after))

        left, right = computed_once(list(map(drawn_outcome, draws(key, 2), params.cuts)))
        matching, entries = 0, []
        for t, n in enumerate(after):
            # Adding the left part first lets a right part of the same type find it.
            between = n + (left == t)
            matched = (left == t) & (n < 0) | (right == t) & (between > 0)
            matching += jnp.where(matched, params.match_values[t], 0)
            entries.append(between - (right == t))
        money = {
            "mating_revenue": mating,
            "match_revenue": matching,
            "holding_cost": holding,
            "stock_value": _stock_value(entries, params),
        }
        return entries, mating + matching - holding, money


def _stock_value(entries: list[jax.Array], params: Any) -> jax.Array:
    lefts = sum(jnp.where(n > 0, 1 << t, 0) for t, n in enumerate(entries))

    def priced(vertex: Any) -> jax.Array:
        return sum(params.vertices[lefts, vertex, t] * n for t, n in enumerate(entries))

    return least(priced, params.vertices.shape[1])


def dual_vertices(values: Floats) -> Floats:
    """(2**T, V, T): the vertices for each set of left types, which is given by the row's bits.

    A set with fewer than V vertices repeats them. The price of type 0 is 0.

    By duality, the best plan for a state `n` earns the least of `p @ n` over the vertices `p` of

        p[t] - p[u] >= values[t, u], for each type t with n[t] > 0 and each other type u.

    The vertices depend only on which types those are, the left types. With k of them among T there
    are at most C(T - 2, k - 1) vertices: two for four types, 20 for eight and 70 for ten.

    They are found by solving a few stocks. A vertex is tight on a spanning tree of pairs, in which
    left type t has, say, `d[t] + 1` pairs. Take the stock with `k * d[t] + 1` parts of each left
    type and k of each other type. That tree mates all of it, using each of its pairs at least
    once, so the vertex is that stock's only optimum, and one more pair of parts changes the stock's
    value by exactly their prices. Trying every `d` that sums to T - k - 1 finds every vertex.
    """
    stocks, places = _probing_stocks(len(values))
    values, each = np.array(values), np.eye(len(values), dtype=np.int16)
    before = stock_values(values, stocks)
    prices = [stock_values(values, stocks + part - each[0]) - before for part in each]
    return np.asarray(np.transpose(prices)[places])


@functools.cache
def _probing_stocks(types: int) -> tuple[Ints, Ints]:
    """A stock (N, T) for each vertex, and the numbers (2**T, V) of those of each set."""
    stocks = [np.zeros(types, np.int16)]  # for the empty set, where any prices would do
    most = math.comb(max(types - 2, 0), max(types - 2, 0) // 2)
    places = np.zeros((2**types, most), np.int64)
    for bits in range(1, 2**types - 1):
        lefts, first = [t for t in range(types) if bits >> t & 1], len(stocks)
        for extra in itertools.combinations_with_replacement(lefts, types - len(lefts) - 1):
            stock = np.full(types, -len(lefts), np.int16)
            stock[lefts] = [len(lefts) * extra.count(t) + 1 for t in lefts]
            stocks.append(stock)
        places[bits] = np.resize(np.arange(first, len(stocks)), most)
    return np.array(stocks), places
