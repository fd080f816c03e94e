"""The named problems of the three models, and finding one by its name.

`stolyar` and `diamond` have the rates and values of examples in the library stochastic_matching.
Their holding costs and capacities, and all problems but the paper's, are this project's.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from type_mating.core.arrays import Floats
from type_mating.core.errors import unknown

from ..assembly import AssemblyProblem
from ..interface.problem import BaseProblem
from ..paired.problem import DEFAULT_CAPACITY, Panel, Problem
from ..queue.problem import QueueProblem
from .families import FAMILY_NAMES, random_problem
from .ladders import LADDERS, ladder_problem, rung_problems

DEFAULT_PROBLEM = "paper-11"
DEFAULT_QUEUE_PROBLEM = "grades3x4"
DEFAULT_ASSEMBLY_PROBLEM = "bearing3"

_RANDOM_NAME = re.compile(rf"({'|'.join(FAMILY_NAMES)})(\d*)-seed(\d+)")
_LADDER_NAME = re.compile(rf"({'|'.join(LADDERS)})@(\d*\.?\d+(?:e[-+]?\d+)?)")


# The paired model.

_TWO_DISPLAYS = [[20, 12, 12, 4], [12, 12, 4, 4], [12, 4, 12, 4], [4, 4, 4, 4]]
_MIXES = [
    ([0.25] * 4, [0.25] * 4),
    ([0.3, 0.3, 0.3, 0.1], [0.1, 0.3, 0.3, 0.3]),
    ([0.4, 0.2, 0.2, 0.2], [0.4, 0.2, 0.2, 0.2]),
    ([0.22, 0.32, 0.12, 0.34], [0.19, 0.11, 0.40, 0.30]),
]


def _tolerance(types: int, step: float = 2.0) -> Floats:
    return 10.0 - step * np.abs(np.subtract.outer(np.arange(types), np.arange(types)))


def _panel(name: str, sites: int, holding_cost: float, capacity: int) -> Problem:
    panel = Panel(sites, good=10, salvage=0)
    mix = panel.probabilities(0.3)
    return Problem(panel.values, mix, mix, holding_cost, capacity, name=name, panel=panel)


def _hard(paper: list[Problem]) -> list[Problem]:
    """Stock is so cheap that a decision pays off hundreds of periods later."""
    cheap = [
        paper[case - 1].replace(holding_cost=0.004, capacity=60) for case in (2, 10, 34, 13, 31)
    ]
    three, even = _tolerance(3, step=3), np.full(3, 1 / 3)
    cheap += [
        Problem(three, even, even, 0.0005, 200),
        Problem(three, [0.5, 0.3, 0.2], [0.3, 0.3, 0.4], 0.001, 150),
        Problem(_tolerance(2, step=6), [0.5, 0.5], [0.5, 0.5], 0.0005, 200),
    ]
    return [problem.replace(name=f"hard-{case}") for case, problem in enumerate(cheap, start=1)]


@functools.cache
def _paired() -> list[Problem]:
    """The paper's 36 cases and its plant example, three larger problems, and eight hard ones."""
    weakest_part = 10 - 2.5 * np.maximum.outer(np.arange(4), np.arange(4))
    tables = [_tolerance(4), weakest_part, np.array(_TWO_DISPLAYS)]
    cases = itertools.product(tables, _MIXES, [0.02, 0.05, 0.1])
    problems = [
        Problem(values, left, right, cost, name=f"paper-{case:02}")
        for case, (values, (left, right), cost) in enumerate(cases, start=1)
    ]
    for cost in (0.01, 0.02, 0.05, 0.1):
        problems.append(_panel(f"panel16-h{cost}", 4, cost, DEFAULT_CAPACITY))
    for types, capacity in ((5, 18), (6, 11)):
        mix = np.full(types, 1 / types)
        name = f"tolerance{types}"
        problems.append(Problem(_tolerance(types), mix, mix, 0.05, capacity, name=name))
    problems.append(_panel("panel8", 3, 0.1, 6))
    return problems + _hard(problems)


# The queue model.


def _by_distance(types: int, *earned: float) -> Floats:
    """Classes `k` apart earn `earned[k]`; those further apart don't fit."""
    apart = np.abs(np.subtract.outer(np.arange(types), np.arange(types)))
    return np.array([*earned, np.nan])[np.minimum(apart, len(earned))]


def _normal_classes(mean: float) -> Floats:
    """Twelve classes, cut from a normal of deviation 1 at -2.5, -2, ... 2.5."""
    below = scipy.special.ndtr(np.linspace(-2.5, 2.5, 11) - mean)
    return np.asarray(np.diff(below, prepend=0, append=1))


