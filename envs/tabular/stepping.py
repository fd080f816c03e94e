"""One step of a tabular model's lanes: act, hold, an event, and a switch of phase.

The lanes are played a block at a time, in short passes like those of `legality`. Event `k` is the
arrival of a part of kind `k`, event `K + k` is one such part perishing, and event `2K` is nothing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from ..interface.lanes import check_step, count_step, observe
from ..interface.streams import draw
from .legality import BLOCK, Block, Conditions, at_lane, find_legal, load, resolve, write_masks
from .recording import Recording

_REWARD, _MATING, _SCRAP, _HOLDING, _PERISHING = range(5)  # the rows of a step's money
_HELD, _PERISHED, _HIGH, _LOW, _EDGE = range(5)  # the rows of `Line.work`


class Line(NamedTuple):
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
    start_cuts: Ints  # (Q, R - 1); no columns if episodes begin in phase 0
    phase_entries: Ints  # (R, E)
    work: Floats  # (5, B)
    problems: Ints  # (N,): which one each lane plays
    events: Ints  # (N,): the last
    loaded: Ints  # (N, D): the states that the blocks hold, unless somebody has set others
    states: Ints
    streams: Array
    steps: Ints
    ended: Bools
    decided: Ints
    arrived: Ints


@kernel
def step(
    given: tuple[Any, ...],
    room: tuple[Any, ...],
    fields: tuple[Any, ...],
    recorded: tuple[Any, ...],
    actions: Ints,
    limit: int,
    autoreset: bool,
    observations: Array,
    masks: Array,
    money: Floats,
    flags: Bools,
) -> int:
    """`Lanes.step`, for `Conditions`, a stack of `Block`s, a `Line` and a `Recording`."""
    conditions, blocks = Conditions(*given), Block(*room)
    line, recording = Line(*fields), Recording(*recorded)
    resets = check_step(line.ended, actions, line.revenues.shape[1], autoreset)
    if resets < 0:
        return resets
    for first in range(0, len(actions), BLOCK):
        last, n = min(first + BLOCK, len(actions)), first // BLOCK
        block = Block(blocks.counts[n], blocks.phases[n], blocks.legal[n], blocks.spare[0])
        states, taken = line.states[first:last], line.decided[first:last]
        if _copy(states, line.loaded[first:last]):
            load(conditions, states, block)
            find_legal(conditions, block, last - first)
        resolve(block, line.fallbacks, first, actions[first:last], taken)
        for row in range(last - first if resets else 0):
            taken[row] *= not line.ended[first + row]
        _take(line, block, states, taken)
        if len(recording.kinds):
            _play_recorded(line, block, recording, first, last)
        else:
            _hold(line, block, first, last)
            _draw_events(line, block, first, last)
        _apply_events(line, block, first, last)
        _count_money(line, first, last, money)
        if resets:
            _restart_ended(line, recording, first, last, money)
            load(conditions, states, block)
        find_legal(conditions, block, last - first)
        _copy(states, line.loaded[first:last])
        write_masks(block.legal, masks[first:last])
        observe(states, observations[first:last])
    return resets + count_step(line.steps, line.ended, limit, flags)


@kernel
def _copy(states: Ints, copies: Ints) -> bool:
    """Copy the states; whether that changed anything."""
    source, target, changes = states.flat, copies.flat, np.int16(0)
    for k in range(states.size):
        changes = np.int16(changes | (source[k] ^ target[k]))
        target[k] = source[k]
    return bool(changes)


@kernel
def _take(line: Line, block: Block, states: Ints, taken: Ints) -> None:
    acting, rows = 0, block.spare
    for row in range(len(taken)):  # list the lanes that do not wait, with no branch to mispredict
        rows[index(acting)] = row
        acting += taken[row] != 0
    for slot in range(len(line.taken_kinds)):
        kinds, counts = line.taken_kinds[slot], line.taken_counts[slot]
        for place in range(acting):
            row = index(rows[place])
            kind = index(kinds[index(taken[row])])
            left = block.counts[kind, row] - counts[index(taken[row])]
            block.counts[kind, row], states[row, kind] = left, left


@kernel
def _hold(line: Line, block: Block, first: int, last: int) -> None:
    held, phases = line.work[_HELD, : last - first], block.phases
    for row in range(len(held)):
        held[row] = 0.0
    for phase in range(len(line.costs)):
        for kind in range(len(block.counts)):
            costs, counts = line.costs[phase, kind], block.counts[kind]
            shared = costs[0]
            for row in range(len(held)):
                count = counts[row] if phases[row] == np.int32(phase) else np.int32(0)
                held[row] += at_lane(costs, shared, first + row) * count


@kernel
def _draw_events(line: Line, block: Block, first: int, last: int) -> None:
    """Draw each lane's event, and move `block.phases` on."""
    events, streams, ended = line.events[first:last], line.streams[first:last], line.ended[first:]
    high, low, edge = line.work[_HIGH], line.work[_LOW], line.work[_EDGE]
    phases, problems, kinds = block.phases, line.problems[first:], np.int32(len(block.counts))
    for row in range(len(events)):
        high[row], low[row] = draw(streams, row, not ended[row])
        events[row] = 0
    for phase in range(len(line.arrival_cuts)):
        for kind in range(kinds):
            cuts = line.arrival_cuts[phase, kind]
            shared = cuts[0]
            for row in range(len(events)):
                passed = high[row] >= at_lane(cuts, shared, first + row)
                events[row] += np.int32(passed & (phases[row] == np.int32(phase)))
        for row in range(len(events) if len(line.perish_cuts) else 0):
            edge[row] = (
                at_lane(cuts, shared, first + row) if phases[row] == np.int32(phase) else edge[row]
            )
    for kind in range(len(line.perish_cuts)):
        cuts, counts = line.perish_cuts[kind], block.counts[kind]
        shared = cuts[0]
        for row in range(len(events)):
            edge[row] += at_lane(cuts, shared, first + row) * counts[row]
            events[row] += high[row] >= edge[row]
    if len(line.perish_cuts):
        for row in range(len(events)):
            line.work[_PERISHED, row] = line.event_values[index(problems[row]), index(events[row])]
    else:
        for row in range(len(events)):
            events[row] += kinds if events[row] == kinds else np.int32(0)
    for row in range(len(events) if len(line.phase_entries) > 1 else 0):
        following = 0
        for cut in line.switch_cuts[index(problems[row]), index(phases[row])]:
            following += low[row] >= cut
        phases[row] = following


