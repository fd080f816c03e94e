"""Going on with a sweep: which of its stored results still hold, and which may be used again.

Two revisions of one of our policies are never averaged. Where nothing is left to run, the sweep
stays as it is. Otherwise the earlier runs move to a label such as "ppo (0.1.0)", and today's policy
is run beside them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path

from type_mating.core.errors import InputError
from type_mating.evaluation.resolving import Contender

from .. import store
from ..store import RunKey, RunResult, SweepPlan, read_result, write_result
from .user_code import change_finder


def adopt(
    folder: Path, asked: SweepPlan, contenders: dict[str, Contender], force: bool
) -> tuple[SweepPlan, list[str]]:
    """Add a plan to the sweep in `folder`, or begin one there; with what to tell the user."""
    plan, conflict = asked, None
    notes: list[str] = []
    if (folder / store.PLAN_FILE).exists():
        old = store.read_plan(folder)
        if not force and not store.others_at_work(folder):
            asked, old, notes = _settle_revisions(folder, asked, old)
        conflict = asked.conflict_with(old)
        if asked.settings == old.settings and bool(asked.ladders) == bool(old.ladders):
            plan = asked.added_to(old)
    outdated = _outdated(folder, plan, contenders)
    for job, file in outdated.items():
        conflict = conflict or f"{file}, which {job.policy!r} read, has changed"
    if conflict and not force:
        raise InputError(
            f"{folder} holds results of other settings: {conflict}. Choose another --out, "
            "or add --force to drop from the sweep whatever that outdates."
        )
    if conflict and store.others_at_work(folder):
        raise InputError(
            f"Another sweep is running in {folder}, and {conflict}. Wait for it to end, or choose "
            "another --out."
        )
    for job in outdated:
        store.set_aside(folder, plan, job)
    if plan.ladders and not store.others_at_work(folder):
        # A policy that has changed must reach its higher rungs anew.
        plan.jobs = [
            job
            for job in plan.jobs
            if job.policy not in asked.policies
            or job in asked.jobs
            or read_result(folder, plan, job)
        ]
    store.write_plan(folder, plan)
    return plan, notes


def _outdated(folder: Path, plan: SweepPlan, contenders: dict[str, Contender]) -> dict[RunKey, str]:
    """The results of these entries, under any label, with a file that has changed since."""
    roots = {plan.definition_of(c.name): c.root for c in contenders.values() if c.kind == "entry"}
    root_of = {name: roots.get(plan.definition_of(name)) for name in plan.policies}
    changed, found = change_finder(), {}
    for job in plan.jobs:
        result = (root := root_of[job.policy]) and read_result(folder, plan, job)
        if root and result and (file := changed(root, result.get("read", {}))):
            found[job] = file
    return found


def finder(
    folder: Path, plan: SweepPlan, retry_failed: bool
) -> Callable[[RunKey], RunResult | None]:
    """A function that gives a job's stored result, even one stored under other names."""
    definitions = {name: plan.definition_of(name) for name in plan.policies}
    tasks = {name: plan.task_of(name) for name in plan.problems}

    def stored(job: RunKey) -> RunResult | None:
        labels = [name for name in definitions if definitions[name] == definitions[job.policy]]
        problems = [name for name in tasks if tasks[name] == tasks[job.problem]]
        twins = [RunKey(problem, label, job.seed) for problem in problems for label in labels]
        for twin in sorted(twins, key=lambda twin: twin != job):
            result = read_result(folder, plan, twin)
            if result and not (retry_failed and result["status"] != "ok"):
                if twin != job:
                    write_result(folder, plan, job, result)
                return result
        return None

    return stored


def _settle_revisions(
    folder: Path, asked: SweepPlan, old: SweepPlan
) -> tuple[SweepPlan, SweepPlan, list[str]]:
    """The two plans, such that no revision sets them apart, and what to tell the user."""
    notes, agreed = [], dataclasses.replace(asked, policies={}).conflict_with(old) is None
    for name, ours in asked.policies.items():
        theirs = old.policies.get(name, ours)
        alike = ours | {"fingerprint": ""} == theirs | {"fingerprint": ""}
        if not (agreed and alike and ours != theirs and ours["kind"] in ("baseline", "agent")):
            continue
        revision, jobs = theirs["fingerprint"], [job for job in asked.jobs if job.policy == name]
        stored = set(jobs) <= set(old.jobs) and all(read_result(folder, old, job) for job in jobs)
        if stored and not asked.ladders:  # where more rungs may yet be reached
            asked = dataclasses.replace(asked, policies=asked.policies | {name: theirs})
            notes.append(
                f"The runs of {name!r} are of its revision {revision}. Add --force to run today's "
                f"in their place, or -p NEW={ours['source']} to run it beside them."
            )
        else:
            label = f"{name} ({revision})"
            old = _relabelled(folder, old, name, label)
            notes.append(f"{name!r} has been revised, so its earlier runs are kept as {label!r}.")
    return asked, old, notes


def _relabelled(folder: Path, old: SweepPlan, name: str, label: str) -> SweepPlan:
    """A plan with the finished runs of a policy under another label, and the others dropped."""
    policies = {label if key == name else key: value for key, value in old.policies.items()}
    plan = dataclasses.replace(old, policies=policies, jobs=[])
    for job in old.jobs:
        if job.policy != name:
            plan.jobs.append(job)
        elif result := read_result(folder, old, job):
            plan.jobs.append(moved := job._replace(policy=label))
            write_result(folder, plan, moved, result)
    return plan
