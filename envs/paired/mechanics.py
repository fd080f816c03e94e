"""The paired model's states and actions.

A state is `n`, the left minus the right parts of each type. Action 0 waits. Actions 1 .. T(T-1)
mate left `t` with right `u`, for the pairs `t != u` in row-major order. The last mates all stock.
"""

from __future__ import annotations

import functools
import inspect
import math

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, whole_number
from type_mating.core.jit import adaptive, index, inlined

from ..interface.mechanics import WAIT, Layer, Mechanics, write_bits
from ..transport import stock_values

_MOST_TABLED_TYPES = 8  # with so many, a bit for each action still fits 64 bits


class PairedMechanics(Mechanics):
    """`types` types a side, of which `capacity` pairs may be held. Left kinds come first."""

    kind = "paired"

    def __init__(self, types: int, capacity: int) -> None:
        self._arguments = {"types": types, "capacity": capacity}
        self.types, self.capacity, self.takes = types, capacity, _takes(types)
        self.limits = np.full(types, -capacity - 1), np.full(types, capacity + 1)
        self.clear_action: int = self.num_actions - 1
        self.state_words = (
            f"whole numbers for the {types} types (left minus right parts of each, unscaled) "
            f"that sum to 0, with at most {capacity + 1} pairs"
        )

    @property
    def spans(self) -> Ints:
        return np.append(super().spans[:-1], 1)

    def afterstates(self, states: Ints, actions: Ints) -> Ints:
        after = np.array(states, np.int16, order="C")
        _take(action_pairs(self.types), actions, after)
        return after

    def pair_action(self, left: int, right: int) -> int:
        left = whole_number("left", left, 0, self.types - 1)
        right = whole_number("right", right, 0, self.types - 1)
        if left == right:
            raise InputError(
                f"left and right are both {left}; equal types are matched without an action."
            )
        return int(inspect.unwrap(pair_index)(self.types, left, right))  # its source, uncompiled

    def valid(self, rows: Ints) -> Bools:
        lefts = stocks_of(rows)
        return np.asarray((lefts == stocks_of(-rows)) & (lefts <= self.capacity + 1))

    def legal(self, states: Ints) -> Bools:
        masks = np.empty((len(states), self.num_actions), np.int8)
        fill_masks(mask_table(self.types), states, self.capacity, masks)
        return masks.view(bool)

    def counts(self, states: Ints) -> Ints:
        return np.asarray(np.maximum(np.concatenate([states, -states], axis=1), 0))

    def fullness(self, states: Ints) -> Ints:
        return stocks_of(states)

    def clear_value(self, revenues: Array, states: Ints) -> Floats:
        values = np.zeros((self.types, self.types))
        values[~np.eye(self.types, dtype=bool)] = revenues[1:-1]
        return stock_values(values, states)

    def layer(self, capacity: int) -> Layer:
        return Layer(_count_states(self.types, capacity), _count_states(self.types, capacity + 1))

    def list_states(self) -> Ints:
        ends = [0, 1, *(layer.states for layer in self.layers)]
        states = np.empty((ends[-1], self.types), np.int16)
        _list_states(self.capacity + 1, np.array(ends), np.zeros(self.types, np.int64), states)
        return states


@functools.cache
def action_pairs(types: int) -> Ints:
    """(A, 2): the left and right type that each action mates; 0, 0 for wait and mate all."""
    pairs = np.zeros((types * (types - 1) + 2, 2), np.int64)
    pairs[1:-1] = np.argwhere(~np.eye(types, dtype=bool))
    return pairs


@functools.cache
def _takes(types: int) -> Ints:
    one_left, one_right = np.split(np.eye(2 * types, dtype=np.int16), 2)
    left, right = action_pairs(types)[1:-1].T
    return np.pad(one_left[left] + one_right[right], ((1, 1), (0, 0)))


@inlined
def take_parts(pairs: Ints, states: Ints, row: int, action: int) -> None:
    """Take a pair out of stock. For waiting and mating all, the two changes cancel."""
    states[row, index(pairs[index(action), 0])] -= 1
    states[row, index(pairs[index(action), 1])] += 1


@adaptive()
def _take(pairs: Ints, actions: Ints, states: Ints) -> None:
    for row in range(len(states)):
        take_parts(pairs, states, row, actions[row])
        if actions[row] == len(pairs) - 1:
            for t in range(states.shape[1]):
                states[row, t] = 0


