"""The assembly model's tables.

Events happen in continuous time, and are laid on a clock that ticks `rate` times a period
(uniformisation). That is the largest total rate of events that any regime and any stock can have,
so a step has room for the chance of each, and otherwise nothing happens in it.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError

from ..tabular.mechanics import TabularMechanics
from ..tabular.model import Tables, TabularModel, most_perishing

if TYPE_CHECKING:
    from .problem import AssemblyProblem


class AssemblyModel(TabularModel):
    """Action 0 waits, the next J each build a recipe, and the last K each scrap one part."""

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
        builds = [f"build {recipe_words(recipe, kinds)}" for recipe in problem.recipes]
        tables = Tables(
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
        super().__init__(tables)
        self.reference = "averaged" if problem.hidden else "max-weight"

    @functools.cached_property
    def eager_scores(self) -> Floats:
        """What each recipe earns beyond its parts' scrap, where that is more than rounding."""
        beyond = self.net_revenues(self._problem.scrap)
        size = np.abs(self.revenues).max()
        return np.where(beyond > 1e-12 * np.abs(self.revenues), _as_ties(beyond, size), -np.inf)

    @property
    def context(self) -> Floats:
        problem = self._problem
        each_kind = problem.holding_cost, problem.scrap, problem.perish_rate, problem.perish_value
        switches = np.zeros((0, 0)) if problem.switch_rates is None else problem.switch_rates
        return np.concatenate([problem.values, problem.rates.ravel(), *each_kind, *switches])


def _as_ties(scores: Floats, size: float) -> Floats:
    """The scores, rounded so that those which differ by rounding error alone are equal."""
    return np.asarray(np.round(scores / (size or 1), 13))


def recipe_words(recipe: Ints, kinds: list[str]) -> str:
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
