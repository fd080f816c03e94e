"""The benchmark's suites. A released suite never changes; a changed one gets a new version."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from type_mating.baselines.simulation import DEFAULT_PERIODS
from type_mating.core.errors import InputError, unknown
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, load_problem
from type_mating.envs.problems.catalog import find_named, named_problems
from type_mating.envs.problems.ladders import LADDERS
from type_mating.evaluation.task import DEFAULT_STEPS, ladder_steps

from .ladders import rung_names
from .store import SweepPlan


@dataclass(frozen=True)
class Suite:
    """Problems, and the budget of steps and number of seeds that an entry gets on each.

    Attributes:
        periods: the length of a simulation.
        ladders: those that the problems are the rungs of.
    """

    name: str
    problems: tuple[ProblemLike, ...]
    steps: int = 1_500_000
    seeds: int = 3
    periods: int = DEFAULT_PERIODS
    ladders: tuple[str, ...] = ()


def _ladder_suite(ladders: Collection[str]) -> Suite:
    chosen = tuple(ladder for ladder in LADDERS if ladder in ladders)
    rungs = tuple(name for ladder in chosen for name in rung_names(ladder))
    return Suite("ladders-v1", rungs, steps=500_000, periods=250_000, ladders=chosen)


_RANDOM_QUEUES = ("queue2", "queue2-uneven", "queue3", "grades3x4")
_PACED_QUEUES = ("quadratic4", "clearance4", "n-graph")
_TUNING_KITS = (1007, 1011, 1013, 1014, 1018, 1019, 1024, 1025)  # from tools/choose_kits.py
_ASSEMBLIES = ("bearing3", "wafers3", "pack4", "rides", "stolyar", "diamond")

SUITES = {
    suite.name: suite
    for suite in (
        _ladder_suite(LADDERS),
        Suite("quick-v1", ("paper-02", "paper-11", "paper-27"), steps=300_000, seeds=2),
        Suite("paper-v1", tuple(f"paper-{case:02}" for case in range(1, 37))),
        Suite("panel-v1", tuple(f"panel16-h{cost}" for cost in (0.01, 0.02, 0.05, 0.1))),
        Suite("scale-v1", ("tolerance5", "tolerance6", "panel8")),
        Suite("hard-v1", tuple(f"hard-{case}" for case in range(1, 9))),
        Suite("queue-v1", (*_RANDOM_QUEUES, *_PACED_QUEUES)),
        Suite("queue-large-v1", ("bearing12", "panel16-queue")),
        Suite("large-v1", ("panel8-large", "grades3x4-large", "bearing3-large", "kits-1-large")),
        Suite("kits-v1", tuple(f"kits-{case}" for case in range(1, 9)), seeds=5),
        Suite("kits-tuning-v1", tuple(f"kits-seed{seed}" for seed in _TUNING_KITS)),
        Suite("assembly-v1", _ASSEMBLIES),
        Suite("memory-v1", ("seasons", "seasons-slow", "rush", "wear")),
    )
}


def find_suite(given: ProblemLike | Sequence[ProblemLike]) -> Suite:
    """A suite by name (with no version, `-v1`), or one made of ladders, or of problems."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise InputError("No problem is given; name a suite, or some problems.")
    if ladders := [item for item in items if isinstance(item, str) and item in LADDERS]:
        if len(ladders) < len(items):
            raise InputError(f"{ladders[0]} is a ladder; give ladders alone, or problems alone.")
        return _ladder_suite(ladders)
    for item in items:
        if not isinstance(item, str) or find_named(item) or Path(item).suffix:
            continue
        if suite := SUITES.get(item) or SUITES.get(f"{item}-v1"):
            if len(items) > 1:
                raise InputError(f"{item} is a suite; give one suite, or problems alone.")
            return suite
        if not Path(item).is_file():
            raise unknown("suite or problem", item, [*named_problems(), *LADDERS, *SUITES])
    return Suite("custom", tuple(items), DEFAULT_STEPS)  # type: ignore[arg-type]


def load_problems(suite: Suite) -> dict[str, BaseProblem]:
    """A suite's problems by name."""
    problems: dict[str, BaseProblem] = {}
    for problem in map(load_problem, suite.problems):
        if problems.setdefault(problem.name, problem) != problem:
            raise InputError(f"Two problems are named {problem.name!r}; give one another name.")
    return problems


def budget_of(problem: BaseProblem, suite: Suite, steps: int | None) -> int:
    """A learner's steps on a problem, where the user asks for `steps` or leaves them to the suite.

    A ladder's problem, on a rung or not, has the ladder's budget. On `data` that is the very
    difficulty, so `steps` can only lower it.
    """
    own = ladder_steps(problem)
    if steps is None:
        return own or suite.steps
    return min(own, steps) if own and problem.name.startswith("data") else steps


def departures(plan: SweepPlan) -> Iterator[str]:
    """How a sweep departs from the rules of its suite, and so cannot stand on the leaderboard."""
    if (suite := SUITES.get(plan.suite)) is None:
        yield "it is not on one of the suites"
        return
    problems = load_problems(suite)
    if plan.problems.keys() != problems.keys() or set(plan.ladders) != set(suite.ladders):
        yield f"it lacks some of the problems of {suite.name}"
    if any(
        plan.settings_of(name)["steps"] != budget_of(problems[name], suite, None)
        for name in problems.keys() & plan.problems.keys()
    ):
        yield f"its budget of steps is not that of {suite.name}"
    if plan.settings["periods"] != suite.periods or "memory_gib" in plan.settings:
        yield f"it is not scored with the periods and the memory of {suite.name}"
    seeds: dict[str, dict[str, set[int | None]]] = {}
    for job in (job for job in plan.jobs if plan.policies[job.policy]["kind"] != "baseline"):
        seeds.setdefault(job.policy, {}).setdefault(job.problem, set()).add(job.seed)
    for policy, by_problem in seeds.items():
        everywhere = suite.ladders or by_problem.keys() == problems.keys()
        if not everywhere or any(own != set(range(suite.seeds)) for own in by_problem.values()):
            yield f"{policy} must have just the seeds 0 to {suite.seeds - 1} on every problem"
