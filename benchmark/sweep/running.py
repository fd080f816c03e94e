"""Running problems x policies x seeds into a folder, resumably."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from type_mating.baselines.exact.budget import DEFAULT_GIB, fits, is_large, memory_budget
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.simulation import DEFAULT_PERIODS
from type_mating.core.errors import InputError, real_number, whole_number
from type_mating.core.printable import one_line
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, check_writable
from type_mating.envs.problems.files import ProblemLike, problem_to_dict

from .. import locks, store
from ..entries.contenders import Contender, Policies
from ..entries.file_tracking import change_finder
from ..entries.pickling import pack
from ..entries.variants import Settings
from ..store import Job, Plan, Results
from ..suites import find_suite, load_problems
from ..wording import counted, fixed
from .dispatch import dispatch
from .executors import Cluster, Local, cores
from .job_grid import contenders_for, jobs_for, seeds_from
from .run_spec import RunSpec, packaged, spec_for
from .upgrades import settle_revisions


def run_benchmark(
    suite: ProblemLike | Sequence[ProblemLike],
    policies: Policies = (),
    *,
    out: PathLike,
    settings: Settings | None = None,
    seeds: int | None = None,
    first_seed: int = 0,
    steps: int | None = None,
    periods: int = DEFAULT_PERIODS,
    curves: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    retry_failed: bool = False,
    force: bool = False,
    command: str | None = None,
) -> Results:
    """Run policies on problems with several seeds, as far as the folder `out` still lacks them.

    Args:
        suite: a suite's name, or problems' names and files.
        policies: baselines, agents, run folders, `module:name` entries and callables, in a list
            or by label; all baselines if none. Each problem's reference baseline is always
            added, since the report compares with it.
        settings: by label, or under "*" for every learner, the keyword arguments of an entry or
            changes to an agent's settings. A list of values makes a grid of variants.
        seeds: how many seeds a learner runs with. The suite's number by default.
        first_seed: the first of them. Seeds from 1000 up are for tuning, and are reported so.
        steps: a learner's budget. The suite's by default.
        periods: the length of a simulation, where a gain cannot be had exactly.
        curves: whether `Task.report` records learning curves.
        workers: local processes; one a core by default.
        scheduler: the address of a Dask scheduler, to run there instead.
        time_limit: the seconds after which a run is stopped, and stored as failed.
        retry_failed: whether failed runs count as missing.
        force: go on although the budget, a problem, a policy or a file that it read differs from
            that in `out`. The results that this outdates stay on disk, but leave the sweep.
        command: a command line to record with the sweep.

    Returns:
        Every run of the sweep in `out`, failed ones and those of earlier calls included.

    Raises:
        InputError: for a faulty request, or if `out` holds runs that these would outdate.
    """
    chosen, folder = find_suite(suite), Path(out)
    problems = load_problems(chosen)
    contenders = contenders_for(problems.values(), policies, settings or {})
    seed_range = seeds_from(first_seed, chosen.seeds if seeds is None else seeds)
    workers = whole_number("workers", cores() if workers is None else workers, 1)
    limit = None if time_limit is None else real_number("time_limit", time_limit, low=0.001)
    common: dict[str, Any] = {
        "steps": whole_number("steps", chosen.steps if steps is None else steps, 1),
        "periods": whole_number("periods", periods, 1),
        "curves": curves,
    }
    # The budget decides what is exact, and which bound the gaps are measured from.
    if (gib := memory_budget() / 2**30) != DEFAULT_GIB:
        common["memory_gib"] = gib
    # A model of the user's is code, and results depend on it.
    classes = {type(problem) for problem in problems.values()}
    models = {c.kind: pack(c) for c in classes if not c.__module__.startswith("type_mating.")}
    common |= {f"the model {kind}": packed.fingerprint for kind, packed in models.items()}
    shared = {"time_limit": limit, "models": {kind: models[kind].content for kind in models}}
    packages = {name: packaged(contender) for name, contender in contenders.items()}
    asked = Plan(
        suite=chosen.name,
        settings=common,
        problems={name: problem_to_dict(problem) for name, problem in problems.items()},
        policies={name: description for name, (description, _) in packages.items()},
        jobs=jobs_for(problems, contenders.values(), seed_range),
        commands=[command] if command else [],
    )

    solutions = {
        name: folder.absolute() / "solutions" / asked.problem_stem(name)
        for name, problem in problems.items()
        if is_large(problem) and fits(problem) and not problem.model.mechanics.hidden
    }

    def spec_of(job: Job) -> RunSpec:
        drawn = ("optimal", "lookahead", problems[job.problem].model.reference)
        wanted = contenders[job.policy].kind != "baseline" or contenders[job.policy].source in drawn
        with_map = wanted and job.seed in (None, first_seed)
        spec = spec_for(asked, job, packages[job.policy][1], with_map) | shared
        return spec | {"solution": str(solutions.get(job.problem, ""))}

    check_writable(folder)
    with contextlib.ExitStack() as stack:
        with locks.plan_lock(folder):
            plan = _adopt(folder, asked, contenders, force)
            stack.enter_context(locks.at_work(folder))
        stored = _finder(folder, plan, retry_failed)
        due = [job for job in asked.jobs if not stored(job)]
        total, done = len(asked.jobs), len(asked.jobs) - len(due)
        if done:
            _say(f"Resuming {folder}: {done} of {counted(total, 'run')} stored, {len(due)} to do.")
        for name in () if scheduler else sorted(solutions.keys() & {job.problem for job in due}):
            _say(f"The solution of {name} is kept in {solutions[name]}.")
            with locks.named_lock(folder, solutions[name].name):
                solve(problems[name], out=solutions[name])
        executor = Cluster(scheduler) if scheduler and due else Local(workers)
        results = dispatch(folder, plan, due, spec_of, stored, executor)
        stack.enter_context(contextlib.closing(results))
        with progress_bar(f"Running {chosen.name}", delay=0) as update:
            update(done / total, f"{done} of {total} runs")
            for count, (job, result) in enumerate(results, start=done + 1):
                update(count / total, f"{count} of {total} runs")
                if not (sys.stderr and sys.stderr.isatty()):
                    _say(f"[{count}/{total}] {_line(job, result)}")
        return store.load_results(folder)


def _say(line: str) -> None:
    if os.environ.get("TYPE_MATING_PROGRESS") != "0":
        print(one_line(line), file=sys.stderr, flush=True)


def _line(job: Job, result: dict[str, Any]) -> str:
    which = f"{job.problem}, {job.policy}" + ("" if job.seed is None else f", seed {job.seed}")
    if result["status"] != "ok":
        return f"{which}: failed: {result['error'][:200]}"
    return f"{which}: gap {fixed(result['gap_percent'], 3, '%')} ({result['method']})"


def _adopt(folder: Path, asked: Plan, contenders: dict[str, Contender], force: bool) -> Plan:
    """Add a plan to the sweep in `folder`, or begin one there."""
    plan, conflict = asked, None
    notes: list[str] = []
    if (folder / store.PLAN_FILE).exists():
        old = store.read_plan(folder)
        if not force and not locks.others_at_work(folder):
            asked, old, notes = settle_revisions(folder, asked, old)
        conflict = asked.conflict_with(old)
        if asked.settings == old.settings:
            plan = asked.added_to(old)
    outdated = _outdated(folder, plan, contenders)
    for job, file in outdated.items():
        conflict = conflict or f"{file}, which {job.policy!r} read, has changed"
    if conflict and not force:
        raise InputError(
            f"{folder} holds results of other settings: {conflict}. Choose another --out, "
            "or add --force to drop from the sweep whatever that outdates."
        )
    if conflict and locks.others_at_work(folder):
        raise InputError(
            f"Another sweep is running in {folder}, and {conflict}. Wait for it to end, or choose "
            "another --out."
        )
    for job in outdated:
        store.set_aside(folder, plan, job)
    store.write_plan(folder, plan)
    for note in notes:
        _say(note)
    return plan


def _outdated(folder: Path, plan: Plan, contenders: dict[str, Contender]) -> dict[Job, str]:
    """The results of these entries, under any label, with a file that has changed since."""
    roots = {plan.definition_of(c.name): c.root for c in contenders.values() if c.kind == "entry"}
    root_of = {name: roots.get(plan.definition_of(name)) for name in plan.policies}
    changed, found = change_finder(), {}
    for job in plan.jobs:
        result = (root := root_of[job.policy]) and store.read_result(folder, plan, job)
        if root and result and (file := changed(root, result.get("read", {}))):
            found[job] = file
    return found


def _finder(folder: Path, plan: Plan, retry_failed: bool) -> Callable[[Job], dict[str, Any] | None]:
    """A function that gives a job's stored result, even one stored under another label."""
    definitions = {name: plan.definition_of(name) for name in plan.policies}

    def stored(job: Job) -> dict[str, Any] | None:
        labels = [name for name in definitions if definitions[name] == definitions[job.policy]]
        for name in sorted(labels, key=lambda name: name != job.policy):
            result = store.read_result(folder, plan, job._replace(policy=name))
            if result and not (retry_failed and result["status"] != "ok"):
                if name != job.policy:
                    store.write_result(folder, plan, job, result | job._asdict())
                return result
        return None

    return stored
