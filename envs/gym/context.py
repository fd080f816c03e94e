"""The problems that an environment's lanes play, and their numbers as part of an observation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError

from ..interface.problem import BaseProblem
from ..problems.files import ProblemLike, load_problem
from ..queue.model import QueueModel


def load_for(env_id: str | None, given: ProblemLike | Sequence[ProblemLike]) -> list[BaseProblem]:
    """One problem or a list, all with the same states and actions, for that environment or any."""
    problems = list(map(load_problem, given if isinstance(given, list | tuple) else [given]))  # type: ignore[arg-type]
    if not problems:
        raise InputError("problem is an empty list; give at least one problem.")
    for problem in problems:
        if env_id not in (None, problem.model.env_id):
            twin = ""
            if (problem.kind, env_id) == ("paired", QueueModel.env_id):
                twin = ", or give as_queue(problem) here"
            raise InputError(
                f"{problem.name} is of the {problem.kind} model, which {env_id} does not play; "
                f"make {problem.model.env_id}{twin}."
            )
        if problem.model.mechanics != problems[0].model.mechanics:
            raise InputError(
                "The lanes share their spaces, so their problems need the same model, numbers of "
                f"types, recipes, capacity and timing; but there are {problems[0]!r} and "
                f"{problem!r}. problem.replace(capacity=...) changes a capacity."
            )
    return problems


def context_of(problems: Sequence[BaseProblem]) -> Array:
    """(Q, C) float32: each problem's numbers."""
    numbers = np.array([problem.model.context for problem in problems])
    if np.abs(numbers).max() > 1e30:
        raise InputError("A problem's numbers are too large for context=True; use another unit.")
    return numbers.astype(np.float32)


def with_context(space: spaces.Box, context: Array) -> spaces.Box:
    """The space of observations that end in a context. It is the same for every problem."""
    most = np.full(context.shape[1], 1e30, np.float32)
    return spaces.Box(np.append(space.low, -most), np.append(space.high, most), dtype=np.float32)
