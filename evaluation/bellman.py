"""The values of held states, under a given policy or the best, for each way of summing rewards.

A step observes a state, acts, and holds the state that the action leaves until the next event.

Equation: with `w` the value of holding a state and `v` that of observing one,

    v(s) = the policy's mean, or the most, over actions of (revenue + w(the state left))
    w(h) = earnings(h) - rate + discount * E v(the state after h's event)

where `rate` is the mean reward of a step if there is no discount and no horizon, and else 0.

Stopping rule: a horizon is worked backward from its end. Otherwise a policy's equations are solved
(see `sums`), and for the optimum the policy is improved until no action is better (Howard, 1960).

Guarantee: values are refused unless their error is bounded by `TOLERANCE` times the largest.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from type_mating.baselines.exact.chain import as_decisions
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.policies import Policy, ask
from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.jit import index, kernel
from type_mating.core.progress import progress_bar

from .mdp import MDP, require_room
from .sums import Averaged, Discounted, Sums

TOLERANCE = 1e-7
_TIE = 1e-12  # of the largest value: actions that differ by less are equally good
_MOST_FACTORED = 1500  # with more states than this at one level of stock, factors are too dense
_MOST_ROUNDS = 100
_MANY_MOVES = 500_000  # a chain of this size is slow enough to need a progress bar


class Decisions(NamedTuple):
    """What a policy does in each of S states."""

    holds: sparse.csr_array  # (S, H): the probability of leaving each state to be held
    revenue: Floats  # (S,): expected


def decisions_of(tables: MDP, policy: Policy) -> Decisions:
    """Ask a policy about every state."""
    problem, states, parts, revenues, count = tables.problem, tables.known.states, [], [], 0
    width, bytes_per_decision = len(tables.earnings), 50 * tables.arrivals.nnz / len(states)
    with progress_bar(f"Asking the policy about {problem.name}") as update:
        for start in range(0, len(states), 4096):
            batch = states[start : start + 4096]
            rows, actions, chances = as_decisions(ask(problem, policy, batch))
            held, revenue = tables.outcomes(batch[rows], actions)
            parts.append(sparse.csr_array((chances, (rows, held)), (len(batch), width)))
            revenues.append(np.bincount(rows, chances * revenue))
            count += parts[-1].nnz
            require_room(problem, "this policy's chain", count * bytes_per_decision)
            update(start / len(states), "")
    return Decisions(sparse.csr_array(sparse.vstack(parts)), np.concatenate(revenues))


class Chooser:
    """Finds every state's best action."""

    def __init__(self, tables: MDP) -> None:
        self._tables, self._choices = tables, tables.problem.model.choices("env", tables.known)

    def best(self, held: Floats) -> tuple[Floats, Ints]:
        """(S,): each state's best value, given those of `held` states, and the choice's number."""
        first, _, targets, revenues = self._choices
        values, places = np.empty(len(first) - 1), np.empty(len(first) - 1, np.int64)
        _choose(first, targets, revenues, held, tie_for(held), values, places)
        return values, places

    def decisions(self, places: Ints) -> Decisions:
        """The policy that takes, in each state, the choice of that number."""
        rows, targets = np.arange(len(places) + 1), self._choices.targets[places].astype(np.int64)
        shape = len(places), len(self._tables.earnings)
        holds = sparse.csr_array((np.ones(len(places)), targets, rows), shape)
        return Decisions(holds, self._choices.revenues[places])

    def held_shares(self, shares: Floats, held: Floats) -> Floats:
        """(H,): the shares of held states, from those of observed ones, under the best actions."""
        targets = self._choices.targets[self.best(held)[1]]
        return np.asarray(np.bincount(targets, shares, len(held)), float)


def tie_for(held: Floats) -> float:
    """The difference in value that is put down to rounding."""
    return _TIE * float(np.abs(held).max())


@kernel
def _choose(
    first: Ints,
    targets: Array,
    revenues: Floats,
    held: Floats,
    tie: float,
    values: Floats,
    places: Ints,
) -> None:
    for state in range(len(values)):
        best = -np.inf
        for k in range(index(first[state]), index(first[state + 1])):
            best = max(best, revenues[k] + held[targets[k]])
        place = first[state]
        while revenues[index(place)] + held[targets[index(place)]] < best - tie:
            place += 1
        values[state], places[state] = best, place


