"""What makes sb3-contrib's MaskablePPO good at this problem: a policy and a rollout buffer."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import nn

from type_mating.core.errors import InputError

from .networks import ILLEGAL, ActionScores, StockValue, Table

# Entropy stops pulling once an action is nearly never tried, and an actor that has given up
# mating then hoards for good. The mean log probability of the legal actions never stops.
_BARRIER = 0.05


class _ActorAndCritic(nn.Module):
    """In the place of SB3's `MlpExtractor`: its outputs are the logits and the value themselves."""

    def __init__(self, actor: ActionScores, critic: StockValue) -> None:
        super().__init__()
        self.actor, self.critic = actor, critic
        self.log_sharpness = nn.Parameter(torch.tensor(1.0))

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return self.actor.forward(observations) * self.log_sharpness.exp()

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self.critic.forward(observations)


class MatingPPOPolicy(MaskableActorCriticPolicy):
    """Logits from `ActionScores`, which is masked by itself, and a separate critic."""

    def __init__(self, *args: Any, revenues: Table | None = None, **kwargs: Any) -> None:
        self._revenues = revenues
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        space: Any = self.observation_space
        hidden: Any = self.net_arch
        actor, critic = ActionScores(space, hidden, self._revenues), StockValue(space, hidden)
        self.mlp_extractor = _ActorAndCritic(actor, critic)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _log_probabilities(self, observations: Any) -> torch.Tensor:
        return self.mlp_extractor.forward_actor(observations).log_softmax(dim=1)

    # The next two do what the base class does, without its masking and its distribution
    # objects, which would take half of the training time.

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Actions, values, and the actions' log probabilities."""
        logs = self._log_probabilities(obs)
        if logs.sum().isnan():
            raise InputError("The training has diverged; lower learning_rate.")
        if deterministic:
            actions = logs.argmax(dim=1, keepdim=True)
        else:
            totals = logs.softmax(dim=1).cumsum(dim=1)
            actions = torch.searchsorted(totals, (1 - torch.rand(len(obs), 1)) * totals[:, -1:])
        return actions[:, 0], self.predict_values(obs), logs.gather(1, actions)[:, 0]

    def evaluate_actions(
        self, obs: torch.Tensor, actions: torch.Tensor, action_masks: Any = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Values, the actions' log probabilities, and the exploration bonus."""
        logs = self._log_probabilities(obs)
        entropies = -(logs.softmax(dim=1) * logs).sum(dim=1)
        legal = logs > ILLEGAL / 1e3
        bonus = entropies + _BARRIER * (logs * legal).sum(dim=1) / legal.sum(dim=1)
        return self.predict_values(obs), logs.gather(1, actions[:, None])[:, 0], bonus

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"revenues": self._revenues}


class GroupRolloutBuffer(MaskableRolloutBuffer):
    """Judges each lane against the others of its group, which saw the same arrivals.

    What a group's advantages share is mostly luck, and is taken out. The critic's targets keep
    `common_weight` of it, less its overall mean, which stands for the gain and so allows a
    discount of 1.
    """

    def __init__(self, *args: Any, group_size: int, common_weight: float, **kwargs: Any) -> None:
        self.group_size, self.common_weight = group_size, common_weight
        super().__init__(*args, **kwargs)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """Generalised advantage estimates, less their group's mean."""
        super().compute_returns_and_advantage(last_values, dones)
        groups = self.advantages.reshape(self.buffer_size, -1, self.group_size)
        shared = groups.mean(axis=2).repeat(self.group_size, axis=1)
        self.advantages = self.advantages - shared
        kept = self.common_weight * (shared - shared.mean(axis=1, keepdims=True))
        self.returns = self.values + self.advantages + kept
