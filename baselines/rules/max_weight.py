"""The rule `max-weight`, after Bušić and Meyn (arXiv 1411.1044).

`n` parts of a kind are valued at `price * n - weight * (n - level) ** 2`, and the rule takes the
legal action whose revenue most exceeds the value that it removes. Waiting scores 0. The numbers are
tuned by simulation on the tuning seed; nothing is proved about them.

In the queue model the prices are the fluid ones and the level is 0. An assembly needs a safety
level: without one the rule scraps every part whose fluid price is its scrap, and so may never have
the parts of a recipe. Its prices may also be marked down towards the parts' scrap. Where no tuning
clearly beats mating on arrival, the rule is mating on arrival.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.jit import index, kernel
from type_mating.core.progress import progress_bar
from type_mating.envs.assembly.problem import AssemblyProblem
from type_mating.envs.queue.problem import QueueProblem

from ..cache import disk_cached
from ..policies import Rule
from ..simulation import TUNING_SEED, simulate

_Numbers = tuple[float, float, float]  # log2 of the weight in the model's unit, level, markdown
_PERIODS = 250_000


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
    """The rule at the numbers that earned most in simulation."""
    return MaxWeight(problem, *_tuned(problem)["numbers"].tolist())


@disk_cached
def _tuned(problem: QueueProblem | AssemblyProblem) -> dict[str, _Numbers]:
    rule = _tune(problem)
    return {"numbers": (rule.weight, rule.level, rule.markdown)}


def _tune(problem: QueueProblem | AssemblyProblem) -> MaxWeight:
    gains: dict[_Numbers, float] = {}
    is_queue = isinstance(problem, QueueProblem)

    def rule_at(numbers: _Numbers) -> MaxWeight:
        return MaxWeight(problem, problem.model.unit * 2 ** numbers[0], *numbers[1:])

    with progress_bar(f"Tuning max-weight on {problem.name}") as update:

        def best_with(candidates: Iterable[_Numbers]) -> _Numbers:
            for numbers in candidates:
                if numbers not in gains:
                    run = simulate(problem, rule_at(numbers), _PERIODS, TUNING_SEED, 0)
                    gains[numbers] = run.gains.mean()
                    update(len(gains) / (11 if is_queue else 36), "")
            return max(gains, key=gains.__getitem__)

        if is_queue:
            return rule_at(_search_weight(best_with))
        rule = rule_at(_search_all(best_with, problem.model.mechanics.capacity))
        floor = MaxWeight(problem, 0.0)
        # On fresh arrivals, since the best of many simulations flatters itself.
        ours, its = (simulate(problem, r, _PERIODS, TUNING_SEED + 1).gains for r in (rule, floor))
    lead = ours - its
    return rule if lead.mean() > 3 * lead.std() / np.sqrt(len(lead)) else floor


def _search_weight(best_with: Callable[[Iterable[_Numbers]], _Numbers]) -> _Numbers:
    best = best_with((power, 0, 0) for power in (-1, -4, -7, -10, -13))
    for step in (1.5, 0.75, 0.375):
        best = best_with([(best[0] + step, 0, 0), (best[0] - step, 0, 0)])
    return best


def _search_all(best_with: Callable[[Iterable[_Numbers]], _Numbers], capacity: int) -> _Numbers:
    """A coarse grid, and then each number up and down in turn, by ever smaller steps."""
    level = min(capacity, 12) / 4
    best = best_with(itertools.product((-1, -4, -7), (level, 2.5 * level), (0, 0.25, 0.75)))
    for size, axis in itertools.product((1, 0.5, 0.25), range(3)):
        step = size * np.array([1.5, level, 0.2]) * (np.arange(3) == axis)
        moved = np.clip([best + step, best - step], [-np.inf, 0, 0], [np.inf, np.inf, 1])
        best = best_with(map(tuple, moved.tolist()))
    return best


@kernel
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
