"""Compiling kernels with numba, with a disk cache that is safe to rely on.

numba dates a cached function by its own file alone, so it would miss an edit to a callee in
another file. Here each cached name carries a digest of its file and of all that the file imports
from its own project, in whatever folder. A cache that is damaged or cannot be written costs a
compilation and nothing more.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_FROM_IMPORT = re.compile(rb"^from (\S+) import (\([^)]*|.*)", re.MULTILINE)


@functools.cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A loaded module's text, and the modules of its project that it takes names from."""
    loaded = sys.modules[module]
    path = Path(loaded.__file__ or "")
    text, imported = path.read_bytes(), []
    for base, names in _FROM_IMPORT.findall(text):
        base = importlib.util.resolve_name(base.decode(), loaded.__package__)
        for name in (base, *(f"{base}.{item}" for item in re.findall(r"\w+", names.decode()))):
            file = Path(getattr(sys.modules.get(name), "__file__", None) or "__init__.py")
            ours = name.split(".")[0] == module.split(".")[0] or file.parent == path.parent
            if ours and file.name != "__init__.py":
                imported.append(name)
    return text, imported


@functools.cache
def _digest(module: str) -> str:
    found, pending = set(), [module, __name__]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _source(name)[1]
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(found))).hexdigest()[:10]


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, where any failure to read or write is a miss."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()  # a damaged index would otherwise refuse the new entry too
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


def _compile(function: Function, **options: object) -> Function:
    function.__qualname__ += "_" + _digest(function.__module__)
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # numba found nowhere to write
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that allocates no arrays, and so needs no reference counting."""
    # Left unset, `forceinline` is inherited from the caller, and bloats its tight loops.
    return _compile(function, _nrt=False, forceinline=False)


def inlined(function: Function) -> Function:
    """Compile a small `kernel` into the kernels that call it."""
    return _compile(function, _nrt=False, forceinline=True)


def vectorised(function: Function) -> Function:
    """Compile a `kernel` whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def concurrent(function: Function) -> Function:
    """Compile a `kernel` that releases Python's lock, so that threads may run it side by side."""
    return _compile(function, _nrt=False, forceinline=False, nogil=True)


# In a kernel: an index known not to be negative, which spares numba's check for wrapping around.
index = cast(Callable[[Any], int], np.uint64)


def _store_word(typing_context: Any, array: Any, offset: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), arguments[2].type.as_pointer())
        builder.store(arguments[2], place, align=1)
        return context.get_dummy_value()

    return numba.void(array, numba.int64, numba.uint64), generate


# In a kernel: write 8 bytes at once, at any offset of a contiguous int8 array.
store_word: Callable[[Any, int, Any], None] = numba.extending.intrinsic(_store_word)
