"""DQN with action masks, for average reward, learning from lanes with common random numbers."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.dqn.policies import DQNPolicy

from type_mating.baselines.policies import pick
from type_mating.core.arrays import Array
from type_mating.core.errors import InputError
from type_mating.envs.interface.mechanics import WAIT

from .networks import ActionScores, ControlVariate, StockValue, as_states, read_design, take_design
from .vec_env import ManyLanes, QuietVecEnv, check_groups

_LARGE_RECIPE = 7  # parts; random actions find the smaller recipes
_RESTART_STEPS = 8  # that a lane plays between two exploring starts


class _QNetwork(ActionScores):
    """`ActionScores` with the two methods that `DQNPolicy` calls on its networks."""

    def _predict(self, observations: torch.Tensor, deterministic: bool = True) -> torch.Tensor:
        return self.forward(observations).argmax(dim=1)

    def set_training_mode(self, mode: bool) -> None:
        """Nothing in the network depends on the mode."""


class MatingDQNPolicy(DQNPolicy):
    """Action values from `ActionScores`. Legality follows from the observation."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._given = take_design(kwargs)
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> Any:
        """A new network."""
        design = read_design(self._given, self.observation_space, self.net_arch)  # type: ignore[arg-type]
        self.mechanics = design.mechanics
        return _QNetwork(design)

    @property
    def stock_value(self) -> StockValue:
        """What it has learned that stock is worth."""
        return self.q_net.after  # type: ignore[return-value]

    def set_training_mode(self, mode: bool) -> None:
        """Nothing in the network depends on the mode."""

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._given


