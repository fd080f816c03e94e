"""Opening the policy that a sweep kept of one of its runs, which is named `SWEEP:LABEL`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from type_mating.baselines.registry import AGENTS, baseline
from type_mating.core.errors import InputError, notify, unknown
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import problem_from_dict
from type_mating.evaluation.resolving import Made

from .store import RunResult, SweepPlan, class_of, read_plan, read_result, stored_policy

_ORIGIN = (
    "track",
    "steps",
    "steps_used",
    "over_budget",
    "training_seconds",
    "access",
    "start_gain",
)


def open_kept(sweep: Path, label: str, problem: BaseProblem, seed: int | None) -> Made:
    """A run's weights if they were kept, which answer in every state; else its stored policy."""
    plan = read_plan(sweep)
    run = _find_run(sweep, plan, label, problem.name, seed)
    kind, source = plan.policies[label]["kind"], plan.policies[label]["source"]
    origin: dict[str, Any] = {key: value for key, value in run.items() if key in _ORIGIN}
    origin["class"] = class_of(kind, source, [run])
    if folder := _weights_of(sweep, plan, run):
        return Made(problem, Made.of_run(problem, folder).source, origin=origin)
    if "policy_file" in run:
        if (own := problem_from_dict(plan.problems[run["problem"]])) != problem:
            notify(f"The policy was kept for {own!r}, not for {problem!r}.")
        return Made(problem, stored_policy(sweep, run["policy_file"], own), origin=origin)
    if kind == "baseline":
        return Made(problem, baseline(source, problem), origin=origin)
    raise InputError(
        f"The sweep {sweep} has the scores of {label}, but not its policy, which was too large or "
        "is from a release before 0.4.0. Run it again in a new sweep."
    )


def kept_folder(sweep: Path, label: str, problem: str | None, seed: int | None) -> Path:
    """The run folder of one of our agents. The arguments are those of `load_run`."""
    plan = read_plan(sweep)
    run = _find_run(sweep, plan, label, problem, seed)
    if folder := _weights_of(sweep, plan, run):
        return folder
    raise InputError(
        f"{sweep} has kept no weights of {label} on {run['problem']}. evaluate, regret and "
        f"policy_map take {sweep}:{label} as a policy, and then use its stored actions."
    )


def _weights_of(sweep: Path, plan: SweepPlan, run: RunResult) -> Path | None:
    record = plan.policies[run["policy"]]
    ours = record["kind"] == "agent" and AGENTS[record["source"]].entry is None
    return folder if ours and "files" in run and (folder := sweep / run["files"]).is_dir() else None


def _find_run(
    sweep: Path, plan: SweepPlan, label: str, problem: str | None, seed: int | None
) -> RunResult:
    """A policy's finished run. By default it is on the one problem, and has the lowest seed."""
    if label not in plan.policies:
        raise unknown(f"policy of the sweep {sweep}:", label, plan.policies)
    jobs = sorted((job for job in plan.jobs if job.policy == label), key=lambda job: job.seed or 0)
    problems = list(dict.fromkeys(job.problem for job in jobs))
    if problem is None and len(problems) > 1:
        raise InputError(
            f"{sweep} trained {label} on {', '.join(problems)}; say which, with problem=NAME."
        )
    for job in jobs:
        if problem in (None, job.problem) and (None in (seed, job.seed) or seed == job.seed):
            run = read_result(sweep, plan, job)
            if not run or run["status"] != "ok":
                state = f"failed: {run['error']}" if run else "has not finished."
                raise InputError(f"The run of {label} on {job.problem} in {sweep} {state}")
            return run
    seeds = ", ".join(dict.fromkeys(str(job.seed or 0) for job in jobs))
    raise InputError(
        f"{sweep} has no run of {label} on {problem or problems[0]} with seed {seed or 0}. Its "
        f"runs are on {', '.join(problems)}, with seeds {seeds}."
    )
