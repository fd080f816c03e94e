"""Dynamic type mating: a Gymnasium environment, its exact optimum, and baselines."""

import gymnasium as _gym

from type_mating.envs.vector import EPISODE_PERIODS as _EPISODE_PERIODS

_gym.register(
    id="TypeMating-v0",
    entry_point="type_mating.envs:TypeMatingEnv",
    vector_entry_point="type_mating.envs:TypeMatingVectorEnv",
    max_episode_steps=_EPISODE_PERIODS,
)
