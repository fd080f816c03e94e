"""The memory, the actor and the critic of `ppo-memory`, as a policy of `MaskablePPO`.

    score = a number for the action + sum over c of summary[c] * worth[c](its afterstate)

The first summary is always 1. The others are a few numbers from -1 to 1, into which the running
averages are condensed, and they are the only way in which the memory reaches a score. So the
agent learns what stock is worth on the whole, and how that changes with what it has lately seen.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from scipy import special
from torch import nn

from type_mating.baselines.policies import Policy, Recurrent, pick, sample
from type_mating.core.arrays import Array, Ints
from type_mating.core.errors import InputError
from type_mating.envs.interface.mechanics import WAIT, Mechanics
from type_mating.envs.interface.problem import BaseProblem

from ..networks import ILLEGAL


class RunningAverages:
    """Exponential averages of each of O entries, over about 1, 2, 4, ... steps, up to `longest`.

    The average over one step is the present observation, so a `longest` of 1 remembers nothing.

    Attributes:
        size: M, the number of averages in a lane. The first O are the present observation.
        remembers: whether any of them depends on the past.
    """

    def __init__(self, entries: int, longest: int) -> None:
        spans = 2 ** np.arange(longest.bit_length())
        self._entries = np.tile(np.arange(entries), len(spans))
        self._weights = (1 / spans).repeat(entries).astype(np.float32)
        self.size, self.remembers = len(self._entries), longest > 1

    def updated(self, averages: Array, observations: Array) -> Array:
        """(B, M): the averages once they have taken in the observations (B, O)."""
        newest = observations.take(self._entries, axis=1)
        return np.asarray((1 - self._weights) * averages + self._weights * newest)


class ObserveAverages(VectorWrapper):
    """Shows the running averages in place of each observation, where episodes never end."""

    def __init__(self, env: VectorEnv[Any, Any, Any], memory: RunningAverages) -> None:
        super().__init__(env)
        self._memory = memory
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (memory.size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes, with nothing remembered."""
        observations, info = self.env.reset(seed=seed, options=options)
        nothing = np.zeros((self.num_envs, self._memory.size), np.float32)
        self._averages = self._memory.updated(nothing, observations)
        return self._averages, info

    def step(self, actions: Any) -> Any:
        """Play one step in every lane."""
        observations, *rest = self.env.step(actions)
        self._averages = self._memory.updated(self._averages, observations)
        return self._averages, *rest


# A network sees whether a kind's count has reached each of these, as well as the count itself.
_THRESHOLDS = np.arange(1, 9)
# Adam moves every weight equally fast, so these factors set how fast each output is learned.
_WORTH_RATE, _ACTION_RATE, _SUMMARY_RATE = 0.3, 3.0, 0.3
_FARTHEST = 4.0  # from its mean that an average is taken to be, in standard deviations


def without_last_change(mechanics: Mechanics, states: Ints) -> Ints:
    """(B, D): the states as waiting leaves them, which is all that decides the legal actions."""
    return mechanics.afterstates(states, np.full(len(states), WAIT))


class Afterstates(NamedTuple):
    """The P legal actions of U states, and the H distinct stocks that they leave."""

    states: int  # U
    places: torch.Tensor  # (P,): of each in a flattened table (U, A)
    actions: torch.Tensor  # (P,)
    leaves: torch.Tensor  # (P,): the number of the stock that each leaves
    stocks: torch.Tensor  # (H, F): those stocks, as the inputs of a network


def legal_moves(mechanics: Mechanics, states: Ints) -> Afterstates:
    """The moves of states (U, D). Mating all at once is left out: single pairs can do as much."""
    legal = mechanics.legal(states)
    if mechanics.clear_action is not None:
        legal[:, mechanics.clear_action] = False
    places, held = np.flatnonzero(legal), mechanics.new_index()
    rows, actions = np.divmod(places, mechanics.num_actions)
    leaves = held.add(mechanics.afterstates(states[rows], actions)).astype(np.int64)
    counts = mechanics.counts(held.states)
    reached = (counts[:, :, None] >= _THRESHOLDS).reshape(len(counts), -1)
    stocks = np.hstack([counts / 4, reached], dtype=np.float32)
    return Afterstates(len(states), *map(torch.from_numpy, (places, actions, leaves, stocks)))


