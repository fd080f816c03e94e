"""Wrappers that give the mask of legal actions in the forms that other libraries read.

The environments put it in `info["action_mask"]` as int8, which Gymnasium's `sample` needs.
"""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from type_mating.core.errors import InputError

_Info = dict[str, Any]
_Step = tuple[Any, Any, Any, Any, _Info]


def _space_with_mask(observations: Any, actions: Any) -> spaces.Dict:
    return spaces.Dict(obs=observations, mask=spaces.Box(0, 1, (int(actions.n),), np.bool_))


def _mask_in(info: _Info) -> Any:
    if "action_mask" not in info:
        raise InputError(
            'The environment has no info["action_mask"]; wrap a type-mating environment, '
            "inside any wrapper that changes its info."
        )
    return np.array(info["action_mask"], bool)


class BoolMask(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Make `info["action_mask"]` bool, and the numbers in `info` NumPy's, as TorchRL needs.

    Args:
        env: a type-mating environment.

    Example:
        >>> BoolMask(gym.make("TypeMating-v0")).reset(seed=0)[1]["action_mask"][:3]
        array([ True, False, False])
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, _Info]:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._converted(info)

    def step(self, action: Any) -> _Step:
        """Play one step."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._converted(info)

    @staticmethod
    def _converted(info: _Info) -> _Info:
        numbers = {key: np.array(v)[()] for key, v in info.items() if isinstance(v, int | float)}
        return info | numbers | {"action_mask": _mask_in(info)}


class ShowsAutoreset(VectorWrapper):
    """The base of this package's vector wrappers."""

    @property
    def autoreset_mode(self) -> Any:
        """That of the environment. TorchRL looks for it here, on the outermost wrapper."""
        return self.metadata["autoreset_mode"]


class VectorBoolMask(ShowsAutoreset):
    """`BoolMask` for a vector environment, in any autoreset mode.

    Args:
        env: a type-mating vector environment.
    """

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, _Info]:
        """Start episodes."""
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._converted(info)

    def step(self, actions: Any) -> _Step:
        """Play one step in every lane."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_info" in info:
            info = info | {"final_info": self._converted(info["final_info"])}
        return observations, rewards, terminated, truncated, self._converted(info)

    @staticmethod
    def _converted(info: _Info) -> _Info:
        return info | {"action_mask": _mask_in(info)}


class MaskObservation(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Observe `{"obs": observation, "mask": bool mask}`, as Tianshou and TorchRL can read.

    Apply it last, outside the wrappers that scale observations or shape rewards.

    Args:
        env: a type-mating environment.

    Example:
        >>> observation, _ = MaskObservation(gym.make("TypeMating-v0")).reset(seed=0)
        >>> observation["obs"].shape, observation["mask"].shape
        ((4,), (14,))
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.observation_space = _space_with_mask(env.observation_space, env.action_space)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, _Info]:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        return {"obs": observation, "mask": _mask_in(info)}, info

    def step(self, action: Any) -> _Step:
        """Play one step."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return {"obs": observation, "mask": _mask_in(info)}, reward, terminated, truncated, info


class VectorMaskObservation(ShowsAutoreset):
    """`MaskObservation` for a vector environment, in any autoreset mode.

    Args:
        env: a type-mating vector environment.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        actions: Any = env.single_action_space
        space = _space_with_mask(env.single_observation_space, actions)
        self.single_observation_space = space
        self.observation_space = batch_space(space, self.num_envs)
        self._masks = np.zeros((self.num_envs, int(actions.n)), bool)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, _Info]:
        """Start episodes."""
        observations, info = self.env.reset(seed=seed, options=options)
        return self._with_masks(observations, info), info

    def step(self, actions: Any) -> _Step:
        """Play one step in every lane."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            ended, finals = info["_final_obs"], info["final_obs"]
            last = {"obs": np.zeros_like(observations), "mask": _mask_in(info["final_info"])}
            for lane in np.flatnonzero(ended):
                last["obs"][lane] = finals[lane]
                finals[lane] = {key: rows[lane].copy() for key, rows in last.items()}
            # TorchRL looks for a dict observation's last parts here, and else takes zeros.
            info["final_info"] |= last | {f"_{key}": ended.copy() for key in last}
        return self._with_masks(observations, info), rewards, terminated, truncated, info

    def _with_masks(self, observations: Any, info: _Info) -> dict[str, Any]:
        # A reset of some lanes gives the masks of those alone.
        np.copyto(self._masks, _mask_in(info), where=info["_action_mask"][:, None])
        return {"obs": observations, "mask": self._masks.copy()}
