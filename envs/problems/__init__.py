"""Problems as users meet them: found by name or in a file, saved, and asked about their actions."""

from __future__ import annotations

import importlib.metadata
import io
import json
import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from type_mating.core.arrays import Bools
from type_mating.core.errors import InputError, unknown, whole_number
from type_mating.core.storage import PathLike, check_version, write_whole
from type_mating.core.text import as_text

from ..assembly import AssemblyProblem
from ..interface.problem import PROBLEM_CLASSES, WATCHERS, BaseProblem
from ..paired.problem import Problem
from ..queue.problem import QueueProblem
from .catalog import find_named, named_problems

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1_000_000

ProblemLike = BaseProblem | str | os.PathLike[str] | Mapping[str, Any]

# `log` is no part of the problem: `plant` writes it, and checks it when it reads it back.
_FILE_KEYS = ("format_version", "model", "log")
# Another installed package adds a model by naming its problem class in this group of entry points.
_PLUG_INS = "type_mating.models"


def load_problem(problem: ProblemLike) -> BaseProblem:
    """Find a problem. Every function that takes a problem calls this first.

    Args:
        problem: the name of one that comes with the package, of a random one (`kits-seed7`) or of
            a ladder's at any difficulty (`depth@5`); the path of a TOML or JSON problem file; the
            content of such a file, as a dict; or a problem, which is given back.

    Returns:
        A `Problem`, a `QueueProblem` or an `AssemblyProblem`.

    Raises:
        InputError: if the name is unknown, or the file cannot be read or has a bad field.

    Examples:
        >>> print(load_problem("paper-11"))
        paper-11: 4 types, holding cost 0.05, capacity 40
    """
    found = _find(problem)
    for watch in WATCHERS:
        watch(found, False)
    return found


