"""The fluid relaxation: the transportation problem between the two sides' probabilities."""

from __future__ import annotations

import functools

import numpy as np
from scipy import optimize, sparse

from type_mating.core.arrays import Floats
from type_mating.envs.paired.problem import Problem


@functools.lru_cache(maxsize=64)
def fluid_prices(problem: Problem) -> Floats:
    """(2, T): the cheapest prices of left and right halves whose sums cover every value.

    Many sets of prices may be cheapest. These are from the middle of them, where they are
    nearest to what a half is really worth, and so remove the most noise from a reward.
    """
    types, values = problem.num_types, problem.values / problem.value_scale
    each, ones = sparse.eye_array(types), np.ones((types, 1))
    sums = sparse.hstack([sparse.kron(each, ones), sparse.kron(ones, each)])
    chances = np.concatenate([problem.left, problem.right])
    bounds = [(0, 0)] + [(-4, 4)] * (2 * types - 1)
    result = optimize.linprog(chances, -sums, -values.ravel(), bounds=bounds)
    left, right = _covering(values, result.x[:types])
    mated = -result.ineqlin.marginals.reshape(types, types) > 1e-12

    # room[i, j]: how far price j can move against price i with all still cheapest.
    room = np.full((2 * types, 2 * types), 4.0)
    room[:types, types:] = np.maximum(left[:, None] + right - values, 0)
    room[types:, :types][mated.T] = 0
    np.fill_diagonal(room, 0)
    for via in range(2 * types):
        room = np.minimum(room, room[:, via, None] + room[via])
    left = left + (room.mean(axis=0) - room.mean(axis=1))[:types] / 2
    prices = problem.value_scale * np.array(_covering(values, left))
    prices.flags.writeable = False
    return prices


def _covering(values: Floats, left: Floats) -> tuple[Floats, Floats]:
    """Prices near `left` that cover the values exactly, with none higher than need be."""
    right = (values - left[:, None]).max(axis=0)
    return (values - right).max(axis=1), right


def fluid_bound(problem: Problem) -> float:
    """What a period would earn if halves could wait without limit or cost. No policy earns more."""
    left, right = fluid_prices(problem)
    return float(problem.left @ left + problem.right @ right)
