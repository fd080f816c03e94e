"""Optional wrappers that make learning easier, scalar and vector, for any RL library.

Apply them in this order, innermost first: shape, centre, scale. Rewards are noisy by several
units a period while a decision is worth hundredths, so the first two matter most.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, real_number

from .gym.masks import (
    BoolMask,
    MaskObservation,
    ShowsAutoreset,
    VectorBoolMask,
    VectorMaskObservation,
)
from .gym.shaping import Shaper
from .gym.spec import as_plain
from .interface.problem import BaseProblem

__all__ = [
    "BoolMask",
    "CenterReward",
    "MaskObservation",
    "ScaleObservation",
    "ShapeReward",
    "VectorBoolMask",
    "VectorCenterReward",
    "VectorMaskObservation",
    "VectorScaleObservation",
    "VectorShapeReward",
]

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


def _problems_of(env: Any) -> Sequence[BaseProblem]:
    """The problems that an environment plays; lane `i` has number `i % len`."""
    base = env.unwrapped
    problems = getattr(base, "problems", None) or [getattr(base, "problem", None)]
    if problems[0] is None and hasattr(base, "get_attr"):
        problems = base.get_attr("problem")
    if not isinstance(problems[0], BaseProblem):
        raise InputError(f"env is {env}; give an environment of this package.")
    return problems[:1] if len(set(problems)) == 1 else problems


def _states(problem: BaseProblem, space: Any, observations: Array) -> Ints:
    mechanics = problem.model.mechanics
    observations = observations[
        ..., : mechanics.observation_size
    ]  # any context comes after the state
    if isinstance(space, ScaledBox):
        observations = np.rint(observations / space.factor)
    return mechanics.as_states(observations)


class ShapeReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Replace the reward by its expectation, plus the change in what the stock is worth.

    Every policy keeps its gain. It reads the problem, so an agent that uses it is *informed*.

    Args:
        env: an environment of this package.
        prices: one for each left type and then each right type, or for each kind, to value the
            stock at. By default the paired model's stock is worth what mating all of it would earn,
            which takes T * T small solves a step, and others a little below their fluid prices.
            Generous prices make a discounted agent hoard: it never sees stock fail to fetch them.
    """

    def __init__(self, env: _Env, prices: ArrayLike | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, prices=as_plain(prices))
        super().__init__(env)
        (self._problem,) = _problems_of(env)
        self._shape = Shaper(self._problem.model, prices)

    def reset(
        self, *, seed: Any = None, options: Any = None, **arguments: Any
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options, **arguments)
        self._states = _states(self._problem, self.observation_space, observation)
        return observation, info

    def step(self, action: Any) -> _Step:
        """Play one step."""
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = self._shape(self._states, np.array([info["action_taken"]])).item()
        self._states = _states(self._problem, self.observation_space, observation)
        return observation, reward, terminated, truncated, info


class CenterReward(gym.RewardWrapper[Any, Any], gym.utils.RecordConstructorArgs):
    """Give `(reward - center) * scale`. Nothing ever terminates, so the best policy is the same.

    Args:
        env: any environment.
        center: by default the mean of recent rewards.
        scale: None divides by the standard deviation of recent rewards.
    """

    def __init__(self, env: _Env, center: float | None = None, scale: float | None = 1.0) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, **as_plain({"center": center, "scale": scale})
        )
        super().__init__(env)
        self._moments = _RunningMoments(center, scale)

    def reward(self, reward: Any) -> float:
        """The centred reward."""
        return float(self._moments(np.array([reward], float))[0])


class ScaleObservation(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Multiply observations by `scale`. `evaluate` does the same for an SB3 model trained so.

    Args:
        env: an environment of this package.
        scale: a positive factor.
    """

    def __init__(self, env: _Env, scale: float = 0.25) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=as_plain(scale))
        super().__init__(env)
        self.observation_space = self._space = ScaledBox(env.observation_space, scale)

    def observation(self, observation: Array) -> Array:
        """The scaled observation."""
        return observation * self._space.factor


class _VectorRewards(ShowsAutoreset):
    """Changes the rewards of the lanes that played, and leaves 0 to those that were reset."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._next_step = AutoresetMode(mode) is AutoresetMode.NEXT_STEP
        self._playing = np.ones(self.num_envs, bool)

    def _rewards(self, step: _Step, actions: Any, playing: Bools) -> Floats:
        raise NotImplementedError

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes."""
        chosen = (options or {}).get("reset_mask", True)
        observations, info = self.env.reset(seed=seed, options=options)
        self._playing |= chosen
        self._observations = observations.copy()
        return observations, info

    def step(self, actions: Any) -> _Step:
        """Play one step in every lane."""
        observations, _, terminated, truncated, info = step = self.env.step(actions)
        rewards = self._rewards(step, actions, self._playing)
        if self._next_step:
            self._playing = ~(terminated | truncated)
        self._observations = observations.copy()
        return observations, rewards, terminated, truncated, info


class VectorShapeReward(_VectorRewards):
    """`ShapeReward` for a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], prices: ArrayLike | None = None) -> None:
        super().__init__(env)
        self._problems = _problems_of(env)[: self.num_envs]
        self._shapers = [Shaper(problem.model, prices) for problem in self._problems]

    def _rewards(self, step: _Step, actions: Any, playing: Bools) -> Floats:
        states = _states(self._problems[0], self.single_observation_space, self._observations)
        # A wrapper below may have changed the actions, so `info` is believed where it tells.
        taken = np.where(playing, actions, 0).astype(np.int64)
        for told in (step[4], step[4].get("final_info", {})):
            if "action_taken" in told:
                taken = np.where(told["_action_taken"], told["action_taken"], taken)
        shaped, count = np.empty(self.num_envs), len(self._shapers)
        for first, shape in enumerate(self._shapers):
            shaped[first::count] = shape(
                *(np.ascontiguousarray(a[first::count]) for a in (states, taken))
            )
        return np.where(playing, shaped, 0)


class VectorCenterReward(_VectorRewards):
    """`CenterReward` for a vector environment; the lanes share one running mean."""

    def __init__(
        self, env: VectorEnv[Any, Any, Any], center: float | None = None, scale: float | None = 1.0
    ) -> None:
        super().__init__(env)
        self._moments = _RunningMoments(center, scale)

    def _rewards(self, step: _Step, actions: Any, playing: Bools) -> Floats:
        centred = np.zeros(self.num_envs)
        centred[playing] = self._moments(step[1][playing])
        return centred


class VectorScaleObservation(ShowsAutoreset):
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
        """Play one step in every lane."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for lane in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][lane] = info["final_obs"][lane] * self._factor
        return observations * self._factor, rewards, terminated, truncated, info
