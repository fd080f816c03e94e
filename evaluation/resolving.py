"""From any way of naming a policy to the policy, for Python and the commands alike.

A name is that of a baseline or an agent, a run folder, `SWEEP:LABEL` for a policy that a sweep
kept, or an entry as `module:name` or `file.py:name`. `find_contender` says which it is, `make`
computes, loads or trains it, and `resolve` does both.
"""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import pkgutil
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from type_mating.baselines.markov_check import own_randomness, seed_globals
from type_mating.baselines.policies import Policy
from type_mating.baselines.registry import AGENTS, BASELINES, REGISTRY, baseline, require_applies
from type_mating.core.errors import InputError, MissingExtraError, notify, unknown
from type_mating.core.storage import PathLike
from type_mating.envs.interface.problem import BaseProblem

from .adapters import Preprocess, as_policy

if TYPE_CHECKING:
    from .task import Task

Entry = Callable[..., Any]
# Policies by name or as entries, in a list or by label.
Policies = Sequence[str | Entry] | Mapping[str, str | Entry]

# What the folders above this one supply. Like Gymnasium's entry points, each is imported only
# when a name needs it.
_SUPPLIED = {
    "learn": "type_mating.agents.training:learn",
    "settings_for": "type_mating.agents.settings:settings_for",
    "load_run": "type_mating.agents:load_run",
    "open_kept": "type_mating.benchmark.kept:open_kept",
    "kept_folder": "type_mating.benchmark.kept:kept_folder",
    "name_of": "type_mating.benchmark.sweep.user_code:name_of",
    "root_of": "type_mating.benchmark.sweep.user_code:root_of",
}
_PLAN_FILE = "sweep.json"


def _supplied(name: str) -> Any:
    return pkgutil.resolve_name(_SUPPLIED[name])


def resolve(
    problem: BaseProblem,
    policy: Any,
    deterministic: bool = True,
    context: bool = False,
    preprocess: Preprocess | None = None,
    mask: bool = True,
) -> Policy:
    """Whatever `evaluate` takes, as a policy for a problem. A learner is trained with seed 0."""
    if isinstance(policy, str | Path):
        contender = find_contender(str(policy))
        with running(contender), own_randomness():
            policy = make(contender, problem).source
    return as_policy(problem, policy, deterministic, context, preprocess, mask)


@dataclass(frozen=True)
class Contender:
    """A way to get a policy for a problem.

    Attributes:
        source: a baseline's or an agent's name, `module:name`, a callable's name, or for "kept"
            the label of a policy in a sweep.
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

    @property
    def has_run_folder(self) -> bool:
        """Whether it is one of the agents that need torch, and are kept as run folders."""
        return self.kind == "agent" and AGENTS[self.source].entry is None

    def is_baseline(self, name: str) -> bool:
        """Whether it is that baseline, under whatever label."""
        return (self.kind, self.source) == ("baseline", name)

    def applies(self, problem: BaseProblem) -> bool:
        """Whether it makes sense for a problem, as far as the registry tells."""
        return self.kind not in ("baseline", "agent") or REGISTRY[self.source].applies(problem)

    def is_too_large(self, problem: BaseProblem) -> bool:
        """Whether it is a baseline that must solve more than the memory budget holds."""
        if self.kind != "baseline" or BASELINES[self.source].affordable(problem):
            return False
        notify(f"{problem.name} is too large to solve, so {self.source} is left out.")
        return True

    def entry(self) -> Entry:
        """A learner's function, which takes a `Task` and then the settings by name."""
        if self.has_run_folder:
            learn, settings_for = _supplied("learn"), _supplied("settings_for")
            return lambda task, **given: learn(task, self.source, settings_for(self.source, given))
        if self.kind == "agent":
            return pkgutil.resolve_name(str(AGENTS[self.source].entry))  # type: ignore[no-any-return]
        return self.function or _load_entry(self.root, self.source)


def find_contender(given: str | Entry, label: str = "") -> Contender:
    """What a text names, or a callable as an entry. `label=...` gives it another name."""
    if callable(given):
        name = _supplied("name_of")(given)
        found = Contender(name, "entry", name, _supplied("root_of")(given), function=given)
    elif not isinstance(given, str):
        raise InputError(f"A policy is {given!r}; give a name, or a function that takes a Task.")
    else:
        if not label:
            label, given = _split_label(given)
        found = _named(given.strip() if label else given)
    return dataclasses.replace(found, name=label.strip(), labelled=True) if label else found


def _split_label(text: str) -> tuple[str, str]:
    """The two sides of `LABEL=NAME`. A folder, or a label in a sweep, may have an = of its own."""
    for start in (0, *(place + 1 for place, letter in enumerate(text) if letter == "=")):
        name = text[start:].strip() if start else text
        if Path(name).is_dir() or _kept(name):
            break
    return text[: max(start - 1, 0)], text[start:]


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


