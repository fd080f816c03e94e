"""Two hidden regimes: a bound on what any policy can earn, and the rule that nearly earns it.

All that the past tells about the regime is one number, the *belief* `b` that it is regime 1, which
Bayes' rule updates after each event. So the best policy solves the optimality equation on stock
and belief,

    v(s, b)     = max over legal actions of (revenue + w(afterstate, b))
    w(h, b) + g = earnings(h) + sum over events e of P(e | h, b) v(h + e, update(b, e))

Here beliefs are kept on a grid, and each updated belief is split between its two neighbours so that
its mean stays the same. That is what a policy would know if it were told a little more about the
regime after each step, and more knowledge never loses (the value is convex in the belief: Lovejoy,
1991). So the grid's optimum bounds every policy that cannot see the regime. It is a finite decision
process, which the solver's tables take, and their upper value holds at any stage of the iteration.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError, TooLargeError, notify
from type_mating.core.index import StateIndex
from type_mating.core.progress import progress_bar
from type_mating.envs.assembly import AssemblyProblem
from type_mating.envs.interface.mechanics import Layer
from type_mating.envs.interface.model import Choices
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.tabular.model import TabularModel

from ..exact.budget import count_states, memory_budget
from ..exact.iteration import TOLERANCE, iterate, progress
from ..exact.tables import SparseMDP, TableEquation
from ..policies import RecurrentRule

# Beliefs are packed near 0 and 1, where a filter spends most of its time.
_BELIEFS = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
_MOST_STOCKS = 100_000
_MOST_WORK = 2e9  # stocks times beliefs times sweeps: about a minute


@dataclass(frozen=True)
class BeliefValues:
    """The solved equation. Stocks are numbered by `known`, and the first H are afterstates.

    Attributes:
        upper: a gain that no policy passes unless it sees the regime.
        converged: whether that is the grid's optimum. If not, it may be far higher.
        values: (H, beliefs): `w`.
        choices: of the stocks.
    """

    upper: float
    converged: bool
    values: Floats
    known: StateIndex
    choices: Choices


def has_two_hidden_regimes(problem: BaseProblem) -> bool:
    """Whether the problem's belief is a single number."""
    return isinstance(problem, AssemblyProblem) and problem.mechanics.hidden == 2


def belief_fits(problem: BaseProblem) -> bool:
    """Whether the problem has a belief bound that can be had in about a minute."""
    if not has_two_hidden_regimes(problem):
        return False
    stocks, model = count_states(problem) // 2, problem.model
    a_state = 200 + 14 * problem.num_actions + 12 * model.num_events
    return stocks <= _MOST_STOCKS and stocks * len(_BELIEFS) * a_state <= memory_budget()


def belief_values(problem: BaseProblem) -> BeliefValues:
    """Solve the equation on the grid. The last few solutions are remembered.

    Raises:
        InputError: unless the problem has two hidden regimes.
        TooLargeError: if it has too many stocks.
    """
    if not has_two_hidden_regimes(problem):
        raise InputError(
            f"A belief is kept for two hidden regimes, which {problem.name} does not have; "
            "upper_bound with no method gives the best bound that it has."
        )
    if not belief_fits(problem):
        raise TooLargeError(
            f"{problem.name} has too many stocks for a grid of beliefs: the limit is "
            f"{_MOST_STOCKS:,}, within the memory budget. Lower the capacity, or use the informed "
            "bound and the baseline averaged."
        )
    if not (found := _solve(problem)).converged:
        notify(
            f"The values of beliefs on {problem.name} did not converge in the work allowed, so the "
            "belief bound may be loose, and the baseline belief may fall short of the best policy."
        )
    return found


def _likelihoods(model: TabularModel, stocks: Ints) -> Floats:
    """(B, 2K + 1, 2): the model's `event_chances` for some stocks (B, K), in each regime."""
    return np.stack([model.event_chances(stocks, np.full(len(stocks), r)) for r in (0, 1)], axis=2)


def _updated(model: TabularModel, beliefs: Floats, in_0: Floats, in_1: Floats) -> Floats:
    """The beliefs after steps whose events have the chances `in_0` in regime 0, and `in_1` in 1."""
    one = beliefs * in_1
    either = one + (1 - beliefs) * in_0
    beliefs = np.where(either > 0, one / np.maximum(either, 1e-300), beliefs)
    return np.asarray((1 - beliefs) * model.switches[0, 1] + beliefs * model.switches[1, 1])


def _neighbours(beliefs: Floats) -> tuple[Ints, Floats]:
    """The grid's point below each belief, and the share of it that goes to the point above."""
    below = _BELIEFS[1:-1].searchsorted(beliefs, "right")
    return below, (beliefs - _BELIEFS[below]) / (_BELIEFS[below + 1] - _BELIEFS[below])


