"""How high a policy climbs on each ladder. `envs.problems.ladders` has the rungs' problems.

A rung is passed if the median run falls short of the best by less than a limit, and a ladder's
score is the number of rungs passed in a row from the first.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from type_mating.envs.problems.ladders import LADDERS

from .store import Results, RunKey, RunResult, labelled_runs, overspent

# No optimum is known where the regime is hidden, so that ladder has a measure of its own.
_HIDDEN = "recall"


def rung_names(ladder: str) -> list[str]:
    """The problems of a ladder, from the easiest."""
    return [f"{ladder}-{number}" for number in range(1, len(LADDERS[ladder].rungs) + 1)]


def limit_of(ladder: str) -> float:
    """The `shortfall` that the median run must stay under."""
    return 15 if ladder == _HIDDEN else 10


def measure_of(ladder: str) -> str:
    """What a `shortfall` is, in words."""
    return "distance left to the belief bound" if ladder == _HIDDEN else "excess cost"


def shortfall(ladder: str, run: RunResult) -> float:
    """A finished run's excess cost in percent; infinite if it failed or overspent.

    On `recall` it is the percentage of the way from `averaged` to the belief bound that is left.
    """
    if run["status"] != "ok" or overspent(run):
        return math.inf
    if ladder == _HIDDEN:
        return math.inf if run["score"] is None else 100 * (1 - run["score"])
    return math.inf if run["excess_cost_percent"] is None else run["excess_cost_percent"]


@dataclass(frozen=True)
class Rung:
    """A policy's runs on one rung, which has a `number` from 1."""

    ladder: str
    number: int
    runs: Sequence[RunResult]

    @property
    def problem(self) -> str:
        """The name of its problem."""
        return rung_names(self.ladder)[self.number - 1]

    @property
    def shortfalls(self) -> list[float]:
        """That of each run; none until all have finished."""
        finished = all(run["status"] != "missing" for run in self.runs)
        return [shortfall(self.ladder, run) for run in self.runs] if finished else []

    @property
    def median(self) -> float | None:
        """The median shortfall; None until every run has finished."""
        return statistics.median(self.shortfalls) if self.shortfalls else None

    @property
    def passed(self) -> bool:
        """Whether it has been passed."""
        return self.median is not None and self.median < limit_of(self.ladder)


@dataclass(frozen=True)
class Climb:
    """A policy on one ladder, with all the rungs. Those that it has not tried have no runs."""

    rungs: Sequence[Rung]

    @classmethod
    def of(cls, ladder: str, runs: Sequence[RunResult]) -> Climb:
        """From the policy's runs, on this ladder and any other."""
        return cls(
            [
                Rung(ladder, number, [run for run in runs if run["problem"] == name])
                for number, name in enumerate(rung_names(ladder), start=1)
            ]
        )

    @property
    def score(self) -> int:
        """The number of rungs passed in a row from the first."""
        return next((rung.number - 1 for rung in self.rungs if not rung.passed), len(self.rungs))

    @property
    def last(self) -> Rung:
        """The first rung that was not passed, or else the top one."""
        return self.rungs[min(self.score, len(self.rungs) - 1)]

    @property
    def finished(self) -> bool:
        """Whether the score is final, and not just what the runs so far have shown."""
        return self.last.median is not None


def climbs_of(results: Results) -> dict[str, dict[str, Climb]]:
    """By policy and ladder. A ladder that a policy has not set foot on is left out."""
    by_policy: dict[str, list[RunResult]] = {}
    for policy, run in labelled_runs(results):
        by_policy.setdefault(policy, []).append(run)
    ladders = [ladder for ladder in LADDERS if ladder in results.plan.ladders]
    return {
        policy: {name: climb for name in ladders if (climb := Climb.of(name, runs)).rungs[0].runs}
        for policy, runs in by_policy.items()
    }


def ladder_scores(results: Results) -> dict[str, dict[str, int]]:
    """Each policy's score on each ladder of a sweep: the rungs passed in a row from the first.

    A rung is passed if the median seed has an excess cost under 10%. On `recall` it must close 85%
    of the distance from the baseline `averaged` to the belief bound. A run that failed or
    overspent passes nothing. In a sweep that is not finished, a score may still rise.

    Examples:
        >>> from type_mating.benchmark import ladder_scores, published_results
        >>> ladder_scores(published_results("ladders"))["optimal"]["depth"]
        8
    """
    return {
        policy: {ladder: climb.score for ladder, climb in climbs.items()}
        for policy, climbs in climbs_of(results).items()
        if climbs
    }


def within_reach(
    ladders: Iterable[str], jobs: Sequence[RunKey], done: Mapping[RunKey, RunResult]
) -> list[RunKey]:
    """The jobs up to each policy's first rung that has not been passed, given those `done`."""
    by_policy: dict[str, list[RunResult]] = {}
    for job in jobs:
        run = done.get(job) or RunResult(status="missing")
        by_policy.setdefault(job.policy, []).append(run | {"problem": job.problem})
    reached = {
        (problem, policy)
        for ladder in ladders
        for policy, runs in by_policy.items()
        for problem in rung_names(ladder)[: Climb.of(ladder, runs).score + 1]
    }
    return [job for job in jobs if (job.problem, job.policy) in reached]
