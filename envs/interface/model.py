"""The seam between a model and all that is written once for every model.

Every model is "act, then pay for what is held, then a random arrival". A step goes

    observed state --action, revenue--> held state --earnings, a random move--> observed state

and the gain is `steps_per_period` times the long-run mean of revenue plus earnings. The solver,
the evaluator, the simulator, regret, sweeps, reports and agents use this interface alone.
`Mechanics` is its part that holds no money, and `Lanes` its compiled form.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.index import StateIndex

from .choices import Choices, list_choices
from .lanes import Lanes
from .mechanics import Mechanics
from .problem import BaseProblem


class Axis(NamedTuple):
    """A direction for a map of the states. A side of it that has no entries is None."""

    name: str
    label: str
    up: Ints | None  # (D,): what a step above 0 adds to the state
    down: Ints | None  # and a step below 0
    weight: float  # how common its halves are


class Model(abc.ABC):
    """A problem as a decision process. `problem.model` gives it.

    Attributes:
        env_id: the Gymnasium id of its environment.
        episode_steps: that environment's time limit.
        money_keys: the sums of money in a step's `info`.
        reference: the baseline that reports compare with.
        variants: the sets of decisions that `solve` offers; "env" is the environment's.
        steps_per_period: on average.
        balanced: whether the sides hold equally many halves, so that a map needs a type to
            balance the two on its axes.
    """

    env_id: ClassVar[str]
    episode_steps: ClassVar[int]
    money_keys: ClassVar[tuple[str, ...]]
    reference: ClassVar[str] = "mate-on-arrival"
    variants: ClassVar[tuple[str, ...]] = ("env",)

    problem: BaseProblem
    mechanics: Mechanics
    steps_per_period: float = 1.0
    balanced: bool = False

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The keys of a step's `info`."""
        return ("action_mask", *self.money_keys, "illegal_action", "action_taken")

    # Acting.

    @abc.abstractmethod
    def resolve(self, states: Ints, chosen: Ints) -> Ints:
        """(B,): the actions that are carried out; those chosen, where they are legal."""

    @abc.abstractmethod
    def revenue(self, states: Ints, actions: Ints) -> Floats:
        """(B,): what a legal action earns in each state."""

    @abc.abstractmethod
    def eager(self, states: Ints) -> Ints:
        """(B,): the legal actions of mating on arrival."""

    def carry_out(self, states: Ints, chosen: Ints) -> tuple[Ints, Ints, Floats]:
        """The actions carried out (B,), the states they leave (B, D) and what they earn (B,)."""
        taken = self.resolve(states, chosen)
        return taken, self.mechanics.leave(states, taken), self.revenue(states, taken)

    def choices(self, variant: str, known: StateIndex, states: Ints | None = None) -> Choices:
        """The choices of some states; by default of all, which `known` lists."""
        states, mechanics = known.states if states is None else states, self.mechanics
        return list_choices(states, known, mechanics.legal, mechanics.leave, self.revenue)

    def has_one_gain(self, variant: str) -> bool:
        """Whether the optimal gain is the same from every state."""
        return True

    # Holding, and the arrival.

    @abc.abstractmethod
    def earnings(self, held: Ints) -> Floats:
        """(B,): what the next arrival is expected to earn, less the cost of holding until then."""

    @abc.abstractmethod
    def stock(self, held: Ints) -> Array:
        """(B,): the pairs held, weighted so that the mean over steps is the mean over time."""

    @property
    @abc.abstractmethod
    def moves(self) -> Ints:
        """(P, D) int16: what each arrival adds to the held state."""

    @property
    @abc.abstractmethod
    def chances(self) -> Floats:
        """(R, P): the probabilities of the moves, for each of R kinds of held state."""

    def chance_rows(self, held: Ints) -> Ints:
        """(B,) int32: each held state's row of `chances`."""
        return np.zeros(len(held), np.int32)

    def arrivals(self, known: StateIndex, held: Ints) -> tuple[Ints, Ints]:
        """The numbers (B, P) of the states that follow, added to `known`; and `chance_rows`."""
        rows = self.chance_rows(held)
        return known.add_moves(held, self.moves, self.chances > 0, rows), rows

    @classmethod
    @abc.abstractmethod
    def lanes(cls, problems: Sequence[Any], streams: Array, arrivals: ArrayLike | None) -> Lanes:
        """A lane for each stream, at the start. Lane `i` plays problem `i % len(problems)`."""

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
        """(K,): prices of the kinds of halves, at which no action shows a profit."""

    @property
    @abc.abstractmethod
    def fluid_bound(self) -> float:
        """What a period's arrivals are worth at the fluid prices. No policy gains more."""

    @property
    @abc.abstractmethod
    def unit(self) -> float:
        """The size of a typical decision, from a formula."""

    @property
    def half_cost(self) -> float:
        """What holding a typical half for a period costs."""
        return 0.0

    @property
    def eager_gain(self) -> float | None:
        """The gain of mating on arrival, where a formula gives it."""
        return None

    @abc.abstractmethod
    def net_revenues(self, prices: Floats) -> Floats:
        """(A,): what each action earns beyond the price of its halves; 0 for mating all."""

    def stock_price(self, prices: Floats, states: Ints) -> Floats:
        """(B,): the stock of each state at `prices` (K,)."""
        return np.asarray(self.mechanics.counts(states) @ prices)

    def priced_change(self, prices: Floats, held: Ints) -> Floats:
        """(B,): how the next arrival is expected to change the stock's price."""
        after = np.stack([self.stock_price(prices, held + move) for move in self.moves], axis=1)
        expected = (after * self.chances[self.chance_rows(held)]).sum(axis=1)
        return np.asarray(expected - self.stock_price(prices, held))

    def worth_change(self) -> Callable[[Ints, Ints], Floats] | None:
        """From states and what is held of them to the expected change in the stock's worth.

        None where the model has no better measure of that worth than prices.
        """
        return None

    def bytes_needed(self, capacity: int) -> int:
        """The memory that solving at a capacity takes."""
        mechanics = self.mechanics
        held, observed = mechanics.layer(capacity)
        a_state = 2 * mechanics.size + 14 * mechanics.num_actions + 40
        return observed * a_state + held * (4 * len(self.moves) + 200)

    # Words and pictures.

    @abc.abstractmethod
    def describe(self, action: int) -> str:
        """An action in words."""

    @property
    @abc.abstractmethod
    def entries(self) -> Sequence[str]:
        """A name for each entry of a state."""

    @property
    def legend(self) -> str:
        """A sentence that says what a state is."""
        return f"A state is {', '.join(self.entries)}."

    @property
    def axes(self) -> list[Axis]:
        """The directions that a map may show; none if the model has no maps."""
        return []

    @property
    @abc.abstractmethod
    def context(self) -> Floats:
        """(C,): the problem's numbers, which `context=True` appends to an observation."""
