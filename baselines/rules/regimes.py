"""Two rules for regimes: `averaged`, which ignores them, and `belief`, which infers them."""

from __future__ import annotations

from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.jit import kernel
from type_mating.envs.assembly.problem import AssemblyProblem
from type_mating.envs.interface.choices import Choices

from ..bounds.belief import GRID, Filter, belief_values, between, updated
from ..exact.solver import solve
from ..policies import Recurrent, Rule


class Averaged(Rule):
    """The optimal policy of the problem's long-run rates. It looks at the stock alone."""

    def __init__(self, problem: AssemblyProblem) -> None:
        self.problem, self._steady = problem, solve(problem.averaged).policy

    def decide(self, states: Ints) -> Array:
        """(B,): the action in each state."""
        return self._steady.decide(
            np.ascontiguousarray(self.problem.model.mechanics.counts(states))
        )


class Belief(Recurrent):
    """Keeps the chance of regime 1 by Bayes' rule, and is greedy on the belief bound's values.

    Its memory is that chance in each lane, (B,); NaN before an episode's first step.
    """

    def __init__(self, problem: AssemblyProblem) -> None:
        self.problem, self._solved = problem, belief_values(problem)

    def initial(self, lanes: int) -> Floats:
        """The memory of so many lanes that have seen nothing yet."""
        return np.full(lanes, np.nan)

    def step(self, observations: Array, memory: Floats) -> tuple[Ints, Floats]:
        """The actions (B,) for observations (B, 2K), and the beliefs that they rest on."""
        model, solved = self.problem.model, self._solved
        states, actions = model.mechanics.as_states(observations), np.empty(len(memory), np.int64)
        beliefs = memory.copy()
        _filter(tuple(solved.filter), model.tables.shares[1], states, beliefs)
        stocks = solved.known.find(np.ascontiguousarray(model.mechanics.counts(states)))
        _choose(tuple(solved.choices), solved.values, GRID, stocks, beliefs, actions)
        return actions, beliefs


@kernel
def _filter(given: tuple[Any, ...], prior: float, states: Ints, beliefs: Floats) -> None:
    bayes = Filter(*given)
    kinds = len(bayes.perishing)
    for lane in range(len(states)):
        in_0, in_1 = bayes.idle[0], bayes.idle[1]
        for kind in range(kinds):
            perishing = states[lane, kind] * bayes.perishing[kind]
            in_0, in_1 = in_0 - perishing, in_1 - perishing
        for kind in range(kinds):
            if states[lane, kinds + kind] > 0:
                in_0, in_1 = bayes.arrivals[0, kind], bayes.arrivals[1, kind]
            elif states[lane, kinds + kind] < 0:  # as likely in either regime
                in_0 = in_1 = 1.0
        belief = beliefs[lane]
        beliefs[lane] = prior if np.isnan(belief) else updated(bayes, belief, in_0, in_1)


@kernel
def _choose(
    listed: tuple[Any, ...], w: Floats, grid: Floats, stocks: Ints, beliefs: Floats, actions: Ints
) -> None:
    choices = Choices(*listed)
    for lane in range(len(stocks)):
        (below, above), best = between(grid, beliefs[lane]), -np.inf
        for k in range(choices.first[stocks[lane]], choices.first[stocks[lane] + 1]):
            left = w[choices.targets[k]]
            value = choices.revenues[k] + (1 - above) * left[below] + above * left[below + 1]
            if value > best:
                best, actions[lane] = value, choices.actions[k]
