"""The compiled vector environment as a Stable-Baselines3 `VecEnv`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError, unknown, whole_number
from type_mating.envs.catalog import DEFAULT_PROBLEM
from type_mating.envs.files import ProblemLike
from type_mating.envs.vector import EPISODE_PERIODS, TypeMatingVectorEnv

_INFO_KEYS = (
    "action_mask",
    "mating_revenue",
    "match_revenue",
    "holding_cost",
    "stock_value",
    "illegal_action",
    "action_taken",
)


def make_sb3_env(
    problem: ProblemLike | VectorEnv[Any, Any, Any] = DEFAULT_PROBLEM,
    num_envs: int = 256,
    *,
    seed: int | None = None,
    max_episode_steps: int | None = EPISODE_PERIODS,
    info_keys: Sequence[str] = (),
    group_size: int = 1,
) -> VecEnv:
    """A `VecEnv` with action masks and episode statistics, for any SB3 algorithm.

    Args:
        problem: a name, a file or a `Problem`; or a vector environment in same-step autoreset
            mode, wrapped as you like, whose own lanes and time limit then hold.
        seed: for the first reset; lane `i` gets `seed + i // group_size`.
        info_keys: the environment's info entries to copy into each lane's info. A dictionary a
            lane costs more than the step itself, so there are none by default.
        group_size: this many neighbouring lanes see the same arrivals.
    """
    if isinstance(problem, VectorEnv):
        envs = problem
    else:
        envs = TypeMatingVectorEnv(num_envs, problem, max_episode_steps, AutoresetMode.SAME_STEP)
    env = CompiledVecEnv(envs, info_keys, group_size)
    if seed is not None or group_size > 1:
        env.seed(seed)
    return env


class CompiledVecEnv(VecEnv):
    """Adapts a same-step Gymnasium vector environment; its lanes share their attributes."""

    def __init__(
        self, envs: VectorEnv[Any, Any, Any], info_keys: Sequence[str], group_size: int
    ) -> None:
        if envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise InputError(
                f"The environment's autoreset_mode is {envs.metadata.get('autoreset_mode')}; "
                'Stable-Baselines3 needs one made with autoreset_mode="SameStep".'
            )
        for key in info_keys:
            if key not in _INFO_KEYS:
                raise unknown("info key", key, _INFO_KEYS)
        self.envs = envs
        self._info_keys = tuple(info_keys)
        self._group_size = whole_number("group_size", group_size, 1)
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, np.int64)
        self._started = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds of the next reset."""
        first = super().seed(seed)[0] or 0
        self._seeds = [first + lane // self._group_size for lane in range(self.num_envs)]
        return self._seeds

    def reset(self) -> Array:
        """Start an episode in every lane, with the seeds and options set since the last reset."""
        options = {key: None for own in self._options for key in own}
        if "stock" in options:
            empty = np.zeros(self.observation_space.shape or ())
            options["stock"] = [own.get("stock", empty) for own in self._options]  # type: ignore[assignment]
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
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for key in self._info_keys:
            if key in info:
                values = info[key].copy() if key == "action_mask" else info[key].tolist()
                for own, value in zip(infos, values, strict=True):
                    own[key] = value
        if "final_obs" in info:
            for lane in np.flatnonzero(truncated).tolist():
                infos[lane] = self._last_info(lane, info)
        return observations, rewards.astype(np.float32), truncated, infos

    def _last_info(self, lane: int, info: dict[str, Any]) -> dict[str, Any]:
        seconds = round(time.time() - self._started, 6)
        episode = {"r": float(self._returns[lane]), "l": int(self._lengths[lane]), "t": seconds}
        self._returns[lane] = self._lengths[lane] = 0
        return {key: info["final_info"][key][lane] for key in (*self._info_keys, "stock_value")} | {
            "TimeLimit.truncated": True,
            "terminal_observation": info["final_obs"][lane],
            "episode": episode,
        }

    def close(self) -> None:
        """Close the environment."""
        self.envs.close()

    def get_images(self) -> Sequence[Array | None]:
        """A picture of each lane, if the vector environment has `render_mode="rgb_array"`."""
        images: Any = self.envs.render()
        return list(images or [None] * self.num_envs)

    def _count(self, indices: VecEnvIndices) -> int:
        return len(list(self._get_indices(indices)))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the vector environment, once for each lane."""
        return [getattr(self.envs.unwrapped, attr_name)] * self._count(indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the vector environment, for all lanes."""
        if self._count(indices) != self.num_envs:
            raise InputError(
                f"indices is {indices!r}; the lanes share attributes, so leave it out."
            )
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Each lane's `action_masks`. The lanes are not objects, so they have no other method."""
        if method_name != "action_masks":
            raise AttributeError(f"The compiled lanes have action_masks, but no {method_name!r}.")
        masks = self._masks if indices is None else self._masks[list(self._get_indices(indices))]
        return list(masks.astype(bool))

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """True for `Monitor` alone, whose episode statistics the lanes give."""
        return [wrapper_class.__name__ == "Monitor"] * self._count(indices)
