"""The baseline `lookahead`: take the best action, counting the worth of the stock it leaves.

It takes the legal action with the highest `revenue + worth(state left)`. The worth of held stock
is a quadratic form plus a network with one smooth hidden layer (see `fitting`). An action changes
few entries of the state, so every action is scored from one pass over the state.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import index, vectorised
from type_mating.envs.interface.mechanics import WAIT, Mechanics
from type_mating.envs.interface.problem import BaseProblem

from ..policies import Rule
from .features import FEATURES, first_feature


class Network(NamedTuple):
    """worth = n square n + line . x + out . bend(bias + x weights); in float32.

    Here n (D,) is the state, and x (F,) its features. Where the regime is hidden, n is the counts
    alone.
    """

    weights: Array  # (F, H)
    bias: Array  # (H,)
    out: Array  # (H,)
    line: Array  # (F,)
    square: Array  # (D, D), symmetric
    features: Array  # (capacity + 2, FEATURES)
    revenues: Array  # (A,), in the units of the worth
    entries: Ints  # see `parts_taken`
    amounts: Ints


class Options(NamedTuple):
    """For each of N states, the legal actions with their scores; and scratch space.

    The scratch space is for one state at a time. M is the most that an action takes of one entry.
    """

    counts: Ints  # (N,)
    actions: Ints  # (N, A)
    scores: Array  # (N, A)
    whole: Array  # (H,): the hidden layer's sums
    left: Array  # (H,): those sums after an action
    sums: Array  # (D, M, H): their change when an entry gives up 1 to M parts
    changes: Array  # (D, M): the change in the line and the quadratic form


def parts_taken(mechanics: Mechanics) -> tuple[Ints, Ints]:
    """The entries (A, S) of a state that each action takes from, and how many parts (A, S) of each.

    Short rows are filled with amounts of 0. The action that mates all stock is left out.
    """
    rows = [Counter(row[row >= 0]) for row in mechanics.taken_entries[: mechanics.clear_action]]
    entries, amounts = np.zeros((2, len(rows), max(1, *map(len, rows))), np.int64)
    for action, row in enumerate(rows):
        entries[action, : len(row)], amounts[action, : len(row)] = list(row), list(row.values())
    return entries, amounts


def new_options(network: Network, rows: int) -> Options:
    """Room for the options of `rows` states."""
    actions, units = len(network.entries), len(network.bias)
    takings = len(network.square), network.amounts.max()
    return Options(
        np.zeros(rows, np.int64),
        np.zeros((rows, actions), np.int64),
        np.zeros((rows, actions), np.float32),
        np.zeros(units, np.float32),
        np.zeros(units, np.float32),
        np.zeros((*takings, units), np.float32),
        np.zeros(takings, np.float32),
    )


@dataclass(frozen=True, eq=False)
class Lookahead(Rule):
    """Greedy for a fitted network. `baseline("lookahead", problem)` fits one."""

    problem: BaseProblem
    network: Network

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        mechanics, network = self.problem.model.mechanics, self.network
        actions, best = np.empty(len(states), np.int64), np.empty(len(states), np.float32)
        masks = mechanics.legal(states).view(np.int8)
        _choose(tuple(network), states, masks, tuple(new_options(network, 1)), actions, best)
        if mechanics.clear_action is not None:
            # Mating all is rarely best, and is looked at only where a pair is better than none.
            rows = np.flatnonzero(actions != WAIT)
            rows = rows[mechanics.counts(states[rows]).sum(axis=1) > 2]
            empty = network.out @ bend(network.bias)
            better = mechanics.clear_value(network.revenues, states[rows]) + empty > best[rows]
            actions[rows[better]] = mechanics.clear_action
        return actions


def bend(sums: Array) -> Array:
    """The hidden layer's curve: near a parabola around 0, and straight far from it."""
    return np.asarray(sums + np.sqrt(sums * sums + 1))


@vectorised
def _list_changes(network: Network, states: Ints, row: int, options: Options) -> float:
    """Fill in the `options`' scratch space for a state, and give its line and quadratic form."""
    size, sums, changes, whole = len(network.square), options.sums, options.changes, options.whole
    worth = np.float32(0)
    for j in range(len(whole)):
        whole[j] = network.bias[j]
    for t in range(size):
        count, first = abs(states[row, t]), first_feature(t, states[row, t])
        if not count:
            continue
        pull = np.float32(0)
        for u in range(size):
            pull += network.square[t, u] * np.float32(states[row, u])
        worth += pull * np.float32(states[row, t])
        for k in range(FEATURES):
            x = network.features[count, k]
            worth += x * network.line[first + k]
            for j in range(len(whole)):
                whole[j] += x * network.weights[first + k, j]
        for less in range(min(count, changes.shape[1])):
            parts = np.float32(less + 1)
            change = parts * (parts * network.square[t, t] - 2 * pull * np.sign(states[row, t]))
            for j in range(len(whole)):
                sums[t, less, j] = 0
            for k in range(FEATURES):
                step = network.features[count - less - 1, k] - network.features[count, k]
                change += step * network.line[first + k]
                for j in range(len(whole)):
                    sums[t, less, j] += step * network.weights[first + k, j]
            changes[t, less] = change
    return worth  # type: ignore[return-value]


@vectorised
def list_options(
    network: Network, states: Ints, masks: Array, row: int, options: Options, slot: int
) -> None:
    """Score each legal action of `states[row]`, into row `slot` of `options`."""
    entries, amounts, left = network.entries, network.amounts, options.left
    before, listed = _list_changes(network, states, row, options), 0
    for action in range(len(entries)):
        if not masks[row, action]:
            continue
        worth = np.float32(before)
        for j in range(len(left)):
            left[j] = options.whole[j]
        for place in range(entries.shape[1]):
            if amounts[action, place]:
                t, less = index(entries[action, place]), index(amounts[action, place] - 1)
                worth += options.changes[t, less]
                for j in range(len(left)):
                    left[j] += options.sums[t, less, j]
                for other in range(place):
                    u = index(entries[action, other])
                    signs = np.sign(states[row, t]) * np.sign(states[row, u])
                    both = np.float32(2 * signs * amounts[action, place] * amounts[action, other])
                    worth += both * network.square[t, u]
        for j in range(len(left)):
            worth += network.out[j] * (left[j] + np.sqrt(left[j] * left[j] + np.float32(1)))
        options.actions[slot, index(listed)] = action
        options.scores[slot, index(listed)] = network.revenues[action] + worth
        listed += 1
    options.counts[slot] = listed


@vectorised
def _choose(
    fields: tuple[Any, ...],
    states: Ints,
    masks: Array,
    room: tuple[Any, ...],
    actions: Ints,
    best: Array,
) -> None:
    network, options = Network(*fields), Options(*room)
    for row in range(len(states)):
        list_options(network, states, masks, row, options, 0)
        pick = 0
        for k in range(options.counts[0]):
            if options.scores[0, k] > options.scores[0, pick]:
                pick = k
        actions[row], best[row] = options.actions[0, pick], options.scores[0, pick]
