"""One step of a tabular model's lanes: act, hold, an event, and a switch of phase.

The lanes are played a block at a time, in short passes like those of `legality`. Events are
numbered as in `TabularModel.changes`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.jit import adaptive, index, inlined, kernel

from ..interface.lanes import Lanes, at_lane, check_step, count_step, observe, step_work
from ..interface.streams import Recording, cuts_of, draw
from .legality import (
    BLOCK,
    Block,
    Conditions,
    fallbacks,
    find_legal,
    load,
    new_block,
    resolve,
    write_masks,
)
from .mechanics import TabularMechanics

_REWARD, _MATING, _SCRAP, _HOLDING, _PERISHING = range(5)  # the rows of a step's money
_COST, _PERISHED, _HIGH, _LOW, _CUT = range(5)  # the rows of `TabularArrays.work`


class TabularArrays(NamedTuple):
    """Q problems in the form that kernels take, and the arrays of N `Lanes`.

    A table whose last axis is L has a column for each lane, or a single one if all play the same
    problem. Cuts are as in `streams`: chances summed, times 2**32.
    """

    taken_kinds: Ints  # (W, A): the kinds that each action takes; 0 where it takes fewer
    taken_counts: Ints  # (W, A): and how many of each
    revenues: Floats  # (Q, A)
    scrapped: Floats  # (Q, A)
    fallbacks: Ints  # (A, L)
    costs: Floats  # (R, K, L)
    arrival_cuts: Floats  # (R, K, L)
    perish_cuts: Floats  # (K, L): for one part; no rows if nothing perishes
    event_values: Floats  # (Q, 2K + 1)
    event_kinds: Ints  # (2K + 1,)
    event_changes: Ints  # (2K + 1,)
    switch_cuts: Ints  # (Q, R, R - 1)
    start_cuts: Ints  # (Q, R - 1); no columns if episodes begin in `first_phase`
    first_phase: int
    phase_entries: Ints  # (R, E)
    work: Floats  # (5, B)
    events: Ints  # (N,): the last
    loaded: Ints  # (N, D): the states that the blocks hold
    problems: Ints
    states: Ints
    streams: Array
    steps: Ints
    ended: Bools
    decided: Ints
    arrived: Ints


@adaptive(step_work)
def step(
    conditions: Conditions,
    blocks: Block,
    arrays: TabularArrays,
    recording: Recording | None,
    actions: Ints,
    limit: int,
    autoreset: bool,
    observations: Array,
    masks: Array,
    money: Floats,
    flags: Bools,
) -> int:
    """`Lanes.step`. `blocks` is a stack of them, and `recording` is None if events are drawn."""
    resets = check_step(arrays.ended, actions, arrays.revenues.shape[1], autoreset)
    if resets < 0:
        return resets
    for first in range(0, len(actions), BLOCK):
        last, n = min(first + BLOCK, len(actions)), first // BLOCK
        block = Block(blocks.counts[n], blocks.phases[n], blocks.legal[n], blocks.spare[0])
        states, taken = arrays.states[first:last], arrays.decided[first:last]
        if _copy(states, arrays.loaded[first:last]):  # they were set since the last step
            load(conditions, states, block)
            find_legal(conditions, block, last - first)
        resolve(block, arrays.fallbacks, first, actions[first:last], taken)
        if resets:
            for row in range(last - first):
                taken[row] *= not arrays.ended[first + row]
        _take(arrays, block, states, taken)
        if recording is not None:
            _play_recorded(arrays, block, recording, first, last)
        else:
            _hold(arrays, block, first, last)
            _draw_events(arrays, block, first, last)
        _apply_events(arrays, block, first, last)
        _count_money(arrays, first, last, money)
        if resets:
            _restart_ended(arrays, first, last, money)
            load(conditions, states, block)
        find_legal(conditions, block, last - first)
        _copy(states, arrays.loaded[first:last])
        write_masks(block.legal, masks[first:last])
        observe(states, observations[first:last])
    return resets + count_step(arrays.steps, arrays.ended, limit, flags)


@kernel
def _copy(states: Ints, copies: Ints) -> bool:
    """Copy the states; whether that changed anything."""
    source, target, changes = states.flat, copies.flat, np.int16(0)
    for k in range(states.size):
        changes = np.int16(changes | (source[k] ^ target[k]))
        target[k] = source[k]
    return bool(changes)


@kernel
def _take(arrays: TabularArrays, block: Block, states: Ints, taken: Ints) -> None:
    """Take the actions' parts out of stock."""
    acting, rows = 0, block.spare
    for row in range(len(taken)):  # list the lanes that do not wait, with no branch to mispredict
        rows[index(acting)] = row
        acting += taken[row] != 0
    for slot in range(len(arrays.taken_kinds)):
        kinds, counts = arrays.taken_kinds[slot], arrays.taken_counts[slot]
        for place in range(acting):
            row = index(rows[place])
            kind = index(kinds[index(taken[row])])
            left = block.counts[kind, row] - counts[index(taken[row])]
            block.counts[kind, row], states[row, kind] = left, left