@functools.cache
def _queues() -> list[QueueProblem]:
    """Seven problems that are solved exactly, and two that are too large."""
    panel = _panel("", 4, 0.05, DEFAULT_CAPACITY)
    two, even, nan = _by_distance(2, 10, 6), [0.5, 0.5], np.nan
    three, rising = _by_distance(3, 10, 7, 4), [0.1, 0.3, 0.3, 0.3]
    quadratic, clearance = _by_distance(4, 10, 9, 6, 1), _by_distance(4, 10, 10)
    classes = [0.1, 0.2, 0.4, 0.3]
    return [
        QueueProblem(two, even, even, 0.05, name="queue2"),
        QueueProblem(
            two, [0.6, 0.4], [0.45, 0.55], 0.05, left_rate=1.25, scrap=-1, name="queue2-uneven"
        ),
        QueueProblem(three, [0.4, 0.3, 0.3], [0.3, 0.3, 0.4], 0.1, 10, name="queue3"),
        QueueProblem(
            values=[[12, 9, nan, nan], [nan, 9, 8, nan], [nan, nan, 8, 5]],
            left=[0.35, 0.4, 0.25],
            right=[0.2, 0.3, 0.3, 0.2],
            holding_cost=[0.15] * 3 + [0.1] * 4,
            capacity=8,
            right_rate=1.1,
            scrap=[-1] * 3 + [0.5] * 4,
            name="grades3x4",
        ),
        QueueProblem(quadratic, rising[::-1], rising, 0.05, 8, "paced", name="quadratic4"),
        QueueProblem(clearance, classes[::-1], classes, 0.05, 8, "paced", name="clearance4"),
        QueueProblem(
            values=np.array([[10, 10], [nan, 10]]),
            left=[0.7, 0.3],
            right=even,
            holding_cost=[0.05, 0.4, 0.4, 0.05],
            capacity=30,
            timing="paced",
            scrap=-100,
            name="n-graph",
        ),
        QueueProblem(
            _by_distance(12, 10, 9),
            _normal_classes(0),
            _normal_classes(0.25),
            0.02,
            40,
            name="bearing12",
        ),
        QueueProblem.twin_of(panel).replace(timing="random", name="panel16-queue"),
    ]


# The assembly model.

# Eight draws like those of the family "kits", on which the simple rules do badly. Each has its
# rates, recipes and values, and then its holding cost, capacity, scrap and perish rates.
_KITS = (
    (
        [1.1, 0.8, 0.5, 1.1, 0.7],
        "00101 00110 00111 01101 20010 10012 10112 01212",
        [3.5, 3.5, 6, 7.5, 6.5, 9, 12, 16.5],
        (0.02, 6, 0, [0, 0.01, 0, 0, 0.02]),
    ),
    (
        [0.6, 1, 0.6, 0.4, 0.9],
        "01001 01010 10001 02100 30100 10130 12102 21012",
        [4.5, 4, 3.5, 7, 9.5, 11, 16, 15],
        (0.01, 6, 0, [0, 0.005, 0, 0, 0]),
    ),
    (
        [0.6, 0.4, 0.6, 0.7, 0.9],
        "01001 12100 11111 11400 21201 23001",
        [3.5, 11, 14.5, 20, 17.5, 15.5],
        (0.02, 6, 0, [0.02, 0, 0, 0, 0.01]),
    ),
    (
        [0.8, 0.5, 0.4, 0.4, 0.5],
        "00011 01001 01010 11001 00013 01102 10111 02111",
        [3.5, 3.5, 4.5, 6, 8.5, 7.5, 7.5, 14.5],
        (0.04, 6, -1, [0, 0, 0, 0, 0.01]),
    ),
    (
        [1.2, 0.5, 0.8],
        "110 121 023 212",
        [4.5, 9.5, 12, 12],
        (0.08, 16, 0.5, [0, 0, 0.02]),
    ),
    (
        [1.1, 0.4, 1.1, 0.9],
        "1001 1002 0112 1021 1120",
        [4, 6.5, 8.5, 10.5, 10],
        (0.01, 10, 0.5, [0, 0.02, 0, 0]),
    ),
    (
        [0.8, 0.3, 1, 0.6, 0.4],
        "00110 00102 00111 01011 01101 03010 10022 10203",
        [2.5, 8, 7.5, 6.5, 7, 11, 14.5, 19],
        (0.01, 6, 0.5, [0, 0, 0, 0, 0.005]),
    ),
    (
        [0.3, 0.4, 1.1],
        "101 012 120 023 122 212",
        [4, 8, 8, 16, 14.5, 15],
        (0.08, 16, 0, [0.005, 0, 0]),
    ),
)


