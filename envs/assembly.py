"""The assembly model: recipes of any parts, parts that perish, and rates that change."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, unknown, whole_number

from .interface.problem import (
    MAX_CAPACITY,
    MAX_TYPES,
    BaseProblem,
    briefly,
    check_keys,
    cost_range,
    numbers,
    one_or_each,
    sequence,
    type_names,
)
from .tabular.mechanics import TabularMechanics
from .tabular.model import TabularModel, most_perishing, unreachable

ByKind = ArrayLike | Mapping[str, float]

MAX_RECIPES, MAX_REGIMES = 1024, 8
_MOST_OF_A_KIND, _HIGHEST_RATE = 10_000, 1e9
_EACH_KIND = ("holding_cost", "scrap", "perish_rate", "perish_value")
_MOST_NAMED_PARTS = 2000  # with more, the names could make a file too large to be read back


@dataclass(frozen=True, init=False, eq=False, repr=False)
class AssemblyProblem(BaseProblem):
    """Parts of K kinds arrive at random and wait in stores; J recipes turn them into products.

    It is validated and immutable, and each argument is also an attribute. Problems that differ only
    in `name` are equal. Wherever a list has an entry for each kind, a dict of the kinds' names will
    do. Limits are 64 kinds, 1,024 recipes, 8 regimes and a capacity of 1,000.

    Args:
        rates: (K,): the parts of each kind that arrive in a period, each a Poisson stream. With R
            regimes, (R, K).
        recipes: (J, K): how many parts of each kind each recipe takes.
        values: (J,): what building each recipe earns.
        holding_cost: what a waiting part costs a period; one number, or one for each kind.
        capacity: the most parts in a store; one number, or one for each store. With 0, a part is
            used on arrival or scrapped, as an order is.
        store: (K,): the number of each kind's store, from 0. By default each has its own.
        scrap: like `holding_cost`: what scrapping a part earns, negative for a cost.
        perish_rate: likewise: the rate at which each waiting part perishes.
        perish_value: likewise: what a part earns by perishing.
        switch_rates: (R, R): the rates of moving between regimes, with 0 on the diagonal. No row
            may sum to more than the steps of a period.
        hidden: whether the observation leaves the regime out.
        kinds: the kinds' names; by default those in `rates`, or their numbers.
        name: a label for tables and reports.

    Raises:
        InputError: naming the field that is wrong, and the remedy.

    Examples:
        >>> import type_mating as tm
        >>> carts = tm.AssemblyProblem(
        ...     rates={"frame": 1, "wheel": 3},
        ...     recipes=[{"frame": 1, "wheel": 2}, {"frame": 1, "wheel": 4}],
        ...     values=[10, 16],
        ...     holding_cost=0.1,
        ...     capacity=8,
        ... )
        >>> tm.describe_action(carts, 2)
        'build frame + 4 x wheel'
    """

    kind = "assembly"
    OWN_KEYS: ClassVar = ("rates", "recipes")

    rates: Floats
    recipes: Ints
    values: Floats
    holding_cost: Floats
    capacity: int | tuple[int, ...]
    store: Ints
    scrap: Floats
    perish_rate: Floats
    perish_value: Floats
    switch_rates: Floats | None
    hidden: bool
    kinds: tuple[str, ...]
    name: str

    def __init__(
        self,
        rates: ByKind | Sequence[ByKind],
        recipes: ArrayLike | Sequence[Mapping[str, int]],
        values: ArrayLike,
        holding_cost: ByKind,
        capacity: ArrayLike,
        store: ByKind | None = None,
        scrap: ByKind = 0,
        perish_rate: ByKind = 0,
        perish_value: ByKind = 0,
        switch_rates: ArrayLike | None = None,
        hidden: bool = False,
        kinds: Sequence[str] | None = None,
        name: str = "custom",
    ) -> None:
        regimes = _regime_rows(rates)
        names = _kind_names(kinds, regimes[0])
        counts, stores = _recipe_counts(recipes, names), _store_numbers(store, names)
        each_recipe = f"{len(counts)}, one a recipe"
        if not isinstance(hidden, bool | np.bool_):
            raise InputError(f"hidden is {hidden!r}; give true or false.")
        if hidden and len(regimes) == 1:
            raise InputError(
                "hidden is true, but rates has one regime, so there is nothing to hide; give rates "
                "a row for each regime, or remove hidden."
            )
        self.__setstate__(
            {
                "rates": _arrival_rates(regimes, names),
                "recipes": counts,
                "values": numbers("values", values, range(len(counts)), each_recipe),
                "holding_cost": _kind_numbers("holding_cost", holding_cost, names, 0),
                "capacity": _store_capacity(capacity, int(stores.max()) + 1),
                "store": stores,
                "scrap": _kind_numbers("scrap", scrap, names, absent=0),
                "perish_rate": _kind_numbers("perish_rate", perish_rate, names, 0, 1e9, 0),
                "perish_value": _kind_numbers("perish_value", perish_value, names, absent=0),
                "switch_rates": _switching(switch_rates, len(regimes)),
                "hidden": bool(hidden),
                "kinds": names,
                "name": str(name),
            }
        )
        if self.switch_rates is not None:
            _ = self.model  # which checks the switch rates against the length of a step

    @functools.cached_property
    def model(self) -> AssemblyModel:
        """The problem as a decision process."""
        return AssemblyModel(self)

    @functools.cached_property
    def informed(self) -> Self:
        """The same problem with its regime seen. Its optimum bounds every policy here."""
        return self.replace(hidden=False, name=f"{self.name}-informed") if self.hidden else self

    @functools.cached_property
    def averaged(self) -> Self:
        """The same problem with its long-run rates in place of regimes."""
        if self.switch_rates is None:
            return self
        steady = {"rates": self.model.rates, "switch_rates": None, "hidden": False}
        return self.replace(**steady, name=f"{self.name}-averaged")

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain data, in the layout of a problem file."""
        record: dict[str, Any] = {"name": self.name, "kinds": list(self.kinds)}
        record |= {"rates": self.rates.tolist(), "store": self.store.tolist()}
        record["capacity"] = np.array(self.capacity).tolist()
        record |= {key: briefly(getattr(self, key)) for key in _EACH_KIND}
        if self.switch_rates is not None:
            record |= {"switch_rates": self.switch_rates.tolist(), "hidden": self.hidden}
        return record | {"recipes": self.recipes.tolist(), "values": self.values.tolist()}

    def as_written(self) -> dict[str, Any]:
        """The problem as a person would write it, with each recipe's parts by name."""
        record = self.to_dict()
        if np.count_nonzero(self.recipes) <= _MOST_NAMED_PARTS:
            record["recipes"] = [
                {"parts": {k: n for k, n in zip(self.kinds, row, strict=True) if n}, "value": value}
                for row, value in zip(record["recipes"], record.pop("values"), strict=True)
            ]
        return record

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The problem that plain data describes. A recipe may be a table of `parts` and `value`."""
        recipes = record.get("recipes")
        if "values" in record or not isinstance(recipes, list):
            if isinstance(recipes, list) and any(map(_has_parts, recipes)):
                raise InputError("values stands beside recipes that each have a value; remove it.")
            return super().from_dict(record)
        for number, recipe in enumerate(recipes):
            if not isinstance(recipe, Mapping):
                raise InputError(
                    f"recipes[{number}] has no value; add values, one for each recipe, or write "
                    "each recipe as { parts = { NAME = 1 }, value = 10 }."
                )
            check_keys(recipe, ("parts", "value"), ("parts", "value"), f"recipes[{number}] key")
        parts, values = ([recipe[key] for recipe in recipes] for key in ("parts", "value"))
        return super().from_dict({**record, "recipes": parts, "values": values})

    def __str__(self) -> str:
        regimes = f", {len(self.rates)} {'hidden' if self.hidden else 'seen'} regimes"
        cost = cost_range(self.holding_cost)
        return (
            f"{self.name}: {len(self.kinds)} kinds, {len(self.values)} recipes"
            f"{'' if self.switch_rates is None else regimes}, holding cost {cost}, "
            f"capacity {np.array(self.capacity).tolist()}"
        )


class AssemblyModel(TabularModel):
    """Action 0 waits, the next J each build a recipe, and the last K each scrap one part.

    Events happen in continuous time, and are laid on a clock that ticks `rate` times a period
    (uniformisation). That is the largest total rate of events that any regime and any stock can
    have, so a step has room for the chance of each, and otherwise nothing happens in it.
    """

    env_id = "TypeMatingAssembly-v0"

    def __init__(self, problem: AssemblyProblem) -> None:
        self._problem, rates = problem, np.atleast_2d(problem.rates)
        one = np.eye(len(problem.kinds), dtype=np.int64)
        mechanics = TabularMechanics(
            takes=np.concatenate([0 * one[:1], problem.recipes, one]),
            capacities=np.broadcast_to(problem.capacity, problem.store.max() + 1),
            store=problem.store,
            phases=len(rates),
            hidden=problem.hidden,
        )
        rate = rates.sum(axis=1).max() + most_perishing(mechanics, problem.perish_rate)
        kinds = [f"kind {name}" if name.isdecimal() else name for name in problem.kinds]
        builds = [f"build {_recipe_words(recipe, kinds)}" for recipe in problem.recipes]
        super().__init__(
            mechanics,
            revenues=np.concatenate([[0], problem.values, problem.scrap]),
            scrapped=np.pad(problem.scrap, (1 + len(builds), 0)),
            holding_costs=problem.holding_cost / rate,
            arrivals=rates / rate,
            perishing=problem.perish_rate / rate,
            perish_values=problem.perish_value,
            switches=_switches(problem.switch_rates, rate),
            steps_per_period=rate,
            kinds=kinds,
            actions=["wait", *builds, *(f"scrap {kind}" for kind in kinds)],
        )

    @functools.cached_property
    def eager_scores(self) -> Floats:
        """What each recipe earns beyond its parts' scrap, where that is more than rounding."""
        beyond = self.net_revenues(self._problem.scrap)
        # Scores that differ by rounding error alone are made equal.
        scores = np.round(beyond / (np.abs(self.revenues).max() or 1), 13)
        return np.where(beyond > 1e-12 * np.abs(self.revenues), scores, -np.inf)

    @property
    def context(self) -> Floats:
        problem = self._problem
        each_kind = problem.holding_cost, problem.scrap, problem.perish_rate, problem.perish_value
        switches = np.zeros((0, 0)) if problem.switch_rates is None else problem.switch_rates
        return np.concatenate([problem.values, problem.rates.ravel(), *each_kind, *switches])


