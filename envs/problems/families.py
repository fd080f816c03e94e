"""Seeded random problems, for training on many plants and testing on others.

A seed gives the same problem to the last bit, everywhere. The draws come from Python's `random()`,
whose sequence Python promises to keep, and every number that is summed is a whole multiple of a
power of two, so that no sum is rounded. Changing a draw here needs a new family name.
"""

from __future__ import annotations

import itertools
import random
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, unknown, whole_number

from ..assembly import AssemblyProblem
from ..interface.problem import MAX_TYPES, BaseProblem
from ..paired.problem import Panel, Problem
from ..queue.problem import QueueProblem

_BEST = 10.0
# What a kit of so many parts earns for each unit of their worth: (parts / 3) ** 0.3, rounded.
_KIT_PREMIUM = np.round((np.arange(7) / 3) ** 0.3, 3)


class _Draws:
    def __init__(self, key: str) -> None:
        self._random = random.Random(int.from_bytes(key.encode()))

    def between(self, low: float, high: float, count: int, parts: int = 1024) -> Floats:
        """(count,): uniform numbers, in steps of `1 / parts`."""
        drawn = [low + (high - low) * self._random.random() for _ in range(count)]
        return np.array([round(number * parts) / parts for number in drawn])

    def one(self, low: float, high: float) -> float:
        return float(self.between(low, high, 1)[0])

    def pick(self, options: Sequence[Any]) -> Any:
        return options[int(len(options) * self._random.random())]

    def mix(self, types: int) -> Floats:
        """Probabilities in proportion to weights from 1 to 4."""
        ends = list(itertools.accumulate(self.between(1, 4, types).tolist(), initial=0))
        return np.diff([round(4096 * end / ends[-1]) / 4096 for end in ends])

    def places(self, types: int) -> Floats:
        """Rising places from 0. Gaps differ up to threefold, and the last place is 3 to 9."""
        gaps = max(types - 1, 1)
        return np.cumsum([0, *self.between(3 / gaps, 9 / gaps, types - 1)])

    def holding_cost(self) -> float:
        return self.one(0.02, 0.1)


def _tolerance(draws: _Draws, types: int) -> Problem:
    places = draws.places(types)
    values = _BEST - np.abs(places[:, None] - places)
    return Problem(values, draws.mix(types), draws.mix(types), draws.holding_cost())


def _weakest_part(draws: _Draws, types: int) -> Problem:
    places = draws.places(types)
    values = _BEST - np.maximum(places[:, None], places)
    return Problem(values, draws.mix(types), draws.mix(types), draws.holding_cost())


def _panel(draws: _Draws, types: int) -> Problem:
    if types == 1 or types & (types - 1):
        raise InputError(f"types is {types}; a panel has 2, 4, 8, 16, 32 or 64 types.")
    panel = Panel(types.bit_length() - 1, _BEST, salvage=draws.one(0, 4))
    defects = (draws.between(0.125, 0.5, panel.sites, parts=128) for _ in range(2))
    left, right = (np.where(panel.bits > 0, 1 - side, side).prod(axis=1) for side in defects)
    return Problem(panel.values, left, right, draws.holding_cost(), panel=panel)


def _queue(draws: _Draws, types: int) -> QueueProblem:
    places, classes = draws.places(types), np.arange(types)
    values = _BEST - np.abs(places[:, None] - places) + draws.between(-1, 1, types)
    furthest = 1 + int(draws.one(0, 1) * max(types - 1, 1))
    values[np.abs(classes[:, None] - classes) > furthest] = np.nan
    return QueueProblem(
        values,
        draws.mix(types),
        draws.mix(types),
        holding_cost=draws.between(0.05, 0.25, 2).repeat(types),
        right_rate=draws.one(0.8, 1.25),
        scrap=draws.between(-1, 1, 2).repeat(types),
    )


