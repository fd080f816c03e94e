"""Kernels: functions over arrays that numba compiles, when the work is worth compiling for.

numba is imported when the first kernel is compiled, and not before. An `adaptive` kernel puts that
off further: its source runs as plain Python until it has been given enough work.

numba dates a cached function by its own file alone, so it would miss an edit to a callee in
another file. Here each cached name carries a digest of the kernel's code, of its callees' and of
the constants that they read. A cache that is damaged or cannot be written costs a compilation and
nothing more.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import time
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# The seconds that an adaptive kernel may run uncompiled: about what a small one takes to compile.
ALLOWANCE = 0.15
_PASS_SECONDS = 2e-6  # of an inner loop, uncompiled

# In a kernel: an index known not to be negative, which spares numba's check for wrapping around.
index = cast(Callable[[Any], int], np.uint64)


class Kernel:
    """A function with its compiled and its uncompiled form, each made when it is first needed.

    Args:
        source: the function.
        work: for an adaptive kernel, its estimate of a call's work.
        options: numba's.
    """

    _numba_in_use: ClassVar = False

    def __init__(
        self, source: Any, work: Callable[..., float] | None = None, **options: object
    ) -> None:
        functools.update_wrapper(self, source)
        self.source, self._work, self._spent = source, work, 0.0
        self._options = {"_nrt": False, "forceinline": False, "error_model": "numpy"} | options

    def __call__(self, *arguments: Any) -> Any:
        if self._work is None or self.worth_compiling(self._work(*arguments)):
            return self.compiled(*arguments)
        started = time.perf_counter()
        result = self._run_uncompiled(*arguments)
        self._spent += time.perf_counter() - started
        return result

    def __reduce__(self) -> str:
        return str(self.source.__qualname__)

    def worth_compiling(self, work: float) -> bool:
        """Whether a call with so much work would overrun the allowance, or compiling is free."""
        cached = Kernel._numba_in_use and self._on_disk
        if cached or self._spent + work * _PASS_SECONDS >= ALLOWANCE:
            self._work = None
        return self._work is None

    def _run_uncompiled(self, *arguments: Any) -> Any:
        """Run the source, and that of its callees, as plain Python."""
        with np.errstate(all="ignore"):
            return self._plain(*map(_with_python_integers, arguments))

    @functools.cached_property
    def _plain(self) -> Any:
        names = {name: _plain_form(value) for name, value in _globals_of(self.source)}
        return types.FunctionType(self.source.__code__, names, None, self.source.__defaults__)

    @functools.cached_property
    def compiled(self) -> Any:
        """numba's dispatcher for calls from Python, with its cache on disk."""
        dispatcher = self._dispatcher()
        with contextlib.suppress(RuntimeError, OSError):  # numba found nowhere to write
            dispatcher._cache = _forgiving_cache()(dispatcher.py_func)
        return dispatcher

    def compiled_for(self, *arguments: Any) -> Callable[..., Any]:
        """The machine code for arguments of these types, which it does not check again."""
        import numba

        return self.compiled.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[no-any-return]

    @functools.cached_property
    def _on_disk(self) -> bool:
        file = getattr(self.compiled._cache, "_cache_file", None)
        return file is not None and Path(file._index_path).exists()

    @functools.cached_property
    def _callee(self) -> Any:
        """numba's dispatcher for calls from other kernels."""
        return self._dispatcher(no_cpython_wrapper=True, pipeline_class=_callee_compiler())

    @property
    def _numba_type_(self) -> Any:
        """What numba takes this object for, where a kernel names it."""
        import numba

        return numba.typeof(self._callee)

    def _dispatcher(self, **options: object) -> Any:
        import numba

        Kernel._numba_in_use, source = True, self.source
        named = types.FunctionType(source.__code__, source.__globals__, None, source.__defaults__)
        named.__qualname__ = f"{source.__qualname__}_{self._digest}"
        return numba.njit(no_cfunc_wrapper=True, **self._options, **options)(named)

    @functools.cached_property
    def _digest(self) -> str:
        parts = [self.source, self._options, *_globals_of(self.source)]
        return hashlib.sha256(_described(parts).encode()).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile a function that allocates no arrays, and so needs no reference counting."""
    return cast(Function, Kernel(function))


def inlined(function: Function) -> Function:
    """Compile a small `kernel` into the kernels that call it."""
    return cast(Function, Kernel(function, forceinline=True))


def vectorised(function: Function) -> Function:
    """Compile a `kernel` whose sums may be reordered, which lets them use vector instructions."""
    return cast(Function, Kernel(function, fastmath={"reassoc", "contract", "nsz"}))


def concurrent(function: Function) -> Function:
    """Compile a `kernel` that releases Python's lock, so that threads may run it side by side."""
    return cast(Function, Kernel(function, nogil=True))


def _largest_array(*arguments: Any) -> int:
    return max((each.size for each in arguments if isinstance(each, np.ndarray)), default=1)