class Endless:
    """A run with no end, under a policy's `decisions` or, if they are None, the best.

    A `discount` of 1 stands for the long-run average.

    Attributes:
        sums: of the held states.
    """

    def __init__(self, tables: MDP, decisions: Decisions | None, discount: float) -> None:
        self._tables, self._discount = tables, discount
        # A solve cannot report from within, so a long one needs its bar from the start.
        delay = 0 if tables.arrivals.nnz > _MANY_MOVES else 0.5
        with progress_bar(f"Finding values for {tables.problem.name}", delay=delay) as update:
            update(0, "")
            if decisions is not None:
                self._evaluate(decisions)
                return
            chooser = Chooser(tables)
            if discount == 1:
                self._evaluate(decisions_of(tables, solve(tables.problem).policy))
            held = self.sums.totals if discount == 1 else np.zeros(len(tables.earnings))
            for done in range(_MOST_ROUNDS):
                update(1 - 0.7**done, "")
                if discount < 1:  # sweeps are cheap, and spare most of the solving
                    for _ in range(100):
                        held = tables.earnings + discount * (
                            tables.arrivals @ chooser.best(held)[0]
                        )
                if discount < 1 or done:
                    self._evaluate(chooser.decisions(chooser.best(held)[1]))
                held, (holds, revenue) = self.sums.totals, self.decisions
                missed = float((chooser.best(held)[0] - revenue - holds @ held).max())
                if missed <= 4 * tie_for(held):
                    break
        self._check(self.sums.error + missed * self._chain.steps)

    def _evaluate(self, decisions: Decisions) -> None:
        tables, discount = self._tables, self._discount
        layers = [layer.held for layer in tables.problem.model.mechanics.layers]
        factor = bool(np.diff(layers, prepend=0).max() <= _MOST_FACTORED)
        chain = tables.arrivals @ decisions.holds
        self._chain: Averaged | Discounted
        try:
            self._chain = (
                Averaged(chain, factor) if discount == 1 else Discounted(chain, discount, factor)
            )
        except RuntimeError:  # the equations are singular in floating point
            raise self._refusal() from None
        rewards = tables.earnings + discount * (tables.arrivals @ decisions.revenue)
        self.decisions, self.sums = decisions, self._chain.sums(rewards)
        self._check(self.sums.error)

    def _check(self, error: float) -> None:
        size = max(float(np.abs(self.sums.totals).max()), self._tables.problem.value_scale)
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
        """The sums of the held states, which are the same at every step."""
        return self.sums

    def occupancy(self) -> Floats:
        """(S,): each state's share of the steps from empty stock, weighted by the discount."""
        start, arrivals = self._tables.start, self._tables.arrivals
        later = self._chain.shares(start[: arrivals.shape[0]]) @ arrivals
        shares = (1 - self._discount) * start + self._discount * later
        return np.asarray(shares)


class Episode:
    """A run of `horizon` steps, under a policy's `decisions` or, if they are None, the best.

    Only one step's values in every `stride` are kept. The others are worked out again when asked.
    """

    def __init__(
        self, tables: MDP, decisions: Decisions | None, discount: float, horizon: int
    ) -> None:
        self._tables, self._discount, self._horizon = tables, discount, horizon
        self._rule = Chooser(tables) if decisions is None else decisions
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
            seen = rule.best(held)[0] if isinstance(rule, Chooser) else rule[1] + rule[0] @ held
            held = tables.earnings + self._discount * (tables.arrivals @ seen)
        yield first, held

    def at(self, step: int) -> Sums:
        """The sums of the states held in a step, to the horizon."""
        if step not in self._kept and step not in self._block:
            first = step - step % self._stride
            last = min(first + self._stride, self._horizon - 1)
            self._block = {}
            self._block = dict(self._backward(last, self._kept[last], first + 1))
        held = (self._kept if step in self._kept else self._block)[step]
        return Sums(held, self._no_rates, 0.0)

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
                if isinstance(rule, Chooser):
                    held = rule.held_shares(now, self.at(step).totals)
                else:
                    held = now @ rule.holds
                now = self._discount * (forward @ held)
                update(step / self._horizon, "")
        return np.asarray(visits / visits.sum())


def stride_of(horizon: int) -> int:
    """The steps between the values that an `Episode` keeps. It holds about twice so many."""
    return math.isqrt(horizon) + 1
