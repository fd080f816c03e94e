"""Compiling kernels with numba, with a disk cache that is safe to rely on.

numba dates a cached function by its own file alone, so it would miss an edit to a callee in
another file. Here each cached name carries a digest of every file that could hold a callee.
Where no cache folder is writable, kernels are compiled in each process instead.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _digest(folder: Path) -> str:
    """A digest of the files that define kernels, in `folder` and in this one."""
    digest = hashlib.sha256()
    for path in sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        source = path.read_bytes()
        if b"jit import" in source:
            digest.update(source)
    return digest.hexdigest()[:10]


def _compile(function: Function, **options: object) -> Function:
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # numba found nowhere to write
        compiled = numba.njit(error_model="numpy", **options)(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that allocates no arrays, and so needs no reference counting."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small `kernel` into the kernels that call it."""
    return _compile(function, _nrt=False, forceinline=True)


def vectorised(function: Function) -> Function:
    """Compile a `kernel` whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})
