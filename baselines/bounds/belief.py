"""The belief bound: what the best memory could earn when one of two regimes is hidden.

All that the past tells about the regime is one number, the *belief* `b` that it is regime 1, which
Bayes' rule updates after each event. So the best policy solves the optimality equation on stock
and belief,

    v(s, b)     = max over legal actions of (revenue + w(stock left, b))
    w(h, b) + g = earnings(h) + sum over events e of P(e | h, b) v(h + e, update(b, e))

Here beliefs are kept on a grid, and each updated belief is split between its two neighbours so that
its mean stays the same. That is what a policy would know if it were told a little more about the
regime after each step, and more knowledge never loses (the value is convex in the belief: Lovejoy,
1991). So the grid's optimum bounds every policy that cannot see the regime. The figure given is
the most that one more sweep adds to any value, which bounds that optimum at any stage of the
iteration (Odoni, 1969). The iteration stops when the least is within the tolerance of it.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, TooLargeError
from type_mating.core.index import StateIndex
from type_mating.core.jit import index, inlined, kernel
from type_mating.core.progress import progress_bar
from type_mating.envs.assembly.problem import AssemblyProblem
from type_mating.envs.interface.choices import Choices
from type_mating.envs.interface.problem import BaseProblem

from ..exact.budget import memory_budget

# Beliefs are packed near 0 and 1, where a filter spends most of its time.
GRID = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
_TOLERANCE = 1e-7  # of what a period earns
_DAMPING = 0.95  # below 1, so that periodic chains converge too
_MOST_STOCKS = 100_000
_MOST_WORK = 2e9  # stocks times beliefs times sweeps: about a minute


class Filter(NamedTuple):
    """What Bayes' rule needs of a problem with two regimes, as chances in a step."""

    arrivals: Floats  # (2, K)
    perishing: Floats  # (K,): for each part
    idle: Floats  # (2,): that no part arrives
    switches: Floats  # (2, 2)


@dataclass(frozen=True)
class BeliefValues:
    """The solved equation. Stocks are numbered by `known`, and H of them may be held.

    Attributes:
        upper: a gain that no policy passes unless it sees the regime.
        values: (H, len(GRID)): `w`.
    """

    upper: float
    values: Floats
    known: StateIndex
    choices: Choices
    filter: Filter


def has_two_hidden_regimes(problem: BaseProblem) -> bool:
    """Whether the problem's belief is a single number."""
    return isinstance(problem, AssemblyProblem) and problem.model.mechanics.hidden == 2


def belief_fits(problem: BaseProblem) -> bool:
    """Whether the problem has a belief bound that can be had in about a minute."""
    mechanics = problem.model.mechanics
    stocks = mechanics.layer(mechanics.capacity).observed // 2
    needed = stocks * (24 * len(GRID) + 14 * mechanics.num_actions + 8 * mechanics.size)
    return has_two_hidden_regimes(problem) and stocks <= _MOST_STOCKS and needed <= memory_budget()


def belief_values(problem: BaseProblem) -> BeliefValues:
    """Solve the equation on the grid. The last few solutions are remembered.

    Raises:
        InputError: unless the problem has two hidden regimes.
        TooLargeError: if it has too many stocks.
    """
    if not has_two_hidden_regimes(problem):
        raise InputError(
            f"A belief is kept for two hidden regimes, which {problem.name} does not have; "
            "upper_bound with no method gives the best bound at hand."
        )
    if not belief_fits(problem):
        raise TooLargeError(
            f"{problem.name} has too many stocks for a grid of beliefs: the limit is "
            f"{_MOST_STOCKS:,}, within the memory budget. Lower the capacity, or use the informed "
            "bound and the baseline averaged."
        )
    return _solve(problem)


@functools.lru_cache(maxsize=8)
def _solve(problem: AssemblyProblem) -> BeliefValues:
    model, stocks = problem.model, problem.averaged.model  # whose states are the counts alone
    tables, known = model.tables, stocks.mechanics.index_of_all()
    held = known.states[: stocks.mechanics.layers[-1].held]
    bayes = Filter(tables.arrivals, tables.perishing, 1 - tables.arrivals.sum(1), tables.switches)
    one = np.eye(held.shape[1], dtype=np.int16)
    more = np.column_stack([known.find(held + part) for part in one])
    fewer = np.column_stack([known.find(np.maximum(held - part, 0)) for part in one])
    earnings = held @ (tables.perishing * tables.perish_values - tables.holding_costs[0])
    choices = stocks.choices("env", known)
    w, added = np.zeros((2, len(held), len(GRID)))
    v, steps = np.empty((known.size, len(GRID))), model.steps_per_period
    aim, rounds = _TOLERANCE * model.period_scale / steps, 1 + int(_MOST_WORK / v.size / 50)
    moves, upper = _moves(bayes, held), np.inf
    with progress_bar(f"Bounding {problem.name} on a grid of beliefs") as update:
        for _ in range(min(rounds, 20_000)):
            _sweep(tuple(choices), moves, held, more, fewer, earnings, GRID, 50, w, v, added)
            upper, width = min(upper, float(added.max())), float(np.ptp(added))
            if width <= aim:
                break
            update(max(np.log(width * _TOLERANCE / aim) / np.log(_TOLERANCE), 0), "")
    return BeliefValues(upper * steps, w, known, choices, bayes)


