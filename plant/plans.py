"""What a policy would mate and scrap of any halves at hand, for each model.

A policy answers only for stock that is within the capacity, and on a paced line only for equal
sides. Larger stock is cut down first, guided by the best plan for mating everything: its least
costly pairs are mated outright, and the halves that it leaves over are not shown to the policy.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.policies import ask
from type_mating.baselines.registry import baseline
from type_mating.core.arrays import Floats, Ints
from type_mating.envs.flows.transport import best_plan
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.paired.mechanics import action_pairs
from type_mating.envs.paired.problem import Problem
from type_mating.envs.queue.problem import QueueProblem
from type_mating.evaluation.adapters import as_policy

from .lines import Line, best_rule, better_twin, plan_with_surplus


@dataclass(frozen=True)
class Plan:
    """The `pairs` (m, n) to mate, and the halves to `scrap` (m + n,), lefts first."""

    pairs: Ints
    scrap: Ints
    remarks: list[str]


@functools.singledispatch
def plan_for(problem: Line, left: Ints, right: Ints, policy: Any) -> Plan:
    """What a policy does with these counts of each type; the best baseline if it is None."""
    raise NotImplementedError(problem.kind)


@plan_for.register
def _paired_or_twin(problem: Problem, left: Ints, right: Ints, policy: Any) -> Plan:
    twin = better_twin(problem)
    reason = "With these values, matching equal types at once may lose money"
    if twin and (policy is None or getattr(policy, "problem", None) == twin):
        plan = _queue_plan(twin, left, right, policy)
        plan.remarks.insert(0, f"{reason}, so equal types are matched only where that is best.")
    else:
        plan = _paired_plan(problem, left, right, policy)
        if twin:
            plan.remarks.insert(0, f"{reason}. This policy does so; the default one does not.")
    return plan


def _paired_plan(problem: Problem, left: Ints, right: Ints, policy: Any) -> Plan:
    """Match equal types, then mate what the policy mates."""
    plan = np.diag(np.minimum(left, right))
    outlook = plan_with_surplus(problem.values, left - plan.diagonal(), right - plan.diagonal())
    matches = np.diag(problem.values)
    losses = (matches[:, None] + matches) / 2 - problem.values
    remarks = _on_surplus(left, right) + _make_room(plan, outlook, losses, problem.capacity, 1)
    if outlook.any():
        state = outlook.sum(axis=1) - outlook.sum(axis=0)
        for action, stock in _decisions(problem, policy, state):
            if action == problem.num_actions - 1:
                plan += best_plan(problem.values, np.maximum(stock, 0), np.maximum(-stock, 0))
            else:
                plan[tuple(action_pairs(problem.num_types)[action])] += 1
    return Plan(plan, np.zeros(2 * problem.num_types, np.int64), remarks)


@plan_for.register
def _queue_plan(problem: QueueProblem, left: Ints, right: Ints, policy: Any) -> Plan:
    """Mate and scrap what the policy does. A pair that doesn't fit is still among the `pairs`."""
    model, paced, m = problem.model, problem.timing == "paced", len(left)
    worth = np.maximum(model.pair_revenues, problem.scrap[:m, None] + problem.scrap[m:])
    outlook = plan_with_surplus(worth, left, right)
    plan, scrap = np.zeros_like(outlook), np.zeros(len(problem.scrap), np.int64)
    spare = np.concatenate([left - outlook.sum(axis=1), right - outlook.sum(axis=0)])
    losses = model.fluid_prices[:m, None] + model.fluid_prices[m:] - worth
    remarks = _on_surplus(left, right) if paced else []
    remarks += _make_room(plan, outlook, losses, problem.capacity, int(paced))
    shown = np.zeros_like(spare) if paced else _share_of(spare, problem.capacity - outlook.sum())
    state = np.concatenate([outlook.sum(axis=1), outlook.sum(axis=0)]) + shown
    for action, _ in _decisions(problem, policy, np.append(state, 0)) if state.any() else ():
        t, u = model.mechanics.taken_entries[action]
        if min(t, u) >= 0:
            plan[t, u - m] += 1
        else:
            scrap[max(t, u)] += 1
    if not paced and (spare > shown).any():  # it saw a full rack, but the user has more room
        scrap[spare > 0] = 0
    return Plan(plan, scrap, remarks)


def _on_surplus(left: Ints, right: Ints) -> list[str]:
    surplus = int(left.sum() - right.sum())
    remark = (
        f"The {'left' if surplus > 0 else 'right'} side has {abs(surplus)} more, which no half "
        "could partner now. Those that the best plan would leave over are held, and the policy "
        "decides on the rest."
    )
    return [remark] if surplus else []


def _make_room(plan: Ints, outlook: Ints, losses: Floats, capacity: int, more: int) -> list[str]:
    """Move pairs from `outlook` to `plan` until it has at most `capacity + more`."""
    if (excess := int(outlook.sum()) - capacity - more) <= 0:
        return []
    remark = (
        f"The stock is past the capacity of {capacity} pairs. The pairs that lose least "
        f"({excess:,} in all) are set aside for mating before the policy is asked."
    )
    for pair in np.argsort(losses, axis=None, kind="stable"):
        taken = min(excess, outlook.flat[pair])
        plan.flat[pair] += taken
        outlook.flat[pair] -= taken
        excess -= taken
    return [remark]


def _share_of(counts: Ints, room: int) -> Ints:
    """At most `room` of some halves, in their proportions."""
    if counts.sum() <= room:
        return counts
    return np.asarray(np.diff(np.append(0, counts.cumsum()) * room // counts.sum()))


def _decisions(problem: Line, policy: Any, state: Ints) -> list[tuple[int, Ints]]:
    """The actions of a policy, each with its state, one after another until it waits."""
    rule = baseline(best_rule(problem), problem) if policy is None else policy
    rule, states = as_policy(problem, rule), state[None].astype(np.int16)
    found: list[tuple[int, Ints]] = []
    while True:
        answer = ask(problem, rule, states)
        chosen = answer if answer.ndim == 1 else answer.argmax(1)
        taken, after, _ = problem.model.carry_out(states, chosen)
        if taken[0] == WAIT:
            return found
        found.append((int(taken[0]), states[0]))
        states = after
