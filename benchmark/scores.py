"""A sweep's figures, by policy and by problem. `means` describes their intervals.

A failed run has a score of 0. Runs that are still missing are left out, and the policy is marked.
Runs on tuning seeds are never pooled with others.
"""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from type_mating.baselines.bounds.upper import Bound
from type_mating.core.errors import unknown
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import problem_from_dict
from type_mating.evaluation.gaps import excess_cost, gap_and_score

from .means import Mean, average, chance_of_better, interquartile_mean, over_seeds, simulated
from .store import PolicyRecord, Results, RunResult, is_tuning

MEASURES = ("gap", "score", "excess_cost")


@dataclass(frozen=True)
class ReferenceGains:
    """A problem's tightest bound in the sweep, and the gain that has a score of 0."""

    problem: BaseProblem
    bound: Bound
    floor: float

    def measure(self, name: str, gain: float) -> float | None:
        """One of the `MEASURES` of a gain; None where it is undefined on this problem."""
        gap, score = gap_and_score(self.problem, gain, self.bound, self.floor)
        found = {"gap": gap, "score": score}.get(name, excess_cost(self.problem, gain, self.bound))
        return None if found is None else float(found)

    def with_noise(self, name: str, gain: Mean) -> Mean | None:
        """The same for a noisy gain. A measure is linear in it, so its slope scales the noise."""
        span = abs(self.bound.value) + self.problem.model.period_scale
        at = (gain.value, self.bound.value, self.bound.value - span)
        value, top, below = (self.measure(name, point) for point in at)
        if value is None or top is None or below is None:
            return None
        return replace(gain * ((top - below) / span), value=value)


def references_of(results: Results) -> dict[str, ReferenceGains]:
    """By name, for each problem that has a run with figures."""
    found = {}
    for name, record in results.plan.problems.items():
        done = [run for run in results.runs if run["problem"] == name and run["status"] == "ok"]
        if not done:
            continue
        problem, bounds = problem_from_dict(record), [Bound(**run["bound"]) for run in done]
        bounds += [results.bounds[name]] if name in results.bounds else []
        found[name] = ReferenceGains(
            problem,
            min(bounds, key=lambda bound: (not bound.exact, bound.value)),
            done[0]["floor"],
        )
    return found


Row = dict[str, Any]
BySeed = dict[int | None, Mean]

TUNING_MARK = " (tuning)"
ACCESS = ("problem", "actions", "shared_arrivals", "declared_steps")
_FIRST_REFERENCE = "h2"  # the released keys `over_h2` and `gain_over_h2` compare with it
# A policy's track is the first of these that any of its runs has.
_TRACKS = ("informed", "uncounted", "model-free")


def leaderboard(results: Results, against: str | None = None) -> list[Row]:
    """A sweep's figures, with a row for each policy.

    Args:
        results: a sweep.
        against: the policy that others are compared with; each problem's reference by default.

    Returns:
        The rows by rising mean gap; after them those that lack runs or overspent. A row counts
        `runs`, `failed`, `missing`, `over_budget`, `inexact` and `problems`. It has a learner's
        `track`, `access`, `settings`, `steps`, `seeds`, and whether those are `tuning` seeds.
        Of `gap`, `score` and `excess_cost` it has the `mean_`, `iqm_`, `median_` (problem),
        `worst_` (run), `worst_problem_`, and the mean at step 0, `start_`. `difference` is the
        points of gap by which the policy is better than `against`, which it beats on `wins` of
        the `compared` problems, and with `probability_of_improvement` in a pair of runs.
        `over_h2` is the difference from H2. Means and differences have a 95% interval, `_low`
        to `_high`, or None where nothing varies.

    Raises:
        InputError: if `against` is not in the sweep.

    Examples:
        >>> from type_mating.benchmark import leaderboard, published_results
        >>> best = leaderboard(published_results("quick"))[0]
        >>> best["policy"], best["wins"], best["compared"]
        ('optimal', 3, 3)
    """
    scores = Scores(results)
    if against is not None and against not in scores.runs:
        raise unknown("policy to compare against", against, scores.runs)
    return scores.by_policy(against)


