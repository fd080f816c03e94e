"""Checking the fields of an assembly problem. Kinds may be given by their places or their names."""

from __future__ import annotations

import numbers as number_types
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, real_number, unknown, whole_number

from ..interface.fields import MAX_CAPACITY, MAX_TYPES, sequence, type_names

MAX_RECIPES, MAX_REGIMES = 1024, 8
_MOST_OF_A_KIND, _HIGHEST_RATE = 10_000, 1e9


def regime_rows(rates: Any) -> list[Any]:
    """`rates` as a list with a list or a table of names for each regime."""
    if isinstance(rates, Mapping):
        return [rates]
    rows = sequence("rates", rates, "a rate for each kind, or a list of them for each regime")
    if not rows or not isinstance(rows[0], Mapping | list | tuple | np.ndarray):
        return [rows]
    if len(rows) > MAX_REGIMES:
        raise InputError(f"rates has {len(rows)} rows; give 1 to {MAX_REGIMES}, one a regime.")
    return rows


def kind_names(kinds: Sequence[str] | None, rates: Any) -> tuple[str, ...]:
    """The names of the kinds: those given, or those of one regime's `rates`, or else numbers."""
    if not 1 <= len(rates) <= MAX_TYPES:
        raise InputError(f"rates has {len(rates)} entries; give 1 to {MAX_TYPES}, one a kind.")
    if kinds is None:
        return type_names("rates", list(rates) if isinstance(rates, Mapping) else None, len(rates))
    given = sequence("kinds", kinds, "a list of names")
    if len(given) != len(rates):
        raise InputError(
            f"kinds has {len(given)} names but rates has {len(rates)} entries; make them equal."
        )
    return type_names("kinds", given, len(given))


def by_kind(field: str, given: Any, kinds: Sequence[str], absent: Any = None) -> list[Any]:
    """An entry for each kind, from a list or a table of names. A name left out has `absent`."""
    if not isinstance(given, Mapping):
        expected = f"{len(kinds)} entries, one for each kind, or a table of the kinds' names"
        if len(entries := sequence(field, given, expected)) != len(kinds):
            raise InputError(f"{field} has {len(entries)} entries; give {expected}.")
        return entries
    spelt, found = {kind.casefold(): kind for kind in kinds}, {}
    for name, entry in given.items():
        if (kind := spelt.get(str(name).strip().casefold())) is None:
            raise InputError(f"{field}: {unknown('kind', name, kinds)}")
        if kind in found:
            raise InputError(f"{field} names {kind!r} twice; keep one.")
        found[kind] = entry
    if absent is None and (missing := [kind for kind in kinds if kind not in found]):
        raise InputError(f"{field} has nothing for {missing[0]!r}; add it.")
    return [found.get(kind, absent) for kind in kinds]


