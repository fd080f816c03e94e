"""A solution kept in a folder, finished or not.

`solution.json` has the problem, the bounds, and the SHA-256 digest of a NumPy archive beside it.
The archive has the values of the held states, and the grid that says whose they are, so it does not
depend on how a later release numbers states. A new archive is written under a new name before the
record names it, so a folder is whole whenever the writing stops.
"""

from __future__ import annotations

import dataclasses
import hashlib
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, read_record, write_record, write_whole
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import problem_from_dict, problem_to_dict

from .grid.layout import Grid

FORMAT_VERSION = 1
_RECORD = "solution.json"


class Stored(NamedTuple):
    """Values of the states that `grid` may hold, and the bounds on the gain that they prove."""

    problem: BaseProblem
    lower: float
    upper: float
    converged: bool
    grid: Grid
    values: Floats


def has_solution(folder: PathLike) -> bool:
    """Whether a folder holds a solution, finished or not."""
    return Path(folder, _RECORD).exists()


def store(folder: PathLike, stored: Stored) -> None:
    """Write a solution, in place of the one that the folder has."""
    archive = io.BytesIO()
    grid = {item.name: getattr(stored.grid, item.name) for item in dataclasses.fields(Grid)}
    np.savez(archive, values=stored.values, **grid)
    content = archive.getvalue()
    digest = hashlib.sha256(content).hexdigest()
    write_whole(_archive(folder, digest), content, force=True)
    earlier = has_solution(folder) and read_record(Path(folder, _RECORD), FORMAT_VERSION)["sha256"]
    record = {
        "format_version": FORMAT_VERSION,
        "problem": problem_to_dict(stored.problem),
        "lower": stored.lower,
        "upper": stored.upper,
        "converged": stored.converged,
        "sha256": digest,
    }
    write_record(Path(folder, _RECORD), record, force=True)
    if earlier and earlier != digest:
        _archive(folder, earlier).unlink(missing_ok=True)


def read(folder: PathLike, problem: BaseProblem | None) -> Stored:
    """What `store` wrote, which must be for `problem` if one is given."""
    if not has_solution(folder):
        raise InputError(
            f"{folder} holds no solution; give a folder that type-mating solve --out wrote."
        )
    record = read_record(Path(folder, _RECORD), FORMAT_VERSION)
    solved = problem_from_dict(record["problem"])
    if problem is not None and solved != problem_from_dict(problem_to_dict(problem)):
        ours, theirs = problem.to_dict() | {"name": solved.name}, solved.to_dict()
        differing = [key for key in ours if ours[key] != theirs.get(key)]
        difference = ", ".join(differing) if problem.kind == solved.kind else "model"
        raise InputError(
            f"{folder} holds the solution of another problem, named {solved.name}, which differs "
            f"from {problem.name} in its {difference}; give another folder."
        )
    path = _archive(folder, record["sha256"])
    remedy = "restore it, or solve again into another folder."
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; {remedy}") from error
    if hashlib.sha256(content).hexdigest() != record["sha256"]:
        raise InputError(f"{path} is truncated or damaged: its checksum does not match; {remedy}")
    arrays = dict(np.load(io.BytesIO(content)))
    values, figures = arrays.pop("values"), (record["lower"], record["upper"], record["converged"])
    return Stored(problem or solved, *figures, Grid(**arrays), values)


def _archive(folder: PathLike, digest: str) -> Path:
    return Path(folder, f"values-{digest[:16]}.npz")
