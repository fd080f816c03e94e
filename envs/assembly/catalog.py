"""The named problems of the assembly model.

`stolyar` and `diamond` have the rates and values of examples in the library stochastic_matching.
Their holding costs and capacities, and the other problems, are this project's.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from .problem import AssemblyProblem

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
    quick, slow = (
        [[1, 1, 0.5, 0.1], [1, 1, 0.1, 0.5]],
        [[0.6, 0.6, 0.3, 0.02], [0.6, 0.6, 0.02, 0.3]],
    )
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


def assembly_problems() -> list[AssemblyProblem]:
    """The named problems. The last is too large to solve."""
    normal = np.diff(scipy.special.ndtr(np.linspace(-2, 2, 6)), prepend=0, append=1)
    fine = _bearing(
        "bearing3-fine", "0123456", rates=np.tile(normal, 3), holding_cost=0.02, capacity=20
    )
    return [*_seen(), *_hidden(), *_kits(), fine]
