"""The Markov chain that a policy induces on the states it reaches from empty stock.

The states are found breadth first, and the search ends when a round meets no new one. The chain
then describes the policy exactly, provided that the policy passes the Markov check.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, TooLargeError
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.model import Events
from type_mating.envs.interface.problem import BaseProblem

from ..markov_check import ask_again, markov_check
from ..policies import Policy, Rule, as_decisions, ask
from ..simulation import Estimate
from .budget import fits, memory_budget, tables_fit
from .markov import LongRun, MarkovChain, is_planar

TOO_MANY_STATES = "it reaches too many states for exact evaluation"
# A transition takes about this many bytes, over all the matrices built from it.
_BYTES_A_MOVE = 100
# A search that is given up early stops at this many transitions.
_MOVES_BEYOND_FIT = 2_000_000


class NotExactError(InputError):
    """A policy's chain cannot be written down. Its arguments are the problem's name and why."""

    @property
    def reason(self) -> str:
        """Why, as a clause about the policy."""
        return str(self.args[1])

    def __str__(self) -> str:
        cause = f"The policy cannot be evaluated exactly on {self.args[0]}: {self.reason}"
        return f"{cause}. evaluate can simulate it."


class TooManyStatesError(NotExactError, TooLargeError):
    """It would not fit the memory budget."""


def slack_of(problem: BaseProblem, gain: float) -> float:
    """The solver's and the evaluator's tolerances on a gain, together."""
    return 4e-8 * max(problem.model.period_scale, abs(gain))


@dataclass(frozen=True)
class Chain:
    """A policy's steps: arrivals lead to an observed state, and a decision to an afterstate.

    An afterstate is the stock that is `held` once the action is carried out. Both kinds of state
    are numbered from the empty ones. A decision is an observed state with one of the actions that
    the policy may choose there.
    """

    problem: BaseProblem
    observed: Ints  # (N, D)
    held: Ints  # (M, D)
    arrivals: scipy.sparse.csr_array  # (M, N)
    transitions: scipy.sparse.csr_array  # (M, M)
    earnings: Floats  # (M,): see `Model.earnings`
    revenue: Floats  # (N,): expected
    decided_in: Ints  # (C,): each decision's observed state
    chosen: Ints  # (C,): its action
    taken: Ints  # (C,): the action carried out
    chances: Floats  # (C,)

    @property
    def rewards(self) -> Floats:
        """(M,): the expected reward from one afterstate to the next."""
        return np.asarray(self.earnings + self.arrivals @ self.revenue)

    @functools.cached_property
    def long_run(self) -> LongRun:
        """Bounds on the reward a step, and the stationary distribution of the afterstates."""
        model = self.problem.model
        chain = MarkovChain(self.transitions, model.starts[1], is_planar(model.mechanics))
        return chain.long_run(self.rewards, 1e-8 * model.period_scale / model.steps_per_period)

    @property
    def gain(self) -> Estimate:
        """The reward a period, between proved bounds. It is `exact` if they meet."""
        run, steps = self.long_run, self.problem.model.steps_per_period
        low, high = float(run.low * steps), float(run.high * steps)
        return Estimate((low + high) / 2, low, high, high - low <= slack_of(self.problem, low) / 2)

    def episode_return(self, steps: int) -> Estimate:
        """The expected return of `steps` steps from empty stock."""
        now, visits = np.zeros((2, len(self.held)))
        starts = self.problem.model.starts[1]
        now[: len(starts)] = starts
        onward = self.transitions.T.tocsr()
        for _ in range(steps - 1):
            visits += now
            now = onward @ now
        total = float(visits @ self.rewards + now @ self.earnings)
        return Estimate(total, total, total, exact=True)


def explore(problem: BaseProblem, policy: Policy, patient: bool = False) -> Chain:
    """Follow a policy from empty stock until it reaches no new state.

    On a problem of millions of states, the search is given up early unless it is `patient`. It then
    goes on for as long as the chain fits the memory budget, provided the problem can be solved.

    Raises:
        NotExactError: if there are too many states, or the policy fails the Markov check.
    """
    if reason := markov_check(problem, policy):
        raise NotExactError(problem.name, reason)
    model, mechanics = problem.model, problem.mechanics
    most_moves = memory_budget() / _BYTES_A_MOVE
    if not (fits(problem) if patient else tables_fit(problem)):
        most_moves = min(most_moves, _MOVES_BEYOND_FIT)

    observed, held = mechanics.new_index(), mechanics.new_index()
    observed.add(model.starts[0])
    decisions, arrived, asked, count = [], [], 0, 0
    with progress_bar(f"Following the policy on {problem.name}") as update:
        while asked < observed.size:
            states = observed.states[asked : asked + 1 + 2**22 // problem.num_actions]
            rows, chosen, chances = as_decisions(ask(problem, policy, states))
            taken, after, revenue = model.carry_out(states[rows], chosen)
            known = held.size
            decisions.append((asked + rows, chosen, taken, chances, held.add(after), revenue))
            asked, count = asked + len(states), count + len(rows)
            if held.size * model.num_events + count > most_moves:
                raise TooManyStatesError(problem.name, TOO_MANY_STATES)
            arrived.append(model.events(observed, held.states[known:]))
            update(asked / observed.size, f"{observed.size:,} states")

    columns = zip(*decisions, strict=True)
    rows, chosen, taken, chances, targets, revenue = map(np.concatenate, columns)
    nexts = np.concatenate([events.following for events in arrived])
    odds = np.concatenate([events.chances[events.rows] for events in arrived])
    arrivals = Events(nexts, np.arange(held.size), odds).matrix(observed.size)
    deciding = scipy.sparse.csr_array((chances, (rows, targets)), (observed.size, held.size))
    if not isinstance(policy, Rule):
        shape = observed.size, problem.num_actions
        answers = scipy.sparse.csr_array((chances, (rows, chosen)), shape)
        if reason := ask_again(problem, policy, observed.states, answers):
            raise NotExactError(problem.name, reason)
    return Chain(
        problem=problem,
        observed=observed.states,
        held=held.states,
        arrivals=arrivals,
        transitions=arrivals @ deciding,
        earnings=model.earnings(held.states),
        revenue=np.bincount(rows, chances * revenue).astype(float),
        decided_in=rows,
        chosen=chosen,
        taken=taken,
        chances=chances,
    )
