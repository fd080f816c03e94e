"""The gain of any policy, exactly where possible, and its distance from the optimum."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from type_mating.baselines.bounds.upper import Bound, upper_bound
from type_mating.baselines.exact.budget import fits
from type_mating.baselines.exact.chain import (
    Chain,
    NotExactError,
    TooManyStatesError,
    explore,
    slack_of,
)
from type_mating.baselines.exact.solver import is_affordable, load_solution, solve
from type_mating.baselines.markov_check import own_randomness
from type_mating.baselines.policies import Policy, Recurrent
from type_mating.baselines.registry import baseline
from type_mating.baselines.rules.simple import MateOnArrival
from type_mating.baselines.simulation import (
    DEFAULT_PERIODS,
    Estimate,
    Optimum,
    Simulation,
    estimate_mean,
    simulate,
    skewed_mean,
)
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, notify, unknown, whole_number
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike
from type_mating.envs.assembly import AssemblyProblem
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, load_problem

from .adapters import Preprocess
from .resolving import resolve
from .stored import RecordedPlay

Method = Literal["auto", "exact", "simulate"]


@dataclass(frozen=True)
class Evaluation:
    """How a policy does in the long run, from empty stock.

    Attributes:
        gain: the reward per period.
        low, high: a 95% interval if simulated, else proved bounds on the gain. If a simulation
            was too short for an interval, `low` is minus infinity and `high` is the bound.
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
        masked: whether scoring gave the policy the legal actions, or kept its choice to them.
        periods: those that were simulated after the warm-up; None if none were.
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
    masked: bool = False
    periods: int | None = None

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
        ours, its, value = self._source, other._source, self.gain - other.gain
        low, high = self.low - other.high, self.high - other.low
        if isinstance(ours, Simulation) and isinstance(its, Simulation) and high - low < math.inf:
            paired = skewed_mean(ours.gains - its.gains)
            low, high = min(paired.low - ours.unseen, value), max(paired.high + its.unseen, value)
        return Estimate(value, low, high, self.exact and other.exact)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data. `low` is None if there is no interval."""
        figures = {key: value for key, value in vars(self).items() if key[0] != "_"}
        figures["low"] = self.low if math.isfinite(self.low) else None
        return figures | {"exact": self.exact, "bound": vars(self.bound).copy()}


def evaluate(
    problem: ProblemLike,
    policy: Any,
    *,
    deterministic: bool = True,
    method: Method = "auto",
    periods: int | None = None,
    seed: int = 0,
    preprocess: Preprocess | None = None,
    mask: bool = True,
    solution: PathLike | None = None,
) -> Evaluation:
    """Find a policy's long-run reward per period, and its distance from the optimum.

    Args:
        problem: a name, a problem file or a problem.
        policy: a function from observations (B, D) to actions (B,) or probabilities (B, A); a
            `Recurrent`; a Stable-Baselines3 or sb3-contrib model; a TorchRL actor; a torch module
            or JAX function, which may also give logits or Q-values; or any name that the commands
            take: a baseline, a run folder, `SWEEP:LABEL`, or an agent or entry to train now.
        deterministic: whether a model or a network acts greedily.
        method: "exact" solves the Markov chain that the policy induces, and "simulate" plays the
            policy. "auto" is exact unless the policy has memory or reaches too many states.
        periods: the length of a simulation. By default it is 4 million, or 16 million steps if
            that is less.
        seed: for a simulation's arrivals, which all policies with one seed share.
        preprocess: a function from observations (B, D) to what the policy saw in training. It
            takes the place of a model's own `VecNormalize` and `ScaleObservation`.
        mask: whether a network is kept to the legal actions, and a model that takes masks is
            given them. Turn it off for one that was trained without masks.
        solution: a folder in which `solve` kept the problem's solution, to use in place of solving.

    Returns:
        The gain, how it was found, and the gap to the optimum or to a bound on it.

    Raises:
        InputError: if the policy does not fit the problem, if nothing shows what a model saw in
            training, if `method` is "exact" and the policy has memory, or if `solution` is that
            of another problem.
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
    if method not in ("auto", "exact", "simulate"):
        raise unknown("method", method, ["auto", "exact", "simulate"])
    periods = None if periods is None else whole_number("periods", periods, 1)
    seed = whole_number("seed", seed, 0)
    policy = resolve(problem, policy, deterministic, preprocess=preprocess, mask=mask)
    with own_randomness(seed=seed):
        if method != "simulate":
            try:
                return _from_chain(problem, policy, explore(problem, policy, patient=True))
            except NotExactError as error:
                if method == "exact":
                    raise
                if not isinstance(policy, Recurrent):
                    notify(f"The policy's gain on {problem.name} is simulated: {error.reason}.")
        if isinstance(policy, RecordedPlay):
            policy, periods, seed = policy.replay(problem), policy.periods, policy.seed
        return _from_simulation(problem, policy, periods, seed)


