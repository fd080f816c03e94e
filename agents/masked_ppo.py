"""The parts of the plain PPO agents: a quicker `MlpPolicy`, and a buffer that needs no discount."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

from type_mating.core.errors import InputError

from .networks import ILLEGAL


class _QuickTanh(torch.nn.Module):
    """tanh by way of the sigmoid, which torch computes several times faster on some processors."""

    def forward(self, sums: torch.Tensor) -> torch.Tensor:
        return (2 * sums).sigmoid_().mul(2).sub_(1)


class QuickPolicy(MaskableActorCriticPolicy):
    """The base class's probabilities without its distribution objects, which take half its time.

    Probabilities are laid out as (A, B), since torch is far quicker along the long side.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("activation_fn", _QuickTanh)
        super().__init__(*args, **kwargs)

    def set_training_mode(self, mode: bool) -> None:
        """Nothing in the network depends on the mode."""

    def _logits(self, observations: torch.Tensor, masks: Any) -> torch.Tensor:
        logits: torch.Tensor = self.action_net(self.mlp_extractor.forward_actor(observations))
        if masks is None:
            return logits
        return logits + ILLEGAL * torch.from_numpy(1 - np.asarray(masks, np.float32)).view_as(
            logits
        )

    def _log_probabilities(self, observations: torch.Tensor, masks: Any) -> torch.Tensor:
        return self._logits(observations, masks).T.contiguous().log_softmax(dim=0)

    def _bonus(self, logs: torch.Tensor) -> torch.Tensor:
        """(B,): the entropy."""
        return -(logs.softmax(dim=0) * logs).sum(dim=0)

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> torch.Tensor:
        if not deterministic:
            return super()._predict(observation, deterministic, action_masks)
        logits = self.action_net(self.mlp_extractor.forward_actor(observation)).numpy(force=True)
        if action_masks is not None:
            logits = np.where(np.reshape(action_masks, logits.shape), logits, ILLEGAL)
        return torch.from_numpy(logits.argmax(axis=1))

    def predict_values(self, obs: Any) -> torch.Tensor:
        """(B, 1): the critic's values."""
        return self.value_net(self.mlp_extractor.forward_critic(obs))  # type: ignore[no-any-return]

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Actions, values, and the actions' log probabilities."""
        logs = self._log_probabilities(obs, action_masks)
        if logs.sum().isnan():
            raise InputError("The training has diverged; lower learning_rate.")
        if deterministic:
            actions = logs.argmax(dim=0)
        else:
            totals = logs.softmax(dim=0).numpy(force=True).cumsum(axis=0)
            draws = torch.rand(len(obs), dtype=logs.dtype).numpy()
            actions = torch.from_numpy((totals < (1 - draws) * totals[-1]).sum(axis=0))
        return actions, self.predict_values(obs), logs.gather(0, actions[None])[0]

    def evaluate_actions(
        self, obs: torch.Tensor, actions: torch.Tensor, action_masks: Any = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Values, the actions' log probabilities, and the exploration bonus."""
        logs = self._log_probabilities(obs, action_masks)
        return self.predict_values(obs), logs.gather(0, actions[None])[0], self._bonus(logs)


class AverageRolloutBuffer(MaskableRolloutBuffer):
    """Targets for the long-run mean reward, with a discount of 1.

    Without a discount, values are defined only up to a constant, and they drift unless the gain is
    taken off each reward. The gain is estimated by the rollout's mean one-step error. The targets
    are centred, which fixes the constant, as in relative value iteration.
    """

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """Generalised advantage estimates of the rewards less the gain."""
        drift = (last_values.numpy(force=True).mean() - self.values[0].mean()) / self.buffer_size
        self.rewards -= self.rewards.mean() + drift
        super().compute_returns_and_advantage(last_values, dones)
        self.returns -= self.returns.mean()
