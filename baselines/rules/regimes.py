"""Two rules for regimes: `averaged`, which ignores them, and `belief`, which infers them."""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.envs.assembly.problem import AssemblyProblem

from ..bounds.belief import GRID, belief_values, between, likelihoods, updated
from ..exact.solver import solve
from ..policies import RecurrentRule, Rule


class Averaged(Rule):
    """The optimal policy of the problem's long-run rates. It looks at the stock alone."""

    def __init__(self, problem: AssemblyProblem) -> None:
        self.problem, self._steady = problem, solve(problem.averaged).policy

    def decide(self, states: Ints) -> Array:
        """(B,): the action in each state."""
        return self._steady.decide(
            np.ascontiguousarray(self.problem.model.mechanics.counts(states))
        )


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
        self._revenues[legal], self._places[legal] = revenues, targets * len(GRID)
        # By stock and last change: the chances of that event in each regime.
        odds = likelihoods(problem.model.tables, solved.known.states)
        odds[:, kinds:-1] = 1.0  # perishing is as likely in either
        self._odds = np.hstack([odds[:, -1:], odds[:, :kinds], odds[:, kinds:-1]])
        self._numbers = np.arange(1, kinds + 1)  # of the changes; those below 0 count from the end

    def initial(self, lanes: int) -> Floats:
        """The memory of so many lanes that have seen nothing yet."""
        return np.full(lanes, np.nan)

    def decide(self, states: Ints, memory: Floats) -> Ints:
        """(B,): the action in each state, at the belief that its last change leads to."""
        tables, kinds = self.problem.model.tables, len(self._numbers)
        stocks = self._known.find(np.ascontiguousarray(states[:, :kinds]))
        odds = self._odds[stocks, states[:, kinds : 2 * kinds] @ self._numbers]
        memory[:] = updated(tables, memory, odds[:, 0], odds[:, 1])
        memory[np.isnan(memory)] = tables.stationary[1]
        below, above = between(memory[:, None])
        places = self._places.take(stocks, axis=0) + below
        worth = (1 - above) * self._values.take(places) + above * self._values.take(places + 1)
        return np.asarray((self._revenues.take(stocks, axis=0) + worth).argmax(axis=1))
