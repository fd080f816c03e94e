"""Locks that let several sweeps share a folder. The system frees those of a process that dies."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

_FOLDER = ".locks"


def named_lock(folder: Path, name: str, reentrant: bool = False) -> filelock.BaseFileLock:
    """A lock within a sweep's folder, which has not been taken yet."""
    (folder / _FOLDER).mkdir(parents=True, exist_ok=True)
    return filelock.FileLock((folder / _FOLDER / name).absolute(), is_singleton=reentrant)


def plan_lock(folder: Path) -> filelock.BaseFileLock:
    """Hold this to change a sweep's records. A thread that has it may take it again."""
    return named_lock(folder, "plan", reentrant=True)


def read_lock(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Hold this to read a record, since Windows cannot replace a file that is open.

    A folder with no locks of a sweep, or one that is another user's, is read without it.
    """
    usable = os.access(folder / _FOLDER / "plan", os.W_OK)
    return plan_lock(folder) if usable else contextlib.nullcontext()


def claim(folder: Path, name: str) -> filelock.BaseFileLock | None:
    """Take a lock, for the caller to release; None if another sweep has it."""
    lock = named_lock(folder, name)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        return None
    return lock


@contextlib.contextmanager
def at_work(folder: Path) -> Iterator[None]:
    """Show to `others_at_work` that a sweep is running. Enter it under the `plan_lock`."""
    lock = named_lock(folder, f"sweep-{uuid.uuid4().hex}")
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
