"""The network that both agents use to score actions: by the state that each leaves behind.

    score(state, action) = what the action earns at once + f(state after it)

One small network `f` serves every action, so what is learned about a pair carries over to all
the others. An informed agent is told what each action earns, at the prices of its training
reward. A model-free one learns a number for each action.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import nn

from type_mating.core.arrays import Bools, Ints
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.paired.mechanics import PairedMechanics

from .kernels import FEATURES, ILLEGAL, LeftValues, Query

USUAL_REACH = 4.0


@dataclass(frozen=True)
class Design:
    """What a network is built from. A policy keeps it in `policy_kwargs`, as plain data.

    Attributes:
        revenues: (A,): what each action earns, if the agent is told.
        reach: the count of a kind of half over which its worth changes much.
        bowl: how steeply the worth of a half falls with its count, before any learning.
        square_pace: the share of the learning rate that the quadratic form gets.
        mate_all: whether it may mate all stock at once, which takes `revenues`.
    """

    mechanics: Mechanics
    hidden: Sequence[int]
    revenues: Sequence[float] | None = None
    reach: float = USUAL_REACH
    bowl: float = 0.0
    square_pace: float = 0.0
    mate_all: bool = False


def take_design(policy_kwargs: dict[str, Any]) -> dict[str, Any]:
    """Remove the keywords that are ours, and not SB3's, and give them."""
    ours = ("mechanics", "revenues", "reach", "bowl", "square_pace", "mate_all")
    return {key: policy_kwargs.pop(key) for key in ours if key in policy_kwargs}


def read_design(given: Mapping[str, Any], space: spaces.Box, hidden: Sequence[int]) -> Design:
    """The design that a policy's keywords describe."""
    if "mechanics" in given:
        return Design(
            **{**given, "mechanics": Mechanics.from_dict(given["mechanics"])}, hidden=hidden
        )
    # Files of 0.1.0 name no mechanics, and hold revenues as a table by left and right type.
    types, table = space.shape[0], given.get("revenues")
    revenues = table and [0, *np.array(table)[~np.eye(types, dtype=bool)].tolist(), 0]
    mechanics = PairedMechanics(types, round(float(space.high[0])) - 1)
    return Design(mechanics, hidden, revenues, mate_all=bool(revenues))


