"""What the solver gives: the optimal gain, and the policy that earns it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.envs.interface.choices import Choices
from type_mating.envs.interface.problem import BaseProblem

from ..policies import Rule
from .grid.layout import Grid

Matings = Literal["one", "env", "any"]

_STATES_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class OptimalPolicy(Rule):
    """The policy that is greedy for the solver's values; it takes the lowest action on ties."""

    problem: BaseProblem
    matings: Matings
    _index: StateIndex | Grid = field(repr=False)  # finds a held state's place in `_values`
    _values: Floats = field(repr=False)

    @property
    def states(self) -> Ints:
        """(S, D): every state, by rising stock. Nothing else here needs to list them."""
        return self.problem.model.mechanics.list_states()

    def _choices(self, states: Ints) -> tuple[Choices, Floats]:
        # Given states, a model asks an index for nothing but `find`, which a grid has too.
        choices = self.problem.model.choices(self.matings, self._index, states)  # type: ignore[arg-type]
        return choices, choices.revenues + self._values[choices.targets]

    def action_values(self, states: Ints) -> Floats:
        """(B, A): each action's relative value; minus infinity where it is not allowed."""
        choices, worth = self._choices(states)
        values = np.full((len(states), self.problem.num_actions), -np.inf)
        values[np.arange(len(states)).repeat(np.diff(choices.first)), choices.actions] = worth
        return values

    def decide(self, states: Ints) -> Array:
        """(B,): the best action in each state."""
        values = self.action_values(states)
        rounding = 1e-12 * self.problem.value_scale
        return np.asarray((values >= values.max(axis=1, keepdims=True) - rounding).argmax(axis=1))

    def advantages(self, states: Ints, actions: Ints) -> Floats:
        """(B,): how much worse each legal action (B,) is than the best in its state (B, D)."""
        lost = np.empty(len(states))
        for start in range(0, len(states), _STATES_AT_ONCE):
            part = slice(start, start + _STATES_AT_ONCE)
            choices, worth = self._choices(states[part])
            taken = choices.actions == actions[part].repeat(np.diff(choices.first))
            lost[part] = np.maximum.reduceat(worth, choices.first[:-1]) - worth[taken]
        return lost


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
        values = self.policy.action_values(self.problem.model.mechanics.as_states(observations))
        return values if np.ndim(observations) == 2 else values[0]


def under_name(solution: Solution, problem: BaseProblem) -> Solution:
    """The solution as that of an equal problem, which may have another name."""
    if problem.name == solution.problem.name:
        return solution
    return replace(solution, problem=problem, policy=replace(solution.policy, problem=problem))
