"""The local source files that a user's entry consists of."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping
from pathlib import Path

from type_mating.evaluation.resolving import files_of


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