def _from_simulation(
    problem: BaseProblem, policy: Policy, periods: int | None, seed: int
) -> Evaluation:
    if fits(problem.informed) and not is_affordable(problem.informed):
        notify(
            f"A good policy's interval on {problem.name} is narrower with the solution, which "
            "takes minutes to find. Keep one with solve(problem, out=DIR), and give solution=DIR."
        )
    length, optimum = periods or DEFAULT_PERIODS, known_optimum(problem)
    run = simulate(problem, policy, length, seed, optimum=optimum, in_full=periods is not None)
    gain = run.gain
    if not run.settled:
        notify(
            f"The policy's gain on {problem.name} has no interval, and may be far off: "
            f"{run.doubt}. Simulate more periods."
        )
        gain = Estimate(gain.value, -math.inf, math.inf, exact=False)
    rates = (run.mean_stock, run.illegal_rate, run.capacity_rate)
    return scored(problem, gain, "simulated", rates, run, getattr(policy, "masked", False))


def known_optimum(problem: BaseProblem) -> Optimum | None:
    """What a simulation measures action gaps against; None unless a solution is at hand.

    If the regime is hidden, it is the optimum with the regime seen. The scorer knows the regime,
    though the policy does not.
    """
    mechanics, informed = problem.mechanics, problem.informed
    if not is_affordable(informed) or not informed.model.has_one_gain("env"):
        return None
    solution = solve(informed)

    def action_gaps(states: Ints, actions: Ints) -> Floats:
        if mechanics.hidden:
            states = np.hstack([mechanics.counts(states), states[:, -mechanics.hidden :]])
        return solution.policy.action_gaps(states, actions)

    return Optimum(solution.gain, action_gaps) if solution.converged else None


def gain_and_gap(
    problem: BaseProblem, policy: Policy, periods: int
) -> tuple[float, float | None, bool]:
    """The gain and gap that `evaluate` gives, and whether they are exact, for less work."""
    with own_randomness(policy, seed=0):
        try:
            found = explore(problem, policy).gain
        except NotExactError:
            found = simulate(problem, policy, periods, 0, optimum=known_optimum(problem)).gain
    bound = upper_bound(problem)
    gain = found.value if found.exact else min(found.value, bound.value)
    return gain, gap_and_score(problem, gain, bound)[0], found.exact


def _from_chain(problem: BaseProblem, policy: Policy, chain: Chain) -> Evaluation:
    model, stationary, gain = problem.model, chain.long_run.stationary, chain.gain
    mean = float(stationary @ chain.rewards * model.steps_per_period)
    gain = replace(gain, value=min(max(mean, gain.low), gain.high))
    if not gain.exact:
        notify(
            f"The policy's chain on {problem.name} mixes too slowly to be solved exactly; its "
            f"gain lies from {gain.low:.8g} to {gain.high:.8g}."
        )
    seen = stationary @ chain.arrivals
    rates = (
        float(stationary @ model.stock(chain.held)),
        float(seen[chain.decided_in] @ (chain.chances * (chain.chosen != chain.taken))),
        float(seen @ _cannot_wait(problem, chain)),
    )
    masked = getattr(policy, "masked", False)
    return scored(problem, gain, "exact" if gain.exact else "bounded", rates, chain, masked)


def _cannot_wait(problem: BaseProblem, chain: Chain) -> Any:
    waiting = np.full(len(chain.observed), WAIT)
    return problem.model.resolve(chain.observed, waiting) != WAIT


