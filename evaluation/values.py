"""The true values of states and actions, under any policy or the optimal one."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.baselines.exact.budget import count_states, memory_budget
from type_mating.baselines.exact.markov import Sums
from type_mating.baselines.exact.solution import OptimalPolicy
from type_mating.baselines.markov_check import markov_check
from type_mating.baselines.policies import Policy
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, TooLargeError, real_number, whole_number
from type_mating.envs.problems.files import ProblemLike, load_problem

from .adapters import Preprocess
from .bellman import TOLERANCE, FiniteHorizon, InfiniteHorizon, stride_of, tabulate_policy, tie_for
from .mdp import MDP, build_mdp
from .resolving import resolve

MAX_HORIZON = 1_000_000


class Values:
    """Expected sums of step rewards, as `values` gives them.

    Each method takes one observation or a batch (B, D), and gives float64. With a horizon,
    `step` counts the steps already played, from 0.

    Attributes:
        problem, discount, horizon: as they were given.
        policy: the policy that the values are of. The optimal one takes the lowest action on
            ties. With a horizon it is that of step 0, and `policy_at(step)` gives the others.
        gain: the reward per period from empty stock; None with a discount or a horizon.
    """

    def __init__(
        self, tables: MDP, policy: Policy | None, discount: float | None, horizon: int | None
    ) -> None:
        self.problem, self.discount, self.horizon = tables.problem, discount, horizon
        self._tables, self._given = tables, policy
        self._table = None if policy is None else tabulate_policy(tables, policy)
        given = tables, self._table, 1.0 if discount is None else discount
        self._run = InfiniteHorizon(*given) if horizon is None else FiniteHorizon(*given, horizon)
        self.policy = self.policy_at(0)
        self.gain: float | None = None
        if discount is None and horizon is None:
            rates = self._run.at(0).rates
            self.gain = float(tables.start[: len(rates)] @ rates) * tables.steps_per_period

    def __repr__(self) -> str:
        return f"<Values on {self.problem}, discount={self.discount}, horizon={self.horizon}>"

    @property
    def states(self) -> Ints:
        """(S, D) int16: every state, in the order of `mdp(problem).states`."""
        return self._tables.states

    def v(self, observations: ArrayLike, step: int = 0) -> Any:
        """(B,), or a float: the value of following the policy from each state."""
        numbers, sums = np.atleast_1d(self._tables.index(observations)), self._sums(step)
        if self._table is None:
            values = np.empty(len(numbers))
            for rows, block in self._q(self._tables.known.states[numbers], sums):
                values[rows] = block.max(axis=1)
        else:
            afterstates, revenue = (part[numbers] for part in self._table)
            values = self._relative(revenue + afterstates @ sums.totals, afterstates @ sums.rates)
        return values if np.ndim(observations) == 2 else float(values[0])

    def q(self, observations: ArrayLike, step: int = 0) -> Floats:
        """(B, A), or (A,): the value of taking each action, and then following the policy.

        An illegal action has the value of what the environment does in its place.
        """
        states = self.problem.model.mechanics.as_states(observations)
        sums, shape = self._sums(step), (len(states), self.problem.num_actions)
        if 8 * shape[0] * shape[1] > memory_budget():
            raise TooLargeError(
                f"The values of {shape[1]:,} actions in {shape[0]:,} states would pass the memory "
                "budget. Ask for fewer states at a time, or raise it with set_memory_budget."
            )
        values = np.empty(shape)
        for rows, block in self._q(states, sums):
            values[rows] = block
        return values if np.ndim(observations) == 2 else values[0]

    def occupancy(self, observations: ArrayLike) -> Any:
        """(B,), or a float: the share of steps that the policy begins in each state.

        The run starts from empty stock, and a discount weights its steps as it does rewards.
        """
        shares = self._occupancy[self._tables.index(observations)]
        return shares if np.ndim(observations) == 2 else float(shares)

    def policy_at(self, step: int) -> Policy:
        """The policy of one step. Only the optimum over a horizon changes from step to step."""
        w = self._sums(step).totals
        if self._given is not None:
            return self._given
        return OptimalPolicy(self.problem, "env", self._tables.known, w, tie_for(w))

    @functools.cached_property
    def _occupancy(self) -> Floats:
        return self._run.occupancy()

    def _sums(self, step: int) -> Sums:
        last = None if self.horizon is None else self.horizon - 1
        return self._run.at(whole_number("step", step, 0, last))

    def _q(self, states: Ints, sums: Sums) -> Iterator[tuple[slice, Floats]]:
        def worth(held: Ints, revenue: Floats) -> Floats:
            return self._relative(revenue + sums.totals[held], sums.rates[held])

        return self._tables.by_action(states, worth)

    def _relative(self, totals: Floats, rates: Floats) -> Floats:
        """Long-run values are given relative to empty stock; infinite where the gain differs."""
        if self.gain is None:
            return totals
        sums = self._run.at(0)
        lead = rates - sums.rates[0]
        apart = np.abs(lead) > TOLERANCE * self.problem.value_scale
        return np.asarray(np.where(apart, np.copysign(np.inf, lead), totals - sums.totals[0]))


def values(
    problem: ProblemLike,
    policy: Any = None,
    discount: float | None = None,
    horizon: int | None = None,
    *,
    deterministic: bool = True,
    preprocess: Preprocess | None = None,
    mask: bool = True,
) -> Values:
    """The exact `v`, `q` and occupancy of a policy, in every state.

    With neither a discount nor a horizon, a value is how much more a state earns in all than
    empty stock does, in regime 0 if there are regimes. It is infinite where the policy's gain
    differs from that of empty stock.

    Args:
        problem: a name, a problem file or a problem.
        policy: whatever `evaluate` takes, if it has no memory; None for the optimal policy.
        discount: what each step's reward counts for, beside the one before; from 0 to 1.
        horizon: the number of steps. Stock that is left at the end earns nothing.
        deterministic: as in `evaluate`, like `preprocess` and `mask`.

    Returns:
        The values, to be asked about any state.

    Raises:
        TooLargeError: if the states do not fit the memory budget.
        InputError: if the policy has memory, the regime is hidden, or the values cannot be found
            exactly.

    Examples:
        >>> import type_mating as tm
        >>> truth = tm.values(tm.load_problem("paper-11").replace(capacity=2), discount=0.9)
        >>> truth.q([1, 0, -1, 0]).shape
        (14,)
    """
    problem = load_problem(problem)
    if horizon is not None:
        horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    if discount is not None:
        discount = real_number("discount", discount, 0, 1)
        if discount == 1 and horizon is None:
            raise InputError(
                "discount is 1, so the sums have no end; give a horizon too, or leave the "
                "discount out for long-run values relative to empty stock."
            )
    if policy is not None:
        policy = resolve(problem, policy, deterministic, preprocess=preprocess, mask=mask)
    state_bytes = 200 + 16 * stride_of(horizon or 0)
    if policy is None:
        solving = problem.model.bytes_needed(problem.model.mechanics.capacity)
        state_bytes += solving // count_states(problem)
    tables = build_mdp(problem, "its values", state_bytes, move_bytes=40 if horizon else 130)
    if policy is not None and (reason := markov_check(problem, policy, tables.known.states)):
        raise InputError(f"The policy has no exact values: {reason}. evaluate can simulate it.")
    return Values(tables, policy, discount, horizon)
