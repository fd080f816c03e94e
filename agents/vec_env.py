"""The compiled vector environment as a Stable-Baselines3 `VecEnv`, and learning on many lanes."""

from __future__ import annotations

import secrets
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from sb3_contrib import MaskablePPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError, unknown, whole_number
from type_mating.envs.environments import ModelVectorEnv, TimeLimit
from type_mating.envs.interface.model import Model
from type_mating.envs.problems import ProblemLike, load_problem
from type_mating.envs.problems.catalog import DEFAULT_PROBLEM


def make_sb3_env(
    problem: ProblemLike | VectorEnv[Any, Any, Any] = DEFAULT_PROBLEM,
    num_envs: int = 256,
    *,
    seed: int | None = None,
    max_episode_steps: TimeLimit = "usual",
    info_keys: Sequence[str] = (),
    group_size: int = 1,
) -> VecEnv:
    """A `VecEnv` with action masks and episode statistics, for any SB3 algorithm.

    An episode's return is the environment's own, whatever wrappers do to the rewards.

    Args:
        problem: a name, a file or a problem of any model; or a vector environment in same-step
            autoreset mode, wrapped as you like, whose own lanes and time limit then hold.
        seed: for the first reset; lane `i` gets `seed + i // group_size`.
        max_episode_steps: by default as in `gym.make`: 1,000 for a paired problem, else 2,000.
        info_keys: the environment's info entries to copy into each lane's info. A dictionary a
            lane costs more than the step itself, so there are none by default.
        group_size: this many neighbouring lanes see the same arrivals.

    Returns:
        The environment, with `num_envs` lanes unless `problem` is a vector environment.

    Raises:
        InputError: for a bad argument, or a vector environment in another autoreset mode.

    Example:
        >>> from type_mating.agents import make_sb3_env
        >>> make_sb3_env("paper-11", num_envs=8, seed=0).reset().shape
        (8, 4)
    """
    model = None
    if isinstance(problem, VectorEnv):
        envs = problem
    else:
        if isinstance(problem, list | tuple):
            raise InputError(
                "problem is a list; for a problem in each lane, give make_sb3_env what "
                'gym.make_vec(..., problem=problems, autoreset_mode="SameStep") returns.'
            )
        problem = load_problem(problem)
        model = problem.model
        info = "full" if set(info_keys) - {"action_mask"} else "mask"
        envs = ModelVectorEnv(
            num_envs, problem, max_episode_steps, AutoresetMode.SAME_STEP, info=info
        )
    env = CompiledVecEnv(envs, info_keys, group_size, model)
    if seed is not None or group_size > 1:
        env.seed(seed)
    return env


