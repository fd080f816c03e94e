"""The agent's memory: running averages of what it has observed, at several time scales."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from type_mating.core.arrays import Array


class RunningAverages:
    """Exponential averages of each of O entries, over about 1, 2, 4, ... steps, up to `longest`.

    The average over one step is the present observation, so a `longest` of 1 remembers nothing.

    Attributes:
        size: M, the number of averages in a lane. The first O are the present observation.
        remembers: whether any of them depends on the past.
    """

    def __init__(self, entries: int, longest: int) -> None:
        spans = 2 ** np.arange(longest.bit_length())
        self._entries = np.tile(np.arange(entries), len(spans))
        self._weights = (1 / spans).repeat(entries).astype(np.float32)
        self.size, self.remembers = len(self._entries), longest > 1

    def updated(self, averages: Array, observations: Array) -> Array:
        """(B, M): the averages once they have taken in the observations (B, O)."""
        newest = observations.take(self._entries, axis=1)
        return np.asarray((1 - self._weights) * averages + self._weights * newest)


class ObserveAverages(VectorWrapper):
    """Shows the running averages in place of each observation, where episodes never end."""

    def __init__(self, env: VectorEnv[Any, Any, Any], memory: RunningAverages) -> None:
        super().__init__(env)
        self._memory = memory
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (memory.size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes, with nothing remembered."""
        observations, info = self.env.reset(seed=seed, options=options)
        nothing = np.zeros((self.num_envs, self._memory.size), np.float32)
        self._averages = self._memory.updated(nothing, observations)
        return self._averages, info

    def step(self, actions: Any) -> Any:
        """Play one step in every lane."""
        observations, *rest = self.env.step(actions)
        self._averages = self._memory.updated(self._averages, observations)
        return self._averages, *rest