def _find(problem: ProblemLike) -> BaseProblem:
    if isinstance(problem, BaseProblem):
        return problem
    if isinstance(problem, Mapping):
        return problem_from_dict(problem)
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"problem is {problem!r}; give a name, a file's path or a Problem.")
    if isinstance(problem, str) and (named := find_named(problem)):
        return named
    path = Path(problem)
    if not path.is_file() and path.suffix.lower() not in (".toml", ".json"):
        raise unknown("problem", str(problem), named_problems())
    try:
        return problem_from_dict(parse_file(path), name=path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_problem(problem: ProblemLike, path: PathLike, *, force: bool = False) -> None:
    """Write a problem file, whole or not at all.

    Args:
        problem: a name, a problem file or a problem.
        path: the file, which is JSON if it ends in .json, and otherwise TOML.
        force: whether a file that is there already may be replaced.

    Raises:
        InputError: if the file exists and `force` is not set, or it cannot be written.
    """
    problem = load_problem(problem)
    if Path(path).suffix.lower() == ".json":
        text = json.dumps(problem_to_dict(problem), indent=1)
    else:
        record = _file_keys(problem) | problem.as_written()
        text = tomli_w.dumps({key: _with_nan(item) for key, item in record.items()})
    write_whole(path, text, force=force)


def _with_nan(item: Any) -> Any:
    """Plain data for TOML, which has `nan` where JSON has `null`."""
    if isinstance(item, list):
        return [_with_nan(entry) for entry in item]
    return math.nan if item is None else item


def problem_to_dict(problem: BaseProblem) -> dict[str, Any]:
    """The whole problem as plain data, in the layout of a problem file."""
    return _file_keys(problem) | problem.to_dict()


def _file_keys(problem: BaseProblem) -> dict[str, Any]:
    model = {} if problem.kind == Problem.kind else {"model": problem.kind}
    return {"format_version": FORMAT_VERSION} | model


def problem_from_dict(record: object, name: str = "custom") -> BaseProblem:
    """The problem that plain data describes; `name` is used if the data holds none."""
    if not isinstance(record, Mapping):
        raise InputError("A problem must be a table of keys, such as holding_cost and values.")
    check_version({"format_version": FORMAT_VERSION, **record}, FORMAT_VERSION, "The problem")
    if not isinstance(log := record.get("log", {}), Mapping):
        raise InputError(f"log is {log!r}; give a table, or remove it.")
    fields = {"name": name} | {key: record[key] for key in record if key not in _FILE_KEYS}
    for other in () if "model" in record else (AssemblyProblem, QueueProblem):
        if keys := sorted(fields.keys() & other.OWN_KEYS):
            raise InputError(
                f"{keys[0]} is a key of the {other.kind} model; "
                f'add model = "{other.kind}" at the top.'
            )
    return _problem_class(str(record.get("model", Problem.kind))).from_dict(fields)


def _problem_class(model: str) -> type[BaseProblem]:
    if model.strip().lower() in PROBLEM_CLASSES:
        return PROBLEM_CLASSES[model.strip().lower()]
    others = importlib.metadata.entry_points(group=_PLUG_INS)
    if model not in others.names:
        raise unknown("model", model, [*PROBLEM_CLASSES, *sorted(others.names)])
    return others[model].load()  # type: ignore[no-any-return]


def parse_file(path: Path) -> object:
    """A problem file as plain data."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError("a problem file may be 1 MB at most, and this one is larger.")
    text = as_text(io.BytesIO(data)).read().replace("\xa0", " ")
    as_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        return json.loads(text, object_pairs_hook=_once_each) if as_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        comma = re.search(r"[=:]\s*\d+,\d", text)
        hint = " Write decimals with a point, as in 0.05." if comma else ""
        raise InputError(f"not valid {'JSON' if as_json else 'TOML'}: {error}.{hint}") from error


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table


def paired_only(problem: ProblemLike, what: str, instead: str) -> Problem:
    """The problem, if it is paired. Otherwise `what` is refused, naming what to use `instead`."""
    problem = load_problem(problem)
    if not isinstance(problem, Problem):
        raise InputError(
            f"{what} is for the paired model, and {problem.name} is of the {problem.kind} model; "
            f"use {instead}."
        )
    return problem


def as_queue(problem: ProblemLike) -> QueueProblem:
    """A paired problem's paced twin, where nothing is matched unless a policy says so.

    Args:
        problem: a name, a problem file or a problem. A queue problem is given back as it is.

    Returns:
        A problem of the queue model with the same numbers.

    Raises:
        InputError: for an assembly.
    """
    problem = load_problem(problem)
    if isinstance(problem, QueueProblem):
        return problem
    return QueueProblem.twin_of(paired_only(problem, "as_queue", "the problem as it is"))


# A problem's actions: which are legal, their numbers, and their words.


def action_masks(problem: ProblemLike, observations: ArrayLike) -> Bools:
    """Which actions are legal.

    Args:
        problem: a name, a problem file or a problem.
        observations: a batch (B, D), or a single one.

    Returns:
        Booleans (B, A), or (A,) for a single observation.

    Raises:
        InputError: if a row is no observation of the problem.

    Examples:
        >>> action_masks("paper-11", [1, -1, 0, 0]).nonzero()[0].tolist()
        [0, 1, 13]
    """
    mechanics = load_problem(problem).mechanics
    masks = mechanics.legal(mechanics.as_states(observations))
    return masks if np.ndim(observations) == 2 else masks[0]


def pair_action(problem: ProblemLike, left: int, right: int) -> int:
    """The action that mates a left part with a right part.

    Args:
        problem: a name, a problem file or a problem, of the paired or the queue model.
        left: the number of the left part's type.
        right: the number of the right part's type.

    Returns:
        The action's number.

    Raises:
        InputError: if a type is out of range, or the model has no such action.
    """
    return load_problem(problem).mechanics.pair_action(left, right)


def describe_action(problem: ProblemLike, action: int) -> str:
    """An action in words.

    Args:
        problem: a name, a problem file or a problem.
        action: the action's number.

    Returns:
        The words, with the problem's own names for its types or kinds.

    Raises:
        InputError: if the problem has no such action.

    Examples:
        >>> describe_action("rush", 1)
        'build 3 x part + rush order'
    """
    problem = load_problem(problem)
    return problem.model.describe(whole_number("action", action, 0, problem.num_actions - 1))