class Scores:
    """A sweep's runs, ready to be averaged.

    Attributes:
        runs: by policy, then by problem.
        in_order: each run after its policy, in the order of the sweep.
        gains: those of the finished runs, by policy, problem and seed.
    """

    def __init__(self, results: Results) -> None:
        self.results, self.references = results, references_of(results)
        self.runs: dict[str, dict[str, list[RunResult]]] = {}
        self.in_order: list[tuple[str, RunResult]] = []
        self.gains: dict[str, dict[str, BySeed]] = {}
        self.descriptions: dict[str, PolicyRecord] = {}
        tested = {run["policy"] for run in results.runs if not is_tuning(run["seed"])}
        for run in results.runs:
            apart = is_tuning(run["seed"]) and run["policy"] in tested
            policy, problem = run["policy"] + TUNING_MARK * apart, run["problem"]
            self.descriptions[policy] = results.plan.policies[run["policy"]]
            self.runs.setdefault(policy, {}).setdefault(problem, []).append(run)
            self.in_order.append((policy, run))
            gains = self.gains.setdefault(policy, {})
            if run["status"] != "missing" and problem in self.references:
                gains.setdefault(problem, {})[run["seed"]] = _gain(run, self.references[problem])

    def measured(self, measure: str, policy: str, problem: str) -> BySeed:
        """Each finished run's "gap", "score" or "excess_cost"; empty where that is undefined."""
        found = {
            seed: self.references[problem].with_noise(measure, gain)
            for seed, gain in self.gains.get(policy, {}).get(problem, {}).items()
        }
        return {seed: figure for seed, figure in found.items() if figure}

    def rival(self, problem: str, against: str | None) -> str:
        """The policy that others are compared with on a problem."""
        return against or self.references[problem].problem.model.reference

    def _gain_over(self, policy: str, problem: str, against: str | None) -> Mean | None:
        ours = self.gains[policy].get(problem)
        theirs = ours and self.gains.get(self.rival(problem, against), {}).get(problem)
        if not ours or not theirs:
            return None
        return Mean(0) if ours is theirs else over_seeds(ours) - over_seeds(theirs)

    def _difference(self, policy: str, problem: str, against: str | None) -> Mean | None:
        more = self._gain_over(policy, problem, against)
        if not more or not self.measured("gap", policy, problem):
            return None
        return more * (100 / self.references[problem].bound.value)

    def _contest(self, policy: str, problem: str, against: str | None) -> Row:
        """Whether a policy's mean beats its rival's, and how often a run does; None if unknown."""
        if not (lead := self._gain_over(policy, problem, against)):
            return {"won": None, "probability_of_improvement": None}
        ours, theirs = (
            [gain.value for gain in self.gains[name][problem].values()]
            for name in (policy, self.rival(problem, against))
        )
        tie = 4e-8 * self.references[problem].problem.model.period_scale  # the solver's tolerance
        chance = chance_of_better(ours, theirs, tie)
        return {"won": lead.value > tie, "probability_of_improvement": chance}

    def _start(self, measure: str, policy: str, problem: str) -> float | None:
        """A measure at step 0, as a mean over seeds; None unless every finished run stored one."""
        runs = [run for run in self.runs[policy][problem] if run["status"] == "ok"]
        if not runs or any(run.get("start_gain") is None for run in runs):
            return None
        gain = statistics.fmean(run["start_gain"] for run in runs)
        return self.references[problem].measure(measure, gain)

    def by_policy(self, against: str | None = None) -> list[Row]:
        """The `leaderboard`."""
        total = len(self.results.plan.problems)

        def place(row: Row) -> tuple[object, ...]:
            lacking = bool(row["missing"]) or row["problems"] < total
            gap = float("inf") if row["mean_gap"] is None else row["mean_gap"]
            return not finished(row), bool(row["over_budget"]), lacking, gap

        return sorted((self._policy_row(policy, against) for policy in self.runs), key=place)

    def _policy_row(self, policy: str, against: str | None) -> Row:
        problems = list(self.gains[policy])
        runs = [run for listed in self.runs[policy].values() for run in listed]
        row = {"policy": policy, "problems": len(problems)} | self._tally(runs)
        row["settings"] = self.descriptions[policy].get("settings", {})
        for measure in MEASURES:
            cells = {p: cell for p in problems if (cell := self.measured(measure, policy, p))}
            row |= _aggregates(measure, list(cells.values()), min if measure == "score" else max)
            starts: list[Any] = [self._start(measure, policy, problem) for problem in cells]
            known = starts and None not in starts
            row[f"start_{measure}"] = statistics.fmean(starts) if known else None
        for key, other in (("over_h2", _FIRST_REFERENCE), ("difference", against)):
            differences = [self._difference(policy, problem, other) for problem in problems]
            row |= _with_interval(key, _average(differences))
        contests = [self._contest(policy, problem, against) for problem in problems]
        contests = [contest for contest in contests if contest["won"] is not None]
        chances = [contest["probability_of_improvement"] for contest in contests]
        row["probability_of_improvement"] = statistics.fmean(chances) if chances else None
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
        gains = self.gains[policy].get(problem)
        bound = self.references[problem].bound if gains else None
        row = {"problem": problem, "policy": policy} | self._tally(self.runs[policy][problem])
        row |= {"bound": bound and bound.value, "bound_method": bound and bound.method}
        figures = {"gain": gains} | {key: self.measured(key, policy, problem) for key in MEASURES}
        for key, by_seed in figures.items():
            values = [figure.value for figure in (by_seed or {}).values()]
            row |= _with_interval(key, over_seeds(by_seed) if by_seed else None)
            row[f"{key}_sd"] = statistics.stdev(values) if len(values) > 1 else None
        for key, other in (("gain_over_h2", _FIRST_REFERENCE), ("gain_difference", against)):
            row |= _with_interval(key, self._gain_over(policy, problem, other))
        row |= _with_interval("difference", self._difference(policy, problem, against))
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