@functools.lru_cache(maxsize=8)
def _solve(problem: AssemblyProblem) -> BeliefValues:
    model, stocks = problem.model, problem.averaged.model  # whose states are the counts alone
    known = stocks.mechanics.index_of_all()
    held = known.states[: stocks.mechanics.layers[-1].afterstates]
    choices = stocks.choices("env", known)
    earnings = model.earnings(model.mechanics.in_phases(held)[::2]).repeat(len(_BELIEFS))
    arrivals, rows, chances = _events(model, known, held)
    mdp = SparseMDP(earnings, arrivals, rows, chances, *_at_each_belief(choices))
    layer = Layer(len(earnings), known.size * len(_BELIEFS))
    equation = TableEquation(model, "env", mdp, layer, np.zeros(sum(layer)), planar=False)
    sweeps = min(int(_MOST_WORK / layer.states), 1_000_000)
    with progress_bar(f"Bounding {problem.name} on a grid of beliefs") as update:
        found = iterate(equation, TOLERANCE, sweeps, lambda _, *b: update(progress(model, *b), ""))
    w = equation.values.reshape(len(held), len(_BELIEFS))
    return BeliefValues(found.upper * model.steps_per_period, found.converged, w, known, choices)


def _events(model: TabularModel, known: StateIndex, held: Ints) -> tuple[Array, Ints, Floats]:
    """A `SparseMDP`'s events: each of the model's, with the belief rounded down and rounded up."""
    # Stocks that have the same perishable parts share their chances.
    perishable, row_of = np.unique(held * (model.perishing > 0), axis=0, return_inverse=True)
    odds = _likelihoods(model, perishable)
    possible, row_of = odds.any(axis=(0, 2)), row_of.ravel()
    in_0, in_1 = np.moveaxis(odds[:, None, possible], -1, 0)
    beliefs = _BELIEFS[:, None]
    below, above = _neighbours(_updated(model, beliefs, in_0, in_1))  # by stock, belief and event
    chances = (1 - beliefs) * in_0 + beliefs * in_1
    chances = np.concatenate([chances * (1 - above), chances * above], axis=2)
    stocks = [known.find(np.maximum(held + change, 0)) for change in model.changes[possible]]
    lower = (np.column_stack(stocks)[:, None] * len(_BELIEFS) + below[row_of]).astype(np.uint32)
    rows = (row_of[:, None] * len(_BELIEFS) + np.arange(len(_BELIEFS))).astype(np.int32).ravel()
    following = np.concatenate([lower, lower + 1], axis=2).reshape(len(rows), -1)
    return following, rows, chances.reshape(-1, following.shape[1])


def _at_each_belief(choices: Choices) -> Choices:
    """The choices of each stock at each belief, which an action leaves as it is."""
    counts = np.diff(choices.first).repeat(len(_BELIEFS))
    first = np.append(0, counts.cumsum())
    source = (choices.first[:-1].repeat(len(_BELIEFS)) - first[:-1]).repeat(counts)
    source += np.arange(len(source))
    beliefs = (np.arange(len(counts), dtype=np.uint32) % len(_BELIEFS)).repeat(counts)
    targets = choices.targets[source] * len(_BELIEFS) + beliefs
    return Choices(first, choices.actions[source], targets, choices.revenues[source])


class Belief(RecurrentRule):
    """Keeps the chance of regime 1 by Bayes' rule, and is greedy on the belief bound's values.

    Its memory is that chance in each lane, (B,); NaN before an episode's first step.
    """

    problem: AssemblyProblem

    def __init__(self, problem: AssemblyProblem) -> None:
        solved, kinds = belief_values(problem), len(problem.kinds)
        self.problem, self._known, self._values = problem, solved.known, solved.values.ravel()
        # By stock and action: its revenue, and where its afterstate's values begin.
        first, actions, targets, revenues = solved.choices
        legal = np.arange(solved.known.size).repeat(np.diff(first)), actions
        self._revenues = np.full((solved.known.size, problem.num_actions), -np.inf)
        self._places = np.zeros(self._revenues.shape, np.int64)
        self._revenues[legal], self._places[legal] = revenues, targets * len(_BELIEFS)
        # By stock and last change: the chances of that event in each regime.
        odds = _likelihoods(problem.model, solved.known.states)
        odds[:, kinds:-1] = 1.0  # perishing is as likely in either
        self._odds = np.hstack([odds[:, -1:], odds[:, :kinds], odds[:, kinds:-1]])
        self._numbers = np.arange(1, kinds + 1)  # of the changes; those below 0 count from the end

    def initial(self, lanes: int) -> Floats:
        return np.full(lanes, np.nan)

    def decide(self, states: Ints, memory: Floats) -> Ints:
        model, kinds = self.problem.model, len(self._numbers)
        stocks = self._known.find(np.ascontiguousarray(states[:, :kinds]))
        odds = self._odds[stocks, states[:, kinds : 2 * kinds] @ self._numbers]
        memory[:] = _updated(model, memory, odds[:, 0], odds[:, 1])
        memory[np.isnan(memory)] = model.stationary[1]
        below, above = _neighbours(memory[:, None])
        places = self._places.take(stocks, axis=0) + below
        worth = (1 - above) * self._values.take(places) + above * self._values.take(places + 1)
        return np.asarray((self._revenues.take(stocks, axis=0) + worth).argmax(axis=1))
