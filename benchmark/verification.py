"""Scoring a sweep's runs again from its stored policies, with none of its author's code.

The folder may come from anyone. Its JSON and its arrays are read as data, within stated sizes, and
nothing in it is imported, unpickled or trusted: not its checksums, its bounds or its solutions.
"""

from __future__ import annotations

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from type_mating.baselines.bounds.upper import Bound, upper_bound
from type_mating.baselines.exact.budget import (
    DEFAULT_GIB,
    is_worth_keeping,
    requested_gib,
    set_memory_budget,
)
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.registry import BASELINES, revision_of
from type_mating.core.errors import InputError, Notice, real_number
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import problem_from_dict
from type_mating.evaluation.gain import arrival_gain, evaluate, excess_cost, gap_and_score
from type_mating.evaluation.resolving import find_contender
from type_mating.evaluation.stored import RecordedPlay

from .ladders import ladder_scores
from .one_run import figures_of, score
from .scores import leaderboard
from .store import PLAN_FILE, RunKey, SweepPlan, load_results, read_plan, read_result, stored_policy
from .suites import SUITES, departures, find_suite, load_problems

LIMITS = (
    "This shows what each stored policy earns. It cannot show how the policy was learned: its "
    "name, class, steps, seeds and learning curve are the author's word, and anyone can store the "
    "optimal policy. Recorded play could have been chosen with knowledge of the arrivals. Weights, "
    "maps and hindsight bounds are not checked."
)
_MOST_BYTES, _MOST_RUNS, _MOST_PERIODS = 2**24, 100_000, 10**8  # of a record, and of a sweep
_ESSENTIAL = ("gain", "low", "high", "method", "exact", "bound")  # a result may lack any other
_NO_RESULT = "It has no result."
_DERIVED = ("gap_percent", "score", "excess_cost_percent")
# Of the problem's scale. Both are above the solver's tolerance, and far below what a table shows.
_GAINS, _OTHERS = 1e-7, 1e-5


class Finding(NamedTuple):
    """What is wrong with a run, or with the whole sweep if `run` is None."""

    run: RunKey | None
    verdict: Literal["differs", "unverifiable", "missing"]
    text: str