class ScoreTable(nn.Module):
    """Gives a table (U, A, C), whose product with the C summaries is each action's score."""

    def __init__(self, mechanics: Mechanics, hidden: Sequence[int], summaries: int) -> None:
        super().__init__()
        sizes = [mechanics.takes.shape[1] * (1 + len(_THRESHOLDS)), *hidden]
        self.layers = nn.ModuleList(map(nn.Linear, sizes, sizes[1:]))
        self.out = nn.Linear(sizes[-1], 1 + summaries, bias=False)
        self.line = nn.Linear(sizes[0], 1 + summaries, bias=False)
        self.earned = nn.Parameter(torch.zeros(mechanics.num_actions))
        nn.init.normal_(self.layers[0].weight, std=0.4)  # type: ignore[arg-type]
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.line.weight)

    def forward(self, moves: Afterstates) -> torch.Tensor:
        """The table of the moves' states."""
        hidden = moves.stocks
        for layer in self.layers:
            hidden = layer(hidden).relu()
        worth: torch.Tensor = _WORTH_RATE * (self.out(hidden) + self.line(moves.stocks))
        legal = worth.index_select(0, moves.leaves)
        legal[:, 0] += _ACTION_RATE * self.earned.index_select(0, moves.actions)
        table = worth.new_zeros(moves.states * len(self.earned), worth.shape[1])
        table[:, 0] = ILLEGAL
        return table.index_copy(0, moves.places, legal).view(moves.states, len(self.earned), -1)


class Summaries(nn.Module):
    """Condenses running averages (B, M) into summaries (B, C), of which the first is 1.

    Attributes:
        mean, spread: (M,): of each average in recent training, by which it is standardised.
    """

    mean: torch.Tensor
    spread: torch.Tensor

    def __init__(self, size: int, summaries: int) -> None:
        super().__init__()
        self.weight = nn.Parameter((2 * torch.rand(size, summaries) - 1) / size**0.5)
        self.bias = nn.Parameter(torch.zeros(summaries))
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))

    def follow(self, averages: torch.Tensor, share: float) -> None:
        """Move `mean` and `spread` a share of the way to those of a batch."""
        self.mean.lerp_(mean := averages.mean(dim=0), share)
        self.spread.lerp_((averages - mean).square().mean(dim=0).sqrt() + 1e-3, share)

    def forward(self, averages: torch.Tensor) -> torch.Tensor:
        """The summaries."""
        standard = ((averages - self.mean) / self.spread).clamp(-_FARTHEST, _FARTHEST)
        learned = (_SUMMARY_RATE * torch.addmm(self.bias, standard, self.weight)).tanh()
        return nn.functional.pad(learned, (1, 0), value=1.0)

    def frozen(self) -> Callable[[Array], Array]:
        """`forward` as it is now, in NumPy, which is quicker on the small batches of scoring."""
        parts = self.mean, 1 / self.spread, _SUMMARY_RATE * self.weight, _SUMMARY_RATE * self.bias
        mean, scale, weight, bias = (part.numpy(force=True).copy() for part in parts)

        def summaries(averages: Array) -> Array:
            standard = ((averages - mean) * scale).clip(-_FARTHEST, _FARTHEST)
            result = np.ones((len(averages), 1 + len(bias)), np.float32)
            result[:, 1:] = np.tanh(standard @ weight + bias)
            return result

        return summaries


_SHARPNESS = 5.0  # a logit is this many times the actor's score


class _Batch(NamedTuple):
    """B inputs, read once for both networks."""

    moves: Afterstates  # of their distinct states
    numbers: torch.Tensor  # (B,): which of those each has
    summaries: torch.Tensor  # (B, C)