class StockValue(nn.Module):
    """A value of states: a small network, a line and a quadratic form in the counts of halves.

    Counts are measured in the design's reach, and the value grows with it, so that a learning
    rate moves the worth of a half equally fast at any size of stock.
    """

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design, mechanics, reach = design, design.mechanics, design.reach
        count = np.arange(np.ptp(mechanics.limits) + 1.0)
        # The first few halves of a kind differ most in worth: they are the likeliest to be wanted.
        columns = [count, np.minimum(count, 1) * 2, reach * (1 - np.exp(-count / (0.75 * reach)))]
        self._table = (np.stack(columns, axis=1) / reach).astype(np.float32)
        # What else a state may tell, such as whose turn it is, is counted like a kind of half.
        taken = mechanics.taken_entries
        self._others = np.setdiff1d(np.arange(mechanics.size), taken)
        self.kinds = kinds = self._counts(mechanics.start[None]).shape[1]
        self._bowl = np.float32(design.bowl) * (np.arange(kinds) < kinds - len(self._others))
        # Stored weights have a left kind and a right kind by turns.
        self._order = np.argsort(np.arange(kinds) % ((kinds + 1) // 2), kind="stable")
        self._place = self._order.argsort()
        sizes = [kinds * FEATURES, *design.hidden]
        self.layers = nn.ModuleList(map(nn.Linear, sizes, sizes[1:]))
        self.out, self.line = nn.Linear(sizes[-1], 1, bias=False), nn.Linear(sizes[0], 1)
        nn.init.normal_(self.layers[0].weight, std=0.3)  # type: ignore[arg-type]
        for parameter in (self.out.weight, *self.line.parameters()):
            nn.init.zeros_(parameter)
        square = torch.zeros(kinds, kinds, dtype=torch.float32)
        self.square = nn.Parameter(square) if design.square_pace else square
        self._nothing = np.full((1, 2), kinds), torch.zeros(1, dtype=torch.float32)
        self.float()

    def _counts(self, states: Ints) -> Ints:
        mechanics, others = self.design.mechanics, self._others
        counts = mechanics.counts(states)
        if len(others):
            counts = np.concatenate(
                [counts, states[:, others] - mechanics.limits[0][others]], axis=1
            )
        return np.ascontiguousarray(counts, np.int16)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """(B, 1) for observations (B, D)."""
        return self.of_states(as_states(observations))[:, None]

    def of_states(self, states: Ints) -> torch.Tensor:
        """(B,) for states (B, D)."""
        if len(self.design.hidden) > 1:
            return self.in_torch(states)
        return self.compiled(states, np.ones((len(states), 1), bool), *self._nothing).view(-1)

    def in_torch(self, states: Ints) -> torch.Tensor:
        """(B,): the network as it is defined, for any number of layers."""
        design = self.design
        counts = self._counts(states).take(self._order, axis=1)
        inputs = hidden = torch.from_numpy(self._table.take(counts, axis=0, mode="clip")).flatten(1)
        for layer in self.layers:
            hidden = nn.functional.silu(layer(hidden))
        sizes = torch.from_numpy(counts * self._table[1, 0]).float()
        slopes = design.square_pace * sizes @ self.square
        slopes = slopes - sizes * torch.from_numpy(self._bowl[self._order])
        values = (self.out(hidden) + self.line(inputs))[:, 0] + (slopes * sizes).sum(dim=1)
        return values * (design.reach / USUAL_REACH)  # type: ignore[no-any-return]

    def compiled(
        self, states: Ints, wanted: Bools, takes: Ints, earned: torch.Tensor
    ) -> torch.Tensor:
        """(B, A): what each wanted action earns, plus the value without the kinds that it takes."""
        design, first, line = self.design, self.layers[0], self.line
        shape = self._bowl, design.square_pace, design.reach / USUAL_REACH
        query = Query(self._counts(states), wanted, takes, self._table, self._place, *shape)
        parameters = first.weight, first.bias, self.out.weight, line.weight, line.bias, self.square
        return LeftValues.apply(query, *parameters, earned)  # type: ignore[no-any-return,no-untyped-call]


class ActionScores(nn.Module):
    """Scores (B, A) for observations (B, D); `ILLEGAL` for the actions that it may not take."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.after, mechanics = StockValue(design), design.mechanics
        self._mechanics = mechanics
        self._mates_all = design.mate_all and mechanics.clear_action is not None
        earned = torch.tensor(design.revenues or [0] * mechanics.num_actions)
        self.earned = nn.Parameter(earned.float(), requires_grad=design.revenues is None)
        self._takes = None
        if mechanics.kind != "tabular" and len(design.hidden) == 1 and not self._mates_all:
            self._takes = _kinds_taken(mechanics, self.after.kinds)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:
        state_dict.pop(f"{prefix}revenues", None)  # 0.1.0 stored `earned` a second time
        super()._load_from_state_dict(state_dict, prefix, *args)

    def legal(self, states: Ints) -> Bools:
        """(B, A): the actions that it may take."""
        mechanics = self._mechanics
        masks, clear = mechanics.legal(states), mechanics.clear_action
        if self._mates_all:  # for one pair, that would repeat the pair
            masks[:, clear] &= mechanics.counts(states).sum(axis=1) > 2
        elif clear is not None:
            masks[:, clear] = False
        return masks

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The score of every action."""
        states = as_states(observations)
        if self._takes is not None:
            return self.after.compiled(states, self.legal(states), self._takes, self.earned)
        where = np.flatnonzero(self.legal(states))
        rows, actions = np.divmod(where, len(self.earned))
        scores = self.earned.new_full((len(states) * len(self.earned),), ILLEGAL)
        legal = self.of(states.take(rows, axis=0), actions)
        return scores.index_put((torch.from_numpy(where),), legal).view(len(states), -1)

    def of(self, states: Ints, actions: Ints) -> torch.Tensor:
        """(B,): the score of one legal action in each state."""
        mechanics = self._mechanics
        held = mechanics.leave(states, actions)
        scores = self.earned.index_select(0, torch.from_numpy(actions)) + self.after.of_states(held)
        if not self._mates_all:
            return scores
        everything, revenue = actions == mechanics.clear_action, np.zeros(len(states), np.float32)
        revenue[everything] = mechanics.clear_value(self.earned.numpy(), states[everything])
        return scores + torch.from_numpy(revenue)


def _kinds_taken(mechanics: Mechanics, none: int) -> Ints:
    """(A, 2): the kind of the left and of the right half that each action takes, or `none`."""
    steps = np.eye(mechanics.size, dtype=np.int16)
    signs = (
        1,
        -1 if mechanics.limits[0].any() else 1,
    )  # where entries are signed, rights are below 0
    columns = []
    for entries, sign in zip(mechanics.taken_entries.T, signs, strict=True):
        counts = mechanics.counts(sign * steps[entries])
        columns.append(np.where(entries >= 0, counts.argmax(axis=1), none))
    return np.stack(columns, axis=1)


def as_states(observations: torch.Tensor) -> Ints:
    """Observations as states."""
    return np.ascontiguousarray(observations.numpy(), np.int16)
