"""How `ppo-memory` learns: sb3-contrib's `MaskablePPO`, with advantages from its critic."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv

from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.wrappers import VectorCenterReward

from ..ppo import GroupRolloutBuffer
from ..settings import MemorySettings
from ..vec_env import ManyLanesPPO, QuietVecEnv
from .policy import MemoryPolicy, ObserveAverages, RunningAverages

_STANDARDISING_ROLLOUTS = 20  # the averages are standardised by about this many recent rollouts


class CriticRolloutBuffer(GroupRolloutBuffer):
    """An action's advantage is the critic's score of it, less the value of its state.

    That holds none of the noise of the arrivals that follow. The noise does reach the critic's
    targets, and there the part that a group of lanes shares is taken out.
    """

    action_values: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """The advantages, and the critic's targets for the actions that were taken."""
        inputs, actions = torch.from_numpy(self.observations), torch.from_numpy(self.actions)
        with torch.no_grad():
            taken = self.action_values(inputs.flatten(0, 1), actions.flatten().long())
        advantages = taken.numpy().reshape(self.values.shape) - self.values
        # This turns the base class's errors in the states' values into errors in the actions'.
        self.rewards -= advantages
        super().compute_returns_and_advantage(last_values, dones)
        self.returns, self.advantages = self.returns + advantages, advantages


class MemoryPPO(ManyLanesPPO):
    """PPO whose entropy bonus falls with the square of the share of the training that is left.

    The bonus starts high. A timid explorer builds whatever it can at once, and so never holds
    enough parts to find out what a large recipe earns.
    """

    policy: MemoryPolicy  # type: ignore[assignment]
    rollout_buffer: CriticRolloutBuffer

    def __init__(self, *args: Any, ent_coef: float = 0.0, **options: Any) -> None:
        self.first_ent_coef = ent_coef
        super().__init__(*args, ent_coef=ent_coef, **options)  # type: ignore[misc]

    def _setup_model(self) -> None:
        super()._setup_model()
        self.rollout_buffer.action_values = self.policy.action_values

    def collect_rollouts(self, *args: Any, **options: Any) -> bool:
        """Play a rollout. The policy masks by itself, so the lanes' masks are not collected."""
        env, callback, buffer, steps = args[:4]
        return super().collect_rollouts(env, callback, buffer, steps, use_masking=False)

    def train(self) -> None:
        """Update the networks from the last rollout."""
        averages = torch.from_numpy(self.rollout_buffer.observations[-1])
        self.ent_coef = self.first_ent_coef * self._current_progress_remaining**2
        super().train()
        rollouts = self.num_timesteps / (self.n_envs * self.n_steps)
        self.policy.summaries.follow(averages, 1 / min(rollouts, _STANDARDISING_ROLLOUTS))


def memory_model(
    envs: VectorEnv[Any, Any, Any], mechanics: Mechanics, settings: MemorySettings, **options: Any
) -> MemoryPPO:
    """An untrained model on lanes that have no time limit. `options` go to its constructor."""
    envs = VectorCenterReward(VectorCenterReward(envs, scale=None), 0, settings.reward_scale)
    envs = ObserveAverages(envs, RunningAverages(mechanics.observation_size, settings.memory_steps))
    options["policy_kwargs"] |= {
        "mechanics": mechanics.to_dict(),
        "memory_steps": settings.memory_steps,
        "summaries": settings.summaries,
    }
    return MemoryPPO(
        MemoryPolicy,
        QuietVecEnv(envs, (), settings.group_size),
        n_steps=settings.rollout,
        batch_size=max(envs.num_envs * settings.rollout // settings.batches, 2),
        n_epochs=settings.epochs,
        gamma=1.0,
        gae_lambda=settings.gae_lambda,
        # Scaled to a spread of 1, slight advantages would outweigh the entropy bonus.
        normalize_advantage=False,
        ent_coef=settings.entropy,
        vf_coef=1.0,
        max_grad_norm=0.1,
        rollout_buffer_class=CriticRolloutBuffer,
        rollout_buffer_kwargs={"group_size": settings.group_size, "common_weight": 0.0},
        **options,
    )
