"""What the problems of every model share."""

from __future__ import annotations

import abc
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from type_mating.core.errors import unknown

from .fields import check_keys
from .model import Model

# Every class of problem that has been defined, by its `kind`.
PROBLEM_CLASSES: dict[str, type[BaseProblem]] = {}
# Each is called with every problem that is built (True) or looked up (False). That is how a `Task`
# learns what its entry knows.
WATCHERS: list[Callable[[BaseProblem, bool], None]] = []


class BaseProblem(abc.ABC):
    """A validated, immutable dataclass. Problems that differ only in `name` are equal.

    Attributes:
        kind: the model's name, as a problem file gives it.
        name: a label for tables and reports.
        capacity: the limit on stock, which makes the states finite. An assembly whose stores
            differ has one for each store; `model.mechanics.capacity` is always one number.
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    kind: ClassVar[str]
    name: str
    capacity: int | tuple[int, ...]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            PROBLEM_CLASSES[cls.kind] = cls

    @property
    @abc.abstractmethod
    def model(self) -> Model:
        """The problem as a decision process, which is all that solvers and learners see."""

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain data, in the layout of a problem file."""
        return self.__getstate__()

    def as_written(self) -> dict[str, Any]:
        """`to_dict`, in the form that a person would write in a TOML file."""
        return self.to_dict()

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The problem that `to_dict` gave, or that a user wrote so."""
        parameters = inspect.signature(cls).parameters.values()
        required = [each.name for each in parameters if each.default is each.empty]
        check_keys(record, [each.name for each in parameters], required)
        return cls(**record)

    @property
    def informed(self) -> Self:
        """The same problem with nothing hidden; the problem itself, if it hides nothing."""
        return self

    @property
    def num_actions(self) -> int:
        """A, the number of actions."""
        return self.model.mechanics.num_actions

    @property
    def value_scale(self) -> float:
        """The largest absolute value that matters to the gain; tolerances are relative to it.

        A value that cannot be earned is left out, and so is one far beyond what a pair earns on
        average, such as a penalty that a good policy avoids.
        """
        return self.model.value_scale

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, such as `problem.replace(capacity=20)`."""
        for name in changes.keys() - self.__getstate__():
            raise unknown("field", name, self.__getstate__())
        return dataclasses.replace(self, **changes)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name in (field.name for field in dataclasses.fields(self)):
            self.__dict__[name] = value = fields[name]
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        for watch in WATCHERS:
            watch(self, True)

    @functools.cached_property
    def _identity(self) -> tuple[object, ...]:
        fields = (value for name, value in self.__getstate__().items() if name != "name")
        return (self.kind, *(v.tobytes() if isinstance(v, np.ndarray) else v for v in fields))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BaseProblem) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __str__(self) -> str:
        return f"{self.name}: capacity {self.capacity}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"
