"""Ranking policies on one problem."""

from __future__ import annotations

import json
import warnings
from typing import Any

from type_mating.baselines.cache import disk_cached
from type_mating.baselines.exact.budget import count_states, fits, is_large
from type_mating.baselines.exact.chain import TOO_MANY_STATES
from type_mating.baselines.exact.solver import is_affordable, solve
from type_mating.baselines.registry import baselines_for, best_rule, require_applies
from type_mating.core.errors import InputError, Notice, notify, whole_number
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem
from type_mating.evaluation.resolving import (
    Contender,
    Policies,
    find_contender,
    find_contenders,
    running,
)
from type_mating.plant.line.problem import better_twin

from .one_run import score

_MANY_PERIODS, _MANY_ACTIONS = 1_000_000, 1000


def compare(
    problem: ProblemLike,
    policies: Policies | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    periods: int | None = None,
    mask: bool = True,
) -> list[dict[str, Any]]:
    """Rank policies on one problem. Learners are trained now, and not kept.

    Args:
        problem: a name, a problem file or a problem.
        policies: as for `run_benchmark`; by default the baselines that are for the problem.
        seed: the seed that learners train with.
        steps: a learner's budget; by default 1.5 million, or on a ladder's problem the ladder's.
        periods: the length of a simulation, as in `evaluate`, like `mask`.

    Returns:
        A row for each policy, from the highest gain down; last, any that overspent. A row has
        `policy`, its `class` of knowledge, the figures of an `Evaluation`, and `improvement` (per
        period) and `improvement_percent` over mating on arrival, or with a hidden regime over
        `averaged`. A learner's has `track`, `access`, `steps`, and `start_gain`, at step 0.

    Raises:
        InputError: if a policy is unknown, is not for the problem, or fails.

    Examples:
        >>> from type_mating.benchmark import compare
        >>> [row["policy"] for row in compare("paper-02", ["mate-on-arrival", "h2"])]
        ['h2', 'mate-on-arrival']
    """
    problem, rows = problem_to_compare(problem), []
    periods = None if periods is None else whole_number("periods", periods, 1)
    contenders = find_contenders(baselines_for(problem) if policies is None else policies)
    for contender in (c for c in contenders if not c.applies(problem)):
        require_applies(contender.source, problem)
    _announce_long_work(problem, contenders, periods)
    if is_large(problem) and fits(problem) and any(c.is_baseline("optimal") for c in contenders):
        solve(problem)  # first, so that every gap is from the optimum
    with progress_bar(f"Comparing on {problem.name}") as update, warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*{TOO_MANY_STATES}")  # the row says it is simulated
        for done, contender in enumerate(contenders):
            update(done / len(contenders), contender.name)
            if contender.is_too_large(problem):
                continue
            if contender.kind == "baseline":
                row = _baseline_row(contender.source, problem, periods)
            else:
                row = _row(contender, problem, seed=seed, steps=steps, periods=periods, mask=mask)
            rows.append({"policy": contender.name} | row)
    scale = problem.value_scale
    return sorted(rows, key=lambda r: (bool(r.get("over_budget")), -round(r["gain"] / scale, 7)))


def _row(contender: Contender, problem: BaseProblem, **arguments: Any) -> dict[str, Any]:
    with running(contender):
        figures = score(contender, problem, **arguments)
    row = {key: figures[key] for key in figures if key not in ("lane_gains", "curve")}
    floor, more = row["floor"], row["gain"] - row["floor"]
    return row | {
        "improvement": more,
        "improvement_percent": 100 * more / floor if floor > 0 else None,
    }


def _baseline_row(name: str, problem: BaseProblem, periods: int | None) -> dict[str, Any]:
    """A baseline's row and its notices, which are worked out once and then read from the cache."""
    circumstances = [problem.name, fits(problem.informed), is_affordable(problem.informed)]
    kept = _scored_baseline(name, problem, periods, circumstances)
    for notice in kept["notices"].tolist():
        notify(notice)
    return dict(json.loads(str(kept["row"])))


@disk_cached
def _scored_baseline(
    name: str, problem: BaseProblem, periods: int | None, _circumstances: object
) -> dict[str, Any]:
    with warnings.catch_warnings(record=True, action="always", category=Notice) as said:
        row = _row(find_contender(name), problem, seed=0, steps=None, periods=periods)
    notices = [str(each.message) for each in said if each.category is Notice]
    return {"row": json.dumps(row), "notices": notices}


def problem_to_compare(source: ProblemLike) -> BaseProblem:
    """The problem, unless it is a measured line that has no classes for rules to act on."""
    problem = load_problem(source)
    if isinstance(problem, QueueProblem) and problem.values.size == 1:
        from type_mating.plant.line.record import stored_record

        if stored_record(source).by_readings_alone:
            raise InputError(
                f"{source} is a measured line with no classes. replay and report rank its rules; "
                "to compare rules on classes, fit it with --bins."
            )
    return problem


def _announce_long_work(
    problem: BaseProblem, contenders: list[Contender], periods: int | None
) -> None:
    if is_large(problem) and len(contenders) > 2 and (periods or _MANY_PERIODS) >= _MANY_PERIODS:
        wait = "a quarter of an hour or more" if problem.num_actions > _MANY_ACTIONS else "minutes"
        notify(
            f"{problem.name} has {count_states(problem):.2g} states and {problem.num_actions:,} "
            f"actions, so comparing {len(contenders)} policies may take {wait}. For less, name "
            "a few with --only, or lower --periods."
        )


def on_paced_twin(problem: BaseProblem, periods: int | None) -> dict[str, Any] | None:
    """A row of `compare` for the best baseline at hand on the problem's paced twin.

    None unless the problem is paired and its values break the paper's third condition, for
    otherwise matching at once loses nothing.
    """
    if (twin := better_twin(problem)) is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        return compare(twin, [best_rule(twin)], periods=periods)[0]
