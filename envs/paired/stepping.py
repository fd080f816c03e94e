"""One period of the paired model, in many lanes: act, hold, arrive.

Several short passes over the lanes are faster than one long one. An argument that a problem has no
use for is None, and the code behind it is then never compiled.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.index import hashed
from type_mating.core.jit import adaptive, index, inlined, kernel

from ..flows.transport import clear, empty_plans, value_of, workspace
from ..interface.lanes import Lanes, Scene, check_step, count_step, observe, step_work
from ..interface.mechanics import WAIT
from ..interface.streams import cuts_of, draw, recorded_pairs
from . import bitpacked
from .bitpacked import ClosedForm, Words, act, hold_and_arrive, value_in_closed_form, write_masks
from .mechanics import action_pairs, fill_masks, mask_table, pair_index, stock_in, take_parts

if TYPE_CHECKING:
    from .problem import Problem

_REWARD, _MATING, _MATCH, _HOLDING, _STOCK_VALUE = range(5)  # the rows of a step's money
_MEMO_TYPES = 5


class PairedArrays(NamedTuple):
    """Q problems in the form that kernels take, with the arrays of N `Lanes`."""

    values: Floats  # (Q, T, T)
    revenues: Floats  # (Q, A): 0 for mating all
    pairs: Ints  # (A, 2)
    mask_table: Ints
    capacity: int
    problems: Ints  # (N,): which one each lane plays
    lanes: Array  # (N,) uint32: their numbers
    unsettled: Array  # (N,) uint32: handed from one pass to the next
    sums: Floats  # (4, N): for the money that a step is not asked for
    states: Ints
    streams: Array
    steps: Ints
    ended: Bools
    decided: Ints
    arrived: Ints  # (2, N): a left type, and T plus a right type


class Arrivals(NamedTuple):
    """What lanes that are not bit-packed need in order to hold stock and take in parts."""

    holding_costs: Floats  # (Q,)
    cuts: Ints  # (Q, 2, T-1)
    recording: Ints  # (periods, 2); empty when arrivals are drawn


class Plans(NamedTuple):
    """For valuing stock of five types or more.

    With five, values are remembered by state. With more, each lane keeps its last transportation
    plan, which is repaired as its stock changes.
    """

    values: Floats  # (Q, T, T)
    plans: Ints  # (N, T, T), or a single one where lanes keep none
    prices: Floats
    work: Ints
    keys: Ints  # (slots,): a problem and a state, packed; 0 for empty stock
    memo: Floats  # (slots,)


@adaptive(step_work)
def step(
    arrays: PairedArrays,
    words: Words | None,
    arrivals: Arrivals | None,
    closed: ClosedForm | None,
    plans: Plans | None,
    actions: Ints,
    limit: int,
    autoreset: bool,
    observations: Array,
    masks: Array,
    money: Floats,
    flags: Bools,
) -> int:
    """`Lanes.step`. It is given `words` or `arrivals`, and `closed` or `plans`."""
    resets = check_step(arrays.ended, actions, len(arrays.pairs), autoreset)
    if resets < 0:
        return resets
    sums = money if len(money) > 1 else arrays.sums
    mating, matching, holding = sums[_MATING], sums[_MATCH], sums[_HOLDING]
    if words is not None:
        packed = arrays.states.reshape(arrays.states.size).view(np.int64)
        act(arrays, packed, actions)
    if arrivals is not None:
        _act(arrays, actions)
    _settle(arrays, closed, plans, actions, mating)
    if words is not None:
        hold_and_arrive(arrays, words, packed, holding, matching)
        write_masks(arrays, words, packed, masks)
    if arrivals is not None:
        _hold_and_arrive(arrays, arrivals, holding, matching)
        fill_masks(arrays.mask_table, arrays.states, arrays.capacity, masks)
    if len(money) > 1:
        worth = money[_STOCK_VALUE]
        value_stock(closed, plans, arrays.problems, arrays.states, arrays.lanes, worth)
    for lane in range(len(actions)):
        money[_REWARD, lane] = mating[lane] + matching[lane] - holding[lane]
    observe(arrays.states, observations)
    return resets + count_step(arrays.steps, arrays.ended, limit, flags)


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
def resolve(values: Floats, pairs: Ints, capacity: int, states: Ints, row: int, action: int) -> int:
    """The action that is carried out when `action` is chosen: itself if it is legal."""
    left, right, stock = pairs[index(action), 0], pairs[index(action), 1], stock_in(states, row)
    legal = (states[row, index(left)] > 0) & (states[row, index(right)] < 0)
    legal |= (action == len(pairs) - 1) & (stock > 0)
    if stock > capacity and not legal:
        return forced_pair(values, states, row)
    return int(action * legal)  # or WAIT, which is 0


@kernel
def _act(arrays: PairedArrays, actions: Ints) -> None:
    """Wait or mate a pair. A lane that ends or mates all is left unsettled."""
    pairs, states = arrays.pairs, arrays.states
    for lane in range(len(actions)):
        action = WAIT if arrays.ended[lane] else actions[lane]
        values = arrays.values[index(arrays.problems[lane])]
        arrays.decided[lane] = taken = resolve(values, pairs, arrays.capacity, states, lane, action)
        arrays.unsettled[lane] = arrays.ended[lane] | (taken == len(pairs) - 1)
        take_parts(pairs, states, lane, taken)


@kernel
def _settle(
    arrays: PairedArrays,
    closed: ClosedForm | None,
    plans: Plans | None,
    actions: Ints,
    mating: Floats,
) -> None:
    """Pay each lane for its action; restart, mate all or force a pair in those unsettled."""
    count, listed, states = 0, arrays.unsettled, arrays.states
    for lane in range(len(listed)):  # list the unsettled lanes in place, with no branch
        mating[lane] = arrays.revenues[index(arrays.problems[lane]), index(arrays.decided[lane])]
        mark, listed[index(count)] = listed[lane], lane
        count += mark
    emptied = 0
    for place in range(count):
        lane = 0 + listed[place]  # a second type of lane would compile every callee twice
        if arrays.ended[lane] | (actions[index(lane)] == len(arrays.pairs) - 1):
            listed[index(emptied)], emptied = lane, emptied + 1
        else:
            problem = arrays.problems[lane]
            arrays.decided[lane] = taken = forced_pair(arrays.values[problem], states, lane)
            mating[lane] = arrays.revenues[problem, taken]
            take_parts(arrays.pairs, states, lane, taken)
    value_stock(closed, plans, arrays.problems, states, listed[:emptied], mating)
    for row in listed[:emptied]:
        arrays.decided[row] = actions[row]
        if arrays.ended[row]:
            _forget_plan(plans, row)
            arrays.decided[row], mating[row] = WAIT, 0.0
    for t in range(states.shape[1]):
        for row in listed[:emptied]:
            states[row, t] = 0


@kernel
def _hold_and_arrive(
    arrays: PairedArrays, arrivals: Arrivals, holding: Floats, matching: Floats
) -> None:
    states, types = arrays.states, arrays.states.shape[1]
    for lane in range(len(holding)):
        problem, left, right = index(arrays.problems[lane]), 0, 0
        if len(arrivals.recording):
            period = min(arrays.steps[lane], len(arrivals.recording) - 1)
            left, right = arrivals.recording[period, 0], arrivals.recording[period, 1]
        else:
            high, low = draw(arrays.streams, lane, not arrays.ended[lane])
            for t in range(types - 1):
                left += high >= arrivals.cuts[problem, 0, t]
                right += low >= arrivals.cuts[problem, 1, t]
        arrays.arrived[0, lane], arrays.arrived[1, lane] = left, right + types
    for lane in range(len(holding)):
        problem, matching[lane] = index(arrays.problems[lane]), 0.0
        holding[lane] = 2 * arrivals.holding_costs[problem] * stock_in(states, lane)
        if not arrays.ended[lane]:
            t, u = index(arrays.arrived[0, lane]), index(arrays.arrived[1, lane] - types)
            # Adding the left part first lets a right part of the same type find it.
            lefts, rights = states[lane, t], states[lane, u] + (t == u)
            # The sign bits say who is matched. Comparisons would compile to branches here.
            revenue = (lefts >> 15 & 1) * arrays.values[problem, t, t]
            matching[lane] = revenue + (-rights >> 15 & 1) * arrays.values[problem, u, u]
            states[lane, t] = lefts + 1
            states[lane, u] = rights - 1


# What mating all of a lane's stock would earn, quickly enough to be had at every step.


def stock_valuers(values: Floats, lanes: int) -> tuple[ClosedForm | None, Plans | None]:
    """The first arguments of `value_stock`, for problems with `values` (Q, T, T)."""
    types = values.shape[1]
    if types <= bitpacked.TYPES:
        return bitpacked.closed_form(values, lanes), None
    slots = 0 if types > _MEMO_TYPES else 2**15 if lanes > 1 else 2**11
    plans, prices = empty_plans(lanes if types > _MEMO_TYPES else 1, types)
    keys, memo = np.zeros(slots, np.int64), np.zeros(slots)
    return None, Plans(values, plans, prices, workspace(types), keys, memo)


@inlined
def value_stock(
    closed: ClosedForm | None,
    plans: Plans | None,
    problems: Ints,
    states: Ints,
    lanes: Array,
    out: Floats,
) -> None:
    """For each of `lanes` (uint32), put what mating all its stock earns in its place of `out`."""
    if closed is not None:
        value_in_closed_form(closed, problems, states, lanes, out)
    if plans is not None:
        _value_by_plans(plans, problems, states, lanes, out)


@kernel
def _value_by_plans(plans: Plans, problems: Ints, states: Ints, lanes: Array, out: Floats) -> None:
    for lane in lanes:
        problem, slot, kept = problems[lane], index(0), 0 + lane
        if len(plans.keys):
            key, kept = 0 + problem, 0
            for t in range(_MEMO_TYPES - 1):
                key = key * 2048 + states[lane, t]
            slot = hashed(key, len(plans.keys))
            if plans.keys[slot] == key:
                out[lane] = plans.memo[slot]
                continue
            plans.keys[slot] = key
            clear(plans.plans[0], plans.prices[0])
        plan, prices = plans.plans[kept], plans.prices[kept]
        out[lane] = value_of(plans.values[problem], states[lane], plan, prices, plans.work)
        if len(plans.keys):
            plans.memo[slot] = out[lane]


@inlined
def _forget_plan(plans: Plans | None, lane: int) -> None:
    """Drop a lane's plan, so that a new episode's values depend on it alone, to the last bit."""
    if plans is not None:  # noqa: SIM102  # numba drops code only behind this test alone
        if not len(plans.keys):
            clear(plans.plans[lane], plans.prices[lane])


class PairedLanes(Lanes):
    """`Lanes` of problems with equally many types and one capacity."""

    kernel = step

    def __init__(
        self, problems: Sequence[Problem], streams: Array, arrivals: ArrayLike | None
    ) -> None:
        first, types, lanes = problems[0], problems[0].num_types, len(streams)
        super().__init__(first.model.mechanics, streams, parts=2)
        recording = np.zeros((0, 2), np.int8)
        if arrivals is not None:
            recording = recorded_pairs(arrivals, first.types, first.types, first.name)
        self.recorded, self._problems = len(recording), problems
        values = np.array([problem.values for problem in problems])
        arrays = PairedArrays(
            values=values,
            revenues=np.pad(values[:, ~np.eye(types, dtype=bool)], ((0, 0), (1, 1))).copy(),
            pairs=action_pairs(types),
            mask_table=mask_table(types),
            capacity=first.capacity,
            problems=np.arange(lanes, dtype=np.int32) % np.int32(len(problems)),
            lanes=np.arange(lanes, dtype=np.uint32),
            unsettled=np.zeros(lanes, np.uint32),
            sums=np.zeros((_STOCK_VALUE, lanes)),
            states=self.states,
            streams=streams,
            steps=self.steps,
            ended=self.ended,
            decided=self.decided,
            arrived=self.arrived,
        )
        costs = np.array([problem.holding_cost for problem in problems])
        cuts = cuts_of([[problem.left, problem.right] for problem in problems])
        closed, self._plans = stock_valuers(values, lanes)
        if types == bitpacked.TYPES and not self.recorded:
            self.fields = arrays, bitpacked.as_words(arrays, costs, cuts), None, closed, None
        else:
            given = Arrivals(costs, cuts, recording.astype(np.int8))
            self.fields = arrays, None, given, closed, self._plans

    def _begin(self, chosen: Bools, given: bool) -> None:
        if self._plans is not None and not len(self._plans.keys):
            self._plans.plans[chosen], self._plans.prices[chosen] = 0, np.inf

    def scene(self, lane: int) -> Scene:
        problem, state = self._problems[lane % len(self._problems)], self.states[lane]
        period, names = self.steps[lane], problem.types * 2
        left, right = np.split(self.mechanics.counts(state[None])[0], 2)
        arrival = "arrived: left {}, right {}".format(
            *(names[kind] for kind in self.arrived[:, lane])
        )
        return Scene(
            f"{problem.name}, period {period}: stock {left.sum()}, capacity {problem.capacity}",
            (problem.model.describe(self.decided[lane]), arrival) if period else None,
            {
                side: dict(zip(problem.types, counts.tolist(), strict=True))
                for side, counts in (("left", left), ("right", right))
            },
            facing=True,
        )