def scored(
    problem: BaseProblem,
    gain: Estimate,
    method: Literal["exact", "simulated", "bounded"],
    rates: tuple[float, float, float],
    source: Chain | Simulation | None,
    masked: bool = False,
) -> Evaluation:
    """An evaluation, from a gain and the mean stock, illegal rate and capacity rate."""
    bound = upper_bound(problem)
    value, low, high = gain.value, gain.low, gain.high
    if method != "exact" and source is not None:  # no policy passes the bound, whatever the noise
        beyond = max(value - bound.value, 0)
        value, low, high = value - beyond, low - beyond, min(high, bound.value)
    gap, score = gap_and_score(problem, value, bound)
    periods = source.periods if isinstance(source, Simulation) else None
    figures = (value, low, high, method, *rates, bound, gap, score, source)
    return Evaluation(*figures, excess_cost(problem, value, bound), problem, masked, periods)


# The figures that set a gain beside the optimum or a bound.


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
    if isinstance(problem, AssemblyProblem) and problem.hidden and is_affordable(problem.averaged):
        rule = baseline("averaged", problem)
    try:
        return explore(problem, rule).gain.value
    except TooManyStatesError:
        return float(simulate(problem, rule, DEFAULT_PERIODS // 4, 0).gains.mean())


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
    known = cost > 100 * slack_of(problem, bound.value) and not problem.mechanics.hidden
    return 100 * _shortfall(problem, gain, bound) / cost if known else None


# One policy on many problems, such as plants that it was not trained on.


@dataclass(frozen=True)
class Evaluations:
    """An `Evaluation` in `results` for each of `problems`, and their figures as arrays (Q,)."""

    problems: tuple[BaseProblem, ...] = field(repr=False)
    results: tuple[Evaluation, ...] = field(repr=False)

    @property
    def exact(self) -> bool:
        """Whether every gain is exact, and every gap is measured from an optimum."""
        return all(result.exact and result.bound.exact for result in self.results)

    @property
    def gains(self) -> Floats:
        """The reward per period."""
        return np.array([result.gain for result in self.results])

    @property
    def gaps_percent(self) -> Floats:
        """How far each gain is below its bound; NaN where the bound is not positive."""
        return np.array([result.gap_percent for result in self.results], float)

    @property
    def mean_gap_percent(self) -> Estimate:
        """The mean gap. Its 95% interval takes the problems as a sample from their family."""
        gaps = self.gaps_percent
        mean = estimate_mean(gaps) if len(gaps) > 1 else Estimate(gaps[0], 0.0, np.inf, False)
        return Estimate(mean.value, max(mean.low, 0.0), mean.high, exact=False)

    def __str__(self) -> str:
        mean, how = self.mean_gap_percent, "each exact" if self.exact else "not all exact"
        if len(self.results) == 1:
            return f"gap {mean.value:.3f}%, on 1 problem, {'exact' if self.exact else 'not exact'}"
        return (
            f"mean gap {mean.value:.3f}% (95%: {mean.low:.3f} to {mean.high:.3f}), worst "
            f"{self.gaps_percent.max():.3f}%, on {len(self.results)} problems, {how}"
        )


def evaluate_many(
    problems: Iterable[ProblemLike],
    policy: Any,
    *,
    context: bool = False,
    deterministic: bool = True,
    method: Method = "auto",
    periods: int | None = None,
    seed: int = 0,
    preprocess: Preprocess | None = None,
    mask: bool = True,
) -> Evaluations:
    """Evaluate one policy on each of some problems.

    Args:
        problems: names, problem files or problems.
        policy: whatever `evaluate` takes. One that is given by name is made for each problem.
        context: whether the policy sees observations that end in the problem's numbers, as an
            environment with `context=True` gives them.
        deterministic: as in `evaluate`, like `method`, `periods`, `seed`, `preprocess` and `mask`.

    Returns:
        A result for each problem, and their mean gap.

    Raises:
        InputError: if there are no problems, or the policy does not fit one of them.
    """
    if isinstance(problems, str | Mapping) or not isinstance(problems, Iterable):
        raise InputError(f"problems is {problems!r}; give a list of problems.")
    loaded, results = tuple(map(load_problem, problems)), []
    if not loaded:
        raise InputError("problems is empty; give at least one problem.")
    with progress_bar(f"Evaluating on {len(loaded)} problems") as update:
        for problem in loaded:
            fitted = resolve(problem, policy, deterministic, context, preprocess, mask)
            results.append(evaluate(problem, fitted, method=method, periods=periods, seed=seed))
            update(len(results) / len(loaded), problem.name)
    return Evaluations(loaded, tuple(results))
