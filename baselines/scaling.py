"""Prices and a unit of money that make every problem look alike to a learner."""

from __future__ import annotations

from dataclasses import dataclass

from type_mating.core.arrays import Floats
from type_mating.envs.paired.problem import Problem

from .bounds.fluid import fluid_bound, fluid_prices


@dataclass(frozen=True)
class Scaling:
    """What halves in stock are first taken to be worth, and the size of a typical decision."""

    prices: Floats  # (2, T)
    unit: float
    revenues: Floats  # (T, T): what each mating earns beyond its halves' prices, in units


def arrival_gain(problem: Problem) -> float:
    """The gain of mating every pair as it arrives."""
    return float(problem.left @ problem.values @ problem.right)


def learning_scale(problem: Problem, markdown: float) -> Scaling:
    """The fluid prices, less `markdown` units a half.

    The unit is what mating on arrival loses against the fluid bound, plus holding a pair. At the
    fluid prices themselves no mating shows a profit, so a learner would begin by hoarding.
    """
    unit = fluid_bound(problem) - arrival_gain(problem) + 2 * problem.holding_cost
    unit = max(unit, 1e-6 * problem.value_scale)
    prices = fluid_prices(problem) - markdown * unit
    return Scaling(prices, unit, (problem.values - prices[0][:, None] - prices[1]) / unit)