def _recipe_words(recipe: Ints, kinds: list[str]) -> str:
    """A recipe's parts, such as "outer + 2 x ball"."""
    parts = ((count, kind) for count, kind in zip(recipe.tolist(), kinds, strict=True) if count)
    return " + ".join(kind if count == 1 else f"{count} x {kind}" for count, kind in parts)


def _switches(switch_rates: Floats | None, rate: float) -> Floats:
    if switch_rates is None:
        return np.ones((1, 1))
    leaving = switch_rates.sum(axis=1)
    if leaving.max() > rate * (1 + 1e-12):
        raise InputError(
            f"switch_rates[{leaving.argmax()}] sums to {leaving.max():g}, more than the {rate:g} "
            "steps of a period. A regime that short cannot be told from its neighbours; lower "
            "the switch rates, or merge the regimes."
        )
    return np.asarray(switch_rates / rate + np.diag(np.maximum(1 - leaving / rate, 0)))


# Checking the fields. Kinds may be given by their places or their names.


def _has_parts(recipe: object) -> bool:
    return isinstance(recipe, Mapping) and isinstance(recipe.get("parts"), Mapping | list)


def _regime_rows(rates: Any) -> list[Any]:
    """`rates` as a list with a list or a table of names for each regime."""
    if isinstance(rates, Mapping):
        return [rates]
    rows = sequence("rates", rates, "a rate for each kind, or a list of them for each regime")
    if not rows or not isinstance(rows[0], Mapping | list | tuple | np.ndarray):
        return [rows]
    if len(rows) > MAX_REGIMES:
        raise InputError(f"rates has {len(rows)} rows; give 1 to {MAX_REGIMES}, one a regime.")
    return rows


