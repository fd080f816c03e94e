"""The part of a model that has no money and no chances in it: its states and its actions.

A model-free learner may use all of it. A state is a row of D small integers, and is what the
environment shows. Action 0 waits. What an action leaves, the *held* state, is a state too.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, unknown
from type_mating.core.index import StateIndex
from type_mating.core.jit import index, kernel

WAIT = 0

_KINDS: dict[str, type[Mechanics]] = {}


class Layer(NamedTuple):
    """The first `observed` states of a listing, of which the first `held` may be held."""

    held: int
    observed: int


class Mechanics(abc.ABC):
    """States and actions. A subclass is a frozen dataclass of plain data.

    Attributes:
        kind: the model's name.
        capacity: the limit on stock.
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    kind: ClassVar[str]
    capacity: int

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    def to_dict(self) -> dict[str, Any]:
        """Plain data, for `from_dict`."""
        return {"kind": self.kind} | dataclasses.asdict(self)

    @staticmethod
    def from_dict(record: Mapping[str, Any]) -> Mechanics:
        """The mechanics that `to_dict` gave."""
        if record["kind"] not in _KINDS:
            raise unknown("model", record["kind"], _KINDS)
        return _KINDS[record["kind"]](**{key: record[key] for key in record if key != "kind"})

    @property
    @abc.abstractmethod
    def limits(self) -> tuple[Ints, Ints]:
        """The lowest and the highest value (D,) of each entry of a state."""

    @property
    @abc.abstractmethod
    def num_actions(self) -> int:
        """A, the number of actions."""

    @property
    @abc.abstractmethod
    def state_words(self) -> str:
        """What a state consists of, to follow "give"."""

    @abc.abstractmethod
    def valid(self, rows: Ints) -> Bools:
        """(B,): which rows (B, D), all within the limits, are states."""

    @abc.abstractmethod
    def legal(self, states: Ints) -> Bools:
        """(B, A): the legal actions of states (B, D), in a new array."""

    @abc.abstractmethod
    def leave(self, states: Ints, actions: Ints) -> Ints:
        """(B, D): the state that each legal action leaves to be held."""

    @abc.abstractmethod
    def counts(self, states: Ints) -> Ints:
        """(B, K): how many halves of each of K kinds are in stock."""

    def fullness(self, states: Ints) -> Ints:
        """(B,): the stock as the capacity counts it."""
        return np.asarray(self.counts(states).sum(axis=1))

    @abc.abstractmethod
    def layer(self, capacity: int) -> Layer:
        """How many states there would be at a capacity."""

    @abc.abstractmethod
    def list_states(self) -> Ints:
        """(S, D): every state; first the start, and those that may be held before the others."""

    @property
    def layers(self) -> list[Layer]:
        """Rising prefixes of the listing, each the model at a smaller capacity; the whole last."""
        return [self.layer(self.capacity)]

    @functools.cached_property
    def size(self) -> int:
        """D, the length of a state."""
        return len(self.limits[0])

    @property
    def start(self) -> Ints:
        """(D,): the state that episodes begin in, where waiting is the only legal action."""
        return np.zeros(self.size, np.int16)

    @property
    def spans(self) -> Ints:
        """(D,): how many values each entry takes; 1 where the other entries determine it."""
        low, high = self.limits
        return np.asarray(high - low + 1)

    @property
    def clear_action(self) -> int | None:
        """The action, if there is one, that mates all stock by the best plan."""
        return None

    def clear_value(self, revenues: Array, states: Ints) -> Floats:
        """(B,): what `clear_action` would earn, if the other actions earned `revenues` (A,)."""
        raise NotImplementedError(f"The {self.kind} model has no action that mates all.")

    def new_index(self, room: int = 1024) -> StateIndex:
        """An empty numbering of states."""
        return StateIndex(self.spans, room)

    def index_of_all(self) -> StateIndex:
        """Every state, numbered as `list_states` has them."""
        states = self.list_states()
        known = self.new_index(len(states))
        known.add(states)
        return known

    def spaces(self) -> tuple[spaces.Box, spaces.Discrete[np.int64]]:
        """The observation space and the action space of one lane."""
        low, high = (np.asarray(limit, np.float32) for limit in self.limits)
        return spaces.Box(low, high, dtype=np.float32), spaces.Discrete(self.num_actions)

    def whole_states(self, given: Floats) -> tuple[Ints, Bools]:
        """Rows of any numbers (B, D) as int16, and which of them are states."""
        states, within = np.zeros(given.shape, np.int16), np.ones(len(given), bool)
        _copy_within(given, *self.limits, states, within)
        return states, within & self.valid(states)

    def as_states(self, observations: ArrayLike, field: str = "observation") -> Ints:
        """Check one observation or a batch, and give it as states: int16, (B, D)."""
        try:
            given = np.array(observations, np.float64, ndmin=2, order="C")
        except (TypeError, ValueError):
            raise InputError(f"{field} is {observations!r}; give {self.state_words}.") from None
        if given.ndim != 2 or given.shape[1] != self.size:
            raise InputError(
                f"{field} has shape {np.shape(observations)}; give {self.state_words}."
            )
        states, valid = self.whole_states(given)
        if not valid.all():
            raise InputError(
                f"{field} is {given[valid.argmin()].tolist()}; give {self.state_words}."
            )
        return states


class PairMechanics(Mechanics):
    """Mechanics in which an action takes one or two halves from stock, or else all of it."""

    @property
    @abc.abstractmethod
    def takes(self) -> Ints:
        """(A, 2): the entries of a state that each action brings one nearer to 0; -1 for none."""

    @abc.abstractmethod
    def pair_action(self, left: int, right: int) -> int:
        """The action that mates a left and a right type, which are checked."""

    def leave(self, states: Ints, actions: Ints) -> Ints:
        """(B, D): the state that each legal action leaves to be held."""
        held = np.array(states, np.int16, order="C")
        _take(self.takes, self.clear_action or -1, actions, held)
        return held


@kernel
def _take(takes: Ints, clear: int, actions: Ints, states: Ints) -> None:
    for row in range(len(states)):
        for entry in (takes[index(actions[row]), 0], takes[index(actions[row]), 1]):
            if entry >= 0:
                states[row, index(entry)] -= np.sign(states[row, index(entry)])
        if actions[row] == clear:
            for entry in range(states.shape[1]):
                states[row, entry] = 0


@kernel
def _copy_within(given: Floats, low: Ints, high: Ints, states: Ints, within: Bools) -> None:
    for row in range(len(given)):
        for k in range(given.shape[1]):
            if low[k] <= given[row, k] <= high[k]:
                states[row, k] = given[row, k]
            within[row] &= (states[row, k] == given[row, k]) & (low[k] <= given[row, k])
