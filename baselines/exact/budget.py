"""How large exact work is, and whether it fits the memory budget."""

from __future__ import annotations

import math
import os

from type_mating.core.errors import InputError, TooLargeError, real_number
from type_mating.envs.paired.problem import Problem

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


def count_states(types: int, stock: int) -> int:
    """The number of states with at most `stock` pairs: a ball in the lattice A(T-1)."""
    free = types - 1
    terms = range(min(free, stock) + 1)
    return sum(math.comb(free, k) ** 2 * math.comb(stock - k + free, free) for k in terms)


def _bytes_needed(types: int, capacity: int) -> float:
    states, held = count_states(types, capacity + 1), count_states(types, capacity)
    if states >= 2**31:  # states are numbered by int32
        return math.inf
    matings = min(types * types // 4, (capacity + 1) ** 2)
    # A state: its counts, hash slots, matings and values. A held one: arrivals, iteration history.
    return states * (2 * types + 6 * matings + 56) + held * (4 * types * (types - 1) + 200)


def fits(problem: Problem) -> bool:
    """Whether the problem can be solved exactly within the budget."""
    return _bytes_needed(problem.num_types, problem.capacity) <= memory_budget()


def require_fit(problem: Problem) -> None:
    """Refuse a problem beyond the budget, naming the largest capacity that fits."""
    if fits(problem):
        return
    types, budget, largest = problem.num_types, memory_budget(), -1
    while _bytes_needed(types, largest + 1) <= budget:
        largest += 1
    remedy = f"The largest capacity that fits is {largest}" if largest >= 0 else "No capacity fits"
    raise TooLargeError(
        f"{problem.name} has {count_states(types, problem.capacity + 1):.3g} states at capacity "
        f"{problem.capacity}, too many for the memory budget of {budget / 2**30:g} GiB. {remedy}. "
        "Lower the capacity, raise the budget (--memory-gib, or set_memory_budget), or use "
        "compare or evaluate, which simulate."
    )
