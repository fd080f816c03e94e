"""Locks that let several sweeps share a folder. The system frees those of a process that dies."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

_FOLDER = ".locks"


def _lock(folder: Path, name: str) -> filelock.BaseFileLock:
    (folder / _FOLDER).mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(folder / _FOLDER / name)


def plan_lock(folder: Path) -> filelock.BaseFileLock:
    """Hold this while reading a plan in order to change it."""
    return _lock(folder, "plan")


def claim(folder: Path, name: str) -> filelock.BaseFileLock | None:
    """Take a lock, for the caller to release; None if another sweep has it."""
    lock = _lock(folder, name)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        return None
    return lock


@contextlib.contextmanager
def at_work(folder: Path) -> Iterator[None]:
    """Show to `others_at_work` that a sweep is running. Enter it under the `plan_lock`."""
    lock = _lock(folder, f"sweep-{uuid.uuid4().hex}")
    try:
        with lock:
            yield
    finally:
        Path(lock.lock_file).unlink(missing_ok=True)


def others_at_work(folder: Path) -> bool:
    """Whether any sweep is running in the folder."""
    for path in (folder / _FOLDER).glob("sweep-*"):
        if (lock := claim(folder, path.name)) is None:
            return True
        lock.release()
    return False
