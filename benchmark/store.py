"""A sweep's folder: `sweep.json` says what is to be run, and `results/` has a file for each run.

A result's file name holds a digest of everything that the result depends on, so one made under
other settings is never taken for it. `policies/` has the final policies as data, each named by its
content. `files/` has a folder for each run that left files, `bounds/` the upper bounds that were
computed, and `solutions/` those of large problems. File locks let several sweeps share a folder,
and the system frees those of a process that dies.
"""

from __future__ import annotations

import base64
import contextlib
import os
import re
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict, cast

import filelock

from type_mating.baselines.bounds.upper import Bound
from type_mating.baselines.policies import Policy
from type_mating.baselines.registry import REGISTRY, Knowledge
from type_mating.baselines.simulation import DEFAULT_PERIODS, TUNING_SEED
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, checksum, read_record, write_record, write_whole
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import problem_from_dict
from type_mating.evaluation.gain import arrival_gain
from type_mating.evaluation.stored import read_policy
from type_mating.evaluation.task import CLASSES, Access, Training, track_of

FORMAT_VERSION = 1
PLAN_FILE = "sweep.json"
TUNING_MARK = " (tuning)"
_LOCKS = ".locks"


class RunKey(NamedTuple):
    """One run. A policy that does not learn has no seed."""

    problem: str
    policy: str
    seed: int | None

    def __str__(self) -> str:
        return f"{self.problem}, {self.policy}" + f", seed {self.seed}" * (self.seed is not None)


class PolicyRecord(TypedDict):
    """A policy, as a plan describes it.

    Attributes:
        kind, source: those of its `Contender`.
        fingerprint: a digest of its code or its weights; for one of ours, its revision.
        settings: a variant's, and in `as_default` the names of those that change nothing.
    """

    kind: str
    source: str
    fingerprint: str
    settings: NotRequired[dict[str, Any]]
    as_default: NotRequired[list[str]]


class RunResult(Training, total=False):
    """What a sweep knows of one run. Which keys it has depends on its status and its policy."""

    problem: str
    policy: str
    seed: int | None
    settings: dict[str, Any]
    status: Literal["ok", "failed", "missing"]
    versions: dict[str, str]
    processor: str
    notices: list[str]
    read: dict[str, str | None]  # the digest of each of the user's files that it opened
    files: str  # its folder within the sweep's
    published: str  # the published sweep that it was taken from
    # If it failed:
    error: str
    traceback: str
    # If not, the figures of an `Evaluation`:
    gain: float
    low: float | None  # None if a simulation never settled
    high: float
    method: str
    exact: bool
    bound: dict[str, Any]
    gap_percent: float | None
    score: float | None
    excess_cost_percent: float | None
    lane_gains: list[float]
    policy_file: str  # its stored policy, within the sweep's folder
    policy_data: str  # that file in base 64, on its way from a worker
    floor: float  # the gain that has a score of 0
    map: list[str]  # the rows of a `PolicyMap`'s actions, and in `map_slice` its other fields
    map_slice: dict[str, Any]
    actions: list[dict[str, Any]]  # the fields of each `ActionLoss`
    holding: float  # as in `Regret`


def is_tuning(seed: int | None) -> bool:
    """Whether a seed is one of those kept for tuning."""
    return seed is not None and seed >= TUNING_SEED


def overspent(run: RunResult) -> bool:
    """Whether a run, or the run folder that it scored, took more steps than its sweep allows."""
    return "steps_used" in run and bool(run["steps_used"] > run["settings"]["steps"])


def class_of(kind: str, source: str, runs: Iterable[Training]) -> Knowledge | None:
    """The class that a policy is ranked in, by the most that it knew in any run; None if unknown.

    One of ours is at least of its class in the registry. An entry that took no step that its task
    saw has its policy from elsewhere, and so counts as informed.
    """
    learned = [run for run in runs if "track" in run]
    found = {REGISTRY[source].knowledge} if kind != "entry" and source in REGISTRY else set()
    if kind == "entry" and learned and not any(run["steps_used"] for run in learned):
        return "informed"
    for run in learned:
        if "access" in run:
            found.add(Access(**run["access"]).learner_class)
        elif kind == "entry":  # 0.1.0 recorded nothing but the track
            found.add("informed" if run["track"] == "informed" else "structured")
    return next((name for name in CLASSES if name in found), None)


