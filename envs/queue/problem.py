"""A problem of the queue model: any values, two sides of their own, and random or paced timing."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, real_number, unknown, whole_number

from ..interface.problem import (
    MAX_CAPACITY,
    MAX_TYPES,
    BaseProblem,
    briefly,
    cost_range,
    numbers,
    one_or_each,
    probabilities,
    sequence,
    type_names,
)
from ..paired.problem import Problem
from .model import QueueModel

DEFAULT_QUEUE_CAPACITY = 20
# Arrivals are drawn from 32 bits, which could not tell a rarer side from none.
_MOST_UNEQUAL = 1e6


@dataclass(frozen=True, init=False, eq=False, repr=False)
class QueueProblem(BaseProblem):
    """A line where parts arrive one by one, and nothing is mated unless a policy says so.

    It is validated and immutable, and each argument is also an attribute. Problems that differ only
    in `name` are equal.

    Args:
        values: (m, n); mating left type `t` with right type `u` earns `values[t, u]`. NaN, or
            None, marks a pair that doesn't fit: mating it scraps both parts.
        left: (m,), the probabilities of the left types.
        right: (n,), those of the right types.
        holding_cost: (m + n,), lefts first: the cost of holding one part for one period. It may
            be given as a single number.
        capacity: the most parts of each side that may be held.
        timing: "random", where each side is a Poisson stream; or "paced", a pair each period.
        left_rate: the left parts that arrive in a period; 1 when paced.
        right_rate: likewise for the right parts.
        scrap: like `holding_cost`: what scrapping a part earns, negative for a cost.
        left_types: the left types' names; their numbers unless given.
        right_types: likewise for the right types.
        name: a label for tables and reports.

    Raises:
        InputError: naming the field that is wrong, and the remedy.

    Examples:
        >>> line = QueueProblem([[10, None], [6, 10]], [0.5, 0.5], [0.5, 0.5], 0.05, capacity=5)
        >>> tm.describe_action(line, 2)
        'scrap left 0 and right 1'
    """

    kind = "queue"
    OWN_KEYS: ClassVar = ("timing", "left_rate", "right_rate", "scrap", "left_types", "right_types")

    values: Floats
    left: Floats
    right: Floats
    holding_cost: Floats
    capacity: int
    timing: Literal["random", "paced"]
    left_rate: float
    right_rate: float
    scrap: Floats
    left_types: tuple[str, ...]
    right_types: tuple[str, ...]
    name: str

    def __init__(
        self,
        values: ArrayLike,
        left: ArrayLike,
        right: ArrayLike,
        holding_cost: ArrayLike,
        capacity: int = DEFAULT_QUEUE_CAPACITY,
        timing: str = "random",
        left_rate: float = 1,
        right_rate: float = 1,
        scrap: ArrayLike = 0,
        left_types: Sequence[str] | None = None,
        right_types: Sequence[str] | None = None,
        name: str = "custom",
    ) -> None:
        rows = sequence("values", values, "a table, as a list of rows")
        columns = len(sequence("values[0]", rows[0], "a list of numbers")) if rows else 0
        for count, what, side in ((len(rows), "rows", "left"), (columns, "columns", "right")):
            if not 1 <= count <= MAX_TYPES:
                raise InputError(
                    f"values has {count} {what}; give 1 to {MAX_TYPES}, one a {side} type."
                )
        lefts = type_names("left_types", left_types, len(rows))
        rights = type_names("right_types", right_types, columns, of="columns")
        parts = [f"left {t}" for t in lefts] + [f"right {u}" for u in rights]
        each = f"one number, or {len(parts)}: one for each left type and then each right type"
        table = [_row(f"values[{t}]", row, rights) for t, row in zip(lefts, rows, strict=True)]
        self.__setstate__(
            {
                "values": np.array(table),
                "left": probabilities("left", left, lefts),
                "right": probabilities("right", right, rights),
                "holding_cost": one_or_each("holding_cost", holding_cost, parts, each, low=0),
                "capacity": whole_number("capacity", capacity, 0, MAX_CAPACITY),
                **_timing(timing, left_rate, right_rate),
                "scrap": one_or_each("scrap", scrap, parts, each),
                "left_types": lefts,
                "right_types": rights,
                "name": str(name),
            }
        )

    @classmethod
    def twin_of(cls, problem: Problem) -> Self:
        """The paced line with a paired problem's numbers."""
        numbers = (problem.values, problem.left, problem.right, problem.holding_cost)
        names: dict[str, Any] = {"left_types": problem.types, "right_types": problem.types}
        return cls(*numbers, problem.capacity, "paced", name=f"{problem.name}-paced", **names)

    @functools.cached_property
    def model(self) -> QueueModel:
        """The problem as a decision process."""
        return QueueModel(self)

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain data, in the layout of a problem file."""
        record = {key: getattr(self, key) for key in ("name", "timing", "left_rate", "right_rate")}
        return record | {
            "holding_cost": briefly(self.holding_cost),
            "scrap": briefly(self.scrap),
            "capacity": self.capacity,
            "left_types": list(self.left_types),
            "right_types": list(self.right_types),
            "left": self.left.tolist(),
            "right": self.right.tolist(),
            "values": [[None if math.isnan(v) else v for v in row] for row in self.values.tolist()],
        }

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The problem that plain data describes."""
        if "types" in record:
            raise InputError("A queue problem has left_types and right_types in place of types.")
        return super().from_dict(record)

    def __str__(self) -> str:
        cost = cost_range(self.holding_cost)
        timing = f"random at rates {self.left_rate:g} and {self.right_rate:g}"
        return (
            f"{self.name}: {len(self.left)} x {len(self.right)} types, "
            f"{'paced' if self.timing == 'paced' else timing}, holding cost {cost}, "
            f"capacity {self.capacity}"
        )


def _row(field: str, given: Any, names: Sequence[str]) -> Floats:
    entries = sequence(field, given, "a list of numbers")
    unfit = [
        entry is None or (isinstance(entry, float | np.floating) and math.isnan(entry))
        for entry in entries
    ]
    try:
        row = numbers(field, [0 if no else e for e, no in zip(entries, unfit, strict=True)], names)
    except InputError as error:
        raise InputError(f"{error} A pair that doesn't fit is nan (null in JSON).") from None
    return np.where(unfit, np.nan, row)


def _timing(timing: str, left_rate: float, right_rate: float) -> dict[str, Any]:
    if timing not in ("random", "paced"):
        raise unknown("timing", timing, ("random", "paced"))
    rates = {"left_rate": left_rate, "right_rate": right_rate}
    for field, rate in rates.items():
        rates[field] = real_number(field, rate, 1e-9, 1e9)
        if timing == "paced" and rate != 1:
            raise InputError(
                f"{field} is {rate:g}, but a paced line has a pair each period; set it to 1, or "
                'set timing to "random".'
            )
    if max(rates.values()) > _MOST_UNEQUAL * min(rates.values()):
        raise InputError(
            f"left_rate is {left_rate:g} and right_rate is {right_rate:g}; neither may be more "
            f"than {_MOST_UNEQUAL:,.0f} times the other."
        )
    return {"timing": timing, **rates}
