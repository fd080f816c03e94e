"""The figures that set a gain beside the optimum or a bound: gap, score and excess cost."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from type_mating.baselines.bounds.upper import Bound
from type_mating.baselines.exact.chain import TooManyStatesError, explore
from type_mating.baselines.exact.solver import at_hand
from type_mating.baselines.policies import Policy
from type_mating.baselines.registry import baseline
from type_mating.baselines.rules.simple import MateOnArrival
from type_mating.baselines.simulation import (
    DEFAULT_PERIODS,
    simulate,
)
from type_mating.envs.assembly.problem import AssemblyProblem
from type_mating.envs.interface.problem import BaseProblem

from .chains import gain_bounds, slack_of


@functools.lru_cache(maxsize=256)
def arrival_gain(problem: BaseProblem) -> float:
    """The gain at which a score is 0, by formula, exactly, or simulated.

    It is that of mating on arrival. With hidden regimes it is that of the baseline `averaged`, if
    that can be solved, so that a score shows what memory adds.
    """
    model = problem.model
    rule: Policy = MateOnArrival(problem)
    if model.eager_gain is not None:
        return model.eager_gain
    if isinstance(problem, AssemblyProblem) and problem.hidden and at_hand(problem.averaged):
        rule = baseline("averaged", problem)
    try:
        low, high = gain_bounds(problem, explore(problem, rule))
    except TooManyStatesError:
        return float(simulate(problem, rule, DEFAULT_PERIODS // 4, 0).gains.mean())
    return float(low + high) / 2


def _shortfall(problem: BaseProblem, gain: Any, bound: Bound) -> Any:
    """How far a gain is below the bound; 0 if that is within the numerical tolerance."""
    shortfall = np.where(
        abs(bound.value - gain) > slack_of(problem, bound.value), bound.value - gain, 0
    )
    return shortfall if np.ndim(gain) else float(shortfall)


def gap_and_score(
    problem: BaseProblem, gain: Any, bound: Bound, floor: float | None = None
) -> tuple[Any, Any]:
    """The gap in percent and the score of a gain or an array; None for no positive denominator.

    `floor` is `arrival_gain(problem)`, if that is known already.
    """
    floor = arrival_gain(problem) if floor is None else floor
    shortfall, slack = _shortfall(problem, gain, bound), slack_of(problem, bound.value)
    gap = 100 * shortfall / bound.value if bound.value > slack else None
    return gap, 1 - shortfall / (bound.value - floor) if bound.value - floor > slack else None


def excess_cost(problem: BaseProblem, gain: Any, bound: Bound) -> Any:
    """The excess cost in percent of a gain or an array; None if `bound` has no cost to speak of.

    It is None with hidden regimes too, where the fluid bound is too far above any policy.
    """
    cost = problem.model.fluid_bound - bound.value
    known = cost > 100 * slack_of(problem, bound.value) and not problem.model.mechanics.hidden
    return 100 * _shortfall(problem, gain, bound) / cost if known else None
