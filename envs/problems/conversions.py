"""Problems of one model, for what makes sense in that model alone."""

from __future__ import annotations

from type_mating.core.errors import InputError

from ..paired.problem import Problem
from ..queue.problem import QueueProblem
from .files import ProblemLike, load_problem


def paired_only(problem: ProblemLike, what: str, instead: str) -> Problem:
    """The problem, if it is paired. Otherwise `what` is refused, naming what to use `instead`."""
    problem = load_problem(problem)
    if not isinstance(problem, Problem):
        raise InputError(
            f"{what} is for the paired model, and {problem.name} is of the {problem.kind} model; "
            f"use {instead}."
        )
    return problem


def as_queue(problem: ProblemLike) -> QueueProblem:
    """A paired problem's paced twin, where nothing is matched unless a policy says so.

    Args:
        problem: a name, a problem file or a problem. A queue problem is given back as it is.

    Returns:
        A problem of the queue model with the same numbers.

    Raises:
        InputError: for an assembly.
    """
    problem = load_problem(problem)
    if isinstance(problem, QueueProblem):
        return problem
    return QueueProblem.twin_of(paired_only(problem, "as_queue", "the problem as it is"))
