"""The named problems of both models."""

from __future__ import annotations

import functools

from type_mating.core.errors import unknown

from ..interface.problem import BaseProblem
from ..paired.catalog import paired_problems
from ..queue.catalog import queue_problems

DEFAULT_PROBLEM = "paper-11"
DEFAULT_QUEUE_PROBLEM = "grades3x4"


@functools.cache
def named_problems() -> dict[str, BaseProblem]:
    """Every named problem, by name."""
    paired = {problem.name: problem for problem in paired_problems()}
    return paired | {problem.name: problem for problem in queue_problems(paired["panel16-h0.05"])}


def problem_names(model: str = "paired") -> list[str]:
    """The named problems of the "paired" model, which TypeMating-v0 plays; of "queue"; or "all"."""
    if model not in (known := ("paired", "queue", "all")):
        raise unknown("model", model, known)
    return [name for name, problem in named_problems().items() if model in (problem.kind, "all")]
