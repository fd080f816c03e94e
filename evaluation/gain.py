"""The gain of any policy, exactly where possible, and its distance from the optimum."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from type_mating.baselines.bounds.upper import Bound, upper_bound
from type_mating.baselines.exact.budget import fits
from type_mating.baselines.exact.chain import Chain, NotExactError
from type_mating.baselines.exact.solver import at_hand, load_solution, solve
from type_mating.baselines.policies import Policy, Recurrent
from type_mating.baselines.simulation import (
    DEFAULT_PERIODS,
    Estimate,
    Optimum,
    Simulation,
    estimate_mean,
    simulate,
)
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, notify, unknown, whole_number
from type_mating.core.storage import PathLike
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import ProblemLike, load_problem

from .adapters import Preprocess
from .chains import chain_of, gain_bounds, refusal, settle, slack_of
from .gaps import excess_cost, gap_and_score
from .resolving import resolve

Method = Literal["auto", "exact", "simulate"]


@dataclass(frozen=True)
class Evaluation:
    """How a policy does in the long run, from empty stock.

    Attributes:
        gain: the reward per period.
        low, high: a 95% interval if simulated, else proved bounds on the gain.
        method: "exact"; "simulated"; or "bounded" if the chain mixes too slowly for its bounds
            to be brought together.
        mean_stock: the pairs held, or an assembly's parts, on average over time.
        illegal_rate: the share of steps in which the policy chose an illegal action.
        capacity_rate: the share of steps in which the stock was over capacity, forcing an action.
        bound: what the gap and the score are measured against: the optimum, or an upper bound.
        gap_percent: how far the gain is below `bound`; None unless that is positive.
        score: 0 for mating on arrival and 1 for `bound`; None unless the second is higher. With
            hidden regimes, 0 is the baseline `averaged`.
        excess_cost_percent: how far the policy's cost is above that of `bound`, where a cost is
            the fluid bound less a gain; None unless the second cost is positive, and None if the
            regime is hidden.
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
    excess_cost_percent: float | None = None
    _problem: BaseProblem | None = field(default=None, repr=False, compare=False)

    @property
    def exact(self) -> bool:
        """Whether `gain` is exact."""
        return self.method == "exact"

    @property
    def lane_gains(self) -> list[float]:
        """The independent averages behind a simulated gain; empty if it was not simulated."""
        return self._source.gains.tolist() if isinstance(self._source, Simulation) else []

    def episode_return(self, periods: int | None = None) -> Estimate:
        """The expected return of an episode, which is what a training curve shows.

        It lasts `periods`, by default until the environment's time limit. It is below
        `periods * gain`, because it leaves the last stock unsold.
        """
        assert self._problem is not None
        assert self._source is not None  # only the batch rule has none, and is never handed out
        model = self._problem.model
        if periods is None:
            return self._source.episode_return(model.episode_steps)
        steps = round(whole_number("periods", periods, 1) * model.steps_per_period)
        return self._source.episode_return(max(steps, 1))

    def difference(self, other: Evaluation) -> Estimate:
        """This gain less another on the same problem, paired lane by lane if both are simulated.

        Raises:
            InputError: if `other` is no evaluation on the same problem.
        """
        if not isinstance(other, Evaluation):
            raise InputError(f"other is {other!r}; give a result of evaluate.")
        if other._problem != self._problem:
            raise InputError(
                f"One result is on {self._problem!r} and the other on {other._problem!r}, which "
                "differ. Evaluate both policies on one problem, or subtract the gains yourself."
            )
        if self.lane_gains or other.lane_gains:
            return estimate_mean(
                np.subtract(self.lane_gains or self.gain, other.lane_gains or other.gain)
            )
        exact = self.exact and other.exact
        return Estimate(self.gain - other.gain, self.low - other.high, self.high - other.low, exact)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data."""
        figures = {key: value for key, value in vars(self).items() if key[0] != "_"}
        return figures | {"exact": self.exact, "bound": vars(self.bound).copy()}


def evaluate(
    problem: ProblemLike,
    policy: Any,
    *,
    deterministic: bool = True,
    method: Method = "auto",
    periods: int = DEFAULT_PERIODS,
    seed: int = 0,
    preprocess: Preprocess | None = None,
    solution: PathLike | None = None,
) -> Evaluation:
    """Find a policy's long-run reward per period, and its distance from the optimum.

    Args:
        problem: a name, a problem file or a problem.
        policy: a function from observations (B, D) to actions (B,) or probabilities (B, A); a
            `Recurrent`; a baseline's name; a Stable-Baselines3 or sb3-contrib model; a TorchRL
            actor; or a torch module or JAX function, which may also give logits or Q-values.
        deterministic: whether a model, or a network that gives scores, acts greedily.
        method: "exact" solves the Markov chain that the policy induces, and "simulate" plays the
            policy. "auto" is exact unless the policy has memory or reaches too many states.
        periods: the length of a simulation.
        seed: for a simulation's arrivals, which all policies with one seed share.
        preprocess: a function from observations (B, D) to what the policy saw in training. It
            takes the place of a model's own `VecNormalize` and `ScaleObservation`.
        solution: a folder in which `solve` kept the problem's solution, to use in place of solving.

    Returns:
        The gain, how it was found, and the gap to the optimum or to a bound on it.

    Raises:
        InputError: if the policy does not fit the problem, if `method` is "exact" and it has
            memory, or if `solution` is that of another problem.
        TooLargeError: if `method` is "exact" and the policy reaches too many states.

    Examples:
        >>> import type_mating as tm
        >>> result = tm.evaluate(tm.load_problem("paper-11").replace(capacity=5), "optimal")
        >>> result.method, result.gap_percent
        ('exact', 0.0)
    """
    problem = load_problem(problem)
    if solution is not None:
        load_solution(solution, problem.informed)
    policy = resolve(problem, policy, deterministic, preprocess=preprocess)
    if method not in ("auto", "exact", "simulate"):
        raise unknown("method", method, ["auto", "exact", "simulate"])
    periods, seed = whole_number("periods", periods, 1), whole_number("seed", seed, 0)
    if method != "simulate":
        try:
            return _from_chain(problem, chain_of(problem, policy))
        except NotExactError as reason:
            if method == "exact":
                raise refusal(problem, reason) from None
            if not isinstance(policy, Recurrent):
                notify(f"The policy's gain on {problem.name} is simulated: {reason}.")
    if fits(problem.informed) and not at_hand(problem.informed):
        notify(
            f"A good policy's interval on {problem.name} is narrower with the solution, which "
            "takes minutes to find. Keep one with solve(problem, out=DIR), and give solution=DIR."
        )
    run = simulate(problem, policy, periods, seed, optimum=known_optimum(problem))
    if not run.settled:
        notify(
            f"The policy's stock on {problem.name} was still drifting when the simulation ended, "
            "so the interval may miss the long-run gain. Simulate more periods."
        )
    rates = (run.mean_stock, run.illegal_rate, run.capacity_rate)
    return scored(problem, run.gain, "simulated", rates, run)


load_policy = resolve  # MOVED


def known_optimum(problem: BaseProblem) -> Optimum | None:
    """What a simulation measures advantages against; None unless a solution is at hand.

    If the regime is hidden, it is the optimum with the regime seen. The scorer knows the regime,
    though the policy does not.
    """
    mechanics, informed = problem.model.mechanics, problem.informed
    if not at_hand(informed) or not informed.model.has_one_gain("env"):
        return None
    solution = solve(informed)

    def advantages(states: Ints, actions: Ints) -> Floats:
        if mechanics.hidden:
            states = np.hstack([mechanics.counts(states), states[:, -mechanics.hidden :]])
        return solution.policy.advantages(states, actions)

    return Optimum(solution.gain, advantages) if solution.converged else None


def gain_and_gap(
    problem: BaseProblem, policy: Policy, periods: int
) -> tuple[float, float | None, bool]:
    """The gain and gap that `evaluate` gives, and whether they are exact, for less work."""
    try:
        chain = chain_of(problem, policy, patient=False)
    except NotExactError:
        run = simulate(problem, policy, periods, 0, optimum=known_optimum(problem))
        gain, exact = run.gain.value, False
    else:
        low, high = gain_bounds(problem, chain)
        gain, exact = (low + high) / 2, high - low <= slack_of(problem, low) / 2
    return gain, gap_and_score(problem, gain, upper_bound(problem))[0], exact


def _from_chain(problem: BaseProblem, chain: Chain) -> Evaluation:
    model, run = problem.model, settle(problem, chain)
    mean = min(max(float(run.shares @ chain.rewards), run.low), run.high)
    gain, low, high = (float(each * model.steps_per_period) for each in (mean, run.low, run.high))
    exact = high - low <= slack_of(problem, gain) / 2
    if not exact:
        notify(
            f"The policy's chain on {problem.name} mixes too slowly to be solved exactly; its "
            f"gain lies from {low:.8g} to {high:.8g}."
        )
    seen = run.shares @ chain.arrivals
    rates = (
        float(run.shares @ model.stock(chain.held)),
        float(seen[chain.decided_in] @ (chain.chances * (chain.chosen != chain.taken))),
        float(seen @ _cannot_wait(problem, chain)),
    )
    estimate = Estimate(gain, low, high, exact)
    return scored(problem, estimate, "exact" if exact else "bounded", rates, chain)


def _cannot_wait(problem: BaseProblem, chain: Chain) -> Any:
    waiting = np.full(len(chain.observed), WAIT)
    return problem.model.resolve(chain.observed, waiting) != WAIT


def scored(
    problem: BaseProblem,
    gain: Estimate,
    method: Literal["exact", "simulated", "bounded"],
    rates: tuple[float, float, float],
    source: Chain | Simulation | None,
) -> Evaluation:
    """An evaluation, from a gain and the mean stock, illegal rate and capacity rate."""
    bound = upper_bound(problem)
    gap, score = gap_and_score(problem, gain.value, bound)
    figures = (gain.value, gain.low, gain.high, method, *rates, bound, gap, score)
    return Evaluation(*figures, source, excess_cost(problem, gain.value, bound), problem)
