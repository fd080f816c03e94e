"""Solving a problem exactly.

The solver iterates the average-reward optimality equation (see `tables`) until the gain's lower
and upper bound (see `iteration`) differ by at most 2e-8 times the size of what a period earns,
or times the gain if that is larger. The bounds come from a sweep over every state, so they hold
against every policy.

It sweeps in one of two ways. A `grid` stores only values, and uses every core. `tables` list every
state and action, but can start from a smaller capacity, which is far quicker where the capacity is
large. `budget.uses_grid` chooses.
"""

from __future__ import annotations

import functools

import numpy as np

from type_mating.core.errors import InputError, notify, unknown, whole_number
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, check_writable
from type_mating.envs.interface.mechanics import Layer
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import ProblemLike, load_problem

from . import stored
from .budget import count_states, fits, is_large, require_fit, tables_fit, uses_grid
from .direct import is_planar
from .grid import iteration as on_grid
from .grid.equation import Equation
from .grid.layout import Grid
from .iteration import TOLERANCE, Bounds, Job, iterate
from .ladder import start_from_smaller
from .solution import Matings, OptimalPolicy, Solution, under_name
from .tables import tabulate
from .watch import Watch

_MAX_ITERATIONS = 200_000
_MOST_REMEMBERED = 8
_PATIENCE = 5000  # sweeps of a grid

# By problem, matings and cap on the iterations: a solution, and whether it reached that cap.
_remembered: dict[tuple[BaseProblem, str, int], tuple[Solution, bool]] = {}


def solve(
    problem: ProblemLike,
    matings: Matings = "env",
    *,
    max_iterations: int = _MAX_ITERATIONS,
    out: PathLike | None = None,
) -> Solution:
    """Solve a problem exactly. The last few solutions are remembered.

    Args:
        problem: a name, a problem file or a problem.
        matings: what a step allows: `"env"`, the environment's actions; or in the paired model
            `"one"`, a single pair, as in the paper, or `"any"`, any number of pairs.
        max_iterations: the most sweeps over the states, at each capacity on the way.
        out: a folder to keep the solution in. If it holds the solution already, that is read.
            The work is stored there every minute and on Ctrl-C, and the same call resumes it.

    Returns:
        The optimal gain, the bounds that prove it, and the optimal policy.

    Raises:
        TooLargeError: if the states do not fit the memory budget.
        InputError: if the problem hides its regime, or if `out` holds a damaged solution or that
            of another problem.

    Example:
        >>> round(tm.solve("paper-11").gain, 4)
        9.0309
    """
    problem, cap = load_problem(problem), whole_number("max_iterations", max_iterations, 1)
    _check_request(problem, matings, out)
    start = stored.read(out, problem) if out is not None and stored.has_solution(out) else None
    if start and start.converged:
        return _adopt(start)
    known = _remembered.get((problem, matings, cap)) if out is None else None
    if not (known and is_large(problem)):  # that may have been solved on a larger machine
        require_fit(problem, matings)
    solution, capped = known or _solve_anew(problem, matings, cap, out, start)
    _remember(solution, cap, capped)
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
    return under_name(solution, problem)


def load_solution(folder: PathLike, problem: ProblemLike | None = None) -> Solution:
    """Read a solution that `solve` kept. Later calls, such as of `evaluate` and `regret`, use it.

    Args:
        folder: what was given to `solve` as `out`.
        problem: if given, the solution must be of this problem, under any name.

    Returns:
        The solution, as `solve` gave it.

    Raises:
        InputError: if the folder holds no finished solution, a damaged one, or another problem's.

    Example:
        >>> solved = tm.solve("queue2", out="queue2-solution")
        >>> tm.load_solution("queue2-solution").gain == solved.gain
        True
    """
    found = stored.read(folder, None if problem is None else load_problem(problem))
    if not found.converged:
        raise InputError(
            f"The solve in {folder} is not finished: the gain is only known to lie from "
            f"{found.lower:.8g} to {found.upper:.8g}. Solve into the same folder to resume it."
        )
    return _adopt(found)


