"""The plain DQN: Stable-Baselines3's, with action masks, and nothing that knows this problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.dqn.policies import DQNPolicy
from torch import nn

from type_mating.baselines.policies import pick
from type_mating.core.arrays import Array

from .dqn import OneStepDQN


class _DuelingHead(nn.Linear):
    """An output layer whose first unit, the state's value, is added to each of the others."""

    def __init__(self, inputs: int, actions: int, advantage_scale: float) -> None:
        super().__init__(inputs, 1 + actions)
        self._advantage_scale = advantage_scale

    def forward(self, input: torch.Tensor) -> torch.Tensor:  # torch's name
        weight, bias = (p[:1] + self._advantage_scale * p[1:] for p in (self.weight, self.bias))
        return nn.functional.linear(input, weight, bias)


class DuelingPolicy(DQNPolicy):
    """SB3's `MlpPolicy` for DQN, with a dueling output layer (Wang and others, arXiv 1511.06581).

    Putting a decision off by a step costs very little, so the actions' values are nearly equal.
    Where each has an output of its own, that of the most frequent action, waiting, can follow a
    rise in the state's value first. Waiting then looks best and is taken more, up to a hoard.

    Args:
        advantage_scale: of each action's own term, beside the term that all actions share.
        layer_norm: whether the first layer's outputs are normalised. Without that, the values of
            stocks larger than any it has seen grow without limit.
    """

    def __init__(
        self, *args: Any, advantage_scale: float, layer_norm: bool = False, **kwargs: Any
    ) -> None:
        self._advantage_scale, self._layer_norm = advantage_scale, layer_norm
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> Any:
        """A new network."""
        network: Any = super().make_q_net()
        last = network.q_net[-1]
        network.q_net[-1] = _DuelingHead(last.in_features, last.out_features, self._advantage_scale)
        if self._layer_norm:
            width = network.q_net[0].out_features
            network.q_net.insert(1, nn.LayerNorm(width, elementwise_affine=False))
        return network

    def set_training_mode(self, mode: bool) -> None:
        """Nothing in the network depends on the mode."""

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"advantage_scale": self._advantage_scale, "layer_norm": self._layer_norm}
        return super()._get_constructor_parameters() | own


class MaskedDQN(OneStepDQN):
    """DQN that keeps to the environment's masks in warm-up, exploration, greedy action and target.

    Like `MaskablePPO`, it reads them from the environment's `action_masks` while it learns, and
    its `predict` must be given them.

    Args:
        greedy_share: the share of the lanes that never explore. Random actions use up stock, so a
            learner whose lanes all explore never sees the hoard that its greedy policy piles up.
        first_gamma: if not 0, the discount rises from this to `gamma` (François-Lavet and others,
            arXiv 1512.02011). With a short horizon, mating is clearly better than waiting, so the
            learner has found that out before the two become hard to tell apart.
    """

    def __init__(
        self, *args: Any, greedy_share: float = 0.0, first_gamma: float = 0.0, **kwargs: Any
    ) -> None:
        self.greedy_share, self.first_gamma = greedy_share, first_gamma
        super().__init__(*args, **kwargs)

    @property
    def discount(self) -> float:
        """The discount now. The horizon, 1 / (1 - discount), grows by one factor in each step."""
        left = max(self._current_progress_remaining, 0) if self.first_gamma else 0
        return 1 - math.pow(1 - self.first_gamma, left) * math.pow(1 - self.gamma, 1 - left)

    def _setup_model(self) -> None:
        super()._setup_model()
        buffer: Any = self.replay_buffer
        actions: Any = self.action_space
        # Kept on the buffer, so that they are saved and loaded with it.
        buffer.next_masks = np.zeros((buffer.buffer_size, self.n_envs, actions.n), bool)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Array | None = None,
    ) -> tuple[Array, Any]:
        """The best legal actions; or, lane by lane with the exploration rate, any legal one."""
        tensor, batched = self.policy.obs_to_tensor(observation)
        with torch.no_grad():
            values = self.q_net(tensor).cpu().numpy()
        masks = np.ones(values.shape, bool)
        if action_masks is not None:
            masks = np.asarray(action_masks, bool).reshape(values.shape)
        actions = np.where(masks, values, -np.inf).argmax(axis=1)
        if not deterministic:
            self._explore(actions, masks)
        return actions if batched else actions.squeeze(axis=0), state

    def _explore(self, actions: Array, masks: Array) -> None:
        draws = np.random.random((2, len(actions)))  # noqa: NPY002  # SB3 seeds this generator
        lanes = draws[0] < self.exploration_rate
        actions[lanes] = pick(masks[lanes], draws[1, lanes])

    def _masks(self) -> Array:
        assert self.env is not None
        return np.array(self.env.env_method("action_masks"), bool).reshape(self.n_envs, -1)

    def _sample_action(self, learning_starts: int, *_: Any, **__: Any) -> tuple[Array, Array]:
        masks = self._masks()
        if self.num_timesteps < learning_starts:
            actions = pick(masks, np.random.random(len(masks)))  # noqa: NPY002
        else:
            actions = self.predict(self._last_obs, deterministic=True, action_masks=masks)[0]
            first = int(self.greedy_share * self.n_envs)
            self._explore(actions[first:], masks[first:])
        return actions, actions

    def _store_transition(self, replay_buffer: ReplayBuffer, *transition: Any) -> None:
        masks, (*_, dones, infos) = self._masks(), transition
        for lane in np.flatnonzero(dones):  # it has been reset since
            masks[lane] = infos[lane]["action_mask"]
        replay_buffer.next_masks[replay_buffer.pos] = masks  # type: ignore[attr-defined]
        super()._store_transition(replay_buffer, *transition)

    def _loss(self, batch_size: int) -> torch.Tensor:
        """DQN's loss, with the target's maximum over legal actions.

        Targets are centred, as in relative value iteration. Otherwise all values climb throughout
        the training, and the actions that are taken most often get ahead of the others.
        """
        buffer: Any = self.replay_buffer
        rows = np.random.randint(buffer.size() * self.n_envs, size=batch_size)  # noqa: NPY002
        observations, actions, rewards, following, masks = (
            torch.from_numpy(array).to(self.device)
            for array in self._replayed(rows, buffer.next_masks)
        )
        with torch.no_grad():
            best = self.q_net_target(following).where(masks, -torch.inf).amax(1, keepdim=True)
        values = self.q_net(observations).gather(1, actions.long())
        targets = rewards + self.discount * best
        return nn.functional.mse_loss(values, targets - targets.mean())
