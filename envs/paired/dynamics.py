"""One period of the paired model, lane by lane: act, hold, arrive."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from ..interface.mechanics import WAIT
from .mechanics import pair_index


class Numbers(NamedTuple):
    """A problem's numbers. The arrays are writable, so that kernels meet one kind of array."""

    values: Floats  # (T, T)
    left: Floats  # (T,)
    right: Floats  # (T,)
    holding_cost: float


class Plant(NamedTuple):
    """Q problems in the form that kernels take, with the arrays of N `Lanes`."""

    values: Floats  # (Q, T, T)
    cuts: Ints  # (Q, 2, T-1)
    holding_costs: Floats  # (Q,)
    pairs: Ints  # (A, 2)
    table: Array  # of masks
    recording: Ints  # (periods, 2); empty when arrivals are drawn
    capacity: int
    problems: Ints  # (N,): which one each lane plays
    states: Ints
    streams: Array
    steps: Ints
    ended: Bools
    decided: Ints
    arrived: Ints  # (2, N): a left type, and T plus a right type


@inlined
def is_positive(count: int) -> int:
    """1 or 0, for a count that fits 16 bits.

    A comparison that multiplies a float compiles to a branch, which random arrivals defeat.
    """
    return (-count >> 15) & 1


@kernel
def forced_pair(values: Floats, states: Ints, row: int) -> int:
    """The legal pair of highest value, the lowest action on ties; WAIT if there is no stock."""
    best, action = -np.inf, WAIT
    for t in range(len(values)):
        if states[row, t] > 0:
            for u in range(len(values)):
                if states[row, u] < 0 and values[t, u] > best:
                    best, action = values[t, u], pair_index(len(values), t, u)
    return action


@inlined
def resolve(
    values: Floats, pairs: Ints, states: Ints, row: int, stock: int, capacity: int, action: int
) -> int:
    """The action that is carried out when `action` is chosen: itself if it is legal."""
    left, right = pairs[index(action), 0], pairs[index(action), 1]
    legal = (states[row, index(left)] > 0) & (states[row, index(right)] < 0)
    legal |= (action == len(pairs) - 1) & (stock > 0)
    if stock > capacity and not legal:
        return forced_pair(values, states, row)
    return int(action * legal)  # or WAIT, which is 0


@inlined
def mate_pair(plant: Plant, lane: int, problem: int, taken: int) -> float:
    """Carry out a legal action, unless it is to mate all; what it earns."""
    # Without branches: the actions that are no pair move no halves, at type 0.
    states = plant.states
    left, right = index(plant.pairs[index(taken), 0]), index(plant.pairs[index(taken), 1])
    mated = is_positive(taken) & is_positive(len(plant.pairs) - 1 - taken)
    lefts, rights, value = (
        states[lane, left],
        states[lane, right],
        plant.values[problem, left, right],
    )
    states[lane, left], states[lane, right] = lefts - mated, rights + mated
    return float(value * mated + 0.0)


@inlined
def arrive(plant: Plant, lane: int, problem: int) -> float:
    """Take in the halves that have arrived; what their matches earn."""
    states, values = plant.states, plant.values
    left, right = index(plant.arrived[0, lane]), index(plant.arrived[1, lane] - states.shape[1])
    # Adding the left half first lets a right half of the same type find it.
    lefts, rights = states[lane, left], states[lane, right] + (left == right)
    revenue = is_positive(-lefts) * values[problem, left, left]
    revenue += is_positive(rights) * values[problem, right, right]
    states[lane, left] = lefts + 1
    states[lane, right] = rights - 1
    return float(revenue)