@kernel
def _play_recorded(line: Line, block: Block, recording: Recording, first: int, last: int) -> None:
    """Hold the stock until the next recorded arrival. Any number of parts may perish meanwhile."""
    for row in range(last - first):
        lane, column = first + row, min(first + row, line.costs.shape[2] - 1)
        now, kinds = min(line.steps[lane], len(recording.kinds) - 1), len(block.counts)
        wait, held, perished = recording.waits[now], 0.0, 0.0
        for kind in range(kinds):
            cost = line.costs[block.phases[row], kind, column]
            rate = line.perish_cuts[kind, column] / 2**32 if len(line.perish_cuts) else 0.0
            for _ in range(block.counts[kind, row] if rate > 0 and not line.ended[lane] else 0):
                life = -np.log((draw(line.streams, lane, True)[0] + 0.5) / 2**32) / rate
                if life < wait:
                    block.counts[kind, row] -= 1
                    held += cost * life
                    perished += line.event_values[line.problems[lane], kinds + kind]
            line.states[lane, kind] = block.counts[kind, row]
            held += cost * block.counts[kind, row] * wait
        line.work[_HELD, row], line.work[_PERISHED, row] = held, perished
        line.events[lane], block.phases[row] = recording.kinds[now], recording.phases[now + 1]


@kernel
def _apply_events(line: Line, block: Block, first: int, last: int) -> None:
    states, events, arrived = line.states[first:last], line.events[first:], line.arrived[0, first:]
    kinds = len(block.counts)
    for row in range(len(states)):
        kind = index(line.event_kinds[index(events[row])])
        count = block.counts[kind, row] + line.event_changes[index(events[row])]
        block.counts[kind, row], states[row, kind] = count, count
    for row in range(len(states)):
        arrived[row] = events[row] if events[row] < kinds else np.int32(-1)
    shown = states.shape[1] - line.phase_entries.shape[1]
    for row in range(len(states) if shown > kinds else 0):  # the last change
        for entry in range(kinds, shown):
            states[row, index(entry)] = 0
        event = index(events[row])
        states[row, index(kinds + line.event_kinds[event])] = line.event_changes[event]
    for entry in range(line.phase_entries.shape[1] if len(line.phase_entries) > 1 else 0):
        for row in range(len(states)):
            states[row, index(shown + entry)] = line.phase_entries[index(block.phases[row]), entry]


@kernel
def _count_money(line: Line, first: int, last: int, money: Floats) -> None:
    rewards, held, perished = money[_REWARD, first:last], line.work[_HELD], line.work[_PERISHED]
    problems, taken = line.problems[first:], line.decided[first:]
    for row in range(len(rewards)):
        rewards[row] = line.revenues[index(problems[row]), index(taken[row])]
    if len(money) > 1:
        mating, scrap, holding = (
            money[_MATING, first:],
            money[_SCRAP, first:],
            money[_HOLDING, first:],
        )
        for row in range(len(rewards)):
            scrap[row] = line.scrapped[index(problems[row]), index(taken[row])]
        for row in range(len(rewards)):
            mating[row], holding[row] = rewards[row] - scrap[row], held[row]
    for row in range(len(rewards) if len(money) > _PERISHING else 0):
        money[_PERISHING, index(first + row)] = perished[row]
    for row in range(len(rewards)):
        rewards[row] = rewards[row] - held[row] + perished[row]


@kernel
def _restart_ended(line: Line, recording: Recording, first: int, last: int, money: Floats) -> None:
    for lane in range(first, last):
        if line.ended[lane]:
            for entry in range(line.states.shape[1]):
                line.states[lane, entry] = 0
            for row in range(len(money)):
                money[row, lane] = 0.0
            _begin_in_a_phase(line, recording, lane)


@inlined
def _begin_in_a_phase(line: Line, recording: Recording, lane: int) -> None:
    phase = 0
    if len(recording.kinds):
        phase = recording.phases[0]
    elif line.start_cuts.size:
        bits = draw(line.streams, lane, True)[1]
        for cut in line.start_cuts[line.problems[lane]]:
            phase += bits >= cut
    shown = line.states.shape[1] - line.phase_entries.shape[1]
    for entry in range(line.phase_entries.shape[1]):
        line.states[lane, shown + entry] = line.phase_entries[phase, entry]


@kernel
def begin_in_phases(fields: tuple[Any, ...], recorded: tuple[Any, ...], chosen: Bools) -> None:
    """Put each chosen lane into the phase that its episode begins in."""
    for lane in range(len(chosen)):
        if chosen[lane]:
            _begin_in_a_phase(Line(*fields), Recording(*recorded), lane)
