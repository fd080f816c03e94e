"""Finding a user's entry, `module:name`, and the local source files that it consists of."""

from __future__ import annotations

import ast
import contextlib
import importlib
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from type_mating.core.errors import InputError, MissingExtraError, unknown
from type_mating.evaluation.task import Entry


def locate(source: str) -> tuple[Path, str]:
    """The folder to import from and `module:name`, for that or for `path/to/file.py:name`."""
    module, _, name = source.rpartition(":")
    if module.endswith(".py"):
        path = Path(module).resolve()
        if not path.is_file():
            raise InputError(f"The entry {source!r} names {module}, and there is no such file.")
        return path.parent, f"{path.stem}:{name}"
    return Path.cwd(), source


def load_entry(root: Path, source: str) -> Entry:
    """Import `module:name`, looking in `root` first."""
    module_name, _, name = source.rpartition(":")
    if str(root) not in sys.path:
        sys.path.insert(0, str(root))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            module = importlib.import_module(module_name)
    except MissingExtraError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot import {module_name!r} for the entry {source!r}: "
            f"{type(error).__name__}: {error}"
        ) from error
    expected = _files_of(root, module_name)[-1:]
    if expected and Path(module.__file__ or "").resolve() != expected[0].resolve():
        raise InputError(f"{expected[0]} has the name of another loaded module; rename it.")
    entry = getattr(module, name, None)
    if not callable(entry):
        names = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == module_name]
        raise unknown(f"function of {module_name}", name, names or ["none"])
    return entry  # type: ignore[no-any-return]


def local_sources(root: Path, modules: Iterable[str]) -> dict[str, bytes]:
    """These modules and all that they import, as far as they lie under `root`, by relative path."""
    found: dict[str, bytes] = {}
    pending = list(modules)
    while pending:
        for path in _files_of(root, pending.pop()):
            relative = path.relative_to(root)
            if relative.as_posix() not in found:
                found[relative.as_posix()] = text = path.read_bytes()
                pending += _imports(text, relative.parent.parts)
    return found


def imported_by(sources: Mapping[str, bytes]) -> set[str]:
    """The modules that some source files name in their imports."""
    return {m for name, text in sources.items() for m in _imports(text, Path(name).parent.parts)}


def _files_of(root: Path, module: str) -> list[Path]:
    """The files under `root` that importing `module` runs, its own last."""
    parts = module.split(".")
    packages = [root.joinpath(*parts[: k + 1], "__init__.py") for k in range(len(parts))]
    file = root.joinpath(*parts[:-1], f"{parts[-1]}.py")
    return [path for path in (*packages, file) if path.is_file()]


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
