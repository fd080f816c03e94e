"""A policy as the command line names it: a baseline, an agent, a run folder or an entry."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import random
import sys
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from type_mating.baselines.policies import Policy
from type_mating.baselines.registry import BASELINES, baseline
from type_mating.core.errors import InputError, MissingExtraError, unknown
from type_mating.envs.paired.problem import Problem
from type_mating.evaluation.adapters import as_policy
from type_mating.evaluation.task import AGENTS, Task

from .entries import load_entry, locate

BATCH = "batch"
BASELINE_NAMES = (*BASELINES, BATCH)


@dataclass(frozen=True)
class Contender:
    """A way to get a policy for a problem.

    `source` is a baseline's or an agent's name, or `module:name`; `root` is a run's folder, or
    the folder that an entry is imported from.
    """

    name: str
    kind: Literal["baseline", "agent", "run", "entry"]
    source: str
    root: Path = Path()

    @property
    def learns(self) -> bool:
        """Whether it is trained, once for each seed."""
        return self.kind in ("agent", "entry")


@dataclass(frozen=True)
class Prepared:
    """A contender's policy, and as plain data how it came about."""

    policy: Policy
    facts: dict[str, Any] = field(default_factory=dict)


def find_contender(text: str) -> Contender:
    """What `text` names. `label=...` gives it another name in the results."""
    label, _, source = ("", "", text) if Path(text).is_dir() else text.rpartition("=")
    if source.lower() in BASELINE_NAMES:
        return Contender(label or source.lower(), "baseline", source.lower())
    if source.lower() in AGENTS:
        importlib.import_module("type_mating.agents")  # a missing extra is reported at once
        return Contender(label or source.lower(), "agent", source.lower())
    if Path(source).is_dir():
        from type_mating.agents import load_run

        return Contender(label or source, "run", load_run(source).algorithm, Path(source))
    if ":" in source:
        root, entry = locate(source)
        load_entry(root, entry)
        return Contender(label or source, "entry", entry, root)
    if Path(source).is_file():
        raise InputError(
            f"{source} is a file. Name an entry in a Python file as FILE.py:NAME: a function that "
            "takes a Task and returns a policy, which may be a model that it loads."
        )
    error = unknown("policy", source, [*BASELINE_NAMES, *AGENTS])
    raise InputError(f"{error} A run folder or module:name is a policy too.")


def find_contenders(texts: list[str]) -> list[Contender]:
    """What each text names, once each."""
    found: dict[str, Contender] = {}
    for contender in map(find_contender, texts):
        if found.setdefault(contender.name, contender) != contender:
            raise InputError(
                f"Two policies are named {contender.name!r}; label them as NAME=POLICY."
            )
    return list(found.values())


def prepare(
    contender: Contender, problem: Problem, seed: int, steps: int, curves: bool = False
) -> Prepared:
    """Compute, load or train a contender's policy."""
    if contender.source == BATCH:
        raise InputError(
            "The batch rule holds equal types on both sides, so it is not a policy here."
        )
    if contender.kind == "baseline":
        rule = baseline(contender.source, problem)
        return Prepared(rule, {"level": rule.level} if hasattr(rule, "level") else {})
    if contender.kind == "run":
        return _from_run(contender, problem)
    task, facts = Task(problem, seed, steps, curves=curves), {}
    if contender.kind == "agent":
        from type_mating.agents.recipes import settings_for
        from type_mating.agents.training import learn

        facts["recipe"] = dataclasses.asdict(settings_for(contender.source))
        started = time.perf_counter()
        policy = learn(task, contender.source)
    else:
        entry = load_entry(contender.root, contender.source)
        _seed_everything(seed)
        started = time.perf_counter()
        try:
            policy = entry(task)
        except (TypeError, AttributeError) as error:
            if "'Task'" not in str(error):
                raise
            raise InputError(
                f"{contender.name} takes its argument for something else than a Task ({error}). An "
                "entry is a function from a Task to a policy."
            ) from error
    spent = {
        "track": task.track,
        "steps_used": task.steps_used,
        "over_budget": task.steps_used > task.steps,
        "training_seconds": round(time.perf_counter() - started - task.reporting_seconds, 2),
        "curve": [dataclasses.astuple(point) for point in task.curve],
    }
    return Prepared(as_policy(problem, policy), facts | spent)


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
        for entry in (contender for contender in contenders if contender.kind == "entry"):
            file = sys.modules[entry.source.rpartition(":")[0]].__file__
            own = [frame for frame in frames if frame.filename == file]
            if own or len(contenders) == 1:
                place = f" at {file}, line {own[-1].lineno}" if own else ""
                raise InputError(
                    f"The entry {entry.name} failed{place}: {type(error).__name__}: {error}"
                ) from error
        raise


def _from_run(contender: Contender, problem: Problem) -> Prepared:
    from type_mating.agents import load_run

    run = load_run(contender.root)
    policy = as_policy(problem, run)
    spent = {key: run.results[key] for key in ("steps_used", "training_seconds")}
    return Prepared(policy, {"track": run.track} | spent)


def _seed_everything(seed: int) -> None:
    """Seed the global generators, so that an entry that forgets to is repeatable all the same."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