@dataclass(frozen=True)
class Verification:
    """What `verify` found.

    Attributes:
        agreeing: how many runs have the figures that they claim.
        failed: how many are stored as failed, and so claim none.
        findings: one for each other run.
        departures: how the sweep departs from its suite's rules, and so may not be handed in.
    """

    agreeing: int
    failed: int
    findings: tuple[Finding, ...]
    departures: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether every figure was computed again, and agrees."""
        return not self.findings

    def to_dict(self) -> dict[str, Any]:
        """All of it as plain data."""
        findings = [f._asdict() | {"run": f.run and f.run._asdict()} for f in self.findings]
        return vars(self) | {"ok": self.ok, "findings": findings}


def verify(folder: PathLike) -> Verification:
    """Score every run of a sweep again from its stored policy, and compare all its figures.

    It runs and unpickles nothing from the folder. It cannot show how a policy was learned.

    Raises:
        InputError: if the folder holds no sweep, or its plan is oversized or malformed.
    """
    folder = Path(folder)
    with _as_data(folder / PLAN_FILE):
        plan = read_plan(folder)
        _check_plan(folder, plan)
        problems = {name: problem_from_dict(record) for name, record in plan.problems.items()}
        findings, rules = list(_other_problems(plan, problems)), tuple(departures(plan))
    if findings:
        return Verification(0, 0, tuple(findings), rules)
    scorer, counts = _Scorer(folder, plan, problems), {"ok": 0, "failed": 0}
    with _budget_of(plan), progress_bar(f"Verifying {folder}") as update, warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        for done, job in enumerate(sorted(plan.jobs, key=lambda job: job.problem)):
            update(done / len(plan.jobs), job.problem)
            try:
                outcome = scorer.check(job)
            except InputError as error:
                outcome = Finding(job, "differs", str(error))
            if isinstance(outcome, Finding):
                findings.append(outcome)
            else:
                counts[outcome] += 1
    if not findings:
        _check_tables(folder, plan)
    return Verification(counts["ok"], counts["failed"], tuple(findings), rules)


def _check_size(path: Path) -> None:
    if path.is_file() and (size := path.stat().st_size) > _MOST_BYTES:
        raise InputError(f"{path} has {size:,} bytes; a record has at most {_MOST_BYTES:,}.")


@contextlib.contextmanager
def _as_data(path: Path) -> Iterator[None]:
    """Refuse a record that is too large, or that has a valid checksum but another shape."""
    _check_size(path)
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is malformed ({type(error).__name__}: {error}).") from error


def _check_plan(folder: Path, plan: SweepPlan) -> None:
    if not 0 < len(plan.jobs) <= _MOST_RUNS or len(plan.problems) > 1000:
        raise InputError(f"{folder} must have from 1 to {_MOST_RUNS:,} runs, on 1,000 problems.")
    if len(set(plan.jobs)) < len(plan.jobs):
        raise InputError(f"{folder / PLAN_FILE} lists a run twice, which would count double.")
    real_number(f"In {folder / PLAN_FILE}, periods", plan.settings["periods"], 1, _MOST_PERIODS)
    gib = real_number("memory_gib", plan.settings.get("memory_gib", DEFAULT_GIB), 0, 1e6)
    if gib > requested_gib():
        raise InputError(
            f"{folder} was scored with {gib:g} GiB of memory; allow that with --memory-gib."
        )
    for job in plan.jobs:
        plan.result_name(job)  # which needs all that the plan says of it


def _check_tables(folder: Path, plan: SweepPlan) -> None:
    """What cannot be computed again, such as the steps used, must at least make a leaderboard."""
    for name in plan.problems:
        _check_size(folder / plan.bound_name(name))
    with _as_data(folder):
        results = load_results(folder)
        leaderboard(results)
        ladder_scores(results)


@contextlib.contextmanager
def _budget_of(plan: SweepPlan) -> Iterator[None]:
    """The sweep's memory budget, which decides what is exact."""

    def allow(gib: float) -> None:
        if gib != requested_gib():
            set_memory_budget(gib)
            arrival_gain.cache_clear()

    before = requested_gib()
    allow(plan.settings.get("memory_gib", DEFAULT_GIB))
    try:
        yield
    finally:
        allow(before)


def _other_problems(plan: SweepPlan, problems: Mapping[str, BaseProblem]) -> Iterator[Finding]:
    """A sweep that names a suite must have that suite's problems, and no easier ones."""
    if suite := find_suite("ladders") if plan.ladders else SUITES.get(plan.suite):
        true = load_problems(suite)
        for name in (name for name in problems if problems[name] != true.get(name)):
            yield Finding(None, "differs", f"The problem {name} is not that of {suite.name}.")


class _Scorer:
    def __init__(self, folder: Path, plan: SweepPlan, problems: Mapping[str, BaseProblem]) -> None:
        self._folder, self._plan, self._problems = folder, plan, problems
        self._stored = functools.lru_cache(maxsize=64)(self._score_stored)  # seeds may share a file

    def check(self, job: RunKey) -> Finding | Literal["ok", "failed"]:
        """What is wrong with a run; or else its status."""
        plan, problem = self._plan, self._problems[job.problem]
        with _as_data(self._folder / plan.result_name(job)):
            if (run := read_result(self._folder, plan, job)) is None:
                return Finding(job, "missing", _NO_RESULT)
            if run["settings"] != plan.settings_of(job.problem):
                return Finding(job, "differs", "Its settings are not those of the sweep.")
            if run["status"] != "ok":
                return (
                    "failed" if run["status"] == "failed" else Finding(job, "missing", _NO_RESULT)
                )
            about, arguments = plan.policies[job.policy], plan.simulation_of(job)
            arguments["by_action"] = "actions" in run or "holding" in run
            if "policy_file" in run:
                true = self._stored(job.problem, run["policy_file"], **arguments)
            elif _can_be_built(about):
                _solve_if_needed(problem, simulated=not run["exact"])
                true = score(find_contender(about["source"]), problem, seed=0, **arguments)
            else:
                return Finding(job, "unverifiable", "Its policy was not stored.")
            wrong = "; ".join(_differences(problem, run, true))
        return Finding(job, "differs", f"{wrong}.") if wrong else "ok"

    def _score_stored(
        self, name: str, file: str, periods: int | None, arrivals: int, by_action: bool
    ) -> dict[str, Any]:
        problem = self._problems[name]
        policy = stored_policy(self._folder, file, problem)
        _solve_if_needed(problem, simulated=isinstance(policy, RecordedPlay))
        if not isinstance(policy, RecordedPlay):
            return figures_of(problem, evaluate(problem, policy, method="exact"), by_action)
        if (policy.seed, policy.periods) != (arrivals, periods):
            raise InputError("Its play has other arrivals or another length than the sweep's.")
        return figures_of(problem, evaluate(problem, policy), by_action)


