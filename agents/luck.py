"""Taking the luck of the arrivals out of the informed agents' rewards, at their own prices.

An agent learns from a step's reward plus its value of the next state, and that value jumps with
whichever part happens to arrive. The jump is about the surprise in the stock times the agent's own
price of each part. The surprise has a mean of 0 whatever the state and the action, so taking that
product off the reward changes no policy's gain, even where the prices are wrong: it is a control
variate. That fails where a regime is hidden, since the stock then hints at what will arrive.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from type_mating.core.arrays import Array
from type_mating.envs.interface.model import Model

from .lanes import QuietVecEnv
from .networks import StockValue, as_states


@dataclass(frozen=True)
class Luck:
    """What the arrivals of a step were worth beyond their expectation, by a network's prices."""

    model: Model
    value: StockValue

    def __call__(self, observations: Array, actions: Array, following: Array) -> Array:
        """(B,), for legal actions, in steps that end no episode."""
        mechanics = self.model.mechanics
        held = mechanics.leave(as_states(mechanics, observations), actions)
        change = mechanics.counts(as_states(mechanics, following)) - mechanics.counts(held)
        surprise = change - self.model.expected_change(held)
        return np.asarray(np.einsum("ij,ij->i", surprise, self.value.prices(held)), np.float32)


class LucklessVecEnv(QuietVecEnv):
    """Takes the luck off each reward at once, for a learner that replays nothing.

    Attributes:
        luck: set it before the first step.
    """

    luck: Luck

    def reset(self) -> Array:
        """Start every lane."""
        self._seen = super().reset()
        return self._seen

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and take the luck off each reward."""
        following: Any
        following, rewards, ends, infos = super().step_wait()
        rewards, self._seen = rewards - self.luck(self._seen, self._actions, following), following
        return following, rewards, ends, infos
