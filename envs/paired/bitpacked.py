"""The paired model's step for four types, the paper's size, whose state is one 64-bit word.

Shifts take the place of indices, and no loop here branches, so that the compiler can play several
lanes with each instruction. That pays: with 4,096 lanes and masks alone, a whole step takes a third
of the time that it takes through `dynamics`. The results are the same to the last bit. `states` is
the lanes' states, viewed as (N,) int64.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.jit import index, inlined, kernel, store_word

from ..interface.streams import draw
from .dynamics import Plant
from .mechanics import action_pairs, paired_table

TYPES, _ACTIONS = 4, 14
_ONES = 0x0001_0001_0001_0001
# Flipping these bits adds 2**15 to each count, after which no count carries into the next.
_SIGNS = (_ONES << 15) - 2**64
# Four bits for each action: the left type that it mates, and the right type.
_LEFTS, _RIGHTS = (int(side @ 16 ** np.arange(_ACTIONS)) for side in action_pairs(TYPES).T)
# Two words of a mask for each set of left types, with its bit for "full", and each of right types.
_MASKS = (paired_table(TYPES)[0, :, None] & paired_table(TYPES)[1, :16]).ravel()


class Words(NamedTuple):
    """The numbers of Q problems, laid out for N lanes."""

    cuts: Ints  # (2, 3, N)
    pair_costs: Floats  # (N,): of holding a pair
    revenues: Floats  # (Q * 16,): of each action, but 0 for mating all
    matches: Floats  # (Q * 8,): 0 for no match, and from entry 4 on, each type's value
    codes: Array  # (2, N) uint32: handed from one pass to the next


def as_words(plant: Plant) -> Words:
    """Lay out a plant for these kernels.

    They serve four types with drawn arrivals. Any other plant gets empty arrays, which tells the
    step to use the general kernels.
    """
    lanes = len(plant.states) if plant.states.shape[1] == TYPES and not len(plant.recording) else 0
    revenues, matches = np.zeros((len(plant.values), 16)), np.zeros((len(plant.values), 8))
    if lanes:
        revenues[:, 1 : _ACTIONS - 1] = plant.values[:, ~np.eye(TYPES, dtype=bool)] + 0.0
        matches[:, TYPES:] = plant.values.diagonal(axis1=1, axis2=2)
    played = plant.problems[:lanes]
    return Words(
        cuts=np.ascontiguousarray(plant.cuts[played].transpose(1, 2, 0)),
        pair_costs=2 * plant.holding_costs[played],
        revenues=revenues.ravel(),
        matches=matches.ravel(),
        codes=np.zeros((2, lanes), np.uint32),
    )


@inlined
def _count(word: int, kind: int) -> int:
    return (word << (48 - 16 * kind)) >> 48


@inlined
def _moved(word: int, up: int, down: int, halves: int) -> int:
    """The state with `halves` more of type `up`, and as many fewer of type `down`."""
    return ((word ^ _SIGNS) + (halves << 16 * up) - (halves << 16 * down)) ^ _SIGNS


@inlined
def _stock(word: int) -> int:
    negative = (word >> 15) & _ONES
    lefts = word & ~((negative << 16) - negative)
    lefts += lefts >> 32
    return (lefts + (lefts >> 16)) & 0xFFFF


@inlined
def _gathered(bits: int) -> int:
    """The top bit of each count, as four bits side by side."""
    bits = (bits >> 15) & _ONES
    bits |= bits >> 30
    return (bits | bits >> 15) & 15


@kernel
def act(
    plant: Plant, words: Words, states: Ints, actions: Ints, mating: Floats, unsettled: Array
) -> None:
    """Wait or mate a pair. A lane that ends, mates all or is forced to mate is left unsettled."""
    for lane in range(len(actions)):
        word, action = states[lane], actions[lane] & 15
        left, right = (_LEFTS >> 4 * action) & 3, (_RIGHTS >> 4 * action) & 3
        mated = (_count(word, left) > 0) & (_count(word, right) < 0) & (not plant.ended[lane])
        more = (_stock(word) > plant.capacity) | (action == _ACTIONS - 1) & (word != 0)
        unsettled[lane] = more & (not mated) | plant.ended[lane]
        states[lane] = _moved(word, right, left, 1 * mated)
        plant.decided[lane] = action * mated
    for lane in range(len(actions)):
        mating[lane] = words.revenues[index(16 * plant.problems[lane] + plant.decided[lane])]


@kernel
def hold_and_arrive(
    plant: Plant, words: Words, states: Ints, holding: Floats, matching: Floats
) -> None:
    """Charge for the stock, and take in a pair of halves, in the lanes that have not ended."""
    lanes, cuts, arrived, codes = len(states), words.cuts, plant.arrived, words.codes
    for lane in range(lanes):
        holding[lane] = words.pair_costs[lane] * np.int32(_stock(states[lane]))
    for lane in range(lanes):
        high, low = draw(plant.streams, lane, not plant.ended[lane])
        left, right = 0, TYPES
        for t in range(TYPES - 1):
            left += high >= cuts[0, t, lane]
            right += low >= cuts[1, t, lane]
        arrived[0, lane], arrived[1, lane] = left, right
    for lane in range(lanes):
        word, playing = states[lane], 1 - plant.ended[lane]
        left, right = arrived[0, lane] & 3, arrived[1, lane] & 3
        first = 8 * plant.problems[lane]
        codes[0, lane] = first + left + TYPES * (_count(word, left) < 0)
        codes[1, lane] = (
            first + right + TYPES * playing * (_count(word, right) + (left == right) > 0)
        )
        states[lane] = _moved(word, left, right, playing)
    for lane in range(lanes):
        matching[lane] = words.matches[codes[0, lane]] + words.matches[codes[1, lane]]


@kernel
def fill_word_masks(plant: Plant, words: Words, states: Ints, masks: Array) -> None:
    """`fill_masks`, for these lanes."""
    codes = words.codes
    for lane in range(len(states)):
        word = states[lane]
        positive = (word ^ _SIGNS) - _ONES
        full = _stock(word) > plant.capacity
        codes[0, lane] = 2 * (_gathered(word) | _gathered(positive) << 4 | full << 8)
    for lane in range(len(states)):
        code = codes[0, lane]
        head, tail = _MASKS[code], _MASKS[code + np.uint32(1)]
        store_word(masks, lane * _ACTIONS, head)
        store_word(masks, (lane + 1) * _ACTIONS - 8, tail)
