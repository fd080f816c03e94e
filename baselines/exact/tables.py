"""The Markov decision process as tables, and the two halves of its optimality equation.

A period passes through two states: the one *observed* before the decision, and the one *held*
after it. With `w` the relative value of held states, `v` that of observed ones and `g` the gain,

    v(n)     = max over legal actions of (mating revenue + w(state left))
    w(m) + g = match revenue expected - holding cost + E v(m + arrival)

so the expectation over arrivals is taken once a state, not once an action. States are numbered
by rising stock, so the model of a smaller capacity is a prefix of every table.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.core.jit import index, kernel
from type_mating.envs.paired.actions import action_pairs, pair_index
from type_mating.envs.paired.decisions import expected_earnings
from type_mating.envs.paired.problem import Problem

from .budget import count_states, require_fit

Matings = Literal["one", "env", "any"]
VARIANTS: tuple[Matings, ...] = ("one", "env", "any")
_ENV, _ANY = VARIANTS.index("env"), VARIANTS.index("any")


class Tables(NamedTuple):
    """S observed states, of which the first H may be held; P = T(T-1) unequal arrivals."""

    earnings: Floats  # (H,): expected match revenue less holding cost
    arrivals: Ints  # (H, P): the state that each unequal arrival leads to
    chances: Floats  # (P,)
    equal_chance: float  # of two halves of one type, which leave the state as it is
    first_mating: Ints  # (S+1,): where each state's legal pairs begin in the next two
    mating_actions: Ints
    mating_targets: Ints
    action_revenue: Floats  # (A,)
    stock_values: Floats  # (S,): what mating all earns


@dataclass(frozen=True)
class Model:
    """A problem's states and tables. `ends[s]` counts the states with at most `s` pairs."""

    problem: Problem
    index: StateIndex
    ends: list[int]
    tables: Tables


def build_model(problem: Problem) -> Model:
    """Enumerate every state with at most capacity + 1 pairs."""
    require_fit(problem)
    types = problem.num_types
    ends = [count_states(types, stock) for stock in range(problem.capacity + 2)]
    pairs = action_pairs(types)
    unequal = pairs[1:-1].copy()
    known = StateIndex(types, room=ends[-1])
    known.add(np.zeros((1, types), np.int16))
    arrivals = np.empty((ends[-2], len(unequal)), np.int32)
    for start, stop in zip([0, *ends], ends[:-1], strict=False):
        arrivals[start:stop] = known.add_moves(known.states[start:stop], unequal)

    states = known.states
    first = np.zeros(len(states) + 1, np.int64)
    np.cumsum((states > 0).sum(1, np.int32) * (states < 0).sum(1, np.int32), out=first[1:])
    tables = Tables(
        earnings=expected_earnings(problem, states[: ends[-2]]),
        arrivals=arrivals.view(np.uint32),  # spares a sign check
        chances=problem.left[unequal[:, 0]] * problem.right[unequal[:, 1]],
        equal_chance=float(problem.left @ problem.right),
        first_mating=first,
        mating_actions=np.empty(first[-1], np.uint16),
        mating_targets=np.empty(first[-1], np.uint32),
        action_revenue=problem.values[pairs[:, 0], pairs[:, 1]],
        stock_values=np.full(len(states), -np.inf),
    )
    _fill_matings(states, tables, first[:-1].copy())
    return Model(problem, known, ends, tables)


@kernel
def _fill_matings(states: Ints, tables: Tables, cursor: Ints) -> None:
    """Mating a pair undoes an arrival that matched nothing, so the one table gives the other."""
    types = states.shape[1]
    tables.stock_values[0] = 0.0
    for held in range(len(tables.arrivals)):
        for t in range(types):
            for u in range(types):
                if t != u and states[held, t] >= 0 and states[held, u] <= 0:
                    action = pair_index(types, t, u)
                    state = tables.arrivals[held, action - 1]
                    tables.mating_actions[cursor[state]] = action
                    tables.mating_targets[cursor[state]] = held
                    cursor[state] += 1
                    value = tables.action_revenue[action] + tables.stock_values[held]
                    tables.stock_values[state] = max(tables.stock_values[state], value)


@kernel
def decide(tables: Tables, variant: int, w: Floats, start: int, stop: int, v: Floats) -> None:
    """Set `v[start:stop]` from `w`. Waiting is allowed in the states that `w` covers."""
    after = v if variant == _ANY else w
    for state in range(index(start), index(stop)):
        best = w[state] if state < len(w) else -np.inf
        if variant == _ENV:
            best = max(best, tables.stock_values[state] + w[0])
        begin, end = tables.first_mating[state], tables.first_mating[state + index(1)]
        for k in range(index(begin), index(end)):
            value = tables.action_revenue[tables.mating_actions[k]]
            best = max(best, value + after[tables.mating_targets[k]])
        v[state] = best


@kernel
def hold(tables: Tables, v: Floats, start: int, stop: int, w: Floats) -> None:
    """Set `w[start:stop]` from `v`, with no gain taken off."""
    for state in range(index(start), index(stop)):
        even, odd = tables.earnings[state], tables.equal_chance * v[state]
        for k in range(index(len(tables.chances) // 2)):  # two sums run side by side
            first, second = index(2) * k, index(2) * k + index(1)
            even += tables.chances[first] * v[tables.arrivals[state, first]]
            odd += tables.chances[second] * v[tables.arrivals[state, second]]
        w[state] = even + odd


@kernel
def choose(tables: Tables, variant: int, w: Floats, left_with: Ints, revenue: Floats) -> None:
    """For each observed state, the state that the greedy decision holds and what it earns."""
    for state in range(len(left_with)):
        best, earned = (state if state < len(w) else -1), 0.0
        for k in range(tables.first_mating[state], tables.first_mating[state + 1]):
            target: Any = np.int64(tables.mating_targets[k])
            value = tables.action_revenue[tables.mating_actions[k]]
            if variant == _ANY:
                target, value = left_with[target], value + revenue[target]
            if best < 0 or value + w[target] > earned + w[best]:
                best, earned = target, value
        if variant == _ENV and tables.stock_values[state] + w[0] > earned + w[best]:
            best, earned = 0, tables.stock_values[state]
        left_with[state], revenue[state] = best, earned