class OneStepDQN(ManyLanes, DQN):
    """SB3's DQN with a loss of one's own, on one-step targets. Nothing terminates."""

    def _setup_model(self) -> None:
        if self.n_steps != 1:
            name = type(self).__name__
            raise InputError(f"n_steps is {self.n_steps}; {name} learns from single steps.")
        super()._setup_model()

    def _replayed(self, rows: Array, *more: Array) -> list[Array]:
        """Rows of the replay: observations, actions, rewards, next observations, and `more`."""
        buffer: Any = self.replay_buffer
        stored = (buffer.observations, buffer.actions, buffer.rewards, buffer.next_observations)
        size = buffer.buffer_size * self.n_envs
        return [array.reshape(size, -1).take(rows, axis=0) for array in (*stored, *more)]

    @abc.abstractmethod
    def _loss(self, batch_size: int) -> torch.Tensor:
        """The loss of a batch that it draws from the replay."""

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Take gradient steps on the loss."""
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            loss = self._loss(batch_size)
            self.policy.optimizer.zero_grad()
            loss.backward()  # type: ignore[no-untyped-call]
            self.policy.optimizer.step()
            self.logger.record("train/loss", loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")


class MatingDQN(OneStepDQN):
    """SB3's DQN, legal in warm-up, exploration, greedy action and target.

    A batch is made of whole groups of `group_size` lanes at one period. Their arrivals are the
    same, so the part of the error that they share is mostly noise, and only `common_weight` of it
    is learned from. The batch's mean error stands for the gain, which allows a discount of 1.
    Targets come from the network itself, so the target network is not used.

    Two lanes of a group that are in the same state would go on identically and teach nothing more.
    So with `fork_chance` the second takes another action, and the pair then shows what that one
    decision was worth. The chance should be below 1, or the lanes never share a state that follows
    a choice, and nothing is tried there.

    A policy that uses its parts early never gathers enough for a large recipe, and so never learns
    what they would have been worth. So a share of the groups, which falls from `restarts` to 0,
    keep starting again with part of such a recipe in stock (exploring starts). The lesson of the
    nearly complete stocks then spreads to the smaller ones.

    Attributes:
        control_variate: if set, it is subtracted from a reward when that is replayed, so by the
            latest network. It belongs to one environment, and is not saved.
    """

    policy: MatingDQNPolicy
    control_variate: ControlVariate | None = None

    def __init__(
        self,
        *args: Any,
        group_size: int = 1,
        common_weight: float = 1.0,
        fork_chance: float = 0.0,
        restarts: float = 0.0,
        **kwargs: Any,
    ) -> None:
        self.group_size, self.common_weight = group_size, common_weight
        self.fork_chance, self.restarts = fork_chance, restarts
        super().__init__(*args, **kwargs)

    def set_env(self, *args: Any, **kwargs: Any) -> None:
        """Learn on in another environment."""
        self.control_variate = None
        super().set_env(*args, **kwargs)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "control_variate"]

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
            self._explore(np.atleast_2d(observation), actions.reshape(-1))
        return actions, state

    def _scores(self, observations: Array) -> Array:
        with torch.no_grad():
            return self.q_net.forward(torch.from_numpy(observations)).numpy()

    def _explore(self, observations: Array, actions: Array) -> None:
        if self.exploration_rate:
            draws = np.random.random((2, len(actions)))  # noqa: NPY002  # SB3 seeds this generator
            lanes = np.flatnonzero(draws[0] < self.exploration_rate)
            actions[lanes] = pick(self.exploring_weights(observations[lanes]), draws[1, lanes])

    def _on_step(self) -> None:
        self.exploration_rate = self.exploration_schedule(self._current_progress_remaining)
        self.logger.record("rollout/exploration_rate", self.exploration_rate)

    def exploring_weights(self, observations: Array) -> Array:
        """(B, A): the odds of each action when exploring. It waits half of the time.

        Random matings alone would keep the stock low, and leave untried the waiting that is
        most in doubt.
        """
        states = as_states(self.policy.mechanics, observations)
        weights: Array = self.q_net.legal(states).astype(float)  # type: ignore[operator]
        weights[:, WAIT] *= np.maximum(weights[:, 1:].sum(axis=1), 1)
        return weights

    def _sample_action(self, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        check_groups(self.n_envs, self.group_size)
        if self.restarts and self.num_timesteps // self.n_envs % _RESTART_STEPS == 0:
            self._restart()
        observations: Any = self._last_obs
        actions = self._scores(observations).argmax(axis=1)
        self._explore(observations, actions)
        if self.fork_chance:
            self._fork(observations, actions)
        return actions, actions

    def _restart(self) -> None:
        """Start some groups again, each with a random share of a large recipe's parts."""
        mechanics, size, random = self.policy.mechanics, self.group_size, np.random
        large = mechanics.takes[mechanics.takes.sum(axis=1) >= _LARGE_RECIPE]
        if not len(large) or not isinstance(self.env, QuietVecEnv):
            return
        now = np.array(self._last_obs, float)[::size]
        rows, recipes = now.copy(), large[random.randint(len(large), size=len(now))]
        shares = random.uniform(0, 1.25, (len(now), 1)).clip(max=1)
        rows[:, : large.shape[1]] = random.binomial(recipes, shares)
        chosen = np.arange(len(now)) < len(now) * self.restarts * self._current_progress_remaining
        chosen &= mechanics.whole_states(rows)[1]  # a recipe may be too large for the stores
        if chosen.any():
            stocks = np.where(chosen[:, None], rows, now).repeat(size, axis=0)
            self._last_obs = self.env.restart(chosen.repeat(size), stocks)

    def _fork(self, observations: Array, actions: Array) -> None:
        """Give another action to the lanes that have caught up with the first of their group."""
        firsts = np.arange(self.n_envs) // self.group_size * self.group_size
        same = np.asfortranarray(observations == observations.take(firsts, axis=0))
        alike = same.all(axis=1) & (firsts != np.arange(self.n_envs))
        draws = np.random.random((2, self.n_envs))  # noqa: NPY002
        lanes = np.flatnonzero(alike & (draws[0] < self.fork_chance))
        weights = self.exploring_weights(observations[lanes])
        weights[np.arange(len(lanes)), actions[firsts[lanes]]] = 1e-9  # unless there is no other
        actions[lanes] = pick(weights, draws[1, lanes])

    def _loss(self, batch_size: int) -> torch.Tensor:
        """The squared error of whole groups, with `common_weight` on what each group shares."""
        buffer: Any = self.replay_buffer
        size, groups = self.group_size, self.n_envs // self.group_size
        drawn = np.random.randint(buffer.size() * groups, size=batch_size // size)  # noqa: NPY002
        rows = (drawn[:, None] * size + np.arange(size)).ravel()
        observations, actions, rewards, following = self._replayed(rows)
        actions, rewards = actions[:, 0], rewards[:, 0]
        if self.control_variate:
            rewards = rewards - self.control_variate(observations, actions, following)
        best = np.asfortranarray(self._scores(following)).max(axis=1)  # quicker by columns
        network: Any = self.q_net
        values = network.of(as_states(self.policy.mechanics, observations), actions)
        errors = torch.from_numpy(rewards + self.gamma * best) - values
        errors = errors.view(-1, size if size > 1 else batch_size)
        shared = errors.mean(dim=1, keepdim=True)
        common = self.common_weight * shared.var(correction=0)
        return (errors - shared).square().mean() + common  # type: ignore[no-any-return]
