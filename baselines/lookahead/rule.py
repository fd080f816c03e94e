"""The baseline `lookahead`: mate whatever is best, counting the worth of the stock it leaves.

The worth of held stock is a quadratic form plus a network with one smooth hidden layer (see
`lookahead_fit`). Mating a pair changes two types' inputs, so every pair is scored from one pass
over the state.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import vectorised
from type_mating.envs.paired.actions import WAIT, pair_index
from type_mating.envs.paired.problem import Problem
from type_mating.envs.transport import stock_values

from ..features import FEATURES, first_feature
from ..policies import Rule


class Network(NamedTuple):
    """worth = n square n + line . x + out . bend(bias + x weights); all float32.

    Here n (T,) is the state, and x (D,) its features.
    """

    weights: Array  # (D, H)
    bias: Array  # (H,)
    out: Array  # (H,)
    line: Array  # (D,)
    square: Array  # (T, T), symmetric
    features: Array  # (capacity + 2, FEATURES)
    revenues: Array  # (T, T), in the units of the worth


class Options(NamedTuple):
    """For each of N states, waiting and the legal pairs, with their scores; and scratch space."""

    counts: Ints  # (N,)
    actions: Ints  # (N, most)
    scores: Array  # (N, most)
    sums: Array  # (T + 2, H): each type's change in the hidden sums, the sums, and zeros
    changes: Array  # (T,): each type's change in the line and the quadratic form


def new_options(network: Network, rows: int) -> Options:
    """Room for the options of `rows` states."""
    types = len(network.revenues)
    most = types * types // 4 + 1
    return Options(
        np.zeros(rows, np.int64),
        np.zeros((rows, most), np.int64),
        np.zeros((rows, most), np.float32),
        np.zeros((types + 2, len(network.bias)), np.float32),
        np.zeros(types, np.float32),
    )


@dataclass(frozen=True, eq=False)
class Lookahead(Rule):
    """Greedy for a fitted network. `baseline("lookahead", problem)` fits one."""

    problem: Problem
    network: Network

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        actions, best = np.empty(len(states), np.int64), np.empty(len(states), np.float32)
        options = new_options(self.network, 1)
        _choose(self.network, self.problem.capacity, states, options, actions, best)
        # Mating all is rarely best, and is looked at only where mating a pair is better than none.
        rows = np.flatnonzero((actions != WAIT) & (np.maximum(states, 0).sum(axis=1) > 1))
        empty = self.network.out @ bend(self.network.bias)
        better = stock_values(self.network.revenues, states[rows]) + empty > best[rows]
        actions[rows[better]] = self.problem.num_actions - 1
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
    network: Network, capacity: int, states: Ints, row: int, options: Options, slot: int
) -> None:
    """Score waiting and each legal pair of `states[row]`, into row `slot` of `options`."""
    types, sums, changes = states.shape[1], options.sums, options.changes
    halves, line = 0, np.float32(0)
    for j in range(sums.shape[1]):
        sums[types, j] = network.bias[j]
    for t in range(types):
        count = abs(states[row, t])
        if count:
            halves += count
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
    listed = 0
    if halves <= 2 * capacity:
        options.actions[slot, 0] = WAIT
        options.scores[slot, 0] = line + _hidden_worth(network.out, sums, types + 1, types + 1)
        listed = 1
    for t in range(types):
        if states[row, t] > 0:
            for u in range(types):
                if states[row, u] < 0:
                    worth = line + changes[t] + changes[u] + _hidden_worth(network.out, sums, t, u)
                    worth -= 2 * network.square[t, u]
                    options.actions[slot, listed] = pair_index(types, t, u)
                    options.scores[slot, listed] = network.revenues[t, u] + worth
                    listed += 1
    options.counts[slot] = listed


@vectorised
def _choose(
    network: Network, capacity: int, states: Ints, options: Options, actions: Ints, best: Array
) -> None:
    for row in range(len(states)):
        list_options(network, capacity, states, row, options, 0)
        pick = 0
        for k in range(options.counts[0]):
            if options.scores[0, k] > options.scores[0, pick]:
                pick = k
        actions[row], best[row] = options.actions[0, pick], options.scores[0, pick]
