"""The baseline `lookahead`: take the best action, counting the value of its afterstate.

It takes the legal action with the highest `revenue + value(afterstate)`. That value is a quadratic
form plus a network with one smooth hidden layer (see `fitting`). An action changes few entries of
the state, so every action is scored from one pass over the state.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import index, inlined, kernel, vectorised
from type_mating.envs.interface.mechanics import WAIT, Mechanics
from type_mating.envs.interface.problem import BaseProblem

from ..policies import Rule

FEATURES = 3  # for each entry of a state, and each sign of it
_OPTIONS_AT_ONCE = 2**18


class Network(NamedTuple):
    """value = n quadratic n + linear . x + out . squareplus(bias + x weights); in float32.

    Here n (D,) is the state, and x (F,) its features. Where the regime is hidden, n is the counts
    alone.
    """

    weights: Array  # (F, H)
    bias: Array  # (H,)
    out: Array  # (H,)
    linear: Array  # (F,)
    quadratic: Array  # (D, D), symmetric
    features: Array  # (capacity + 2, FEATURES)
    revenues: Array  # (A,), in the units of the value
    entries: Ints  # see `parts_taken`
    amounts: Ints


class Options(NamedTuple):
    """For each of N states, the legal actions with their scores; and scratch space.

    The scratch space is for one state at a time. M is the most that an action takes of one entry.
    """

    counts: Ints  # (N,)
    actions: Ints  # (N, A)
    scores: Array  # (N, A)
    best: Ints  # (N,): the place of the highest score, the first on ties
    whole: Array  # (H,): the hidden layer's sums
    left: Array  # (H,): those sums after an action
    sums: Array  # (D, M, H): their change when an entry gives up 1 to M parts
    changes: Array  # (D, M): the change in the linear and quadratic terms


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
    takings = len(network.quadratic), network.amounts.max()
    return Options(
        np.zeros(rows, np.int64),
        np.empty((rows, actions), np.int64),
        np.empty((rows, actions), np.float32),
        np.zeros(rows, np.int64),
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
        size = min(len(states), 1 + _OPTIONS_AT_ONCE // mechanics.num_actions)
        masks, options = mechanics.legal(states).view(np.int8), new_options(network, size)
        for start in range(0, len(states), max(size, 1)):
            part = slice(start, start + size)
            list_options(tuple(network), states[part], masks[part], tuple(options))
            count = len(states[part])
            places = np.arange(count), options.best[:count]
            actions[part], best[part] = options.actions[places], options.scores[places]
        if mechanics.clear_action is not None:
            # Mating all is rarely best, and is looked at only where a pair is better than none.
            rows = np.flatnonzero(actions != WAIT)
            rows = rows[mechanics.counts(states[rows]).sum(axis=1) > 2]
            empty = network.out @ squareplus(network.bias)
            better = mechanics.clear_value(network.revenues, states[rows]) + empty > best[rows]
            actions[rows[better]] = mechanics.clear_action
        return actions


def squareplus(sums: Array) -> Array:
    """The hidden layer's activation: near a parabola around 0, and straight far from it."""
    return np.asarray(sums + np.sqrt(sums * sums + 1))


def count_features(capacity: int) -> Array:
    """(capacity + 2, FEATURES): for each count, itself, whether any, and a curve that levels off.

    The first few parts of a type differ most in value, since they are the likeliest to match.
    """
    count = np.arange(capacity + 2.0)
    columns = [count / 4, np.minimum(count, 1) / 2, 1 - np.exp(-count / 3)]
    return np.stack(columns, axis=1).astype(np.float32)


@inlined
def first_feature(entry: int, count: int) -> int:
    """Where the features of an entry begin: one set for counts above 0, one for those below."""
    return FEATURES * (2 * entry + (count < 0))


def state_features(table: Array, states: Ints) -> Array:
    """(B, 2 * D * FEATURES): the features of states (B, D), from a `count_features` table."""
    features = np.zeros((len(states), 2 * states.shape[1] * FEATURES), np.float32)
    _fill(table, states, features)
    return features


@kernel
def _fill(table: Array, states: Ints, features: Array) -> None:
    for row in range(len(states)):
        for t in range(states.shape[1]):
            count = states[row, t]
            for k in range(FEATURES):
                features[row, first_feature(t, count) + k] = table[
                    min(abs(count), len(table) - 1), k
                ]


@vectorised
def _list_changes(network: Network, states: Ints, row: int, options: Options) -> float:
    """Fill in the `options`' scratch space for a state, and give its linear and quadratic terms."""
    size, sums, changes, whole = (
        len(network.quadratic),
        options.sums,
        options.changes,
        options.whole,
    )
    value = np.float32(0)
    for j in range(len(whole)):
        whole[j] = network.bias[j]
    for t in range(size):
        count, first = abs(states[row, t]), first_feature(t, states[row, t])
        if not count:
            continue
        pull = np.float32(0)
        for u in range(size):
            pull += network.quadratic[t, u] * np.float32(states[row, u])
        value += pull * np.float32(states[row, t])
        for k in range(FEATURES):
            x = network.features[count, k]
            value += x * network.linear[first + k]
            for j in range(len(whole)):
                whole[j] += x * network.weights[first + k, j]
        for less in range(min(count, changes.shape[1])):
            parts = np.float32(less + 1)
            change = parts * (parts * network.quadratic[t, t] - 2 * pull * np.sign(states[row, t]))
            for j in range(len(whole)):
                sums[t, less, j] = 0
            for k in range(FEATURES):
                step = network.features[count - less - 1, k] - network.features[count, k]
                change += step * network.linear[first + k]
                for j in range(len(whole)):
                    sums[t, less, j] += step * network.weights[first + k, j]
            changes[t, less] = change
    return value  # type: ignore[return-value]


@vectorised
def list_options(
    fields: tuple[Any, ...], states: Ints, masks: Array, room: tuple[Any, ...]
) -> None:
    """Score each legal action of each state by the `Network` of `fields`, into some `Options`."""
    network, options = Network(*fields), Options(*room)
    entries, amounts, left = network.entries, network.amounts, options.left
    for row in range(len(states)):
        before, listed, best = _list_changes(network, states, row, options), 0, 0
        for action in range(len(entries)):
            if not masks[row, action]:
                continue
            value = np.float32(before)
            for j in range(len(left)):
                left[j] = options.whole[j]
            for place in range(entries.shape[1]):
                if amounts[action, place]:
                    t, less = index(entries[action, place]), index(amounts[action, place] - 1)
                    value += options.changes[t, less]
                    for j in range(len(left)):
                        left[j] += options.sums[t, less, j]
                    for other in range(place):
                        u = index(entries[action, other])
                        signs = np.sign(states[row, t]) * np.sign(states[row, u])
                        both = np.float32(
                            2 * signs * amounts[action, place] * amounts[action, other]
                        )
                        value += both * network.quadratic[t, u]
            for j in range(len(left)):
                value += network.out[j] * (left[j] + np.sqrt(left[j] * left[j] + np.float32(1)))
            options.actions[row, index(listed)] = action
            options.scores[row, index(listed)] = network.revenues[action] + value
            best = (
                listed if options.scores[row, index(listed)] > options.scores[row, best] else best
            )
            listed += 1
        options.counts[row], options.best[row] = listed, best
