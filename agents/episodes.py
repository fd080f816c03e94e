"""The rewards of an environment itself, from beneath the wrappers that change them."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from type_mating.core.arrays import Floats
from type_mating.envs.gym.vector import ModelVectorEnv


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
