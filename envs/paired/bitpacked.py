"""The paired model with four types, the paper's size, whose state is one 64-bit word.

Shifts take the place of indices, and no loop here branches, so that the compiler can play several
lanes with each instruction. A step is then several times quicker than by the general kernels in
`stepping`, with the same results to the last bit. A loop that looks up a table cannot be
vectorised, so look-ups are avoided or have a pass of their own. `states` is the lanes' states,
viewed as (N,) int64.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.jit import index, inlined, kernel, store_bits

from ..interface.lanes import at_lane
from ..interface.mechanics import write_bits
from ..interface.streams import draw
from .mechanics import action_pairs, legal_pairs

if TYPE_CHECKING:
    from .stepping import PairedArrays

TYPES, _ACTIONS = 4, 14
_ONES = 0x0001_0001_0001_0001
# Flipping these bits adds 2**15 to each count, after which no count carries into the next.
_SIGNS = (_ONES << 15) - 2**64
# Four bits for each action: the left type that it mates, and the right type.
_LEFTS, _RIGHTS = (int(side @ 16 ** np.arange(_ACTIONS)) for side in action_pairs(TYPES).T)
# Two bits for each set of types: the lowest type in it, and the highest.
_LOWEST = sum(((bits & -bits).bit_length() - 1) << 2 * bits for bits in range(1, 16))
_HIGHEST = sum((bits.bit_length() - 1) << 2 * bits for bits in range(1, 16))


class PackedArrays(NamedTuple):
    """The numbers of Q problems, laid out for N lanes. L is N, or 1 for a single problem."""

    cuts: Ints  # (2, 3, L)
    pair_costs: Floats  # (L,): of holding a pair
    matches: Floats  # (4, L): what matching each type earns
    codes: Array  # (2, N) uint32: handed from one pass to the next


def packed_arrays(values: Floats, holding_costs: Floats, cuts: Ints, lanes: int) -> PackedArrays:
    """Lay out the values (L, 4, 4), costs (L,) and cuts (L, 2, 3) for these kernels."""
    return PackedArrays(
        cuts=np.ascontiguousarray(cuts.transpose(1, 2, 0)),
        pair_costs=2 * holding_costs,
        matches=np.array(values.diagonal(axis1=1, axis2=2).T, order="C"),
        codes=np.zeros((2, lanes), np.uint32),
    )


@inlined
def _count(word: int, kind: int) -> int:
    """Entry `kind` of the state."""
    return np.int64(word << (48 - 16 * kind)) >> 48  # type: ignore[return-value]


@inlined
def _added(word: int, changes: int) -> int:
    """A word with `changes` added to its counts. The sum is unsigned, since it may wrap around."""
    return np.int64(np.uint64(word ^ _SIGNS) + np.uint64(changes)) ^ _SIGNS  # type: ignore[return-value]


@inlined
def _with_pair(word: int, up: int, down: int, parts: int) -> int:
    """The state with `parts` more of type `up`, and as many fewer of type `down`."""
    return _added(word, (parts << 16 * up) - (parts << 16 * down))


@inlined
def _negatives(word: int) -> int:
    """All 16 bits of each count that is negative."""
    signs = (word >> 15) & _ONES
    return np.int64((signs << 16) - signs)  # type: ignore[return-value]


@inlined
def _stock(word: int) -> int:
    """The sum of the positive counts."""
    lefts = word & ~_negatives(word)
    lefts += lefts >> 32
    return (lefts + (lefts >> 16)) & 0xFFFF


@inlined
def _in_stock(word: int) -> int:
    """A bit for each right type that is in stock, and then one for each left type."""
    bits = (word >> 15) & _ONES | (~_added(word, -_ONES) >> 11) & _ONES << 4
    bits |= bits >> 30
    return (bits | bits >> 15) & 255


@kernel
def act(arrays: PairedArrays, states: Ints, actions: Ints) -> None:
    """Wait or mate a pair. A lane that ends, mates all or is forced to mate is left pending."""
    for lane in range(len(actions)):
        word, action, ended = states[lane], actions[lane] & 15, arrays.ended[lane]
        left, right = (_LEFTS >> 4 * action) & 3, (_RIGHTS >> 4 * action) & 3
        mated = (_count(word, left) > 0) & (_count(word, right) < 0) & (not ended)
        more = (_stock(word) > arrays.capacity) | (action == _ACTIONS - 1) & (word != 0)
        arrays.pending[lane] = more & (not mated) | ended
        states[lane] = _with_pair(word, right, left, 1 * mated)
        arrays.decided[lane] = action * mated


@kernel
def hold_and_arrive(
    arrays: PairedArrays, packed: PackedArrays, states: Ints, holding: Floats, matching: Floats
) -> None:
    """Charge for the stock, and take in a pair of parts, in the lanes that have not ended."""
    cuts, arrived, codes = packed.cuts, arrays.arrived, packed.codes
    cost = packed.pair_costs[0]
    for lane in range(len(states)):
        holding[lane] = at_lane(packed.pair_costs, cost, lane) * np.int32(_stock(states[lane]))
    for lane in range(len(states)):
        codes[0, lane], codes[1, lane] = draw(arrays.streams, lane, not arrays.ended[lane])
    for side in range(2):  # a part's type is the number of cuts that its bits reach
        first, second, third = cuts[side, 0], cuts[side, 1], cuts[side, 2]
        shared = first[0], second[0], third[0]
        for lane in range(len(states)):
            bits, kind = codes[side, lane], TYPES * side
            kind += bits >= at_lane(first, shared[0], lane)
            kind += bits >= at_lane(second, shared[1], lane)
            arrived[side, lane] = kind + (bits >= at_lane(third, shared[2], lane))
    for lane in range(len(states)):
        word, playing = states[lane], 1 - arrays.ended[lane]
        left, right = arrived[0, lane] & 3, arrived[1, lane] & 3
        # The type of each part that finds its match, or else 4.
        codes[0, lane] = left + TYPES * (_count(word, left) >= 0)
        codes[1, lane] = right + TYPES * (playing * (_count(word, right) + (left == right)) <= 0)
        states[lane] = _with_pair(word, left, right, playing)
    matches = packed.matches
    values0, values1, values2, values3 = matches[0], matches[1], matches[2], matches[3]
    usual = values0[0], values1[0], values2[0], values3[0]
    for lane in range(len(states)):
        each = (
            at_lane(values0, usual[0], lane),
            at_lane(values1, usual[1], lane),
            at_lane(values2, usual[2], lane),
            at_lane(values3, usual[3], lane),
        )
        matching[lane] = _entry(each, codes[0, lane]) + _entry(each, codes[1, lane])


@inlined
def _entry(four: tuple[float, float, float, float], k: int) -> float:
    """`four[k]`, or 0 past the end, with no look-up."""
    first, second, third, fourth = four
    low, high = second if k & 1 else first, fourth if k & 1 else third
    return 0.0 if k & 4 else high if k & 2 else low


@kernel
def write_masks(arrays: PairedArrays, packed: PackedArrays, states: Ints, masks: Array) -> None:
    """`fill_masks` with no table, so that it is vectorised."""
    codes, last = packed.codes[0], len(states) - 1
    for lane in range(len(states)):
        present, stock = _in_stock(states[lane]), _stock(states[lane])
        legal = (stock <= arrays.capacity) | (stock > 0) << _ACTIONS - 1
        for t in range(TYPES):
            legal |= legal_pairs(present >> TYPES, present & 15, t) << 1 + t * (TYPES - 1)
        codes[lane] = legal
    for lane in range(last):  # 16 entries, of which the next lane writes over two
        store_bits(masks, lane * _ACTIONS, np.uint16(codes[lane]))
    write_bits(masks, last * _ACTIONS, codes[last])


# What mating all the stock earns, with up to four types. Fewer are padded to four.


class ClosedForm(NamedTuple):
    """The values of Q problems, and room to value N stocks."""

    values: Floats  # (Q * 16,)
    straight: Ints  # (Q,): a bit for each set of two left types: 1 if low with low earns more
    plans: Ints  # (2, N) int64: as `_best_plan` gives them


def closed_form(values: Floats, lanes: int) -> ClosedForm:
    """Lay out `values` (Q, T, T)."""
    values = np.pad(values, ((0, 0), *[(0, TYPES - values.shape[1])] * 2))
    straight = np.zeros(len(values), np.int64)
    for lefts in (bits for bits in range(16) if bits.bit_count() == 2):
        u, w, t, s = np.argsort(lefts >> np.arange(TYPES) & 1, kind="stable")
        better = values[:, t, u] + values[:, s, w] >= values[:, t, w] + values[:, s, u]
        straight += better * (1 << lefts)
    return ClosedForm(values.ravel(), straight, np.zeros((2, lanes), np.int64))


@kernel
def value_in_closed_form(
    closed: ClosedForm, problems: Ints, states: Ints, lanes: Array, out: Floats
) -> None:
    """`value_stock`, for up to four types."""
    flows, pairs = closed.plans[0], closed.plans[1]
    if states.shape[1] == TYPES:
        packed = states.reshape(states.size).view(np.int64)
        for k in range(len(lanes)):
            flows[k], pairs[k] = packed[lanes[k]], closed.straight[index(problems[lanes[k]])]
    else:
        for k in range(len(lanes)):
            word = 0
            for t in range(TYPES - 1):
                word |= (states[lanes[k], t] & 0xFFFF if t < states.shape[1] else 0) << 16 * t
            flows[k], pairs[k] = word, 0  # with three types, one side has a lone type
    for k in range(len(lanes)):
        flows[k], pairs[k] = _best_plan(flows[k], pairs[k])
    for k in range(len(lanes)):
        total, first = 0.0, 16 * problems[lanes[k]]
        for n in range(4):
            value = closed.values[index(first + (pairs[k] >> 8 * n & 255))]
            total += (flows[k] >> 16 * n & 0xFFFF) * value
        out[lanes[k]] = total


@inlined
def _best_plan(word: int, straight: int) -> tuple[int, int]:
    """The best way to mate all: four counts of 16 bits, and their pairs `4 * left + right` of 8.

    If a side has one type there is only one plan. Two types a side leave one degree of freedom,
    and the best plan fills one of the two diagonals.
    """
    lefts, rights = _in_stock(word) >> 4, _in_stock(word) & 15
    t, s = (_LOWEST >> 2 * lefts) & 3, (_HIGHEST >> 2 * lefts) & 3
    u, w = (_LOWEST >> 2 * rights) & 3, (_HIGHEST >> 2 * rights) & 3
    # Left types t <= s have a and b parts, and right types u <= w; x of t go with the c of u.
    a, b, c = _count(word, t), _count(word, s), -_count(word, u)
    x = _either(straight >> lefts & 1, _either(a < c, a, c), _either(c > b, c - b, 0))
    flows = x | (a - x) << 16 | (c - x) << 32 | (b - c + x) << 48
    pairs = 0x0404 * t + 0x04040000 * s + 0x010001 * u + 0x01000100 * w
    # A lone right type takes every left part, and a lone left type every right part.
    flows = _either(u == w, word & ~_negatives(word), flows)
    pairs = _either(u == w, 0x01010101 * u + 0x0C080400, pairs)
    flows = _either(t == s, (~word & _negatives(word)) + (word >> 15 & _ONES), flows)
    return flows, _either(t == s, 0x04040404 * t + 0x03020100, pairs)


@inlined
def _either(condition: int, if_so: int, if_not: int) -> int:
    """`if_so if condition else if_not`, with no branch."""
    return if_not ^ (if_so ^ if_not) & -(1 * condition)