@kernel
def _hold(arrays: TabularArrays, block: Block, first: int, last: int) -> None:
    """Work out each lane's holding cost."""
    cost, phases = arrays.work[_COST, : last - first], block.phases
    for row in range(len(cost)):
        cost[row] = 0.0
    for phase in range(len(arrays.costs)):
        for kind in range(len(block.counts)):
            costs, counts = arrays.costs[phase, kind], block.counts[kind]
            shared = costs[0]
            for row in range(len(cost)):
                count = counts[row] if phases[row] == np.int32(phase) else np.int32(0)
                cost[row] += at_lane(costs, shared, first + row) * count


@kernel
def _draw_events(arrays: TabularArrays, block: Block, first: int, last: int) -> None:
    """Draw each lane's event, which is the number of cuts that its bits reach, and its phase."""
    events, problems = arrays.events[first:last], arrays.problems[first:]
    streams, ended = arrays.streams[first:], arrays.ended[first:]
    high, low, last_cut = arrays.work[_HIGH], arrays.work[_LOW], arrays.work[_CUT]
    phases, kinds = block.phases, np.int32(len(block.counts))
    for row in range(len(events)):
        high[row], low[row] = draw(streams, row, not ended[row])
        events[row] = 0
    for phase in range(len(arrays.arrival_cuts)):
        for kind in range(kinds):
            cuts = arrays.arrival_cuts[phase, kind]
            shared = cuts[0]
            for row in range(len(events)):
                passed = high[row] >= at_lane(cuts, shared, first + row)
                events[row] += np.int32(passed & (phases[row] == np.int32(phase)))
        if len(arrays.perish_cuts):
            for row in range(len(events)):
                in_phase = phases[row] == np.int32(phase)
                last_cut[row] = at_lane(cuts, shared, first + row) if in_phase else last_cut[row]
    for kind in range(len(arrays.perish_cuts)):
        cuts, counts = arrays.perish_cuts[kind], block.counts[kind]
        shared = cuts[0]
        for row in range(len(events)):
            last_cut[row] += at_lane(cuts, shared, first + row) * counts[row]
            events[row] += high[row] >= last_cut[row]
    if len(arrays.perish_cuts):
        perished = arrays.work[_PERISHED]
        for row in range(len(events)):
            perished[row] = arrays.event_values[index(problems[row]), index(events[row])]
    else:  # past the arrivals, nothing happens
        for row in range(len(events)):
            events[row] += kinds if events[row] == kinds else np.int32(0)
    if len(arrays.phase_entries) > 1:
        for row in range(len(events)):
            following = 0
            for cut in arrays.switch_cuts[index(problems[row]), index(phases[row])]:
                following += low[row] >= cut
            phases[row] = following


