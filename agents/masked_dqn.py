"""Stable-Baselines3's DQN with action masks, and nothing else that knows this problem."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from torch.nn import functional

from type_mating.baselines.policies import pick
from type_mating.core.arrays import Array
from type_mating.core.errors import InputError

from .lanes import ManyLanes


class MaskedDQN(ManyLanes, DQN):
    """DQN that keeps to the environment's masks in warm-up, exploration, greedy action and target.

    Like `MaskablePPO`, it reads them from the environment's `action_masks` while it learns, and
    its `predict` must be given them.
    """

    def _setup_model(self) -> None:
        if self.n_steps != 1:
            raise InputError(f"n_steps is {self.n_steps}; MaskedDQN learns from single steps.")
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
            draws = np.random.random((2, len(actions)))  # noqa: NPY002  # SB3 seeds this generator
            lanes = draws[0] < self.exploration_rate
            actions[lanes] = pick(masks[lanes], draws[1, lanes])
        return actions if batched else actions.squeeze(axis=0), state

    def _masks(self) -> Array:
        assert self.env is not None
        return np.array(self.env.env_method("action_masks"), bool)

    def _sample_action(self, learning_starts: int, *_: Any, **__: Any) -> tuple[Array, Array]:
        masks = self._masks()
        if self.num_timesteps < learning_starts:
            actions = pick(masks, np.random.random(len(masks)))  # noqa: NPY002
        else:
            actions = self.predict(self._last_obs, action_masks=masks)[0]
        return actions, actions

    def _store_transition(self, replay_buffer: ReplayBuffer, *transition: Any) -> None:
        masks, (*_, dones, infos) = self._masks(), transition
        for lane in np.flatnonzero(dones):  # it has been reset since
            masks[lane] = infos[lane]["action_mask"]
        replay_buffer.next_masks[replay_buffer.pos] = masks  # type: ignore[attr-defined]
        super()._store_transition(replay_buffer, *transition)

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """DQN's update, with the target's maximum over legal actions. Nothing terminates.

        Targets are centred, as in relative value iteration. Otherwise all values climb throughout
        the training, and the actions that are taken most often get ahead of the others.
        """
        self._update_learning_rate(self.policy.optimizer)
        buffer: Any = self.replay_buffer
        stored = (buffer.observations, buffer.actions, buffer.rewards, buffer.next_observations)
        rows = buffer.buffer_size * self.n_envs
        for _ in range(gradient_steps):
            drawn = np.random.randint(buffer.size() * self.n_envs, size=batch_size)  # noqa: NPY002
            observations, actions, rewards, following, masks = (
                buffer.to_torch(array.reshape(rows, -1).take(drawn, axis=0))
                for array in (*stored, buffer.next_masks)
            )
            with torch.no_grad():
                best = self.q_net_target(following).where(masks, -torch.inf).amax(1, keepdim=True)
            values = self.q_net(observations).gather(1, actions.long())
            targets = rewards + self.gamma * best
            loss = functional.smooth_l1_loss(values, targets - targets.mean())
            self.policy.optimizer.zero_grad()
            loss.backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
            self.logger.record("train/loss", loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