def adaptive(work: Callable[..., float] = _largest_array) -> Callable[[Function], Function]:
    """A `kernel` that runs uncompiled until its calls add up to the `ALLOWANCE`.

    Both forms must give the same bits. Uncompiled, integers are Python's and never overflow, so a
    kernel that relies on wrapping around says so with a cast, as in `np.uint64(a * b)`. It must
    compute unsigned too, since the compiler takes a signed overflow for impossible.

    Args:
        work: from a call's arguments to about how many passes its inner loops make. By default it
            is the size of the largest array.
    """

    def decorate(function: Function) -> Function:
        return cast(Function, Kernel(function, work))

    return decorate


class _Intrinsic(Kernel):
    """A function that is compiled from LLVM instructions written by hand, not from its source."""

    def __init__(self, source: Any, typer: Callable[..., Any]) -> None:
        super().__init__(source, typer=typer)

    @functools.cached_property
    def _callee(self) -> Any:
        import numba.extending

        return numba.extending.intrinsic(self._options["typer"])

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        callee = self._callee
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(callee)


def _typed_store_bits(typing_context: Any, array: Any, offset: Any, word: Any) -> Any:
    import numba
    from llvmlite import ir

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        bits = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), word.bitwidth))
        entries = builder.zext(bits, ir.VectorType(ir.IntType(8), word.bitwidth))
        place = builder.bitcast(builder.gep(data, [arguments[1]]), entries.type.as_pointer())
        builder.store(entries, place, align=1)
        return context.get_dummy_value()

    return numba.void(array, numba.int64, word), generate


def _store_bits(array: Any, offset: int, word: Any) -> None:
    array.flat[offset : offset + 32] = word >> np.arange(32) & 1


# In a kernel: write each bit of a uint16 or uint32 as an entry of a contiguous int8 array, from a
# flat offset on. Uncompiled it writes 32 entries either way, as far as the array reaches.
store_bits = _Intrinsic(_store_bits, _typed_store_bits)


# numba's internals.


@functools.cache
def _callee_compiler() -> Any:
    from numba.core.compiler import Compiler

    class CalleeCompiler(Compiler):  # type: ignore[misc]
        """Stops at LLVM's intermediate code, which is all that a calling kernel takes.

        numba would also optimise each callee and make machine code of it, and of its own callees
        again at every level. That is half the time of compiling.
        """

        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            context = self.state.targetctx
            library = self.state.library = context.codegen().create_library("callee")
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
            # A built-in method stands for the entry point, which numba needs only as a key.
            self.state.targetctx = context.subtarget(get_executable=lambda *_: object().__dir__)

    return CalleeCompiler


@functools.cache
def _forgiving_cache() -> Any:
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):  # type: ignore[misc]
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

    return ForgivingCache


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _globals_of(function: Any) -> Iterator[tuple[str, Any]]:
    """The globals that a function may read, and what it may read of the modules among them."""
    names = dict.fromkeys(_names_in(function.__code__))
    for name in filter(function.__globals__.__contains__, names):
        yield name, (value := function.__globals__[name])
        if isinstance(value, types.ModuleType) and value is not np:
            yield from ((f"{name}.{key}", vars(value)[key]) for key in names if key in vars(value))


def _described(value: Any) -> str:
    """All of a value that machine code may depend on, in the same words in every process."""
    if isinstance(value, Kernel):
        return value._digest
    if isinstance(value, types.FunctionType):
        return _described([value.__code__, value.__defaults__])
    if isinstance(value, types.CodeType):
        return _described([value.co_code, value.co_names, value.co_consts])
    if isinstance(value, np.ndarray):
        return _described([value.dtype, value.shape, value.tobytes()])
    if isinstance(value, type | types.ModuleType):
        return _described([value.__name__, getattr(value, "_fields", ())])
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_described, value)))
    if isinstance(value, list | tuple | dict):
        return repr(list(map(_described, value.items() if isinstance(value, dict) else value)))
    return repr(value)


# Running uncompiled. Machine code widens every integer to 64 bits before it computes, and adds
# booleans as numbers. Python's integers agree with that; NumPy's scalars would not.


class _Integers(np.ndarray[Any, Any]):
    """An array of integers or booleans whose entries are read as Python's."""

    def __getitem__(self, key: Any) -> Any:
        entry = np.ndarray.__getitem__(self, key)
        return entry if isinstance(entry, np.ndarray) else entry.item()


def _with_python_integers(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.view(_Integers) if value.dtype.kind in "iub" else value
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_with_python_integers, value))
    return value.item() if isinstance(value, np.integer | np.bool_) else value


class _Cast:
    """An integer type that gives Python's integers, wrapped around. It serves as a dtype too."""

    def __init__(self, name: str) -> None:
        self.dtype = np.dtype(name)
        self._low, self._span = int(np.iinfo(name).min), 1 << np.iinfo(name).bits

    def __call__(self, number: Any) -> int:
        return (int(number) - self._low) % self._span + self._low


class _PlainNumPy:
    """NumPy, but with casts that give Python's integers."""

    def __getattr__(self, name: str) -> Any:
        value = getattr(np, name)
        is_cast = isinstance(value, type) and issubclass(value, np.integer)
        vars(self)[name] = value = _Cast(name) if is_cast else value
        return value


_PLAIN_NUMPY = _PlainNumPy()


def _plain_form(value: Any) -> Any:
    if isinstance(value, Kernel):
        return value._plain
    if value is index:
        return _PLAIN_NUMPY.uint64
    return _PLAIN_NUMPY if value is np else _with_python_integers(value)
