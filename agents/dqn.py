"""DQN with action masks, for average reward, learning from lanes that share their arrivals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.dqn.policies import DQNPolicy

from type_mating.baselines.policies import pick
from type_mating.core.arrays import Array
from type_mating.core.errors import InputError
from type_mating.envs.paired.actions import WAIT

from .networks import ActionScores, Table, as_counts


class _QNetwork(ActionScores):
    """`ActionScores` with the two methods that `DQNPolicy` calls on its networks."""

    def _predict(self, observations: torch.Tensor, deterministic: bool = True) -> torch.Tensor:
        return self.forward(observations).argmax(dim=1)

    def set_training_mode(self, mode: bool) -> None:
        """Nothing in the network depends on the mode."""


class MatingDQNPolicy(DQNPolicy):
    """Action values from `ActionScores`. Legality follows from the observation."""

    def __init__(self, *args: Any, revenues: Table | None = None, **kwargs: Any) -> None:
        self._revenues = revenues
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> Any:
        """A new network."""
        return _QNetwork(self.observation_space, self.net_arch, self._revenues)  # type: ignore[arg-type]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"revenues": self._revenues}


class MatingDQN(DQN):
    """SB3's DQN, legal in warm-up, exploration, greedy action and target.

    A batch is made of whole groups of `group_size` lanes at one period. Their arrivals are the
    same, so the part of the error that they share is mostly luck, and only `common_weight` of it
    is learned from. The batch's mean error stands for the gain, which allows a discount of 1.
    """

    def __init__(
        self, *args: Any, group_size: int = 1, common_weight: float = 1.0, **kwargs: Any
    ) -> None:
        self.group_size, self.common_weight = group_size, common_weight
        super().__init__(*args, **kwargs)
        if self.n_steps != 1:
            raise InputError(f"n_steps is {self.n_steps}; MatingDQN learns from single steps.")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Array | None = None,
    ) -> tuple[Array, Any]:
        """Greedy actions, or exploring ones. It needs no `action_masks`, and ignores them."""
        actions, state = self.policy.predict(observation, state, episode_start, deterministic=True)
        if not deterministic:
            observations = np.atleast_2d(observation)
            actions = self._explore(observations, actions.reshape(-1)).reshape(actions.shape)
        return actions, state

    def _explore(self, observations: Array, greedy: Array) -> Array:
        """With the exploration rate, lane by lane, a legal action: waiting half of the time.

        Random matings alone would keep the stock low, and leave untried the waiting that is
        most in doubt.
        """
        draws = np.random.random((2, len(greedy)))  # noqa: NPY002  # SB3 seeds this generator
        lanes = np.flatnonzero(draws[0] < self.exploration_rate)
        legal = self.q_net.legal(observations[lanes].astype(np.int16))  # type: ignore[operator]
        weights = legal.astype(float)
        weights[:, WAIT] *= np.maximum(weights[:, 1:].sum(axis=1), 1)
        actions = greedy.copy()
        actions[lanes] = pick(weights, draws[1, lanes])
        return actions

    def _sample_action(self, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        actions = self.predict(self._last_obs)[0]
        return actions, actions

    def _sample_groups(self, batch_size: int) -> Sequence[Array]:
        """Observations, actions, rewards and next observations, group after group."""
        buffer: Any = self.replay_buffer
        size, groups = self.group_size, self.n_envs // self.group_size
        drawn = np.random.randint(buffer.size() * groups, size=batch_size // size)  # noqa: NPY002
        rows = (drawn[:, None] * size + np.arange(size)).ravel()
        stored = (buffer.observations, buffer.actions, buffer.rewards, buffer.next_observations)
        return [array.reshape(buffer.buffer_size * self.n_envs, -1)[rows] for array in stored]

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Take gradient steps on the squared error of one-step targets. Nothing terminates."""
        self._update_learning_rate(self.policy.optimizer)
        network: Any = self.q_net
        for _ in range(gradient_steps):
            observations, actions, rewards, following = self._sample_groups(batch_size)
            with torch.no_grad():
                best = self.q_net_target(torch.from_numpy(following)).amax(dim=1)
                targets = torch.from_numpy(rewards[:, 0]) + self.gamma * best
            values = network.of(as_counts(torch.from_numpy(observations)), actions[:, 0])
            errors = (targets - values).view(-1, self.group_size)
            shared = errors.mean(dim=1, keepdim=True)
            loss = (errors - shared).square().mean() + self.common_weight * shared.var(correction=0)
            self.policy.optimizer.zero_grad()
            loss.backward()
            self.policy.optimizer.step()
            self.logger.record("train/loss", loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
