"""The queue model's lanes, in one compiled call a step: act, hold, and one half arrives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.jit import index, inlined, kernel

from ..lanes import Lanes, Outcome, check_step, count_step, observe
from ..mechanics import WAIT
from ..rendering import Scene
from ..streams import cuts_of, draw
from .dynamics import Moves, resolve
from .mechanics import fill_masks
from .recording import as_recording

if TYPE_CHECKING:
    from .problem import QueueProblem

_REWARD, _MATING, _SCRAP, _HOLDING = range(4)


class _Line(NamedTuple):
    """Q problems with K kinds of halves, in the form that kernels take, and N `Lanes`."""

    revenues: Floats  # (Q, A)
    scrapped: Floats  # (Q, A): the part of those that is scrap
    costs: Floats  # (Q, K): of holding a half for a step, or for a period if times are recorded
    cuts: Ints  # (Q, 2, K-1): at turn 0 and at turn 1
    table: Array  # of masks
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


class QueueLanes(Lanes):
    """`Lanes` of problems with equally many types, one capacity and one timing."""

    def __init__(
        self, problems: Sequence[QueueProblem], streams: Array, arrivals: ArrayLike | None
    ) -> None:
        models = [problem.model for problem in problems]
        mechanics = models[0].mechanics
        super().__init__(mechanics, streams, halves=1)
        recording, waits = as_recording(problems[0], arrivals)
        self.recorded, self._problems = len(recording), problems
        line = _Line(
            revenues=np.array([model.revenues for model in models]),
            scrapped=np.array([model.scrapped for model in models]),
            costs=np.array(
                [m.problem.holding_cost if len(waits) else m.step_costs for m in models]
            ),
            cuts=cuts_of([model.chances[[0, -1]] for model in models]),
            table=mechanics.table,
            paced=mechanics.paced,
            recording=recording,
            waits=waits,
            problems=np.arange(len(streams), dtype=np.int32) % np.int32(len(problems)),
            states=self.states,
            streams=streams,
            steps=self.steps,
            ended=self.ended,
            decided=self.decided,
            arrived=self.arrived,
        )
        self._fields = tuple(line), tuple(models[0].kernel_moves)  # plain tuples go in faster

    def reset(self, chosen: Bools, states: Ints, outcome: Outcome) -> None:
        if self.recorded and states[chosen, -1].any():
            raise InputError("Recorded pairs begin with a left half; give a stock at turn 0.")
        super().reset(chosen, states, outcome)

    def step(self, actions: Ints, limit: int, autoreset: bool, outcome: Outcome) -> int:
        return _step(*self._fields, actions, limit, autoreset, *outcome)

    def scene(self, lane: int) -> Scene:
        problem, step = self._problems[lane % len(self._problems)], self.steps[lane]
        left, right = np.split(self.states[lane, :-1], [len(problem.left)])
        last = (
            problem.model.describe(self.decided[lane]),
            problem.model.halves[self.arrived[0, lane]],
        )
        return Scene(
            f"{problem.name}, step {step}: {left.sum()} left, {right.sum()} right, "
            f"capacity {problem.capacity}",
            last if step else None,
            dict(zip(problem.left_types, left.tolist(), strict=True)),
            dict(zip(problem.right_types, right.tolist(), strict=True)),
        )


@kernel
def _step(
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
    line, moves = _Line(*fields), Moves(*rules)
    resets = check_step(line.ended, actions, len(moves.takes), autoreset)
    if resets < 0:
        return resets
    m, n = moves.lefts, line.states.shape[1] - 1 - moves.lefts
    if (m, n) == (3, 4):  # as in `fill_masks`
        _play(line, moves, 3, 4, actions, money)
    else:
        _play(line, moves, m, n, actions, money)
    for lane in range(len(actions) if resets else 0):
        if line.ended[lane]:
            for k in range(m + n + 1):
                line.states[lane, k] = 0
            for row in range(len(money)):
                money[row, lane] = 0.0
    observe(line.states, observations)
    fill_masks(line.table, line.states, m, moves.capacity, line.paced, masks)
    return resets + count_step(line.steps, line.ended, limit, flags)


@inlined
def _play(line: _Line, moves: Moves, m: int, n: int, actions: Ints, money: Floats) -> None:
    """Several short passes over the lanes are faster than one long one."""
    states, turn = line.states, index(m + n)
    for lane in range(len(actions)):
        revenues, action = line.revenues[index(line.problems[lane])], actions[lane]
        taken = WAIT if line.ended[lane] else resolve(moves, revenues, states, lane, m, n, action)
        line.decided[lane] = taken
    for lane in range(len(actions)):
        for entry in (
            moves.takes[index(line.decided[lane]), 0],
            moves.takes[index(line.decided[lane]), 1],
        ):
            states[lane, index(max(entry, 0))] -= entry >= 0
    for lane in range(len(actions)):
        own, taken, cost = index(line.problems[lane]), index(line.decided[lane]), 0.0
        for k in range(m + n):
            cost += line.costs[own, k] * states[lane, k]
        cost *= 1 - states[lane, turn]
        if len(line.waits):
            cost *= line.waits[min(line.steps[lane], len(line.waits) - 1)]
        money[_REWARD, lane] = line.revenues[own, taken] - cost
        if len(money) > 1:
            money[_MATING, lane] = line.revenues[own, taken] - line.scrapped[own, taken]
            money[_SCRAP, lane], money[_HOLDING, lane] = line.scrapped[own, taken], cost
    if len(line.recording):
        for lane in range(len(actions)):
            line.arrived[0, lane] = line.recording[min(line.steps[lane], len(line.recording) - 1)]
    else:
        for lane in range(len(actions)):
            bits, kind = draw(line.streams, lane, not line.ended[lane])[0], 0
            for k in range(m + n - 1):
                kind += bits >= line.cuts[index(line.problems[lane]), index(states[lane, turn]), k]
            line.arrived[0, lane] = kind
    for lane in range(len(actions)):
        states[lane, index(line.arrived[0, lane])] += 1
        states[lane, turn] ^= line.paced