@inlined
def pair_index(types: int, left: int, right: int) -> int:
    """The action that mates `left` with `right`, unchecked."""
    return 1 + left * (types - 1) + right - (right > left)


@inlined
def stock_in(states: Array, row: int) -> int:
    """The pairs in stock in one row of `states` (B, T)."""
    stock = 0
    for t in range(states.shape[1]):
        stock += states[row, t] * (states[row, t] > 0)
    return stock


def stocks_of(states: Ints) -> Ints:
    """(B,): the pairs in stock in each state."""
    stocks = np.empty(len(states), np.int64)
    _fill_stocks(states, stocks)
    return stocks


@adaptive()
def _fill_stocks(states: Ints, stocks: Ints) -> None:
    for row in range(len(states)):
        stocks[row] = stock_in(states, row)


@functools.cache
def _count_states(types: int, stock: int) -> int:
    """The number of states with at most `stock` pairs: a ball in the lattice A(T-1)."""
    free = types - 1
    terms = range(min(free, stock) + 1)
    return sum(math.comb(free, k) ** 2 * math.comb(stock - k + free, free) for k in terms)


@adaptive()
def _list_states(most: int, places: Ints, state: Ints, states: Ints) -> None:
    """List the states of up to `most` pairs, by their stock, and lexicographically within it.

    It counts through them like an odometer. `lefts` and `rights` are the parts in `state[:t]`, and
    `places[s]` is the next free row for a stock of `s`.
    """
    last, t, lefts, rights = len(state) - 1, 0, 0, 0
    while True:
        while t < last:
            state[t], rights, t = rights - most, most, t + 1
        state[last], stock = rights - lefts, max(lefts, rights)
        for k in range(len(state)):
            states[index(places[stock]), k] = state[k]
        places[stock] += 1
        t -= 1
        while t >= 0 and state[t] >= 0 and lefts == most:
            lefts, t = lefts - state[t], t - 1
        if t < 0:
            return
        lefts, rights = lefts + (state[t] >= 0), rights - (state[t] < 0)
        state[t] += 1
        t += 1


# Legal actions. A pair is legal when its left and its right type are both in stock. Kernels hold
# sets of types and of actions as the bits of an integer.


@inlined
def legal_pairs(lefts: int, rights: int, t: int) -> int:
    """The set of legal pairs of left type `t`, from the sets of types that each side has."""
    others = rights & (1 << t) - 1 | rights >> t >> 1 << t  # all but bit t, with the gap closed
    return others * (lefts >> t & 1)


@functools.cache
def mask_table(types: int) -> Ints:
    """(2, 2**T): for each side and set of types, the set of pairs that it has a part for.

    With few types, two look-ups are three times quicker than `legal_pairs`. With many it is empty.
    """
    if types > _MOST_TABLED_TYPES:
        return np.zeros((2, 0), np.int64)
    sets, sides = np.arange(2**types)[:, None], action_pairs(types)[1:-1].T
    return np.array([(sets >> side & 1) @ (2 << np.arange(len(side))) for side in sides])


@adaptive()
def fill_masks(table: Ints, states: Ints, capacity: int, masks: Array) -> None:
    """Write the legal actions of `states` (B, T) into `masks` (B, A), which is contiguous int8."""
    types, actions = states.shape[1], masks.shape[1]
    for row in range(len(states)):
        lefts = rights = stock = 0
        for t in range(types):
            count = states[row, t]
            lefts, rights = lefts | (count > 0) << t, rights | (count < 0) << t
            stock += count * (count > 0)
        if table.size:
            legal = table[0, index(lefts)] & table[1, index(rights)]
            _write_long_bits(masks, row * actions, legal, actions)
        else:
            for t in range(types):
                first = row * actions + 1 + t * (types - 1)
                _write_long_bits(masks, first, legal_pairs(lefts, rights, t), types - 1)
        masks[row, WAIT], masks[row, index(actions - 1)] = stock <= capacity, stock > 0


@inlined
def _write_long_bits(masks: Array, offset: int, bits: int, count: int) -> None:
    """`write_bits`, for a `count` of up to 64."""
    write_bits(masks, offset, bits)
    if count > 32:
        write_bits(masks, offset + 32, bits >> 32)
