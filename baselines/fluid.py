"""The fluid relaxation: the transportation problem between the two sides' probabilities."""

from __future__ import annotations

import functools

import numpy as np
from scipy import optimize, sparse

from type_mating.envs.arrays import Floats
from type_mating.envs.problem import Problem


@functools.lru_cache(maxsize=64)
def fluid_prices(problem: Problem) -> Floats:
    """(2, T): the cheapest prices of left and right halves whose sums cover every value."""
    types, scale = problem.num_types, problem.value_scale
    each, ones = sparse.eye_array(types), np.ones((types, 1))
    sums = sparse.hstack([sparse.kron(each, ones), sparse.kron(ones, each)])
    chances = np.concatenate([problem.left, problem.right])
    bounds = [(0, 0)] + [(-4, 4)] * (2 * types - 1)
    result = optimize.linprog(chances, -sums, -problem.values.ravel() / scale, bounds=bounds)
    # Cover the values exactly, whatever the solver's tolerance, with no price higher than need be.
    right = (problem.values - scale * result.x[:types, None]).max(axis=0)
    prices = np.array([(problem.values - right).max(axis=1), right])
    prices.flags.writeable = False
    return prices


def fluid_bound(problem: Problem) -> float:
    """What a period would earn if halves could wait without limit or cost. No policy earns more."""
    left, right = fluid_prices(problem)
    return float(problem.left @ left + problem.right @ right)
