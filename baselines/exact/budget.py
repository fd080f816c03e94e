"""How large exact work is, and whether it fits the memory budget."""

from __future__ import annotations

import os

from type_mating.core.errors import InputError, TooLargeError, real_number
from type_mating.envs.interface.problem import BaseProblem

_VARIABLE = "TYPE_MATING_MEMORY_GIB"
DEFAULT_GIB = 4.0


def set_memory_budget(gib: float) -> None:
    """Let exact work use `gib` GiB (4 by default), here and in processes started from here.

    The environment variable TYPE_MATING_MEMORY_GIB does the same.
    """
    os.environ[_VARIABLE] = repr(real_number("The memory budget in GiB", gib, 0, 1e6))


def memory_budget() -> float:
    """The budget in bytes."""
    text = os.environ.get(_VARIABLE) or DEFAULT_GIB
    try:
        return real_number(_VARIABLE, float(text), 0, 1e6) * 2**30
    except ValueError:
        raise InputError(
            f"{_VARIABLE} is {text!r}; set it to a number of GiB, such as 8."
        ) from None


def count_states(problem: BaseProblem) -> int:
    """How many states a problem has."""
    return problem.model.mechanics.layer(problem.model.mechanics.capacity).observed


def _fits_at(problem: BaseProblem, capacity: int) -> bool:
    numbered = problem.model.mechanics.layer(capacity).observed < 2**31  # by int32
    return numbered and problem.model.bytes_needed(capacity) <= memory_budget()


def fits(problem: BaseProblem) -> bool:
    """Whether the problem can be solved exactly within the budget."""
    return _fits_at(problem, problem.model.mechanics.capacity)


def require_fit(problem: BaseProblem) -> None:
    """Refuse a problem beyond the budget, naming the largest capacity that fits."""
    if fits(problem):
        return
    largest = -1
    while _fits_at(problem, largest + 1):
        largest += 1
    remedy = f"The largest capacity that fits is {largest}" if largest >= 0 else "No capacity fits"
    raise TooLargeError(
        f"{problem.name} has {count_states(problem):.3g} states at capacity {problem.capacity}, "
        f"too many for the memory budget of {memory_budget() / 2**30:g} GiB. {remedy}. "
        "Lower the capacity, raise the budget (--memory-gib, or set_memory_budget), or use "
        "compare or evaluate, which simulate."
    )
