"""The part of a model that has no money and no chances in it: its states and its actions.

A structured learner may use all of it. A state is a row of D small integers. The environment shows
its first O entries, which are all of them unless the model hides something. Action 0 waits. What
an action leaves, before anything happens by chance, is its *afterstate*, which is a state too.
Stock is counted in K kinds of parts.
"""

from __future__ import annotations

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, unknown
from type_mating.core.index import StateIndex
from type_mating.core.jit import adaptive, index, inlined, store_bits

WAIT = 0

_KINDS: dict[str, type[Mechanics]] = {}


class Layer(NamedTuple):
    """The numbers of afterstates and of all states at a capacity. A listing has both first."""

    afterstates: int
    states: int


class Mechanics(abc.ABC):
    """States and actions. Two mechanics are equal if they were made from equal arguments.

    Attributes:
        kind: the name under which `from_dict` finds the class.
        capacity: the limit on stock; the largest, where stores differ.
        takes: (A, K): how many parts of each kind each action takes; none for `clear_action`.
        limits: the lowest and the highest value (D,) of each entry of a state.
        state_words: what an observation consists of, to follow "give".
        hidden: how many entries at the end of a state the environment does not show.
        clear_action: the action, if there is one, that mates all stock by the best plan.
    """

    kind: ClassVar[str]
    capacity: int
    takes: Ints
    limits: tuple[Ints, Ints]
    state_words: str
    hidden = 0
    clear_action: int | None = None
    _arguments: dict[str, Any]  # of the constructor, as plain data

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    def to_dict(self) -> dict[str, Any]:
        """Plain data, for `from_dict`."""
        return {"kind": self.kind} | self._arguments

    @staticmethod
    def from_dict(record: Mapping[str, Any]) -> Mechanics:
        """The mechanics that `to_dict` gave."""
        if record["kind"] not in _KINDS:
            raise unknown("model", record["kind"], _KINDS)
        return _KINDS[record["kind"]](**{key: record[key] for key in record if key != "kind"})

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Mechanics) and self.to_dict() == other.to_dict())

    def __hash__(self) -> int:
        return hash((self.kind, self.capacity, self.takes.shape))

    def __reduce__(self) -> tuple[Any, ...]:
        return Mechanics.from_dict, (self.to_dict(),)

    @abc.abstractmethod
    def valid(self, rows: Ints) -> Bools:
        """(B,): which rows (B, D), all within the limits, are states."""

    @abc.abstractmethod
    def legal(self, states: Ints) -> Bools:
        """(B, A): the legal actions of states (B, D), in a new array."""

    @abc.abstractmethod
    def afterstates(self, states: Ints, actions: Ints) -> Ints:
        """(B, D): the afterstate of each legal action."""

    @abc.abstractmethod
    def fullness(self, states: Ints) -> Ints:
        """(B,): the stock as the capacity counts it."""

    @abc.abstractmethod
    def layer(self, capacity: int) -> Layer:
        """How many states there would be at a capacity."""

    @abc.abstractmethod
    def list_states(self) -> Ints:
        """(S, D): every state; the start comes first, and the afterstates before the others."""

    @property
    def layers(self) -> list[Layer]:
        """Ever longer prefixes of the listing, each the model at a capacity, up to its own."""
        return [self.layer(capacity) for capacity in range(self.capacity + 1)]

    def counts(self, states: Ints) -> Ints:
        """(B, K): how many parts of each kind are in stock."""
        return states[:, : self.takes.shape[1]]

    @property
    def num_actions(self) -> int:
        """A, the number of actions."""
        return len(self.takes)

    @property
    def size(self) -> int:
        """D, the length of a state."""
        return len(self.limits[0])

    @property
    def observation_size(self) -> int:
        """O, the length of an observation."""
        return self.size - self.hidden

    @property
    def start(self) -> Ints:
        """(D,): the state with no stock, where waiting is the only legal action."""
        return np.zeros(self.size, np.int16)

    @property
    def spans(self) -> Ints:
        """(D,): how many values each entry takes; 1 where the other entries determine it."""
        low, high = self.limits
        return np.asarray(high - low + 1)

    def pair_action(self, left: int, right: int) -> int:
        """The action that mates a left and a right type, which are checked."""
        raise InputError(
            "This problem has no left and right types to pair; describe_action names its actions."
        )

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
        low, high = self.observe(np.array(self.limits))
        return spaces.Box(low, high, dtype=np.float32), spaces.Discrete(self.num_actions)

    def observe(self, states: Ints) -> Array:
        """(..., O) float32: what the environment shows of states (..., D), in a new array."""
        return states[..., : self.observation_size].astype(np.float32)

    def as_seen(self, states: Ints) -> Ints:
        """(B, D): the states, with the start's entries in place of those that are hidden."""
        if not self.hidden:
            return states
        seen = states.copy()
        seen[:, -self.hidden :] = self.start[-self.hidden :]
        return seen

    def whole_states(self, given: Floats) -> tuple[Ints, Bools]:
        """Rows of any numbers (B, O) as states `as_seen`, and which of them are observations."""
        states, within = np.zeros((len(given), self.size), np.int16), np.ones(len(given), bool)
        _copy_within(given, *self.limits, states, within)
        states = self.as_seen(states)
        return states, within & self.valid(states)

    def as_states(self, observations: ArrayLike, field: str = "observation") -> Ints:
        """Check one observation or a batch, and give it as states `as_seen`: int16, (B, D)."""
        try:
            given = np.array(observations, np.float64, ndmin=2, order="C")
        except (TypeError, ValueError):
            raise InputError(f"{field} is {observations!r}; give {self.state_words}.") from None
        if given.ndim != 2 or given.shape[1] != self.observation_size:
            raise InputError(
                f"{field} has shape {np.shape(observations)}; give {self.state_words}."
            )
        states, valid = self.whole_states(given)
        if not valid.all():
            raise InputError(
                f"{field} is {given[valid.argmin()].tolist()}; give {self.state_words}."
            )
        return states


@inlined
def write_bits(masks: Array, offset: int, bits: int) -> None:
    """Write 32 bits as entries of `masks`, which is contiguous int8, from a flat offset on.

    Those past the end are dropped. Any others that are not meant must be written over later.
    """
    if offset + 32 <= masks.size:
        store_bits(masks, offset, np.uint32(bits))
    else:
        for k in range(masks.size - offset):
            masks.flat[index(offset + k)] = bits >> k & 1


@adaptive()
def _copy_within(given: Floats, low: Ints, high: Ints, states: Ints, within: Bools) -> None:
    """Copy the numbers that are whole and within the limits; clear `within` for other rows."""
    for row in range(len(given)):
        for k in range(given.shape[1]):
            if low[k] <= given[row, k] <= high[k]:
                states[row, k] = given[row, k]
            within[row] &= (states[row, k] == given[row, k]) & (low[k] <= given[row, k])
