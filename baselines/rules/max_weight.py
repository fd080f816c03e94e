"""The rule `max-weight`, after Bušić and Meyn (arXiv 1411.1044).

`n` parts of a kind are valued at `price * n - weight * (n - level) ** 2`, and the rule takes the
legal action whose revenue most exceeds the value that it removes. Waiting scores 0. The numbers
come from a local search (see `tuning`); nothing is proved about them.

In the queue model the prices are the fluid ones and the level is 0. An assembly needs a safety
level: without one the rule scraps every part whose fluid price is its scrap, and so may never have
the parts of a recipe. Its prices may also be marked down towards the parts' scrap. Where no tuning
clearly beats mating on arrival, the rule is mating on arrival.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.jit import adaptive, index
from type_mating.core.progress import progress_bar
from type_mating.envs.assembly.problem import AssemblyProblem
from type_mating.envs.queue.problem import QueueProblem

from ..cache import disk_cached
from ..policies import Rule
from ..tuning import beats_mating_on_arrival, tunes_exactly, tuning_gain

_Numbers = tuple[float, float, float]  # log2 of the weight in the model's unit, level, markdown


@dataclass(frozen=True)
class MaxWeight(Rule):
    """The rule at given numbers; the lowest action on ties.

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
        """(A,): revenues beyond prices, rounded so that ties are ties on every machine."""
        model = self.problem.model
        prices = model.fluid_prices + self.markdown * (self.problem.scrap - model.fluid_prices)
        return (model.net_revenues(prices) / model.unit).round(9) * model.unit

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        model, actions = self.problem.model, np.empty(len(states), np.int64)
        if not self.weight:
            return model.eager(states)
        (kinds, counts), masks = model.mechanics.slots, model.mechanics.legal(states)
        _decide(kinds, counts, self._net, self.weight, float(self.level), states, masks, actions)
        return actions


@functools.lru_cache(maxsize=8)
def best_max_weight(problem: QueueProblem | AssemblyProblem) -> MaxWeight:
    """The rule at the best numbers that a search finds."""
    return MaxWeight(problem, *_tuned(problem, tunes_exactly(problem))["numbers"].tolist())


@disk_cached
def _tuned(problem: QueueProblem | AssemblyProblem, exactly: bool) -> dict[str, _Numbers]:
    is_queue, tried = isinstance(problem, QueueProblem), itertools.count()

    def rule_at(numbers: _Numbers) -> MaxWeight:
        return MaxWeight(problem, problem.model.unit * 2 ** numbers[0], *numbers[1:])

    with progress_bar(f"Tuning max-weight on {problem.name}") as update:

        @functools.cache
        def gain_at(numbers: _Numbers) -> float:
            update(next(tried) / (11 if is_queue else 120 if exactly else 36), "")
            return tuning_gain(problem, rule_at(numbers), exactly)

        if is_queue:
            rule = rule_at(_search_weight(gain_at))
        else:
            rule = rule_at(_search_all(gain_at, problem.model.mechanics.capacity, exactly))
            rule = rule if beats_mating_on_arrival(problem, rule) else MaxWeight(problem, 0.0)
    return {"numbers": (rule.weight, rule.level, rule.markdown)}


def _search_weight(gain_at: Callable[[_Numbers], float]) -> _Numbers:
    best: _Numbers = max(((power, 0, 0) for power in (-1, -4, -7, -10, -13)), key=gain_at)
    for step in (1.5, 0.75, 0.375):
        best = max(best, (best[0] + step, 0, 0), (best[0] - step, 0, 0), key=gain_at)
    return best


def _search_all(gain_at: Callable[[_Numbers], float], capacity: int, widely: bool) -> _Numbers:
    """From the best point of a coarse grid, each number up and down by ever smaller steps.

    `widely` starts from the best three, and from each also settles the numbers one by one.
    """
    level = min(capacity, 12) / 4
    grid = itertools.product((-1, -4, -7), (level, 2.5 * level), (0, 0.25, 0.75))
    starts = sorted(grid, key=gain_at, reverse=True)[: 3 if widely else 1]
    steps = np.multiply.outer((1, 0.5, 0.25), np.diag([1.5, level, 0.2]))  # by size, then number

    def climb(best: _Numbers, order: Floats) -> _Numbers:
        for step in order.reshape(-1, 3):
            moved = np.clip([best + step, best - step], [-np.inf, 0, 0], [np.inf, np.inf, 1])
            best = max(best, *map(tuple, moved.tolist()), key=gain_at)
        return best

    orders = (steps, steps.swapaxes(0, 1)) if widely else (steps,)
    return max(itertools.starmap(climb, itertools.product(starts, orders)), key=gain_at)


@adaptive(lambda kinds, counts, net, weight, level, states, *_: len(states) * len(net))
def _decide(
    kinds: Ints,
    counts: Ints,
    net: Floats,
    weight: float,
    level: float,
    states: Ints,
    masks: Bools,
    actions: Ints,
) -> None:
    for row in range(len(states)):
        best = -np.inf
        for action in range(masks.shape[1]):
            if masks[row, action]:
                relief = 0.0
                for slot in range(len(kinds)):
                    taken, stock = counts[slot, action], states[row, index(kinds[slot, action])]
                    relief += taken * (2 * (stock - level) - taken)
                if net[action] + weight * relief > best:
                    best, actions[row] = net[action] + weight * relief, action
