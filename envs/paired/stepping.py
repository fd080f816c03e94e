"""One period of the paired model, in many lanes: act, hold, arrive.

Several short passes over the lanes are faster than one long one. With four types, `bitpacked` has
quicker ones. An argument that a problem has no use for is None, and the code behind it is then
never compiled.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import adaptive, index, inlined, kernel

from ..interface.lanes import Lanes, check_step, count_step, observe, step_work
from ..interface.mechanics import WAIT
from ..interface.streams import cuts_of, draw, recorded_pairs
from .bitpacked import (
    TYPES,
    ClosedForm,
    PackedArrays,
    act,
    hold_and_arrive,
    packed_arrays,
    write_masks,
)
from .mechanics import action_pairs, fill_masks, mask_table, pair_index, stock_in, take_parts
from .stock_value import Plans, forget_plan, stock_valuers, value_stock

if TYPE_CHECKING:
    from .problem import Problem

_REWARD, _MATING, _MATCH, _HOLDING, _STOCK_VALUE = range(5)  # the rows of a step's money


class PairedArrays(NamedTuple):
    """Q problems in the form that kernels take, with the arrays of N `Lanes`."""

    values: Floats  # (Q, T, T)
    revenues: Floats  # (Q, A): 0 for mating all
    pairs: Ints  # (A, 2)
    mask_table: Ints
    capacity: int
    lanes: Array  # (N,) uint32: their numbers
    pending: Array  # (N,) uint32: 1 where `_finish_acting` has work left
    sums: Floats  # (4, N): for the money that a step is not asked for
    problems: Ints
    states: Ints
    streams: Array
    steps: Ints
    ended: Bools
    decided: Ints
    arrived: Ints  # (2, N): a left type, and T plus a right type


class UnpackedArrays(NamedTuple):
    """What lanes that are not bit-packed need in order to hold stock and take in parts."""

    holding_costs: Floats  # (Q,)
    cuts: Ints  # (Q, 2, T-1)
    recording: Ints  # (periods, 2); empty when arrivals are drawn


@adaptive(step_work)
def step(
    arrays: PairedArrays,
    packed: PackedArrays | None,
    unpacked: UnpackedArrays | None,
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
    """`Lanes.step`. It is given `packed` or `unpacked`, and `closed` or `plans`."""
    resets = check_step(arrays.ended, actions, len(arrays.pairs), autoreset)
    if resets < 0:
        return resets
    sums = money if len(money) > 1 else arrays.sums
    mating, matching, holding = sums[_MATING], sums[_MATCH], sums[_HOLDING]
    if packed is not None:
        words = arrays.states.reshape(arrays.states.size).view(np.int64)
        act(arrays, words, actions)
    if unpacked is not None:
        _act(arrays, actions)
    _finish_acting(arrays, closed, plans, actions, mating)
    if packed is not None:
        hold_and_arrive(arrays, packed, words, holding, matching)
        write_masks(arrays, packed, words, masks)
    if unpacked is not None:
        _hold_and_arrive(arrays, unpacked, holding, matching)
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
    """Wait or mate a pair. A lane that ends or mates all is left pending."""
    pairs, states = arrays.pairs, arrays.states
    for lane in range(len(actions)):
        action = WAIT if arrays.ended[lane] else actions[lane]
        values = arrays.values[index(arrays.problems[lane])]
        arrays.decided[lane] = taken = resolve(values, pairs, arrays.capacity, states, lane, action)
        arrays.pending[lane] = arrays.ended[lane] | (taken == len(pairs) - 1)
        take_parts(pairs, states, lane, taken)


@kernel
def _finish_acting(
    arrays: PairedArrays,
    closed: ClosedForm | None,
    plans: Plans | None,
    actions: Ints,
    mating: Floats,
) -> None:
    """Pay each lane for its action; in those pending, restart, mate all or force a pair."""
    count, listed, states = 0, arrays.pending, arrays.states
    for lane in range(len(listed)):  # list the pending lanes in place, with no branch
        mating[lane] = arrays.revenues[index(arrays.problems[lane]), index(arrays.decided[lane])]
        mark, listed[index(count)] = listed[lane], lane
        count += mark
    emptied = 0
    for place in range(count):
        lane = 0 + listed[place]  # widened: a second integer type would compile each callee twice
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
            forget_plan(plans, row)
            arrays.decided[row], mating[row] = WAIT, 0.0
    for t in range(states.shape[1]):
        for row in listed[:emptied]:
            states[row, t] = 0


@kernel
def _hold_and_arrive(
    arrays: PairedArrays, unpacked: UnpackedArrays, holding: Floats, matching: Floats
) -> None:
    """Charge for the stock, and take in a pair of parts, in the lanes that have not ended."""
    states, types = arrays.states, arrays.states.shape[1]
    for lane in range(len(holding)):
        problem, left, right = index(arrays.problems[lane]), 0, 0
        if len(unpacked.recording):
            period = min(arrays.steps[lane], len(unpacked.recording) - 1)
            left, right = unpacked.recording[period, 0], unpacked.recording[period, 1]
        else:
            high, low = draw(arrays.streams, lane, not arrays.ended[lane])
            for t in range(types - 1):
                left += high >= unpacked.cuts[problem, 0, t]
                right += low >= unpacked.cuts[problem, 1, t]
        arrays.arrived[0, lane], arrays.arrived[1, lane] = left, right + types
    for lane in range(len(holding)):
        problem, matching[lane] = index(arrays.problems[lane]), 0.0
        holding[lane] = 2 * unpacked.holding_costs[problem] * stock_in(states, lane)
        if not arrays.ended[lane]:
            t, u = index(arrays.arrived[0, lane]), index(arrays.arrived[1, lane] - types)
            # Adding the left part first lets a right part of the same type find it.
            lefts, rights = states[lane, t], states[lane, u] + (t == u)
            # The sign bits say who is matched. Comparisons would compile to branches here.
            revenue = (lefts >> 15 & 1) * arrays.values[problem, t, t]
            matching[lane] = revenue + (-rights >> 15 & 1) * arrays.values[problem, u, u]
            states[lane, t] = lefts + 1
            states[lane, u] = rights - 1


class PairedLanes(Lanes):
    """`Lanes` of problems with equally many types and one capacity."""

    kernel = step

    def __init__(
        self, problems: Sequence[Problem], streams: Array, arrivals: ArrayLike | None
    ) -> None:
        first, types, lanes = problems[0], problems[0].num_types, len(streams)
        super().__init__(problems, streams, parts=2)
        recording = np.zeros((0, 2), np.int8)
        if arrivals is not None:
            recording = recorded_pairs(arrivals, first.types, first.types, first.name)
        self.recorded = len(recording)
        values = np.array([problem.values for problem in problems])
        arrays = PairedArrays(
            values=values,
            revenues=np.pad(values[:, ~np.eye(types, dtype=bool)], ((0, 0), (1, 1))).copy(),
            pairs=action_pairs(types),
            mask_table=mask_table(types),
            capacity=first.capacity,
            lanes=np.arange(lanes, dtype=np.uint32),
            pending=np.zeros(lanes, np.uint32),
            sums=np.zeros((_STOCK_VALUE, lanes)),
            **self._arrays(),
        )
        costs = np.array([problem.holding_cost for problem in problems])
        cuts = cuts_of([[problem.left, problem.right] for problem in problems])
        closed, self._plans = stock_valuers(values, lanes)
        if types == TYPES and not self.recorded:
            columns = self.columns
            packed = packed_arrays(values[columns], costs[columns], cuts[columns], lanes)
            self.fields = arrays, packed, None, closed, None
        else:
            unpacked = UnpackedArrays(costs, cuts, recording.astype(np.int8))
            self.fields = arrays, None, unpacked, closed, self._plans

    def _begin(self, chosen: Bools, given: bool) -> None:
        if self._plans is not None and not len(self._plans.keys):  # as in `forget_plan`
            self._plans.plans[chosen], self._plans.prices[chosen] = 0, np.inf
