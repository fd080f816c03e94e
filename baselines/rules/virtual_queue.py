"""The rule `virtual-queue`, after Nazari and Stolyar (arXiv 1608.01646). It is told no rates.

The rule keeps a signed count `q` of each kind: the parts that have come, less those that it has
promised to actions. In each step it promises the action with the highest

    revenue + weight * sum(q * the parts that it takes)

if that is positive, whether or not the parts are there. A count below 0 thus acts as a price on a
scarce kind. It then carries out one promise for which the parts are in stock.

Their model has no limit on stock or on actions in a step. Here a step carries out the legal action
with most promises outstanding. A part that perishes, or that a full store forces out with no
promise, is taken off its count. The weight is tuned by simulation on the tuning seed.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.jit import index, kernel
from type_mating.envs.assembly.problem import AssemblyProblem

from ..cache import disk_cached
from ..policies import Recurrent
from ..simulation import TUNING_SEED, simulate


class Promises(NamedTuple):
    """The rule's memory, in B lanes. A signed count is the stock less `owed`."""

    actions: Ints  # (B, A): how often each action is promised and not yet carried out
    owed: Ints  # (B, K): the parts that those promises take


class VirtualQueue(Recurrent):
    """The rule at a `weight`; the lowest action on ties."""

    def __init__(self, problem: AssemblyProblem, weight: float) -> None:
        self.problem, self.weight = problem, weight

    def initial(self, lanes: int) -> Promises:
        """The memory of so many lanes that have promised nothing."""
        actions, kinds = self.problem.model.mechanics.takes.shape
        return Promises(np.zeros((lanes, actions), np.int32), np.zeros((lanes, kinds), np.int32))

    def step(self, observations: Array, memory: Promises) -> tuple[Ints, Promises]:
        """The actions (B,) for observations (B, O), and the promises that are then outstanding."""
        model, mechanics = self.problem.model, self.problem.model.mechanics
        states, memory = mechanics.as_states(observations), Promises(*map(np.copy, memory))
        (kinds, counts), masks = mechanics.slots, mechanics.legal(states)
        chosen, revenues = np.empty(len(states), np.int64), model.revenues / self.weight
        _step(kinds, counts, revenues, states, masks, memory.actions, memory.owed, chosen)
        return model.resolve(states, chosen), memory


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
        return float(simulate(problem, rule_at(power), 250_000, TUNING_SEED, 0).gains.mean())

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
                kind = index(kinds[slot, action])
                score += counts[slot, action] * (states[lane, kind] - owed[lane, kind])
            if score > best:
                best, promise = score, action
        promised[lane, promise] += promise > 0
        most, kept = 0, 0
        for action in range(1, len(revenues)):
            if masks[lane, action] and promised[lane, action] > most:
                most, kept = promised[lane, action], action
        promised[lane, kept] -= kept > 0
        for slot in range(len(kinds)):
            owed[lane, kinds[slot, promise]] += counts[slot, promise]
            owed[lane, kinds[slot, kept]] -= counts[slot, kept]
        chosen[lane] = kept
