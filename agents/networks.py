"""The network of `ppo`, `dqn` and their `-free` forms, which scores an action by its afterstate.

    score(state, action) = what the action earns at once + f(the stock that it leaves)

One small network `f` serves every action, so what is learned about one carries over to all
the others. An informed agent is told what each action earns, at the prices of its training
reward. The others learn a number for each action.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import nn

from type_mating.core.arrays import Array, Bools, Ints
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.interface.model import Model

from .kernels import Shape, StockValues, distinct_stocks
from .upgrades import drop_stored_revenues, stored_design

# The score of an illegal action: finite, so that a probability of 0 times it stays 0.
ILLEGAL = -1e8
USUAL_REACH = 4.0


@dataclass(frozen=True)
class Design:
    """What a network is built from. A policy keeps it in `policy_kwargs`, as plain data.

    Attributes:
        revenues: (A,): what each action earns, if the agent is told.
        reach: the count of a kind of part over which its worth changes much.
        bowl: the weight of the quadratic term before any learning.
        square_pace: the share of the learning rate that the quadratic term gets.
        weight_spread: the standard deviation of the first layer's weights, before any learning.
        bias_spread: how far from 0 its biases start; with 0, as far as torch has them.
        mate_all: whether it may mate all stock at once, which takes `revenues`.
    """

    mechanics: Mechanics
    hidden: Sequence[int]
    revenues: Sequence[float] | None = None
    reach: float = USUAL_REACH
    bowl: float = 0.0
    square_pace: float = 0.0
    weight_spread: float = 0.3
    bias_spread: float = 0.0
    mate_all: bool = False


def take_design(policy_kwargs: dict[str, Any]) -> dict[str, Any]:
    """Remove the keywords that are ours, and not SB3's, and give them."""
    ours = (field.name for field in fields(Design))
    return {key: policy_kwargs.pop(key) for key in ours if key in policy_kwargs}


def read_design(given: Mapping[str, Any], space: spaces.Box, hidden: Sequence[int]) -> Design:
    """The design that a policy's keywords describe."""
    given = stored_design(given, space)
    return Design(**{**given, "mechanics": Mechanics.from_dict(given["mechanics"])}, hidden=hidden)


