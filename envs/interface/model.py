"""A problem as a Markov decision process. A step of every model goes

    state --action, revenue--> afterstate --earnings, an event--> state

and the gain is `steps_per_period` times the long-run mean of revenue plus earnings. The solver,
the evaluator, the simulator and the agents use this interface alone. Two classes fill it in:
`PairedModel`, and `TabularModel`, which does so for any model that is stated as tables.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.core.jit import adaptive, index

from .lanes import Lanes
from .mechanics import Mechanics

_ENTRIES_AT_ONCE = 2**18  # of masks; few enough for the work on them to stay in the cache


class Choices(NamedTuple):
    """The C legal actions of B states, state by state and by rising action.

    A target is the number of an afterstate. With H afterstates, a target of `H + s` means that one
    decides again at once, in the earlier state `s`.
    """

    first: Ints  # (B+1,): where each state's choices begin
    actions: Array  # (C,) uint16
    targets: Array  # (C,) uint32
    revenues: Floats  # (C,)


def list_choices(
    mechanics: Mechanics, known: StateIndex, states: Ints, revenue: Callable[[Ints, Ints], Floats]
) -> Choices:
    """The choices of `states`, with targets as `known` numbers them."""
    step = 1 + _ENTRIES_AT_ONCE // mechanics.num_actions
    batches = [slice(start, start + step) for start in range(0, len(states), step)]
    first, listed = np.zeros(len(states) + 1, np.int64), [np.empty(0, np.uint16)]
    for batch in batches:
        masks = mechanics.legal(states[batch])
        actions = np.empty(np.count_nonzero(masks) + 1, np.uint16)
        _list_legal(masks, first[batch.start :], actions)
        listed.append(actions[:-1])
    actions = np.concatenate(listed)
    targets, revenues = np.empty(len(actions), np.uint32), np.empty(len(actions))
    for batch in batches:
        ends = first[batch.start : batch.stop + 1]
        places = slice(ends[0], ends[-1])
        repeated, chosen = states[batch].repeat(np.diff(ends), axis=0), actions[places].astype(int)
        revenues[places] = revenue(repeated, chosen)
        targets[places] = known.find(mechanics.afterstates(repeated, chosen))
    return Choices(first, actions, targets, revenues)


@adaptive(lambda masks, *_: masks.size)
def _list_legal(masks: Bools, first: Ints, actions: Array) -> None:
    """List each row's legal actions in `actions` (with a spare place), and fill in `first`."""
    count = 0
    for row in range(len(masks)):
        for action in range(masks.shape[1]):
            actions[index(count)] = action
            count += masks[row, action]
        first[row + 1] = first[0] + count


class Events(NamedTuple):
    """What may follow each of B afterstates: P events, each with its chance."""

    following: Ints  # (B, P) int32: the number of the state that results; 0 if its chance is 0
    rows: Ints  # (B,) int32: each state's row of `chances`
    chances: Floats  # (rows, P)

    def matrix(self, states: int) -> scipy.sparse.csr_array:
        """(B, states): the chance that each state follows."""
        count, width = self.following.shape
        entries = self.chances[self.rows].ravel(), self.following.ravel().copy()
        matrix = scipy.sparse.csr_array((*entries, np.arange(count + 1) * width), (count, states))
        matrix.eliminate_zeros()
        return matrix


