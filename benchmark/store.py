"""A sweep's folder: `sweep.json` says what is to be run, and `results/` has a file for each run.

A result's file name holds a digest of everything that the result depends on, so one made under
other settings is never taken for it.
"""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, checksum, read_record, write_record

FORMAT_VERSION = 1
PLAN_FILE = "sweep.json"


class Job(NamedTuple):
    """One run. A policy that does not learn has no seed."""

    problem: str
    policy: str
    seed: int | None


@dataclass
class Plan:
    """What a sweep consists of.

    Attributes:
        settings: `steps`, `periods`, `curves`, and `memory_gib` unless it is the default.
        problems: by name, as in a problem file.
        policies: by name: `kind`, `source`, and a `fingerprint` of the code or the weights.
        commands: the command lines that asked for the jobs.
    """

    suite: str
    settings: dict[str, Any]
    problems: dict[str, dict[str, Any]]
    policies: dict[str, dict[str, Any]]
    jobs: list[Job]
    commands: list[str]

    def result_name(self, job: Job) -> str:
        """The file, within the sweep's folder, of a job's result."""
        digest = checksum(
            [job, self.settings, self.problems[job.problem], self.policies[job.policy]]
        )
        words = [re.sub(r"[^A-Za-z0-9.]+", "-", str(part))[:40] for part in job if part is not None]
        return f"results/{'_'.join(words).lstrip('.-')}_{digest[:8]}.json"

    def conflict_with(self, old: Plan) -> str | None:
        """What differs, such that the two plans' results cannot stand side by side."""
        for key in self.settings | old.settings:
            before, now = (plan.settings.get(key, "the default") for plan in (old, self))
            if before != now:
                return f"{key} was {before} and is now {now}"
        for what, ours, theirs in (
            ("problem", self.problems, old.problems),
            ("policy", self.policies, old.policies),
        ):
            for name in sorted(ours.keys() & theirs.keys()):
                if ours[name] != theirs[name]:
                    return f"the {what} {name!r} has changed"
        return None

    def added_to(self, old: Plan) -> Plan:
        """Both plans' jobs; where the two differ, this one's settings and definitions hold."""
        return Plan(
            self.suite if self.suite == old.suite else "custom",
            self.settings,
            old.problems | self.problems,
            old.policies | self.policies,
            list(dict.fromkeys(old.jobs + self.jobs)),
            list(dict.fromkeys(old.commands + self.commands)),
        )


def read_plan(folder: PathLike) -> Plan:
    """The plan of the sweep in `folder`."""
    path = Path(folder) / PLAN_FILE
    if not path.is_file():
        raise InputError(f"{folder} is not a sweep's folder: it has no {PLAN_FILE}.")
    record = read_record(path, FORMAT_VERSION)
    record["jobs"] = [Job(*job) for job in record["jobs"]]
    return Plan(**{field.name: record[field.name] for field in fields(Plan)})


def write_plan(folder: PathLike, plan: Plan) -> None:
    """Store a plan, in place of any before it."""
    record = {"format_version": FORMAT_VERSION} | asdict(plan)
    write_record(Path(folder) / PLAN_FILE, record, force=True)


def read_result(folder: PathLike, plan: Plan, job: Job) -> dict[str, Any] | None:
    """A job's result, or None if it has not finished."""
    path = Path(folder) / plan.result_name(job)
    if not path.exists():
        return None
    try:
        result = read_record(path, FORMAT_VERSION)
    except InputError as error:
        raise InputError(f"{error} Or delete it, and the sweep will run it again.") from None
    if [result.get(key) for key in Job._fields] != list(job):
        raise InputError(f"{path} holds another run's result; delete it, and run the sweep again.")
    return result


def write_result(folder: PathLike, plan: Plan, job: Job, outcome: dict[str, Any]) -> None:
    """Store a job's result, whole."""
    record = {"format_version": FORMAT_VERSION, **job._asdict(), "settings": plan.settings}
    write_record(Path(folder) / plan.result_name(job), record | outcome, force=True)


@dataclass(frozen=True)
class Results:
    """A sweep as it stands.

    `runs` has a dictionary for each job, with `problem`, `policy`, `seed` and `status`: "ok"
    with the figures of an `Evaluation`, "failed" with an `error`, or "missing".
    """

    name: str
    plan: Plan
    runs: list[dict[str, Any]]


def load_results(folder: PathLike) -> Results:
    """The sweep in `folder`, finished or not."""
    plan = read_plan(folder)
    runs = [
        read_result(folder, plan, job) or job._asdict() | {"status": "missing"} for job in plan.jobs
    ]
    return Results(Path(folder).resolve().name, plan, runs)
