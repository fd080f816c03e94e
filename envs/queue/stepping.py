"""One step of the queue model's lanes: act, hold, and one half arrives.

Several short passes over the lanes are faster than one long one. With few types, a state's *code*
says which types are in stock and which sides are full, and tables settle the action from it. The
default problem's size has loops of its own, which the compiler unrolls and runs on several lanes
at once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import index, inlined, kernel

from ..interface.lanes import check_step, count_step, observe
from ..interface.streams import draw
from ..paired.masks import store_mask
from .dynamics import Moves, resolve
from .mechanics import fill_masks

_REWARD, _MATING, _SCRAP, _HOLDING = range(4)
_LEFTS, _RIGHTS, USUAL_KINDS = 3, 4, 7
MOST_CODED = 4  # types a side


class Line(NamedTuple):
    """Q problems with K kinds of halves, in the form that kernels take, and N `Lanes`."""

    revenues: Floats  # (Q, A)
    scrapped: Floats  # (Q, A): the part of those that is scrap
    costs: Floats  # (Q, K): of holding a half for a step, or for a period if times are recorded
    cuts: Ints  # (Q, 2, K-1): at turn 0 and at turn 1
    lane_costs: Floats  # (K, N) for the usual K; otherwise empty
    lane_cuts: Ints  # (K-1, N) likewise, where arrivals are drawn at random times
    table: Array  # of masks
    legal: Array  # (codes,) uint32: a bit for each legal action; empty if there are many types
    instead: Array  # (Q * codes,) uint8: what is carried out in place of an illegal action
    codes: Array  # (N,) uint32: see `_encode`
    paced: bool
    recording: Ints  # (steps,); empty when arrivals are drawn
    waits: Floats  # (steps,), or empty
    problems: Ints  # (N,): which one each lane plays
    states: Ints
    streams: Array
    steps: Ints
    ended: Bools
    decided: Ints
    arrived: Ints


@kernel
def step(
    fields: tuple[Any, ...],
    rules: tuple[Any, ...],
    actions: Ints,
    limit: int,
    autoreset: bool,
    observations: Array,
    masks: Array,
    money: Floats,
    flags: Bools,
) -> int:
    """`Lanes.step`, for a `Line` and its `Moves`."""
    line, moves = Line(*fields), Moves(*rules)
    resets = check_step(line.ended, actions, len(moves.takes), autoreset)
    if resets < 0:
        return resets
    _act(line, moves, actions)
    _hold(line, money)
    _arrive(line)
    for lane in range(len(actions) if resets else 0):
        if line.ended[lane]:
            for k in range(line.states.shape[1]):
                line.states[lane, k] = 0
            for row in range(len(money)):
                money[row, lane] = 0.0
    _mask(line, moves, masks)
    observe(line.states, observations)
    return resets + count_step(line.steps, line.ended, limit, flags)


@kernel
def _encode(line: Line, moves: Moves) -> None:
    """Note each lane's two rows of the table of masks, as one number."""
    m, n = moves.lefts, line.states.shape[1] - 1 - moves.lefts
    counts = line.states.reshape(line.states.size)
    if (m, n) == (_LEFTS, _RIGHTS):
        for lane in range(len(line.codes)):
            line.codes[lane] = _code(counts, lane, _LEFTS, _RIGHTS, moves.capacity)
    else:
        for lane in range(len(line.codes)):
            line.codes[lane] = _code(counts, lane, m, n, moves.capacity)


@inlined
def _code(counts: Ints, lane: int, m: int, n: int, capacity: int) -> int:
    first, code, left, right = lane * (m + n + 1), 0, 0, 0
    for t in range(MOST_CODED):  # a fixed bound, so that the loop is always unrolled
        lefts = counts[index(first + t)] if t < m else 0
        rights = counts[index(first + m + t)] if t < n else 0
        code |= (lefts > 0) << t | (rights > 0) << m + 1 + t
        left, right = left + lefts, right + rights
    full = (np.int16(left) > capacity) << m | (np.int16(right) > capacity) << m + n + 1
    return int(code | full * (counts[index(first + m + n)] == 0))


