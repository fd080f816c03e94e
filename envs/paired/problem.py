"""A problem of the paired model: what arrives, what a mating earns, and what waiting costs."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, notify, real_number, whole_number

from ..interface.problem import (
    MAX_CAPACITY,
    MAX_TYPES,
    BaseProblem,
    check_keys,
    numbers,
    probabilities,
    sequence,
    type_names,
)
from .model import PairedModel

MAX_SITES = 6
DEFAULT_CAPACITY = 40

_KEYS = ("name", "holding_cost", "capacity", "types")
_TABLE_KEYS = ("left", "right", "values")
_PANEL_KEYS = ("sites", "good", "salvage", "defect_probability", "left", "right")


@dataclass(frozen=True)
class Panel:
    """A plate of `sites` sites; bit `i` of its type is 1 when site `i` is good.

    A mated site earns `good` if both layers are good there, else `salvage`.

    Args:
        sites: from 1 to 6.
        good: what a site earns if both layers are good there.
        salvage: what any other site earns.

    Raises:
        InputError: if a number is out of range, or `salvage` is more than `good`.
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
class Problem(BaseProblem):
    """A line where a pair of parts arrives each period, and equal types are matched at once.

    It is validated and immutable, and each argument is also an attribute. Problems that differ only
    in `name` are equal.

    Args:
        values: (T, T); mating left type `t` with right type `u` earns `values[t, u]`. A
            negative value is a cost, as of scrap.
        left: (T,), the probabilities of the left types. A sum that misses 1 by rounding is mended.
        right: (T,), those of the right types.
        holding_cost: the cost of holding one part for one period.
        capacity: the most pairs that may be held over a period.
        types: the types' names; their numbers unless given.
        name: a label for tables and reports.
        panel: the plate that `values` come from, if any; it allows a tighter upper bound.

    Raises:
        InputError: naming the field that is wrong, or a mismatch that earns more than a match.

    Examples:
        >>> line = Problem([[10, 6], [6, 10]], [0.5, 0.5], [0.5, 0.5], holding_cost=0.05)
        >>> round(tm.solve(line).gain, 3)
        9.556
    """

    kind = "paired"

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
        rows = sequence("values", values, "a square table, as a list of rows")
        if not 1 <= len(rows) <= MAX_TYPES:
            raise InputError(f"values has {len(rows)} rows; give 1 to {MAX_TYPES}, one a type.")
        names = type_names("types", panel.types if types is None and panel else types, len(rows))
        table = np.array(
            [numbers(f"values[{t}]", row, names) for t, row in zip(names, rows, strict=True)]
        )
        if panel is not None and not np.array_equal(table, panel.values):
            raise InputError(f"values are not those of {panel}; pass panel=None to use your own.")
        _check_conditions(table, names)
        self.__setstate__(
            {
                "values": table,
                "left": probabilities("left", left, names),
                "right": probabilities("right", right, names),
                "holding_cost": real_number("holding_cost", holding_cost, low=0),
                "capacity": whole_number("capacity", capacity, 0, MAX_CAPACITY),
                "types": names,
                "name": str(name),
                "panel": panel,
            }
        )

    @functools.cached_property
    def model(self) -> PairedModel:
        """The problem as a decision process."""
        return PairedModel(self)

    @property
    def num_types(self) -> int:
        """T, the number of types."""
        return len(self.left)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, such as `problem.replace(capacity=20)`."""
        return super().replace(**({"panel": None} if "values" in changes else {}) | changes)

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain data, in the layout of a problem file."""
        record = {key: getattr(self, key) for key in ("name", "holding_cost", "capacity")}
        record["types"] = list(self.types)
        sides = {"left": self.left.tolist(), "right": self.right.tolist()}
        if self.panel is None:
            return record | sides | {"values": self.values.tolist()}
        return record | {"panel": vars(self.panel) | sides}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The problem that plain data describes."""
        required = ("holding_cost",) if "panel" in record else ("holding_cost", *_TABLE_KEYS)
        check_keys(record, (*_KEYS, *_TABLE_KEYS, "panel"), required)
        return cls(**{**record, **(_panel_fields(record) if "panel" in record else {})})

    def __str__(self) -> str:
        return (
            f"{self.name}: {self.num_types} types, "
            f"holding cost {self.holding_cost:g}, capacity {self.capacity}"
        )


def _panel_fields(record: Mapping[str, Any]) -> dict[str, Any]:
    table = record["panel"]
    if not isinstance(table, Mapping):
        raise InputError(f"panel is {table!r}; give a table with sites, good and salvage.")
    for key in _TABLE_KEYS:
        if key in record:
            remedy = "remove one of them" if key == "values" else "move it into that table"
            raise InputError(f"{key} stands beside a [panel] table; {remedy}.")
    check_keys(table, _PANEL_KEYS, ("sites", "good", "salvage"), "[panel] key")
    panel = Panel(table["sites"], table["good"], table["salvage"])
    given = {"defect_probability", "left", "right"} & set(table)
    if given == {"defect_probability"}:
        left = right = panel.probabilities(table["defect_probability"])
    elif given == {"left", "right"}:
        left, right = table["left"], table["right"]
    else:
        raise InputError("[panel] needs either defect_probability, or both left and right.")
    return {"values": panel.values, "left": left, "right": right, "panel": panel}


def better_than_matching(values: Floats) -> tuple[int, int, int] | None:
    """Types `t, u, z` that break the paper's third condition, if any do.

    Mating (u, t) and (t, z) then earns more than matching (t, t) and mating (u, z).
    """
    matches = np.diag(values)
    terms = np.broadcast_arrays(
        values.T[:, :, None], values[:, None, :], -matches[:, None, None], -values
    )
    excess = sum(terms) - 1e-9 * np.abs(terms).max(axis=0)  # less what rounding may explain
    t, u, z = np.unravel_index(excess.argmax(), excess.shape)
    return (int(t), int(u), int(z)) if excess.max() > 0 else None


def _check_conditions(values: Floats, names: tuple[str, ...]) -> None:
    """Refuse a mismatch that beats a match; give notice where matching at once may not be best."""
    slack, matches = 1e-9 * np.abs(values).max(), np.diag(values)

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
            "if yours are losses, subtract them from what a perfect pair earns. If they are "
            'right, use the queue model: a QueueProblem, or model = "queue" in a file.'
        )
    if found := better_than_matching(values):
        t, u, z = found
        notify(
            f"Matching equal types at once may not be best: {entry(u, t)} and "
            f"{entry(t, z)} earn more than {entry(t, t)} and "
            f"{entry(u, z)}. The optimum is the best among policies that match at "
            "once; `compare` shows what the queue model, which need not, would earn."
        )