@kernel
def _play_recorded(
    arrays: TabularArrays, block: Block, recording: Recording, first: int, last: int
) -> None:
    """Hold the stock until the next recorded arrival. Any number of parts may perish meanwhile."""
    for row in range(last - first):
        lane, column = first + row, min(first + row, arrays.costs.shape[2] - 1)
        now, kinds = min(arrays.steps[lane], len(recording.kinds) - 1), len(block.counts)
        wait, cost, perished = recording.waits[now], 0.0, 0.0
        for kind in range(kinds):
            unit_cost = arrays.costs[block.phases[row], kind, column]
            rate = arrays.perish_cuts[kind, column] / 2**32 if len(arrays.perish_cuts) else 0.0
            perishable = block.counts[kind, row] if rate > 0 and not arrays.ended[lane] else 0
            for _ in range(perishable):  # each has an exponential lifetime
                life = -math.log((draw(arrays.streams, lane, True)[0] + 0.5) / 2**32) / rate
                if life < wait:
                    block.counts[kind, row] -= 1
                    cost += unit_cost * life
                    perished += arrays.event_values[arrays.problems[lane], kinds + kind]
            arrays.states[lane, kind] = block.counts[kind, row]
            cost += unit_cost * block.counts[kind, row] * wait
        arrays.work[_COST, row], arrays.work[_PERISHED, row] = cost, perished
        arrays.events[lane], block.phases[row] = recording.kinds[now], recording.phases[now + 1]


@kernel
def _apply_events(arrays: TabularArrays, block: Block, first: int, last: int) -> None:
    """Write the events and the phases into the states."""
    states, events = arrays.states[first:last], arrays.events[first:]
    arrived, entries, kinds = arrays.arrived[0, first:], arrays.phase_entries, len(block.counts)
    for row in range(len(states)):
        kind = index(arrays.event_kinds[index(events[row])])
        count = block.counts[kind, row] + arrays.event_changes[index(events[row])]
        block.counts[kind, row], states[row, kind] = count, count
    for row in range(len(states)):
        arrived[row] = events[row] if events[row] < kinds else np.int32(-1)
    shown = states.shape[1] - entries.shape[1]
    if shown > kinds:  # the phase is hidden, and the last change is shown
        for row in range(len(states)):
            for entry in range(kinds, shown):
                states[row, index(entry)] = 0
            event = index(events[row])
            states[row, index(kinds + arrays.event_kinds[event])] = arrays.event_changes[event]
    if len(entries) > 1:
        for entry in range(entries.shape[1]):
            for row in range(len(states)):
                states[row, index(shown + entry)] = entries[index(block.phases[row]), entry]


@kernel
def _count_money(arrays: TabularArrays, first: int, last: int, money: Floats) -> None:
    """Fill in the rewards, and the sums behind them where `money` has rows for those."""
    rewards, cost, perished = money[_REWARD, first:last], arrays.work[_COST], arrays.work[_PERISHED]
    problems, taken = arrays.problems[first:], arrays.decided[first:]
    for row in range(len(rewards)):
        rewards[row] = arrays.revenues[index(problems[row]), index(taken[row])]
    if len(money) > 1:
        mating, scrap = money[_MATING, first:], money[_SCRAP, first:]
        holding = money[_HOLDING, first:]
        for row in range(len(rewards)):
            scrap[row] = arrays.scrapped[index(problems[row]), index(taken[row])]
        for row in range(len(rewards)):
            mating[row], holding[row] = rewards[row] - scrap[row], cost[row]
    if len(money) > _PERISHING:
        for row in range(len(rewards)):
            money[_PERISHING, index(first + row)] = perished[row]
    for row in range(len(rewards)):
        rewards[row] = rewards[row] - cost[row] + perished[row]


@kernel
def _restart_ended(arrays: TabularArrays, first: int, last: int, money: Floats) -> None:
    """Undo the step in the lanes that had ended, and start their next episode."""
    for lane in range(first, last):
        if arrays.ended[lane]:
            for entry in range(arrays.states.shape[1]):
                arrays.states[lane, entry] = 0
            for row in range(len(money)):
                money[row, lane] = 0.0
            _begin_in_a_phase(arrays, lane)


