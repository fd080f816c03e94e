"""The optimal policy and its gain.

The solver iterates the average-reward optimality equation (see `tables`) until the gain's lower
and upper bound (see `iteration`) differ by at most 2e-8 times the size of what a period earns,
or times the gain if that is larger. It starts at a small capacity, where good policies spend
their time, and carries the values outward; the bounds it returns come from a sweep over every
state, so they hold against every policy.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError, notify, unknown, whole_number
from type_mating.core.index import StateIndex
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.mechanics import Layer
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import ProblemLike, load_problem

from ..policies import Rule
from .budget import require_fit
from .direct import is_planar
from .iteration import Job, extend, iterate
from .tables import tabulate

TOLERANCE = 2e-8
_ROUGH = 2e-3

Matings = Literal["one", "env", "any"]


@dataclass(frozen=True, eq=False)
class OptimalPolicy(Rule):
    """Greedy for `_values`, which are laid out as in `tables`; the lowest action on ties."""

    problem: BaseProblem
    matings: Matings
    _index: StateIndex = field(repr=False)
    _values: Floats = field(repr=False)

    @property
    def states(self) -> Ints:
        """(S, D): every state, by rising stock."""
        states = self._index.states
        states.flags.writeable = False
        return states

    def action_values(self, states: Ints) -> Floats:
        """(B, A): each action's relative value; minus infinity where it is not allowed."""
        first, actions, targets, revenues = self.problem.model.choices(
            self.matings, self._index, states
        )
        values = np.full((len(states), self.problem.num_actions), -np.inf)
        rows = np.arange(len(states)).repeat(np.diff(first))
        values[rows, actions] = revenues + self._values[targets]
        return values

    def decide(self, states: Ints) -> Array:
        """(B,): the best action in each state."""
        values = self.action_values(states)
        rounding = 1e-12 * self.problem.value_scale
        return np.asarray((values >= values.max(axis=1, keepdims=True) - rounding).argmax(axis=1))


@dataclass(frozen=True)
class Solution:
    """The optimum of a problem, from empty stock.

    Attributes:
        gain: the optimal long-run reward per period, midway between the bounds.
        lower: a gain that `policy` reaches at least.
        upper: a gain that no policy passes.
        converged: False if the iteration cap or rounding error kept the bounds apart; only the
            bounds can be relied on then.
        policy: the optimal policy. Under `"any"` it gives the first pair to mate: ask again in
            the state that leaves, until it waits.
        states: how many states there are.
    """

    problem: BaseProblem
    matings: Matings
    gain: float
    lower: float
    upper: float
    converged: bool
    states: int
    policy: OptimalPolicy = field(repr=False)

    def action_values(self, observations: ArrayLike) -> Floats:
        """Relative values, (B, A) or (A,) for one observation; minus infinity where illegal."""
        values = self.policy.action_values(self.problem.model.mechanics.as_states(observations))
        return values if np.ndim(observations) == 2 else values[0]


def solve(
    problem: ProblemLike, matings: Matings = "env", *, max_iterations: int = 200_000
) -> Solution:
    """Solve a problem exactly. The last few solutions are remembered.

    Args:
        problem: a name, a problem file or a problem.
        matings: what a step allows: `"env"`, the environment's actions; or in the paired model
            `"one"`, a single pair, as in the paper, or `"any"`, any number of pairs.
        max_iterations: the most sweeps over the states, at each capacity on the way.

    Raises:
        TooLargeError: if the states do not fit the memory budget.
    """
    problem = load_problem(problem)
    if problem.model.mechanics.hidden:
        raise InputError(
            f"{problem.name} hides its regime, so the best policy needs memory and has no exact "
            "optimum. upper_bound gives the belief bound for two regimes, which the baseline "
            "belief nearly reaches, or the informed bound: the optimum with the regime seen."
        )
    if matings not in (variants := problem.model.variants):
        if len(variants) > 1:
            raise unknown("matings", matings, variants)
        raise InputError(
            f"matings is {matings!r}, but the {problem.kind} model has only its environment's "
            'actions; use "env".'
        )
    require_fit(problem)
    cap = whole_number("max_iterations", max_iterations, 1)
    solution, capped = remembered_solve(problem, problem.name, matings, cap)
    if not solution.converged:
        cause = (
            f"The solver reached its cap of {cap:,} iterations on {problem.name}."
            if capped
            else f"The values and costs of {problem.name} differ too much in size to be solved "
            "to the usual tolerance."
        )
        notify(
            f"{cause} The optimum is only known to lie from {solution.lower:.8g} to "
            f"{solution.upper:.8g}."
        )
    return solution


@functools.lru_cache(maxsize=8)
def remembered_solve(
    problem: BaseProblem, name: str, matings: Matings, cap: int
) -> tuple[Solution, bool]:
    """`solve` without its checks, and whether it reached the cap.

    Equal problems may differ in name, so that is in the key.
    """
    model, layers = problem.model, problem.model.mechanics.layers
    steps, (held, observed) = model.steps_per_period, layers[-1]
    scale = model.period_scale / steps
    with progress_bar(f"Solving {name}") as update:

        def report(layer: Layer, width: float) -> None:
            digits = max(math.log(max(width / scale, TOLERANCE), TOLERANCE), 0)
            remark = f"{layer.observed:,} states, bounds {width * steps:.0e} apart"
            update(digits * layer.held / held, remark)

        known, tables = tabulate(model, matings)
        job = Job(
            tables, scale, model.has_one_gain(matings), is_planar(model.mechanics), cap, report
        )
        values = _start_from_smaller(job, layers)
        bounds = iterate(job, values, layers[-1], TOLERANCE)
    lower, upper = steps * bounds.lower, steps * bounds.upper
    policy = OptimalPolicy(problem, matings, known, values)
    figures = ((lower + upper) / 2, lower, upper, bounds.converged, observed)
    return Solution(problem, matings, *figures, policy), bounds.capped


def _start_from_smaller(job: Job, layers: list[Layer]) -> Floats:
    """First values for the last layer. They solve `paper-01` and `hard-1` 11 times as fast.

    While more capacity still raises the gain, rough values will do. Once it does not, they are
    taken past the tolerance, so that they may serve the larger capacities as they are.
    """
    values, ladder = np.full(sum(layers[-1]), -np.inf), _ladder(layers)
    values[: layers[ladder[0]].held], gain, error = 0.0, -math.inf, math.inf
    for rung, following in itertools.pairwise(ladder):
        if error > _ROUGH * job.scale:
            before, gain = gain, iterate(job, values, layers[rung], _ROUGH).gain
            error = gain - before
        if error <= _ROUGH * job.scale:
            gain = iterate(job, values, layers[rung], TOLERANCE / 4).gain
            error = TOLERANCE / 4 * job.scale
        extend(job, values, layers[rung : following + 1], gain, error)
    return values


def _ladder(layers: list[Layer]) -> list[int]:
    """Rising layers, each with about three times the states of the one before."""
    ladder = [len(layers) - 1]
    for number in reversed(range(len(layers))):
        if 500 <= layers[number].held <= layers[ladder[0]].held / 3:
            ladder.insert(0, number)
    return ladder
