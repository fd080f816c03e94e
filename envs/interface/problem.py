"""What the problems of every model share: their base class, and the checks of their fields."""

from __future__ import annotations

import abc
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, notify, real_number, unknown

from .mechanics import Mechanics
from .model import Model

MAX_TYPES = 64
MAX_CAPACITY = 1000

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
            differ has one for each store; `mechanics.capacity` is always one number.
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

    @property
    def mechanics(self) -> Mechanics:
        """The model's states and actions, without its money and chances."""
        return self.model.mechanics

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
        return self.mechanics.num_actions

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


# Checking fields, with errors that name the field and the remedy.


def check_keys(
    table: Mapping[str, Any], known: Sequence[str], required: Sequence[str], what: str = "key"
) -> None:
    """Refuse a table with a key that is not known, or without one that is required."""
    for key in table:
        if key not in known:
            raise unknown(what, key, known)
    for key in required:
        if key not in table:
            raise InputError(f"The {what} {key!r} is missing; add it.")


def sequence(field: str, given: Any, expected: str, length: int | None = None) -> list[Any]:
    """`given` as a list, of that length if there is one. `expected` says so in words."""
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Sequence):
        raise InputError(f"{field} is {given!r}; give {expected}.")
    if length not in (None, len(given)):
        raise InputError(f"{field} has {len(given)} entries; give {expected}.")
    return list(given)


def type_names(
    field: str, types: Sequence[str] | None, count: int, table: str = "values", of: str = "rows"
) -> tuple[str, ...]:
    """Distinct names for the `count` rows or columns of a table; their numbers by default."""
    if types is None:
        return tuple(str(t) for t in range(count))
    given = sequence(field, types, "a list of names")
    if len(given) != count:
        raise InputError(
            f"{field} has {len(given)} names but {table} has {count} {of}; make them equal."
        )
    names: dict[str, str] = {}
    for entry in given:
        name = str(entry).strip()
        if not isinstance(entry, str | int | float) or not name or not name.isprintable():
            raise InputError(f"{field} holds {entry!r}; give each type a name on one line.")
        if name.casefold() in names:
            raise InputError(f"{field} holds {name!r} twice (letter case aside); rename one.")
        names[name.casefold()] = name
    return tuple(names.values())


def numbers(
    field: str,
    given: Any,
    names: Sequence[object],
    expected: str = "",
    low: float = -1e100,
    high: float = 1e100,
) -> Floats:
    """A finite number for each of `names`."""
    expected = expected or f"{len(names)} numbers, one a type"
    pairs = zip(names, sequence(field, given, expected, len(names)), strict=True)
    return np.array([real_number(f"{field}[{t}]", entry, low, high) + 0.0 for t, entry in pairs])


def one_or_each(
    field: str,
    given: Any,
    names: Sequence[str],
    expected: str,
    low: float = -1e100,
    high: float = 1e100,
) -> Floats:
    """`numbers`, where a single one serves for all."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if given is None or np.isscalar(given):
        return np.full(len(names), real_number(field, given, low, high) + 0.0)
    return numbers(field, given, names, expected, low, high)


def briefly(each: Floats) -> float | list[float]:
    """What `one_or_each` gave, as plain data."""
    return each.tolist() if np.ptp(each) else float(each[0])


def cost_range(costs: Floats) -> str:
    """Some costs in words, such as "0.1" or "0.1 to 0.15"."""
    return f"{costs.min():g} to {costs.max():g}" if np.ptp(costs) else f"{costs[0]:g}"


def probabilities(side: str, given: Any, names: Sequence[str]) -> Floats:
    """The probabilities of a side's types, scaled to sum to 1 if they miss that by rounding."""
    chances = numbers(side, given, names, low=0)
    total = float(chances.sum())
    if abs(total - 1) <= 1e-12:  # left as they are, so that a saved problem reloads equal
        return chances
    # Rounding to two decimals moves each entry by at most 0.005.
    if abs(total - 1) > min(0.005 * len(names), 0.03) + 1e-12:
        raise InputError(
            f"The {side} probabilities sum to {total:g}, not 1. Correct them; if they are counts "
            f"or percentages, divide each by {total:g}."
        )
    if abs(total - 1) > 1e-6:
        notify(f"The {side} probabilities sum to {total:g}; they were scaled to sum to 1.")
    return chances / total