def kind_numbers(
    field: str,
    given: Any,
    kinds: Sequence[str],
    low: float = -1e100,
    high: float = 1e100,
    absent: float | None = None,
) -> Floats:
    """(K,): a number for each kind; a single one serves for all."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, number_types.Number | str) or given is None:
        return np.full(len(kinds), real_number(field, given, low, high) + 0.0)
    entries = zip(kinds, by_kind(field, given, kinds, absent), strict=True)
    return np.array([real_number(f"{field}[{k}]", entry, low, high) + 0.0 for k, entry in entries])


def arrival_rates(rows: list[Any], kinds: Sequence[str]) -> Floats:
    """(K,), or (R, K) with several regimes."""
    fields = ["rates"] if len(rows) == 1 else [f"rates[{regime}]" for regime in range(len(rows))]
    lists = [by_kind(field, row, kinds) for field, row in zip(fields, rows, strict=True)]
    checked = zip(fields, lists, strict=True)
    rates = np.array([kind_numbers(field, row, kinds, 0, _HIGHEST_RATE) for field, row in checked])
    if rates.max() < 1 / _HIGHEST_RATE:
        raise InputError("rates are all 0, or nearly, so nothing arrives; give a higher rate.")
    return np.asarray(rates[0] if len(rows) == 1 else rates)


def recipe_counts(given: Any, kinds: Sequence[str]) -> Ints:
    """(J, K): how many parts of each kind each recipe takes."""
    rows = sequence("recipes", given, "a list with the counts of each recipe's parts")
    if not 1 <= len(rows) <= MAX_RECIPES:
        raise InputError(f"recipes has {len(rows)} entries; give 1 to {MAX_RECIPES:,}.")
    counts = np.zeros((len(rows), len(kinds)), np.int64)
    for number, row in enumerate(rows):
        field = f"recipes[{number}]"
        entries = zip(kinds, by_kind(field, row, kinds, absent=0), strict=True)
        counts[number] = [whole_number(f"{field}[{k}]", n, 0, _MOST_OF_A_KIND) for k, n in entries]
        if not counts[number].any():
            raise InputError(f"{field} takes no parts; give it at least one, or remove it.")
    return counts


def recipe_values(given: Any, recipes: int) -> Floats:
    """(J,): what each recipe earns."""
    entries = sequence("values", given, "a list with what each recipe earns")
    if len(entries) != recipes:
        raise InputError(f"values has {len(entries)} entries; give {recipes}, one a recipe.")
    return np.array([real_number(f"values[{j}]", entry) + 0.0 for j, entry in enumerate(entries)])


def store_numbers(given: Any, kinds: Sequence[str]) -> Ints:
    """(K,): the store of each kind."""
    if given is None:
        return np.arange(len(kinds))
    entries = zip(kinds, by_kind("store", given, kinds), strict=True)
    store = np.array([whole_number(f"store[{k}]", s, 0, MAX_TYPES) for k, s in entries])
    if len(unused := np.setdiff1d(np.arange(store.max()), store)):
        raise InputError(
            f"store gives no kind the store {unused[0]}; number the stores from 0, with no gaps."
        )
    return store


def store_capacity(given: Any, stores: int) -> int | tuple[int, ...]:
    """One number if the stores' capacities are equal, and otherwise one for each."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple):
        return whole_number("capacity", given, 0, MAX_CAPACITY)
    if len(given) != stores:
        raise InputError(
            f"capacity has {len(given)} entries; give one number, or {stores}, one a store."
        )
    each = tuple(whole_number(f"capacity[{s}]", c, 0, MAX_CAPACITY) for s, c in enumerate(given))
    return each if len(set(each)) > 1 else each[0]


def switching(given: Any, regimes: int) -> Floats | None:
    """(R, R): the rates of moving between regimes; None if there is only one."""
    expected = f"{regimes} rows of {regimes} rates, with 0 on the diagonal"
    if regimes == 1:
        if given is not None and np.asarray(given, object).tolist() != [[0]]:
            raise InputError(
                "switch_rates is given, but rates has one regime; give rates a row for each "
                "regime, or remove switch_rates."
            )
        return None
    if given is None:
        raise InputError(
            f"rates has {regimes} regimes, so switch_rates is needed; give {expected}."
        )
    rows = [
        sequence("switch_rates", r, expected) for r in sequence("switch_rates", given, expected)
    ]
    if [len(row) for row in rows] != [regimes for _ in range(regimes)]:
        raise InputError(f"switch_rates is {rows}; give {expected}.")
    rates = np.zeros((regimes, regimes))
    for r, other in np.ndindex(rates.shape):
        rates[r, other] += real_number(f"switch_rates[{r}][{other}]", rows[r][other], 0)
    if len(staying := np.flatnonzero(rates.diagonal())):
        raise InputError(f"switch_rates[{staying[0]}][{staying[0]}] is on the diagonal; make it 0.")
    if len(apart := np.argwhere(np.isinf(scipy.sparse.csgraph.shortest_path(rates > 0)))):
        raise InputError(
            f"switch_rates never leads from regime {apart[0, 0]} to regime {apart[0, 1]}; give "
            "rates that connect them all."
        )
    return rates
