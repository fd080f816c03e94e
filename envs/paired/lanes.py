"""The paired model's lanes, in one compiled call a step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from ..interface.lanes import CompiledLanes, Outcome, check_step, count_step, observe
from ..interface.mechanics import WAIT
from ..interface.scene import Scene
from ..interface.streams import cuts_of, draw, recorded_pairs
from .bitpacked import TYPES, Words, act, as_words, fill_word_masks, hold_and_arrive
from .dynamics import Plant, arrive, mate_pair, resolve
from .mechanics import action_pairs, fill_masks, paired_table, stock_in
from .stock_value import Scratch, closed_form, forget, new_scratch, stock_value

if TYPE_CHECKING:
    from .problem import Problem

_REWARD, _MATING, _MATCH, _HOLDING, _STOCK_VALUE = range(5)


class PairedLanes(CompiledLanes):
    """`Lanes` of problems with equally many types and one capacity."""

    def __init__(
        self, problems: Sequence[Problem], streams: Array, arrivals: ArrayLike | None
    ) -> None:
        first, types = problems[0], problems[0].num_types
        super().__init__(first.model.mechanics, streams, halves=2)
        recording = np.zeros((0, 2), np.int8)
        if arrivals is not None:
            recording = recorded_pairs(arrivals, first.types, first.types, first.name)
        self.recorded, self._problems = len(recording), problems
        plant = Plant(
            values=np.array([problem.values for problem in problems]),
            cuts=cuts_of([[problem.left, problem.right] for problem in problems]),
            holding_costs=np.array([problem.holding_cost for problem in problems]),
            pairs=action_pairs(types).copy(),
            table=paired_table(types),
            recording=recording.astype(np.int8),
            capacity=first.capacity,
            problems=np.arange(len(streams), dtype=np.int32) % np.int32(len(problems)),
            states=self.states,
            streams=streams,
            steps=self.steps,
            ended=self.ended,
            decided=self.decided,
            arrived=self.arrived,
        )
        self._scratch = tuple(new_scratch(types, len(streams)))
        sums, listed = np.zeros((_STOCK_VALUE, len(streams))), np.zeros(len(streams), np.uint32)
        self.fields = tuple(plant), tuple(as_words(plant)), self._scratch, sums, listed

    def reset(self, chosen: Bools, states: Ints, outcome: Outcome) -> None:
        _forget_plans(self._scratch, chosen)
        super().reset(chosen, states, outcome)

    @property
    def kernel(self) -> Callable[..., int]:
        return _step

    def scene(self, lane: int) -> Scene:
        problem, state = self._problems[lane % len(self._problems)], self.states[lane]
        period, names = self.steps[lane], problem.types * 2
        left, right = np.split(self.mechanics.counts(state[None])[0], 2)
        arrival = "left {}, right {}".format(*(names[kind] for kind in self.arrived[:, lane]))
        return Scene(
            f"{problem.name}, period {period}: stock {left.sum()}, capacity {problem.capacity}",
            (problem.model.describe(self.decided[lane]), arrival) if period else None,
            *(dict(zip(problem.types, side.tolist(), strict=True)) for side in (left, right)),
        )


@kernel
def _forget_plans(kept: tuple[Any, ...], chosen: Bools) -> None:
    for lane in range(len(chosen)):
        if chosen[lane]:
            forget(Scratch(*kept), lane)


@kernel
def _step(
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
    """Several short passes over the lanes are faster than one long one."""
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
        _value_stock(plant, scratch, money[_STOCK_VALUE])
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
    own, states = index(plant.problems[lane]), plant.states
    stock = stock_in(states, lane)
    taken = resolve(plant.values[own], plant.pairs, states, lane, stock, plant.capacity, action)
    plant.decided[lane] = taken
    return mate_pair(plant, lane, own, taken)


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
            own, plant.decided[lane] = index(plant.problems[lane]), actions[lane]
            mating[lane] = stock_value(plant.values, own, plant.states, lane, scratch)
        else:
            mating[lane] = _decide(plant, lane, WAIT)
            continue
        for t in range(plant.states.shape[1]):
            plant.states[lane, t] = 0


@kernel
def _hold_and_arrive(plant: Plant, holding: Floats, matching: Floats) -> None:
    types = plant.states.shape[1]
    for lane in range(len(holding)):
        own, left, right = index(plant.problems[lane]), 0, 0
        if len(plant.recording):
            period = min(plant.steps[lane], len(plant.recording) - 1)
            left, right = plant.recording[period, 0], plant.recording[period, 1]
        else:
            high, low = draw(plant.streams, lane, not plant.ended[lane])
            for t in range(types - 1):
                left += high >= plant.cuts[own, 0, t]
                right += low >= plant.cuts[own, 1, t]
        plant.arrived[0, lane], plant.arrived[1, lane] = left, right + types
    for lane in range(len(holding)):
        own = index(plant.problems[lane])
        holding[lane] = 2 * plant.holding_costs[own] * stock_in(plant.states, lane)
        matching[lane] = 0.0 if plant.ended[lane] else arrive(plant, lane, own)


@kernel
def _value_stock(plant: Plant, scratch: Scratch, out: Floats) -> None:
    values, states = plant.values, plant.states
    if states.shape[1] == TYPES:  # known bounds let the compiler unroll every loop
        for lane in range(len(out)):
            out[lane] = closed_form(values, index(plant.problems[lane]), states, lane, TYPES)
    else:
        for lane in range(len(out)):
            out[lane] = stock_value(values, index(plant.problems[lane]), states, lane, scratch)