@kernel
def _act(line: Line, moves: Moves, actions: Ints) -> None:
    states, decided = line.states, line.decided
    if len(line.legal):
        _encode(line, moves)
        for lane in range(len(actions)):
            code, action = line.codes[lane], actions[lane] & 31
            instead = line.instead[index(line.problems[lane] * len(line.legal) + code)]
            legal = (line.legal[code] >> action) & 1
            decided[lane] = (instead + legal * (action - instead)) * (not line.ended[lane])
    else:
        m, n = moves.lefts, states.shape[1] - 1 - moves.lefts
        for lane in range(len(actions)):
            revenues, playing = line.revenues[index(line.problems[lane])], not line.ended[lane]
            taken = resolve(moves, revenues, states, lane, m, n, actions[lane] * playing)
            decided[lane] = taken * playing
    for lane in range(len(actions)):
        for entry in (moves.takes[index(decided[lane]), 0], moves.takes[index(decided[lane]), 1]):
            states[lane, index(max(entry, 0))] -= entry >= 0


@kernel
def _hold(line: Line, money: Floats) -> None:
    states, lanes, kinds = line.states, len(line.ended), line.costs.shape[1]
    costs, counts = money[_HOLDING if len(money) > 1 else _REWARD], states.reshape(states.size)
    if kinds == USUAL_KINDS:
        for lane in range(lanes):
            first, cost = lane * (USUAL_KINDS + 1), 0.0
            for k in range(USUAL_KINDS):
                cost += line.lane_costs[k, lane] * counts[index(first + k)]
            costs[lane] = cost * np.int32(1 - counts[index(first + USUAL_KINDS)])
    else:
        for lane in range(lanes):
            own, cost = index(line.problems[lane]), 0.0
            for k in range(kinds):
                cost += line.costs[own, k] * states[lane, k]
            costs[lane] = cost * (1 - states[lane, index(kinds)])
    for lane in range(lanes if len(line.waits) else 0):
        costs[lane] *= line.waits[min(line.steps[lane], len(line.waits) - 1)]
    for lane in range(lanes):
        own, taken = index(line.problems[lane]), index(line.decided[lane])
        money[_REWARD, lane] = line.revenues[own, taken] - costs[lane]
    for lane in range(lanes if len(money) > 1 else 0):
        own, taken = index(line.problems[lane]), index(line.decided[lane])
        money[_SCRAP, lane] = scrap = line.scrapped[own, taken]
        money[_MATING, lane] = line.revenues[own, taken] - scrap


@kernel
def _arrive(line: Line) -> None:
    states, lanes, turn = line.states, len(line.ended), index(line.costs.shape[1])
    if len(line.recording):
        for lane in range(lanes):
            line.arrived[0, lane] = line.recording[min(line.steps[lane], len(line.recording) - 1)]
    elif line.lane_cuts.size:
        for lane in range(lanes):
            bits, kind = draw(line.streams, lane, not line.ended[lane])[0], 0
            for k in range(USUAL_KINDS - 1):
                kind += bits >= line.lane_cuts[k, lane]
            line.arrived[0, lane] = kind
    else:
        for lane in range(lanes):
            bits, kind = draw(line.streams, lane, not line.ended[lane])[0], 0
            for cut in line.cuts[index(line.problems[lane]), index(states[lane, turn])]:
                kind += bits >= cut
            line.arrived[0, lane] = kind
    for lane in range(lanes):
        states[lane, index(line.arrived[0, lane])] += 1
    for lane in range(lanes if line.paced else 0):
        states[lane, turn] ^= 1


@kernel
def _mask(line: Line, moves: Moves, masks: Array) -> None:
    m, actions = moves.lefts, len(moves.takes)
    if not len(line.legal):
        fill_masks(line.table, line.states, m, moves.capacity, line.paced, masks)
        return
    _encode(line, moves)
    for lane in range(len(masks)):
        left, right = line.codes[lane] & (2 << m) - 1, line.codes[lane] >> m + 1
        if actions == (_LEFTS + 1) * (_RIGHTS + 1):
            store_mask(line.table, left, right, (_LEFTS + 1) * (_RIGHTS + 1), masks, lane)
        else:
            store_mask(line.table, left, right, actions, masks, lane)
