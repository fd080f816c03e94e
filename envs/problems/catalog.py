"""The named problems of the three models."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

from type_mating.core.errors import unknown

from ..assembly.catalog import assembly_problems
from ..interface.problem import BaseProblem
from ..paired.catalog import paired_problems
from ..queue.catalog import queue_problems
from .families import FAMILY_NAMES, random_problem
from .ladders import LADDERS, ladder_problem, rung_problems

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
_RANDOM_NAME = re.compile(rf"({'|'.join(FAMILY_NAMES)})(\d*)-seed(\d+)")
_LADDER_NAME = re.compile(rf"({'|'.join(LADDERS)})@(\d*\.?\d+(?:e[-+]?\d+)?)")


def _large_problems() -> list[BaseProblem]:
    small = {**_group(paired_problems), **_group(_queue_problems), **_group(assembly_problems)}
    return [small[name].replace(name=f"{name}-large", **more) for name, more in _LARGE.items()]


def _queue_problems() -> Sequence[BaseProblem]:
    return queue_problems(_group(paired_problems)["panel16-h0.05"])  # type: ignore[arg-type]


_GROUPS = (paired_problems, _queue_problems, assembly_problems, _large_problems, rung_problems)


@functools.cache
def _group(make: Callable[[], Sequence[BaseProblem]]) -> dict[str, BaseProblem]:
    return {problem.name: problem for problem in make()}


@functools.cache
def named_problems() -> dict[str, BaseProblem]:
    """Every problem that comes with the package, by name, model after model."""
    named = {name: problem for make in _GROUPS for name, problem in _group(make).items()}
    models = list(dict.fromkeys(problem.kind for problem in named.values()))
    return dict(sorted(named.items(), key=lambda item: models.index(item[1].kind)))


def find_named(name: str) -> BaseProblem | None:
    """The problem that a name stands for, as `paper-11`, `kits-seed7` and `depth@5` do."""
    if drawn := _RANDOM_NAME.fullmatch(name):
        return random_problem(int(drawn[3]), int(drawn[2]) if drawn[2] else None, drawn[1])
    if rung := _LADDER_NAME.fullmatch(name):
        return ladder_problem(rung[1], float(rung[2]))
    if name.lower().endswith((".toml", ".json")):
        return None
    return next((_group(make)[name] for make in _GROUPS if name in _group(make)), None)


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
