"""Problem files, in TOML or JSON, and finding a problem by name or path."""

from __future__ import annotations

import io
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from type_mating.core.errors import InputError, unknown
from type_mating.core.storage import PathLike, check_version, write_whole
from type_mating.core.text import as_text

from .catalog import named_problems
from .paired.problem import DEFAULT_CAPACITY, Panel, Problem

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1_000_000

ProblemLike = Problem | str | os.PathLike[str]

# `log` is a table of how `fit` read its log, for `replay`; it is no part of the problem.
_KEYS = ("format_version", "name", "holding_cost", "capacity", "types", "log")
LOG_KEYS = (
    *("sheet", "side_column", "type_column", "sites", "left_label", "right_label"),
    *("pass_label", "fail_label", "empty", "skip_bad_rows"),
)
_TABLE_KEYS = ("left", "right", "values")
_PANEL_KEYS = ("sites", "good", "salvage", "defect_probability", "left", "right")


def load_problem(problem: ProblemLike) -> Problem:
    """A named problem, the problem in a TOML or JSON file, or a `Problem` as it is."""
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"problem is {problem!r}; give a name, a file's path or a Problem.")
    if isinstance(problem, str) and problem in named_problems():
        return named_problems()[problem]
    path = Path(problem)
    if not path.is_file() and path.suffix.lower() not in (".toml", ".json"):
        raise unknown("problem", str(problem), named_problems())
    try:
        return problem_from_dict(parse_file(path), name=path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_problem(problem: ProblemLike, path: PathLike, *, force: bool = False) -> None:
    """Write a problem file: JSON if `path` ends in .json, else TOML."""
    record = problem_to_dict(load_problem(problem))
    as_json = Path(path).suffix.lower() == ".json"
    write_whole(
        path, json.dumps(record, indent=1) if as_json else tomli_w.dumps(record), force=force
    )


def problem_to_dict(problem: Problem) -> dict[str, Any]:
    """The whole problem as plain data, in the layout of a problem file."""
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": problem.name,
        "holding_cost": problem.holding_cost,
        "capacity": problem.capacity,
        "types": list(problem.types),
    }
    sides = {"left": problem.left.tolist(), "right": problem.right.tolist()}
    if problem.panel is None:
        return record | sides | {"values": problem.values.tolist()}
    return record | {"panel": vars(problem.panel) | sides}


def problem_from_dict(record: object, name: str = "custom") -> Problem:
    """The problem that plain data describes; `name` is used if the data holds none."""
    if not isinstance(record, Mapping):
        raise InputError("A problem must be a table of keys, such as holding_cost and values.")
    check_version({"format_version": FORMAT_VERSION, **record}, FORMAT_VERSION, "The problem")
    _check_keys(record, (*_KEYS, *_TABLE_KEYS, "panel"), ("holding_cost",), "key")
    if not isinstance(log := record.get("log", {}), Mapping):
        raise InputError(f"log is {log!r}; give a table, or remove it.")
    _check_keys(log, LOG_KEYS, (), "[log] key")
    if "panel" in record:
        fields = _panel_fields(record)
    else:
        _check_keys(record, (*_KEYS, *_TABLE_KEYS), _TABLE_KEYS, "key")
        fields = {key: record[key] for key in _TABLE_KEYS}
    return Problem(
        holding_cost=record["holding_cost"],
        capacity=record.get("capacity", DEFAULT_CAPACITY),
        types=record.get("types"),
        name=record.get("name", name),
        **fields,
    )


def _panel_fields(record: Mapping[str, Any]) -> dict[str, Any]:
    table = record["panel"]
    if not isinstance(table, Mapping):
        raise InputError(f"panel is {table!r}; give a table with sites, good and salvage.")
    for key in _TABLE_KEYS:
        if key in record:
            remedy = "remove one of them" if key == "values" else "move it into that table"
            raise InputError(f"{key} stands beside a [panel] table; {remedy}.")
    _check_keys(table, _PANEL_KEYS, ("sites", "good", "salvage"), "[panel] key")
    panel = Panel(table["sites"], table["good"], table["salvage"])
    given = {"defect_probability", "left", "right"} & set(table)
    if given == {"defect_probability"}:
        left = right = panel.probabilities(table["defect_probability"])
    elif given == {"left", "right"}:
        left, right = table["left"], table["right"]
    else:
        raise InputError("[panel] needs either defect_probability, or both left and right.")
    return {"values": panel.values, "left": left, "right": right, "panel": panel}


def _check_keys(
    table: Mapping[str, Any], known: tuple[str, ...], required: tuple[str, ...], what: str
) -> None:
    for key in table:
        if key not in known:
            raise unknown(what, key, known)
    for key in required:
        if key not in table:
            raise InputError(f"The {what} {key!r} is missing; add it.")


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
