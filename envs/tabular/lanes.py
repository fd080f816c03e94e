"""A tabular model's lanes: tables laid out for the kernel in `stepping`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError

from ..interface.lanes import Lanes
from ..interface.scene import Scene
from ..interface.streams import cuts_of
from .legality import BLOCK, fallbacks
from .mechanics import TabularMechanics
from .recording import Recording
from .stepping import Line, begin_in_phases, step


class TabularLanes(Lanes):
    """`Lanes` of tabular problems that have equal mechanics.

    Attributes:
        events: (N,): each lane's last event, as `stepping` numbers them.
    """

    kernel = step
    mechanics: TabularMechanics

    def __init__(self, problems: Sequence[Any], streams: Array, recording: Recording) -> None:
        models = [problem.model for problem in problems]
        mechanics, lanes = models[0].mechanics, len(streams)
        super().__init__(mechanics, streams, parts=1)
        self.recorded, self._problems, self._recording = len(recording.kinds), problems, recording
        self.events = np.zeros(lanes, np.int32)
        played = np.arange(lanes, dtype=np.int32) % np.int32(len(problems))
        kinds, columns = len(mechanics.store), played if len(problems) > 1 else played[:1]

        def stacked(table: str) -> Floats:
            return np.array([getattr(model.tables, table) for model in models])

        def by_lane(table: Floats) -> Floats:
            return np.ascontiguousarray(np.moveaxis(table[columns], 0, -1))

        perishing = stacked("perishing")
        line = Line(
            taken_kinds=mechanics.slots[0],
            taken_counts=mechanics.slots[1],
            revenues=stacked("revenues"),
            scrapped=stacked("scrapped"),
            fallbacks=fallbacks(stacked("revenues")[columns]),
            costs=by_lane(stacked("holding_costs")),
            arrival_cuts=by_lane(np.rint(stacked("arrivals").cumsum(axis=-1) * 2.0**32)),
            perish_cuts=by_lane(perishing[:, : kinds if perishing.any() else 0] * 2.0**32),
            event_values=np.pad(stacked("perish_values"), ((0, 0), (kinds, 1))),
            event_kinds=np.arange(2 * kinds + 1, dtype=np.int32) % np.int32(kinds),
            event_changes=np.repeat([1, -1, 0], [kinds, kinds, 1]).astype(np.int32),
            switch_cuts=cuts_of(stacked("switches")),
            start_cuts=cuts_of([model.starts[1] for model in models]),
            phase_entries=mechanics.phase_entries,
            work=np.zeros((5, min(lanes, BLOCK))),
            problems=played,
            events=self.events,
            loaded=np.full_like(self.states, -1),
            states=self.states,
            streams=streams,
            steps=self.steps,
            ended=self.ended,
            decided=self.decided,
            arrived=self.arrived,
        )
        conditions, block = mechanics.room_for(self.states)
        blocks = tuple(np.array([array for _ in range(0, lanes, BLOCK)]) for array in block)
        self.fields = conditions, blocks, tuple(line), tuple(recording)
        self._begin(np.ones(lanes, bool), given=False)

    def reset(self, chosen: Bools, states: Ints | None, outcome: Any) -> None:
        if self.recorded and states is not None and not self.mechanics.hidden:
            phase = self._recording.phases[0]
            if (self.mechanics.phases(states[chosen]) != phase).any():
                raise InputError(
                    f"The recorded arrivals begin at turn or regime {phase}; give a stock in it."
                )
        super().reset(chosen, states, outcome)

    def _begin(self, chosen: Bools, given: bool) -> None:
        if len(self.mechanics.phase_entries) > 1 and (self.mechanics.hidden or not given):
            begin_in_phases(self.fields[2], self.fields[3], chosen)

    def scene(self, lane: int) -> Scene:
        problem = self._problems[lane % len(self._problems)]
        model, steps = problem.model, self.steps[lane]
        names = model.tables.kinds
        events = [f"{what}: {name}" for what in ("arrived", "perished") for name in names]
        last = model.describe(self.decided[lane]), [*events, "nothing happened"][self.events[lane]]
        title = f"{problem.name}, step {steps}"
        return model.scene(title, last if steps else None, self.states[lane])  # type: ignore[no-any-return]
