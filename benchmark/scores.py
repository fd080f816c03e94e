"""A sweep's figures, by policy and by problem, with 95% intervals.

A failed run counts as the worst run on its problem, and at best has a score of 0, so that failing
never pays. Runs that are still missing are left out. A policy with either kind has no rank.

A figure is a weighted sum of runs, and its noise has independent parts. One is that of training:
the sum is formed for each seed, over all problems with those seeds, since one seed gives the same
first weights and arrivals on every problem. Another is that of a simulation: the sum is formed for
each lane. Each part has Student's half width, and the whole has the root of the sum of their
squares, which holds the mean at least 95% of the time for normal noise (Banerjee, 1961).
Subtracting two figures subtracts seed from seed and lane from lane, which pairs the difference.
The interval is then cut to the values that the figure can have, which loses no coverage.
"""

from __future__ import annotations

import itertools
import math
import operator
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, cast

import numpy as np

from type_mating.baselines.bounds.upper import Bound
from type_mating.baselines.registry import reference_rule
from type_mating.baselines.simulation import t_quantile
from type_mating.core.arrays import Floats
from type_mating.core.errors import unknown
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import problem_from_dict
from type_mating.evaluation.gain import excess_cost, gap_and_score
from type_mating.evaluation.task import CLASSES, Access

from .store import PolicyRecord, Results, RunResult, class_of, is_tuning, labelled_runs, overspent

_LANES = "lanes"


@dataclass(frozen=True)
class Mean:
    """A figure and its noise.

    Attributes:
        samples: by part, independent draws of what that part adds to `value`.
        margin: an error that has no draws, and so adds to the half width in full. It is infinite
            where no interval can be given.
        lone: whether it rests on a learner's single seed, whose noise cannot be told.
        limits: the least and the most that the truth can be; None if it is `value`.
    """

    value: float
    samples: Mapping[Hashable, Floats] = field(default_factory=dict)
    margin: float = 0.0
    lone: bool = False
    limits: tuple[float, float] | None = None

    @property
    def _limits(self) -> tuple[float, float]:
        return self.limits or (self.value, self.value)

    def __add__(self, other: Mean | float) -> Mean:
        other = other if isinstance(other, Mean) else Mean(other)
        samples = dict(self.samples)
        samples |= {key: samples.get(key, 0) + part for key, part in other.samples.items()}
        least, most = map(operator.add, self._limits, other._limits)
        margin, lone = self.margin + other.margin, self.lone or other.lone
        return Mean(self.value + other.value, samples, margin, lone, (least, most))

    def __mul__(self, factor: float) -> Mean:
        samples = {key: factor * part for key, part in self.samples.items()}
        least, most = sorted(factor * limit for limit in self._limits)
        return Mean(
            factor * self.value, samples, abs(factor) * self.margin, self.lone, (least, most)
        )

    def __sub__(self, other: Mean | float) -> Mean:
        return self + other * -1

    @property
    def half_width(self) -> float | None:
        """That of the 95% interval; None if nothing varies, or if no interval would hold.

        With a lone seed the interval is the simulation's alone, and so is about the policies that
        were trained. There is none if it would hold the noise of some trainings and not of others.
        """
        if self.lone and self.samples.keys() - {_LANES}:
            return None
        half = math.hypot(*map(_half_width, self.samples.values())) + self.margin
        return half if 1e-12 * abs(self.value) < half < math.inf else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% interval, within the `limits`."""
        if (half := self.half_width) is None:
            return None
        least, most = (round(limit, 12) + 0.0 for limit in self._limits)
        low, high = np.clip([self.value - half, self.value + half], least, most).tolist()
        return low, high


def _half_width(draws: Floats) -> float:
    return t_quantile(len(draws)) * float(np.std(draws, ddof=1)) / math.sqrt(len(draws))


def estimated(value: float, low: float | None, high: float, lanes: Sequence[float]) -> Mean:
    """A gain with the interval that `evaluate` gave it, and any lanes that all policies share."""
    samples: dict[Hashable, Floats] = {_LANES: np.subtract(lanes, value)} if lanes else {}
    own = math.inf if low is None else max(value - low, high - value)
    return Mean(value, samples, max(own - sum(map(_half_width, samples.values())), 0))


def average(means: Iterable[Mean]) -> Mean:
    """Figures with equal weights."""
    listed = list(means)
    return sum(listed[1:], listed[0]) * (1 / len(listed))


def over_seeds(runs: Mapping[int | None, Mean]) -> Mean:
    """The mean of a policy's runs on one problem. A policy that does not learn has seed None."""
    mean = average(runs.values())
    if len(runs) == 1:
        return mean + Mean(0, lone=None not in runs)
    return mean + _seed_noise({seed: run.value for seed, run in runs.items()})


