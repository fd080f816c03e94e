"""Filling a sweep's folder, resumably: with problems x policies x seeds, and with upper bounds."""

from __future__ import annotations

import collections
import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from type_mating.baselines.bounds.upper import Bound, check_work, upper_bound
from type_mating.baselines.exact.budget import DEFAULT_GIB, is_worth_keeping, requested_gib
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.registry import BASELINES, baselines_for, reference_rule, require_applies
from type_mating.baselines.simulation import TUNING_SEED
from type_mating.core.errors import InputError, notify, real_number, whole_number
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, check_writable
from type_mating.core.text import fixed, one_line
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, problem_to_dict
from type_mating.evaluation.resolving import (
    Contender,
    Policies,
    distinct,
    find_contender,
    find_contenders,
)

from .. import store
from ..ladders import within_reach
from ..scores import references_of
from ..store import Results, RunKey, RunResult, SweepPlan, load_results, write_bound
from ..suites import budget_of, find_suite, load_problems
from ..variants import Settings, check_settings, with_settings
from ..wording import counted
from .executors import Cluster, Local, cores, dispatch
from .resuming import adopt, finder
from .user_code import pack
from .worker import RunSpec, packaged, spec_for


def run_benchmark(
    suite: ProblemLike | Sequence[ProblemLike],
    policies: Policies = (),
    *,
    out: PathLike,
    settings: Settings | None = None,
    seeds: int | None = None,
    first_seed: int = 0,
    steps: int | None = None,
    periods: int | None = None,
    curves: bool = True,
    all_rungs: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    retry_failed: bool = False,
    force: bool = False,
    command: str | None = None,
) -> Results:
    """Run policies on problems with several seeds, as far as the folder `out` still lacks them.

    Args:
        suite: a suite's name, ladders' names, or problems' names and files.
        policies: baselines, agents, run folders, `module:name` entries and callables, in a list
            or by label; all baselines if none. Each problem's reference baseline is
            added, since the report compares with it, except on ladders.
        settings: by label, or under "*" for every learner, the keyword arguments of an entry or
            changes to an agent's settings. A list of values makes a grid of variants.
        seeds: how many seeds a learner runs with. The suite's number by default.
        first_seed: the first of them. Seeds from 1000 up are for tuning, and are reported so.
        steps: a learner's budget. The suite's by default.
        periods: the length of a simulation, where a gain cannot be had exactly. The suite's by
            default.
        curves: whether `Task.report` records learning curves.
        all_rungs: whether a policy goes on up a ladder after a rung that it has failed.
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
    if all_rungs and not chosen.ladders:
        raise InputError(
            "--all-rungs is for ladders, as in `benchmark ladders` or `benchmark depth`."
        )
    contenders = contenders_for(problems.values(), policies, settings or {}, not chosen.ladders)
    steps = None if steps is None else whole_number("steps", steps, 1)
    seed_range = seeds_from(first_seed, chosen.seeds if seeds is None else seeds)
    workers = whole_number("workers", cores() if workers is None else workers, 1)
    limit = None if time_limit is None else real_number("time_limit", time_limit, low=0.001)
    common: dict[str, Any] = {
        "steps": steps or chosen.steps,
        "periods": whole_number("periods", chosen.periods if periods is None else periods, 1),
        "curves": curves,
    }
    # The budget decides what is exact, and which bound the gaps are measured from.
    if (gib := requested_gib()) != DEFAULT_GIB:
        common["memory_gib"] = gib
    # A model of the user's is code, and results depend on it.
    classes = {type(problem) for problem in problems.values()}
    models = {c.kind: pack(c) for c in classes if not c.__module__.startswith("type_mating.")}
    common |= {f"the model {kind}": packed.fingerprint for kind, packed in models.items()}
    shared: RunSpec = {
        "time_limit": limit,
        "models": {kind: models[kind].content for kind in models},
    }
    packages = {name: packaged(contender) for name, contender in contenders.items()}
    budgets = {name: budget_of(problem, chosen, steps) for name, problem in problems.items()}
    if not (jobs := jobs_for(problems, contenders.values(), seed_range)):
        raise InputError("No policy fits the memory budget; raise it with --memory-gib.")

    def reachable(done: Mapping[RunKey, RunResult]) -> list[RunKey]:
        return (
            within_reach(chosen.ladders, jobs, done) if chosen.ladders and not all_rungs else jobs
        )

    asked = SweepPlan(
        suite=chosen.name,
        settings=common,
        problems={name: problem_to_dict(problem) for name, problem in problems.items()},
        policies={name: description for name, (description, _) in packages.items()},
        jobs=reachable({}),
        commands=[command] if command else [],
        ladders=list(chosen.ladders),
        budgets={name: budget for name, budget in budgets.items() if budget != common["steps"]},
    )

    solutions = {
        name: folder.absolute() / "solutions" / asked.problem_stem(name)
        for name, problem in problems.items()
        if is_worth_keeping(problem)
    }

    def spec_of(job: RunKey) -> RunSpec:
        drawn = ("optimal", "lookahead", reference_rule(problems[job.problem]))
        wanted = contenders[job.policy].kind != "baseline" or contenders[job.policy].source in drawn
        with_map = wanted and job.seed in (None, first_seed)
        spec = spec_for(asked, job, packages[job.policy][1], with_map=with_map, by_action=wanted)
        return spec | shared | {"solution": str(solutions.get(job.problem, ""))}

    check_writable(folder)
    with contextlib.ExitStack() as stack:
        with store.plan_lock(folder):
            plan, notes = adopt(folder, asked, contenders, force)
            stack.enter_context(store.at_work(folder))
        for note in notes:
            _say(note)
        agenda = _Agenda(folder, reachable, finder(folder, plan, retry_failed))
        if agenda.done:
            runs = f"{len(agenda.done)} of {counted(agenda.total, 'run')}"
            _say(f"Resuming {folder}: {runs} stored, {len(agenda.due)} to do.")
        unsolved = solutions.keys() & {job.problem for job in agenda.due}
        for name in () if scheduler else sorted(unsolved):
            _say(f"The solution of {name} is kept in {solutions[name]}.")
            with store.named_lock(folder, solutions[name].name):
                solve(problems[name], out=solutions[name])
        executor = Cluster(scheduler) if scheduler and agenda.due else Local(workers)
        results = dispatch(folder, plan, agenda.due, spec_of, agenda.stored, executor)
        stack.enter_context(contextlib.closing(results))
        with progress_bar(f"Running {chosen.name}", delay=0) as update:
            update(*agenda.progress)
            for job, result in results:
                agenda.finish(job, result)
                update(*agenda.progress)
                if not (sys.stderr and sys.stderr.isatty()):
                    _say(f"[{len(agenda.done)}/{agenda.total}] {_line(job, result)}")
        return store.load_results(folder)


class _Agenda:
    """The jobs that are done and those that are due. On a ladder, a result may bring more in reach.

    Args:
        reachable: gives the jobs to run, from the results so far.
        stored: gives a job's result if the folder has it.
    """

    def __init__(
        self,
        folder: Path,
        reachable: Callable[[Mapping[RunKey, RunResult]], list[RunKey]],
        stored: Callable[[RunKey], RunResult | None],
    ) -> None:
        self._folder, self._reachable, self.stored = folder, reachable, stored
        self._known: set[RunKey] = set()
        self.done: dict[RunKey, RunResult] = {}
        self.due: collections.deque[RunKey] = collections.deque()
        self._extend()

    @property
    def total(self) -> int:
        return len(self._known)

    @property
    def progress(self) -> tuple[float, str]:
        return len(self.done) / max(self.total, 1), f"{len(self.done)} of {self.total} runs"

    def finish(self, job: RunKey, result: RunResult) -> None:
        self.done[job] = result
        self._extend()

    def _extend(self) -> None:
        while new := [job for job in self._reachable(self.done) if job not in self._known]:
            self._known.update(new)
            store.add_jobs(self._folder, new)
            for job in new:
                if result := self.stored(job):
                    self.done[job] = result
                else:
                    self.due.append(job)


def _say(line: str) -> None:
    if os.environ.get("TYPE_MATING_PROGRESS") != "0":
        print(one_line(line), file=sys.stderr, flush=True)


def _line(job: RunKey, result: RunResult) -> str:
    if result["status"] != "ok":
        return f"{job}: failed: {result['error'][:200]}"
    if (excess := result.get("excess_cost_percent")) is not None:
        return f"{job}: excess cost {fixed(excess, 1, '%')} ({result['method']})"
    return f"{job}: gap {fixed(result['gap_percent'], 3, '%')} ({result['method']})"


# Which policies run on which problems, and with which seeds.


def contenders_for(
    problems: Iterable[BaseProblem],
    policies: Policies,
    settings: Settings,
    with_references: bool = True,
) -> dict[str, Contender]:
    """By label: the policies named or else all baselines, and perhaps each problem's reference."""
    problems = list(problems)
    usual = [name for name in BASELINES if any(name in baselines_for(p) for p in problems)]
    found = distinct(with_settings(find_contenders(policies or usual), settings))
    for contender in found:
        if contender.kind == "kept":
            raise InputError(f"{contender.name} is in a sweep already; report that sweep.")
        if not any(map(contender.applies, problems)):
            require_applies(contender.source, problems[0])
        check_settings(contender)
    by_name = {contender.name: contender for contender in found}
    for name in dict.fromkeys(map(reference_rule, problems)) if with_references else ():
        if not by_name.setdefault(name, find_contender(name)).is_baseline(name):
            raise InputError(
                f"{name} is the baseline that reports compare with; use another label."
            )
    return by_name


