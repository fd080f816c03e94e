"""The paired model's lanes, in one compiled call a step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from ..lanes import Lanes, Outcome, check_step, count_step, observe
from ..mechanics import WAIT
from ..rendering import Scene
from ..streams import cuts_of, draw, recorded_pairs
from .dynamics import Plant, arrive, mate_pair, resolve
from .mechanics import action_pairs, fill_masks, paired_table, stock_in
from .worth import Scratch, closed_form, forget, new_scratch, stock_value

if TYPE_CHECKING:
    from .problem import Problem

_REWARD, _MATING, _MATCH, _HOLDING, _STOCK_VALUE = range(5)


class PairedLanes(Lanes):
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
        # Plain tuples, which numba takes in faster.
        self._fields = tuple(plant), tuple(new_scratch(types, len(streams)))
        self._sums = np.zeros((_STOCK_VALUE, len(streams)))

    def reset(self, chosen: Bools, states: Ints, outcome: Outcome) -> None:
        _forget_plans(self._fields[1], chosen)
        super().reset(chosen, states, outcome)

    def step(self, actions: Ints, limit: int, autoreset: bool, outcome: Outcome) -> int:
        return _step(*self._fields, self._sums, actions, limit, autoreset, *outcome)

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
    kept: tuple[Any, ...],
    spare: Floats,
    actions: Ints,
    limit: int,
    autoreset: bool,
    observations: Array,
    masks: Array,
    money: Floats,
    flags: Bools,
) -> int:
    """Several short passes over the lanes are faster than one long one."""
    plant, scratch = Plant(*fields), Scratch(*kept)
    resets = check_step(plant.ended, actions, len(plant.pairs), autoreset)
    if resets < 0:
        return resets
    sums = money if len(money) > 1 else spare
    _choose_arrivals(plant)
    _play(plant, scratch, actions, sums)
    for lane in range(len(actions)):
        money[_REWARD, lane] = sums[_MATING, lane] + sums[_MATCH, lane] - sums[_HOLDING, lane]
    if len(money) > 1:
        _value_stock(plant, scratch, money[_STOCK_VALUE])
    observe(plant.states, observations)
    fill_masks(plant.table, plant.states, plant.capacity, masks)
    return resets + count_step(plant.steps, plant.ended, limit, flags)


@kernel
def _play(plant: Plant, scratch: Scratch, actions: Ints, sums: Floats) -> None:
    states, pairs = plant.states, plant.pairs
    for lane in range(len(actions)):
        if not plant.ended[lane]:
            own, stock = index(plant.problems[lane]), stock_in(states, lane)
            values, action = plant.values[own], actions[lane]
            taken = resolve(values, pairs, states, lane, stock, plant.capacity, action)
            mated, sums[_MATING, lane] = mate_pair(plant, lane, own, taken)
            plant.decided[lane] = taken
            sums[_HOLDING, lane] = 2 * plant.holding_costs[own] * (stock - mated)
    for lane in range(len(actions)):
        own = index(plant.problems[lane])
        if plant.ended[lane]:
            forget(scratch, lane)
            plant.decided[lane], sums[_MATING, lane] = WAIT, 0.0
        elif plant.decided[lane] == len(pairs) - 1:
            sums[_MATING, lane] = stock_value(plant.values, own, states, lane, scratch)
        else:
            continue
        sums[_HOLDING, lane] = 0.0
        for t in range(states.shape[1]):
            states[lane, t] = 0
    for lane in range(len(actions)):
        own = index(plant.problems[lane])
        sums[_MATCH, lane] = 0.0 if plant.ended[lane] else arrive(plant, lane, own)


@kernel
def _choose_arrivals(plant: Plant) -> None:
    types = plant.states.shape[1]
    if len(plant.recording):
        for lane in range(len(plant.ended)):
            period = min(plant.steps[lane], len(plant.recording) - 1)
            plant.arrived[0, lane] = plant.recording[period, 0]
            plant.arrived[1, lane] = plant.recording[period, 1] + types
    elif types == 4:  # as in `fill_masks`
        _draw_types(plant, 4)
    else:
        _draw_types(plant, types)


@inlined
def _draw_types(plant: Plant, types: int) -> None:
    for lane in range(len(plant.ended)):
        high, low = draw(plant.streams, lane, not plant.ended[lane])
        own, left, right = index(plant.problems[lane]), 0, types
        for t in range(types - 1):
            left += high >= plant.cuts[own, 0, t]
            right += low >= plant.cuts[own, 1, t]
        plant.arrived[0, lane], plant.arrived[1, lane] = left, right


@kernel
def _value_stock(plant: Plant, scratch: Scratch, out: Floats) -> None:
    values, states = plant.values, plant.states
    if states.shape[1] == 4:  # as in `fill_masks`
        for lane in range(len(out)):
            out[lane] = closed_form(values, index(plant.problems[lane]), states, lane, 4)
    else:
        for lane in range(len(out)):
            out[lane] = stock_value(values, index(plant.problems[lane]), states, lane, scratch)
