"""The rule `virtual-queue`, after Nazari and Stolyar (arXiv 1608.01646). It is told no rates.

The rule keeps a signed count `q` of each kind: the parts that have come, less those that it has
promised to actions. In each step it promises the action with the highest

    revenue + weight * sum(q * the parts that it takes)

if that is positive, whether or not the parts are there. A count below 0 thus acts as a price on a
scarce kind. It then carries out one promise for which the parts are in stock.

Their model has no limit on stock or on actions in a step. Here a step carries out the legal action
with most promises outstanding. If there is none and a store is over capacity, it takes the legal
action that earns most. A part that is so forced out, or that perishes, is taken off its count. The
weight is tuned by simulation on the tuning seed.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.jit import index, kernel
from type_mating.envs.assembly.problem import AssemblyProblem

from ..cache import disk_cached
from ..policies import RecurrentRule
from ..tuning import tuning_gain


class Promises(NamedTuple):
    """The rule's memory, in B lanes. A signed count is the stock less `owed`."""

    actions: Ints  # (B, A): how often each action is promised and not yet carried out
    owed: Ints  # (B, K): the parts that those promises take


class VirtualQueue(RecurrentRule):
    """The rule at a `weight`; the lowest action on ties."""

    problem: AssemblyProblem

    def __init__(self, problem: AssemblyProblem, weight: float) -> None:
        self.problem, self.weight = problem, weight
        self._revenues = problem.model.revenues / weight

    def initial(self, lanes: int) -> Promises:
        """The memory of so many lanes that have promised nothing."""
        actions, kinds = self.problem.model.mechanics.takes.shape
        return Promises(np.zeros((lanes, actions), np.int32), np.zeros((lanes, kinds), np.int32))

    def decide(self, states: Ints, memory: Promises) -> Ints:
        """(B,): the action in each state."""
        mechanics, chosen = self.problem.model.mechanics, np.empty(len(states), np.int64)
        _step(*mechanics.slots, self._revenues, states, mechanics.legal(states), *memory, chosen)
        return chosen


@functools.lru_cache(maxsize=8)
def best_virtual_queue(problem: AssemblyProblem) -> VirtualQueue:
    """The rule at the weight that earned most in simulation."""
    return VirtualQueue(problem, float(_tuned(problem)["weight"]))


@disk_cached
def _tuned(problem: AssemblyProblem) -> dict[str, float]:
    def rule_at(power: float) -> VirtualQueue:
        return VirtualQueue(problem, problem.model.unit * 2**power)

    @functools.cache
    def gain_at(power: float) -> float:
        return tuning_gain(problem, rule_at(power))

    best = max((3.0, 1.0, -1.0, -3.0, -5.0), key=gain_at)
    for step in (1, 0.5):
        best = max((best, best + step, best - step), key=gain_at)
    return {"weight": rule_at(best).weight}


@kernel
def _step(
    kinds: Ints,
    counts: Ints,
    revenues: Floats,
    states: Ints,
    masks: Bools,
    promised: Ints,
    owed: Ints,
    chosen: Ints,
) -> None:
    for lane in range(len(states)):
        best, promise = 0.0, 0
        for action in range(1, len(revenues)):
            score = revenues[action]
            for slot in range(len(kinds)):
                if not counts[slot, action]:
                    break
                kind = index(kinds[slot, action])
                score += counts[slot, action] * (states[lane, kind] - owed[lane, kind])
            promise += (score > best) * (action - promise)  # with no branch to mispredict
            best = max(best, score)
        promised[lane, index(promise)] += promise > 0
        most, kept = 0, 0
        for action in range(1, len(revenues)):
            outstanding = promised[lane, action] * masks[lane, action]
            kept += (outstanding > most) * (action - kept)
            most = max(most, outstanding)
        promised[lane, index(kept)] -= kept > 0
        for slot in range(len(kinds)):
            owed[lane, index(kinds[slot, index(promise)])] += counts[slot, index(promise)]
            owed[lane, index(kinds[slot, index(kept)])] -= counts[slot, index(kept)]
        if not masks[lane, index(kept)]:  # a store is over capacity
            best = -np.inf
            for action in range(1, len(revenues)):
                if masks[lane, action] and revenues[action] > best:
                    best, kept = revenues[action], action
        chosen[lane] = kept
