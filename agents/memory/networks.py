"""The memory and the networks of `ppo-memory`, which score an action by its afterstate.

    score = a number for the action + sum over c of summary[c] * worth[c](the stock left)

The first summary is always 1. The others are a few numbers from -1 to 1, into which the running
averages are condensed, and they are the only way in which the memory reaches a score. So the
agent learns what stock is worth on the whole, and how that changes with what it has lately seen.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from torch import nn

from type_mating.core.arrays import Array, Ints
from type_mating.envs.interface.mechanics import WAIT, Mechanics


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


_ILLEGAL = -1e8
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
        table[:, 0] = _ILLEGAL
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
