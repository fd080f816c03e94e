"""The network that both agents use to score actions: by the state that each leaves behind.

    score(n, action) = what the action earns at once + f(state after it)

One small network `f` serves every action, so what is learned about a pair carries over to all
the others. An informed agent is told what each action earns, at the prices of its training
reward. A model-free one learns a number for each pair, and never mates all.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from gymnasium import spaces
from torch import nn

from type_mating.baselines.features import FEATURES, count_features, state_features
from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import kernel
from type_mating.envs.paired.actions import action_pairs
from type_mating.envs.paired.masks import legal_actions
from type_mating.envs.transport import stock_values

Table = Sequence[Sequence[float]]
# The score of an illegal action: finite, so that a probability of 0 times it stays 0.
ILLEGAL = -1e8


class StockValue(nn.Module):
    """A value of states: a smooth network on the features of each type's stock, plus a line."""

    def __init__(self, space: spaces.Box, hidden: Sequence[int]) -> None:
        super().__init__()
        self.capacity = round(float(space.high[0])) - 1
        self._table = count_features(self.capacity)
        sizes = [2 * space.shape[0] * FEATURES, *hidden]
        self.layers = nn.ModuleList(map(nn.Linear, sizes, sizes[1:]))
        self.out, self.line = nn.Linear(sizes[-1], 1, bias=False), nn.Linear(sizes[0], 1)
        nn.init.normal_(self.layers[0].weight, std=0.3)  # type: ignore[arg-type]
        for parameter in (self.out.weight, *self.line.parameters()):
            nn.init.zeros_(parameter)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """(B, 1) for observations (B, T)."""
        return self.of_states(as_counts(observations))[:, None]

    def of_states(self, states: Ints) -> torch.Tensor:
        """(B,) for states (B, T)."""
        inputs = hidden = torch.from_numpy(state_features(self._table, states))
        for layer in self.layers:
            hidden = nn.functional.silu(layer(hidden))
        return (self.out(hidden) + self.line(inputs))[:, 0]  # type: ignore[no-any-return]


class ActionScores(nn.Module):
    """Scores (B, A) for observations (B, T); `ILLEGAL` for the actions that it may not take."""

    def __init__(self, space: spaces.Box, hidden: Sequence[int], revenues: Table | None) -> None:
        super().__init__()
        self.after = StockValue(space, hidden)
        self._pairs = action_pairs(space.shape[0]).copy()
        self.earned = nn.Parameter(torch.zeros(len(self._pairs)), requires_grad=revenues is None)
        self.revenues: torch.Tensor | None
        self.register_buffer("revenues", None if revenues is None else torch.tensor(revenues))
        if self.revenues is not None:
            self.earned.data[1:-1] = self.revenues[self._pairs[1:-1, 0], self._pairs[1:-1, 1]]

    def legal(self, states: Ints) -> Array:
        """(B, A): the actions that it may take."""
        masks = legal_actions(states, self.after.capacity)
        # For one pair, mating all would repeat that pair.
        masks[:, -1] = self.revenues is not None and np.abs(states).sum(axis=1) > 2
        return masks

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The score of every action."""
        states = as_counts(observations)
        where = np.flatnonzero(self.legal(states))
        rows, actions = np.divmod(where, len(self._pairs))
        scores = torch.full((len(states) * len(self._pairs),), ILLEGAL)
        scores = scores.index_put((torch.from_numpy(where),), self.of(states[rows], actions))
        return scores.view(len(states), -1)

    def of(self, states: Ints, actions: Ints) -> torch.Tensor:
        """(B,): the score of one legal action in each state."""
        after = states.copy()
        _take(self._pairs, actions, after)
        scores = self.earned[torch.from_numpy(actions)] + self.after.of_states(after)
        if self.revenues is None:
            return scores
        everything, revenue = actions == len(self._pairs) - 1, np.zeros(len(states), np.float32)
        revenue[everything] = stock_values(self.revenues.numpy(), states[everything])
        return scores + torch.from_numpy(revenue)


def as_counts(observations: torch.Tensor) -> Ints:
    """Observations as states."""
    return np.ascontiguousarray(observations.numpy(), np.int16)


@kernel
def _take(pairs: Ints, actions: Ints, states: Ints) -> None:
    for row in range(len(states)):
        states[row, pairs[actions[row], 0]] -= 1
        states[row, pairs[actions[row], 1]] += 1
        if actions[row] == len(pairs) - 1:
            for t in range(states.shape[1]):
                states[row, t] = 0