class MemoryPolicy(MaskableActorCriticPolicy):
    """Its inputs are running averages, which start with the observation. It masks by itself.

    The critic scores every action, as the actor does, and a state's value is the mean of those
    scores under the actor's probabilities. The summaries are learned from the critic's loss alone.

    Args:
        mechanics: what `Mechanics.to_dict` gave.
        memory_steps, summaries: as in `settings.MemorySettings`.
    """

    def __init__(
        self, *args: Any, mechanics: dict[str, Any], memory_steps: int, summaries: int, **more: Any
    ) -> None:
        self._given = {"mechanics": mechanics, "memory_steps": memory_steps, "summaries": summaries}
        self.mechanics = Mechanics.from_dict(mechanics)
        self.memory = RunningAverages(self.mechanics.observation_size, memory_steps)
        super().__init__(*args, **more)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._given

    def _build(self, lr_schedule: Any) -> None:
        shape: Any = self.mechanics, self.net_arch, self._given["summaries"]
        self.actor, self.critic = ScoreTable(*shape), ScoreTable(*shape)
        self.summaries = Summaries(self.memory.size, shape[-1])
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def set_training_mode(self, mode: bool) -> None:
        """Nothing in the networks depends on the mode."""

    def _read(self, inputs: torch.Tensor) -> _Batch:
        mechanics, distinct = self.mechanics, self.mechanics.new_index()
        states = np.tile(mechanics.start, (len(inputs), 1))
        states[:, : mechanics.observation_size] = inputs.numpy()[:, : mechanics.observation_size]
        numbers = torch.from_numpy(distinct.add(without_last_change(mechanics, states))).long()
        return _Batch(legal_moves(mechanics, distinct.states), numbers, self.summaries(inputs))

    def _log_probabilities(self, batch: _Batch) -> torch.Tensor:
        """(A, B), since torch is far quicker along the long side."""
        scores = _scores(self.actor(batch.moves), batch.numbers, batch.summaries.detach())
        return (_SHARPNESS * scores).log_softmax(dim=0)

    def _state_values(self, batch: _Batch, logs: torch.Tensor) -> torch.Tensor:
        scores = _scores(self.critic(batch.moves), batch.numbers, batch.summaries)
        return (logs.softmax(dim=0) * scores).sum(dim=0)[:, None]

    def _action_values(self, batch: _Batch, actions: torch.Tensor) -> torch.Tensor:
        places = batch.numbers * self.mechanics.num_actions + actions
        worth: torch.Tensor = self.critic(batch.moves).flatten(0, 1).index_select(0, places)
        return (worth * batch.summaries).sum(dim=1)

    def action_values(self, inputs: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
        """(B,): the critic's score of one action for each input."""
        return self._action_values(self._read(inputs), actions)

    def predict_values(self, obs: Any) -> torch.Tensor:
        """(B, 1): the values of the inputs' states."""
        batch = self._read(obs)
        return self._state_values(batch, self._log_probabilities(batch))

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Actions, the states' values, and the actions' log probabilities."""
        batch = self._read(obs)
        logs = self._log_probabilities(batch)
        if logs.sum().isnan():
            raise InputError("The training has diverged; lower learning_rate.")
        if deterministic:
            actions = logs.argmax(dim=0)
        else:
            chances = logs.softmax(dim=0).numpy(force=True).T
            actions = torch.from_numpy(pick(chances, torch.rand(len(obs)).numpy()))
        return actions, self._state_values(batch, logs), logs.gather(0, actions[None])[0]

    def evaluate_actions(
        self, obs: torch.Tensor, actions: torch.Tensor, action_masks: Any = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The actions' values, which are what the critic fits, their log probabilities, entropy."""
        batch = self._read(obs)
        logs = self._log_probabilities(batch)
        entropy = -(logs.softmax(dim=0) * logs).sum(dim=0)
        return self._action_values(batch, actions), logs.gather(0, actions[None])[0], entropy

    def for_scoring(self, problem: BaseProblem, deterministic: bool) -> Policy:
        """The policy as it is now, at any capacity: a `Recurrent`, unless it has no memory."""
        player = self._player(problem.mechanics, deterministic)
        return player if self.memory.remembers else player.first_step

    def _player(self, mechanics: Mechanics, deterministic: bool) -> Player:
        sharpness = None if deterministic else _SHARPNESS
        return Player(mechanics, self.memory, self.summaries, self.actor, sharpness)

    def predict(
        self,
        observation: Any,
        state: tuple[Array, ...] | None = None,
        episode_start: Array | None = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Array, tuple[Array, ...]]:
        """Actions for the environment's observations, and the `state` to pass with the next ones.

        As with `RecurrentPPO`, the memory starts afresh in the lanes that `episode_start` marks.
        """
        player = self._player(self.mechanics, deterministic)
        memory = player.initial(len(np.atleast_2d(observation)))
        if state is not None:
            afresh = False if episode_start is None else np.reshape(episode_start, (-1, 1))
            memory = np.where(afresh, memory, state[0])
        answer, memory = player.step(observation, memory)
        actions = answer if deterministic else sample(answer, np.random.default_rng())
        return actions if np.ndim(observation) == 2 else actions[0], (memory,)


def _scores(tables: torch.Tensor, numbers: torch.Tensor, summaries: torch.Tensor) -> torch.Tensor:
    """(A, B), from tables (U, A, C), the number (B,) of each lane's, and summaries (B, C)."""
    states, actions, count = tables.shape
    of_lanes = tables.view(states, -1).index_select(0, numbers).T.reshape(actions, count, -1)
    return (of_lanes * summaries.T.contiguous()).sum(dim=1)


_MOST_KEPT = 2**22  # entries of the actor's table


class Player(Recurrent):
    """A copy of the actor as it is now. Its memory is the running averages, (B, M).

    A simulation meets the same stocks again and again, so the actor's table is kept for each.

    Args:
        sharpness: what turns scores into logits; None to play the best action.
    """

    def __init__(
        self,
        mechanics: Mechanics,
        memory: RunningAverages,
        summaries: Summaries,
        actor: ScoreTable,
        sharpness: float | None,
    ) -> None:
        self._mechanics, self._memory, self._sharpness = mechanics, memory, sharpness
        self._summaries, self._usual = summaries.frozen(), summaries.mean.numpy().copy()
        self._actor = copy.deepcopy(actor).requires_grad_(False)
        self._forget_tables()

    def initial(self, lanes: int) -> Array:
        """Each average starts at its mean in training, which favours no regime."""
        return np.tile(self._usual, (lanes, 1))

    def step(self, observations: Array, memory: Array) -> tuple[Array, Array]:
        """Actions (B,) or probabilities (B, A) for observations (B, O), and the new averages."""
        tables = self._tables_of(self._mechanics.as_states(observations))
        averages = self._memory.updated(memory, np.array(observations, np.float32, ndmin=2))
        scores = (tables @ self._summaries(averages)[:, :, None])[:, :, 0]
        if self._sharpness is None:
            return scores.argmax(axis=1), averages
        return special.softmax(self._sharpness * scores, axis=1), averages

    def first_step(self, observations: Array) -> Array:
        """The answer with nothing remembered: the whole policy, if the agent has no memory."""
        answer = self.step(observations, self.initial(len(np.atleast_2d(observations))))[0]
        return answer if np.ndim(observations) == 2 else answer[0]

    def _forget_tables(self) -> None:
        self._known = self._mechanics.new_index()
        shape = self._mechanics.num_actions, self._actor.out.out_features
        self._tables: Array = np.empty((0, *shape), np.float32)

    def _tables_of(self, states: Ints) -> Array:
        if self._tables.size > _MOST_KEPT:
            self._forget_tables()
        numbers = self._known.add(without_last_change(self._mechanics, states))
        if len(new := self._known.states[len(self._tables) :]):
            tables = self._actor(legal_moves(self._mechanics, new)).numpy()
            self._tables = np.concatenate([self._tables, tables])
        return self._tables.take(numbers, axis=0)
