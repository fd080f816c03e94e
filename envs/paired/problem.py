"""A type-mating problem: what arrives, what a mating earns, and what waiting costs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, notify, real_number, unknown, whole_number

MAX_TYPES = 64
MAX_SITES = 6
MAX_CAPACITY = 1000
DEFAULT_CAPACITY = 40


@dataclass(frozen=True)
class Panel:
    """A plate of `sites` sites; bit `i` of its type is 1 when site `i` is good.

    A mated site earns `good` if both layers are good there, else `salvage`.
    """

    sites: int
    good: float
    salvage: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "sites", whole_number("panel.sites", self.sites, 1, MAX_SITES))
        object.__setattr__(self, "good", real_number("panel.good", self.good))
        object.__setattr__(self, "salvage", real_number("panel.salvage", self.salvage))
        if self.salvage > self.good:
            raise InputError(
                f"panel.salvage is {self.salvage:g}, more than panel.good ({self.good:g}); "
                "a good site must earn at least what a defective one does."
            )

    @property
    def bits(self) -> Floats:
        """(T, sites): 1 where a type's site is good."""
        return ((np.arange(2**self.sites)[:, None] >> np.arange(self.sites)) & 1).astype(float)

    @property
    def values(self) -> Floats:
        """(T, T): what each pair of types earns."""
        both = self.bits @ self.bits.T
        return self.good * both + self.salvage * (self.sites - both)

    @property
    def types(self) -> tuple[str, ...]:
        """Type names, a letter a site from site 0 on: G for good, D for defective."""
        return tuple("".join("G" if bit else "D" for bit in row) for row in self.bits)

    def probabilities(self, defect_probability: float) -> Floats:
        """(T,): the types' probabilities when sites fail independently."""
        chance = real_number("panel.defect_probability", defect_probability, 0, 1)
        return np.asarray(np.where(self.bits > 0, 1 - chance, chance).prod(axis=1))


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A validated, immutable problem. Problems that differ only in `name` are equal.

    Attributes:
        values: (T, T); mating left type `t` with right type `u` earns `values[t, u]`.
        left, right: (T,), the probabilities of the types on each side.
        holding_cost: the cost of holding one half for one period.
        capacity: the most pairs that may be held over a period.
        types: the types' names; their numbers unless given.
        name: a label for tables and reports.
        panel: the plate that `values` come from, if any; it allows a tighter upper bound.
    """

    values: Floats
    left: Floats
    right: Floats
    holding_cost: float
    capacity: int
    types: tuple[str, ...]
    name: str
    panel: Panel | None

    def __init__(
        self,
        values: ArrayLike,
        left: ArrayLike,
        right: ArrayLike,
        holding_cost: float,
        capacity: int = DEFAULT_CAPACITY,
        types: Sequence[str] | None = None,
        name: str = "custom",
        panel: Panel | None = None,
    ) -> None:
        rows = _sequence("values", values, "a square table, as a list of rows")
        if not 1 <= len(rows) <= MAX_TYPES:
            raise InputError(f"values has {len(rows)} rows; give 1 to {MAX_TYPES}, one a type.")
        names = _names(panel.types if types is None and panel else types, len(rows))
        table = np.array(
            [_numbers(f"values[{t}]", row, names) for t, row in zip(names, rows, strict=True)]
        )
        if panel is not None and not np.array_equal(table, panel.values):
            raise InputError(f"values are not those of {panel}; pass panel=None to use your own.")
        _check_conditions(table, names)
        self.__setstate__(
            {
                "values": table,
                "left": _probabilities("left", left, names),
                "right": _probabilities("right", right, names),
                "holding_cost": real_number("holding_cost", holding_cost, low=0),
                "capacity": whole_number("capacity", capacity, 0, MAX_CAPACITY),
                "types": names,
                "name": str(name),
                "panel": panel,
            }
        )

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        for array in (self.values, self.left, self.right):
            array.flags.writeable = False

    @property
    def num_types(self) -> int:
        """T, the number of types."""
        return len(self.left)

    @property
    def num_actions(self) -> int:
        """A: wait, each ordered pair of unequal types, and mate all."""
        return self.num_types * (self.num_types - 1) + 2

    @property
    def value_scale(self) -> float:
        """The largest absolute value (1 if all are 0); tolerances are relative to it."""
        return float(np.abs(self.values).max()) or 1.0

    def replace(self, **changes: Any) -> Problem:
        """A copy with some fields changed, such as `problem.replace(capacity=20)`."""
        known = [field.name for field in dataclasses.fields(self)]
        for name in changes.keys() - known:
            raise unknown("field", name, known)
        if "values" in changes:
            changes.setdefault("panel", None)
        return dataclasses.replace(self, **changes)

    @functools.cached_property
    def _identity(self) -> tuple[object, ...]:
        numbers = (array.tobytes() for array in (self.values, self.left, self.right))
        return (*numbers, self.holding_cost, self.capacity, self.types, self.panel)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __str__(self) -> str:
        return (
            f"{self.name}: {self.num_types} types, "
            f"holding cost {self.holding_cost:g}, capacity {self.capacity}"
        )

    def __repr__(self) -> str:
        return f"<Problem {self}>"


def _sequence(field: str, given: Any, expected: str) -> list[Any]:
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Sequence):
        raise InputError(f"{field} is {given!r}; give {expected}.")
    return list(given)


def _names(types: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if types is None:
        return tuple(str(t) for t in range(count))
    given = _sequence("types", types, "a list of names")
    if len(given) != count:
        raise InputError(
            f"types has {len(given)} names but values has {count} rows; make them equal."
        )
    names: dict[str, str] = {}
    for entry in given:
        name = str(entry).strip()
        if not isinstance(entry, str | int | float) or not name or not name.isprintable():
            raise InputError(f"types holds {entry!r}; give each type a name on one line.")
        if name.casefold() in names:
            raise InputError(f"types holds {name!r} twice (letter case aside); rename one.")
        names[name.casefold()] = name
    return tuple(names.values())


def _numbers(field: str, given: Any, names: tuple[str, ...], low: float = -1e100) -> Floats:
    entries = _sequence(field, given, "a list of numbers")
    if len(entries) != len(names):
        raise InputError(f"{field} has {len(entries)} entries; give {len(names)}, one a type.")
    pairs = zip(names, entries, strict=True)
    return np.array([real_number(f"{field}[{t}]", entry, low) + 0.0 for t, entry in pairs])


def _probabilities(side: str, given: Any, names: tuple[str, ...]) -> Floats:
    chances = _numbers(side, given, names, low=0)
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


def _check_conditions(values: Floats, names: tuple[str, ...]) -> None:
    """Refuse a mismatch that beats a match; give notice where matching at once may not be best."""
    slack = 1e-9 * np.abs(values).max()
    matches = np.diag(values)

    def entry(t: int, u: int) -> str:
        return f"values[{names[t]}][{names[u]}] = {values[t, u]:g}"

    broken = np.argwhere(values > np.minimum.outer(matches, matches) + slack)
    if len(broken):
        shown = [
            f"{entry(t, u)} exceeds {entry(k, k)}"
            for t, u in broken[:3]
            for k in [t if matches[t] <= matches[u] else u]
        ]
        more = f" (and {len(broken) - 3} more)" if len(broken) > 3 else ""
        raise InputError(
            f"A mismatch earns more than a match: {'; '.join(shown)}{more}. Values are earnings; "
            "if yours are losses, subtract them from what a perfect pair earns."
        )
    # excess[t, u, z]: what mating (u, t) and (t, z) earns beyond mating (t, t) and (u, z)
    excess = values.T[:, :, None] + values[:, None, :] - matches[:, None, None] - values
    if excess.max() > slack:
        t, u, z = np.unravel_index(excess.argmax(), excess.shape)
        notify(
            f"Matching equal types at once may not be best: {entry(int(u), int(t))} and "
            f"{entry(int(t), int(z))} earn more than {entry(int(t), int(t))} and "
            f"{entry(int(u), int(z))}. The optimum is the best among policies that match at "
            "once; the batch rule and the fluid bound in `compare` do not assume it."
        )
