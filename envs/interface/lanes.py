"""Many plants stepped side by side: what environments, the simulator and `lookahead` run on."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, unknown
from type_mating.core.jit import bound, index, inlined, kernel

from .mechanics import Mechanics
from .scene import Scene

NO_LIMIT = 2**62
# The last steps that an environment keeps, by which `evaluate` checks the wrappers around it.
TRACED_STEPS = 32
# What a step returns when it refuses.
BAD_ACTION, NEEDS_RESET = -1, -2


class Outcome(NamedTuple):
    """What a step of N lanes gives."""

    observations: Array  # (N, D) float32
    masks: Array  # (N, A) int8
    money: Floats  # (1 + keys, N): the reward, then the model's `money_keys`; or (1, N)
    flags: Bools  # (2, N): truncated, and played (not reset instead)


class Lanes(abc.ABC):
    """N plants. `states` and `streams` are all that their future depends on, and may be set.

    Attributes:
        states: (N, D) int16.
        streams: (N,) uint64; see `streams`.
        steps: (N,): played in this episode.
        ended: (N,): which lanes have reached the limit, and wait for a reset.
        decided: (N,): the last action carried out.
        arrived: (halves, N): the kinds of the halves that arrived last; -1 for none.
        recorded: the steps that recorded arrivals last; 0 if arrivals are drawn.
    """

    def __init__(self, mechanics: Mechanics, streams: Array, halves: int) -> None:
        self.mechanics, self.streams, self.recorded = mechanics, streams, 0
        self.states = np.tile(mechanics.start, (len(streams), 1))
        self.steps, self.decided = (np.zeros(len(streams), np.int64) for _ in range(2))
        self.ended = np.zeros(len(streams), bool)
        self.arrived = np.zeros((halves, len(streams)), np.int32)
        self._shapes = self.states.shape, (len(streams), mechanics.num_actions)

    def new_outcome(self, sums: int = 0) -> Outcome:
        """Arrays for a step to fill, with the reward and `sums` more rows of money."""
        observations, masks = self._shapes
        return Outcome(
            np.empty(observations, np.float32),
            np.empty(masks, np.int8),
            np.empty((1 + sums, masks[0])),
            np.empty((2, masks[0]), np.bool_),
        )

    def reset(self, chosen: Bools, states: Ints, outcome: Outcome) -> None:
        """Restart the chosen lanes from their rows of `states`, and observe every lane."""
        _restart(chosen, states, self.states, self.steps, self.decided, self.ended)
        outcome.observations[:] = self.states
        outcome.masks[:] = self.mechanics.legal(self.states)

    @abc.abstractmethod
    def step(self, actions: Ints, limit: int, autoreset: bool, outcome: Outcome) -> int:
        """Step every lane and fill `outcome`, or step none if an action is out of range.

        With `autoreset`, a lane that ended on the last step is reset instead, and earns 0.
        Returns the number of lanes that ended or were reset, or the reason for refusing.
        """

    def stepper(self, actions: Ints, limit: int, outcome: Outcome) -> Callable[[], int]:
        """`step` with no autoreset, for a caller that uses the same arrays every time."""
        return functools.partial(self.step, actions, limit, False, outcome)

    @abc.abstractmethod
    def scene(self, lane: int) -> Scene:
        """What to show of a lane."""


class CompiledLanes(Lanes):
    """Lanes that step in one call of a kernel.

    Attributes:
        fields: the kernel's first arguments. Plain tuples go in faster than named ones.
    """

    fields: tuple[Any, ...]

    @property
    @abc.abstractmethod
    def kernel(self) -> Callable[..., int]:
        """Takes `fields` and then the arguments of `step`, with the outcome spread out."""

    def step(self, actions: Ints, limit: int, autoreset: bool, outcome: Outcome) -> int:
        return self.kernel(*self.fields, actions, limit, autoreset, *outcome)

    def stepper(self, actions: Ints, limit: int, outcome: Outcome) -> Callable[[], int]:
        return bound(self.kernel, *self.fields, actions, limit, False, *outcome)


def starting_states(mechanics: Mechanics, options: Mapping[str, Any] | None, lanes: int) -> Ints:
    """(N, D): the states that a reset's options ask for."""
    for key in options or {}:
        if key != "stock":
            raise unknown("reset option", key, ["stock"])
    states = np.empty((lanes, mechanics.size), np.int16)
    given = mechanics.as_states(options["stock"], 'options["stock"]') if options else None
    if given is not None and len(given) not in (1, lanes):
        raise InputError(f'options["stock"] has {len(given)} rows; give 1 or {lanes}.')
    states[:] = mechanics.start if given is None else given
    return states


def bad_action(mechanics: Mechanics, action: object) -> InputError:
    """The error for a value outside the action space."""
    last = mechanics.num_actions - 1
    return InputError(f"action is {action!r}; give an integer from 0 to {last}.")


@kernel
def _restart(
    chosen: Bools, given: Ints, states: Ints, steps: Ints, decided: Ints, ended: Bools
) -> None:
    for lane in range(len(chosen)):
        if chosen[lane]:
            for k in range(states.shape[1]):
                states[lane, k] = given[lane, k]
            steps[lane], decided[lane], ended[lane] = 0, 0, False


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
    """Copy states into observations."""
    counts, entries = states.flat, observations.flat
    for k in range(states.size):
        entries[k] = counts[k]
