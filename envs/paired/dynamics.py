"""One period of the plant: act, hold, arrive. Every environment and the simulator run this."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from .. import transport
from .actions import WAIT, action_pairs, pair_index, stock_in
from .arrivals import as_recording, draw, type_cuts
from .problem import Problem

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
    periods: Ints  # (N,): played in this episode
    stocks: Ints  # (N,)
    decided: Ints  # (N,): the last action carried out
    lefts: Ints  # (N,): the types that arrived last
    rights: Ints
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
        periods=np.zeros(lanes, np.int64),
        stocks=np.zeros(lanes, np.int64),
        decided=np.zeros(lanes, np.int64),
        lefts=np.zeros(lanes, np.int64),
        rights=np.zeros(lanes, np.int64),
        plans=plans,
        prices=prices,
        work=transport.workspace(types),
        memo=np.zeros((slots, 2)),
    )


@inlined
def _is_positive(count: int) -> int:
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
def remembered_value(plant: Plant, lane: int, types: int) -> float:
    """`stock_value` where there is a memo."""
    key = 0  # below 2**53, so exact as a float; 0 only for empty stock, whose value is 0
    for t in range(types - 1):
        key = key * 2048 + plant.states[lane, t]
    slot = index(((key * 0x2545F4914F6CDD1D) >> 40) & (len(plant.memo) - 1))
    if plant.memo[slot, 0] != key:
        plant.memo[slot, 0] = key
        plant.memo[slot, 1] = _solved_value(plant, lane)
    return float(plant.memo[slot, 1])


@inlined
def _solved_value(plant: Plant, lane: int) -> float:
    return _solve(
        plant.values, plant.states, lane, plant.plans, plant.prices, plant.work, len(plant.memo) > 0
    )


@kernel
def _solve(
    values: Floats, states: Ints, lane: int, plans: Ints, prices: Floats, work: Ints, afresh: bool
) -> float:
    own = 0 if afresh else lane
    if afresh:
        transport.clear(plans[0], prices[0])
    return transport.value_of(values, states[lane], plans[own], prices[own], work)


@inlined
def stock_value(plant: Plant, lane: int) -> float:
    """What mating all of a lane's stock would earn."""
    if len(plant.memo):
        return remembered_value(plant, lane, plant.states.shape[1])
    return _solved_value(plant, lane)


@inlined
def decide(plant: Plant, lane: int, action: int) -> float:
    """Settle a lane's decision, and carry it out unless it is to mate all; what a pair earns."""
    states, stock = plant.states, plant.stocks[lane]
    taken = resolve(plant.values, plant.pairs, states, lane, stock, plant.capacity, action)
    # Without branches: the actions that are no pair move no halves, at type 0.
    left, right = index(plant.pairs[index(taken), 0]), index(plant.pairs[index(taken), 1])
    mated = _is_positive(taken) & _is_positive(len(plant.pairs) - 1 - taken)
    lefts, rights, value = states[lane, left], states[lane, right], plant.values[left, right]
    states[lane, left], states[lane, right] = lefts - mated, rights + mated
    plant.stocks[lane], plant.decided[lane] = stock - mated, taken
    return float(value * mated + 0.0)


@inlined
def mates_all(plant: Plant, lane: int) -> bool:
    """Whether a lane's decision is to mate all."""
    return bool(plant.decided[lane] == len(plant.pairs) - 1)


@inlined
def mate_all(plant: Plant, lane: int) -> float:
    """Empty a lane's stock; what that earns."""
    mating = stock_value(plant, lane)
    for t in range(plant.states.shape[1]):
        plant.states[lane, t] = 0
    plant.stocks[lane] = 0
    return mating


@inlined
def hold(plant: Plant, lane: int) -> float:
    """What holding a lane's stock costs."""
    return float(2 * plant.holding_cost * plant.stocks[lane])


@inlined
def arrive(plant: Plant, lane: int) -> float:
    """Take in the halves of `lefts` and `rights`; what their matches earn."""
    states, values = plant.states, plant.values
    left, right = index(plant.lefts[lane]), index(plant.rights[lane])
    # Adding the left half first lets a right half of the same type find it.
    lefts, rights = states[lane, left], states[lane, right] + (left == right)
    left_matches, right_matches = _is_positive(-lefts), _is_positive(rights)
    revenue = left_matches * values[left, left] + right_matches * values[right, right]
    plant.stocks[lane] += 1 - left_matches - right_matches
    states[lane, left] = lefts + 1
    states[lane, right] = rights - 1
    return float(revenue)


@inlined
def play_period(plant: Plant, lane: int, action: int) -> float:
    """Play a whole period of one lane, on drawn arrivals; its reward."""
    mating = decide(plant, lane, action)
    if mates_all(plant, lane):
        mating = mate_all(plant, lane)
    holding = hold(plant, lane)
    arrivals = draw(plant.streams, lane, plant.cuts, len(plant.values), True)
    plant.lefts[lane], plant.rights[lane] = arrivals
    return mating + arrive(plant, lane) - holding


@kernel
def restart(plant: Plant, lane: int) -> None:
    """Begin an episode from the state that the lane now holds; its stream goes on."""
    plant.periods[lane], plant.decided[lane] = 0, WAIT
    plant.stocks[lane] = stock_in(plant.states, lane)
    if len(plant.memo) == 0:
        transport.clear(plant.plans[lane], plant.prices[lane])
