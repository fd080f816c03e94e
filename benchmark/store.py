"""A sweep's folder: `sweep.json` says what is to be run, and `results/` has a file for each run.

A result's file name holds a digest of everything that the result depends on, so one made under
other settings is never taken for it. `files/` has a folder for each run that left files,
`bounds/` the upper bounds that were computed, and `solutions/` those of large problems.
"""

from __future__ import annotations

import re
import uuid
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from type_mating.baselines.bounds.upper import Bound
from type_mating.baselines.simulation import TUNING_SEED
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, checksum, read_record, write_record

from .locks import plan_lock, read_lock

FORMAT_VERSION = 1
PLAN_FILE = "sweep.json"


class Job(NamedTuple):
    """One run. A policy that does not learn has no seed."""

    problem: str
    policy: str
    seed: int | None


def is_tuning(seed: int | None) -> bool:
    """Whether a seed is one of those kept for tuning."""
    return seed is not None and seed >= TUNING_SEED


def track_of(track: str, steps_used: int) -> str:
    """A result's track: "uncounted" in place of "model-free" if its task saw no step at all."""
    return "uncounted" if track == "model-free" and not steps_used else track


@dataclass
class Plan:
    """What a sweep consists of.

    Attributes:
        settings: `steps`, `periods`, `curves`, and `memory_gib` unless it is the default.
        problems: by name, as in a problem file.
        policies: by name: `kind`, `source`, and a `fingerprint` of the code or the weights. A
            variant has its `settings`, and in `as_default` the names of those that change nothing.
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
        return f"results/{_stem(job)}_{digest[:8]}.json"

    def files_name(self, job: Job) -> str:
        """The folder, within the sweep's, of a job's checkpoints and logs."""
        return f"files/{Path(self.result_name(job)).stem}"

    def problem_stem(self, problem: str) -> str:
        """What a problem's bound and solution are stored under."""
        return f"{_stem([problem])}_{checksum(self.problems[problem])[:8]}"

    def definition_of(self, policy: str) -> str:
        """A digest that policies share if they differ in their labels alone."""
        code = dict(self.policies[policy])
        settings, idle = code.pop("settings", {}), code.pop("as_default", ())
        return checksum([code, {name: settings[name] for name in settings if name not in idle}])

    def work_of(self, job: Job) -> str:
        """A digest that jobs share if they would give the same result."""
        problem = self.problems[job.problem]
        return checksum([job.seed, self.settings, problem, self.definition_of(job.policy)])

    def conflict_with(self, old: Plan) -> str | None:
        """What differs, such that the two plans' results cannot stand side by side."""
        for key in self.settings | old.settings:
            before, now = (plan.settings.get(key, "the default") for plan in (old, self))
            if before != now:
                return f"{key} was {before} and is now {now}"
        for name in sorted(self.problems.keys() & old.problems.keys()):
            if self.problems[name] != old.problems[name]:
                return f"the problem {name!r} has changed"
        for name in sorted(self.policies.keys() & old.policies.keys()):
            if self.policies[name] != old.policies[name]:
                return f"the policy {name!r} has changed (a new label, -p NEW=POLICY, keeps both)"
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


def _stem(parts: Iterable[object]) -> str:
    words = [re.sub(r"[^A-Za-z0-9.]+", "-", str(part))[:40] for part in parts if part is not None]
    return "_".join(words).lstrip(".-")


def _read(folder: PathLike, name: str) -> dict[str, Any] | None:
    if not Path(folder, name).is_file():
        return None
    with read_lock(Path(folder)):
        return read_record(Path(folder, name), FORMAT_VERSION)


def _write(folder: PathLike, name: str, record: dict[str, Any]) -> None:
    with plan_lock(Path(folder)):
        write_record(Path(folder, name), {"format_version": FORMAT_VERSION} | record, force=True)


def read_plan(folder: PathLike) -> Plan:
    """The plan of the sweep in `folder`."""
    if (record := _read(folder, PLAN_FILE)) is None:
        raise InputError(f"{folder} is not a sweep's folder: it has no {PLAN_FILE}.")
    record["jobs"] = [Job(*job) for job in record["jobs"]]
    return Plan(**{part.name: record[part.name] for part in fields(Plan)})


def write_plan(folder: PathLike, plan: Plan) -> None:
    """Store a plan, in place of any before it."""
    _write(folder, PLAN_FILE, asdict(plan))


def read_result(folder: PathLike, plan: Plan, job: Job) -> dict[str, Any] | None:
    """A job's result, or None if it has not finished."""
    try:
        result = _read(folder, name := plan.result_name(job))
    except InputError as error:
        raise InputError(f"{error} Or delete it, and the sweep will run it again.") from None
    if result and [result.get(key) for key in Job._fields] != list(job):
        path = Path(folder, name)
        raise InputError(f"{path} holds another run's result; delete it, and run the sweep again.")
    return result


def write_result(folder: PathLike, plan: Plan, job: Job, outcome: dict[str, Any]) -> None:
    """Store a job's result, whole."""
    _write(folder, plan.result_name(job), job._asdict() | {"settings": plan.settings} | outcome)


def set_aside(folder: PathLike, plan: Plan, job: Job) -> None:
    """Take a job's result and files out of the sweep, into its folder `outdated`."""
    target = Path(folder, "outdated", uuid.uuid4().hex[:8])
    target.mkdir(parents=True)
    for path in (Path(folder, plan.files_name(job)), Path(folder, plan.result_name(job))):
        if path.exists():
            path.rename(target / path.name)


def write_bound(folder: PathLike, plan: Plan, problem: str, bound: Bound, **how: float) -> None:
    """Store a problem's bound and `how` it was computed, in place of any before it."""
    record = {"problem": problem, "bound": asdict(bound), **how}
    _write(folder, f"bounds/{plan.problem_stem(problem)}.json", record)


@dataclass(frozen=True)
class Results:
    """A sweep as it stands.

    Attributes:
        name: that of its folder.
        plan: its problems, policies, settings and jobs.
        runs: a dictionary for each job, with `problem`, `policy`, `seed` and `status`: "ok" with
            the figures of an `Evaluation`, "failed" with an `error` and mostly a `traceback`, or
            "missing". A run may have `notices`, a `curve`, and the folder of its `files`.
        bounds: those that `add_bounds` stored, by problem.
    """

    name: str
    plan: Plan
    runs: list[dict[str, Any]]
    bounds: dict[str, Bound] = field(default_factory=dict)


def load_results(folder: PathLike) -> Results:
    """Read the sweep in `folder`, finished or not.

    Raises:
        InputError: if the folder holds no sweep, or one of its files is damaged.
    """
    plan = read_plan(folder)
    runs = [
        read_result(folder, plan, job) or job._asdict() | {"status": "missing"} for job in plan.jobs
    ]
    stored = {n: _read(folder, f"bounds/{plan.problem_stem(n)}.json") for n in plan.problems}
    bounds = {name: Bound(**record["bound"]) for name, record in stored.items() if record}
    return Results(Path(folder).resolve().name, plan, runs, bounds)
