"""The true values of states and actions, under any policy or the optimal one.

A step observes a state and acts, and the afterstate that this leaves is held until the next event.
With `w` the value of an afterstate and `v` that of an observed state,

    v(s) = the policy's mean, or the most, over actions of (revenue + w(afterstate))
    w(h) = earnings(h) - rate + discount * E v(the state after h's event)

where `rate` is the mean reward of a step if there is no discount and no horizon, and else 0.

A finite horizon is worked backward from its end. Otherwise a policy's equations are solved, and for
the optimum the policy is improved until no action is better (Howard, 1960). Values are refused
unless their error is bounded by `_TOLERANCE` times the largest.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from type_mating.baselines.exact.budget import count_states, memory_budget
from type_mating.baselines.exact.markov import MarkovChain, Sums, is_planar
from type_mating.baselines.exact.solution import OptimalPolicy
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.exact.tables import greedy_choices, greedy_values
from type_mating.baselines.markov_check import markov_check
from type_mating.baselines.policies import Policy, as_decisions, ask
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, TooLargeError, real_number, whole_number
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.model import Choices
from type_mating.envs.problems import ProblemLike, load_problem

from .adapters import Preprocess
from .mdp import MDP, build_mdp, require_room
from .resolving import resolve

MAX_HORIZON = 1_000_000
_TOLERANCE = 1e-7
_TIE = 1e-12  # of the largest value: actions that differ by less are equally good
_MOST_FACTORED = 1500  # with more states than this at one level of stock, factors are too dense
_MOST_ROUNDS = 100
_MANY_MOVES = 500_000  # a chain of this size is slow enough to need a progress bar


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
        self._table = None if policy is None else _tabulate_policy(tables, policy)
        given = tables, self._table, 1.0 if discount is None else discount
        self._run = _InfiniteHorizon(*given) if horizon is None else _FiniteHorizon(*given, horizon)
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
        states = self.problem.mechanics.as_states(observations)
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
        return OptimalPolicy(self.problem, "env", self._tables.known, w, _tie_for(w))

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
        apart = np.abs(lead) > _TOLERANCE * self.problem.value_scale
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
        horizon: the number of steps, up to a million. Stock that is left at the end earns nothing.
        deterministic: as in `evaluate`, like `preprocess` and `mask`.

    Returns:
        The values, to be asked about any state.

    Raises:
        TooLargeError: if the states do not fit the memory budget.
        InputError: if the policy has memory, the regime is hidden, or the values' error cannot be
            bounded by 1e-7 of the largest, as with a discount very near 1.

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
    state_bytes = 200 + 16 * _stride_of(horizon or 0)
    if policy is None:
        solving = problem.model.bytes_needed(problem.mechanics.capacity)
        state_bytes += solving // count_states(problem)
    tables = build_mdp(problem, "its values", state_bytes, move_bytes=40 if horizon else 130)
    if policy is not None and (reason := markov_check(problem, policy, tables.known.states)):
        raise InputError(f"The policy has no exact values: {reason}. evaluate can simulate it.")
    return Values(tables, policy, discount, horizon)


# Solving for the values of the afterstates.


class _Tabulated(NamedTuple):
    """What a policy does in each of S states."""

    afterstates: scipy.sparse.csr_array  # (S, H): the probability of leaving each
    revenue: Floats  # (S,): expected

    def worth(self, w: Floats) -> Floats:
        """(S,): each state's value, given those of the afterstates."""
        return np.asarray(self.revenue + self.afterstates @ w)


def _tabulate_policy(tables: MDP, policy: Policy) -> _Tabulated:
    """Ask a policy about every state."""
    problem, states, parts, revenues, count = tables.problem, tables.known.states, [], [], 0
    width, bytes_per_decision = len(tables.earnings), 50 * tables.arrivals.nnz / len(states)
    with progress_bar(f"Asking the policy about {problem.name}") as update:
        for start in range(0, len(states), 4096):
            batch = states[start : start + 4096]
            rows, actions, chances = as_decisions(ask(problem, policy, batch))
            held, revenue = tables.outcomes(batch[rows], actions)
            parts.append(scipy.sparse.csr_array((chances, (rows, held)), (len(batch), width)))
            revenues.append(np.bincount(rows, chances * revenue))
            count += parts[-1].nnz
            require_room(problem, "this policy's chain", count * bytes_per_decision)
            update(start / len(states), "")
    afterstates = scipy.sparse.csr_array(scipy.sparse.vstack(parts))
    return _Tabulated(afterstates, np.concatenate(revenues))


def _tie_for(w: Floats) -> float:
    """The difference in value that is put down to rounding."""
    return _TIE * float(np.abs(w).max())


