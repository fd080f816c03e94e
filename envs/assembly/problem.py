"""A problem of the assembly model: what arrives, what can be built, and what waiting costs."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.errors import InputError

from ..interface.fields import check_keys
from . import fields
from .model import AssemblyFields, AssemblyModel

ByKind = ArrayLike | Mapping[str, float]

_EACH_KIND = ("holding_cost", "scrap", "perish_rate", "perish_value")
_MOST_NAMED_PARTS = 2000  # with more, the names could make a file too large to be read back


class AssemblyProblem(AssemblyFields):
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
        switch_rates: (R, R): the rates of moving between regimes, with 0 on the diagonal.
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
        regimes = fields.regime_rows(rates)
        names = fields.kind_names(kinds, regimes[0])
        counts, stores = fields.recipe_counts(recipes, names), fields.store_numbers(store, names)
        if not isinstance(hidden, bool | np.bool_):
            raise InputError(f"hidden is {hidden!r}; give true or false.")
        if hidden and len(regimes) == 1:
            raise InputError(
                "hidden is true, but rates has one regime, so there is nothing to hide; give rates "
                "a row for each regime, or remove hidden."
            )
        self.__setstate__(
            {
                "rates": fields.arrival_rates(regimes, names),
                "recipes": counts,
                "values": fields.recipe_values(values, len(counts)),
                "holding_cost": fields.kind_numbers("holding_cost", holding_cost, names, 0),
                "capacity": fields.store_capacity(capacity, int(stores.max()) + 1),
                "store": stores,
                "scrap": fields.kind_numbers("scrap", scrap, names, absent=0),
                "perish_rate": fields.kind_numbers("perish_rate", perish_rate, names, 0, 1e9, 0),
                "perish_value": fields.kind_numbers("perish_value", perish_value, names, absent=0),
                "switch_rates": fields.switching(switch_rates, len(regimes)),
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
        for key in _EACH_KIND:
            each = getattr(self, key)
            record[key] = each.tolist() if np.ptp(each) else float(each[0])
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
        low, high = self.holding_cost.min(), self.holding_cost.max()
        cost = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        regimes = f", {len(self.rates)} {'hidden' if self.hidden else 'seen'} regimes"
        return (
            f"{self.name}: {len(self.kinds)} kinds, {len(self.values)} recipes"
            f"{'' if self.switch_rates is None else regimes}, holding cost {cost}, "
            f"capacity {np.array(self.capacity).tolist()}"
        )


def _has_parts(recipe: object) -> bool:
    return isinstance(recipe, Mapping) and isinstance(recipe.get("parts"), Mapping | list)