def seeds_from(first: int, count: int) -> range:
    """A sweep's seeds, which are all for testing or all for tuning."""
    first = whole_number("first_seed", first, 0, 2**31)
    seeds = range(first, first + whole_number("seeds", count, 1, 1000))
    if seeds[0] < TUNING_SEED <= seeds[-1]:
        raise InputError(
            f"The seeds would be {seeds[0]} to {seeds[-1]}; those from {TUNING_SEED} up are for "
            "tuning, so keep to one side."
        )
    return seeds


def jobs_for(
    problems: Mapping[str, BaseProblem], contenders: Iterable[Contender], seeds: range
) -> list[RunKey]:
    """Every run. One of our policies is left out on a problem that it is not for."""
    jobs, contenders = [], list(contenders)
    for name, problem in problems.items():
        for policy in contenders:
            if policy.applies(problem) and not policy.is_too_large(problem):
                runs = seeds if policy.learns else [None]
                jobs += [RunKey(name, policy.name, seed) for seed in runs]
    return jobs


# Hindsight bounds take minutes, so they are stored with the sweep.


def add_bounds(
    folder: PathLike, *, effort: float = 1.0, seed: int = 0, force: bool = False
) -> dict[str, Bound]:
    """Store a hindsight bound for each problem of a sweep that has results but no optimum.

    Reports then measure gaps from it, where it is tighter than the bound that the runs had. A
    bound that is stored already is kept, unless `force`.

    Args:
        folder: the sweep's folder.
        effort: scales the work, from 0.01 to 100; at 1 a bound takes a few minutes.
        seed: for the arrivals that a bound is estimated on.

    Returns:
        Every bound that the sweep now has, by the problem's name.

    Raises:
        InputError: if `folder` holds no sweep, or cannot be written.
    """
    results, (effort, seed) = load_results(folder), check_work(effort, seed)
    bounds = dict(results.bounds)
    wanted = {
        name: gains.problem
        for name, gains in references_of(results).items()
        if not gains.bound.exact and (force or name not in bounds)
    }
    with progress_bar(f"Bounding {len(wanted)} problems", delay=0) as update:
        for done, (name, problem) in enumerate(wanted.items()):
            check_writable(Path(folder))
            update(done / len(wanted), name)
            try:
                bounds[name] = upper_bound(problem, "hindsight", effort=effort, seed=seed)
            except InputError as error:  # its model has no such bound
                notify(str(error))
            else:
                write_bound(folder, results.plan, name, bounds[name], effort=effort, seed=seed)
    return {name: bounds[name] for name in results.plan.problems if name in bounds}