def _kits(draws: _Draws, kinds: int | None) -> AssemblyProblem:
    """Kits of 2 to 6 parts, of which the larger earn more for each part."""
    kinds = draws.pick([3, 4, 5]) if kinds is None else whole_number("types", kinds, 2, MAX_TYPES)
    count, recipes = kinds + draws.pick([1, 2, 3]), np.zeros((0, kinds), np.int64)
    while len(recipes) < count or not recipes.any(axis=0).all():
        parts = [draws.pick(range(kinds)) for _ in range(draws.pick(range(2, 7)))]
        if len(recipes) == count:  # the oldest recipe gives way to one with a kind not yet used
            parts[0] = int(recipes.any(axis=0).argmin())
        recipe = np.bincount(parts, minlength=kinds)
        if len(set(parts)) > 1 and recipe.max() <= 4 and recipe.tolist() not in recipes.tolist():
            recipes = np.vstack([recipes, recipe])[-count:]
    worth = recipes @ draws.between(1.5, 3, kinds) * draws.between(0.85, 1.15, count)
    perishing = [draws.pick([0.005, 0.01, 0.02]) for _ in range(kinds)]
    return AssemblyProblem(
        rates=draws.between(0.3, 1.2, kinds, parts=10),
        recipes=recipes,
        values=np.round(2 * worth * _KIT_PREMIUM[recipes.sum(axis=1)]) / 2,
        holding_cost=draws.pick([0.01, 0.02, 0.04, 0.08]),
        capacity={2: 16, 3: 16, 4: 10}.get(kinds, 6),
        scrap=draws.pick([-1, 0, 0.5]),
        perish_rate=np.where(draws.between(0, 1, kinds) < 0.25, perishing, 0),
    )


# The families with two sides, and their usual capacities.
_TWO_SIDED: dict[str, tuple[Callable[[_Draws, int], BaseProblem], int]] = {
    "tolerance": (_tolerance, 12),
    "weakest-part": (_weakest_part, 12),
    "panel": (_panel, 12),
    "queue": (_queue, 5),
}
FAMILY_NAMES = (*_TWO_SIDED, "kits")


def random_problem(
    seed: int, types: int | None = None, family: str = "tolerance", *, capacity: int | None = None
) -> BaseProblem:
    """The problem of a family that a seed stands for.

    Problems that differ only in their seed have the same states and actions, so they may share a
    vector environment. Kits are the exception, since each has recipes of its own.

    In the family "tolerance", types stand at random places, and a pair earns 10 less their
    distance. In "weakest-part" it earns 10 less the higher of the two places. In "panel" each site
    has its own chance of a defect, and `types` is a power of two. "queue" is like "tolerance", but
    types too far apart don't fit. A seed gives the same problem under every version of NumPy.

    Args:
        seed: a whole number, from 0.
        types: of each side, 4 by default. For kits, the kinds of parts; by default 3 to 5.
        family: "tolerance", "weakest-part" or "panel", of the paired model; "queue"; or "kits", of
            the assembly model.
        capacity: by default one at which the usual size is quick to solve: 12, or 5 for a queue,
            or 6 to 16 for kits. It changes nothing else.

    Returns:
        A problem whose name holds the family and the seed. The commands take that name too.

    Raises:
        InputError: for an unknown family, or a number out of range.

    Examples:
        >>> import type_mating as tm
        >>> tm.random_problem(7, family="kits").name
        'kits-seed7'
    """
    seed = whole_number("seed", seed, 0, 2**64 - 1)
    types = None if types is None else whole_number("types", types, 1, MAX_TYPES)
    name = re.sub("[ _]", "-", str(family).strip().lower())
    problem: BaseProblem
    if name == "kits":
        label = f"kits{types or ''}-seed{seed}"
        problem = _kits(_Draws(label), types)
    elif name in _TWO_SIDED:
        (draw, usual), label = _TWO_SIDED[name], f"{name}{types or 4}-seed{seed}"
        problem = draw(_Draws(label), types or 4).replace(capacity=usual)
    else:
        raise unknown("family", family, FAMILY_NAMES)
    return problem.replace(name=label, capacity=problem.capacity if capacity is None else capacity)
