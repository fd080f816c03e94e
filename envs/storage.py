"""Writing files whole or not at all, and checking the version of what is read."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import InputError

PathLike = str | os.PathLike[str]


def refuse_overwrite(path: PathLike, force: bool) -> None:
    """Raise if `path` exists, unless `force`. Call it before long work whose result goes there."""
    if not force and Path(path).exists():
        raise InputError(f"{path} exists; choose another name, or overwrite it with --force.")


def write_whole(path: PathLike, content: str | bytes, *, force: bool = False) -> None:
    """Write a file under a temporary name and move it into place. Text is written as UTF-8."""
    target = Path(path)
    refuse_overwrite(target, force)
    if target.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def check_version(record: Mapping[str, Any], newest: int, source: object) -> None:
    """Refuse a stored record whose `format_version` this release cannot read."""
    version = record.get("format_version")
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{source} has format_version {version!r}; it must be 1 to {newest}.")
    if version > newest:
        raise InputError(
            f"{source} has format_version {version}, but this release reads up to {newest}; "
            "upgrade type-mating."
        )


def read_record(path: PathLike, newest: int) -> dict[str, Any]:
    """A versioned JSON object that the package stored."""
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}); restore it.") from error
    if not isinstance(record, dict):
        raise InputError(f"{path} is damaged: it does not hold a JSON object; restore it.")
    check_version(record, newest, path)
    return record
