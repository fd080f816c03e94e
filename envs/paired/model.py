"""The paired model as a `Model`."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.core.jit import adaptive, index

from ..fluid import cheapest_prices, scale_of, turnover
from ..interface.mechanics import WAIT
from ..interface.model import Choices, Events, Model, list_choices
from ..transport import stock_values
from .mechanics import PairedMechanics, action_pairs, stocks_of
from .stepping import PairedLanes, resolve

if TYPE_CHECKING:
    from .problem import Problem


class PairedModel(Model):
    """A step is a period. Its variants allow "one" pair a period, or "any" number."""

    env_id = "TypeMating-v0"
    episode_steps = 1000
    money_keys = ("mating_revenue", "match_revenue", "holding_cost", "stock_value")
    variants = ("one", "env", "any")
    paced = True

    mechanics: PairedMechanics

    def __init__(self, problem: Problem) -> None:
        types = problem.types
        self.mechanics = PairedMechanics(len(types), problem.capacity)
        # Copies are writable, so that kernels meet one kind of array.
        self._values = problem.values.copy()
        self._sides = problem.left.copy(), problem.right.copy()
        self._pairs = action_pairs(len(types))
        self.revenues = self.net_revenues(np.zeros(2 * len(types)))
        self.rates, self.part_cost = np.concatenate(self._sides), problem.holding_cost
        # Equal types leave a state as it is, so all their arrivals count as one event.
        arriving = np.outer(*self._sides) * (1 - np.eye(len(types)))
        arriving[0, 0] = problem.left @ problem.right
        self._arriving, self.num_events = arriving, int(np.count_nonzero(arriving))
        self.entries = types

    def resolve(self, states: Ints, chosen: Ints) -> Ints:
        taken = np.empty(len(states), np.int64)
        _resolve_each(self._values, self._pairs, self.mechanics.capacity, states, chosen, taken)
        return taken

    def revenue(self, states: Ints, actions: Ints) -> Floats:
        revenues, everything = self.revenues[actions], actions == len(self._pairs) - 1
        if everything.any():
            revenues[everything] = stock_values(self._values, states[everything])
        return revenues

    def eager(self, states: Ints) -> Ints:
        return np.where(stocks_of(states) > 0, self.mechanics.clear_action, WAIT)

    def choices(self, variant: str, known: StateIndex, states: Ints | None = None) -> Choices:
        mechanics = self.mechanics
        if states is not None:
            choices = super().choices(variant, known, states)
        else:  # with every state listed, a recursion values "mate all" far more quickly
            choices = list_choices(mechanics, known, known.states, super().revenue)
            _value_mating_all(*choices, np.zeros(known.size))
        if variant == "one":
            choices.revenues[choices.actions == mechanics.clear_action] = -np.inf
        elif variant == "any":
            pairs = (choices.actions != WAIT) & (choices.actions != mechanics.clear_action)
            choices.targets[pairs] += mechanics.layer(mechanics.capacity).afterstates
        return choices

    def has_one_gain(self, variant: str) -> bool:
        # With one mating a period and no type in common, stock never falls.
        return variant != "one" or bool(self._arriving[0, 0] > 0)

    def earnings(self, afterstates: Ints) -> Floats:
        earnings = np.empty(len(afterstates))
        _fill_earnings(self._values, *self._sides, self.part_cost, afterstates, earnings)
        return earnings

    def stock(self, afterstates: Ints) -> Array:
        return stocks_of(afterstates)

    @functools.cached_property
    def moves(self) -> Ints:
        """(P, T): what each pair that may arrive adds to a state."""
        left, right = np.nonzero(self._arriving)
        each = np.eye(len(self._values), dtype=np.int16)
        return np.asarray(each[left] - each[right])

    @functools.cached_property
    def chances(self) -> Floats:
        """(1, P): the chances of the `moves`."""
        return self._arriving[self._arriving > 0][None]

    def events(self, known: StateIndex, afterstates: Ints) -> Events:
        rows = np.zeros(len(afterstates), np.int32)
        following = known.add_moves(afterstates, self.moves, self.chances > 0, rows)
        return Events(following, rows, self.chances)

    def lanes(
        self, problems: Sequence[Any], streams: Array, arrivals: ArrayLike | None = None
    ) -> PairedLanes:
        return PairedLanes(problems, streams, arrivals)

    @functools.cached_property
    def value_scale(self) -> float:
        earnable = self._values[np.ix_(*(side > 0 for side in self._sides))]
        return scale_of(earnable, turnover(self._values, *self._sides))

    @functools.cached_property
    def fluid_prices(self) -> Floats:
        prices = cheapest_prices(self._values, *self._sides, self.value_scale)
        prices.flags.writeable = False
        return prices

    @property
    def eager_gain(self) -> float:
        return float(self._sides[0] @ self._values @ self._sides[1])

    @property
    def unit(self) -> float:
        """What mating on arrival loses against the fluid bound, plus holding a pair."""
        loss = min(self.fluid_bound - self.eager_gain, 2 * self.value_scale)
        return max(loss + 2 * self.part_cost, 1e-6 * self.value_scale)

    def net_revenues(self, prices: Floats) -> Floats:
        left, right = np.split(prices, 2)
        net = self._values - left[:, None] - right
        return np.pad(net[~np.eye(len(left), dtype=bool)], 1)

    def expected_change(self, afterstates: Ints) -> Floats:
        # Both parts are added, and each match takes away a left and a right part.
        left, right = self._sides
        n = afterstates
        matched = (n < 0) * left + (n > 0) * right + (n == 0) * (left * right)
        return np.hstack([left - matched, right - matched])

    def bytes_needed(self, capacity: int) -> int:
        types, (afterstates, states) = len(self._values), self.mechanics.layer(capacity)
        matings = min(types * types // 4, (capacity + 1) ** 2)
        a_state = 2 * types + 6 * matings + 56  # its counts, slots, choices and values
        an_afterstate = 4 * types * (types - 1) + 200  # its events, and the iteration's history
        return states * a_state + afterstates * an_afterstate

    def describe(self, action: int) -> str:
        if action in (WAIT, self.mechanics.clear_action):
            return "mate all" if action else "wait"
        left, right = (self.entries[t] for t in self._pairs[action])
        return f"mate left {left} with right {right}"

    @property
    def context(self) -> Floats:
        return np.concatenate([self._values.ravel(), *self._sides, [self.part_cost]])


@adaptive()
def _resolve_each(
    values: Floats, pairs: Ints, capacity: int, states: Ints, chosen: Ints, taken: Ints
) -> None:
    for row in range(len(states)):
        taken[row] = resolve(values, pairs, capacity, states, row, chosen[row])


@adaptive()
def _value_mating_all(
    first: Ints, actions: Array, targets: Array, revenues: Floats, worth: Floats
) -> None:
    """Value each state's last choice, "mate all", as the best pair plus all that it leaves."""
    for state in range(1, len(worth)):
        best, last = -np.inf, first[state + 1] - 1
        for k in range(index(first[state] + (actions[first[state]] == WAIT)), index(last)):
            best = max(best, revenues[k] + worth[targets[k]])
        worth[state] = revenues[index(last)] = best


@adaptive()
def _fill_earnings(
    values: Floats, left: Floats, right: Floats, holding_cost: float, afterstates: Ints, out: Floats
) -> None:
    for row in range(len(afterstates)):
        total = 0.0
        for t in range(len(values)):
            count = afterstates[row, t]
            chance = left[t] if count < 0 else right[t] if count > 0 else left[t] * right[t]
            total += chance * values[t, t] - holding_cost * abs(count)
        out[row] = total
