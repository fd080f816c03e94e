"""A policy as the command line names it: a baseline, an agent, a run folder or an entry."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import random
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from type_mating.baselines.policies import Policy
from type_mating.baselines.registry import BASELINES, baseline
from type_mating.core.errors import InputError, MissingExtraError, unknown
from type_mating.envs.interface.problem import BaseProblem
from type_mating.evaluation.adapters import as_policy
from type_mating.evaluation.gain import Evaluation
from type_mating.evaluation.task import AGENTS, Entry, Task

from .callables import name_of, root_of
from .entries import load_entry, locate
from .store import PLAN_FILE, load_results, track_of

# Policies by name or as entries, in a list or by label.
Policies = Sequence[str | Entry] | Mapping[str, str | Entry]

_TUNED = ("level", "weight")  # what a baseline may have chosen for a problem


@dataclass(frozen=True)
class Contender:
    """A way to get a policy for a problem.

    Attributes:
        source: a baseline's or an agent's name, `module:name`, a callable's name, or for "kept"
            the label of an agent in a sweep.
        root: a run's or a sweep's folder, or the folder that an entry is imported from.
        settings: an entry's keyword arguments, or changes to an agent's settings.
        function: the entry, if it was given as a callable.
        labelled: whether the user chose the name.
    """

    name: str
    kind: Literal["baseline", "agent", "run", "kept", "entry"]
    source: str
    root: Path = Path()
    settings: dict[str, Any] = field(default_factory=dict)
    function: Entry | None = None
    labelled: bool = field(default=False, compare=False)

    @property
    def learns(self) -> bool:
        """Whether it is trained, once for each seed."""
        return self.kind in ("agent", "entry")

    def is_baseline(self, name: str) -> bool:
        """Whether it is that baseline, under whatever label."""
        return (self.kind, self.source) == ("baseline", name)

    def entry(self) -> Entry:
        """The function of an entry."""
        return self.function or load_entry(self.root, self.source)


@dataclass(frozen=True)
class Prepared:
    """A contender's policy, and as plain data how it came about.

    `save`, given the policy's evaluation, writes one of our agents as a run folder.
    """

    policy: Policy
    facts: dict[str, Any] = field(default_factory=dict)
    save: Callable[[Evaluation], None] | None = None


def find_contender(given: str | Entry, label: str = "") -> Contender:
    """What a text names, or a callable as an entry. `label=...` gives it another name."""
    if callable(given):
        found = Contender(name_of(given), "entry", name_of(given), root_of(given), function=given)
    elif not isinstance(given, str):
        raise InputError(f"A policy is {given!r}; give a name, or a function that takes a Task.")
    else:
        if not label and not Path(given).is_dir() and not _kept(given):
            label, _, given = given.rpartition("=")
        found = _named(given.strip() if label else given)
    return dataclasses.replace(found, name=label.strip(), labelled=True) if label else found


def _named(source: str) -> Contender:
    if source.lower() in BASELINES:
        return Contender(source.lower(), "baseline", source.lower())
    if source.lower() in AGENTS:
        importlib.import_module("type_mating.agents")  # a missing extra is reported at once
        return Contender(source.lower(), "agent", source.lower())
    if Path(source, PLAN_FILE).is_file():
        raise InputError(f"{source} is a sweep; name one of its agents as {source}:LABEL.")
    if Path(source).is_dir():
        from type_mating.agents import load_run

        return Contender(source, "run", load_run(source).algorithm, Path(source))
    if kept := _kept(source):
        return kept
    if ":" in source:
        root, entry = locate(source)
        load_entry(root, entry)
        return Contender(source, "entry", entry, root)
    if Path(source).is_file():
        raise InputError(
            f"{source} is a file. Name an entry in a Python file as FILE.py:NAME: a function that "
            "takes a Task and returns a policy, which may be a model that it loads."
        )
    error = unknown("policy", source, [*BASELINES, *AGENTS])
    raise InputError(f"{error} A run folder or module:name is a policy too.")


def _kept(text: str) -> Contender | None:
    """An agent that a sweep trained, if `text` is `SWEEP:LABEL`."""
    for place, letter in enumerate(text):
        if letter == ":" and Path(text[:place], PLAN_FILE).is_file():
            return Contender(text, "kept", text[place + 1 :], Path(text[:place]))
    return None


def find_contenders(policies: Policies) -> list[Contender]:
    """What each policy is, once each."""
    if isinstance(policies, Mapping):
        return distinct([find_contender(given, label) for label, given in policies.items()])
    one = isinstance(policies, str) or callable(policies)
    return distinct([find_contender(given) for given in ([policies] if one else policies)])  # type: ignore[arg-type]


def distinct(contenders: Sequence[Contender]) -> list[Contender]:
    """The contenders without repeats. Two that differ may not share a name."""
    found: dict[str, Contender] = {}
    for contender in contenders:
        if found.setdefault(contender.name, contender) != contender:
            raise InputError(
                f"Two policies are named {contender.name!r}; label them as NAME=POLICY."
            )
    return list(found.values())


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
    train = _train_agent if contender.kind == "agent" else _train_entry
    return train(contender, problem, task)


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
    return {
        "track": track_of(task.track, task.steps_used),
        "access": dataclasses.asdict(task.access),
        "steps_used": task.steps_used,
        "over_budget": task.steps_used > task.steps,
        "training_seconds": round(time.perf_counter() - started - task.reporting_seconds, 2),
        "curve": [[p.steps, p.gain, p.gap_percent, p.exact] for p in task.curve],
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
            own = [frame for frame in frames if frame.filename == file]
            if own or len(contenders) == 1:
                place = f" at {file}, line {own[-1].lineno}" if own else ""
                raise InputError(
                    f"The entry {entry.name} failed{place}: {type(error).__name__}: {error}"
                ) from error
        raise


def _kept_folder(contender: Contender, problem: BaseProblem, seed: int) -> Path:
    results = load_results(contender.root)
    agents = [name for name, own in results.plan.policies.items() if own["kind"] == "agent"]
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
    return Prepared(policy, {"track": run.track} | spent)


def _seed_everything(seed: int) -> None:
    """Seed the global generators, so that an entry that forgets to is repeatable all the same."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)
