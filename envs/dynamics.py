"""One period of the plant: act, hold, arrive. Every environment and the simulator run this."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import transport
from .actions import WAIT, action_pairs, pair_index, stock_in
from .arrays import Array, Floats, Ints
from .arrivals import as_recording, draw, type_cuts
from .jit import inlined, kernel
from .problem import Problem

# Columns of `Plant.books`.
PERIOD, STOCK, ENDED, LAST_ACTION, LAST_LEFT, LAST_RIGHT = range(6)
# Up to this many types a state packs into one integer, and its stock value is remembered.
_MEMO_TYPES = 5


class Plant(NamedTuple):
    """A problem in the form that kernels take, with the state of N independent lanes."""

    values: Floats  # (T, T)
    cuts: Ints  # (2, T-1)
    pairs: Ints  # (A, 2)
    recording: Ints  # (periods, 2); empty when arrivals are drawn
    holding_cost: float
    capacity: int
    states: Ints  # (N, T): left minus right halves of each type
    streams: Array  # (N,)
    books: Ints  # (N, 6)
    plans: Ints  # each lane's last plan for mating all, or one scratch plan beside a memo
    prices: Floats
    work: Ints
    memo: Floats  # (slots, 2): a packed state and its stock value; no slots for many types


def new_plant(problem: Problem, streams: Array, arrivals: ArrayLike | None = None) -> Plant:
    """Empty lanes, one for each of `streams`."""
    lanes, types = len(streams), problem.num_types
    slots = 0 if types > _MEMO_TYPES else 2**15 if lanes > 1 else 2**11
    plans, prices = transport.empty_plans(1 if slots else lanes, types)
    return Plant(
        values=problem.values.copy(),
        cuts=type_cuts(problem),
        pairs=action_pairs(types).copy(),
        recording=as_recording(problem, arrivals),
        holding_cost=problem.holding_cost,
        capacity=problem.capacity,
        states=np.zeros((lanes, types), np.int16),
        streams=streams,
        books=np.zeros((lanes, 6), np.int64),
        plans=plans,
        prices=prices,
        work=transport.workspace(types),
        memo=np.zeros((slots, 2)),
    )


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
    in_stock = (states[row, pairs[action, 0]] > 0) & (states[row, pairs[action, 1]] < 0)
    if in_stock | ((action == len(pairs) - 1) & (stock > 0)):
        return action
    return WAIT if stock <= capacity else forced_pair(values, states, row)


@inlined
def stock_value(plant: Plant, lane: int) -> float:
    """What mating all of a lane's stock would earn."""
    if len(plant.memo) == 0:
        plan, prices = plant.plans[lane], plant.prices[lane]
        return transport.value_of(plant.values, plant.states[lane], plan, prices, plant.work)
    key = 0  # below 2**53, so exact as a float; 0 only for empty stock, whose value is 0
    for t in range(plant.states.shape[1] - 1):
        key = key * 2048 + plant.states[lane, t]
    slot = ((key * 0x2545F4914F6CDD1D) >> 40) & (len(plant.memo) - 1)
    if plant.memo[slot, 0] != key:
        plan, prices = plant.plans[0], plant.prices[0]
        transport.clear(plan, prices)
        value = transport.value_of(plant.values, plant.states[lane], plan, prices, plant.work)
        plant.memo[slot, 0], plant.memo[slot, 1] = key, value
    return float(plant.memo[slot, 1])


@inlined
def play_period(plant: Plant, lane: int, action: int) -> tuple[int, float, float, float]:
    """Play a period: the action carried out, mating revenue, match revenue and holding cost."""
    states, values, books = plant.states, plant.values, plant.books
    stock = books[lane, STOCK]
    taken = resolve(values, plant.pairs, states, lane, stock, plant.capacity, action)
    if taken == len(plant.pairs) - 1:
        mating = stock_value(plant, lane)
        for t in range(states.shape[1]):
            states[lane, t] = 0
        stock = 0
    else:  # without branches: waiting moves no halves, at type 0
        left, right, mated = plant.pairs[taken, 0], plant.pairs[taken, 1], taken != WAIT
        mating = values[left, right] if mated else 0.0
        states[lane, left] -= mated
        states[lane, right] += mated
        stock -= mated
    holding = 2 * plant.holding_cost * stock

    period = books[lane, PERIOD]
    if len(plant.recording):
        left, right = plant.recording[period, 0], plant.recording[period, 1]
    else:
        left, right = draw(plant.streams, lane, plant.cuts)
    # Adding the left half first lets a right half of the same type find it.
    left_matches = states[lane, left] < 0
    states[lane, left] += 1
    right_matches = states[lane, right] > 0
    states[lane, right] -= 1
    match = left_matches * values[left, left] + right_matches * values[right, right]

    books[lane, PERIOD] = period + 1
    books[lane, STOCK] = stock + 1 - left_matches - right_matches
    books[lane, LAST_ACTION], books[lane, LAST_LEFT], books[lane, LAST_RIGHT] = taken, left, right
    return taken, mating, match, holding


@inlined
def restart(plant: Plant, lane: int) -> None:
    """Begin an episode from the state that the lane now holds; its stream goes on."""
    for column in range(plant.books.shape[1]):
        plant.books[lane, column] = 0
    plant.books[lane, STOCK] = stock_in(plant.states, lane)
    if len(plant.memo) == 0:
        transport.clear(plant.plans[lane], plant.prices[lane])
