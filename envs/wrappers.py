"""Optional wrappers that make learning easier, scalar and vector, for any RL library.

Apply them in this order, innermost first: shape, centre, scale. Rewards are noisy by several
units a period while a decision is worth hundredths, so the first two matter most.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, real_number

from .paired.actions import as_states
from .paired.problem import Problem
from .paired.shaping import Shaper

__all__ = [
    "CenterReward",
    "ScaleObservation",
    "ShapeReward",
    "VectorCenterReward",
    "VectorScaleObservation",
    "VectorShapeReward",
]

if TYPE_CHECKING:
    _VectorWrapper = VectorWrapper[Any, Any, Any]
else:  # it takes parameters only from Gymnasium 1.4 on
    _VectorWrapper = VectorWrapper

_Env = gym.Env[Any, Any]
_Step = tuple[Any, Any, Any, Any, dict[str, Any]]


class ScaledBox(spaces.Box):
    """The space of scaled observations. A model keeps it, so `evaluate` can scale them alike."""

    def __init__(self, space: Any, scale: float) -> None:
        self.factor = np.float32(real_number("scale", scale, low=1e-6))
        super().__init__(space.low * self.factor, space.high * self.factor, dtype=np.float32)


class _RunningMoments:
    """Centres and scales rewards, by fixed figures or by those of recent rewards."""

    _MEMORY = 50_000

    def __init__(self, center: float | None, scale: float | None) -> None:
        self._center = None if center is None else real_number("center", center)
        self._scale = None if scale is None else real_number("scale", scale, low=1e-100)
        self._count, self._mean, self._variance = 0, 0.0, 0.0

    def __call__(self, rewards: Floats) -> Floats:
        if len(rewards) and (self._center is None or self._scale is None):
            self._count = min(self._count, self._MEMORY) + len(rewards)
            weight, shift = len(rewards) / self._count, float(rewards.mean()) - self._mean
            self._mean += weight * shift
            spread = float(rewards.var()) + (1 - weight) * shift**2
            self._variance += weight * (spread - self._variance)
        center = self._mean if self._center is None else self._center
        deviation = max(math.sqrt(self._variance), 1e-6 * abs(self._mean)) or 1.0
        return (rewards - center) * (self._scale or 1 / deviation)


def _problem_of(env: Any) -> Problem:
    problem = getattr(env.unwrapped, "problem", None)
    if problem is None and hasattr(env.unwrapped, "get_attr"):
        problem = env.unwrapped.get_attr("problem")[0]
    if not isinstance(problem, Problem):
        raise InputError(f"env is {env}; give a TypeMating-v0 environment.")
    return problem


def _states(problem: Problem, space: Any, observations: Array) -> Ints:
    if isinstance(space, ScaledBox):
        observations = np.rint(observations / space.factor)
    return as_states(problem, observations)


class ShapeReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Replace the reward by its expectation, plus the change in what the stock is worth.

    Every policy keeps its gain. It reads the problem, so an agent that uses it is *informed*.

    Args:
        prices: (2, T), to value left and right halves at. By default the stock is worth what
            mating all of it would earn, which costs T * T small solves a step. Generous prices
            make a discounted agent hoard, since it never sees the stock fail to fetch them.
    """

    def __init__(self, env: _Env, prices: ArrayLike | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, prices=prices)
        super().__init__(env)
        self._problem = _problem_of(env)
        self._shape = Shaper(self._problem, 1, prices)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        observation, info = self.env.reset(**arguments)
        self._states = _states(self._problem, self.observation_space, observation)
        return observation, info

    def step(self, action: Any) -> _Step:
        """Play one period."""
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = self._shape(self._states, np.array([info["action_taken"]])).item()
        self._states = _states(self._problem, self.observation_space, observation)
        return observation, reward, terminated, truncated, info


class CenterReward(gym.RewardWrapper[Any, Any], gym.utils.RecordConstructorArgs):
    """Give `(reward - center) * scale`. Nothing ever terminates, so the best policy is the same.

    Args:
        center: by default the mean of recent rewards.
        scale: None divides by the standard deviation of recent rewards.
    """

    def __init__(self, env: _Env, center: float | None = None, scale: float | None = 1.0) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, center=center, scale=scale)
        super().__init__(env)
        self._moments = _RunningMoments(center, scale)

    def reward(self, reward: Any) -> float:
        """The centred reward."""
        return float(self._moments(np.array([reward], float))[0])


class ScaleObservation(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Multiply observations by `scale`. `evaluate` does the same for an SB3 model trained so."""

    def __init__(self, env: _Env, scale: float = 0.25) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        super().__init__(env)
        self.observation_space = self._space = ScaledBox(env.observation_space, scale)

    def observation(self, observation: Array) -> Array:
        """The scaled observation."""
        return observation * self._space.factor


class _VectorRewards(_VectorWrapper):
    """Changes the rewards of the lanes that played, and leaves 0 to those that were reset."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._next_step = mode is AutoresetMode.NEXT_STEP
        self._playing = np.ones(self.num_envs, bool)

    def _rewards(self, actions: Array, rewards: Floats, playing: Bools) -> Floats:
        raise NotImplementedError

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes."""
        chosen = (options or {}).get("reset_mask", True)
        observations, info = self.env.reset(seed=seed, options=options)
        self._playing |= chosen
        self._observations = observations.copy()
        return observations, info

    def step(self, actions: Any) -> _Step:
        """Play one period in every lane."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        rewards = self._rewards(np.asarray(actions), rewards, self._playing)
        if self._next_step:
            self._playing = ~truncated
        self._observations = observations.copy()
        return observations, rewards, terminated, truncated, info


class VectorShapeReward(_VectorRewards):
    """`ShapeReward` for a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], prices: ArrayLike | None = None) -> None:
        super().__init__(env)
        self._problem = _problem_of(env)
        self._shape = Shaper(self._problem, self.num_envs, prices)

    def _rewards(self, actions: Array, rewards: Floats, playing: Bools) -> Floats:
        states = _states(self._problem, self.single_observation_space, self._observations)
        return np.where(
            playing, self._shape(states, np.where(playing, actions, 0).astype(np.int64)), 0
        )


class VectorCenterReward(_VectorRewards):
    """`CenterReward` for a vector environment; the lanes share one running mean."""

    def __init__(
        self, env: VectorEnv[Any, Any, Any], center: float | None = None, scale: float | None = 1.0
    ) -> None:
        super().__init__(env)
        self._moments = _RunningMoments(center, scale)

    def _rewards(self, actions: Array, rewards: Floats, playing: Bools) -> Floats:
        centred = np.zeros(self.num_envs)
        centred[playing] = self._moments(rewards[playing])
        return centred


class VectorScaleObservation(_VectorWrapper):
    """`ScaleObservation` for a vector environment, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scale: float = 0.25) -> None:
        super().__init__(env)
        self.single_observation_space = space = ScaledBox(env.single_observation_space, scale)
        self.observation_space = batch_space(space, self.num_envs)
        self._factor = space.factor

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes."""
        observations, info = self.env.reset(seed=seed, options=options)
        return observations * self._factor, info

    def step(self, actions: Any) -> _Step:
        """Play one period in every lane."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for lane in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][lane] = info["final_obs"][lane] * self._factor
        return observations * self._factor, rewards, terminated, truncated, info
