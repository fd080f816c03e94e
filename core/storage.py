"""Writing files whole or not at all, and checking the version of what is read."""

from __future__ import annotations

import contextlib
import csv
import hashlib
import importlib.metadata
import io
import json
import os
import platform
import re
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .errors import InputError

PathLike = str | os.PathLike[str]

_LIBRARIES = (
    "type-mating",
    "gymnasium",
    "numpy",
    "scipy",
    "numba",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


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
    if not isinstance(version, int | float) or version is True or version < 1 or version % 1:
        raise InputError(f"{source} has format_version {version!r}; this release writes {newest}.")
    if version > newest:
        raise InputError(
            f"{source} has format_version {version}, but this release reads up to {newest}; "
            "upgrade type-mating."
        )


def read_record(path: PathLike, newest: int) -> dict[str, Any]:
    """What `write_record` stored."""
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}); restore it.") from error
    if not isinstance(record, dict):
        raise InputError(f"{path} is damaged: it does not hold a JSON object; restore it.")
    check_version(record, newest, path)
    if record.pop("checksum", None) != checksum(record):
        raise InputError(f"{path} was edited or damaged: its checksum does not match; restore it.")
    return record


def write_record(path: PathLike, record: Mapping[str, Any], *, force: bool = False) -> None:
    """Store a JSON object, which has a `format_version`, with a checksum of its content."""
    plain = json.loads(json.dumps(record, allow_nan=False))
    write_whole(path, json.dumps(plain | {"checksum": checksum(plain)}) + "\n", force=force)


def checksum(content: object) -> str:
    """A digest of bytes, or of plain data whatever its layout and line endings on disk."""
    data = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def library_versions() -> dict[str, str]:
    """The installed versions of what results depend on."""
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Rows as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and re.match(r"\s*([=@]|[+-](?![\d.]+$))", cell)
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()


def check_writable(folder: PathLike) -> None:
    """Raise unless files can be made in `folder`, which need not exist yet."""
    path = Path(folder).absolute()
    nearest = next(parent for parent in (path, *path.parents) if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write in {folder}: {nearest} is not a writable folder.")
