"""Going on with a sweep that holds one of our policies as another release had it.

Two revisions are never averaged. Where nothing is left to run, the sweep stays as it is. Otherwise
the earlier runs move to a label such as "ppo (0.1.0)", and today's policy is run beside them.
"""

from __future__ import annotations

import dataclasses
from pathlib import Path

from ..store import Plan, read_result, write_result


def settle_revisions(folder: Path, asked: Plan, old: Plan) -> tuple[Plan, Plan, list[str]]:
    """The two plans, such that no revision sets them apart, and what to tell the user."""
    notes, agreed = [], dataclasses.replace(asked, policies={}).conflict_with(old) is None
    for name, ours in asked.policies.items():
        theirs = old.policies.get(name, ours)
        alike = ours | {"fingerprint": None} == theirs | {"fingerprint": None}
        if not (agreed and alike and ours != theirs and ours["kind"] in ("baseline", "agent")):
            continue
        revision, jobs = theirs["fingerprint"], [job for job in asked.jobs if job.policy == name]
        if set(jobs) <= set(old.jobs) and all(read_result(folder, old, job) for job in jobs):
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


def _relabelled(folder: Path, old: Plan, name: str, label: str) -> Plan:
    """A plan with the finished runs of a policy under another label, and the others dropped."""
    policies = {label if key == name else key: value for key, value in old.policies.items()}
    plan = dataclasses.replace(old, policies=policies, jobs=[])
    for job in old.jobs:
        if job.policy != name:
            plan.jobs.append(job)
        elif result := read_result(folder, old, job):
            plan.jobs.append(moved := job._replace(policy=label))
            write_result(folder, plan, moved, result | moved._asdict())
    return plan
