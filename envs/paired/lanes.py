"""The paired model's lanes: problems laid out for the kernel in `stepping`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools

from ..interface.lanes import Lanes
from ..interface.scene import Scene
from ..interface.streams import cuts_of, recorded_pairs
from .bitpacked import as_words
from .dynamics import Plant
from .mechanics import action_pairs, paired_table
from .stepping import STOCK_VALUE, forget_plans, step
from .stock_value import new_scratch


class PairedLanes(Lanes):
    """`Lanes` of problems with equally many types and one capacity."""

    kernel = step

    def __init__(self, problems: Sequence[Any], streams: Array, arrivals: ArrayLike | None) -> None:
        first, types = problems[0], problems[0].num_types
        super().__init__(first.model.mechanics, streams, parts=2)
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
        sums, listed = np.zeros((STOCK_VALUE, len(streams))), np.zeros(len(streams), np.uint32)
        self.fields = tuple(plant), tuple(as_words(plant)), self._scratch, sums, listed

    def _begin(self, chosen: Bools, given: bool) -> None:
        forget_plans(self._scratch, chosen)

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
