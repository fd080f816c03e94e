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
import shutil
import stat
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError
from .text import printable

PathLike = str | os.PathLike[str]
Result = TypeVar("Result")

# Windows refuses to replace a file that another process has open, and to open one that is being
# replaced. A reader or a virus scanner lets go within moments, so these are the seconds to wait.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0) if os.name == "nt" else ()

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
    """Write a file under a temporary name and move it into place. Text is written as UTF-8.

    An existing file keeps its mode and owner, and a link to it stays a link. A read-only file is
    refused. A pipe, a device and a file with several names are written in place.
    """
    refuse_overwrite(path, force)
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    data = content.encode() if isinstance(content, str) else content
    try:
        old = Path(path).stat() if Path(path).exists() else None
        if old and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only.")
        if old and (not stat.S_ISREG(old.st_mode) or old.st_nlink > 1):
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data, old)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def _replace(target: Path, data: bytes, old: os.stat_result | None) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_beside(target)
    try:
        with draft.open("wb") as file:
            if old:
                _take_over(draft, old)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _when_free(lambda: draft.replace(target))
    finally:
        draft.unlink(missing_ok=True)


def _when_free(action: Callable[[], Result]) -> Result:
    """Do something to a file, waiting a few seconds if another process has it open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(pause)
    try:
        return action()
    except PermissionError as error:
        if _PAUSES:
            error.strerror = f"{error.strerror}. If another program has it open, close it there"
        raise


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex}.tmp")


def drafts_of(name: str) -> str:
    """A glob for what a process leaves if it is killed while it writes a file of a short `name`."""
    return f".{name}.*.tmp"


def _take_over(path: Path, old: os.stat_result) -> None:
    """Give `path` the owner and the mode of what it replaces, as far as the system allows."""
    for owner in (-1, old.st_uid):
        with contextlib.suppress(OSError, AttributeError):  # Windows has no chown
            os.chown(path, owner, old.st_gid)
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


@contextlib.contextmanager
def whole_folder(path: PathLike) -> Iterator[Path]:
    """An empty folder to fill, which then takes the place of `path` and of all that is in it.

    The old folder and its files pass on their modes and owners, and a link to it stays a link.
    """
    target = Path(os.path.realpath(path))
    draft, old = _draft_beside(target), _draft_beside(target)
    try:
        draft.mkdir(parents=True)
        if target.exists():
            _take_over(draft, target.stat())
        yield draft
        if target.exists():
            for new in draft.iterdir():
                if (target / new.name).exists():
                    _take_over(new, (target / new.name).stat())
            _when_free(lambda: target.rename(old))
        _when_free(lambda: draft.rename(target))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


def check_version(record: Mapping[str, Any], newest: int, source: object) -> None:
    """Refuse a stored record whose `format_version` this release cannot read."""
    version = record.get("format_version")
    if not isinstance(version, int | float) or version is True or version < 1 or version % 1:
        raise InputError(f"{source} has format_version {version!r}; give the number {newest}.")
    if version > newest:
        raise InputError(
            f"{source} has format_version {version}, but this release reads up to {newest}; "
            "upgrade type-mating."
        )


def read_record(path: PathLike, newest: int) -> dict[str, Any]:
    """What `write_record` stored. It is refused if damaged, or of a version past `newest`."""
    try:
        record = json.loads(_when_free(Path(path).read_bytes))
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


def processor() -> str:
    """The kind of processor, as "x86_64 znver5". Training rounds differently on another kind."""
    from llvmlite.binding import get_host_cpu_name

    return f"{platform.machine()} {get_host_cpu_name()}"


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Rows as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        if not isinstance(cell, str):
            return cell
        text = printable(cell)
        return f"'{text}" if re.match(r"\s*([=@]|[+-](?![\d.]+$))", text) else text

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()


def write_csv(path: PathLike, text: str, force: bool = False) -> None:
    """Write CSV, with the byte-order mark that Excel needs if it is not plain ASCII."""
    write_whole(path, text if text.isascii() else f"\ufeff{text}", force=force)


def check_writable(folder: PathLike) -> None:
    """Raise unless files can be made in `folder`, which need not exist yet."""
    path = Path(folder).absolute()
    nearest = next(parent for parent in (path, *path.parents) if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write in {folder}: {nearest} is not a writable folder.")