class StockValue(nn.Module):
    """A value of states: a small network, a line and a quadratic form in the counts of parts.

    Counts are measured in the design's reach, and the value grows with it, so that a learning
    rate moves the worth of a part equally fast at any size of stock. What else an observation
    tells, such as the regime, is counted like a kind of part that no action takes.
    """

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design, mechanics, reach = design, design.mechanics, design.reach
        count = np.arange(np.ptp(mechanics.limits) + 1.0)
        # The first few parts of a kind differ most in worth: they are the likeliest to be wanted.
        columns = [count, np.minimum(count, 1) * 2, reach * (1 - np.exp(-count / (0.75 * reach)))]
        features = (np.stack(columns, axis=1) / reach).astype(np.float32)
        stock = mechanics.takes.shape[1]
        self._others = np.arange(stock, mechanics.observation_size)
        kinds = stock + len(self._others)
        # The weights list the kinds interleaved (left 0, right 0, left 1, ...), as stored runs do.
        self._order = np.argsort(np.arange(kinds) % ((kinds + 1) // 2), kind="stable")
        self._parts, self._rises = np.argsort(self._order)[:stock], np.gradient(features, axis=0)
        self.takes = self._arranged(np.pad(mechanics.takes, ((0, 0), (0, kinds - stock))))
        bowl = np.diag(design.bowl * (self._order < stock)).astype(np.float32)
        self._shape = Shape(features, bowl, design.square_pace, reach / USUAL_REACH)
        sizes = [kinds * len(columns), *design.hidden]
        self.layers = nn.ModuleList(map(nn.Linear, sizes, sizes[1:]))
        self.out, self.line = nn.Linear(sizes[-1], 1, bias=False), nn.Linear(sizes[0], 1)
        nn.init.normal_(self.layers[0].weight, std=design.weight_spread)  # type: ignore[arg-type]
        if spread := design.bias_spread:
            nn.init.uniform_(self.layers[0].bias, -spread, spread)  # type: ignore[arg-type]
        for parameter in (self.out.weight, *self.line.parameters()):
            nn.init.zeros_(parameter)
        square = torch.zeros(kinds, kinds, dtype=torch.float32)
        self.square = nn.Parameter(square) if design.square_pace else square
        self.float()

    def _arranged(self, counts: Ints) -> Ints:
        return np.ascontiguousarray(counts.take(self._order, axis=1), np.int16)

    def counts(self, states: Ints) -> Ints:
        """(B, K): the network's inputs for states (B, D), in the order of its weights."""
        mechanics, others = self.design.mechanics, self._others
        counts = mechanics.counts(states)
        if len(others):
            counts = np.hstack([counts, states[:, others] - mechanics.limits[0][others]])
        return self._arranged(counts)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """(B, 1) for observations (B, O)."""
        counts = self.counts(as_states(self.design.mechanics, observations))
        return self.of_counts(counts)[:, None]

    def of_counts(self, counts: Ints) -> torch.Tensor:
        """(B,) for `counts` (B, K)."""
        if len(self.design.hidden) > 1:
            return self.in_torch(counts)
        first, line = self.layers[0], self.line
        parameters = first.weight, first.bias, self.out.weight, line.weight, line.bias, self.square
        return StockValues.apply(counts, self._shape, *parameters)  # type: ignore[no-any-return,no-untyped-call]

    def in_torch(self, counts: Ints) -> torch.Tensor:
        """(B,): the network as it is defined, for any number of layers."""
        features = self._shape.features.take(counts, axis=0, mode="clip")
        return self._of_features(torch.from_numpy(features))

    def _of_features(self, features: torch.Tensor) -> torch.Tensor:
        _, bowl, square_pace, scale = self._shape
        inputs = hidden = features.flatten(1)
        for layer in self.layers:
            hidden = nn.functional.silu(layer(hidden))
        sizes = features[:, :, 0]
        slopes = sizes @ (square_pace * self.square - torch.from_numpy(bowl))
        values = (self.out(hidden) + self.line(inputs))[:, 0] + (slopes * sizes).sum(dim=1)
        return values * scale  # type: ignore[no-any-return]

    def prices(self, states: Ints) -> Array:
        """(B, K): the gradient of the value in the count of each kind of part, in states (B, D)."""
        counts, table = self.counts(states), self._shape.features
        features = torch.from_numpy(table.take(counts, axis=0)).requires_grad_()
        with torch.enable_grad():
            (gradient,) = torch.autograd.grad(self._of_features(features).sum(), features)
        slopes = np.einsum("ijk,ijk->ij", gradient.numpy(), self._rises.take(counts, axis=0))
        return np.asarray(slopes.take(self._parts, axis=1))


class ActionScores(nn.Module):
    """Scores (B, A) for observations (B, O); `ILLEGAL` for the actions that it may not take."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.after, mechanics = StockValue(design), design.mechanics
        self._mechanics, self._takes = mechanics, self.after.takes.copy()
        self._mates_all = design.mate_all and mechanics.clear_action is not None
        if self._mates_all:
            self._takes[mechanics.clear_action] = np.iinfo(np.int16).max
        earned = torch.tensor(design.revenues or [0] * mechanics.num_actions)
        self.earned = nn.Parameter(earned.float(), requires_grad=design.revenues is None)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:
        drop_stored_revenues(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *args)

    def legal(self, states: Ints) -> Bools:
        """(B, A): the actions that it may take in states (B, D)."""
        mechanics = self._mechanics
        masks, clear = mechanics.legal(states), mechanics.clear_action
        if self._mates_all:  # for one pair, that would repeat the pair
            masks[:, clear] &= mechanics.counts(states).sum(axis=1) > 2
        elif clear is not None:
            masks[:, clear] = False
        return masks

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The score of every action."""
        states = as_states(self._mechanics, observations)
        stocks, places = distinct_stocks(self.after.counts(states), self.legal(states), self._takes)
        values = nn.functional.pad(self.after.of_counts(stocks), (1, 0), value=ILLEGAL)
        scores = values.index_select(0, torch.from_numpy(places.ravel())).view(places.shape)
        if self._mates_all:
            scores[:, self._mechanics.clear_action] += self._clear_revenues(states)
        return scores + self.earned

    def of(self, states: Ints, actions: Ints) -> torch.Tensor:
        """(B,): the score of one legal action in each state (B, D)."""
        held = np.maximum(self.after.counts(states) - self._takes.take(actions, axis=0), 0)
        scores = self.earned.index_select(0, torch.from_numpy(actions)) + self.after.of_counts(held)
        if self._mates_all:
            clears = torch.from_numpy(actions == self._mechanics.clear_action)
            scores = torch.where(clears, scores + self._clear_revenues(states), scores)
        return scores

    def _clear_revenues(self, states: Ints) -> torch.Tensor:
        return torch.from_numpy(self._mechanics.clear_value(self.earned.numpy(), states)).float()


def as_states(mechanics: Mechanics, observations: Array | torch.Tensor) -> Ints:
    """Observations (B, O) as states (B, D), unchecked. Hidden entries are those of the start."""
    states = np.ascontiguousarray(np.asarray(observations), np.int16)
    if mechanics.hidden:
        return mechanics.as_seen(np.pad(states, ((0, 0), (0, mechanics.hidden))))
    return states


@dataclass(frozen=True)
class ControlVariate:
    """What a step's arrivals were worth beyond their expectation, by a network's own gradient.

    An agent learns from a step's reward plus its value of the next state, and that value jumps with
    whichever part happens to arrive. The jump is about the surprise in the stock times the value's
    gradient. The surprise has a mean of 0 whatever the state and the action, so subtracting that
    product from the reward changes no policy's gain, even where the gradient is wrong. This fails
    where a regime is hidden, since the stock then hints at what will arrive.
    """

    model: Model
    value: StockValue

    def __call__(self, observations: Array, actions: Array, following: Array) -> Array:
        """(B,), for legal actions, in steps that end no episode."""
        mechanics = self.model.mechanics
        held = mechanics.afterstates(as_states(mechanics, observations), actions)
        change = mechanics.counts(as_states(mechanics, following)) - mechanics.counts(held)
        surprise = change - self.model.expected_change(held)
        return np.asarray(np.einsum("ij,ij->i", surprise, self.value.prices(held)), np.float32)
