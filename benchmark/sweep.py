"""Running problems x policies x seeds into a folder, resumably."""

from __future__ import annotations

import base64
import contextlib
import inspect
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from type_mating.baselines.exact.budget import DEFAULT_GIB, fits, memory_budget
from type_mating.baselines.simulation import DEFAULT_PERIODS
from type_mating.core.errors import InputError, notify, whole_number
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, checksum
from type_mating.envs.files import ProblemLike, problem_to_dict
from type_mating.envs.paired.problem import Problem

from .contenders import BASELINE_NAMES, Contender, find_contenders
from .entries import load_entry, local_sources
from .executors import run_locally, run_on_cluster
from .revisions import revision_of
from .store import (
    PLAN_FILE,
    Job,
    Plan,
    Results,
    load_results,
    read_plan,
    read_result,
    write_plan,
    write_result,
)
from .suites import find_suite, load_problems


def run_benchmark(
    suite: ProblemLike | Sequence[ProblemLike],
    policies: Sequence[str] = (),
    *,
    out: PathLike,
    seeds: int | None = None,
    steps: int | None = None,
    periods: int = DEFAULT_PERIODS,
    curves: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    force: bool = False,
    command: str | None = None,
) -> Results:
    """Run what `out` still lacks, and give all of its results.

    Args:
        suite: a suite's name, or problems' names and files.
        policies: baselines, agents, run folders and `module:name` entries; all baselines if none.
            H2 is always added, since the report compares with it.
        seeds: learners run with the seeds 0 .. seeds - 1. The suite's number by default.
        steps: a learner's budget. The suite's by default.
        periods: the length of a simulation, where a gain cannot be had exactly.
        curves: whether `Task.report` records learning curves.
        workers: local processes; one a core by default.
        scheduler: the address of a Dask scheduler, to run there instead.
        retry_failed: whether failed runs count as missing.
        force: go on although settings, a problem or a policy differ from those in `out`. The
            results that this outdates stay on disk, but are no longer part of the sweep.
        command: a command line to record with the sweep.
    """
    chosen = find_suite(suite)
    problems = load_problems(chosen)
    contenders = find_contenders(
        [policies] if isinstance(policies, str) else [*(policies or BASELINE_NAMES)]
    )
    if "h2" not in (contender.name for contender in contenders):
        contenders += find_contenders(["h2"])
    seeds = whole_number("seeds", chosen.seeds if seeds is None else seeds, 1, 1000)
    workers = whole_number("workers", _cores() if workers is None else workers, 1)
    settings: dict[str, Any] = {
        "steps": whole_number("steps", chosen.steps if steps is None else steps, 1),
        "periods": whole_number("periods", periods, 1),
        "curves": curves,
    }
    # The budget decides what is exact, and which bound the gaps are measured from.
    if (gib := memory_budget() / 2**30) != DEFAULT_GIB:
        settings["memory_gib"] = gib
    files = {contender.name: _files(contender) for contender in contenders}
    asked = Plan(
        suite=chosen.name,
        settings=settings,
        problems={name: problem_to_dict(problem) for name, problem in problems.items()},
        policies={c.name: _describe(c, files[c.name]) for c in contenders},
        jobs=_jobs(problems, contenders, seeds),
        commands=[command] if command else [],
    )
    plan = _adopt(Path(out), asked, force)

    def is_due(job: Job) -> bool:
        result = read_result(out, plan, job)
        return result is None or (retry_failed and result["status"] != "ok")

    due, by_name = list(filter(is_due, asked.jobs)), {c.name: c for c in contenders}
    orders = [_order(plan, job, by_name[job.policy], files[job.policy]) for job in due]
    outcomes = (
        run_on_cluster(orders, scheduler) if scheduler and due else run_locally(orders, workers)
    )
    total = len(asked.jobs)
    with contextlib.closing(outcomes), progress_bar(f"Running {chosen.name}", delay=0) as update:
        update(1 - len(due) / total, f"{total - len(due)} of {total} runs")
        for done, (number, outcome) in enumerate(outcomes, start=total - len(due) + 1):
            write_result(out, plan, due[number], outcome)
            update(done / total, f"{done} of {total} runs")
    return load_results(out)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _jobs(problems: dict[str, Problem], contenders: list[Contender], seeds: int) -> list[Job]:
    jobs = []
    for name, problem in problems.items():
        for contender in contenders:
            if contender.source == "optimal" and not fits(problem):
                notify(f"{name} is too large to solve, so its gaps are measured from a bound.")
            else:
                own = range(seeds) if contender.learns else [None]
                jobs += [Job(name, contender.name, seed) for seed in own]
    return jobs


def _files(contender: Contender) -> dict[str, str]:
    """The files that a worker needs, in base 64."""
    files = {}
    if contender.kind == "entry":
        files = local_sources(contender.root, contender.source)
    elif contender.kind == "run":
        files = {
            path.name: path.read_bytes() for path in contender.root.iterdir() if path.is_file()
        }
    return {name: base64.b64encode(content).decode() for name, content in files.items()}


def _describe(contender: Contender, files: dict[str, str]) -> dict[str, Any]:
    fingerprint = checksum(files) if files else revision_of(contender.source)
    if contender.kind == "entry" and not files:  # an installed one
        with contextlib.suppress(OSError, TypeError):
            module = inspect.getmodule(load_entry(contender.root, contender.source))
            fingerprint = checksum(inspect.getsource(module))  # type: ignore[arg-type]
    return {"kind": contender.kind, "source": contender.source, "fingerprint": fingerprint}


def _adopt(folder: Path, plan: Plan, force: bool) -> Plan:
    """Add `plan` to the sweep in `folder`, or begin one there."""
    if (folder / PLAN_FILE).exists():
        old = read_plan(folder)
        if (conflict := plan.conflict_with(old)) and not force:
            raise InputError(
                f"{folder} holds results of other settings: {conflict}. Choose another --out, "
                "or add --force to drop from the sweep whatever that outdates."
            )
        if plan.settings == old.settings:
            plan = plan.added_to(old)
    write_plan(folder, plan)
    return plan


def _order(plan: Plan, job: Job, contender: Contender, files: dict[str, str]) -> dict[str, Any]:
    mapped = not job.seed and (
        contender.kind != "baseline" or contender.source in ("optimal", "h2")
    )
    return {
        "problem": plan.problems[job.problem],
        "contender": {"name": contender.name, "kind": contender.kind, "source": contender.source},
        "root": str(contender.root.resolve()),
        "files": files,
        "memory_gib": plan.settings.get("memory_gib", DEFAULT_GIB),
        "arguments": {key: plan.settings[key] for key in ("steps", "periods", "curves")}
        | {"seed": job.seed or 0, "with_map": mapped},
    }
