"""The named problems of the three models."""

from __future__ import annotations

import functools
from typing import Any

from type_mating.core.errors import unknown

from ..assembly.catalog import assembly_problems
from ..interface.problem import BaseProblem
from ..paired.catalog import paired_problems
from ..queue.catalog import queue_problems

DEFAULT_PROBLEM = "paper-11"
DEFAULT_QUEUE_PROBLEM = "grades3x4"
DEFAULT_ASSEMBLY_PROBLEM = "bearing3"

# Named problems with more room, and with stock cheap enough that good policies use it.
_LARGE: dict[str, dict[str, Any]] = {
    "panel8": {"capacity": 9, "holding_cost": 0.02},
    "grades3x4": {"capacity": 16, "holding_cost": 0.02},
    "bearing3": {"capacity": 9},
    "kits-1": {"capacity": 21, "holding_cost": 0.005},
}


@functools.cache
def named_problems() -> dict[str, BaseProblem]:
    """Every named problem, by name, model after model."""
    paired = {problem.name: problem for problem in paired_problems()}
    others = [*queue_problems(paired["panel16-h0.05"]), *assembly_problems()]
    named = paired | {problem.name: problem for problem in others}
    for name, changes in _LARGE.items():
        named[f"{name}-large"] = named[name].replace(name=f"{name}-large", **changes)
    models = list(dict.fromkeys(problem.kind for problem in named.values()))
    return dict(sorted(named.items(), key=lambda item: models.index(item[1].kind)))


def problem_names(model: str = "paired") -> list[str]:
    """The names of the problems that come with the package.

    Args:
        model: "paired", which TypeMating-v0 plays; "queue"; "assembly"; or "all".

    Returns:
        The names, which every function and command takes in place of a problem.

    Raises:
        InputError: for any other model.
    """
    if model not in (known := ("paired", "queue", "assembly", "all")):
        raise unknown("model", model, known)
    return [name for name, problem in named_problems().items() if model in (problem.kind, "all")]