def _seed_noise(values: Mapping[int | None, float]) -> Mean:
    seeds = tuple(sorted(values, key=lambda seed: seed or 0))
    by_seed = np.array([values[seed] for seed in seeds])
    return Mean(0, {seeds: by_seed - by_seed.mean()})


def interquartile_mean(cells: Sequence[Mapping[int | None, Mean]]) -> Mean:
    """The mean of the middle half of all runs, given by problem and seed.

    Its noise of training comes from the runs winsorised, as in Tukey and McLaughlin (1963).
    """
    runs = sorted((run for cell in cells for run in cell.values()), key=lambda run: run.value)
    middle = runs[len(runs) // 4 : len(runs) - len(runs) // 4]
    low, high = middle[0].value, middle[-1].value
    whole = average(middle)
    for cell in cells:
        if len(cell) == 1:
            whole += Mean(0, lone=None not in cell)
        else:
            clipped = {seed: min(max(run.value, low), high) for seed, run in cell.items()}
            whole += _seed_noise(clipped) * (
                len(cell) / len(runs) * _widening(len(runs), len(middle))
            )
    return whole


def _widening(runs: int, kept: int) -> float:
    """How much wider Tukey and McLaughlin's interval is than Student's for the winsorised runs."""
    quantiles = t_quantile(kept) / t_quantile(runs)
    return float(quantiles * math.sqrt(runs * (runs - 1) / (kept * (kept - 1))))


def chance_of_better(ours: Iterable[float], theirs: Iterable[float], slack: float) -> float:
    """How often a run of ours has a higher gain than one of theirs; a tie counts half."""
    first, second = np.array(list(ours))[:, None], np.array(list(theirs))
    return float(0.5 + (np.mean(first > second + slack) - np.mean(second > first + slack)) / 2)


# From runs to the rows of a table.

MEASURES = ("gap", "score", "excess_cost")


@dataclass(frozen=True)
class ReferenceGains:
    """A problem's tightest bound in the sweep, the gain that has a score of 0, and the lowest."""

    problem: BaseProblem
    bound: Bound
    floor: float
    worst: float

    def measure(self, name: str, gain: float) -> float | None:
        """One of the `MEASURES` of a gain; None where it is undefined on this problem."""
        gap, score = gap_and_score(self.problem, gain, self.bound, self.floor)
        found = {"gap": gap, "score": score}.get(name, excess_cost(self.problem, gain, self.bound))
        return None if found is None else float(found)

    def slope(self, name: str) -> float | None:
        """What a measure rises by with the gain, in which it is linear; None if it is undefined."""
        span = abs(self.bound.value) + self.problem.model.period_scale
        top, below = (self.measure(name, self.bound.value - step) for step in (0, span))
        return None if top is None or below is None else (top - below) / span

    def with_noise(self, name: str, gain: Mean) -> Mean | None:
        """A measure of a noisy gain."""
        value, top = (self.measure(name, point) for point in (gain.value, self.bound.value))
        if value is None or top is None or (slope := self.slope(name)) is None:
            return None
        return replace((gain - self.bound.value) * slope + top, value=value)


def references_of(results: Results) -> dict[str, ReferenceGains]:
    """By name, for each problem that has a run with figures."""
    found = {}
    for name, record in results.plan.problems.items():
        done = [run for run in results.runs if run["problem"] == name and run["status"] == "ok"]
        if not done:
            continue
        problem, bounds = problem_from_dict(record), [Bound(**run["bound"]) for run in done]
        if name in results.bounds and results.bounds[name].simulated:  # it never beats an optimum
            bounds.append(results.bounds[name])
        found[name] = ReferenceGains(
            problem,
            min(bounds, key=lambda bound: (not bound.exact, bound.value)),
            done[0]["floor"],
            min(done[0]["floor"], *(run["gain"] for run in done)),
        )
    return found


Row = dict[str, Any]
BySeed = dict[int | None, Mean]

ACCESS = tuple(field.name for field in fields(Access))
# The measures that can rank a sweep, each with the key of a difference in it.
DIFFERENCES = {"excess_cost": "excess_cost_difference", "gap": "difference"}
_H2 = "h2"  # the released keys `over_h2` and `gain_over_h2` compare with it
# A policy's track is the first of these that any of its runs has.
_TRACKS = ("informed", "uncounted", "model-free")


def leaderboard(
    results: Results, against: str | None = None, *, measure: str | None = None
) -> list[Row]:
    """A sweep's figures, with a row for each policy.

    Args:
        results: a sweep.
        against: the policy that others are compared with; each problem's reference by default.
        measure: "excess_cost" or "gap", to rank by. The default is the excess cost, unless a
            problem has none.

    Returns:
        The rows of each `class` (informed, structured, general) by their `rank` in it; after them,
        with no rank, those that lack runs, overspent or failed. A row counts `runs`, `failed`,
        `missing`, `over_budget`, `inexact` and `problems`. It has a learner's `access`, `track`,
        `settings`, `steps`, `seeds`, and whether those are `tuning` seeds.
        Of `gap`, `score` and `excess_cost` it has the `mean_`, `iqm_`, `median_` (problem),
        `worst_` (run), `worst_problem_`, and the mean at step 0, `start_`.
        `excess_cost_difference` and `difference` are the points of excess cost and of gap by which
        the policy is better than `against`; `paired_by_seed` is False if the two have different
        seeds. It beats `against` on `wins` of the `compared` problems, and with
        `probability_of_improvement` in a pair of runs. `over_h2` is the `difference` from H2.
        Means and differences have a 95% interval, `_low` to `_high`. It is None where nothing
        varies, and with a single seed or a failed run.

    Raises:
        InputError: if `against` is not in the sweep, or `measure` is unknown.

    Examples:
        >>> from type_mating.benchmark import leaderboard, published_results
        >>> best = leaderboard(published_results("quick"))[0]
        >>> best["policy"], best["wins"], best["compared"]
        ('optimal', 3, 3)
    """
    scores = Scores(results, measure)
    if against is not None and against not in scores.runs:
        raise unknown("policy to compare against", against, scores.runs)
    return scores.by_policy(against)


class Scores:
    """A sweep's runs, ready to be averaged.

    Attributes:
        measure: the one that ranks the policies.
        runs: by policy, then by problem.
        in_order: each run after its policy, in the order of the sweep.
        classes: the class that each policy is ranked in.
        gains: those of the finished runs, by policy, problem and seed.
    """

    def __init__(self, results: Results, measure: str | None = None) -> None:
        self.results, self.references = results, references_of(results)
        known = [gains.measure("excess_cost", 0) is not None for gains in self.references.values()]
        usual = "excess_cost" if all(known) or (results.plan.ladders and any(known)) else "gap"
        self.measure = usual if measure is None else measure.replace("-", "_")
        if self.measure not in DIFFERENCES:
            raise unknown("measure", measure, DIFFERENCES)
        self.runs: dict[str, dict[str, list[RunResult]]] = {}
        self.in_order = labelled_runs(results)
        self.gains: dict[str, dict[str, BySeed]] = {}
        self.descriptions: dict[str, PolicyRecord] = {}
        for policy, run in self.in_order:
            problem = run["problem"]
            self.descriptions[policy] = results.plan.policies[run["policy"]]
            self.runs.setdefault(policy, {}).setdefault(problem, []).append(run)
            gains = self.gains.setdefault(policy, {})
            if run["status"] != "missing" and problem in self.references:
                gains.setdefault(problem, {})[run["seed"]] = _gain(run, self.references[problem])
        self.classes = {
            policy: class_of(of["kind"], of["source"], itertools.chain(*self.runs[policy].values()))
            for policy, of in self.descriptions.items()
        }

    def measured(self, measure: str, policy: str, problem: str) -> BySeed:
        """Each finished run's "gain" or one of the `MEASURES`; empty where that is undefined."""
        gains = self.gains.get(policy, {}).get(problem, {})
        if measure == "gain":
            return gains
        found = {s: self.references[problem].with_noise(measure, g) for s, g in gains.items()}
        return {seed: figure for seed, figure in found.items() if figure}

    def rival(self, problem: str, against: str | None) -> str:
        """The policy that others are compared with on a problem."""
        return against or reference_rule(self.references[problem].problem)

    def _lead(self, measure: str, policy: str, problem: str, against: str | None) -> Mean | None:
        """By how much a policy's mean "gain", "gap" or "excess_cost" is better than its rival's."""
        if problem not in self.gains[policy]:
            return None
        rival = self.rival(problem, against)
        slope = 1 if measure == "gain" else self.references[problem].slope(measure)
        if slope is None or not (theirs := self.gains.get(rival, {}).get(problem)):
            return None
        if policy == rival:
            return Mean(0)
        return (over_seeds(self.gains[policy][problem]) - over_seeds(theirs)) * abs(slope)

    def _contest(self, policy: str, problem: str, against: str | None) -> Row:
        """Whether a policy's mean beats its rival's, and how often a run does; None if unknown."""
        if not (lead := self._lead("gain", policy, problem, against)):
            return {"won": None, "probability_of_improvement": None, "paired_by_seed": None}
        ours, theirs = (
            {
                run["seed"]: run["gain"] if run["status"] == "ok" else -math.inf  # failing loses
                for run in self.runs[name][problem]
                if run["status"] != "missing"
            }
            for name in (policy, self.rival(problem, against))
        )
        tie = 4e-8 * self.references[problem].problem.model.period_scale  # the solver's tolerance
        return {
            "won": lead.value > tie and -math.inf not in ours.values(),
            "probability_of_improvement": chance_of_better(ours.values(), theirs.values(), tie),
            "paired_by_seed": ours.keys() == theirs.keys() or None in ours or None in theirs,
        }

    def _start(self, measure: str, policy: str, problem: str) -> float | None:
        """A measure at step 0, as a mean over seeds; None unless every finished run stored one."""
        runs = [run for run in self.runs[policy][problem] if run["status"] == "ok"]
        if not (starts := [run.get("start_gain") for run in runs]) or None in starts:
            return None
        gain = statistics.fmean(cast(list[float], starts))
        return self.references[problem].measure(measure, gain)

    def by_policy(self, against: str | None = None) -> list[Row]:
        """The `leaderboard`."""
        total, mean = len(self.results.plan.problems), f"mean_{self.measure}"

        def faults(row: Row) -> tuple[bool, ...]:
            lacking = bool(row["missing"]) or row["problems"] < total
            return not finished(row), bool(row["failed"]), bool(row["over_budget"]), lacking

        def place(row: Row) -> tuple[object, ...]:
            group = (*CLASSES, None).index(row["class"])
            return faults(row), group, math.inf if row[mean] is None else row[mean]

        rows = sorted((self._policy_row(policy, against) for policy in self.runs), key=place)
        ranks = {name: itertools.count(1) for name in CLASSES}
        for row in rows:
            row["rank"] = (
                None if any(faults(row)) or row[mean] is None else next(ranks[row["class"]])
            )
        return rows

    def _policy_row(self, policy: str, against: str | None) -> Row:
        problems = list(self.gains[policy])
        runs = [run for listed in self.runs[policy].values() for run in listed]
        row: Row = {"policy": policy, "problems": len(problems), "class": self.classes[policy]}
        row |= self._tally(runs) | {"settings": self.descriptions[policy].get("settings", {})}
        for measure in MEASURES:
            cells = {p: cell for p in problems if (cell := self.measured(measure, policy, p))}
            row |= _aggregates(measure, list(cells.values()), min if measure == "score" else max)
            starts: list[Any] = [self._start(measure, policy, problem) for problem in cells]
            known = starts and None not in starts
            row[f"start_{measure}"] = statistics.fmean(starts) if known else None
        differences = [(key, measure, against) for measure, key in DIFFERENCES.items()]
        for key, measure, other in (*differences, ("over_h2", "gap", _H2)):
            row |= _mean_of(key, _average(self._lead(measure, policy, p, other) for p in problems))
        contests = [self._contest(policy, problem, against) for problem in problems]
        contests = [contest for contest in contests if contest["won"] is not None]
        chances = [contest["probability_of_improvement"] for contest in contests]
        row["probability_of_improvement"] = statistics.fmean(chances) if chances else None
        row["paired_by_seed"] = all(contest["paired_by_seed"] for contest in contests)
        return row | {"wins": sum(c["won"] for c in contests), "compared": len(contests)}

    def by_problem(self, against: str | None = None) -> list[Row]:
        """A row for each problem and policy, with means and standard deviations over seeds."""
        return [
            self._problem_row(policy, problem, against)
            for problem in self.results.plan.problems
            for policy in self.runs
            if problem in self.runs[policy]
        ]

    def _problem_row(self, policy: str, problem: str, against: str | None) -> Row:
        bound = self.references[problem].bound if problem in self.gains[policy] else None
        row: Row = {"problem": problem, "policy": policy, "class": self.classes[policy]}
        row |= self._tally(self.runs[policy][problem])
        row |= {"bound": bound and bound.value, "bound_method": bound and bound.method}
        for key in ("gain", *MEASURES):
            by_seed = self.measured(key, policy, problem)
            values = [figure.value for figure in by_seed.values()]
            row |= _with_interval(key, over_seeds(by_seed) if by_seed else None)
            row[f"{key}_sd"] = statistics.stdev(values) if len(values) > 1 else None
        row |= _with_interval("gain_over_h2", self._lead("gain", policy, problem, _H2))
        for measure, key in {"gain": "gain_difference", **DIFFERENCES}.items():
            row |= _with_interval(key, self._lead(measure, policy, problem, against))
        row |= self._contest(policy, problem, against)
        return row | {f"start_{key}": self._start(key, policy, problem) for key in MEASURES}

    def _tally(self, runs: list[RunResult]) -> Row:
        done = [run for run in runs if run["status"] == "ok"]
        learned = [run for run in done if "track" in run]
        tracks = {run["track"] for run in learned}
        seeds = {run["seed"] for run in runs} - {None}
        access, budget = None, runs[0].get("settings", self.results.plan.settings)["steps"]
        if learned and all("access" in run for run in learned):
            access = {key: any(run["access"].get(key) for run in learned) for key in ACCESS}
        return {
            "track": next((track for track in _TRACKS if track in tracks), None),
            "runs": len(runs),
            "failed": sum(run["status"] == "failed" for run in runs),
            "missing": sum(run["status"] == "missing" for run in runs),
            "over_budget": sum(map(overspent, done)),
            "inexact": sum(not run["exact"] for run in done),
            "access": access,
            "steps": budget if seeds else runs[0].get("steps", runs[0].get("steps_used")),
            "seeds": sorted(seeds),
            "tuning": any(map(is_tuning, seeds)),
        }


def finished(row: Row) -> int:
    """How many of a row's runs gave figures."""
    return int(row["runs"] - row["failed"] - row["missing"])


def _gain(run: RunResult, reference: ReferenceGains) -> Mean:
    """A run's gain, as an estimate of its policy's. That is at most the bound."""
    if run["status"] == "failed":
        gain = Mean(reference.worst, margin=math.inf)
    elif not run["exact"]:
        gain = estimated(run["gain"], run["low"], run["high"], run.get("lane_gains", ()))
    elif run["seed"] is None:
        return Mean(run["gain"])
    else:
        gain = Mean(run["gain"])
    return replace(gain, limits=(-math.inf, reference.bound.value))


def _average(figures: Iterable[Mean | None]) -> Mean | None:
    defined = [figure for figure in figures if figure]
    return average(defined) if defined else None


def _with_interval(name: str, figure: Mean | None) -> Row:
    low, high = (figure and figure.interval) or (None, None)
    return {name: figure and figure.value, f"{name}_low": low, f"{name}_high": high}


def _mean_of(name: str, figure: Mean | None) -> Row:
    """A figure that stands for a learner, of which a single seed gives no interval."""
    return _with_interval(name, Mean(figure.value) if figure and figure.lone else figure)


def _aggregates(name: str, cells: list[BySeed], worst: Callable[[list[float]], float]) -> Row:
    means = [over_seeds(cell) for cell in cells]
    values = [mean.value for mean in means]
    runs = [run.value for cell in cells for run in cell.values()]
    return (
        _mean_of(f"mean_{name}", _average(means))
        | _mean_of(f"iqm_{name}", interquartile_mean(cells) if cells else None)
        | _with_interval(f"worst_{name}", Mean(worst(runs)) if cells else None)
        | {f"worst_problem_{name}": worst(values) if cells else None}
        | {f"median_{name}": statistics.median(values) if cells else None}
    )
