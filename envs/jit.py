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
import numba.extending
import numpy as np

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
    # Left unset, `forceinline` is inherited from the caller, and bloats its tight loops.
    return _compile(function, _nrt=False, forceinline=False)


def inlined(function: Function) -> Function:
    """Compile a small `kernel` into the kernels that call it."""
    return _compile(function, _nrt=False, forceinline=True)


def vectorised(function: Function) -> Function:
    """Compile a `kernel` whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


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
