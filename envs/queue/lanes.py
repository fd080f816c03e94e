"""The queue model's lanes: problems laid out for the kernel in `stepping`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError

from ..interface.lanes import CompiledLanes, Outcome
from ..interface.mechanics import WAIT
from ..interface.scene import Scene
from ..interface.streams import cuts_of
from .mechanics import QueueMechanics
from .recording import as_recording
from .stepping import MOST_CODED, USUAL_KINDS, Line, step

if TYPE_CHECKING:
    from .problem import QueueProblem


class QueueLanes(CompiledLanes):
    """`Lanes` of problems with equally many types, one capacity and one timing."""

    def __init__(
        self, problems: Sequence[QueueProblem], streams: Array, arrivals: ArrayLike | None
    ) -> None:
        models = [problem.model for problem in problems]
        mechanics = models[0].mechanics
        super().__init__(mechanics, streams, halves=1)
        recording, waits = as_recording(problems[0], arrivals)
        self.recorded, self._problems = len(recording), problems
        allowed = _allowed_by_code(mechanics)
        own = np.arange(len(streams), dtype=np.int32) % np.int32(len(problems))
        costs = np.array([m.problem.holding_cost if len(waits) else m.step_costs for m in models])
        cuts = cuts_of([model.chances[[0, -1]] for model in models])
        usual = own if costs.shape[1] == USUAL_KINDS else own[:0]
        line = Line(
            revenues=np.array([model.revenues for model in models]),
            scrapped=np.array([model.scrapped for model in models]),
            costs=costs,
            cuts=cuts,
            lane_costs=costs[usual].T.copy(),
            lane_cuts=cuts[own[:0] if mechanics.paced else usual, 0].T.copy(),
            table=mechanics.table,
            legal=(allowed @ (1 << np.arange(allowed.shape[1]))).astype(np.uint32),
            instead=np.concatenate([_instead(allowed, model.revenues) for model in models]),
            codes=np.zeros(len(streams), np.uint32),
            paced=mechanics.paced,
            recording=recording,
            waits=waits,
            problems=own,
            states=self.states,
            streams=streams,
            steps=self.steps,
            ended=self.ended,
            decided=self.decided,
            arrived=self.arrived,
        )
        self.fields = tuple(line), tuple(models[0].kernel_moves)

    def reset(self, chosen: Bools, states: Ints, outcome: Outcome) -> None:
        if self.recorded and states[chosen, -1].any():
            raise InputError("Recorded pairs begin with a left half; give a stock at turn 0.")
        super().reset(chosen, states, outcome)

    @property
    def kernel(self) -> Callable[..., int]:
        return step

    def scene(self, lane: int) -> Scene:
        problem, steps = self._problems[lane % len(self._problems)], self.steps[lane]
        left, right = np.split(self.states[lane, :-1], [len(problem.left)])
        last = (
            problem.model.describe(self.decided[lane]),
            problem.model.halves[self.arrived[0, lane]],
        )
        return Scene(
            f"{problem.name}, step {steps}: {left.sum()} left, {right.sum()} right, "
            f"capacity {problem.capacity}",
            last if steps else None,
            dict(zip(problem.left_types, left.tolist(), strict=True)),
            dict(zip(problem.right_types, right.tolist(), strict=True)),
        )


def _allowed_by_code(mechanics: QueueMechanics) -> Bools:
    """(codes, A): the legal actions for each code; no rows if the lanes are not to use codes."""
    if max(mechanics.lefts, mechanics.rights) > MOST_CODED or not mechanics.table.size:
        return np.zeros((0, 1), bool)
    codes, (left, right) = np.arange(4 << mechanics.size - 1), mechanics.allowed
    return np.asarray(left[codes % (2 << mechanics.lefts)] & right[codes >> mechanics.lefts + 1])


def _instead(allowed: Bools, revenues: Floats) -> Array:
    """(codes,): `resolve` of an illegal action."""
    best = np.where(allowed, revenues[: allowed.shape[1]], -np.inf).argmax(axis=1)
    return np.where(allowed[:, WAIT], WAIT, best).astype(np.uint8)
