"""The rules whose parameters come from a local search: `max-weight` and `virtual-queue`.

Candidates are compared by their exact gains where those are quick, and else by simulation on common
random numbers from the tuning seed. Nothing is proved about the parameters that are found.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.jit import adaptive, index, kernel
from type_mating.core.progress import progress_bar
from type_mating.envs.assembly import AssemblyProblem
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.queue.problem import QueueProblem

from ..cache import disk_cached
from ..exact.budget import count_states, tables_fit
from ..exact.chain import TooManyStatesError, explore
from ..policies import Policy, RecurrentRule, Rule
from ..simulation import TUNING_SEED, simulate
from .simple import MateOnArrival

_PERIODS = 250_000
_MOST_STATES = 500_000  # beyond them, a rule that hoards may take longer to solve than to simulate

_Point = tuple[float, float, float]  # log2 of the weight in the model's unit, level, markdown


def _tuning_gain(problem: BaseProblem, rule: Policy, exactly: bool = False) -> float:
    """What a search for the best rule maximises."""
    if exactly and isinstance(rule, Rule):
        with contextlib.suppress(TooManyStatesError):
            return explore(problem, rule).gain.low
    return float(simulate(problem, rule, _PERIODS, TUNING_SEED, 0).gains.mean())


def beats_mating_on_arrival(problem: BaseProblem, rule: Rule) -> bool:
    """Whether a rule earns more: for certain, or on a large problem by three standard errors."""
    rules = rule, MateOnArrival(problem)
    with contextlib.suppress(TooManyStatesError):
        ours, floor = (explore(problem, each).gain for each in rules)
        return ours.low > floor.high + 1e-12 * problem.model.period_scale
    # On fresh arrivals, since the best of many simulations is biased upward.
    runs = [simulate(problem, each, _PERIODS, TUNING_SEED + 1) for each in rules]
    lead = runs[0].gains - runs[1].gains
    return bool(lead.mean() > 3 * lead.std() / math.sqrt(len(lead)))


def _best_power(gain_at: Callable[[float], float], grid: list[float], steps: list[float]) -> float:
    """A search in one dimension: from the best point of a grid, up or down by each step."""
    best = max(grid, key=gain_at)
    for step in steps:
        best = max(best, best + step, best - step, key=gain_at)
    return best


@dataclass(frozen=True)
class MaxWeight(Rule):
    """The rule `max-weight`, after Bušić and Meyn (arXiv 1411.1044); the lowest action on ties.

    `n` parts of a kind are valued at `price * n - weight * (n - level) ** 2`, and the rule takes
    the legal action whose revenue most exceeds the value that it removes. Waiting scores 0.

    In the queue model the prices are the fluid ones and the level is 0. An assembly needs a safety
    level: without one the rule scraps every part whose fluid price is its scrap, and so may never
    have the parts of a recipe. Its prices may also be marked down towards the parts' scrap.

    Attributes:
        weight: of the quadratic; 0 for a rule that mates on arrival.
        level: the count of a kind below which the rule is slow to use it.
        markdown: the share of the way from the fluid prices to the parts' scrap.
    """

    problem: QueueProblem | AssemblyProblem
    weight: float
    level: float = 0.0
    markdown: float = 0.0

    @functools.cached_property
    def _net(self) -> Floats:
        """(A,): revenues net of prices, rounded so that ties are ties on every machine."""
        model = self.problem.model
        prices = model.fluid_prices + self.markdown * (self.problem.scrap - model.fluid_prices)
        return (model.net_revenues(prices) / model.unit).round(9) * model.unit

    def decide(self, states: Ints) -> Ints:
        model, actions = self.problem.model, np.empty(len(states), np.int64)
        if not self.weight:
            return model.eager(states)
        terms = *model.mechanics.slots, self._net, self.weight, float(self.level)
        _max_weight(terms, states, model.mechanics.legal(states), actions)
        return actions


@adaptive(lambda terms, states, masks, actions: masks.size)
def _max_weight(terms: tuple[Any, ...], states: Ints, masks: Bools, actions: Ints) -> None:
    kinds, counts, net, weight, level = terms
    for row in range(len(states)):
        best = -np.inf
        for action in range(masks.shape[1]):
            if masks[row, action]:
                fall = 0.0  # in the sum of squares
                for slot in range(len(kinds)):
                    taken, stock = counts[slot, action], states[row, index(kinds[slot, action])]
                    fall += taken * (2 * (stock - level) - taken)
                if net[action] + weight * fall > best:
                    best, actions[row] = net[action] + weight * fall, action


@functools.lru_cache(maxsize=8)
def best_max_weight(problem: QueueProblem | AssemblyProblem) -> MaxWeight:
    """The tuned rule. In an assembly it mates on arrival, unless some tuning clearly beats that."""
    exactly = count_states(problem) <= _MOST_STATES and tables_fit(problem)
    return MaxWeight(problem, *_tuned_max_weight(problem, exactly)["parameters"].tolist())


@disk_cached
def _tuned_max_weight(problem: QueueProblem | AssemblyProblem, exactly: bool) -> dict[str, _Point]:
    is_queue, tried = isinstance(problem, QueueProblem), itertools.count()

    def rule_at(point: _Point) -> MaxWeight:
        return MaxWeight(problem, problem.model.unit * 2 ** point[0], *point[1:])

    with progress_bar(f"Tuning max-weight on {problem.name}") as update:

        @functools.cache
        def gain_at(point: _Point) -> float:
            update(next(tried) / (11 if is_queue else 120 if exactly else 36), "")
            return _tuning_gain(problem, rule_at(point), exactly)

        if is_queue:
            grid, steps = [-1.0, -4, -7, -10, -13], [1.5, 0.75, 0.375]
            rule = rule_at((_best_power(lambda power: gain_at((power, 0, 0)), grid, steps), 0, 0))
        else:
            rule = rule_at(_best_point(gain_at, problem.mechanics.capacity, exactly))
            rule = rule if beats_mating_on_arrival(problem, rule) else MaxWeight(problem, 0.0)
    return {"parameters": (rule.weight, rule.level, rule.markdown)}


def _best_point(gain_at: Callable[[_Point], float], capacity: int, widely: bool) -> _Point:
    """Coordinate search from the best point of a coarse grid, by ever smaller steps.

    `widely` starts from the best three, and from each also settles the coordinates one by one.
    """
    level = min(capacity, 12) / 4
    grid = itertools.product((-1, -4, -7), (level, 2.5 * level), (0, 0.25, 0.75))
    starts = sorted(grid, key=gain_at, reverse=True)[: 3 if widely else 1]
    steps = np.multiply.outer((1, 0.5, 0.25), np.diag([1.5, level, 0.2]))  # by size, then axis

    def climb(best: _Point, order: Floats) -> _Point:
        for step in order.reshape(-1, 3):
            moved = np.clip([best + step, best - step], [-np.inf, 0, 0], [np.inf, np.inf, 1])
            best = max(best, *map(tuple, moved.tolist()), key=gain_at)
        return best

    orders = (steps, steps.swapaxes(0, 1)) if widely else (steps,)
    return max(itertools.starmap(climb, itertools.product(starts, orders)), key=gain_at)


class Promises(NamedTuple):
    """The memory of `VirtualQueue`, in B lanes. A signed count is the stock less `owed`."""

    actions: Ints  # (B, A): how often each action is promised and not yet carried out
    owed: Ints  # (B, K): the parts that those promises take


class VirtualQueue(RecurrentRule):
    """The rule `virtual-queue`, after Nazari and Stolyar (arXiv 1608.01646). It is told no rates.

    The rule keeps a signed count `q` of each kind: the parts that have come, less those that it has
    promised to actions. In each step it promises the action with the highest

        revenue + weight * sum(q * the parts that it takes)

    if that is positive, whether or not the parts are there; the lowest on ties. A count below 0
    thus acts as a price on a scarce kind. It then carries out a promise whose parts are in stock.

    Their model has no limit on stock or on actions in a step. Here a step carries out the legal
    action with most promises outstanding. If there is none and a store is over capacity, it takes
    the legal action that earns most. A part that is so forced out, or that perishes, is taken off
    its count.
    """

    problem: AssemblyProblem

    def __init__(self, problem: AssemblyProblem, weight: float) -> None:
        self.problem, self.weight = problem, weight
        self._terms = *problem.model.mechanics.slots, problem.model.revenues / weight

    def initial(self, lanes: int) -> Promises:
        actions, kinds = self.problem.mechanics.takes.shape
        return Promises(np.zeros((lanes, actions), np.int32), np.zeros((lanes, kinds), np.int32))

    def decide(self, states: Ints, memory: Promises) -> Ints:
        masks, chosen = self.problem.mechanics.legal(states), np.empty(len(states), np.int64)
        _virtual_queue(self._terms, states, masks, *memory, chosen)
        return chosen


@kernel
def _virtual_queue(
    terms: tuple[Any, ...], states: Ints, masks: Bools, promised: Ints, owed: Ints, chosen: Ints
) -> None:
    kinds, counts, revenues = terms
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


@functools.lru_cache(maxsize=8)
def best_virtual_queue(problem: AssemblyProblem) -> VirtualQueue:
    """The rule at the weight that earned most in simulation."""
    return VirtualQueue(problem, float(_tuned_virtual_queue(problem)["weight"]))


@disk_cached
def _tuned_virtual_queue(problem: AssemblyProblem) -> dict[str, float]:
    @functools.cache
    def gain_at(power: float) -> float:
        return _tuning_gain(problem, VirtualQueue(problem, problem.model.unit * 2**power))

    return {"weight": problem.model.unit * 2 ** _best_power(gain_at, [3, 1, -1, -3, -5], [1, 0.5])}
