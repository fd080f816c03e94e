"""Any model as a Gymnasium environment, scalar or vector.

Both check their input, and have the model's `Lanes` take the step in one compiled call.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import operator
import os
import secrets
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError, unknown, whole_number

from .interface.lanes import NEEDS_RESET, NO_LIMIT, StepResult
from .interface.problem import BaseProblem
from .interface.streams import seeded_streams
from .problems import ProblemLike, load_problem, problem_to_dict
from .problems.catalog import DEFAULT_PROBLEM
from .queue.model import QueueModel
from .rendering import RENDER_MODES, render

# A time limit in steps; None or -1 for none; or "usual", that of the model's environment.
TimeLimit = int | Literal["usual"] | None

_INT64 = np.dtype(np.int64)
_LARGEST_CONTEXT = 1e30
_METADATA: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": 4}


class BaseEnv:
    """What the scalar and the vector environment share.

    A subclass with an `env_id` plays that model alone, and has a `default_problem`.
    """

    env_id: ClassVar[str | None] = None
    default_problem: ClassVar[str] = DEFAULT_PROBLEM
    _spec: EnvSpec | None = None

    def _set_up(
        self,
        problems: Any,
        num_envs: int,
        render_mode: str | None,
        arrivals: ArrayLike | None,
        context: bool,
    ) -> tuple[spaces.Box, spaces.Discrete[np.int64]]:
        """Make the lanes, and give the observation space and the action space of one."""
        self._problems = tuple(load_problems(problems, self.env_id))
        self._problem = problem = self._problems[0]
        if render_mode not in (None, *RENDER_MODES):
            raise unknown("render_mode", render_mode, RENDER_MODES)
        self.render_mode, self._started = render_mode, False
        self._lanes = problem.model.lanes(self._problems, np.zeros(num_envs, np.uint64), arrivals)
        self._limit = self._lanes.recorded or NO_LIMIT
        space, action_space = problem.mechanics.spaces()
        self._context = None
        if context:  # its space is the same for every problem
            numbers = context_of(self._problems)[self._lanes.problems]
            self._context = np.pad(numbers, ((0, 0), (len(space.low), 0)))
            most = np.full(numbers.shape[1], _LARGEST_CONTEXT, np.float32)
            space = spaces.Box(np.append(space.low, -most), np.append(space.high, most))
        return space, action_space

    def _with_context(self, observations: Array) -> Array:
        """The lanes' observations (N, O), each followed by its context if there is one."""
        if self._context is None:
            return observations
        longer = self._context.copy()
        longer[:, : observations.shape[1]] = observations
        return longer

    def _bad_action(self, action: object) -> InputError:
        last = self._problem.num_actions - 1
        return InputError(f"action is {action!r}; give an integer from 0 to {last}.")

    def _render(self, lane: int) -> Any:
        problem = self._problems[self._lanes.problems[lane]]
        return self.render_mode and render(problem, self._lanes, lane, self.render_mode)

    @property
    def problem(self) -> BaseProblem:
        """The problem being played, where every lane plays the same."""
        if len(self._problems) > 1:
            raise AttributeError("The lanes play several problems; read `problems` instead.")
        return self._problem

    @property
    def spec(self) -> EnvSpec | None:
        """How to make this environment again. Its arguments are plain data, as Minari needs."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=as_plain(spec.kwargs))


class ModelEnv(BaseEnv, gym.Env[Array, int | np.integer[Any]]):
    """One lane of a problem's model, with no time limit."""

    metadata: dict[str, Any] = _METADATA

    def __init__(
        self,
        problem: ProblemLike | None = None,
        render_mode: str | None = None,
        arrivals: ArrayLike | None = None,
        *,
        context: bool = False,
    ) -> None:
        problem = self.default_problem if problem is None else problem
        both_spaces = self._set_up([problem], 1, render_mode, arrivals, context)
        self.observation_space, self.action_space = both_spaces
        self._action, self._seeded = np.zeros(1, np.int64), False
        self._info_keys = self._problem.model.info_keys
        self._result = self._lanes.new_result(len(self._problem.model.money_keys))

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it starts a new stream of arrivals, drawn from it.

        Until then, a copy of an environment sees the same arrivals as the original.
        """
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._seed_stream(int(generator.integers(2**63)))

    def _seed_stream(self, seed: int) -> None:
        self._lanes.streams[:], self._seeded = seeded_streams([seed]), True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode. Without a seed the stream of arrivals goes on."""
        states = self._lanes.starting_states(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if seed is not None or not self._seeded:
            self._seed_stream(self.np_random_seed or 0)  # so that the seed reported repeats it
        self._lanes.reset(np.ones(1, bool), states, self._result)
        self._started = True
        return self._observation(), {"action_mask": self._result.masks[0].copy()}

    def _observation(self) -> Array:
        return np.array(self._with_context(self._result.observations)[0])

    def step(
        self, action: int | np.integer[Any]
    ) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Act, hold, and take in what arrives."""
        try:
            self._action[0] = chosen = operator.index(action)
        except (TypeError, OverflowError):
            self._action[0] = chosen = self._only_entry(action)
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        arguments, state, mask, money = self._stepping
        ended = self._lanes.play(*arguments)
        if ended < 0:
            if ended == NEEDS_RESET:
                raise gym.error.ResetNeeded("The recorded arrivals are used up; call reset().")
            raise self._bad_action(action)
        entries, taken = money.tolist(), self._lanes.decided.item()
        reward, entries[0] = entries[0], mask.copy()
        entries += taken != chosen, taken
        info = dict(zip(self._info_keys, entries))  # noqa: B905  # checking lengths takes time
        seen = state.copy() if self._context is None else self._observation()
        return seen, reward, False, ended > 0, info

    @functools.cached_property
    def _stepping(self) -> tuple[tuple[Any, ...], Array, Array, Array]:
        """The arguments of a step, and views of what it fills."""
        observations, masks, money, _ = result = self._result
        return (self._action, self._limit, False, *result), observations[0], masks[0], money[:, 0]

    def __getstate__(self) -> object:
        return {key: value for key, value in vars(self).items() if key != "_stepping"}

    def _only_entry(self, action: object) -> int:
        """The action in a list or array of one, as a model's `predict` may give it."""
        given = np.asarray(
            action if isinstance(action, np.ndarray | list | tuple) else None, object
        )
        entry = given.item() if given.size == 1 else None
        if not isinstance(entry, int | np.integer) or not 0 <= entry < self._problem.num_actions:
            raise self._bad_action(action)
        return int(entry)

    def action_masks(self) -> Bools:
        """(A,): which actions are legal now. sb3-contrib's MaskablePPO calls this."""
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before action_masks().")
        return np.array(self._result.masks[0], bool)

    def render(self) -> Any:
        """The stock and the last decision, as text or as an image."""
        return self._render(0)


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

    metadata: dict[str, Any] = _METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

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
        space, action_space = self._set_up(problem, lanes, render_mode, arrivals, context)
        self.single_observation_space, self.single_action_space = space, action_space
        self.observation_space = batch_space(space, lanes)
        self.action_space = batch_space(action_space, lanes)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = (mode.value for mode in AutoresetMode)
            raise unknown("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._next_step = self.autoreset_mode is AutoresetMode.NEXT_STEP

        model = self._problem.model
        limit = model.episode_steps if max_episode_steps == "usual" else max_episode_steps
        if limit not in (None, -1):
            self._limit = min(self._limit, whole_number("max_episode_steps", limit, 1))
        self._seeds = [-1] * lanes
        self._seed_lanes(self._lane_seeds(secrets.randbits(63)))

        if info not in ("full", "mask"):
            raise unknown("info", info, ("full", "mask"))
        self.info_keys = model.info_keys if info == "full" else ("action_mask",)
        self._sums = len(model.money_keys) if info == "full" else 0
        self._marks = tuple(f"_{key}" for key in self.info_keys)
        # Copied at each step: a `terminated` row of False, and a row of True for each info key.
        self._constant = np.arange(1 + len(self._marks)).repeat(lanes).reshape(-1, lanes) > 0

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
        result = self._lanes.new_result()
        self._seed_lanes(seeds)
        self._lanes.reset(chosen, states, result)
        self._started = True
        result.masks[~chosen] = 0
        info = {"action_mask": result.masks, "_action_mask": chosen}
        return self._with_context(result.observations), info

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
        observations, masks, money, flags = result = lanes.new_result(self._sums)
        events = lanes.play(given, self._limit, self._next_step, *result)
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
            info = _info_of(info, flags[1]) | {"action_mask": masks, "_action_mask": constant[1]}
        elif events and self.autoreset_mode is AutoresetMode.SAME_STEP:
            info = self._reset_ended(result, info)
        return self._with_context(observations), money[0], constant[0], flags[0], info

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
        return self._bad_action(int(actions[bad][0]))

    def _reset_ended(self, result: StepResult, info: dict[str, Any]) -> dict[str, Any]:
        """Same-step autoreset: restart the ended lanes in place, and give the step's info."""
        ended, observations = result.flags[0], self._with_context(result.observations)
        final = np.full(self.num_envs, None, object)
        for lane in np.flatnonzero(ended):
            final[lane] = observations[lane].copy()
        ending = {"final_obs": final, "_final_obs": ended.copy(), "_final_info": ended.copy()}
        final_info = {"final_info": _info_of(info, ended)}
        self._lanes.reset(ended, None, result)
        masks = {key: info[key] for key in ("action_mask", "_action_mask")}
        return _info_of(info, ~ended) | masks | ending | final_info

    def action_masks(self) -> Bools:
        """(N, A): which actions are legal now."""
        return self._lanes.mechanics.legal(self._lanes.states)

    def render(self) -> Any:
        """A text or an image for each lane."""
        return self.render_mode and tuple(map(self._render, range(self.num_envs)))


def _info_of(info: dict[str, Any], lanes: Bools) -> dict[str, Any]:
    """A copy of a step's info that speaks of some lanes alone, as Gymnasium would build it."""
    if not lanes.any():
        return {}
    kept = {key: array.copy() for key, array in info.items()}
    others = np.flatnonzero(~lanes)
    for array in kept.values():
        array[others] = 0
    return kept


def load_problems(given: Any, env_id: str | None = None) -> list[BaseProblem]:
    """One problem or a list, all with the same states and actions, for that environment or any."""
    problems = list(map(load_problem, given if isinstance(given, list | tuple) else [given]))
    if not problems:
        raise InputError("problem is an empty list; give at least one problem.")
    for problem in problems:
        if env_id not in (None, problem.model.env_id):
            twin = ""
            if (problem.kind, env_id) == ("paired", QueueModel.env_id):
                twin = ", or give as_queue(problem) here"
            raise InputError(
                f"{problem.name} is of the {problem.kind} model, which {env_id} does not play; "
                f"make {problem.model.env_id}{twin}."
            )
        if problem.mechanics != problems[0].mechanics:
            raise InputError(
                "The lanes share their spaces, so their problems need the same model, numbers of "
                f"types, recipes, capacity and timing; but there are {problems[0]!r} and "
                f"{problem!r}. problem.replace(capacity=...) changes a capacity."
            )
    return problems


def context_of(problems: Sequence[BaseProblem]) -> Array:
    """(Q, C) float32: each problem's numbers."""
    numbers = np.array([problem.model.context for problem in problems])
    if np.abs(numbers).max() > _LARGEST_CONTEXT:
        raise InputError("A problem's numbers are too large for context=True; use another unit.")
    return numbers.astype(np.float32)


def as_plain(argument: Any) -> Any:
    """An environment's or a wrapper's argument, in an equivalent form that JSON can hold."""
    if isinstance(argument, BaseProblem):
        return problem_to_dict(argument)
    if isinstance(argument, Mapping):
        return {key: as_plain(item) for key, item in argument.items()}
    if isinstance(argument, list | tuple | range):
        return [as_plain(item) for item in argument]
    if hasattr(argument, "__array__"):
        return np.asarray(argument).tolist()
    if isinstance(argument, os.PathLike):
        return os.fspath(argument)
    return argument.value if isinstance(argument, enum.Enum) else argument