class CompiledVecEnv(VecEnv):
    """Adapts a same-step Gymnasium vector environment, compiled or made of scalar ones.

    Args:
        model: to value an episode's last stock with, where the info holds the mask alone.
    """

    def __init__(
        self,
        envs: VectorEnv[Any, Any, Any],
        info_keys: Sequence[str],
        group_size: int,
        model: Model | None = None,
    ) -> None:
        if envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise InputError(
                f"The environment's autoreset_mode is {envs.metadata.get('autoreset_mode')}; "
                'Stable-Baselines3 needs one made with autoreset_mode="SameStep".'
            )
        self.envs, self._model = envs, model
        base: Any = envs.unwrapped
        self._base, self._compiled = base, isinstance(base, ModelVectorEnv)
        self._info_keys = tuple(info_keys)
        for key in self._info_keys:
            if key not in (offered := self._offered_keys()):
                raise unknown("info key", key, offered)
        self._group_size = whole_number("group_size", group_size, 1)
        self._raw_rewards = RawRewards(envs)
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, np.int64)
        self._started = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = self.metadata | envs.metadata

    def _offered_keys(self) -> Sequence[str]:
        if self._compiled:
            return self._base.info_keys  # type: ignore[no-any-return]
        return self._base.get_attr("problem")[0].model.info_keys  # type: ignore[no-any-return]

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds of the next reset."""
        first = secrets.randbits(32) if seed is None else seed
        self._seeds = [first + lane // self._group_size for lane in range(self.num_envs)]
        return self._seeds

    def reset(self) -> Array:
        """Start an episode in every lane, with the seeds and options set since the last reset."""
        options = {key: value for lane in self._options for key, value in lane.items()}
        if "stock" in options:
            empty = np.zeros(np.shape(options["stock"]))
            stocks = np.array([lane.get("stock", empty) for lane in self._options])
            options["stock"] = stocks[0] if (stocks == stocks[0]).all() else stocks
        observations, info = self.envs.reset(seed=self._seeds, options=options)  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        self._masks = info["action_mask"]
        self.reset_infos = [{"action_mask": mask} for mask in self._masks.copy()]
        return np.asarray(observations)

    def step_async(self, actions: Array) -> None:
        """Take the actions of the next step."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and reset the lanes that reach their time limit."""
        observations, rewards, _, truncated, info = self.envs.step(self._actions)
        self._masks = info["action_mask"]
        self._returns += self._raw_rewards(rewards, info)
        self._lengths += 1
        infos = self._blank_infos()
        for key in self._info_keys:
            if key in info:
                values = info[key].copy() if key == "action_mask" else info[key].tolist()
                for lane_info, value in zip(infos, values, strict=True):
                    lane_info[key] = value
        if "final_obs" in info:
            self._end_episodes(np.flatnonzero(truncated), info, infos)
        return observations, rewards.astype(np.float32), truncated, infos

    def _blank_infos(self) -> list[dict[str, Any]]:
        return [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]

    def _end_episodes(
        self, lanes: Array, info: dict[str, Any], infos: list[dict[str, Any]]
    ) -> None:
        final, model = info["final_info"], self._model
        keys = {*self._info_keys, "action_mask", "stock_value"} & final.keys()
        ending = {key: final[key][lanes] for key in keys}
        if model and "stock_value" in set(model.money_keys) - keys:
            states = model.mechanics.as_states(np.stack(info["final_obs"][lanes]))
            ending["stock_value"] = model.revenue(states, model.eager(states))
        seconds = round(time.time() - self._started, 6)
        for row, lane in enumerate(lanes.tolist()):
            infos[lane] = {key: values[row] for key, values in ending.items()} | {
                "TimeLimit.truncated": True,
                "terminal_observation": info["final_obs"][lane],
                "episode": {
                    "r": float(self._returns[lane]),
                    "l": int(self._lengths[lane]),
                    "t": seconds,
                },
            }
        self._returns[lanes] = self._lengths[lanes] = 0

    def close(self) -> None:
        """Close the environment."""
        self.envs.close()

    def get_images(self) -> Sequence[Array | None]:
        """A picture of each lane, if the vector environment has `render_mode="rgb_array"`."""
        images: Any = self.envs.render()
        return list(images or [None] * self.num_envs)

    def _of_lanes(self, values: Sequence[Any], indices: VecEnvIndices) -> list[Any]:
        return [values[lane] for lane in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each lane. Compiled lanes share those of the vector environment."""
        if self._compiled:
            return self._of_lanes([getattr(self._base, attr_name)] * self.num_envs, indices)
        return self._of_lanes(self._base.get_attr(attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute, for all lanes."""
        if len(list(self._get_indices(indices))) != self.num_envs:
            raise InputError(
                f"indices is {indices!r}; the lanes share attributes, so leave it out."
            )
        if self._compiled:
            setattr(self._base, attr_name, value)
        else:
            self._base.set_attr(attr_name, [value] * self.num_envs)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Each lane's `action_masks`. The lanes are not objects, so they have no other method."""
        if method_name != "action_masks":
            raise AttributeError(f"The compiled lanes have action_masks, but no {method_name!r}.")
        masks = self._masks if indices is None else self._masks[list(self._get_indices(indices))]
        return self._mask_rows(masks.astype(bool))

    def _mask_rows(self, masks: Bools) -> list[Any]:
        return list(masks)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Whether such a wrapper is around the lanes. They do the work of `Monitor` themselves."""
        around = wrapper_class.__name__ == "Monitor" or any(
            isinstance(layer, wrapper_class) for layer in layers_of(self.envs)
        )
        if around or self._compiled:
            return self._of_lanes([around] * self.num_envs, indices)
        # Environments in other processes can be looked at only as copies.
        scalars = getattr(self._base, "envs", None) or [self._base.env_fns[0]()] * self.num_envs
        return [is_wrapped(env, wrapper_class) for env in self._of_lanes(scalars, indices)]


def layers_of(envs: VectorEnv[Any, Any, Any]) -> list[Any]:
    """A vector environment's wrappers, from the outermost in."""
    return [envs, *layers_of(envs.env)] if isinstance(envs, VectorWrapper) else []


class _Tap(VectorWrapper):
    """Remembers the last rewards that passed through it."""

    def step(self, actions: Any) -> Any:
        outcome = self.env.step(actions)
        self.rewards = outcome[1].copy()
        return outcome


class RawRewards:
    """From the rewards and info of a same-step vector environment to its own rewards.

    Compiled lanes may give no money in their info, so a tap is put beneath their wrappers. Scalar
    environments may be wrapped out of reach, in other processes, but always give it.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        self._compiled, self._tap = isinstance(envs.unwrapped, ModelVectorEnv), None
        if self._compiled and (layers := layers_of(envs)):
            if not isinstance(layers[-1], _Tap):
                layers[-1].env = _Tap(layers[-1].env)
            self._tap = layers_of(envs)[-1]

    def __call__(self, rewards: Floats, info: dict[str, Any]) -> Floats:
        """(N,): the rewards of the last step."""
        if self._compiled:
            return self._tap.rewards if self._tap else rewards
        return _earned(info) + _earned(info.get("final_info", {}))


def _earned(info: dict[str, Any]) -> Floats:
    revenues = (info[key] for key in info if key.endswith("_revenue") and key[0] != "_")
    return np.asarray(sum(revenues) - info.get("holding_cost", 0))


class QuietVecEnv(CompiledVecEnv):
    """Makes no object for each lane, which would take a tenth of a training's time.

    Lanes with nothing to tell share one info, and the masks of all lanes come as one
    array, in a list of one, which sb3-contrib stacks as it would a list of rows.
    """

    def _blank_infos(self) -> list[dict[str, Any]]:
        return [{"TimeLimit.truncated": False}] * self.num_envs

    def _mask_rows(self, masks: Bools) -> Any:
        return [masks]

    def restart(self, lanes: Bools, stocks: Array) -> Array:
        """Start some lanes again from their rows of `stocks`, and give all observations."""
        observations, info = self.envs.reset(options={"reset_mask": lanes, "stock": stocks})
        self._masks = np.where(lanes[:, None], info["action_mask"], self._masks)
        return np.asarray(observations)


class ManyLanes(BaseAlgorithm):
    """Spares an algorithm the search of every lane's info for an episode, when none has ended."""

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        if dones is None or dones.any():
            super()._update_info_buffer(infos, dones)


class ManyLanesPPO(ManyLanes, MaskablePPO):
    """`MaskablePPO`, which learns exactly as it does without `ManyLanes`."""


def check_groups(lanes: int, group_size: int) -> None:
    """Raise unless the lanes make whole groups, and leave something to compare a lane with."""
    if lanes % group_size or lanes == 1:
        raise InputError(
            f"The environment has {lanes} lanes, but this agent learns by comparing them in groups "
            f"of {group_size}. Give it make_sb3_env(problem, {256 * group_size}, "
            f"group_size={group_size})."
        )