class Model(abc.ABC):
    """A problem as a decision process. `problem.model` gives it.

    Attributes:
        env_id: the Gymnasium id of its environment.
        episode_steps: that environment's time limit.
        money_keys: the sums of money in a step's `info`.
        variants: the sets of decisions that `solve` offers; "env" is the environment's.
        steps_per_period: on average.
        paced: whether a left and a right part arrive each period, so that the sides stay in step.
        revenues: (A,): what each action earns; 0 for one that mates all.
        rates: (K,): the parts of each kind that arrive in a period, in the long run.
        part_cost: what holding a typical part for a period costs.
        num_events: P, the most events that may follow an afterstate.
        entries: a name for each entry of a state.
    """

    env_id: str
    episode_steps: int
    money_keys: tuple[str, ...]
    variants: tuple[str, ...] = ("env",)

    mechanics: Mechanics
    steps_per_period = 1.0
    paced = False
    revenues: Floats
    rates: Floats
    part_cost: float
    num_events: int
    entries: Sequence[str]

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The keys of a step's `info`."""
        return ("action_mask", *self.money_keys, "illegal_action", "action_taken")

    @property
    def starts(self) -> tuple[Ints, Floats]:
        """The states (n, D) that an episode may begin in, and their chances (n,)."""
        return self.mechanics.start[None], np.ones(1)

    # Acting.

    @abc.abstractmethod
    def resolve(self, states: Ints, chosen: Ints) -> Ints:
        """(B,): the actions that are carried out; those chosen, where they are legal."""

    def revenue(self, states: Ints, actions: Ints) -> Floats:
        """(B,): what a legal action earns in each state."""
        return self.revenues.take(actions)

    @abc.abstractmethod
    def eager(self, states: Ints) -> Ints:
        """(B,): the legal actions of mating on arrival."""

    def carry_out(self, states: Ints, chosen: Ints) -> tuple[Ints, Ints, Floats]:
        """The actions carried out (B,), their afterstates (B, D) and what they earn (B,)."""
        taken = self.resolve(states, chosen)
        return taken, self.mechanics.afterstates(states, taken), self.revenue(states, taken)

    def choices(self, variant: str, known: StateIndex, states: Ints | None = None) -> Choices:
        """The choices of some states; by default of all, which `known` lists."""
        states = known.states if states is None else states
        return list_choices(self.mechanics, known, states, self.revenue)

    @abc.abstractmethod
    def has_one_gain(self, variant: str) -> bool:
        """Whether the optimal gain is the same from every state."""

    # Holding, and the event.

    @abc.abstractmethod
    def earnings(self, afterstates: Ints) -> Floats:
        """(B,): what the next event is expected to earn, less the cost of holding until then."""

    @abc.abstractmethod
    def stock(self, afterstates: Ints) -> Array:
        """(B,): the stock that reports show, weighted so that its mean is that over time."""

    @abc.abstractmethod
    def events(self, known: StateIndex, afterstates: Ints) -> Events:
        """What may follow the afterstates (B, D). New states are added to `known`."""

    @abc.abstractmethod
    def lanes(
        self, problems: Sequence[Any], streams: Array, arrivals: ArrayLike | None = None
    ) -> Lanes:
        """A lane for each stream, at the start.

        Lane `i` plays problem `i % len(problems)`. The first problem is this model's own, and all
        have its mechanics.
        """

    # Prices and sizes.

    @property
    @abc.abstractmethod
    def value_scale(self) -> float:
        """See `BaseProblem.value_scale`."""

    @property
    def period_scale(self) -> float:
        """The size of what a period earns. Tolerances on a gain are relative to it."""
        return self.value_scale

    @property
    @abc.abstractmethod
    def fluid_prices(self) -> Floats:
        """(K,): prices of the kinds of parts, at which no action shows a profit."""

    @property
    def fluid_bound(self) -> float:
        """What a period's arrivals are worth at the fluid prices. No policy gains more."""
        return float(self.rates @ self.fluid_prices)

    @property
    @abc.abstractmethod
    def unit(self) -> float:
        """About how much money a decision puts at stake. Rules and agents scale values by it."""

    @property
    def eager_gain(self) -> float | None:
        """The gain of mating on arrival, where a formula gives it."""
        return None

    def net_revenues(self, prices: Floats) -> Floats:
        """(A,): what each action earns beyond the price of its parts; 0 for mating all."""
        return np.asarray(self.revenues - self.mechanics.takes @ prices)

    def stock_price(self, prices: Floats, states: Ints) -> Floats:
        """(B,): the stock of each state at `prices` (K,)."""
        return np.asarray(self.mechanics.counts(states) @ prices)

    @abc.abstractmethod
    def expected_change(self, afterstates: Ints) -> Floats:
        """(B, K): the expected change of stock by the next event, given the observation."""

    @abc.abstractmethod
    def bytes_needed(self, capacity: int) -> int:
        """The memory that listing every state, choice and event takes at a capacity."""

    # As an environment shows it.

    @abc.abstractmethod
    def describe(self, action: int) -> str:
        """An action in words."""

    @property
    @abc.abstractmethod
    def context(self) -> Floats:
        """(C,): the problem's numbers, which `context=True` appends to an observation."""
