"""What makes sb3-contrib's MaskablePPO good at this problem: a policy and a rollout buffer."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from type_mating.core.arrays import Array

from .masked_ppo import QuickPolicy
from .networks import (
    USUAL_REACH,
    ActionScores,
    ControlVariate,
    StockValue,
    read_design,
    take_design,
)
from .vec_env import QuietVecEnv, check_groups

# The weight, beside the entropy, of a log barrier: the mean log probability of the legal actions.
# The entropy's gradient vanishes for an action that is hardly ever tried, so an actor that has
# given up mating would hoard for good. The barrier's gradient does not vanish.
_BARRIER = 0.05
# Actions with a lower log probability are left out of the barrier. Otherwise one ruinous action
# would push all the logits together.
_HOPELESS = -20.0


class _ActorAndCritic(nn.Module):
    """In the place of SB3's `MlpExtractor`: its outputs are the logits and the value themselves."""

    def __init__(self, actor: ActionScores, critic: StockValue) -> None:
        super().__init__()
        self.actor, self.critic = actor, critic
        # The logits are the scores times a learned sharpness, higher at first for larger stocks.
        # An actor that often mates by chance learns to make up for that by preferring to wait, and
        # would then hoard when it is played greedily.
        sharpness = 1 + math.log(critic.design.reach / USUAL_REACH)
        self.log_sharpness = nn.Parameter(torch.tensor(sharpness, dtype=torch.float32))

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return self.actor.forward(observations) * self.log_sharpness.exp()

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self.critic.forward(observations)


class MatingPPOPolicy(QuickPolicy):
    """Logits from `ActionScores`, which is masked by itself, and a separate critic."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._given = take_design(kwargs)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        design = read_design(self._given, self.observation_space, self.net_arch)  # type: ignore[arg-type]
        self.mechanics, actor, critic = design.mechanics, ActionScores(design), StockValue(design)
        self.mlp_extractor = _ActorAndCritic(actor, critic)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    @property
    def stock_value(self) -> StockValue:
        """What it has learned that stock is worth."""
        return self.mlp_extractor.critic  # type: ignore[return-value]

    def _logits(self, observations: torch.Tensor, masks: Any) -> torch.Tensor:
        return self.mlp_extractor.forward_actor(observations)

    def _bonus(self, logs: torch.Tensor) -> torch.Tensor:
        pulled = (logs.detach() > _HOPELESS).float()
        return ((_BARRIER / pulled.sum(dim=0) * pulled - logs.softmax(dim=0)) * logs).sum(dim=0)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._given


class GroupRolloutBuffer(MaskableRolloutBuffer):
    """Judges each lane against the others of its group, which have common random numbers.

    What a group's advantages share is mostly noise, and is taken out. The critic's targets keep
    `common_weight` of it, less its overall mean, which stands for the gain and so allows a
    discount of 1. Lanes that share nothing (`group_size` 1) are judged against all the others.
    """

    def __init__(self, *args: Any, group_size: int, common_weight: float, **kwargs: Any) -> None:
        self.group_size, self.common_weight = group_size, common_weight
        super().__init__(*args, **kwargs)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """Generalised advantage estimates, less their group's mean."""
        check_groups(self.n_envs, self.group_size)
        super().compute_returns_and_advantage(last_values, dones)
        size = self.group_size if self.group_size > 1 else self.n_envs
        shared = self.advantages.reshape(self.buffer_size, -1, size).mean(axis=2).repeat(size, 1)
        self.advantages = self.advantages - shared
        kept = self.common_weight * (shared - shared.mean(axis=1, keepdims=True))
        self.returns = self.values + self.advantages + kept


class ControlVariateVecEnv(QuietVecEnv):
    """Subtracts the control variate from each reward at once, for a learner that replays nothing.

    Attributes:
        control_variate: set it before the first step.
    """

    control_variate: ControlVariate

    def reset(self) -> Array:
        """Start every lane."""
        self._seen = super().reset()
        return self._seen

    def step_wait(self) -> VecEnvStepReturn:
        """Step, and subtract the control variate."""
        following: Any
        following, rewards, ends, infos = super().step_wait()
        rewards = rewards - self.control_variate(self._seen, self._actions, following)
        self._seen = following
        return following, rewards, ends, infos
