"""Checking the fields of a problem, with errors that name the field and the remedy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, notify, real_number, unknown

MAX_TYPES = 64
MAX_CAPACITY = 1000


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


def sequence(field: str, given: Any, expected: str) -> list[Any]:
    """`given` as a list."""
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Sequence):
        raise InputError(f"{field} is {given!r}; give {expected}.")
    return list(given)


def type_names(
    field: str, types: Sequence[str] | None, count: int, of: str = "rows"
) -> tuple[str, ...]:
    """Distinct names for the `count` rows or columns of the values; their numbers by default."""
    if types is None:
        return tuple(str(t) for t in range(count))
    given = sequence(field, types, "a list of names")
    if len(given) != count:
        raise InputError(
            f"{field} has {len(given)} names but values has {count} {of}; make them equal."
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


def numbers(field: str, given: Any, names: Sequence[str], low: float = -1e100) -> Floats:
    """A finite number for each of `names`."""
    entries = sequence(field, given, "a list of numbers")
    if len(entries) != len(names):
        raise InputError(f"{field} has {len(entries)} entries; give {len(names)}, one a type.")
    pairs = zip(names, entries, strict=True)
    return np.array([real_number(f"{field}[{t}]", entry, low) + 0.0 for t, entry in pairs])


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
