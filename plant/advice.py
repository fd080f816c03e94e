"""What to match, mate and hold, from the halves at hand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.exact.budget import fits
from type_mating.baselines.policies import ask
from type_mating.baselines.registry import baseline
from type_mating.core.arrays import Ints
from type_mating.core.errors import unknown, whole_number
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.envs.mechanics import WAIT
from type_mating.envs.paired.mechanics import action_pairs
from type_mating.envs.paired.problem import Problem
from type_mating.envs.transport import best_plan
from type_mating.evaluation.adapters import as_policy

from .sheets import spelling


@dataclass(frozen=True)
class Advice:
    """Counts by type name: pairs to `match`, (left, right, pairs) to `mate`, and halves to hold.

    `revenue` is what the matches and matings earn. `remarks` say where the model did not apply.
    """

    match: dict[str, int]
    mate: tuple[tuple[str, str, int], ...]
    hold_left: dict[str, int]
    hold_right: dict[str, int]
    revenue: float
    remarks: tuple[str, ...]


def best_rule(problem: Problem) -> str:
    """The name of the best baseline that a problem allows."""
    return "optimal" if fits(problem) else "lookahead"


def advise(
    problem: ProblemLike, left: Mapping[str, int], right: Mapping[str, int], policy: Any = None
) -> Advice:
    """Match equal types, then mate what the policy mates, asking it again until it waits.

    Args:
        left, right: the halves at hand, by type name. The totals may differ.
        policy: by default the optimal one, or `lookahead` if the problem is too large to solve.
    """
    problem = load_problem(problem)
    lefts, rights = _counts(problem, "left", left), _counts(problem, "right", right)
    plan, remarks = np.diag(np.minimum(lefts, rights)), []
    # Policies know equal totals within capacity. The best plan for mating everything says which
    # halves to leave out of what they see.
    outlook = _plan_with_surplus(problem, lefts - plan.diagonal(), rights - plan.diagonal())
    if surplus := int(lefts.sum() - rights.sum()):
        remarks.append(
            f"The {'left' if surplus > 0 else 'right'} side has {abs(surplus)} more, which no "
            "half could partner now. Those that the best plan would leave over are held, and the "
            "policy decides on the rest."
        )
    if (excess := int(outlook.sum()) - problem.capacity - 1) > 0:
        remarks.append(
            f"The stock is past the capacity of {problem.capacity} pairs, so the {excess} that "
            "lose least by it are mated before the policy is asked."
        )
        matches = np.diag(problem.values)
        losses = (matches[:, None] + matches) / 2 - problem.values
        for pair in np.argsort(losses, axis=None, kind="stable"):
            taken = min(excess, outlook.flat[pair])
            plan.flat[pair] += taken
            outlook.flat[pair] -= taken
            excess -= taken
    if outlook.any():
        rule = baseline(best_rule(problem), problem) if policy is None else policy
        plan += _follow(problem, rule, outlook.sum(axis=1) - outlook.sum(axis=0))

    def named(counts: Ints) -> dict[str, int]:
        return {
            name: int(count) for name, count in zip(problem.types, counts, strict=True) if count
        }

    mated = [(t, u) for t, u in np.argwhere(plan) if t != u]
    return Advice(
        match=named(plan.diagonal()),
        mate=tuple((problem.types[t], problem.types[u], int(plan[t, u])) for t, u in mated),
        hold_left=named(lefts - plan.sum(axis=1)),
        hold_right=named(rights - plan.sum(axis=0)),
        revenue=float((plan * problem.values).sum()),
        remarks=tuple(remarks),
    )


def type_number(problem: Problem, name: object) -> int:
    """The type of a name, whatever its letter case."""
    for key in (str, spelling):
        names = list(map(key, problem.types))
        if key(str(name)) in names:
            return names.index(key(str(name)))
    raise unknown("type", name, problem.types)


def _counts(problem: Problem, side: str, given: Mapping[str, int]) -> Ints:
    counts = np.zeros(problem.num_types, np.int64)
    for name, count in given.items():
        counts[type_number(problem, name)] += whole_number(f"{side} {name}", count, 0, 10**9)
    return counts


def _plan_with_surplus(problem: Problem, left: Ints, right: Ints) -> Ints:
    """The best plan when a stand-in type, worth nothing, partners the longer side's surplus."""
    surplus = left.sum() - right.sum()
    sides = np.append(left, max(-surplus, 0)), np.append(right, max(surplus, 0))
    return best_plan(np.pad(problem.values, (0, 1)), *sides)[:-1, :-1].copy()


def _follow(problem: Problem, policy: Any, state: Ints) -> Ints:
    """(T, T): the pairs that a policy mates, one decision after another, until it waits."""
    policy, states = as_policy(problem, policy), state[None].astype(np.int16)
    plan = np.zeros(problem.values.shape, np.int64)
    while True:
        answer = ask(problem, policy, states)
        taken, after, _ = problem.model.carry_out(
            states, answer if answer.ndim == 1 else answer.argmax(1)
        )
        if taken[0] == WAIT:
            return plan
        if taken[0] == problem.num_actions - 1:
            return plan + best_plan(
                problem.values, np.maximum(states[0], 0), np.maximum(-states[0], 0)
            )
        plan[tuple(action_pairs(problem.num_types)[taken[0]])] += 1
        states = after
