"""Many copies of a model, called lanes, stepped side by side: what environments run on."""

from __future__ import annotations

import abc
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, unknown
from type_mating.core.jit import index, inlined

from .mechanics import Mechanics

NO_LIMIT = 2**62
# What a step returns when it refuses.
BAD_ACTION, NEEDS_RESET = -1, -2


class StepResult(NamedTuple):
    """What a step of N lanes gives."""

    observations: Array  # (N, O) float32
    masks: Array  # (N, A) int8
    money: Floats  # (1 + keys, N): the reward, then the model's `money_keys`; or (1, N)
    flags: Bools  # (2, N): truncated, and played (not reset instead)


class Lanes(abc.ABC):
    """N lanes that step in one call of a kernel.

    `states` and `streams` are all that their future depends on, and may be set.

    Attributes:
        kernel: takes `fields` and then the arguments of `play`.
        fields: its first arguments.
        problems: (N,): the number of the problem that each lane plays.
        columns: the problem of each column, in a table for `at_lane`.
        states: (N, D) int16.
        streams: (N,) uint64; see `streams`.
        steps: (N,): played in this episode.
        ended: (N,): which lanes have reached the limit, and wait for a reset.
        decided: (N,): the last action carried out.
        arrived: (parts, N): the kinds of the parts that arrived last; -1 for none.
        recorded: the steps that recorded arrivals last; 0 if arrivals are drawn.
    """

    kernel: ClassVar[Any]
    fields: tuple[Any, ...]

    def __init__(self, problems: Sequence[Any], streams: Array, parts: int) -> None:
        lanes, mechanics = len(streams), problems[0].mechanics
        self.mechanics: Mechanics = mechanics
        self.problems = np.arange(lanes, dtype=np.int32) % np.int32(len(problems))
        self.columns = self.problems if len(problems) > 1 else self.problems[:1]
        self.states, self.streams = np.tile(mechanics.start, (lanes, 1)), streams
        self.steps, self.decided = np.zeros(lanes, np.int64), np.zeros(lanes, np.int64)
        self.ended, self.recorded = np.zeros(lanes, bool), 0
        self.arrived = np.zeros((parts, lanes), np.int32)
        self._shapes = (lanes, mechanics.observation_size), (lanes, mechanics.num_actions)

    def _arrays(self) -> dict[str, Any]:
        """The attributes that every model's kernel reads and writes, by name."""
        names = "problems", "states", "streams", "steps", "ended", "decided", "arrived"
        return {name: getattr(self, name) for name in names}

    def new_result(self, sums: int = 0) -> StepResult:
        """Arrays for a step to fill, with the reward and `sums` more rows of money."""
        observations, masks = self._shapes
        return StepResult(
            np.empty(observations, np.float32),
            np.empty(masks, np.int8),
            np.empty((1 + sums, masks[0])),
            np.empty((2, masks[0]), np.bool_),
        )

    def starting_states(self, options: Mapping[str, Any] | None) -> Ints | None:
        """(N, D): the states that a reset's options ask for; None for the usual start."""
        for key in options or {}:
            if key != "stock":
                raise unknown("reset option", key, ["stock"])
        if not options:
            return None
        given = self.mechanics.as_states(options["stock"], 'options["stock"]')
        if len(given) not in (1, lanes := len(self.states)):
            raise InputError(f'options["stock"] has {len(given)} rows; give 1 or {lanes}.')
        return np.broadcast_to(given, self.states.shape).copy()

    def reset(self, chosen: Bools, states: Ints | None, result: StepResult) -> None:
        """Restart the chosen lanes, from their rows of `states` if given; observe every lane."""
        self.states[chosen] = self.mechanics.start if states is None else states[chosen]
        self.steps[chosen], self.decided[chosen], self.ended[chosen] = 0, 0, False
        self._begin(chosen, given=states is not None)
        result.observations[:] = self.states[:, : self.mechanics.observation_size]
        result.masks[:] = self.mechanics.legal(self.states)

    @abc.abstractmethod
    def _begin(self, chosen: Bools, given: bool) -> None:
        """Do what else the model does when the chosen lanes begin an episode."""

    def step(self, actions: Ints, limit: int, autoreset: bool, result: StepResult) -> int:
        """Step every lane and fill `result`, or step none if an action is out of range.

        With `autoreset`, a lane that ended on the last step is reset instead, and earns 0.
        Returns the number of lanes that ended or were reset, or the reason for refusing.
        """
        return self.play(np.ascontiguousarray(actions, np.int64), limit, autoreset, *result)

    def play(self, *arguments: Any) -> int:
        """`step` with no conversions, and with the arrays of the result as separate arguments.

        Once the kernel is compiled, its machine code takes the place of this method. That checks no
        types, which would take longer than the step.
        """
        if not self.kernel.worth_compiling(step_work(*arguments)):
            return self.kernel(*self.fields, *arguments)  # type: ignore[no-any-return]
        examples = self.decided, NO_LIMIT, False, *self.new_result()
        compiled = self.kernel.compiled_for(*self.fields, *examples)
        vars(self)["play"] = functools.partial(compiled, *self.fields)
        return self.play(*arguments)

    def __getstate__(self) -> object:
        return {key: value for key, value in vars(self).items() if key != "play"}


def step_work(*arguments: Any) -> int:
    """About how many passes a step's inner loops make, judged by the size of its masks."""
    *_, masks, _money, _flags = arguments
    return 4 * int(masks.size)


@inlined
def at_lane(columns: Array, shared: Any, lane: int) -> Any:
    """A lane's entry in a row that has one for each lane, or a single one that they share.

    The compiler makes a loop for each of the two cases.
    """
    return columns[index(lane)] if len(columns) > 1 else shared


@inlined
def check_step(ended: Bools, actions: Ints, choices: int, autoreset: bool) -> int:
    """The number of lanes that are to be reset, or the reason for refusing the step."""
    resets = bad = 0
    for lane in range(len(actions)):
        resets += ended[lane]
        bad += (index(actions[lane]) >= index(choices)) & (not ended[lane])
    return NEEDS_RESET if resets and not autoreset else BAD_ACTION if bad else resets


@inlined
def count_step(steps: Ints, ended: Bools, limit: int, flags: Bools) -> int:
    """Count the step in the lanes that played it, and fill `flags`; how many lanes end."""
    ends = 0
    for lane in range(len(steps)):
        flags[1, lane] = not ended[lane]
    for lane in range(len(steps)):
        steps[lane] = (steps[lane] + 1) * flags[1, lane]
    for lane in range(len(steps)):
        ended[lane] = steps[lane] >= limit
        ends += ended[lane]
    for lane in range(len(steps)):
        flags[0, lane] = ended[lane]
    return ends


@inlined
def observe(states: Ints, observations: Array) -> None:
    """Copy what is shown of the states into the observations."""
    if states.size == observations.size:  # one long loop is several times quicker
        counts, entries = states.flat, observations.flat
        for k in range(states.size):
            entries[k] = counts[k]
    else:
        for lane in range(len(states)):
            for k in range(observations.shape[1]):
                observations[lane, k] = states[lane, k]
