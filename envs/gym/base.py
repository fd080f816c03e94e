"""What the scalar and the vector environments share: their problems, spaces and spec."""

from __future__ import annotations

import dataclasses
import enum
import os
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError

from ..interface.problem import BaseProblem
from ..problems.catalog import DEFAULT_PROBLEM
from ..problems.files import ProblemLike, load_problem, problem_to_dict
from ..queue.model import QueueModel


def as_plain(argument: Any) -> Any:
    """An environment's or a wrapper's argument, in an equivalent form that JSON can hold."""
    if isinstance(argument, BaseProblem):
        return problem_to_dict(argument)
    if isinstance(argument, Mapping):
        return {key: as_plain(item) for key, item in argument.items()}
    if isinstance(argument, list | tuple | range):
        return [as_plain(item) for item in argument]
    if hasattr(argument, "__array__"):
        return np.asarray(argument).tolist()
    if isinstance(argument, os.PathLike):
        return os.fspath(argument)
    return argument.value if isinstance(argument, enum.Enum) else argument


class BaseEnv:
    """A subclass with an `env_id` plays that model alone, and has a `default_problem`.

    The arguments in the spec that `gym.make` sets are turned into plain data, since Minari and
    others store it as JSON.
    """

    env_id: ClassVar[str | None] = None
    default_problem: ClassVar[str] = DEFAULT_PROBLEM
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How to make this environment again."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=as_plain(spec.kwargs))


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
