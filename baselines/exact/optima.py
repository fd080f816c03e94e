"""The optima of the large named problems, as figures. `make optima` computes them again."""

from __future__ import annotations

import functools
import json
from pathlib import Path
from typing import NamedTuple

from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.catalog import named_problems

FILE = Path(__file__).with_name("optima.json")


class Bracket(NamedTuple):
    """The solver's bounds on an optimal gain."""

    lower: float
    upper: float


@functools.cache
def _shipped() -> dict[BaseProblem, Bracket]:
    figures = json.loads(FILE.read_bytes())
    return {named_problems()[n]: Bracket(f["lower"], f["upper"]) for n, f in figures.items()}


def shipped_optimum(problem: BaseProblem) -> Bracket | None:
    """The bounds on the optimum, if the problem equals one whose figures are shipped."""
    return _shipped().get(problem)
