"""Episodes over the dynamics: what the scalar and the vector environments share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, unknown
from type_mating.core.jit import index, kernel

from .actions import as_states
from .arrivals import draw
from .dynamics import (
    Plant,
    arrive,
    decide,
    hold,
    mate_all,
    mates_all,
    remembered_value,
    restart,
    stock_value,
)
from .masks import fill_masks, mask_table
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


def lane_fields(plant: Plant) -> tuple[tuple[Any, ...], Array, Bools]:
    """The first arguments of the two kernels: the plant, its mask table, and which lanes ended.

    The plant is a plain tuple, which numba takes in faster.
    """
    lanes, types = plant.states.shape
    return tuple(plant), mask_table(types), np.zeros(lanes, bool)


@kernel
def _observe(table: Array, states: Ints, capacity: int, observations: Array, masks: Array) -> None:
    counts, entries = states.flat, observations.flat
    for k in range(states.size):
        entries[k] = counts[k]
    fill_masks(table, states, capacity, masks)


@kernel
def reset_lanes(
    fields: tuple[Any, ...],
    table: Array,
    ended: Bools,
    chosen: Bools,
    states: Ints,
    observations: Array,
    masks: Array,
) -> None:
    """Restart the chosen lanes from their rows of `states`, and observe every lane."""
    plant = Plant(*fields)
    for lane in range(len(chosen)):
        if chosen[lane]:
            for t in range(states.shape[1]):
                plant.states[lane, t] = states[lane, t]
            restart(plant, lane)
            ended[lane] = False
    _observe(table, plant.states, plant.capacity, observations, masks)


@kernel
def step_lanes(
    fields: tuple[Any, ...],
    table: Array,
    ended: Bools,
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

    With `autoreset`, a lane that ended on the last step is reset instead. Returns the number of
    lanes that ended or were reset, or the reason for refusing. Several short passes over the
    lanes are faster than one long one: most of them compile to vector instructions.
    """
    plant = Plant(*fields)
    events = bad = 0
    for lane in range(len(actions)):
        events += ended[lane]
        bad += (index(actions[lane]) >= index(len(plant.pairs))) & (not ended[lane])
    if events and not autoreset:
        return NEEDS_RESET
    if bad:
        return BAD_ACTION
    _act(plant, ended, actions, money[1])
    for lane in range(len(actions)):
        money[3, lane] = hold(plant, lane)
    _choose_arrivals(plant, ended)
    for lane in range(len(actions)):
        money[2, lane] = 0.0 if ended[lane] else arrive(plant, lane)
    for lane in range(len(actions)):
        money[0, lane] = money[1, lane] + money[2, lane] - money[3, lane]
    for lane in range(len(actions)):
        taken[lane] = plant.decided[lane]
        flags[1, lane] = (taken[lane] != actions[lane]) & (not ended[lane])
    for lane in range(len(actions)):
        played = not ended[lane]
        plant.periods[lane] += played
        ends = plant.periods[lane] >= limit
        flags[0, lane], flags[2, lane], ended[lane] = ends, played, ends
        events += ends
    _value_stock(plant, money[4])
    _observe(table, plant.states, plant.capacity, observations, masks)
    return events


@kernel
def _act(plant: Plant, ended: Bools, actions: Ints, revenue: Floats) -> None:
    for lane in range(len(actions)):
        if not ended[lane]:
            revenue[lane] = decide(plant, lane, actions[lane])
    for lane in range(len(actions)):
        if ended[lane]:
            for t in range(plant.states.shape[1]):
                plant.states[lane, t] = 0
            restart(plant, lane)
            revenue[lane] = 0.0
        elif mates_all(plant, lane):
            revenue[lane] = mate_all(plant, lane)


@kernel
def _choose_arrivals(plant: Plant, ended: Bools) -> None:
    lefts, rights, types = plant.lefts, plant.rights, len(plant.values)
    if len(plant.recording):
        for lane in range(len(ended)):
            period = plant.periods[lane]
            lefts[lane], rights[lane] = plant.recording[period, 0], plant.recording[period, 1]
    elif types == 4:  # as in `fill_masks`
        for lane in range(len(ended)):
            lefts[lane], rights[lane] = draw(plant.streams, lane, plant.cuts, 4, not ended[lane])
    else:
        for lane in range(len(ended)):
            lefts[lane], rights[lane] = draw(
                plant.streams, lane, plant.cuts, types, not ended[lane]
            )


@kernel
def _value_stock(plant: Plant, values: Floats) -> None:
    if plant.states.shape[1] == 4:  # as in `fill_masks`
        for lane in range(len(values)):
            values[lane] = remembered_value(plant, lane, 4)
    else:
        for lane in range(len(values)):
            values[lane] = stock_value(plant, lane)