def _solve_if_needed(problem: BaseProblem, simulated: bool) -> None:
    """A sweep solves a large problem first, for its optimum and for its simulations."""
    if is_worth_keeping(problem) and (simulated or not upper_bound(problem).exact):
        solve(problem)


def _can_be_built(about: Mapping[str, Any]) -> bool:
    """Whether it is a baseline that this release computes as the sweep did."""
    name = about["source"]
    ours = about["kind"] == "baseline" and name in BASELINES and not BASELINES[name].fitted
    return ours and about["fingerprint"] == revision_of(name)


def _differences(
    problem: BaseProblem, claimed: Mapping[str, Any], true: Mapping[str, Any]
) -> Iterator[str]:
    """Each figure that is not what it should be, in words."""
    scale = max(problem.model.period_scale, abs(true["gain"]))
    gains = _GAINS * scale
    slacks = dict.fromkeys(("gain", "low", "high", "bound", "floor"), gains)
    slacks |= dict.fromkeys(("lane_gains", "holding", "actions"), _OTHERS * max(scale, 1))
    slacks |= dict.fromkeys(("illegal_rate", "capacity_rate"), _OTHERS)
    slacks |= {"mean_stock": _OTHERS * max(true["mean_stock"], 1)}
    slacks |= dict.fromkeys(("method", "exact", "periods"), 0)
    expected = {key: true.get(key) for key in (*slacks, *_DERIVED)}
    if all(_agree(claimed[key], true[key], gains) for key in ("gain", "bound", "floor")):
        # These are ratios of small differences, so they must follow from the gains as claimed.
        gain, bound = claimed["gain"], Bound(**claimed["bound"])
        figures = (
            *gap_and_score(problem, gain, bound, claimed["floor"]),
            excess_cost(problem, gain, bound),
        )
        expected |= zip(_DERIVED, figures, strict=True)
    for key, value in expected.items():
        if key in claimed or key in _ESSENTIAL:
            given = _by_action(claimed[key]) if key == "actions" else claimed[key]
            value = _by_action(value or ()) if key == "actions" else value
            if not _agree(given, value, slacks.get(key, 1e-9)):
                brief = not isinstance(value, list | dict) or key == "bound"
                yield f"{key} is {given!r:.80}, not {value!r}" if brief else f"{key} differ"


def _by_action(rows: Any) -> dict[str, Any]:
    """The figures of `regret`, whatever order near ties gave them."""
    return {str(row["action"]): row for row in rows} | {"count": len(rows)}


def _agree(given: Any, true: Any, slack: float) -> bool:
    if isinstance(true, dict):
        same = isinstance(given, dict) and given.keys() <= true.keys()
        return same and all(_agree(given.get(key), true[key], slack) for key in true)
    if isinstance(true, list):
        same = isinstance(given, list) and len(given) == len(true)
        return same and all(_agree(*pair, slack) for pair in zip(given, true, strict=True))
    if isinstance(true, float) and type(given) in (int, float):
        return math.isclose(given, true, rel_tol=0, abs_tol=slack)
    return bool(given == true)
