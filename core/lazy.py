"""Public names that are imported when they are first used, so that a package loads at once."""

from __future__ import annotations

import ast
import functools
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from typing import Any


def lazy_names(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for a package that imports its names under `TYPE_CHECKING`.

    Those imports are the one list of where the names live. Editors, mypy and the manual read them
    as they stand, and here they are carried out one at a time. Submodules load on first use too.
    """
    module = sys.modules[package]

    @functools.cache
    def homes() -> dict[str, tuple[str, str]]:
        return {
            alias.asname or alias.name: ("." * node.level + (node.module or ""), alias.name)
            for node in ast.walk(ast.parse(inspect.getsource(module)))
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }

    def find(name: str) -> Any:
        if not name.startswith("_") and name.isidentifier():
            if name in homes():
                home, original = homes()[name]
                setattr(module, name, getattr(importlib.import_module(home, package), original))
                return getattr(module, name)
            if importlib.util.find_spec(f"{package}.{name}"):
                return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: sorted({*vars(module), *module.__all__})