def _kind_names(kinds: Sequence[str] | None, rates: Any) -> tuple[str, ...]:
    """The names of the kinds: those given, or those of one regime's `rates`, or else numbers."""
    if not 1 <= len(rates) <= MAX_TYPES:
        raise InputError(f"rates has {len(rates)} entries; give 1 to {MAX_TYPES}, one a kind.")
    if kinds is None:
        return type_names("rates", list(rates) if isinstance(rates, Mapping) else None, len(rates))
    return type_names("kinds", kinds, len(rates), "rates", "entries")


def _by_kind(field: str, given: Any, kinds: Sequence[str], absent: Any = None) -> list[Any]:
    """An entry for each kind, from a list or a table of names. A name left out has `absent`."""
    if not isinstance(given, Mapping):
        return sequence(field, given, _each(kinds), len(kinds))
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


def _kind_numbers(
    field: str,
    given: Any,
    kinds: Sequence[str],
    low: float = -1e100,
    high: float = 1e100,
    absent: float | None = None,
) -> Floats:
    """(K,): a number for each kind; a single one serves for all."""
    if isinstance(given, Mapping):
        given = _by_kind(field, given, kinds, absent)
    return one_or_each(field, given, kinds, _each(kinds), low, high)


def _each(kinds: Sequence[str]) -> str:
    return f"{len(kinds)} entries, one for each kind, or a table of the kinds' names"


