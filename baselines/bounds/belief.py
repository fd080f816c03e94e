"""The belief bound: what the best memory could earn when one of two regimes is hidden.

All that the past tells about the regime is one number, the *belief* `b` that it is regime 1, which
Bayes' rule updates after each event. So the best policy solves the optimality equation on stock
and belief,

    v(s, b)     = max over legal actions of (revenue + w(stock left, b))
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
from type_mating.envs.assembly.problem import AssemblyProblem
from type_mating.envs.interface.mechanics import Layer
from type_mating.envs.interface.model import Choices
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.tabular.model import Tables

from ..exact.budget import count_states, memory_budget
from ..exact.iteration import TOLERANCE, iterate, share_done
from ..exact.tables import SparseMDP, TableEquation

# Beliefs are packed near 0 and 1, where a filter spends most of its time.
GRID = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
_MOST_STOCKS = 100_000
_MOST_WORK = 2e9  # stocks times beliefs times sweeps: about a minute


@dataclass(frozen=True)
class BeliefValues:
    """The solved equation. Stocks are numbered by `known`, and the first H may be held.

    Attributes:
        upper: a gain that no policy passes unless it sees the regime.
        converged: whether that is the grid's optimum. If not, it may be far higher.
        values: (H, len(GRID)): `w`.
        choices: of the stocks.
    """

    upper: float
    converged: bool
    values: Floats
    known: StateIndex
    choices: Choices


def has_two_hidden_regimes(problem: BaseProblem) -> bool:
    """Whether the problem's belief is a single number."""
    return isinstance(problem, AssemblyProblem) and problem.model.mechanics.hidden == 2


def belief_fits(problem: BaseProblem) -> bool:
    """Whether the problem has a belief bound that can be had in about a minute."""
    if not has_two_hidden_regimes(problem):
        return False
    stocks, model = count_states(problem) // 2, problem.model
    a_state = 200 + 14 * problem.num_actions + 12 * model.num_events
    return stocks <= _MOST_STOCKS and stocks * len(GRID) * a_state <= memory_budget()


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
            "belief bound may be loose, and the baseline belief may fall short of the best memory."
        )
    return found


def likelihoods(tables: Tables, stocks: Ints) -> Floats:
    """(B, 2K + 1, 2): in each regime, the chances of `tables.events` for some stocks (B, K)."""
    return np.stack([tables.events(stocks, np.full(len(stocks), r)) for r in (0, 1)], axis=2)


def updated(tables: Tables, beliefs: Floats, in_0: Floats, in_1: Floats) -> Floats:
    """The beliefs after steps whose events have the chances `in_0` in regime 0, and `in_1` in 1."""
    one = beliefs * in_1
    either = one + (1 - beliefs) * in_0
    beliefs = np.where(either > 0, one / np.maximum(either, 1e-300), beliefs)
    return np.asarray((1 - beliefs) * tables.switches[0, 1] + beliefs * tables.switches[1, 1])


def between(beliefs: Floats) -> tuple[Ints, Floats]:
    """The grid's point below each belief, and the share of it that goes to the point above."""
    below = GRID[1:-1].searchsorted(beliefs, "right")
    return below, (beliefs - GRID[below]) / (GRID[below + 1] - GRID[below])


@functools.lru_cache(maxsize=8)
def _solve(problem: AssemblyProblem) -> BeliefValues:
    model, stocks = problem.model, problem.averaged.model  # whose states are the counts alone
    known = stocks.mechanics.index_of_all()
    held, choices = known.states[: stocks.mechanics.layers[-1].held], stocks.choices("env", known)
    earnings = model.earnings(model.mechanics.in_phases(held)[::2]).repeat(len(GRID))
    arrivals, rows, chances = _events(model.tables, known, held)
    mdp = SparseMDP(earnings, arrivals, rows, chances, *_at_each_belief(choices))
    layer = Layer(len(earnings), known.size * len(GRID))
    equation = TableEquation(model, mdp, layer, np.zeros(sum(layer)), model.has_one_gain("env"))
    with progress_bar(f"Bounding {problem.name} on a grid of beliefs") as update:
        found = iterate(
            equation,
            TOLERANCE,
            min(int(_MOST_WORK / layer.observed), 1_000_000),
            lambda _, lower, upper: update(share_done(model, lower, upper), ""),
        )
    w = equation.values.reshape(len(held), len(GRID))
    return BeliefValues(found.upper * model.steps_per_period, found.converged, w, known, choices)


def _events(tables: Tables, known: StateIndex, held: Ints) -> tuple[Array, Ints, Floats]:
    """A `SparseMDP`'s events: each of the model's, with the belief rounded down and rounded up."""
    # Stocks that have the same perishable parts share their chances.
    perishable, row_of = np.unique(held * (tables.perishing > 0), axis=0, return_inverse=True)
    odds = likelihoods(tables, perishable)
    possible, row_of = odds.any(axis=(0, 2)), row_of.ravel()
    in_0, in_1 = np.moveaxis(odds[:, None, possible], -1, 0)
    beliefs = GRID[:, None]
    below, above = between(updated(tables, beliefs, in_0, in_1))  # by stock, belief and event
    chances = (1 - beliefs) * in_0 + beliefs * in_1
    chances = np.concatenate([chances * (1 - above), chances * above], axis=2)
    stocks = [known.find(np.maximum(held + change, 0)) for change in tables.changes[possible]]
    lower = (np.column_stack(stocks)[:, None] * len(GRID) + below[row_of]).astype(np.uint32)
    rows = (row_of[:, None] * len(GRID) + np.arange(len(GRID))).astype(np.int32).ravel()
    following = np.concatenate([lower, lower + 1], axis=2).reshape(len(rows), -1)
    return following, rows, chances.reshape(-1, following.shape[1])


def _at_each_belief(choices: Choices) -> Choices:
    """The choices of each stock at each belief, which an action leaves as it is."""
    counts = np.diff(choices.first).repeat(len(GRID))
    first = np.append(0, counts.cumsum())
    source = (choices.first[:-1].repeat(len(GRID)) - first[:-1]).repeat(counts)
    source += np.arange(len(source))
    beliefs = (np.arange(len(counts), dtype=np.uint32) % len(GRID)).repeat(counts)
    targets = choices.targets[source] * len(GRID) + beliefs
    return Choices(first, choices.actions[source], targets, choices.revenues[source])
