"""One step of the paired model's lanes. Several short passes are faster than one long one."""

from __future__ import annotations

from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from ..interface.lanes import check_step, count_step, observe
from ..interface.mechanics import WAIT
from ..interface.streams import draw
from .bitpacked import TYPES, Words, act, fill_word_masks, hold_and_arrive
from .dynamics import Plant, arrive, mate_pair, resolve
from .mechanics import fill_masks, stock_in
from .stock_value import Scratch, closed_form, forget, stock_value

_REWARD, _MATING, _MATCH, _HOLDING, STOCK_VALUE = range(5)


@kernel
def forget_plans(kept: tuple[Any, ...], chosen: Bools) -> None:
    """Drop what the chosen lanes remember of their last transportation plan."""
    for lane in range(len(chosen)):
        if chosen[lane]:
            forget(Scratch(*kept), lane)


@kernel
def step(
    fields: tuple[Any, ...],
    packed: tuple[Any, ...],
    kept: tuple[Any, ...],
    spare: Floats,
    listed: Array,
    actions: Ints,
    limit: int,
    autoreset: bool,
    observations: Array,
    masks: Array,
    money: Floats,
    flags: Bools,
) -> int:
    """`Lanes.step`, for a `Plant`. `spare` takes the sums that `money` has no rows for."""
    plant, words, scratch = Plant(*fields), Words(*packed), Scratch(*kept)
    resets = check_step(plant.ended, actions, len(plant.pairs), autoreset)
    if resets < 0:
        return resets
    sums = money if len(money) > 1 else spare
    if len(words.pair_costs):
        states = plant.states.reshape(plant.states.size).view(np.int64)
        act(plant, words, states, actions, sums[_MATING], listed)
        _settle(plant, scratch, actions, listed, sums[_MATING])
        hold_and_arrive(plant, words, states, sums[_HOLDING], sums[_MATCH])
        fill_word_masks(plant, words, states, masks)
    else:
        _act(plant, actions, sums[_MATING], listed)
        _settle(plant, scratch, actions, listed, sums[_MATING])
        _hold_and_arrive(plant, sums[_HOLDING], sums[_MATCH])
        fill_masks(plant.table, plant.states, plant.capacity, masks)
    for lane in range(len(actions)):
        money[_REWARD, lane] = sums[_MATING, lane] + sums[_MATCH, lane] - sums[_HOLDING, lane]
    if len(money) > 1:
        _value_stock(plant, scratch, money[STOCK_VALUE])
    observe(plant.states, observations)
    return resets + count_step(plant.steps, plant.ended, limit, flags)


@kernel
def _act(plant: Plant, actions: Ints, mating: Floats, unsettled: Array) -> None:
    """Wait or mate a pair. A lane that ends or mates all is left unsettled."""
    for lane in range(len(actions)):
        if not plant.ended[lane]:
            mating[lane] = _decide(plant, lane, actions[lane])
        unsettled[lane] = plant.ended[lane] | (plant.decided[lane] == len(plant.pairs) - 1)


@inlined
def _decide(plant: Plant, lane: int, action: int) -> float:
    problem, states = index(plant.problems[lane]), plant.states
    stock = stock_in(states, lane)
    taken = resolve(plant.values[problem], plant.pairs, states, lane, stock, plant.capacity, action)
    plant.decided[lane] = taken
    return mate_pair(plant, lane, problem, taken)


@kernel
def _settle(plant: Plant, scratch: Scratch, actions: Ints, marks: Array, mating: Floats) -> None:
    count = 0
    for lane in range(len(marks)):  # list the marked lanes in place, with no branch
        mark, marks[index(count)] = marks[lane], lane
        count += mark
    for place in range(count):
        lane = int(np.int64(marks[place]))  # a second type of lane would compile every callee twice
        if plant.ended[lane]:
            forget(scratch, lane)
            plant.decided[lane], mating[lane] = WAIT, 0.0
        elif actions[lane] == len(plant.pairs) - 1:
            problem, plant.decided[lane] = index(plant.problems[lane]), actions[lane]
            mating[lane] = stock_value(plant.values, problem, plant.states, lane, scratch)
        else:
            mating[lane] = _decide(plant, lane, WAIT)
            continue
        for t in range(plant.states.shape[1]):
            plant.states[lane, t] = 0


@kernel
def _hold_and_arrive(plant: Plant, holding: Floats, matching: Floats) -> None:
    types = plant.states.shape[1]
    for lane in range(len(holding)):
        problem, left, right = index(plant.problems[lane]), 0, 0
        if len(plant.recording):
            period = min(plant.steps[lane], len(plant.recording) - 1)
            left, right = plant.recording[period, 0], plant.recording[period, 1]
        else:
            high, low = draw(plant.streams, lane, not plant.ended[lane])
            for t in range(types - 1):
                left += high >= plant.cuts[problem, 0, t]
                right += low >= plant.cuts[problem, 1, t]
        plant.arrived[0, lane], plant.arrived[1, lane] = left, right + types
    for lane in range(len(holding)):
        problem = index(plant.problems[lane])
        holding[lane] = 2 * plant.holding_costs[problem] * stock_in(plant.states, lane)
        matching[lane] = 0.0 if plant.ended[lane] else arrive(plant, lane, problem)


@kernel
def _value_stock(plant: Plant, scratch: Scratch, out: Floats) -> None:
    values, states = plant.values, plant.states
    if states.shape[1] == TYPES:  # known bounds let the compiler unroll every loop
        for lane in range(len(out)):
            out[lane] = closed_form(values, index(plant.problems[lane]), states, lane, TYPES)
    else:
        for lane in range(len(out)):
            out[lane] = stock_value(values, index(plant.problems[lane]), states, lane, scratch)