def _arrival_rates(rows: list[Any], kinds: Sequence[str]) -> Floats:
    """(K,), or (R, K) with several regimes."""
    fields = ["rates"] if len(rows) == 1 else [f"rates[{regime}]" for regime in range(len(rows))]
    rates = np.array(
        [
            numbers(field, _by_kind(field, row, kinds), kinds, low=0, high=_HIGHEST_RATE)
            for field, row in zip(fields, rows, strict=True)
        ]
    )
    if rates.max() < 1 / _HIGHEST_RATE:
        raise InputError("rates are all 0, or nearly, so nothing arrives; give a higher rate.")
    return np.asarray(rates[0] if len(rows) == 1 else rates)


def _recipe_counts(given: Any, kinds: Sequence[str]) -> Ints:
    """(J, K): how many parts of each kind each recipe takes."""
    rows = sequence("recipes", given, "a list with the counts of each recipe's parts")
    if not 1 <= len(rows) <= MAX_RECIPES:
        raise InputError(f"recipes has {len(rows)} entries; give 1 to {MAX_RECIPES:,}.")
    counts = np.zeros((len(rows), len(kinds)), np.int64)
    for number, row in enumerate(rows):
        field = f"recipes[{number}]"
        entries = zip(kinds, _by_kind(field, row, kinds, absent=0), strict=True)
        counts[number] = [whole_number(f"{field}[{k}]", n, 0, _MOST_OF_A_KIND) for k, n in entries]
        if not counts[number].any():
            raise InputError(f"{field} takes no parts; give it at least one, or remove it.")
    return counts


def _store_numbers(given: Any, kinds: Sequence[str]) -> Ints:
    """(K,): the store of each kind."""
    if given is None:
        return np.arange(len(kinds))
    entries = zip(kinds, _by_kind("store", given, kinds), strict=True)
    store = np.array([whole_number(f"store[{k}]", s, 0, MAX_TYPES) for k, s in entries])
    if len(unused := np.setdiff1d(np.arange(store.max()), store)):
        raise InputError(
            f"store gives no kind the store {unused[0]}; number the stores from 0, with no gaps."
        )
    return store


def _store_capacity(given: Any, stores: int) -> int | tuple[int, ...]:
    """One number if the stores' capacities are equal, and otherwise one for each."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple):
        return whole_number("capacity", given, 0, MAX_CAPACITY)
    given = sequence("capacity", given, f"one number, or {stores}, one a store", stores)
    each = tuple(whole_number(f"capacity[{s}]", c, 0, MAX_CAPACITY) for s, c in enumerate(given))
    return each if len(set(each)) > 1 else each[0]


def _switching(given: Any, regimes: int) -> Floats | None:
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
    rows = enumerate(sequence("switch_rates", given, expected, regimes))
    rates = np.array(
        [numbers(f"switch_rates[{r}]", row, range(regimes), expected, low=0) for r, row in rows]
    )
    if len(staying := np.flatnonzero(rates.diagonal())):
        raise InputError(f"switch_rates[{staying[0]}][{staying[0]}] is on the diagonal; make it 0.")
    if len(apart := unreachable(rates)):
        raise InputError(
            f"switch_rates never leads from regime {apart[0, 0]} to regime {apart[0, 1]}; give "
            "rates that connect them all."
        )
    return rates
