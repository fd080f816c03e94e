"""A solution kept in a folder, finished or not.

`solution.json` has the problem, the bounds, and the SHA-256 digest of a NumPy archive beside it.
The archive has the values of the afterstates, and the grid that says whose they are, so it does not
depend on how a later release numbers states. A new archive is written under a new name before the
record names it, so a folder is whole whenever the writing stops.

One solve at a time may write, and holds a lock for that. A finished solution never changes, so it
is read with no lock, and the locks and whatever a killed solve left behind can then be deleted.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import io
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.core import storage
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, notify
from type_mating.core.storage import PathLike
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import problem_from_dict, problem_to_dict

from .grid import Grid
from .solution import OptimalPolicy, Solution, solution_of

FORMAT_VERSION = 1
_RECORD = "solution.json"
_ARCHIVES = f"values-{'[0-9a-f]' * 16}.npz"
_SECONDS_BETWEEN_STORES = 60


def has_solution(folder: PathLike) -> bool:
    """Whether a folder holds a solution, finished or not."""
    return Path(folder, _RECORD).exists()


def read_finished(folder: PathLike, problem: BaseProblem | None) -> Solution:
    """A folder's finished solution, which must be for `problem` if one is given."""
    if (record := _record(folder, problem)) is None:
        raise InputError(
            f"{folder} holds no solution; give a folder that type-mating solve --out wrote."
        )
    if not record["converged"]:
        raise InputError(
            f"The solve in {folder} is not finished: the gain is only known to lie from "
            f"{record['lower']:.8g} to {record['upper']:.8g}. Solve into the same folder to resume "
            "it."
        )
    return _read(folder, record)


@contextlib.contextmanager
def reserve(folder: PathLike, problem: BaseProblem) -> Iterator[Solution | None]:
    """Keep other solves out of a folder, and give what it holds of a problem's solution, if any."""
    with contextlib.ExitStack() as locks:
        record = _record(folder, problem)
        if not (record and record["converged"]):
            _lock(folder, problem, locks)
            record = _record(folder, problem)
            _remove_leftovers(folder, record)
        yield _read(folder, record) if record else None
    if (record := _record(folder, problem)) and record["converged"]:
        _remove_leftovers(folder, record, ".solving*.lock")


def _lock(folder: PathLike, problem: BaseProblem, locks: contextlib.ExitStack) -> None:
    """Wait for a solve of the same problem, and refuse to wait for that of another."""
    import filelock

    storage.check_writable(folder)
    Path(folder).mkdir(parents=True, exist_ok=True)
    digest = storage.checksum(problem_to_dict(problem) | {"name": ""})
    own, shared = (filelock.FileLock(Path(folder, f".solving{n}.lock")) for n in (f"-{digest}", ""))
    try:
        locks.enter_context(own.acquire(timeout=0))
    except filelock.Timeout:
        notify(f"Another process is solving {problem.name} into {folder}; waiting for it.")
        locks.enter_context(own.acquire())
    try:
        locks.enter_context(shared.acquire(timeout=0))
    except filelock.Timeout:
        if not ((record := _record(folder, problem)) and record["converged"]):
            raise InputError(
                f"Another problem is being solved into {folder}, and a folder holds one problem's "
                "solution; give another folder."
            ) from None


def _remove_leftovers(folder: PathLike, record: dict[str, Any] | None, *patterns: str) -> None:
    """Delete drafts, and archives that the record does not name, where the system allows it."""
    kept = record and _archive(folder, record["sha256"])
    for pattern in (_ARCHIVES, storage.drafts_of(_ARCHIVES), storage.drafts_of(_RECORD), *patterns):
        for path in set(Path(folder).glob(pattern)) - {kept}:
            with contextlib.suppress(OSError):
                path.unlink()


class Checkpoint:
    """Stores a solve's latest values every minute, in a reserved `folder` unless that is None."""

    def __init__(self, folder: PathLike | None, problem: BaseProblem) -> None:
        self._folder, self._problem, self._stored_at = folder, problem, time.monotonic()
        self._latest: tuple[Grid, Floats, float, float] | None = None

    def note(self, afterstates: Grid | Ints, w: Floats, lower: float, upper: float) -> None:
        """Take note of the values of all afterstates, and of the bounds that they prove."""
        if self._folder is not None and math.isfinite(upper - lower):
            grid = afterstates if isinstance(afterstates, Grid) else Grid.of_list(afterstates)
            self._latest = grid, w.copy(), lower, upper  # Ctrl-C may come in the middle of a sweep
            if time.monotonic() - self._stored_at > _SECONDS_BETWEEN_STORES:
                self.store(converged=False)

    def store(self, converged: bool) -> None:
        """Store the last values noted, if there are any."""
        if self._folder is None or self._latest is None:
            return
        grid, w, lower, upper = self._latest
        archive = io.BytesIO()
        np.savez(archive, values=w, **dataclasses.asdict(grid))
        content = archive.getvalue()
        digest = hashlib.sha256(content).hexdigest()
        storage.write_whole(_archive(self._folder, digest), content, force=True)
        record = {
            "format_version": FORMAT_VERSION,
            "problem": problem_to_dict(self._problem),
            "lower": lower,
            "upper": upper,
            "converged": converged,
            "sha256": digest,
        }
        storage.write_record(Path(self._folder, _RECORD), record, force=True)
        _remove_leftovers(self._folder, record)
        self._stored_at = time.monotonic()


def _record(folder: PathLike, problem: BaseProblem | None) -> dict[str, Any] | None:
    """The folder's record, if it has one. It must be for `problem`, if that is given."""
    if not has_solution(folder):
        return None
    record = storage.read_record(Path(folder, _RECORD), FORMAT_VERSION)
    solved = problem_from_dict(record["problem"])
    if problem is not None and solved != problem_from_dict(problem_to_dict(problem)):
        ours, theirs = problem.to_dict() | {"name": solved.name}, solved.to_dict()
        differing = [key for key in ours if ours[key] != theirs.get(key)]
        difference = ", ".join(differing) if problem.kind == solved.kind else "model"
        raise InputError(
            f"{folder} holds the solution of another problem, named {solved.name}, which differs "
            f"from {problem.name} in its {difference}; give another folder."
        )
    return record | {"problem": problem or solved}


def _read(folder: PathLike, record: dict[str, Any]) -> Solution:
    path = _archive(folder, record["sha256"])
    remedy = "restore it, or solve again into another folder."
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; {remedy}") from error
    if hashlib.sha256(content).hexdigest() != record["sha256"]:
        raise InputError(f"{path} is truncated or damaged: its checksum does not match; {remedy}")
    arrays = dict(np.load(io.BytesIO(content)))
    values = arrays.pop("values")
    policy = OptimalPolicy(record["problem"], "env", Grid(**arrays), values)
    return solution_of(policy, record["lower"], record["upper"], record["converged"])


def _archive(folder: PathLike, digest: str) -> Path:
    return Path(folder, f"values-{digest[:16]}.npz")
