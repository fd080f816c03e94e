"""An environment's spec as plain data, which Minari and others store as JSON."""

from __future__ import annotations

import dataclasses
import enum
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..interface.problem import BaseProblem
from ..problems.files import problem_to_dict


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


class PlainSpec:
    """Turns the arguments in the spec that `gym.make` sets into plain data."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How to make this environment again."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=as_plain(spec.kwargs))
