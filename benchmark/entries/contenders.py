"""Finding the contender that a name stands for: a baseline, an agent, a run folder or an entry."""

from __future__ import annotations

import dataclasses
import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from type_mating.baselines.bounds.belief import belief_fits
from type_mating.baselines.exact.budget import fits
from type_mating.baselines.exact.solver import at_hand
from type_mating.baselines.registry import BASELINES
from type_mating.core.errors import InputError, notify, unknown
from type_mating.evaluation.task import AGENTS, Entry

from ..store import PLAN_FILE
from .importing import load_entry, locate
from .pickling import name_of, root_of

# Policies by name or as entries, in a list or by label.
Policies = Sequence[str | Entry] | Mapping[str, str | Entry]

_SOLVABLE: dict[str, Callable[[Any], bool]] = {"optimal": fits, "belief": belief_fits}
_SOLVABLE["averaged"] = lambda problem: at_hand(problem.averaged)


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

    def is_too_large(self, problem: Any) -> bool:
        """Whether it is a baseline that must solve more than the memory budget holds."""
        solvable = _SOLVABLE.get(self.source) if self.kind == "baseline" else None
        if solvable is None or solvable(problem):
            return False
        notify(f"{problem.name} is too large to solve, so {self.source} is left out.")
        return True

    def entry(self) -> Entry:
        """The function of an entry."""
        return self.function or load_entry(self.root, self.source)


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
