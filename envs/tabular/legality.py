"""Which actions are legal, and which is carried out, for a block of states at a time.

An action is legal when its phase offers it, its parts are in stock, and it takes a part from every
store that is over capacity. The legal actions of a state are kept as bits, 32 to a word. A block's
counts are first copied so that those of one kind lie side by side. Each condition is then one short
loop over the block, which the compiler runs on many states at once, whatever the model's size.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import adaptive, index, kernel

from ..interface.lanes import at_lane
from ..interface.mechanics import write_bits

BLOCK = 512  # states; few enough for the work on them to stay in the fastest cache
_NO_LIMIT = 2**30


class Conditions(NamedTuple):
    """What makes each of A actions legal, with K kinds of parts, S stores and R phases."""

    offered: Array  # (R, words) uint32
    needs: Ints  # (n, 4): kind, count, word, and the actions in it that don't need that count
    members: Ints  # (K,): the kinds, store by store
    ends: Ints  # (S,): where each store's `members` end
    capacities: Ints  # (S,)
    relieving: Array  # (S, words) uint32: the actions that take a part from each store
    unlimited: int  # the phase in which capacity is not enforced, or -1
    phase_weights: Ints  # (D,): a state's phase is its dot product with these


class Block(NamedTuple):
    """Room for the work on up to `BLOCK` states."""

    counts: Ints  # (K, B) int32
    phases: Ints  # (B,) int32
    legal: Array  # (words, B) uint32
    spare: Ints  # (B,) int32


def conditions_of(
    takes: Ints, offered: Bools, store: Ints, capacities: Ints, unlimited: int, weights: Ints
) -> Conditions:
    """The conditions of a `TabularMechanics`."""
    needs = [np.zeros((0, 4), np.int64)]
    for kind, taken in enumerate(takes.T):
        for count in np.unique(taken[taken > 0]):
            others = ~_as_words(taken[None] == count)[0]
            words = np.flatnonzero(~others)
            needs.append(np.column_stack(np.broadcast_arrays(kind, count, words, others[words])))
    stores = store == np.arange(len(capacities))[:, None]
    return Conditions(
        offered=_as_words(offered),
        needs=np.concatenate(needs),
        members=np.argsort(store, kind="stable"),
        ends=stores.sum(axis=1).cumsum(),
        capacities=capacities,
        relieving=_as_words(stores @ (takes > 0).T),
        unlimited=unlimited,
        phase_weights=weights,
    )


def _as_words(actions: Bools) -> Array:
    """(n, words) uint32, from (n, A)."""
    whole_words = np.pad(actions, ((0, 0), (0, -actions.shape[1] % 32)))
    return np.packbits(np.ascontiguousarray(whole_words), axis=1, bitorder="little").view("<u4")


def new_block(conditions: Conditions, states: int) -> tuple[Array, ...]:
    """The fields of a `Block`, for work on so many states."""
    width, words = min(states, BLOCK), conditions.offered.shape[1]
    counts = np.zeros((len(conditions.members), width), np.int32)
    phases, spare = np.zeros(width, np.int32), np.zeros(width, np.int32)
    return counts, phases, np.zeros((words, width), np.uint32), spare


@kernel
def load(conditions: Conditions, states: Ints, block: Block) -> None:
    """Copy the counts and the phases of `states` into the block."""
    for kind in range(len(block.counts)):
        for row in range(len(states)):
            block.counts[kind, row] = states[row, kind]
    for row in range(len(states)):
        block.phases[row] = 0
    for entry in range(states.shape[1]):
        weight = conditions.phase_weights[entry]
        if weight:
            for row in range(len(states)):
                block.phases[row] += weight * states[row, entry]


@kernel
def find_legal(conditions: Conditions, block: Block, rows: int) -> None:
    """Fill `block.legal` from the counts and the phases of its first `rows` states."""
    counts, phases, legal, room = block
    every = np.uint32(0xFFFFFFFF)
    for word in range(len(legal)):  # the phase offers it
        for phase in range(len(conditions.offered)):
            offered = conditions.offered[phase, word]
            for row in range(rows):
                legal[word, row] = offered if phases[row] == np.int32(phase) else legal[word, row]
    for need in conditions.needs:  # its parts are in stock
        kind, least, word, others = index(need[0]), np.int32(need[1]), index(need[2]), need[3]
        for row in range(rows):
            legal[word, row] &= np.uint32(others) if counts[kind, row] < least else every
    first, unlimited = 0, np.int32(conditions.unlimited)
    for store in range(len(conditions.ends)):  # it leaves no store over capacity
        capacity = np.int32(conditions.capacities[store])
        for row in range(rows):
            room[row] = np.int32(_NO_LIMIT) if phases[row] == unlimited else capacity
        for member in range(first, conditions.ends[store]):
            kind = index(conditions.members[member])
            for row in range(rows):
                room[row] -= counts[kind, row]
        for word in range(len(legal)):
            relieving = conditions.relieving[store, word]
            for row in range(rows):
                legal[word, row] &= relieving if room[row] < 0 else every
        first = conditions.ends[store]


def preferences(scores: Floats) -> Ints:
    """(A, L) int32, from scores (L, A): numbers that rank the actions, the lowest first on ties.

    The low 16 bits are the action itself. One that scores minus infinity gets 0, as waiting would.
    """
    actions = np.arange(scores.shape[1])
    ranks = len(actions) - np.argsort(np.argsort(-scores, kind="stable"))
    return np.array(np.where(scores > -np.inf, ranks << 16 | actions, 0).T, np.int32, order="C")


def fallbacks(revenues: Floats) -> Ints:
    """The `preferences` that replace an illegal action: waiting, or else what earns most."""
    return preferences(np.column_stack([np.full(len(revenues), np.inf), revenues[:, 1:]]))


@kernel
def _find_best(block: Block, preferred: Ints, first: int, rows: int) -> None:
    """Put the highest of `preferred` (A, L) among each state's legal actions in `block.spare`."""
    best = block.spare
    for row in range(rows):
        best[row] = 0
    for action in range(len(preferred)):
        legal, bit = block.legal[action >> 5], np.uint32(1 << (action & 31))
        columns, shared = preferred[action], preferred[action, 0]
        for row in range(rows):
            preference = at_lane(columns, shared, first + row)
            best[row] = max(best[row], preference if legal[row] & bit else np.int32(0))


