"""Getting a contender's policy for a problem: computing, loading or training it."""

from __future__ import annotations

import contextlib
import dataclasses
import random
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.baselines.policies import Policy
from type_mating.baselines.registry import baseline
from type_mating.core.errors import InputError, MissingExtraError, unknown
from type_mating.envs.interface.problem import BaseProblem
from type_mating.evaluation.adapters import as_policy
from type_mating.evaluation.gain import Evaluation
from type_mating.evaluation.task import Task

from ..store import PLAN_FILE, load_results, track_of
from .contenders import Contender

_TUNED = ("level", "weight")  # what a baseline may have chosen for a problem


@dataclass(frozen=True)
class Prepared:
    """A contender's policy, and as plain data how it came about.

    `save`, given the policy's evaluation, writes one of our agents as a run folder.
    """

    policy: Policy
    facts: dict[str, Any] = field(default_factory=dict)
    save: Callable[[Evaluation], None] | None = None


def prepare(
    contender: Contender,
    problem: BaseProblem,
    seed: int,
    steps: int,
    curves: bool = False,
    out: Path | None = None,
) -> Prepared:
    """Compute, load or train a contender's policy. `out` is for the files of a learner."""
    if contender.kind == "baseline":
        rule = baseline(contender.source, problem)
        return Prepared(rule, {key: getattr(rule, key) for key in _TUNED if hasattr(rule, key)})
    if contender.kind == "run":
        return _from_run(contender.root, problem)
    if contender.kind == "kept":
        return _from_run(_kept_folder(contender, problem, seed), problem)
    task = Task(problem, seed, steps, curves=curves, out=out)
    return (_train_agent if contender.kind == "agent" else _train_entry)(contender, problem, task)


def _train_agent(contender: Contender, problem: BaseProblem, task: Task) -> Prepared:
    from type_mating.agents.recipes import settings_for
    from type_mating.agents.runs import save_run
    from type_mating.agents.training import finished_run, learn

    settings, started = settings_for(contender.source, contender.settings), time.perf_counter()
    model = learn(task, contender.source, settings)
    facts: dict[str, Any] = {"recipe": dataclasses.asdict(settings)} | _spent(task, started)

    def save(result: Evaluation) -> None:
        seconds = facts["training_seconds"]
        save_run(finished_run(task, contender.source, settings, model, result, seconds), task.out)

    return Prepared(as_policy(problem, model), facts, save)


def _train_entry(contender: Contender, problem: BaseProblem, task: Task) -> Prepared:
    entry = contender.entry()
    _seed_everything(task.seed)
    started = time.perf_counter()
    try:
        policy = entry(task, **contender.settings)
    except (TypeError, AttributeError) as error:
        if "'Task'" not in str(error):
            raise
        raise InputError(
            f"{contender.name} takes its argument for something else than a Task ({error}). An "
            "entry is a function from a Task to a policy."
        ) from error
    facts = _spent(task, started)
    return Prepared(as_policy(problem, policy), facts)


def _spent(task: Task, started: float) -> dict[str, Any]:
    curve = task.curve if any(point.steps for point in task.curve) else []  # one point is no curve
    return {
        "track": track_of(task.track, task.steps_used),
        "access": dataclasses.asdict(task.access),
        "steps": task.steps,
        "steps_used": task.steps_used,
        "over_budget": task.steps_used > task.steps,
        "training_seconds": round(time.perf_counter() - started - task.reporting_seconds, 2),
        "curve": [[p.steps, p.gain, p.gap_percent, p.exact] for p in curve],
        "start_gain": next((point.gain for point in task.curve if point.steps == 0), None),
    } | ({"reported": task.reported} if task.reported else {})


@contextlib.contextmanager
def running(*contenders: Contender) -> Iterator[None]:
    """Keep entries' printing off standard output, and turn a fault of theirs into one message."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (InputError, MissingExtraError):
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        for entry in (c for c in contenders if c.kind == "entry" and not c.function):
            file = sys.modules[entry.source.rpartition(":")[0]].__file__
            lines = [frame.lineno for frame in frames if frame.filename == file]
            if lines or len(contenders) == 1:
                place = f" at {file}, line {lines[-1]}" if lines else ""
                raise InputError(
                    f"The entry {entry.name} failed{place}: {type(error).__name__}: {error}"
                ) from error
        raise


def _kept_folder(contender: Contender, problem: BaseProblem, seed: int) -> Path:
    results = load_results(contender.root)
    agents = [name for name, policy in results.plan.policies.items() if policy["kind"] == "agent"]
    if contender.source not in agents:
        raise unknown(f"agent of the sweep {contender.root}", contender.source, agents or ["none"])
    wanted = (problem.name, contender.source, seed)
    for run in results.runs:
        folder = Path(contender.root, run.get("files", PLAN_FILE))
        if (run["problem"], run["policy"], run["seed"]) == wanted and folder.is_dir():
            return folder
    raise InputError(
        f"{contender.root} has kept no weights of {contender.source} on {problem.name} with "
        f"seed {seed}."
    )


def _from_run(folder: Path, problem: BaseProblem) -> Prepared:
    from type_mating.agents import load_run

    run = load_run(folder)
    policy = as_policy(problem, run)
    kept = ("steps_used", "training_seconds", "access")
    spent = {key: run.results[key] for key in kept if key in run.results}
    return Prepared(policy, {"track": run.track, "steps": run.steps} | spent)


def _seed_everything(seed: int) -> None:
    """Seed the global generators, so that an entry that forgets to is repeatable all the same."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