def _recipes(digits: str) -> list[list[int]]:
    """Recipes from words that have a digit for each kind."""
    return [list(map(int, word)) for word in digits.split()]


def _one_of_each(
    name: str,
    stores: Sequence[str],
    classes: Sequence[str],
    value: Callable[[int, int, int], float],
    **fields: Any,
) -> AssemblyProblem:
    """Three stores, and a recipe for each choice of a class from each that has a `value`."""
    kinds = [f"{store} {each}" for store in stores for each in classes]
    picks = [p for p in itertools.product(range(len(classes)), repeat=3) if value(*p)]
    return AssemblyProblem(
        recipes=[np.eye(len(classes), dtype=int)[list(pick)].ravel().tolist() for pick in picks],
        values=[value(*pick) for pick in picks],
        store=np.repeat(range(3), len(classes)),
        kinds=kinds,
        name=name,
        **fields,
    )


def _bearing(name: str, classes: Sequence[str], **fields: Any) -> AssemblyProblem:
    """The clearance is the outer race less the inner race and the balls."""

    def value(outer: int, inner: int, balls: int) -> float:
        return {0: 10, 1: 6}.get(abs(outer - inner - balls + len(classes) // 2), 0)

    return _one_of_each(name, ("outer", "inner", "balls"), classes, value, **fields)


def _good_dies(*layers: int) -> float:
    """A stack of wafers GG, GD or DG earns 10 for each site that is good in every layer."""
    return 10 * ((2 not in layers) + (1 not in layers))


def _seen() -> list[AssemblyProblem]:
    cells = [
        np.roll([4 - k, k, 0, 0, 0], weakest).tolist() for weakest in range(4) for k in range(4)
    ]
    return [
        _bearing(
            "bearing3",
            "SML",
            rates=[0.25, 0.5, 0.25, 0.35, 0.45, 0.2, 0.3, 0.4, 0.3],
            holding_cost=0.05,
            capacity=3,
        ),
        _one_of_each(
            "wafers3",
            ("layer 1", "layer 2", "layer 3"),
            ("GG", "GD", "DG"),
            _good_dies,
            rates=[0.5, 0.25, 0.25, 0.6, 0.3, 0.1, 0.4, 0.25, 0.35],
            holding_cost=0.1,
            capacity=3,
        ),
        AssemblyProblem(
            rates={"cell A": 0.4, "cell B": 1, "cell C": 1.2, "cell D": 1, "cell E": 0.4},
            recipes=[*cells, [0, 0, 0, 0, 4]],
            values=6 + np.arange(17) // 4,  # a pack is as good as its weakest cell
            holding_cost=0.02,
            capacity=12,
            store=np.zeros(5, int),
            name="pack4",
        ),
        AssemblyProblem(
            rates={
                "driver north": 0.7,
                "driver south": 0.4,
                "rider north": 0.4,
                "rider south": 0.6,
            },
            recipes=_recipes("1010 1001 0110 0101"),
            values=[10, 6, 6, 10],
            holding_cost=0.05,
            capacity=8,
            store=[0, 0, 1, 1],
            scrap=-1,
            perish_rate=[0.02, 0.02, 0.1, 0.1],
            perish_value=[0, 0, -2, -2],
            name="rides",
        ),
        AssemblyProblem(
            rates=[1.2, 1.5, 2, 0.8],
            recipes=_recipes("1100 0110 0111"),
            values=[5, 4, 7],
            holding_cost=0.05,
            capacity=9,
            scrap=[-1, -1, 1, 2],
            name="stolyar",
        ),
        AssemblyProblem(
            rates=[4, 4, 4, 2],
            recipes=_recipes("1100 1010 0110 0101 0011"),
            values=[-1, 1, 1, 1, 2.9],
            holding_cost=0.02,
            capacity=10,
            scrap=-2,
            name="diamond",
        ),
    ]


def _hidden() -> list[AssemblyProblem]:
    def drifting(name: str, switch_rate: float, **fields: Any) -> AssemblyProblem:
        switch_rates = [[0, switch_rate], [switch_rate, 0]]
        return AssemblyProblem(**fields, switch_rates=switch_rates, hidden=True, name=name)

    seasons = {
        "kinds": ["part A", "part B", "order A", "order B"],
        "recipes": _recipes("4010 0401 1100"),
        "values": [20, 20, 2],
        "store": [0, 0, 1, 2],
    }
    quick = [[1, 1, 0.5, 0.1], [1, 1, 0.1, 0.5]]
    slow = [[0.6, 0.6, 0.3, 0.02], [0.6, 0.6, 0.02, 0.3]]
    return [
        drifting("seasons", 0.01, rates=quick, holding_cost=0.1, capacity=[5, 0, 0], **seasons),
        drifting(
            "seasons-slow", 0.005, rates=slow, holding_cost=0.2, capacity=[6, 0, 0], **seasons
        ),
        drifting(
            "rush",
            0.02,
            kinds=["part", "rush order", "plain order"],
            rates=[[1, 0.3, 0.6], [1, 0.01, 0.89]],
            recipes=_recipes("310 101"),
            values=[21, 2],
            holding_cost=0.4,
            capacity=[6, 0, 0],
        ),
        drifting(
            "wear",
            0.02,
            kinds=["bore small", "bore large", "pin small", "pin large"],
            rates=[[0.8, 0.2, 0.5, 0.5], [0.2, 0.8, 0.5, 0.5]],
            recipes=_recipes("1010 1001 0110 0101"),
            values=[10, 6, 6, 10],
            holding_cost=0.1,
            capacity=6,
            store=[0, 0, 1, 1],
        ),
    ]


def _kits() -> list[AssemblyProblem]:
    return [
        AssemblyProblem(
            rates, _recipes(digits), values, cost, capacity, None, scrap, perish, name=f"kits-{n}"
        )
        for n, (rates, digits, values, (cost, capacity, scrap, perish)) in enumerate(_KITS, 1)
    ]


@functools.cache
def _assemblies() -> list[AssemblyProblem]:
    """The last is too large to solve."""
    normal = np.diff(scipy.special.ndtr(np.linspace(-2, 2, 6)), prepend=0, append=1)
    fine = _bearing(
        "bearing3-fine", "0123456", rates=np.tile(normal, 3), holding_cost=0.02, capacity=20
    )
    return [*_seen(), *_hidden(), *_kits(), fine]


# Finding a problem.

# Named problems with more room, and with stock cheap enough that good policies use it.
_LARGE: dict[str, dict[str, Any]] = {
    "panel8": {"capacity": 9, "holding_cost": 0.02},
    "grades3x4": {"capacity": 16, "holding_cost": 0.02},
    "bearing3": {"capacity": 9},
    "kits-1": {"capacity": 21, "holding_cost": 0.005},
}


@functools.cache
def _large_problems() -> list[BaseProblem]:
    small = {each.name: each for each in (*_paired(), *_queues(), *_assemblies())}
    return [small[name].replace(name=f"{name}-large", **more) for name, more in _LARGE.items()]


# Each group is made when a search first reaches it, so that a first step does not wait for all.
_GROUPS: Sequence[Callable[[], Sequence[BaseProblem]]]
_GROUPS = _paired, _queues, _assemblies, _large_problems, rung_problems


@functools.cache
def named_problems() -> dict[str, BaseProblem]:
    """Every problem that comes with the package, by name, model after model."""
    named = {problem.name: problem for group in _GROUPS for problem in group()}
    models = list(dict.fromkeys(problem.kind for problem in named.values()))
    return dict(sorted(named.items(), key=lambda item: models.index(item[1].kind)))


def find_named(name: str) -> BaseProblem | None:
    """The problem that a name stands for, as `paper-11`, `kits-seed7` and `depth@5` do."""
    if drawn := _RANDOM_NAME.fullmatch(name):
        return random_problem(int(drawn[3]), int(drawn[2]) if drawn[2] else None, drawn[1])
    if rung := _LADDER_NAME.fullmatch(name):
        return ladder_problem(rung[1], float(rung[2]))
    if name.lower().endswith((".toml", ".json")):
        return None
    return next((each for group in _GROUPS for each in group() if each.name == name), None)


def problem_names(model: str = "paired") -> list[str]:
    """The names of the problems that come with the package.

    Args:
        model: "paired", which TypeMating-v0 plays; "queue"; "assembly"; or "all".

    Returns:
        The names, which every function and command takes in place of a problem.

    Raises:
        InputError: for any other model.
    """
    if model not in (known := ("paired", "queue", "assembly", "all")):
        raise unknown("model", model, known)
    return [name for name, problem in named_problems().items() if model in (problem.kind, "all")]