def overspent(run: RunResult) -> bool:
    """Whether a run, or the run folder that it scored, took more steps than its sweep allows."""
    return "steps_used" in run and bool(run["steps_used"] > run["settings"]["steps"])


def finished(row: Row) -> int:
    """How many of a row's runs gave figures."""
    return int(row["runs"] - row["failed"] - row["missing"])


def _gain(run: RunResult, reference: ReferenceGains) -> Mean:
    if run["status"] == "failed":
        return Mean(reference.floor)
    if "lane_gains" in run:
        return simulated(run["gain"], run["lane_gains"])
    if run["exact"]:
        return Mean(run["gain"])
    # The batch rule has an interval but no lanes, and a slowly mixing chain has bounds.
    part = (run["problem"], run["policy"], run["seed"])
    return Mean(run["gain"], widths={part: (run["high"] - run["low"]) / 2})


def _average(figures: Iterable[Mean | None]) -> Mean | None:
    defined = [figure for figure in figures if figure]
    return average(defined) if defined else None


def _with_interval(name: str, figure: Mean | None) -> Row:
    low = high = None
    if figure and (half := figure.half_width):
        low, high = figure.value - half, figure.value + half
    return {name: figure and figure.value, f"{name}_low": low, f"{name}_high": high}


def _aggregates(name: str, cells: list[BySeed], worst: Callable[[list[float]], float]) -> Row:
    means = [over_seeds(cell) for cell in cells]
    values = [mean.value for mean in means]
    runs = [run.value for cell in cells for run in cell.values()]
    return (
        _with_interval(f"mean_{name}", _average(means))
        | _with_interval(f"iqm_{name}", interquartile_mean(cells) if cells else None)
        | _with_interval(f"worst_{name}", Mean(worst(runs)) if cells else None)
        | {f"worst_problem_{name}": worst(values) if cells else None}
        | {f"median_{name}": statistics.median(values) if cells else None}
    )
