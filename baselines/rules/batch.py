"""The plant's first rule: match nothing; when N pairs have arrived, mate them all at once.

It holds equal types on both sides, which the environment never does, so it is simulated here:
gain = E[best plan for N pairs] / N - h (N - 1).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from type_mating.core.errors import whole_number
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.transport import best_values

from ..bounds.fluid import fluid_bound, fluid_prices
from ..scaling import arrival_gain
from ..simulation import TUNING_SEED, Estimate, estimate_mean


@dataclass(frozen=True)
class BatchRule:
    """A batch size in pairs, and its gain."""

    size: int
    gain: Estimate

    @property
    def mean_stock(self) -> float:
        """The pairs held over a period."""
        return (self.size - 1) / 2


def batch_rule(problem: ProblemLike, size: int | None = None, *, seed: int = 0) -> BatchRule:
    """The batch rule at `size`, by default the best up to capacity + 1.

    The size is chosen on other arrivals than those that its gain is estimated on.
    """
    problem = load_problem(problem)
    if size is None:
        size, best, trial = 1, arrival_gain(problem), 2
        ceiling = fluid_bound(problem) - 1e-9 * problem.value_scale
        while trial <= problem.capacity + 1 and ceiling - problem.holding_cost * (trial - 1) > best:
            if (gain := _gain(problem, trial, 200_000, TUNING_SEED).value) > best:
                size, best = trial, gain
            # Beyond 50 pairs the gain is flat enough to go on in steps of 2%.
            trial = max(trial + 1, min(trial + trial // 50, problem.capacity + 1))
    size = whole_number("size", size, 1, problem.capacity + 1)
    return BatchRule(size, _gain(problem, size, 2_000_000, whole_number("seed", seed, 0)))


def _gain(problem: Problem, size: int, periods: int, seed: int) -> Estimate:
    if size == 1:
        gain = arrival_gain(problem)
        return Estimate(gain, gain, gain, exact=True)
    random, prices = np.random.default_rng(seed), fluid_prices(problem)
    batches = min(periods // size, 10**7 // problem.num_types)
    left, right = (
        random.multinomial(size, side, batches) for side in (problem.left, problem.right)
    )
    # As in `simulation`, charging halves their fluid prices takes out the luck of the draw.
    net = best_values(problem.values, left, right) - left @ prices[0] - right @ prices[1]
    return estimate_mean(fluid_bound(problem) + net / size - problem.holding_cost * (size - 1))
