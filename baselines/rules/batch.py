"""The plant's first rule: match nothing; when N pairs have arrived, mate them all at once.

It needs to know how many periods have passed, and holds equal types on both sides, so it is no
policy of an environment. Its gain is E[best plan for N pairs] / N - h (N - 1), where the
expectation is simulated, and `h` is the mean holding cost of a part.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.core.errors import InputError, whole_number
from type_mating.envs.flows.transport import best_values
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems.files import ProblemLike, as_queue, load_problem
from type_mating.envs.queue.problem import QueueProblem

from ..cache import disk_cached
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


def is_paced(problem: BaseProblem) -> bool:
    """Whether a pair arrives each period, as the rule needs."""
    return isinstance(problem, Problem) or (
        isinstance(problem, QueueProblem) and problem.timing == "paced"
    )


def batch_rule(problem: ProblemLike, size: int | None = None, *, seed: int = 0) -> BatchRule:
    """The gain of the rule that lets some pairs gather, and then mates them all.

    Args:
        problem: a name, a problem file or a problem, with a pair each period.
        size: the pairs in a batch; by default the best up to capacity + 1, which is chosen on other
            arrivals than those that the gain is estimated on.
        seed: for the simulated batches.

    Returns:
        The size, and its simulated gain.

    Raises:
        InputError: if the problem's parts arrive at random times.
    """
    problem = load_problem(problem)
    if not is_paced(problem):
        raise InputError(
            f"batch is for lines with a pair each period, so not for {problem.name}; use the "
            f"baseline {problem.model.reference}."
        )
    problem = as_queue(problem)
    size = None if size is None else whole_number("size", size, 1, problem.capacity + 1)
    found = _simulated(problem, size, whole_number("seed", seed, 0))
    gain, low, high = found["gain"].tolist()
    return BatchRule(int(found["size"]), Estimate(gain, low, high, bool(found["exact"])))


@disk_cached
def _simulated(problem: QueueProblem, size: int | None, seed: int) -> dict[str, Any]:
    size = size or _best_size(problem)
    gain = _gain(problem, size, 2_000_000, seed)
    return {"size": size, "gain": [gain.value, gain.low, gain.high], "exact": gain.exact}


def _best_size(problem: QueueProblem) -> int:
    size, best, trial = 1, _gain(problem, 1, 0, 0).value, 2
    ceiling, cost = problem.model.fluid_bound - 1e-9 * problem.value_scale, problem.model.part_cost
    while trial <= problem.capacity + 1 and ceiling - cost * (trial - 1) > best:
        if (gain := _gain(problem, trial, 200_000, TUNING_SEED).value) > best:
            size, best = trial, gain
        # Beyond 50 pairs the gain is flat enough to go on in steps of 2%.
        trial = max(trial + 1, min(trial + trial // 50, problem.capacity + 1))
    return size


def _gain(problem: QueueProblem, size: int, periods: int, seed: int) -> Estimate:
    model, random = problem.model, np.random.default_rng(seed)
    if size == 1:
        gain = float(problem.left @ model.pair_revenues @ problem.right)
        return Estimate(gain, gain, gain, exact=True)
    batches = min(periods // size, 10**7 // max(problem.values.shape))
    left, right = (
        random.multinomial(size, side, batches) for side in (problem.left, problem.right)
    )
    # As in `simulation`, charging parts their fluid prices is a control variate.
    of_left, of_right = np.split(model.fluid_prices, [len(problem.left)])
    net = best_values(model.pair_revenues, left, right) - left @ of_left - right @ of_right
    return estimate_mean(model.fluid_bound + net / size - model.part_cost * (size - 1))
