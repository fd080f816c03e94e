"""The paper's 36 cases and its plant example, three larger problems, and eight hard ones."""

from __future__ import annotations

import itertools

import numpy as np

from type_mating.core.arrays import Floats

from .problem import DEFAULT_CAPACITY, Panel, Problem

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


def paired_problems() -> list[Problem]:
    """The named problems of the paired model."""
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