def _named(source: str) -> Contender:
    if (name := source.lower()) in REGISTRY:
        found = Contender(name, "baseline" if name in BASELINES else "agent", name)
        if found.learns:
            found.entry()  # a missing extra is reported at once
        return found
    if Path(source, _PLAN_FILE).is_file():
        raise InputError(f"{source} is a sweep; name one of its policies as {source}:LABEL.")
    if source and Path(source).is_dir():
        return Contender(source, "run", _supplied("load_run")(source).algorithm, Path(source))
    if kept := _kept(source):
        return kept
    if ":" in source:
        return _entry_named(source)
    if Path(source).is_file():
        raise InputError(
            f"{source} is a file. Name an entry in a Python file as FILE.py:NAME: a function that "
            "takes a Task and returns a policy, which may be a model that it loads."
        )
    error = unknown("policy", source, REGISTRY)
    raise InputError(f"{error} A run folder or module:name is a policy too.")


def _kept(text: str) -> Contender | None:
    """A policy that a sweep kept, if `text` is `SWEEP:LABEL`."""
    for place, letter in enumerate(text):
        if letter == ":" and Path(text[:place], _PLAN_FILE).is_file():
            return Contender(text, "kept", text[place + 1 :], Path(text[:place]))
    return None


def run_folder(given: PathLike, problem: str | None = None, seed: int | None = None) -> Path:
    """The run folder that `SWEEP:LABEL` stands for; any other path, as it is."""
    if Path(given).is_dir() or (kept := _kept(str(given))) is None:
        return Path(given)
    return Path(_supplied("kept_folder")(kept.root, kept.source, problem, seed))


# A user's entries.


def _entry_named(source: str) -> Contender:
    """The entry `module:name`, imported from the working folder, or `path/to/file.py:name`."""
    (module, _, name), root = source.rpartition(":"), Path.cwd()
    if module.endswith(".py"):
        path = Path(module).resolve()
        if not path.is_file():
            raise InputError(f"The entry {source!r} names {module}, and there is no such file.")
        module, root = path.stem, path.parent
    found = Contender(source, "entry", f"{module}:{name}", root)
    found.entry()  # so that a faulty one is reported at once
    return found


def _load_entry(root: Path, source: str) -> Entry:
    """Import `module:name`, looking in `root` first."""
    module_name, _, name = source.rpartition(":")
    if str(root) not in sys.path:
        sys.path.insert(0, str(root))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            module = importlib.import_module(module_name)
    except MissingExtraError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot import {module_name!r} for the entry {source!r}: "
            f"{type(error).__name__}: {error}"
        ) from error
    expected = files_of(root, module_name)[-1:]
    if expected and Path(module.__file__ or "").resolve() != expected[0].resolve():
        raise InputError(f"{expected[0]} has the name of another loaded module; rename it.")
    entry = getattr(module, name, None)
    if not callable(entry):
        names = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == module_name]
        raise unknown(f"function of {module_name}", name, names or ["none"])
    return entry  # type: ignore[no-any-return]


def files_of(root: Path, module: str) -> list[Path]:
    """The files under `root` that importing `module` runs, its own last."""
    parts = module.split(".")
    packages = [root.joinpath(*parts[: k + 1], "__init__.py") for k in range(len(parts))]
    file = root.joinpath(*parts[:-1], f"{parts[-1]}.py")
    return [path for path in (*packages, file) if path.is_file()]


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


# Computing, loading and training.


@dataclass(frozen=True)
class Made:
    """What a contender gave for a problem.

    Attributes:
        source: a rule, a run, or whatever a learner returned.
        task: what a learner was given, and `seconds` how long it took, its reports included.
        origin: what is recorded of how a policy was learned, if it was loaded.
    """

    problem: BaseProblem
    source: Any
    task: Task | None = None
    seconds: float = 0.0
    origin: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_run(cls, problem: BaseProblem, folder: Path) -> Made:
        """A run folder's agent."""
        run = _supplied("load_run")(folder)
        kept = run.results.keys() & {"steps_used", "training_seconds", "access"}
        origin = {"track": run.track, "steps": run.steps} | {key: run.results[key] for key in kept}
        return cls(problem, run, origin=origin)

    @property
    def policy(self) -> Policy:
        """Its greedy policy."""
        return as_policy(self.problem, self.source)


def make(
    contender: Contender,
    problem: BaseProblem,
    seed: int | None = None,
    steps: int | None = None,
    curves: bool = False,
    out: Path | None = None,
) -> Made:
    """Compute, load or train a contender's policy. The other arguments are those of a `Task`."""
    from .task import Task  # whose `collect` takes names in its turn

    if contender.kind == "baseline":
        return Made(problem, baseline(contender.source, problem))
    if contender.kind == "run":
        return Made.of_run(problem, contender.root)
    if contender.kind == "kept":
        return _supplied("open_kept")(contender.root, contender.source, problem, seed)  # type: ignore[no-any-return]
    if contender.kind == "agent":
        require_applies(contender.source, problem)
    entry, task = contender.entry(), Task(problem, seed or 0, steps, curves=curves, out=out)
    seed_globals(task.seed)  # so that an entry that forgets to is repeatable all the same
    started = time.perf_counter()
    try:
        with task.training(hide_curve=contender.kind == "entry"):
            returned = entry(task, **contender.settings)
    except (TypeError, AttributeError) as error:
        if "'Task'" not in str(error):
            raise
        raise InputError(
            f"{contender.name} takes its argument for something else than a Task ({error}). An "
            "entry is a function from a Task to a policy."
        ) from error
    return Made(problem, returned, task, time.perf_counter() - started)
