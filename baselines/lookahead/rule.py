"""The baseline `lookahead`: mate whatever is best, counting the worth of the stock it leaves.

It takes the legal action with the highest `revenue + worth(state left)`. The worth of held stock
is a quadratic form plus a network with one smooth hidden layer (see `fitting`). An action changes
two entries of the state at most, so every action is scored from one pass over the state.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import index, vectorised
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.interface.problem import BaseProblem

from ..policies import Rule
from .features import FEATURES, first_feature


class Network(NamedTuple):
    """worth = n square n + line . x + out . bend(bias + x weights); in float32.

    Here n (D,) is the state, and x (F,) its features.
    """

    weights: Array  # (F, H)
    bias: Array  # (H,)
    out: Array  # (H,)
    line: Array  # (F,)
    square: Array  # (D, D), symmetric
    features: Array  # (capacity + 2, FEATURES)
    revenues: Array  # (A,), in the units of the worth
    takes: Ints  # see `Mechanics.taken_entries`; without the action that mates all


class Options(NamedTuple):
    """For each of N states, the legal actions with their scores; and scratch space."""

    counts: Ints  # (N,)
    actions: Ints  # (N, most)
    scores: Array  # (N, most)
    sums: Array  # (D + 2, H): each entry's change in the hidden sums, the sums, and zeros
    changes: Array  # (D + 2,): each entry's change in the line and the quadratic form, and zeros


def new_options(network: Network, rows: int) -> Options:
    """Room for the options of `rows` states."""
    size, most = len(network.square), len(network.takes)
    return Options(
        np.zeros(rows, np.int64),
        np.zeros((rows, most), np.int64),
        np.zeros((rows, most), np.float32),
        np.zeros((size + 2, len(network.bias)), np.float32),
        np.zeros(size + 2, np.float32),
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
def _hidden_worth(out: Array, sums: Array, first: int, second: int) -> float:
    total = np.float32(0)
    for j in range(len(out)):
        x = sums[len(sums) - 2, j] + sums[first, j] + sums[second, j]
        total += out[j] * (x + np.sqrt(x * x + np.float32(1)))
    return total  # type: ignore[return-value]


@vectorised
def list_options(
    network: Network, states: Ints, masks: Array, row: int, options: Options, slot: int
) -> None:
    """Score each legal action of `states[row]`, into row `slot` of `options`."""
    types, sums, changes = states.shape[1], options.sums, options.changes
    line = np.float32(0)
    for j in range(sums.shape[1]):
        sums[types, j] = network.bias[j]
    for t in range(types):
        count = abs(states[row, t])
        if count:
            pull = np.float32(0)
            for u in range(types):
                pull += network.square[t, u] * np.float32(states[row, u])
            line += pull * np.float32(states[row, t])
            changes[t] = network.square[t, t] - 2 * pull * np.sign(states[row, t])
            for j in range(sums.shape[1]):
                sums[t, j] = 0
            for k in range(FEATURES):
                feature, x = first_feature(t, states[row, t]) + k, network.features[count, k]
                step = network.features[count - 1, k] - x
                line += x * network.line[feature]
                changes[t] += step * network.line[feature]
                for j in range(sums.shape[1]):
                    sums[types, j] += x * network.weights[feature, j]
                    sums[t, j] += step * network.weights[feature, j]
    listed, none = 0, types + 1
    for action in range(len(network.takes)):
        if masks[row, action]:
            t, u = network.takes[action, 0], network.takes[action, 1]
            both = (t >= 0) & (u >= 0)
            t, u = (t if t >= 0 else none), (u if u >= 0 else none)
            worth = line + changes[t] + changes[u] + _hidden_worth(network.out, sums, t, u)
            if both:
                sign = np.sign(states[row, t]) * np.sign(states[row, u])
                worth += 2 * sign * network.square[t, u]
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
