"""The gain of any policy, exactly where possible, and its distance from the optimum."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from type_mating.baselines.bounds.upper import Bound, upper_bound
from type_mating.baselines.exact.chain import Chain, NotExactError, TooManyStatesError, explore
from type_mating.baselines.exact.markov import LongRun, long_run
from type_mating.baselines.scaling import arrival_gain
from type_mating.baselines.simulation import (
    DEFAULT_PERIODS,
    Estimate,
    Simulation,
    estimate_mean,
    simulate,
)
from type_mating.core.errors import InputError, TooLargeError, notify, unknown, whole_number
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.vector import EPISODE_PERIODS

from .adapters import as_policy

Method = Literal["auto", "exact", "simulate"]


@dataclass(frozen=True)
class Evaluation:
    """How a policy does in the long run, from empty stock.

    Attributes:
        gain: the reward per period.
        low, high: a 95% interval if simulated, else proved bounds on the gain.
        method: "exact"; "simulated"; or "bounded" if the chain mixes too slowly for its bounds
            to be brought together.
        mean_stock: the pairs held over a period.
        illegal_rate: the share of periods in which the policy chose an illegal action.
        capacity_rate: the share of periods in which the stock was over capacity, forcing a mating.
        bound: what the gap and the score are measured against: the optimum, or an upper bound.
        gap_percent: how far the gain is below `bound`; None unless that is positive.
        score: 0 for mating on arrival and 1 for `bound`; None unless the second is higher.
    """

    gain: float
    low: float
    high: float
    method: Literal["exact", "simulated", "bounded"]
    mean_stock: float
    illegal_rate: float
    capacity_rate: float
    bound: Bound
    gap_percent: float | None
    score: float | None
    _source: Chain | Simulation | None = field(repr=False, compare=False)

    @property
    def exact(self) -> bool:
        """Whether `gain` is exact."""
        return self.method == "exact"

    @property
    def lane_gains(self) -> list[float]:
        """The independent averages behind a simulated gain; empty if it was not simulated."""
        return self._source.gains.tolist() if isinstance(self._source, Simulation) else []

    def episode_return(self, periods: int = EPISODE_PERIODS) -> Estimate:
        """The expected return of an episode, which is what a training curve shows.

        It is below `periods * gain`, because it leaves the last stock unsold.
        """
        assert self._source is not None  # only the batch rule has none, and is never handed out
        return self._source.episode_return(whole_number("periods", periods, 1))

    def difference(self, other: Evaluation) -> Estimate:
        """This gain less the other's, paired lane by lane if both were simulated."""
        if self.lane_gains or other.lane_gains:
            return estimate_mean(
                np.subtract(self.lane_gains or self.gain, other.lane_gains or other.gain)
            )
        exact = self.exact and other.exact
        return Estimate(self.gain - other.gain, self.low - other.high, self.high - other.low, exact)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data."""
        figures = {key: value for key, value in vars(self).items() if key != "_source"}
        return figures | {"exact": self.exact, "bound": vars(self.bound).copy()}


def evaluate(
    problem: ProblemLike,
    policy: Any,
    *,
    deterministic: bool = True,
    method: Method = "auto",
    periods: int = DEFAULT_PERIODS,
    seed: int = 0,
) -> Evaluation:
    """Evaluate a policy from the Markov chain that it induces, or else by simulation.

    Args:
        problem: a name, a problem file or a `Problem`.
        policy: a callable from observations (B, T) to actions (B,) or probabilities (B, A), or
            a Stable-Baselines3 or sb3-contrib model.
        deterministic: whether such a model acts greedily.
        method: "auto" simulates, with a `Notice`, if the policy reaches too many states or
            answers differently when asked again; "exact" raises then.
        periods, seed: a simulation's length and arrivals; policies with one seed share them.
    """
    problem = load_problem(problem)
    policy = as_policy(problem, policy, deterministic)
    if method not in ("auto", "exact", "simulate"):
        raise unknown("method", method, ["auto", "exact", "simulate"])
    periods, seed = whole_number("periods", periods, 1), whole_number("seed", seed, 0)
    if method != "simulate":
        try:
            return _from_chain(problem, explore(problem, policy))
        except NotExactError as reason:
            if method == "exact":
                raise refusal(problem, reason) from None
            notify(f"The policy's gain on {problem.name} is simulated: {reason}.")
    run = simulate(problem, policy, periods, seed)
    rates = (run.mean_stock, run.illegal_rate, run.capacity_rate)
    return scored(problem, estimate_mean(run.gains), "simulated", rates, run)


def refusal(problem: Problem, reason: NotExactError) -> InputError:
    """The error for exact work on a policy that allows none."""
    kind = TooLargeError if isinstance(reason, TooManyStatesError) else InputError
    return kind(f"The policy cannot be evaluated exactly on {problem.name}: {reason}.")


def _tolerance(problem: Problem, chain: Chain) -> float:
    return 1e-8 * max(problem.value_scale, float(np.abs(chain.earnings).max()))


def settle(problem: Problem, chain: Chain) -> LongRun:
    """The long run of a policy's chain."""
    return long_run(chain.transitions, chain.rewards, _tolerance(problem, chain))


def _from_chain(problem: Problem, chain: Chain) -> Evaluation:
    run = settle(problem, chain)
    exact = run.high - run.low <= 2 * _tolerance(problem, chain)
    if not exact:
        notify(
            f"The policy's chain on {problem.name} mixes too slowly to be solved exactly; its "
            f"gain lies from {run.low:.8g} to {run.high:.8g}."
        )
    seen = run.shares @ chain.arrivals
    rates = (
        float(run.shares @ np.maximum(chain.held, 0).sum(axis=1)),
        float(seen[chain.decided_in] @ (chain.chances * (chain.chosen != chain.taken))),
        float(seen @ (np.maximum(chain.observed, 0).sum(axis=1) > problem.capacity)),
    )
    gain = float(np.clip(run.shares @ chain.rewards, run.low, run.high))
    estimate = Estimate(gain, float(run.low), float(run.high), exact)
    return scored(problem, estimate, "exact" if exact else "bounded", rates, chain)


def gap_and_score(problem: Problem, gain: Any, bound: Bound) -> tuple[Any, Any]:
    """The gap in percent and the score of a gain or an array; None for no positive denominator."""
    floor, slack = arrival_gain(problem), 4e-8 * problem.value_scale
    # A shortfall within the solver's tolerance is none.
    shortfall = (bound.value - gain) * (abs(bound.value - gain) > slack) + 0.0
    gap = 100 * shortfall / bound.value if bound.value > slack else None
    return gap, 1 - shortfall / (bound.value - floor) if bound.value - floor > slack else None


def scored(
    problem: Problem,
    gain: Estimate,
    method: Literal["exact", "simulated", "bounded"],
    rates: tuple[float, float, float],
    source: Chain | Simulation | None,
) -> Evaluation:
    """An evaluation, from a gain and the mean stock, illegal rate and capacity rate."""
    bound = upper_bound(problem)
    gap, score = gap_and_score(problem, gain.value, bound)
    return Evaluation(gain.value, gain.low, gain.high, method, *rates, bound, gap, score, source)
