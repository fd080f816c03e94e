"""`TypeMating-v0` for many plants at once, in one compiled call a step."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError, unknown, whole_number

from .catalog import DEFAULT_PROBLEM
from .files import ProblemLike, load_problem
from .paired.arrivals import seeded_streams
from .paired.dynamics import new_plant
from .paired.lanes import (
    NEEDS_RESET,
    NO_LIMIT,
    bad_action,
    lane_fields,
    make_spaces,
    new_outcome,
    reset_lanes,
    starting_states,
    step_lanes,
)
from .paired.masks import action_masks
from .paired.problem import Problem
from .paired.rendering import RENDER_METADATA, check_render_mode, render_lane

EPISODE_PERIODS = 1000
_INT64 = np.dtype(np.int64)


class TypeMatingVectorEnv(VectorEnv[Array, Any, Array]):
    """`num_envs` lanes of `TypeMatingEnv`, step for step equal to a `SyncVectorEnv` over it.

    It takes the scalar environment's arguments, `max_episode_steps` (None or -1 for no limit)
    and `autoreset_mode`. An int seed gives lane `i` the seed `seed + i`. `options["stock"]` may
    hold one state or one for each lane.
    """

    metadata: dict[str, Any] = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = DEFAULT_PROBLEM,
        max_episode_steps: int | None = EPISODE_PERIODS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        arrivals: ArrayLike | None = None,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self._problem = load_problem(problem)
        self.render_mode = check_render_mode(render_mode)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown(
                "autoreset_mode", autoreset_mode, (m.value for m in AutoresetMode)
            ) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = make_spaces(self._problem)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        entropy = np.random.default_rng(secrets.randbits(128))
        streams = entropy.integers(2**64, size=self.num_envs, dtype=np.uint64)
        self._plant = new_plant(self._problem, streams, arrivals)
        self._fields = lane_fields(self._plant)
        self._limit = len(self._plant.recording) or NO_LIMIT
        if max_episode_steps not in (None, -1):
            self._limit = min(self._limit, whole_number("max_episode_steps", max_episode_steps, 1))
        self._shape = (self.num_envs, self._problem.num_types, self._problem.num_actions)
        self._next_step = self.autoreset_mode is AutoresetMode.NEXT_STEP
        # Copied at each step: a `terminated` row, and a row for each info key's mask.
        self._constant = np.arange(8).repeat(self.num_envs).reshape(8, -1) > 0
        self._started = False

    @property
    def problem(self) -> Problem:
        """The problem being played."""
        return self._problem

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every lane, or in those of `options["reset_mask"]`."""
        options = dict(options or {})
        chosen = self._chosen_lanes(options.pop("reset_mask", None))
        states = starting_states(self._problem, options, self.num_envs)
        seeds = {lane: own for lane, own in self._lane_seeds(seed).items() if chosen[lane]}
        if isinstance(seed, int):
            super().reset(seed=seed)
        self._plant.streams[list(seeds)] = seeded_streams(seeds.values())
        self._started = True
        observations, masks = new_outcome(*self._shape)[:2]
        reset_lanes(*self._fields, chosen, states, observations, masks)
        masks[~chosen] = 0
        return observations, {"action_mask": masks, "_action_mask": chosen}

    def _chosen_lanes(self, reset_mask: object) -> Bools:
        if reset_mask is None:
            return np.ones(self.num_envs, bool)
        chosen = np.array(reset_mask)
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise InputError(
                f'options["reset_mask"] has shape {chosen.shape} and dtype {chosen.dtype}; '
                f"give {self.num_envs} booleans."
            )
        return chosen

    def _lane_seeds(self, seed: int | Sequence[int | None] | None) -> dict[int, int]:
        if seed is None:
            return {}
        if not isinstance(seed, Sequence | np.ndarray):
            first = whole_number("seed", seed, 0)
            return {lane: first + lane for lane in range(self.num_envs)}
        if len(seed) != self.num_envs:
            raise InputError(f"seed has {len(seed)} entries; give {self.num_envs}, or one int.")
        return {i: whole_number("seed", own, 0) for i, own in enumerate(seed) if own is not None}

    def step(self, actions: ArrayLike) -> tuple[Array, Floats, Bools, Bools, dict[str, Any]]:
        """Play one period in every lane."""
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        given = np.ascontiguousarray(actions)
        if given.dtype != _INT64 or given.shape != self._shape[:1]:
            given = self._as_integers(given)
        observations, masks, money, taken, flags = new_outcome(*self._shape)
        events = step_lanes(
            *self._fields,
            given,
            self._limit,
            self._next_step,
            observations,
            masks,
            money,
            taken,
            flags,
        )
        if events < 0:
            raise self._refusal(events, given)
        constant = self._constant.copy()
        info = {
            "action_mask": masks,
            "_action_mask": constant[1],
            "mating_revenue": money[1],
            "_mating_revenue": constant[2],
            "match_revenue": money[2],
            "_match_revenue": constant[3],
            "holding_cost": money[3],
            "_holding_cost": constant[4],
            "stock_value": money[4],
            "_stock_value": constant[5],
            "illegal_action": flags[1],
            "_illegal_action": constant[6],
            "action_taken": taken,
            "_action_taken": constant[7],
        }
        truncated = flags[0]
        if events and self._next_step:
            info = _only(info, flags[2]) | {"action_mask": masks, "_action_mask": constant[1]}
        elif events and self.autoreset_mode is AutoresetMode.SAME_STEP:
            info = self._reset_ended(observations, truncated, info)
        return observations, money[0], constant[0], truncated, info

    def _as_integers(self, actions: Array) -> Array:
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise InputError(
                f"actions has shape {actions.shape} and dtype {actions.dtype}; "
                f"give {self.num_envs} integers, one a lane."
            )
        return actions.astype(np.int64)

    def _refusal(self, reason: int, actions: Array) -> Exception:
        ended = self._fields[2]
        if reason == NEEDS_RESET:
            return gym.error.ResetNeeded(
                f"Lane {ended.argmax()} has ended and autoreset is disabled; "
                'call reset(options={"reset_mask": truncated}).'
            )
        bad = ~ended & ((actions < 0) | (actions >= self._problem.num_actions))
        return bad_action(self._problem, int(actions[bad][0]))

    def _reset_ended(
        self, observations: Array, ended: Bools, info: dict[str, Any]
    ) -> dict[str, Any]:
        """Same-step autoreset: restart the ended lanes in place, and give the step's info."""
        final = np.full(self.num_envs, None, object)
        for lane in np.flatnonzero(ended):
            final[lane] = observations[lane].copy()
        ending = {"final_obs": final, "_final_obs": ended.copy(), "_final_info": ended.copy()}
        final_info = {"final_info": _only(info, ended)}
        empty = np.zeros_like(self._plant.states)
        reset_lanes(*self._fields, ended, empty, observations, info["action_mask"])
        masks = {key: info[key] for key in ("action_mask", "_action_mask")}
        return _only(info, ~ended) | masks | ending | final_info

    def action_masks(self) -> Bools:
        """(N, A): which actions are legal now."""
        return action_masks(self._problem, self._plant.states)

    def render(self) -> Any:
        """A text or an image for each lane."""
        if self.render_mode is None:
            return None
        lanes = range(self.num_envs)
        return tuple(render_lane(self._problem, self._plant, i, self.render_mode) for i in lanes)


def _only(info: dict[str, Any], lanes: Bools) -> dict[str, Any]:
    """A copy of a step's info that speaks of some lanes alone, as Gymnasium would build it."""
    if not lanes.any():
        return {}
    kept = {key: array.copy() for key, array in info.items()}
    others = np.flatnonzero(~lanes)
    for array in kept.values():
        array[others] = 0
    return kept