def at_hand(problem: BaseProblem) -> bool:
    """Whether other work may call `solve` unasked. The longest solves wait for the user's call."""
    if is_large(problem):
        return tables_fit(problem) or (problem, "env", _MAX_ITERATIONS) in _remembered
    return fits(problem)


def forget_solutions() -> None:
    """Drop the solutions that are remembered."""
    _remembered.clear()


def _check_request(problem: BaseProblem, matings: str, out: PathLike | None) -> None:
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
    if matings != "env" and out is not None:
        raise InputError(
            f"matings is {matings!r}, but only a solution for the environment's actions can be "
            'kept in a folder; use "env", or give no folder.'
        )


def _remember(solution: Solution, cap: int, capped: bool) -> None:
    _remembered.pop(key := (solution.problem, solution.matings, cap), None)
    _remembered[key] = solution, capped
    if len(_remembered) > _MOST_REMEMBERED:
        del _remembered[next(iter(_remembered))]


def _adopt(found: stored.Stored) -> Solution:
    policy = OptimalPolicy(found.problem, "env", found.grid, found.values)
    solution = _solution(policy, found.lower, found.upper, True)
    _remember(solution, _MAX_ITERATIONS, False)
    return solution


def _solution(policy: OptimalPolicy, lower: float, upper: float, converged: bool) -> Solution:
    figures = ((lower + upper) / 2, lower, upper, converged, count_states(policy.problem))
    return Solution(policy.problem, policy.matings, *figures, policy)


def _solve_anew(
    problem: BaseProblem,
    matings: Matings,
    cap: int,
    out: PathLike | None,
    start: stored.Stored | None,
) -> tuple[Solution, bool]:
    if out is not None:
        check_writable(out)
    method = _on_grid if uses_grid(problem, matings) else _on_tables
    with progress_bar(f"Solving {problem.name}") as update:
        watch = Watch(problem, out, update)
        try:
            policy, bounds = method(problem, matings, cap, start, watch)
        except KeyboardInterrupt:
            watch.store(converged=False)
            raise
        watch.store(bounds.converged)
    steps = problem.model.steps_per_period
    solution = _solution(policy, steps * bounds.lower, steps * bounds.upper, bounds.converged)
    return solution, bounds.capped


def _on_grid(
    problem: BaseProblem, matings: Matings, cap: int, start: stored.Stored | None, watch: Watch
) -> tuple[OptimalPolicy, Bounds]:
    model, equation = problem.model, Equation(problem.model, matings)
    grid, whole = equation.grid, model.mechanics.layer(model.mechanics.capacity)
    w = np.zeros(whole.held)
    if start:
        np.concatenate([start.values[start.grid.find(held)] for held in grid.held_states()], out=w)
    report = functools.partial(watch.note, lambda: grid, whole)
    # Tables have remedies for rounding error and for chains that barely mix.
    has_fallback = cap > _PATIENCE and tables_fit(problem)
    scale, sweeps = model.period_scale / model.steps_per_period, _PATIENCE if has_fallback else cap
    bounds = on_grid.iterate(equation, w, scale, sweeps, report)
    if has_fallback and not bounds.converged:
        del equation
        return _on_tables(problem, matings, cap, None, watch)
    return OptimalPolicy(problem, matings, grid, w), bounds


def _on_tables(
    problem: BaseProblem, matings: Matings, cap: int, start: stored.Stored | None, watch: Watch
) -> tuple[OptimalPolicy, Bounds]:
    model, layers = problem.model, problem.model.mechanics.layers
    known, tables = tabulate(model, matings)
    held, values = known.states[: layers[-1].held], np.full(sum(layers[-1]), -np.inf)

    def report(layer: Layer, lower: float, upper: float) -> None:
        watch.note(lambda: Grid.of_list(held), layer, values[: layer.held], lower, upper)

    scale, planar = model.period_scale / model.steps_per_period, is_planar(model.mechanics)
    job = Job(tables, scale, model.has_one_gain(matings), planar, cap, report)
    if start:
        values[: len(held)] = start.values[start.grid.find(held)]
    else:
        start_from_smaller(job, values, layers)
    bounds = iterate(job, values, layers[-1], TOLERANCE)
    return OptimalPolicy(problem, matings, known, values), bounds
