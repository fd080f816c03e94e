"""Episodes over the dynamics: what the scalar and the vector environments share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from .actions import WAIT, as_states, fill_mask
from .arrays import Array, Bools, Floats, Ints
from .dynamics import ENDED, PERIOD, STOCK, Plant, play_period, restart, stock_value
from .errors import InputError, unknown
from .jit import inlined, kernel
from .problem import Problem

NO_LIMIT = 2**62
# What `step_lanes` returns when no lane ended, and when it refused to step.
NONE_ENDED, BAD_ACTION, NEEDS_RESET = 0, -1, -2


class Outcome(NamedTuple):
    """What a step of N lanes gives."""

    observations: Array  # (N, T) float32
    masks: Array  # (N, A) int8
    money: Floats  # (5, N): reward, mating revenue, match revenue, holding cost, stock value
    taken: Ints  # (N,)
    flags: Bools  # (3, N): truncated, illegal action, played (and not reset instead)


def new_outcome(lanes: int, types: int, actions: int) -> Outcome:
    """Arrays for a step to fill."""
    return Outcome(
        np.empty((lanes, types), np.float32),
        np.empty((lanes, actions), np.int8),
        np.empty((5, lanes)),
        np.empty(lanes, np.int64),
        np.empty((3, lanes), np.bool_),
    )


def make_spaces(problem: Problem) -> tuple[spaces.Box, spaces.Discrete[np.int64]]:
    """The observation space and the action space of one lane."""
    most = problem.capacity + 1
    box = spaces.Box(-most, most, (problem.num_types,), np.float32)
    return box, spaces.Discrete(problem.num_actions)


def starting_states(problem: Problem, options: Mapping[str, Any] | None, lanes: int) -> Ints:
    """(N, T): the states that a reset's options ask for."""
    for key in options or {}:
        if key != "stock":
            raise unknown("reset option", key, ["stock"])
    states = np.zeros((lanes, problem.num_types), np.int16)
    if options:
        given = as_states(problem, options["stock"], 'options["stock"]')
        if len(given) not in (1, lanes):
            raise InputError(f'options["stock"] has {len(given)} rows; give 1 or {lanes}.')
        states[:] = given
    return states


def bad_action(problem: Problem, action: object) -> InputError:
    """The error for a value outside the action space."""
    return InputError(f"action is {action!r}; give an integer from 0 to {problem.num_actions - 1}.")


@inlined
def _observe(plant: Plant, lane: int, observations: Array, masks: Array) -> None:
    for t in range(plant.states.shape[1]):
        observations[lane, t] = plant.states[lane, t]
    fill_mask(plant.states, lane, plant.books[lane, STOCK], plant.capacity, masks)


@kernel
def reset_lanes(
    fields: tuple[Any, ...], chosen: Bools, states: Ints, observations: Array, masks: Array
) -> None:
    """Restart the chosen lanes from their rows of `states`, and observe every lane."""
    plant = Plant(*fields)
    for lane in range(len(chosen)):
        if chosen[lane]:
            for t in range(states.shape[1]):
                plant.states[lane, t] = states[lane, t]
            restart(plant, lane)
        _observe(plant, lane, observations, masks)


@kernel
def step_lanes(
    fields: tuple[Any, ...],
    actions: Ints,
    limit: int,
    autoreset: bool,
    observations: Array,
    masks: Array,
    money: Floats,
    taken: Ints,
    flags: Bools,
) -> int:
    """Step every lane, or none if an action is out of range; fill the arrays of an `Outcome`.

    `fields` is a `Plant` as a plain tuple, which numba takes in faster. With `autoreset`, a lane
    that ended on the last step is reset instead. Returns the number of lanes that ended or were
    reset, or the reason for refusing.
    """
    plant = Plant(*fields)
    for lane in range(len(actions)):
        if plant.books[lane, ENDED]:
            if not autoreset:
                return NEEDS_RESET
        elif not 0 <= actions[lane] < len(plant.pairs):
            return BAD_ACTION
    events = NONE_ENDED
    for lane in range(len(actions)):
        played = not plant.books[lane, ENDED]
        if played:
            action, mating, match, holding = play_period(plant, lane, actions[lane])
        else:
            for t in range(plant.states.shape[1]):
                plant.states[lane, t] = 0
            restart(plant, lane)
            action, mating, match, holding = WAIT, 0.0, 0.0, 0.0
        ended = plant.books[lane, PERIOD] >= limit
        plant.books[lane, ENDED] = ended
        events += ended | (not played)
        money[0, lane] = mating + match - holding
        money[1, lane], money[2, lane], money[3, lane] = mating, match, holding
        money[4, lane] = stock_value(plant, lane)
        taken[lane] = action
        flags[0, lane], flags[2, lane] = ended, played
        flags[1, lane] = played & (action != actions[lane])
        _observe(plant, lane, observations, masks)
    return events