@inlined
def updated(bayes: Filter, belief: float, in_0: float, in_1: float) -> float:
    """The belief after a step whose event has the chance `in_0` in regime 0, and `in_1` in 1."""
    zero, one = (1 - belief) * max(in_0, 0.0), belief * max(in_1, 0.0)
    belief = one / (zero + one) if zero + one > 0 else belief
    return float((1 - belief) * bayes.switches[0, 1] + belief * bayes.switches[1, 1])


@inlined
def between(grid: Floats, belief: float) -> tuple[int, float]:
    """The grid's point below a belief, and the share of it that goes to the point above."""
    low, high = 0, len(grid) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if grid[middle] <= belief else (low, middle)
    return low, (belief - grid[low]) / (grid[high] - grid[low])


def _moves(bayes: Filter, held: Ints) -> tuple[Any, ...]:
    """Each event's chance from each point of the grid, and where it takes the belief.

    The rows are the K arrivals; perishing, which says nothing of the regime; and then nothing
    happening, once for each chance of perishing that a held stock has.
    """
    perishing, row_of = np.unique((held @ bayes.perishing).round(15), return_inverse=True)
    odds = np.concatenate([bayes.arrivals.T, [[1, 1]], bayes.idle - perishing[:, None]]).clip(0)
    below, above = np.empty((len(odds), len(GRID)), np.int64), np.empty((len(odds), len(GRID)))
    _place(tuple(bayes), odds, GRID, below, above)
    chances = odds @ np.array([1 - GRID, GRID])
    idle_rows = row_of + len(bayes.perishing) + 1
    return below, chances * (1 - above), chances * above, bayes.perishing, idle_rows


@kernel
def _place(bayes: tuple[Any, ...], odds: Floats, grid: Floats, below: Ints, above: Floats) -> None:
    for row in range(len(odds)):
        for point in range(len(grid)):
            belief = updated(Filter(*bayes), grid[point], odds[row, 0], odds[row, 1])
            below[row, point], above[row, point] = between(grid, belief)


@inlined
def _expect(moves: tuple[Any, ...], row: int, times: float, v: Floats, total: Floats) -> None:
    below, lower, higher = moves[0][row], moves[1][row], moves[2][row]
    for point in range(len(total)):
        place = index(below[point])
        total[point] += times * (lower[point] * v[place] + higher[point] * v[place + index(1)])


@kernel
def _sweep(
    listed: tuple[Any, ...],
    moves: tuple[Any, ...],
    held: Ints,
    more: Ints,
    fewer: Ints,
    earnings: Floats,
    grid: Floats,
    times: int,
    w: Floats,
    v: Floats,
    added: Floats,
) -> None:
    """Improve `w` so many times. `added` is then what the last sweep added to each value."""
    choices, perishing, idle_rows, kinds = Choices(*listed), moves[3], moves[4], held.shape[1]
    for _ in range(times):
        for stock in range(len(v)):
            for point in range(len(grid)):
                v[stock, point] = -np.inf
            for k in range(choices.first[stock], choices.first[stock + 1]):
                revenue, left = choices.revenues[k], w[choices.targets[k]]
                for point in range(len(grid)):
                    v[stock, point] = max(v[stock, point], revenue + left[point])
        for stock in range(len(w)):
            total = added[stock]
            for point in range(len(grid)):
                total[point] = earnings[stock] - w[stock, point]
            _expect(moves, idle_rows[stock], 1.0, v[stock], total)
            for kind in range(kinds):
                _expect(moves, kind, 1.0, v[more[stock, kind]], total)
                chance = held[stock, kind] * perishing[kind]
                if chance > 0:
                    _expect(moves, kinds, chance, v[fewer[stock, kind]], total)
        gain = added[0, 0]
        for stock in range(len(w)):
            for point in range(len(grid)):
                w[stock, point] += _DAMPING * (added[stock, point] - gain)
