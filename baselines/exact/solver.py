"""Solving a problem exactly.

The solver iterates the average-reward optimality equation (see `iteration`) until the gain's lower
and upper bound differ by at most 2e-8 times the size of what a period earns, or times the gain if
that is larger. The bounds come from a sweep over every state, so they hold against every policy.

It sweeps in one of two ways. A `grid` stores only values, and uses every core. `tables` list every
state and action, but can start from a smaller capacity, which is far quicker where the capacity is
large. `budget.uses_grid` chooses.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, TooLargeError, notify, unknown, whole_number
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, load_problem

from . import stored
from .budget import count_states, fits, is_large, require_fit, tables_fit, uses_grid
from .grid import Grid, GridEquation
from .iteration import TOLERANCE, Bracket, Equation, iterate, progress
from .solution import Matings, OptimalPolicy, Solution, solution_of
from .tables import solve_table, tabulate

# The optima of the large named problems, as figures. `make optima` computes them again.
OPTIMA_FILE = Path(__file__).with_name("optima.json")

_MAX_ITERATIONS = 200_000
_MOST_REMEMBERED = 8
_GRID_SWEEPS = 5000  # after which a table takes over, if one fits
_STATES_IN_A_MINUTE = 15_000_000

# A callback, which gets the afterstates, their values, and a step's bounds.
_Note = Callable[[Grid | Ints, Floats, float, float], None]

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
            If another process is solving the same problem there, this waits for its result.

    Returns:
        The optimal gain, the bounds that prove it, and the optimal policy.

    Raises:
        TooLargeError: if the states do not fit the memory budget.
        InputError: if the problem hides its regime, or if `out` holds a damaged solution, or
            belongs to another problem.

    Example:
        >>> round(tm.solve("paper-11").gain, 4)
        9.0309
    """
    problem, cap = load_problem(problem), whole_number("max_iterations", max_iterations, 1)
    _check_request(problem, matings, out)
    if out is not None:
        with stored.reserve(out, problem) as start:
            if start and start.converged:
                return _remember(start)
            solution, capped = _solve_anew(problem, matings, cap, out, start)
    else:
        known = _remembered.get((problem, matings, cap))
        if known and not is_large(problem):  # a large one may be loaded from a larger machine
            require_fit(problem, matings)
        solution, capped = known or _solve_anew(problem, matings, cap, None, None)
    _remember(solution, cap, capped)
    if not solution.converged:
        cause = (
            f"The solver reached its cap of {cap:,} iterations on {problem.name}."
            if capped
            else f"The values, costs or rates of {problem.name} differ too much in size to be "
            "solved to the usual tolerance."
        )
        notify(
            f"{cause} The optimum is only known to lie from {solution.lower:.8g} to "
            f"{solution.upper:.8g}."
        )
    if problem.name == solution.problem.name:
        return solution
    return replace(solution, problem=problem, policy=replace(solution.policy, problem=problem))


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
    problem = None if problem is None else load_problem(problem)
    return _remember(stored.read_finished(folder, problem))


def is_affordable(problem: BaseProblem) -> bool:
    """Whether other work may call `solve` unasked. The longest solves are left to the user."""
    if is_large(problem):
        return tables_fit(problem) or (problem, "env", _MAX_ITERATIONS) in _remembered
    return fits(problem)


def shipped_optimum(problem: BaseProblem) -> tuple[float, float] | None:
    """The bounds on the optimum, if the problem equals one whose figures are shipped."""
    return _shipped().get(problem) if is_large(problem) else None


@functools.cache
def _shipped() -> dict[BaseProblem, tuple[float, float]]:
    figures = json.loads(OPTIMA_FILE.read_bytes())
    return {load_problem(name): (row["lower"], row["upper"]) for name, row in figures.items()}


def forget_solutions() -> None:
    """Drop the solutions that are remembered."""
    _remembered.clear()


def _check_request(problem: BaseProblem, matings: str, out: PathLike | None) -> None:
    if problem.mechanics.hidden:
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


def _remember(solution: Solution, cap: int = _MAX_ITERATIONS, capped: bool = False) -> Solution:
    _remembered.pop(key := (solution.problem, solution.matings, cap), None)
    _remembered[key] = solution, capped
    if len(_remembered) > _MOST_REMEMBERED:
        del _remembered[next(iter(_remembered))]
    return solution


def _solve_anew(
    problem: BaseProblem, matings: Matings, cap: int, out: PathLike | None, start: Solution | None
) -> tuple[Solution, bool]:
    """The solution, and whether it reached the `cap`. `start` is an unfinished one to resume."""
    require_fit(problem, matings)
    model, states = problem.model, count_states(problem)
    if slow := states > _STATES_IN_A_MINUTE:
        keeping = "" if out else " Give a folder as out (--out) to keep it, and to resume it."
        notify(f"Solving {problem.name}, with {states:,} states, will take minutes.{keeping}")
    steps, afterstates = model.steps_per_period, model.mechanics.layers[-1].afterstates
    checkpoint = stored.Checkpoint(out, problem)
    with progress_bar(f"Solving {problem.name}", delay=0 if slow else 0.5) as update:

        def note(held: Grid | Ints, w: Floats, lower: float, upper: float) -> None:
            remark = f"gain from {steps * lower:.8g} to {steps * upper:.8g}"
            update(progress(model, lower, upper) * len(w) / afterstates, remark)
            if len(w) == afterstates:
                checkpoint.note(held, w, steps * lower, steps * upper)

        update(0, f"{states:,} states")
        method = _on_grid if uses_grid(problem, matings) else _on_tables
        try:
            policy, found = method(problem, matings, cap, start, note)
        except KeyboardInterrupt:
            checkpoint.store(converged=False)
            raise
        except MemoryError:
            raise TooLargeError(
                f"This process ran out of memory while solving {problem.name}, which has "
                f"{states:,} states. Lower the capacity, or give the process more memory."
            ) from None
        checkpoint.store(found.converged)
    solution = solution_of(policy, steps * found.lower, steps * found.upper, found.converged)
    return solution, found.capped


def _on_grid(
    problem: BaseProblem, matings: Matings, cap: int, start: Solution | None, note: _Note
) -> tuple[OptimalPolicy, Bracket]:
    equation = GridEquation(problem.model, matings)
    grid, w = equation.grid, equation.values
    if start:
        np.concatenate([start.policy.afterstate_values(held) for held in grid.held_states()], out=w)
    # Tables cope better with rounding error, and with chains that barely mix.
    has_fallback = cap > _GRID_SWEEPS and tables_fit(problem)
    report = functools.partial(note, grid)
    found = iterate(equation, TOLERANCE, _GRID_SWEEPS if has_fallback else cap, report)
    if has_fallback and not found.converged:
        del equation
        return _on_tables(problem, matings, cap, None, note)
    return OptimalPolicy(problem, matings, grid, w), found


def _on_tables(
    problem: BaseProblem, matings: Matings, cap: int, start: Solution | None, note: _Note
) -> tuple[OptimalPolicy, Bracket]:
    known, mdp = tabulate(problem.model, matings)
    held = known.states[: len(mdp.earnings)]

    def run(equation: Equation, tolerance: float) -> Bracket:
        return iterate(equation, tolerance, cap, functools.partial(note, held))

    w = start.policy.afterstate_values(held) if start else None
    values, found = solve_table(problem.model, matings, mdp, w, run)
    return OptimalPolicy(problem, matings, known, values), found
