"""How large exact work is, and whether it fits the memory budget."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

from type_mating.core.errors import InputError, TooLargeError, real_number
from type_mating.envs.interface.model import Model
from type_mating.envs.interface.problem import BaseProblem

from .grid import grid_bytes

_VARIABLE = "TYPE_MATING_MEMORY_GIB"
DEFAULT_GIB = 4.0
_LARGE = 5_000_000  # states
_RESERVE = 2**28  # bytes, for the libraries and kernels that are still to be loaded


def set_memory_budget(gib: float) -> None:
    """Set the memory that exact work may use, here and in processes started from here.

    The environment variable TYPE_MATING_MEMORY_GIB does the same. Where the machine, a container
    or `ulimit` leaves the process less than the budget, that limit counts instead.

    Args:
        gib: the budget in GiB; it is 4 until it is set.

    Raises:
        InputError: if that is not a number from 0 to a million.
    """
    os.environ[_VARIABLE] = repr(real_number("The memory budget in GiB", gib, 0, 1e6))


def requested_gib() -> float:
    """The budget as it was set."""
    text = os.environ.get(_VARIABLE) or DEFAULT_GIB
    try:
        return real_number(_VARIABLE, float(text), 0, 1e6)
    except ValueError:
        raise InputError(
            f"{_VARIABLE} is {text!r}; set it to a number of GiB, such as 8."
        ) from None


def memory_budget() -> float:
    """The bytes that exact work may use: the budget, or what the system's limits leave."""
    return min(requested_gib() * 2**30, _room(os.getpid()))


def budget_in_words() -> tuple[str, str]:
    """For a refusal: what limits the memory, and how to get more."""
    if (gib := memory_budget() / 2**30) < requested_gib():
        limit = f"the {gib:.2g} GiB of memory that this process's limit leaves it"
        return limit, "give the process more memory"
    remedy = "raise the budget (--memory-gib, or set_memory_budget)"
    return f"the memory budget of {gib:g} GiB", remedy


@functools.cache
def _room(process: int) -> float:
    """What the system lets a process add to its memory. It is cached, so the budget is fixed."""
    import psutil

    used = psutil.Process(process).memory_info()
    rooms = [limit - used.rss for limit in (psutil.virtual_memory().total, *_cgroup_limits())]
    if sys.platform == "linux":  # other systems do not enforce these
        import resource

        for kind, size in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            limit = resource.getrlimit(kind)[0]
            rooms.append(math.inf if limit == resource.RLIM_INFINITY else limit - size)
    room = float(min(rooms))
    return max(room - _RESERVE, room / 4, 0)


def _cgroup_limits(root: Path = Path("/")) -> list[int]:
    """The limits of the control groups around this process, as containers and clusters set them."""
    limits, listing = [], root / "proc/self/cgroup"
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            file = root / "sys/fs/cgroup" / controllers / folder / name
            with contextlib.suppress(OSError, ValueError):  # there is none, or it reads "max"
                limits.append(int(file.read_text()))
    return limits


def count_states(problem: BaseProblem) -> int:
    """How many states a problem has."""
    return problem.mechanics.layer(problem.mechanics.capacity).states


def is_large(problem: BaseProblem) -> bool:
    """Whether a problem has so many states that solving it takes long."""
    return count_states(problem) > _LARGE


def _fits_at(model: Model, capacity: int, grid_for: str | None) -> bool:
    """Whether tables fit at a capacity, or else a grid, if `grid_for` names a set of actions."""
    if model.mechanics.layer(capacity).states >= 2**31:  # states are numbered by int32
        return False
    if model.bytes_needed(capacity) <= memory_budget():
        return True
    return grid_for is not None and grid_bytes(model, capacity, grid_for) <= memory_budget()


def fits(problem: BaseProblem, matings: str = "env") -> bool:
    """Whether the problem can be solved exactly within the budget."""
    return _fits_at(problem.model, problem.mechanics.capacity, matings)


def is_worth_keeping(problem: BaseProblem) -> bool:
    """Whether a sweep solves a problem once for all its runs, and keeps the solution."""
    return is_large(problem) and fits(problem) and not problem.mechanics.hidden


def tables_fit(problem: BaseProblem) -> bool:
    """Whether a table of every state and legal action fits the budget."""
    return _fits_at(problem.model, problem.mechanics.capacity, None)


def uses_grid(problem: BaseProblem, matings: str) -> bool:
    """Whether to solve a problem that `fits` on a grid, and not by tables.

    Tables gain most from starting at smaller capacities where the capacity is large and a state has
    few entries.
    """
    mechanics = problem.mechanics
    small_capacity = count_states(problem) > 10**6 and mechanics.capacity < 10
    many_entries = is_large(problem) and int((mechanics.spans > 1).sum()) > 4
    preferred = small_capacity or many_entries or not tables_fit(problem)
    return preferred and grid_bytes(problem.model, mechanics.capacity, matings) <= memory_budget()


def require_fit(problem: BaseProblem, matings: str = "env") -> None:
    """Refuse a problem beyond the budget, naming the largest capacity that fits."""
    if fits(problem, matings):
        return
    largest = -1
    while _fits_at(problem.model, largest + 1, matings):
        largest += 1
    remedy = f"The largest capacity that fits is {largest}" if largest >= 0 else "No capacity fits"
    limit, more = budget_in_words()
    raise TooLargeError(
        f"{problem.name} has {count_states(problem):.3g} states at capacity {problem.capacity}, "
        f"too many for {limit}. {remedy}. Lower the capacity, {more}, or use compare or evaluate, "
        "which simulate."
    )