@dataclass
class SweepPlan:
    """What a sweep consists of.

    Attributes:
        settings: `steps`, `periods`, `curves`, and `memory_gib` unless it is the default.
        problems: by name, as in a problem file.
        policies: by label.
        jobs: the runs asked for. On a ladder, those of a rung are added when it is reached.
        commands: the command lines that asked for the jobs.
        ladders: those that the problems are the rungs of, if it is a sweep of ladders.
        budgets: by problem, the steps that a learner has there, where `settings` has others.
    """

    suite: str
    settings: dict[str, Any]
    problems: dict[str, dict[str, Any]]
    policies: dict[str, PolicyRecord]
    jobs: list[RunKey]
    commands: list[str]
    ladders: list[str] = field(default_factory=list)
    budgets: dict[str, int] = field(default_factory=dict)

    def settings_of(self, problem: str) -> dict[str, Any]:
        """The settings of the runs on a problem."""
        return self.settings | {"steps": self.budgets.get(problem, self.settings["steps"])}

    def simulation_of(self, job: RunKey) -> dict[str, Any]:
        """The `periods` and `arrivals` of a job's simulation. Tuning never sees the test's."""
        periods = None if self.settings["periods"] == DEFAULT_PERIODS else self.settings["periods"]
        return {"periods": periods, "arrivals": TUNING_SEED if is_tuning(job.seed) else 0}

    def result_name(self, job: RunKey) -> str:
        """The file, within the sweep's folder, of a job's result."""
        digest = checksum(
            [
                job,
                self.settings_of(job.problem),
                self.problems[job.problem],
                self.policies[job.policy],
            ]
        )
        return f"results/{_stem(job)}_{digest[:8]}.json"

    def files_name(self, job: RunKey) -> str:
        """The folder, within the sweep's, of a job's checkpoints and logs."""
        stem = Path(self.result_name(job)).stem
        # An entry sees the folder's name, and is not to know which ladder it is on.
        return f"files/{stem.partition('_')[2] if self.ladders else stem}"

    def problem_stem(self, problem: str) -> str:
        """What a problem's bound and solution are stored under."""
        return f"{_stem([problem])}_{checksum(self.problems[problem])[:8]}"

    def bound_name(self, problem: str) -> str:
        """The file, within the sweep's folder, of a problem's stored bound."""
        return f"bounds/{self.problem_stem(problem)}.json"

    def definition_of(self, policy: str) -> str:
        """A digest that policies share if they differ in their labels alone."""
        record = self.policies[policy]
        settings, idle = record.get("settings", {}), record.get("as_default", ())
        changes = {name: settings[name] for name in settings if name not in idle}
        return checksum([record["kind"], record["source"], record["fingerprint"], changes])

    def task_of(self, problem: str) -> str:
        """A digest that problems share if they and their runs' settings differ in name alone."""
        return checksum([self.settings_of(problem), self.problems[problem] | {"name": ""}])

    def work_of(self, job: RunKey) -> str:
        """A digest that jobs share if they would give the same result."""
        return checksum([job.seed, self.task_of(job.problem), self.definition_of(job.policy)])

    def conflict_with(self, old: SweepPlan) -> str | None:
        """What differs, such that the two plans' results cannot stand side by side."""
        if bool(self.ladders) != bool(old.ladders):
            return "ladders need a sweep of their own"
        for key in self.settings | old.settings:
            before, now = (plan.settings.get(key, "the default") for plan in (old, self))
            if before != now:
                return f"{key} was {before} and is now {now}"
        for name in sorted(self.problems.keys() & old.problems.keys()):
            if self.task_of(name) != old.task_of(name):
                return f"the problem {name!r} has changed, or its budget"
        for name in sorted(self.policies.keys() & old.policies.keys()):
            if self.policies[name] != old.policies[name]:
                return f"the policy {name!r} has changed (a new label, -p NEW=POLICY, keeps both)"
        return None

    def added_to(self, old: SweepPlan) -> SweepPlan:
        """Both plans' jobs; where the two differ, this one's settings and definitions hold."""
        # It is a sweep of a suite if it has no other problems than that suite's.
        whole = [p for p in (self, old) if p.problems == old.problems | self.problems]
        named = [p.suite for p in whole if p.suite != "custom"]
        return SweepPlan(
            self.suite if self.suite == old.suite else next(iter(named), "custom"),
            self.settings,
            old.problems | self.problems,
            old.policies | self.policies,
            list(dict.fromkeys(old.jobs + self.jobs)),
            list(dict.fromkeys(old.commands + self.commands)),
            list(dict.fromkeys(old.ladders + self.ladders)),
            {p: n for p, n in old.budgets.items() if p not in self.problems} | self.budgets,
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


def sweep_folders(folder: PathLike) -> list[Path]:
    """The folder if it is a sweep, or else those of its subfolders that are."""
    plans = [*Path(folder).glob(PLAN_FILE)] or sorted(Path(folder).glob(f"*/{PLAN_FILE}"))
    if not plans:
        raise InputError(
            f"{folder} holds no sweep; give the --out folder of `type-mating benchmark`."
        )
    return [plan.parent for plan in plans]


def read_plan(folder: PathLike) -> SweepPlan:
    """The plan of the sweep in `folder`."""
    if (record := _read(folder, PLAN_FILE)) is None:
        raise InputError(f"{folder} is not a sweep's folder: it has no {PLAN_FILE}.")
    record["jobs"] = [RunKey(*job) for job in record["jobs"]]
    return SweepPlan(
        **{part.name: record[part.name] for part in fields(SweepPlan) if part.name in record}
    )


def write_plan(folder: PathLike, plan: SweepPlan) -> None:
    """Store a plan, in place of any before it."""
    _write(folder, PLAN_FILE, asdict(plan))


def add_jobs(folder: Path, jobs: Iterable[RunKey]) -> None:
    """Add jobs to a stored plan, which has their problems and policies."""
    with plan_lock(folder):
        plan = read_plan(folder)
        if (merged := list(dict.fromkeys([*plan.jobs, *jobs]))) != plan.jobs:
            write_plan(folder, replace(plan, jobs=merged))


def read_result(folder: PathLike, plan: SweepPlan, job: RunKey) -> RunResult | None:
    """A job's result, or None if it has not finished."""
    try:
        result = _read(folder, name := plan.result_name(job))
    except InputError as error:
        raise InputError(f"{error} Or delete it, and the sweep will run it again.") from None
    if result and [result.get(key) for key in RunKey._fields] != list(job):
        path = Path(folder, name)
        raise InputError(f"{path} holds another run's result; delete it, and run the sweep again.")
    return upgraded(plan, cast(RunResult, result)) if result else None


def upgraded(plan: SweepPlan, result: RunResult) -> RunResult:
    """A stored result, with what earlier releases left out. A learner's `access` may be unknown."""
    problem = plan.problems[result["problem"]]
    if result["status"] == "ok" and "floor" not in result:
        result["floor"] = arrival_gain(problem_from_dict(problem))
    if "map" in result and "map_slice" not in result:  # 0.1.0 mapped the first three types
        result["map_slice"] = {"types": [0, 1, 2][: len(problem["types"])], "stochastic": False}
    if "map_slice" in result:
        result["map_slice"] = {"fixed": {}, "regime": 0} | result["map_slice"]
    if "track" in result:
        result["track"] = track_of(result["track"], result["steps_used"])
    if "access" in result:
        result["access"] = asdict(Access()) | result["access"]
    return result


def write_result(folder: PathLike, plan: SweepPlan, job: RunKey, result: RunResult) -> None:
    """Store a job's result, whole."""
    _write(
        folder,
        plan.result_name(job),
        {**result, **job._asdict(), "settings": plan.settings_of(job.problem)},
    )


def keep_policy(folder: Path, result: RunResult) -> None:
    """Move the policy that came with a result into its file, which equal policies share."""
    if data := base64.b64decode(result.pop("policy_data", "")):
        result["policy_file"] = f"policies/{checksum(data)}.npz"
        with plan_lock(folder):
            write_whole(folder / result["policy_file"], data, force=True)


def stored_policy(folder: Path, file: str, problem: BaseProblem) -> Policy:
    """The policy in a run's `policy_file`."""
    if not re.fullmatch(r"policies/[0-9a-f]{16}\.npz", file):
        raise InputError(f"A run's policy_file is {file!r:.80}, which is no file of policies/.")
    return read_policy(folder / file, problem)


def set_aside(folder: PathLike, plan: SweepPlan, job: RunKey) -> None:
    """Take a job's result and files out of the sweep, into its folder `outdated`."""
    target = Path(folder, "outdated", uuid.uuid4().hex[:8])
    target.mkdir(parents=True)
    for path in (Path(folder, plan.files_name(job)), Path(folder, plan.result_name(job))):
        if path.exists():
            path.rename(target / path.name)


def write_bound(
    folder: PathLike, plan: SweepPlan, problem: str, bound: Bound, **how: float
) -> None:
    """Store a problem's bound and `how` it was computed, in place of any before it."""
    record = {"problem": problem, "bound": asdict(bound), **how}
    _write(folder, plan.bound_name(problem), record)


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
    plan: SweepPlan
    runs: list[RunResult]
    bounds: dict[str, Bound] = field(default_factory=dict)


def labelled_runs(results: Results) -> list[tuple[str, RunResult]]:
    """Each run after its policy's label. Runs on tuning seeds are never pooled with others."""
    tested = {run["policy"] for run in results.runs if not is_tuning(run["seed"])}
    return [
        (run["policy"] + TUNING_MARK * (is_tuning(run["seed"]) and run["policy"] in tested), run)
        for run in results.runs
    ]


def load_results(folder: PathLike) -> Results:
    """Read the sweep in `folder`, finished or not.

    Raises:
        InputError: if the folder holds no sweep, or one of its files is damaged.
    """
    plan = read_plan(folder)
    runs = [
        read_result(folder, plan, job)
        or RunResult(problem=job.problem, policy=job.policy, seed=job.seed, status="missing")
        for job in plan.jobs
    ]
    stored = {n: _read(folder, plan.bound_name(n)) for n in plan.problems}
    bounds = {name: Bound(**record["bound"]) for name, record in stored.items() if record}
    return Results(Path(folder).resolve().name, plan, runs, bounds)


# Locks.


def named_lock(folder: Path, name: str, reentrant: bool = False) -> filelock.BaseFileLock:
    """A lock within a sweep's folder, which has not been taken yet."""
    (folder / _LOCKS).mkdir(parents=True, exist_ok=True)
    return filelock.FileLock((folder / _LOCKS / name).absolute(), is_singleton=reentrant)


def plan_lock(folder: Path) -> filelock.BaseFileLock:
    """Hold this to change a sweep's records. A thread that has it may take it again."""
    return named_lock(folder, "plan", reentrant=True)


def read_lock(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Hold this to read a record, since Windows cannot replace a file that is open.

    A folder with no locks of a sweep, or one that is another user's, is read without it.
    """
    usable = os.access(folder / _LOCKS / "plan", os.W_OK)
    return plan_lock(folder) if usable else contextlib.nullcontext()


def claim(folder: Path, name: str) -> filelock.BaseFileLock | None:
    """Take a lock, for the caller to release; None if another sweep has it."""
    lock = named_lock(folder, name)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        return None
    return lock


@contextlib.contextmanager
def at_work(folder: Path) -> Iterator[None]:
    """Show to `others_at_work` that a sweep is running. Enter it under the `plan_lock`."""
    lock = named_lock(folder, f"sweep-{uuid.uuid4().hex}")
    try:
        with lock:
            yield
    finally:
        Path(lock.lock_file).unlink(missing_ok=True)


def others_at_work(folder: Path) -> bool:
    """Whether any sweep is running in the folder."""
    for path in (folder / _LOCKS).glob("sweep-*"):
        if (lock := claim(folder, path.name)) is None:
            return True
        lock.release()
    return False
