"""A model as plain arrays, and the two halves of its optimality equation.

A step passes through two states: the one *observed* before the decision, and the one *held* after
it. With `w` the relative value of held states, `v` that of observed ones and `g` a step's gain,

    v(s)     = max over legal actions of (revenue + w(state left))
    w(h) + g = earnings(h) + E v(h + arrival)

so the expectation over arrivals is taken once a state, not once an action. Both are kept in one
array `values`, with `w` first. Where a model has layers, the model of a smaller capacity is a
prefix of every table, and a `w` of minus infinity keeps decisions within it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.core.jit import index, kernel
from type_mating.envs.interface.model import Model


class Decisions(NamedTuple):
    """For each observed state, the state that its decision holds and what the decision earns."""

    left_with: Array  # (S,) uint32
    revenue: Floats  # (S,)

    @staticmethod
    def empty(observed: int) -> Decisions:
        """Room for so many states."""
        return Decisions(np.empty(observed, np.uint32), np.empty(observed))


class Tables(NamedTuple):
    """S observed states, of which the first H may be held; P arrivals; C state-action pairs."""

    earnings: Floats  # (H,)
    arrivals: Array  # (H, P) uint32: the state that each arrival leads to
    chance_rows: Ints  # (H,)
    chances: Floats  # (R, P)
    first: Ints  # (S+1,); this and the rest are the model's `Choices`
    actions: Array
    targets: Array
    revenues: Floats


def tabulate(model: Model, variant: str = "env") -> tuple[StateIndex, Tables]:
    """Number every state of a model, and list its arrivals and its choices."""
    mechanics = model.mechanics
    known = mechanics.index_of_all()
    held = known.states[: mechanics.layer(mechanics.capacity).held]
    arrivals, rows, chances = model.events(known, held)
    nexts, choices = arrivals.view(np.uint32), model.choices(variant, known)  # spares a sign check
    return known, Tables(model.earnings(held), nexts, rows, chances, *choices)


@kernel
def decide(tables: Tables, values: Floats, start: int, stop: int) -> None:
    """Set `v[start:stop]` from `w`."""
    v = values[len(tables.earnings) :]
    for state in range(index(start), index(stop)):
        best = -np.inf
        for k in range(index(tables.first[state]), index(tables.first[state + index(1)])):
            value = tables.revenues[k] + values[tables.targets[k]]
            best = value if value > best else best
        v[state] = best


@kernel
def hold(tables: Tables, values: Floats, start: int, stop: int, out: Floats) -> None:
    """Set `out[start:stop]` to `w + g` as `v` gives it."""
    v, moves = values[len(tables.earnings) :], index(tables.arrivals.shape[1])
    for state in range(index(start), index(stop)):
        chances, nexts = tables.chances[index(tables.chance_rows[state])], tables.arrivals[state]
        even, odd = tables.earnings[state], 0.0
        for k in range(moves // index(2)):  # two sums run side by side
            even += chances[index(2) * k] * v[nexts[index(2) * k]]
            odd += chances[index(2) * k + index(1)] * v[nexts[index(2) * k + index(1)]]
        if moves & index(1):
            odd += chances[moves - index(1)] * v[nexts[moves - index(1)]]
        out[state] = even + odd


@kernel
def choose(tables: Tables, values: Floats, noted: Decisions) -> None:
    """Set `v` as `decide` does, and note the decisions."""
    held, (left_with, revenue) = len(tables.earnings), noted
    for state in range(index(len(revenue))):
        best, chosen = -np.inf, index(tables.first[state])
        for k in range(index(tables.first[state]), index(tables.first[state + index(1)])):
            value = tables.revenues[k] + values[tables.targets[k]]
            chosen += index(value > best) * (k - chosen)
            best = value if value > best else best
        target, earned = tables.targets[chosen], tables.revenues[chosen]
        if target >= held:
            target, earned = left_with[target - held], earned + revenue[target - held]
        values[index(held) + state], left_with[state], revenue[state] = best, target, earned


@kernel
def follow(tables: Tables, values: Floats, noted: Decisions) -> None:
    """Set `v` from `w` by the decisions that `choose` noted."""
    v = values[len(tables.earnings) :]
    for state in range(len(noted.revenue)):
        v[state] = noted.revenue[state] + values[noted.left_with[state]]
