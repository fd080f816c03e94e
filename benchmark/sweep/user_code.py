"""The user's code that a run depends on: sending it to a worker, and telling if it has changed.

That is an entry's local sources or its pickled function, and the files that its run read. Python's
audit events tell of every file that Python opens. They do not tell of one that a compiled library
or another process opens.
"""

from __future__ import annotations

import ast
import base64
import contextlib
import functools
import hashlib
import io
import os
import sys
import sysconfig
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from type_mating.core.errors import InputError
from type_mating.core.storage import checksum
from type_mating.evaluation.resolving import Entry, files_of

_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share", "~/.cache")
_LIBRARY_FOLDERS = ("site-packages", "dist-packages", "__pycache__", ".dist-info", ".egg-info")


@functools.cache
def _installed_folders() -> list[Path]:
    package = [
        folder
        for name, module in list(sys.modules.items())
        if name.split(".")[0] == "type_mating"
        for folder in getattr(module, "__path__", ())
    ]
    folders = [*_SYSTEM, *package, sysconfig.get_path("stdlib"), os.environ.get("NUMBA_CACHE_DIR")]
    return [Path(os.path.expanduser(folder)) for folder in folders if folder]  # noqa: PTH111


def is_installed(path: Path) -> bool:
    """Whether a file belongs to the system, a library or a cache, and so not to the user."""
    return any(part.endswith(_LIBRARY_FOLDERS) for part in path.parts) or any(
        path.is_relative_to(folder) for folder in _installed_folders()
    )


def _digest(path: Path) -> str | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except (OSError, ValueError):
        return None


def watch_reading(root: Path, known: Iterable[Path]) -> Callable[[], dict[str, str | None]]:
    """Watch this process from now on; call the result for the digest of each file read.

    Names are relative to `root` where they can be. A file under `root` that was tried and did not
    exist has None. Files that the process wrote, and `known` files and folders, are left out.
    """
    read: dict[Path, str | None] = {}
    written, loaded, left_out = set(), set(sys.modules), list(known)

    def note(path: Path) -> None:
        if path not in read:
            read[path] = None  # first, since the digest opens the file too
            if is_installed(path) or any(path.is_relative_to(other) for other in left_out):
                written.add(path)
            else:
                read[path] = _digest(path)

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("open", "sqlite3.connect") and not isinstance(arguments[0], int):
            path = _absolute(arguments[0])
            if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT):
                written.add(path)
            else:
                note(path)
        elif event == "os.rename":
            written.add(_absolute(arguments[1]))

    def digests() -> dict[str, str | None]:
        for name in sys.modules.keys() - loaded:  # an import may open only the .pyc file
            if isinstance(file := getattr(sys.modules[name], "__dict__", {}).get("__file__"), str):
                note(_absolute(file))
        return {
            (path.relative_to(root) if path.is_relative_to(root) else path).as_posix(): digest
            for path, digest in sorted(read.items())
            if path not in written
            and (path.is_file() if digest else path.is_relative_to(root) and not path.exists())
        }

    sys.addaudithook(hear)
    return digests


def _absolute(name: Any) -> Path:
    return Path(os.path.abspath(os.fsdecode(name)))  # noqa: PTH100  (a link may be turned elsewhere)


def change_finder() -> Callable[[Path, Mapping[str, str | None]], str | None]:
    """A function that names a file which is no longer as a run read it. It reads each file once."""
    now = functools.cache(_digest)
    return lambda root, read: next((n for n, then in read.items() if now(root / n) != then), None)


def local_sources(root: Path, modules: Iterable[str]) -> dict[str, bytes]:
    """These modules and all that they import, as far as they lie under `root`, by relative path."""
    found: dict[str, bytes] = {}
    pending = list(modules)
    while pending:
        for path in files_of(root, pending.pop()):
            relative = path.relative_to(root)
            if relative.as_posix() not in found:
                found[relative.as_posix()] = text = path.read_bytes()
                pending += _imports(text, relative.parent.parts)
    return found


def imported_by(sources: Mapping[str, bytes]) -> set[str]:
    """The modules that some source files name in their imports."""
    return {m for name, text in sources.items() for m in _imports(text, Path(name).parent.parts)}


def _imports(text: bytes, package: tuple[str, ...]) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):
        return []
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) - node.level + 1]) if node.level else []
            base += [node.module] if node.module else []
            modules += [".".join([*base, alias.name]) for alias in node.names] + [".".join(base)]
    return [module for module in modules if module]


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
