"""A disk cache of fitted rules, so that a rule is fitted once and not in every process.

An entry is a NumPy archive of plain arrays, named by a digest of all that decides them: the
function, its arguments, the package's source, the memory budget, the numerical libraries and the
kind of processor. So an entry is never stale; it is only no longer asked for, and is dropped when
the cache is full. A damaged entry, or a folder that cannot be written, only costs a new fit.

The folder is the user's cache folder, or the one that TYPE_MATING_CACHE_DIR names.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import json
import os
import platform
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
import platformdirs
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError
from type_mating.core.storage import write_whole
from type_mating.envs.interface.problem import BaseProblem

from .exact.budget import requested_gib

Arguments = ParamSpec("Arguments")

_PACKAGE = __name__.partition(".")[0]
_MOST_BYTES = 2**28


def cache_folder() -> Path:
    """Where fitted rules are kept. It may be deleted at any time."""
    given = os.environ.get("TYPE_MATING_CACHE_DIR")
    return Path(given or platformdirs.user_cache_dir("type-mating", appauthor=False))


def disk_cached(
    fit: Callable[Arguments, Mapping[str, ArrayLike]],
) -> Callable[Arguments, dict[str, Array]]:
    """Keep what a function gives, which is numbers, text or arrays by name; all return as arrays.

    The arguments must decide the result. They may be problems, arrays, and what JSON can hold.
    """

    @functools.wraps(fit)
    def cached(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> dict[str, Array]:
        path = _entry([fit.__module__, fit.__qualname__, arguments, keywords])
        if path is not None and (found := _read(path)) is not None:
            return found
        found = {name: np.asarray(value) for name, value in fit(*arguments, **keywords).items()}
        if path is not None:
            with contextlib.suppress(InputError, OSError):
                _write(path, found)
        return found

    return cached


def _entry(call: object) -> Path | None:
    """Where a call's result is kept; None if its arguments are not plain data."""
    key = [_code_digest(), requested_gib(), call]
    try:
        text = json.dumps(key, default=_as_plain_data, sort_keys=True)
    except TypeError:
        return None
    return cache_folder() / f"fit-{hashlib.sha256(text.encode()).hexdigest()[:32]}.npz"


def _as_plain_data(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if not isinstance(value, BaseProblem) or type(value).__module__.partition(".")[0] != _PACKAGE:
        raise TypeError("The digest does not cover the code of a user's own class.")
    return value.to_dict() | {"name": value.kind}


@functools.cache
def _code_digest() -> str:
    versions = [importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")]
    digest = hashlib.sha256(repr([platform.machine(), versions]).encode())
    root = importlib.import_module(_PACKAGE).__path__[0]
    for folder, inner, names in os.walk(root, followlinks=True):
        sources = sorted(name for name in names if name.endswith(".py"))
        inner[:] = sorted(inner) if sources else []
        for name in sources:
            digest.update(Path(folder, name).read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> dict[str, Array] | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            found = dict(archive)  # the archive has a checksum for each array
        # A damaged directory can leave an array out unnoticed, so the entry lists its own.
        return found if found.pop("_contents").tolist() == [path.name, *found] else None
    except Exception:  # damage takes many forms
        return None


def _write(path: Path, arrays: dict[str, Array]) -> None:
    archive = io.BytesIO()
    np.savez(archive, **arrays, _contents=[path.name, *arrays])  # type: ignore[arg-type]
    write_whole(path, archive.getvalue(), force=True)
    entries = [(entry.stat(), entry) for entry in path.parent.glob(f"fit-{'?' * 32}.npz")]
    room = _MOST_BYTES
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        room -= max(status.st_size, 2**16)  # which limits their number too
        if room < 0:
            entry.unlink()
