"""sb3-contrib's `MlpPolicy` for `MaskablePPO`, with the same network and quicker arithmetic."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

from type_mating.core.errors import InputError

from .kernels import ILLEGAL


class QuickPolicy(MaskableActorCriticPolicy):
    """The base class's probabilities without its distribution objects, which take half its time.

    Probabilities are laid out as (A, B), since torch is far quicker along the long side.
    """

    def set_training_mode(self, mode: bool) -> None:
        """Nothing in the network depends on the mode."""

    def _logits(self, observations: torch.Tensor, masks: Any) -> torch.Tensor:
        logits: torch.Tensor = self.action_net(self.mlp_extractor.forward_actor(observations))
        if masks is None:
            return logits
        return logits + ILLEGAL * torch.from_numpy(1 - np.asarray(masks, np.float32))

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
