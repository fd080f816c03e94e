"""Any model as a Gymnasium vector environment, in one compiled call a step."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError, unknown, whole_number

from ..interface.lanes import (
    NEEDS_RESET,
    NO_LIMIT,
    StepResult,
    bad_action,
)
from ..interface.problem import BaseProblem
from ..interface.streams import seeded_streams
from ..problems.files import ProblemLike
from .base import BaseEnv, context_of, load_for, with_context
from .rendering import RENDER_METADATA, check_render_mode, render_scene

# A time limit in steps; None or -1 for none; or "usual", that of the model's environment.
TimeLimit = int | Literal["usual"] | None

_INT64 = np.dtype(np.int64)


class ModelVectorEnv(BaseEnv, VectorEnv[Array, Any, Array]):
    """`num_envs` lanes of `ModelEnv`, step for step equal to a `SyncVectorEnv` over it.

    It takes the scalar environment's arguments, `autoreset_mode`, and `max_episode_steps`, which
    is the model's unless given, and None or -1 for no limit. An int seed gives lane `i` the seed
    `seed + i`. `options["stock"]` may hold one state or one for each lane.

    Args:
        problem: one, or a list of problems with the same states and actions. Lane `i` then plays
            problem `i % len(problem)`.
        info: "full", or "mask" for `action_mask` alone, which spares the work for the rest.
    """

    metadata: dict[str, Any] = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike | Sequence[ProblemLike] | None = None,
        max_episode_steps: TimeLimit = "usual",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        arrivals: ArrayLike | None = None,
        *,
        context: bool = False,
        info: str = "full",
    ) -> None:
        self.num_envs = lanes = whole_number("num_envs", num_envs, 1)
        problem = self.default_problem if problem is None else problem
        self._problems = problems = tuple(load_for(self.env_id, problem))
        self._problem, model = problems[0], problems[0].model
        self.render_mode = check_render_mode(render_mode)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown(
                "autoreset_mode", autoreset_mode, (m.value for m in AutoresetMode)
            ) from None
        if info not in ("full", "mask"):
            raise unknown("info", info, ("full", "mask"))
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        space, self.single_action_space = model.mechanics.spaces()
        self._context = None
        if context:
            numbers = context_of(problems)[np.arange(lanes) % len(problems)]
            space = with_context(space, numbers)
            self._context = np.pad(numbers, ((0, 0), (model.mechanics.observation_size, 0)))
        self.single_observation_space = space
        self.observation_space = batch_space(space, lanes)
        self.action_space = batch_space(self.single_action_space, lanes)

        self._lanes = model.lanes(problems, np.zeros(lanes, np.uint64), arrivals)
        self._seeds = [-1] * lanes
        self._seed_lanes(self._lane_seeds(secrets.randbits(63)))
        self._limit = self._lanes.recorded or NO_LIMIT
        limit = model.episode_steps if max_episode_steps == "usual" else max_episode_steps
        if limit not in (None, -1):
            self._limit = min(self._limit, whole_number("max_episode_steps", limit, 1))
        self._next_step = self.autoreset_mode is AutoresetMode.NEXT_STEP
        self.info_keys = model.info_keys if info == "full" else ("action_mask",)
        self._sums = len(model.money_keys) if info == "full" else 0
        self._marks = tuple(f"_{key}" for key in self.info_keys)
        # Copied at each step: a `terminated` row, and a row for each info key's mask.
        self._constant = np.arange(1 + len(self._marks)).repeat(lanes).reshape(-1, lanes) > 0
        self._started = False

    @property
    def problem(self) -> BaseProblem:
        """The problem being played, where every lane plays the same."""
        if len(self._problems) > 1:
            raise AttributeError("The lanes play several problems; read `problems` instead.")
        return self._problem

    @property
    def problems(self) -> tuple[BaseProblem, ...]:
        """The problems being played: lane `i` has number `i % len(problems)`."""
        return self._problems if len(self._problems) > 1 else (self.problem,)

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it starts new streams of arrivals, drawn from it."""
        if self._np_random is None:
            self._np_random = np.random.default_rng(self._seeds[0])
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._seed_lanes(dict(enumerate(generator.integers(2**63, size=self.num_envs).tolist())))
        self._np_random, self._seeds = generator, [-1] * self.num_envs

    @property
    def np_random_seed(self) -> Any:
        """The seed that repeats the lanes' streams: an int if one does, else one for each lane.

        It is -1 once `np_random` has been set.
        """
        first = self._seeds[0]
        alike = all(seed in (first + lane, -1) for lane, seed in enumerate(self._seeds))
        return first if alike and (first < 0) == (min(self._seeds) < 0) else tuple(self._seeds)

    def _seed_lanes(self, seeds: dict[int, int]) -> None:
        self._lanes.streams[list(seeds)] = seeded_streams(seeds.values())
        for lane, seed in seeds.items():
            self._seeds[lane] = seed
        if 0 in seeds:
            self._np_random = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode in every lane, or in those of `options["reset_mask"]`."""
        options = dict(options or {})
        chosen = self._chosen_lanes(options.pop("reset_mask", None))
        states = self._lanes.starting_states(options)
        seeds = {lane: each for lane, each in self._lane_seeds(seed).items() if chosen[lane]}
        outcome = self._lanes.new_outcome()
        self._seed_lanes(seeds)
        self._lanes.reset(chosen, states, outcome)
        self._started = True
        outcome.masks[~chosen] = 0
        return self._seen(outcome.observations), {
            "action_mask": outcome.masks,
            "_action_mask": chosen,
        }

    def _seen(self, states: Array) -> Array:
        if self._context is None:
            return states
        observations = self._context.copy()
        observations[:, : states.shape[1]] = states
        return observations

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
        return {i: whole_number("seed", one, 0) for i, one in enumerate(seed) if one is not None}

    def step(self, actions: ArrayLike) -> tuple[Array, Floats, Bools, Bools, dict[str, Any]]:
        """Play one step in every lane."""
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        given, lanes = np.ascontiguousarray(actions), self._lanes
        if given.dtype != _INT64 or given.shape != (self.num_envs,):
            given = self._as_integers(given)
        observations, masks, money, flags = outcome = lanes.new_outcome(self._sums)
        events = lanes.play(given, self._limit, self._next_step, *outcome)
        if events < 0:
            raise self._refusal(events, given)
        constant = self._constant.copy()
        info = {"action_mask": masks, "_action_mask": constant[1]}
        if self._sums:
            keys, marks = self.info_keys, self._marks
            for row in range(1, len(money)):
                info[keys[row]], info[marks[row]] = money[row], constant[row + 1]
            info["illegal_action"], info["_illegal_action"] = lanes.decided != given, constant[-2]
            info["action_taken"], info["_action_taken"] = lanes.decided.copy(), constant[-1]
        if events and self._next_step:
            info = _only(info, flags[1]) | {"action_mask": masks, "_action_mask": constant[1]}
        elif events and self.autoreset_mode is AutoresetMode.SAME_STEP:
            info = self._reset_ended(outcome, info)
        return self._seen(observations), money[0], constant[0], flags[0], info

    def _as_integers(self, actions: Array) -> Array:
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise InputError(
                f"actions has shape {actions.shape} and dtype {actions.dtype}; "
                f"give {self.num_envs} integers, one a lane."
            )
        return actions.astype(np.int64)

    def _refusal(self, reason: int, actions: Array) -> Exception:
        ended = self._lanes.ended
        if reason == NEEDS_RESET:
            return gym.error.ResetNeeded(
                f"Lane {ended.argmax()} has ended and autoreset is disabled; "
                'call reset(options={"reset_mask": truncated}).'
            )
        bad = ~ended & ((actions < 0) | (actions >= self._problem.num_actions))
        return bad_action(self._lanes.mechanics, int(actions[bad][0]))

    def _reset_ended(self, outcome: StepResult, info: dict[str, Any]) -> dict[str, Any]:
        """Same-step autoreset: restart the ended lanes in place, and give the step's info."""
        ended, observations = outcome.flags[0], self._seen(outcome.observations)
        final = np.full(self.num_envs, None, object)
        for lane in np.flatnonzero(ended):
            final[lane] = observations[lane].copy()
        ending = {"final_obs": final, "_final_obs": ended.copy(), "_final_info": ended.copy()}
        final_info = {"final_info": _only(info, ended)}
        self._lanes.reset(ended, None, outcome)
        masks = {key: info[key] for key in ("action_mask", "_action_mask")}
        return _only(info, ~ended) | masks | ending | final_info

    def action_masks(self) -> Bools:
        """(N, A): which actions are legal now."""
        return self._lanes.mechanics.legal(self._lanes.states)

    def render(self) -> Any:
        """A text or an image for each lane."""
        if self.render_mode is None:
            return None
        scenes = map(self._lanes.scene, range(self.num_envs))
        return tuple(render_scene(scene, self.render_mode) for scene in scenes)


def _only(info: dict[str, Any], lanes: Bools) -> dict[str, Any]:
    """A copy of a step's info that speaks of some lanes alone, as Gymnasium would build it."""
    if not lanes.any():
        return {}
    kept = {key: array.copy() for key, array in info.items()}
    others = np.flatnonzero(~lanes)
    for array in kept.values():
        array[others] = 0
    return kept
