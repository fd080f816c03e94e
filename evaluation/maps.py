"""What a policy does on a line or a plane of states, as in the paper's Figures 1 and 2."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.policies import ask
from type_mating.core.arrays import Ints
from type_mating.core.errors import InputError, whole_number
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.envs.paired.decisions import carry_out
from type_mating.envs.paired.problem import Problem

from .adapters import as_policy

OUTSIDE = -1


@dataclass(frozen=True)
class PolicyMap:
    """The actions carried out on a slice of the states.

    `actions[j, i]` is for the state with `i - reach` of type `types[0]` and `j - reach` of
    `types[1]`; the last of `types` balances the sides. With two types there is a single row.
    States beyond capacity + 1 pairs hold -1. `fixed` gives the other types' counts, if not 0.
    A `stochastic` policy is shown by its likeliest action.
    """

    problem: Problem
    types: tuple[int, ...]
    fixed: dict[int, int]
    actions: Ints
    stochastic: bool = False

    @property
    def reach(self) -> int:
        """The largest count shown."""
        return int(self.actions.shape[1]) // 2


def policy_map(
    problem: ProblemLike,
    policy: Any,
    types: Sequence[int] | None = None,
    *,
    fixed: Mapping[int, int] | None = None,
    reach: int = 12,
) -> PolicyMap:
    """Map a policy's actions, or its likeliest ones, for counts from `-reach` to `reach`.

    Args:
        types: the types on the two axes and the one that balances them; the first three by
            default. Two types give a line.
        fixed: counts of other types (left minus right) that hold across the slice.
    """
    problem, fixed = load_problem(problem), dict(fixed or {})
    reach = min(whole_number("reach", reach, 1), problem.capacity + 1)
    given = range(min(problem.num_types, 3)) if types is None else types
    named = [whole_number("type", t, 0, problem.num_types - 1) for t in (*given, *fixed)]
    if len(given) not in (2, 3) or len(set(named)) < len(named):
        raise InputError(f"A map needs two or three types, none repeated or fixed; got {named}.")
    *axes, balance = named[: len(given)]
    counts = np.arange(-reach, reach + 1)
    grid = np.zeros(
        (len(counts) if len(axes) == 2 else 1, len(counts), problem.num_types), np.int64
    )
    for t, values in zip(axes, (counts[None, :], counts[:, None]), strict=False):
        grid[..., t] = values
    for t, count in fixed.items():
        grid[..., t] = whole_number("A fixed count", count, -problem.capacity, problem.capacity)
    grid[..., balance] = -grid.sum(axis=2)
    inside = np.maximum(grid, 0).sum(axis=2) <= problem.capacity + 1
    actions = np.full(inside.shape, OUTSIDE)
    stochastic = False
    if inside.any():
        states = grid[inside].astype(np.int16)
        answer = ask(problem, as_policy(problem, policy), states)
        stochastic = answer.ndim == 2
        actions[inside] = carry_out(
            problem, states, answer if answer.ndim == 1 else answer.argmax(1)
        )[0]
    return PolicyMap(problem, (*axes, balance), fixed, actions, stochastic)