class _InfiniteHorizon:
    """A run with no end, under a `policy` or, if that is None, the best.

    A `discount` of 1 stands for the long-run average.
    """

    def __init__(self, tables: MDP, policy: _Tabulated | None, discount: float) -> None:
        self._tables, self._discount = tables, discount
        layers = [layer.afterstates for layer in tables.problem.mechanics.layers]
        self._factor = bool(np.diff(layers, prepend=0).max() <= _MOST_FACTORED)
        # A solve cannot report from within, so a long one needs its bar from the start.
        delay = 0 if tables.arrivals.nnz > _MANY_MOVES else 0.5
        with progress_bar(f"Finding values for {tables.problem.name}", delay=delay) as update:
            update(0, "")
            if policy is not None:
                self._evaluate(policy)
                return
            choices, w = tables.problem.model.choices("env", tables.known), 0 * tables.earnings
            if discount == 1:
                w = solve(tables.problem).policy.afterstate_values(tables.states[: len(w)])
            for done in range(_MOST_ROUNDS):
                update(1 - 0.7**done, "")
                for _ in range(100 if discount < 1 else 0):  # sweeps spare most of the solving
                    w = tables.earnings + discount * (tables.arrivals @ greedy_values(choices, w))
                _, targets, revenues = greedy_choices(choices, w, _tie_for(w))
                entries = np.ones(len(targets)), targets.astype(int), np.arange(len(targets) + 1)
                policy = _Tabulated(
                    scipy.sparse.csr_array(entries, (len(targets), len(w))), revenues
                )
                w = self._evaluate(policy)
                missed = float((greedy_values(choices, w) - policy.worth(w)).max())
                if missed <= 4 * _tie_for(w):
                    break
        self._check(self._sums.error + missed * self._sums.steps)

    def _evaluate(self, policy: _Tabulated) -> Floats:
        tables, discount = self._tables, self._discount
        starts, planar = (
            tables.start[: len(tables.earnings)],
            is_planar(tables.problem.mechanics),
        )
        self._chain = MarkovChain(tables.arrivals @ policy.afterstates, starts, planar)
        self._rewards = tables.earnings + discount * (tables.arrivals @ policy.revenue)
        try:
            if discount == 1:
                self._sums = self._chain.undiscounted_sums(self._rewards, self._factor)
            else:
                self._sums = self._chain.discounted_sums(self._rewards, discount, self._factor)
        except RuntimeError:  # the equations are singular in floating point
            raise self._refusal() from None
        self._check(self._sums.error)
        return self._sums.totals

    def _check(self, error: float) -> None:
        size = max(float(np.abs(self._sums.totals).max()), self._tables.problem.value_scale)
        if not error <= _TOLERANCE * size < np.inf:
            raise self._refusal()

    def _refusal(self) -> InputError:
        cause = "the policy's chain mixes too slowly"
        if self._discount < 1:
            cause = f"the discount {self._discount!r} is too near 1"
        return InputError(
            f"The values on {self._tables.problem.name} cannot be found exactly: {cause}. Give a "
            "horizon, or a discount further from 1."
        )

    def at(self, step: int) -> Sums:
        """The sums from the afterstates, which are the same at every step."""
        return self._sums

    def occupancy(self) -> Floats:
        """(S,): each state's share of the steps from empty stock, weighted by the discount."""
        tables, discount = self._tables, self._discount
        if discount == 1:
            held = self._chain.long_run(self._rewards, 1e-9 * tables.problem.value_scale).stationary
        else:
            held = self._chain.discounted_occupancy(discount, self._factor)
        return np.asarray((1 - discount) * tables.start + discount * (held @ tables.arrivals))


class _FiniteHorizon:
    """A run of `horizon` steps, under a `policy` or, if that is None, the best.

    Only one step's values in every `stride` are kept. The others are worked out again when asked.
    """

    def __init__(
        self, tables: MDP, policy: _Tabulated | None, discount: float, horizon: int
    ) -> None:
        self._tables, self._discount, self._horizon = tables, discount, horizon
        self._rule = policy or tables.problem.model.choices("env", tables.known)
        self._stride, self._kept = _stride_of(horizon), {}
        self._block: dict[int, Floats] = {}
        with progress_bar(f"Finding values for {tables.problem.name}") as update:
            for step, held in self._backward(horizon - 1, tables.earnings, 0):
                if step % self._stride == 0 or step == horizon - 1:
                    self._kept[step] = held
                update(1 - step / horizon, "")

    def _backward(self, last: int, held: Floats, first: int) -> Iterator[tuple[int, Floats]]:
        tables, rule = self._tables, self._rule
        for step in range(last, first, -1):
            yield step, held
            seen = greedy_values(rule, held) if isinstance(rule, Choices) else rule.worth(held)
            held = tables.earnings + self._discount * (tables.arrivals @ seen)
        yield first, held

    def at(self, step: int) -> Sums:
        """The sums from the afterstates of a step, to the horizon."""
        if step not in self._kept and step not in self._block:
            first = step - step % self._stride
            last = min(first + self._stride, self._horizon - 1)
            self._block = {}
            self._block = dict(self._backward(last, self._kept[last], first + 1))
        held = (self._kept if step in self._kept else self._block)[step]
        return Sums(held, self._no_rates)

    @functools.cached_property
    def _no_rates(self) -> Floats:
        return np.zeros(len(self._tables.earnings))

    def occupancy(self) -> Floats:
        """(S,): each state's share of the steps from empty stock, weighted by the discount."""
        rule, arrivals = self._rule, self._tables.arrivals
        now, visits = self._tables.start, np.zeros(arrivals.shape[1])
        forward = arrivals.T
        with progress_bar(f"Finding the occupancy of {self._tables.problem.name}") as update:
            for step in range(self._horizon):
                visits += now
                if isinstance(rule, Choices):
                    w = self.at(step).totals
                    targets = greedy_choices(rule, w, _tie_for(w)).targets
                    held = np.bincount(targets, now, arrivals.shape[0])
                else:
                    held = now @ rule.afterstates
                now = self._discount * (forward @ held)
                update(step / self._horizon, "")
        return np.asarray(visits / visits.sum())


def _stride_of(horizon: int) -> int:
    """The steps between the values that a `_FiniteHorizon` keeps. It holds about twice so many."""
    return math.isqrt(horizon) + 1
