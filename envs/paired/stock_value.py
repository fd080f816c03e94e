"""What mating all of a lane's stock would earn, quickly enough to be had at every step.

Up to four types there is a closed form. With five, values are remembered by state. With more,
each lane keeps its last plan, and `transport` repairs it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from ..flows import transport

_MEMO_TYPES = 5
# Two bits for each set of four types: the lowest type in it, and the highest.
_LOWEST = sum(((bits & -bits).bit_length() - 1) << 2 * bits for bits in range(1, 16))
_HIGHEST = sum((bits.bit_length() - 1) << 2 * bits for bits in range(1, 16))


class Scratch(NamedTuple):
    """What `stock_value` keeps from one call to the next."""

    plans: Ints  # (lanes, T, T), or a single one where lanes keep none
    prices: Floats
    work: Ints
    keys: Ints  # (slots,): a problem and a state, packed; 0 for empty stock
    memo: Floats  # (slots,)


def new_scratch(types: int, lanes: int) -> Scratch:
    """Room for some lanes."""
    slots = 0 if types != _MEMO_TYPES else 2**15 if lanes > 1 else 2**11
    plans, prices = transport.empty_plans(lanes if types > _MEMO_TYPES else 1, types)
    keys, memo = np.zeros(slots, np.int64), np.zeros(slots)
    return Scratch(plans, prices, transport.workspace(types), keys, memo)


@kernel
def forget(scratch: Scratch, lane: int) -> None:
    """Drop a lane's plan, so that a new episode's values depend on it alone, to the last bit."""
    if scratch.plans.shape[1] > _MEMO_TYPES:
        transport.clear(scratch.plans[lane], scratch.prices[lane])


@inlined
def stock_value(values: Floats, problem: int, states: Ints, lane: int, scratch: Scratch) -> float:
    """What the stock of `states[lane]` earns at `values[problem]`, if all of it is mated."""
    types = states.shape[1]
    if types < _MEMO_TYPES:
        return closed_form(values, problem, states, lane, types)
    if types > _MEMO_TYPES:
        return _solve(values[problem], states[lane], scratch, lane, False)
    key = np.int64(problem)
    for t in range(types - 1):
        key = key * 2048 + states[lane, t]
    slot = index(((key * 0x2545F4914F6CDD1D) >> 40) & (len(scratch.keys) - 1))
    if scratch.keys[slot] != key:
        scratch.keys[slot] = key
        scratch.memo[slot] = _solve(values[problem], states[lane], scratch, 0, True)
    return float(scratch.memo[slot])


@kernel
def _solve(values: Floats, state: Ints, scratch: Scratch, plan: int, afresh: bool) -> float:
    if afresh:
        transport.clear(scratch.plans[plan], scratch.prices[plan])
    return transport.value_of(
        values, state, scratch.plans[plan], scratch.prices[plan], scratch.work
    )


@inlined
def closed_form(values: Floats, problem: int, states: Ints, lane: int, types: int) -> float:
    """`stock_value` for up to four types.

    If a side has one type there is only one plan. Two types a side leave one degree of freedom,
    and the best plan fills one of the two diagonals.
    """
    lefts = rights = 0
    for t in range(types):
        lefts |= (states[lane, t] > 0) << t
        rights |= (states[lane, t] < 0) << t
    t, s = index((_LOWEST >> 2 * lefts) & 3), index((_HIGHEST >> 2 * lefts) & 3)
    u, w = index((_LOWEST >> 2 * rights) & 3), index((_HIGHEST >> 2 * rights) & 3)
    if (t != s) & (u != w):
        a, b, c = states[lane, t], states[lane, s], -states[lane, u]
        straight = (
            values[problem, t, u] + values[problem, s, w]
            >= values[problem, t, w] + values[problem, s, u]
        )
        x = min(a, c) if straight else max(c - b, 0)
        total = (
            x * values[problem, t, u]
            + (a - x) * values[problem, t, w]
            + (c - x) * values[problem, s, u]
        )
        return float(total + (b - c + x) * values[problem, s, w])
    total, alone = 0.0, t == s
    for k in range(index(types)):
        count = max(-states[lane, k] if alone else states[lane, k], 0)
        total += count * values[problem, t if alone else k, k if alone else u]
    return float(total)