@inlined
def _begin_in_a_phase(arrays: TabularArrays, lane: int) -> None:
    phase = arrays.first_phase
    if arrays.start_cuts.size:
        bits = draw(arrays.streams, lane, True)[1]
        for cut in arrays.start_cuts[arrays.problems[lane]]:
            phase += bits >= cut
    shown = arrays.states.shape[1] - arrays.phase_entries.shape[1]
    for entry in range(arrays.phase_entries.shape[1]):
        arrays.states[lane, shown + entry] = arrays.phase_entries[phase, entry]


@adaptive(lambda _, chosen: 5 * len(chosen))
def _begin_in_phases(fields: tuple[Any, ...], chosen: Bools) -> None:
    """Put each chosen lane into the phase that its episode begins in."""
    for lane in range(len(chosen)):
        if chosen[lane]:
            _begin_in_a_phase(TabularArrays(*fields), lane)


class TabularLanes(Lanes):
    """`Lanes` of tabular problems that have equal mechanics.

    Attributes:
        events: (N,): each lane's last event.
    """

    kernel = step
    mechanics: TabularMechanics

    def __init__(
        self, problems: Sequence[Any], streams: Array, recording: Recording | None
    ) -> None:
        models = [problem.model for problem in problems]
        super().__init__(problems, streams, parts=1)
        mechanics, lanes, kinds = self.mechanics, len(streams), len(self.mechanics.store)
        self.recorded = len(recording.kinds) if recording else 0
        self._first_phase = int(recording.phases[0]) if recording else 0
        self.events = np.zeros(lanes, np.int32)

        def stacked(table: str) -> Floats:
            return np.array([getattr(model, table) for model in models])

        def by_lane(table: Floats) -> Floats:
            return np.ascontiguousarray(np.moveaxis(table[self.columns], 0, -1))

        perishing = stacked("perishing")
        arrays = TabularArrays(
            taken_kinds=mechanics.slots[0],
            taken_counts=mechanics.slots[1],
            revenues=stacked("revenues"),
            scrapped=stacked("scrapped"),
            fallbacks=fallbacks(stacked("revenues")[self.columns]),
            costs=by_lane(stacked("holding_costs")),
            arrival_cuts=by_lane(np.rint(stacked("arrivals").cumsum(axis=-1) * 2.0**32)),
            perish_cuts=by_lane(perishing[:, : kinds if perishing.any() else 0] * 2.0**32),
            event_values=np.pad(stacked("perish_values"), ((0, 0), (kinds, 1))),
            event_kinds=np.arange(2 * kinds + 1, dtype=np.int32) % np.int32(kinds),
            event_changes=np.repeat([1, -1, 0], [kinds, kinds, 1]).astype(np.int32),
            switch_cuts=cuts_of(stacked("switches")),
            start_cuts=cuts_of([[1] if recording else model.starts[1] for model in models]),
            first_phase=self._first_phase,
            phase_entries=mechanics.phase_entries,
            work=np.zeros((5, min(lanes, BLOCK))),
            events=self.events,
            loaded=np.full_like(self.states, -1),
            **self._arrays(),
        )
        block = new_block(mechanics.conditions, lanes)
        blocks = Block(*(np.array([array for _ in range(0, lanes, BLOCK)]) for array in block))
        self.fields = mechanics.conditions, blocks, arrays, recording
        self._begin(np.ones(lanes, bool), given=False)

    def reset(self, chosen: Bools, states: Ints | None, result: Any) -> None:
        if self.recorded and states is not None and not self.mechanics.hidden:
            phase = self._first_phase
            if (self.mechanics.phases(states[chosen]) != phase).any():
                raise InputError(
                    f"The recorded arrivals begin at turn or regime {phase}; give a stock in it."
                )
        super().reset(chosen, states, result)

    def _begin(self, chosen: Bools, given: bool) -> None:
        if len(self.mechanics.phase_entries) > 1 and (self.mechanics.hidden or not given):
            _begin_in_phases(tuple(self.fields[2]), chosen)
