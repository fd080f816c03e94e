"""What the solver gives: the optimal gain, and the policy that earns it."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.envs.interface.model import Choices
from type_mating.envs.interface.problem import BaseProblem

from ..policies import Rule
from .budget import count_states
from .grid import Grid
from .tables import greedy_choices, greedy_values

Matings = Literal["one", "env", "any"]

_STATES_AT_ONCE = 2**12
_MOST_GAPS = 2**22


@dataclass(frozen=True, eq=False)
class OptimalPolicy(Rule):
    """The policy that is greedy for the values of afterstates; the lowest action on ties."""

    problem: BaseProblem
    matings: Matings
    _index: StateIndex | Grid = field(repr=False)  # finds an afterstate's place in `_values`
    _values: Floats = field(repr=False)
    _tie: float | None = field(default=None, repr=False)  # actions that differ by less are tied

    @property
    def states(self) -> Ints:
        """(S, D): every state, by rising stock. Nothing else here needs to list them."""
        return self.problem.mechanics.list_states()

    def _choices(self, states: Ints) -> Choices:
        # Given states, a model asks an index for nothing but `find`, which a grid has too.
        return self.problem.model.choices(self.matings, self._index, states)  # type: ignore[arg-type]

    def afterstate_values(self, afterstates: Ints) -> Floats:
        """(B,): the relative values of afterstates (B, D)."""
        return np.asarray(self._values[self._index.find(afterstates)])

    def decide(self, states: Ints) -> Ints:
        tie = 1e-12 * self.problem.value_scale if self._tie is None else self._tie
        return greedy_choices(self._choices(states), self._values, tie).actions.astype(np.int64)

    def action_values(self, states: Ints) -> Floats:
        """(B, A): each action's relative value; minus infinity where it is not allowed."""
        first, actions, targets, revenues = self._choices(states)
        values = np.full((len(states), self.problem.num_actions), -np.inf)
        rows = np.arange(len(states)).repeat(np.diff(first))
        values[rows, actions] = revenues + self._values[targets]
        return values

    def action_gaps(self, states: Ints, actions: Ints) -> Floats:
        """(B,): how much worse each legal action (B,) is than the best in its state (B, D)."""
        if len(states) >= _STATES_AT_ONCE and self._gap_table:
            known, table = self._gap_table
            return np.asarray(table.take(known.find(states) * table.shape[1] + actions))
        gaps = np.empty(len(states))
        for start in range(0, len(states), _STATES_AT_ONCE):
            part = slice(start, start + _STATES_AT_ONCE)
            choices = self._choices(states[part])
            taken = choices.actions == actions[part].repeat(np.diff(choices.first))
            worth = choices.revenues[taken] + self._values[choices.targets[taken]]
            gaps[part] = greedy_values(choices, self._values) - worth
        return gaps

    @functools.cached_property
    def _gap_table(self) -> tuple[StateIndex, Floats] | None:
        """Every gap (S, A), if they are few: a simulation asks about the same states many times."""
        if count_states(self.problem) * self.problem.num_actions > _MOST_GAPS:
            return None
        known = self.problem.mechanics.index_of_all()
        values = self.action_values(known.states)
        return known, values.max(axis=1, keepdims=True) - values


@dataclass(frozen=True)
class Solution:
    """The optimum of a problem, from empty stock.

    Attributes:
        gain: the optimal long-run reward per period, midway between the bounds.
        lower: a gain that `policy` reaches at least.
        upper: a gain that no policy passes.
        converged: False if the iteration cap or rounding error kept the bounds apart; only the
            bounds can be relied on then.
        policy: the optimal policy. Under `"any"` it gives the first pair to mate: ask again in
            the state that leaves, until it waits.
        states: how many states there are.
    """

    problem: BaseProblem
    matings: Matings
    gain: float
    lower: float
    upper: float
    converged: bool
    states: int
    policy: OptimalPolicy = field(repr=False)

    def action_values(self, observations: ArrayLike) -> Floats:
        """What each action is worth in the long run, up to a constant.

        Args:
            observations: a batch (B, D), or a single one.

        Returns:
            Values (B, A), or (A,) for a single observation; minus infinity where illegal.

        Raises:
            InputError: if an observation is no state of the problem.
        """
        values = self.policy.action_values(self.problem.mechanics.as_states(observations))
        return values if np.ndim(observations) == 2 else values[0]


def solution_of(policy: OptimalPolicy, lower: float, upper: float, converged: bool) -> Solution:
    """A policy with the bounds on the gain that its values prove."""
    gain, states = (lower + upper) / 2, count_states(policy.problem)
    return Solution(policy.problem, policy.matings, gain, lower, upper, converged, states, policy)