@kernel
def resolve(block: Block, fallback: Ints, first: int, chosen: Ints, taken: Ints) -> None:
    """Fill `taken` with the actions carried out: those chosen, where `block.legal` has them.

    `fallback` is from `fallbacks`, and the block begins at lane `first`. If `chosen` is empty,
    any `preferences` will do, and each state takes its best.
    """
    legal, spare, waiting = block.legal, block.spare, np.uint32(len(chosen) > 0)
    for row in range(len(taken)):
        waiting, spare[row] = np.uint32(waiting & legal[0, row]), 0
    if not waiting:  # where every state may wait, that is the fallback
        _find_best(block, fallback, first, len(taken))
    for row in range(len(taken)):
        taken[row] = spare[row] & 0xFFFF
    for word in range(len(legal)):
        for row in range(len(chosen)):
            allowed = (chosen[row] >> 5 == word) & (legal[word, row] >> (chosen[row] & 31))
            taken[row] = chosen[row] if allowed else taken[row]


@kernel
def write_masks(legal: Array, masks: Array) -> None:
    """Spread `legal` into `masks` (B, A), which is contiguous int8."""
    rows, actions = masks.shape
    if len(legal) == 1:  # the usual case, and far quicker with no inner loop
        for row in range(rows):
            write_bits(masks, row * actions, legal[0, row])
    else:
        for row in range(rows):
            for word in range(len(legal)):
                write_bits(masks, row * actions + 32 * word, legal[word, row])


NO_RANKING, NO_ACTIONS = np.zeros((0, 1), np.int32), np.zeros(0, np.int64)
NO_MASKS = np.zeros((0, 0), np.int8)


@adaptive(lambda states, masks, ranking, *_: len(states) * max(masks.shape[1], len(ranking)))
def judge_states(
    states: Ints,
    masks: Array,
    ranking: Ints,
    chosen: Ints,
    taken: Ints,
    given: tuple[Any, ...],
    room: tuple[Any, ...],
) -> None:
    """For any number of states (B, D), fill either `masks` (B, A) or `taken` (B,).

    `taken` gets the `chosen` actions where they are legal, and otherwise, or if none are given, the
    legal action that is highest in `ranking` (A, 1). It is one kernel so as to compile once.
    """
    conditions, block = Conditions(*given), Block(*room)  # plain tuples are quicker to pass
    for first in range(0, len(states), BLOCK):
        last = min(first + BLOCK, len(states))
        load(conditions, states[first:last], block)
        find_legal(conditions, block, last - first)
        if len(masks):
            write_masks(block.legal, masks[first:last])
        else:
            resolve(block, ranking, first, chosen[first:last], taken[first:last])
