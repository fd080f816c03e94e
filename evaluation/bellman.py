"""The values of afterstates, under a given policy or the best, for each way of summing rewards.

A step observes a state and acts, and the afterstate that this leaves is held until the next event.
With `w` the value of an afterstate and `v` that of an observed state,

    v(s) = the policy's mean, or the most, over actions of (revenue + w(afterstate))
    w(h) = earnings(h) - rate + discount * E v(the state after h's event)

where `rate` is the mean reward of a step if there is no discount and no horizon, and else 0.

A finite horizon is worked backward from its end. Otherwise a policy's equations are solved, and for
the optimum the policy is improved until no action is better (Howard, 1960). Values are refused
unless their error is bounded by `TOLERANCE` times the largest.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from type_mating.baselines.exact.markov import MarkovChain, Sums, is_planar
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.exact.tables import Decisions, best_values, greedy
from type_mating.baselines.policies import Policy, as_decisions, ask
from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.model import Choices

from .mdp import MDP, require_room

TOLERANCE = 1e-7
_TIE = 1e-12  # of the largest value: actions that differ by less are equally good
_MOST_FACTORED = 1500  # with more states than this at one level of stock, factors are too dense
_MOST_ROUNDS = 100
_MANY_MOVES = 500_000  # a chain of this size is slow enough to need a progress bar


class PolicyTable(NamedTuple):
    """What a policy does in each of S states."""

    afterstates: scipy.sparse.csr_array  # (S, H): the probability of leaving each
    revenue: Floats  # (S,): expected

    def worth(self, w: Floats) -> Floats:
        """(S,): each state's value, given those of the afterstates."""
        return np.asarray(self.revenue + self.afterstates @ w)


def tabulate_policy(tables: MDP, policy: Policy) -> PolicyTable:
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
    return PolicyTable(afterstates, np.concatenate(revenues))


def tie_for(w: Floats) -> float:
    """The difference in value that is put down to rounding."""
    return _TIE * float(np.abs(w).max())


def _greedy_decisions(choices: Choices, w: Floats) -> Decisions:
    return greedy(choices, w, tie_for(w))[1]


class InfiniteHorizon:
    """A run with no end, under a `policy` or, if that is None, the best.

    A `discount` of 1 stands for the long-run average.
    """

    def __init__(self, tables: MDP, policy: PolicyTable | None, discount: float) -> None:
        self._tables, self._discount = tables, discount
        layers = [layer.held for layer in tables.problem.model.mechanics.layers]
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
                    w = tables.earnings + discount * (tables.arrivals @ best_values(choices, w))
                _, targets, revenues = _greedy_decisions(choices, w)
                entries = np.ones(len(targets)), targets.astype(int), np.arange(len(targets) + 1)
                policy = PolicyTable(
                    scipy.sparse.csr_array(entries, (len(targets), len(w))), revenues
                )
                w = self._evaluate(policy)
                missed = float((best_values(choices, w) - policy.worth(w)).max())
                if missed <= 4 * tie_for(w):
                    break
        self._check(self._sums.error + missed * self._sums.steps)

    def _evaluate(self, policy: PolicyTable) -> Floats:
        tables, discount = self._tables, self._discount
        starts, planar = (
            tables.start[: len(tables.earnings)],
            is_planar(tables.problem.model.mechanics),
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
        if not error <= TOLERANCE * size < np.inf:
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


class FiniteHorizon:
    """A run of `horizon` steps, under a `policy` or, if that is None, the best.

    Only one step's values in every `stride` are kept. The others are worked out again when asked.
    """

    def __init__(
        self, tables: MDP, policy: PolicyTable | None, discount: float, horizon: int
    ) -> None:
        self._tables, self._discount, self._horizon = tables, discount, horizon
        self._rule = policy or tables.problem.model.choices("env", tables.known)
        self._stride, self._kept = stride_of(horizon), {}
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
            seen = best_values(rule, held) if isinstance(rule, Choices) else rule.worth(held)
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
                    targets = _greedy_decisions(rule, self.at(step).totals).targets
                    held = np.bincount(targets, now, arrivals.shape[0])
                else:
                    held = now @ rule.afterstates
                now = self._discount * (forward @ held)
                update(step / self._horizon, "")
        return np.asarray(visits / visits.sum())


def stride_of(horizon: int) -> int:
    """The steps between the values that a `FiniteHorizon` keeps. It holds about twice so many."""
    return math.isqrt(horizon) + 1
