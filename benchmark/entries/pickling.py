"""Sending a user's function or class to a worker, and telling whether it has changed."""

from __future__ import annotations

import base64
import contextlib
import functools
import io
import sys
import types
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from type_mating.core.errors import InputError
from type_mating.core.storage import checksum
from type_mating.evaluation.resolving import Entry

from .file_tracking import is_installed


@dataclass(frozen=True)
class Packed:
    """A pickled callable with the folders to import from, its digest, and its imports."""

    content: dict[str, Any]
    fingerprint: str
    modules: set[str]


def _unwrapped(entry: Entry) -> Any:
    return _unwrapped(entry.func) if isinstance(entry, functools.partial) else entry


def name_of(entry: Entry) -> str:
    """The name that a callable was defined with."""
    function = _unwrapped(entry)
    return str(getattr(function, "__name__", type(function).__name__))


def root_of(entry: Entry) -> Path:
    """The folder that its module was imported from, if that is the user's; else the working one."""
    module = _users_module(entry)
    if module is None:
        return Path.cwd()
    path = Path(module.__file__ or "").resolve()
    depth = module.__name__.count(".") + (path.name == "__init__.py")
    return path.parents[min(depth, len(path.parents) - 1)]


def _users_module(entry: Entry) -> types.ModuleType | None:
    module = sys.modules.get(getattr(_unwrapped(entry), "__module__", ""))
    file = getattr(module, "__file__", None)
    return module if file and not is_installed(Path(file)) else None


def pack(entry: Entry) -> Packed:
    """Pickle a callable with all that it uses of the module that defines it."""
    stable = io.BytesIO()
    pickler = _StablePickler(stable)
    try:
        with _by_value(_users_module(entry)):
            data = cloudpickle.dumps(entry)
            pickler.dump(entry)
    except Exception as error:
        raise InputError(
            f"{name_of(entry)} cannot be sent to a worker process ({error}). Let it make such "
            "objects itself, or name an entry as FILE.py:NAME."
        ) from error
    content = {"pickle": base64.b64encode(data).decode(), "path": [*map(str, sys.path)]}
    return Packed(content, checksum(stable.getvalue()), pickler.modules)


def unpack(content: dict[str, Any]) -> Any:
    """In a worker: the callable that was packed."""
    sys.path[:] = dict.fromkeys([*sys.path, *content["path"]])
    return cloudpickle.loads(base64.b64decode(content["pickle"]))


@contextlib.contextmanager
def _by_value(module: types.ModuleType | None) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _StablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Gives the same bytes in every process, wherever the code stands in its file."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def persistent_id(self, item: Any) -> Any:
        if isinstance(item, types.CodeType):
            return [item.co_code, item.co_consts, item.co_names, item.co_varnames]
        if isinstance(item, set | frozenset):
            return sorted(item, key=repr)
        if type(item) is str:  # pickle writes equal strings differently if they are one object
            return bytearray(item.encode(errors="backslashreplace"))
        return None

    def reducer_override(self, item: Any) -> Any:
        reduced = super().reducer_override(item)
        if isinstance(item, types.ModuleType):
            self.modules.add(item.__name__)
        elif isinstance(item, type | types.FunctionType) and reduced is NotImplemented:
            self.modules.add(item.__module__ or "builtins")
        elif isinstance(item, type) and len(reduced) > 2:  # without the class's random tag
            return (type, (item.__name__, item.__bases__, {}), *reduced[2:])
        return reduced
