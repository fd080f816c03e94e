"""Two rules that let parts gather, and then mate them all at once: H1 and `batch`.

The paper's H1 mates all stock when that reaches a level. Between two matings the stock runs from
empty to the level, so the gain is the expected reward of that renewal cycle over its expected
length. Both are solved for where the problem fits, and otherwise averaged over simulated cycles,
each of which serves every lower level too.

No level earns more than the fluid bound less its holding cost, and the mean stock grows with the
level, so the search ends once that falls below the best gain so far. Levels above 32, and those
well past the best so far, are tried at growing steps, and the gain is taken to hide no peak between
two steps.

`batch` matches nothing until N pairs have arrived. It needs to know how many periods have passed,
and holds equal types on both sides, so it is no policy of an environment. Its gain is
E[best plan for N pairs] / N - h (N - 1), where the expectation is simulated, and `h` is the mean
holding cost of a part.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError, whole_number
from type_mating.core.jit import kernel
from type_mating.core.progress import Update, progress_bar
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.interface.streams import cuts_of, draw
from type_mating.envs.paired.mechanics import stocks_of
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import ProblemLike, as_queue, load_problem, paired_only
from type_mating.envs.queue.problem import QueueProblem
from type_mating.envs.transport import best_values, stock_values

from ..cache import disk_cached
from ..exact.budget import tables_fit
from ..exact.linear import expected_visits
from ..policies import Rule
from ..simulation import TUNING_SEED, Estimate, estimate_mean, simulation_streams

_EVERY_LEVEL = 32
_MOST_SOLVED = 20_000  # afterstates, for a level above that
_NEAR, _STRIDE = 4, 1.4  # levels past the best that are all tried, and the ratio from there on
_FEW_CYCLES = 32


class H1(Rule):
    """Wait until the stock is `level` pairs, then mate all. Level 1 is mating on arrival.

    Args:
        problem: a name, a problem file or a problem, of the paired model.
        level: from 1 to capacity + 1. `baseline("h1", problem)` finds the best.

    Raises:
        InputError: for another model, or a level out of range.
    """

    def __init__(self, problem: ProblemLike, level: int) -> None:
        self.problem = paired_only(problem, "H1", "the baseline max-weight or lookahead")
        self.level = whole_number("level", level, 1, self.problem.capacity + 1)

    def __repr__(self) -> str:
        return f"H1({self.problem!r}, level={self.level})"

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        return np.where(stocks_of(states) >= self.level, self.problem.num_actions - 1, 0)


def best_h1(problem: Problem) -> H1:
    """H1 at its best level, the lowest on ties."""
    if problem.left @ problem.right > 1 - 1e-12:  # no stock ever builds up
        return H1(problem, 1)
    return H1(problem, int(_tuned_level(problem, tables_fit(problem))["level"]))


@disk_cached
def _tuned_level(problem: Problem, exactly: bool) -> dict[str, int]:
    with progress_bar(f"Choosing H1's level on {problem.name}") as update:
        level = _solved_level(problem, update) if exactly else None
        return {"level": level or _simulated_level(problem, update)}


def _levels(highest: int) -> list[int]:
    levels = [1]
    while levels[-1] < highest:
        step = 1 if levels[-1] < _EVERY_LEVEL else 1 + levels[-1] // 12
        levels.append(min(levels[-1] + step, highest))
    return levels


def _rules_out_higher(problem: Problem, mean_stock: float, best_gain: float) -> bool:
    """Whether a level with this mean stock, and so every higher one, cannot beat a gain."""
    ceiling = problem.model.fluid_bound - 2 * problem.holding_cost * mean_stock
    return ceiling <= best_gain + 1e-9 * problem.value_scale


def _solved_level(problem: Problem, update: Update) -> int | None:
    """The best level by exact gains; None if they keep rising to levels with too many states."""
    cycle, slack = functools.cache(functools.partial(_cycle, problem)), 1e-9 * problem.value_scale
    best, tried, highest = 1, 1, problem.capacity + 1
    for level in _levels(highest):
        update(level / highest, f"level {level}")
        if level > _EVERY_LEVEL and problem.mechanics.layer(level - 1).afterstates > _MOST_SOLVED:
            if level < 1.2 * best:
                return None
            break
        if best + _NEAR <= tried and level < min(_STRIDE * tried, highest):
            continue
        tried = level
        if cycle(level)[0] > cycle(best)[0] + slack:
            best = level
        if _rules_out_higher(problem, cycle(level)[1], cycle(best)[0]):
            break
    for step in (1, -1):
        while 1 <= best + step <= highest and cycle(best + step)[0] > cycle(best)[0] + slack:
            best += step
    return best


def _cycle(problem: Problem, level: int) -> tuple[float, float]:
    """A level's exact gain and mean stock."""
    model = problem.replace(capacity=level - 1).model
    known, (held, observed) = model.mechanics.index_of_all(), model.mechanics.layer(level - 1)
    waiting = known.states[:held]
    moves = model.events(known, waiting).matrix(observed)
    visits = expected_visits(moves[:, :held])
    mating = (visits @ moves)[held:] @ stock_values(problem.values, known.states[held:])
    periods = visits.sum()
    gain = (visits @ model.earnings(waiting) + mating) / periods
    return gain, visits @ stocks_of(waiting) / periods


def _simulated_level(problem: Problem, update: Update) -> int:
    """A few cycles show how high to look; as many as some seconds allow then choose the level."""
    highest = min(8, problem.capacity + 1)
    while True:
        update(highest / (problem.capacity + 1) / 2, f"level {highest}")
        levels = np.array(_levels(highest))
        gains, stocks, periods = _simulate_cycles(problem, levels, _FEW_CYCLES)
        if highest > problem.capacity or _rules_out_higher(problem, stocks[-1], gains.max()):
            break
        highest = min(highest + highest // 2, problem.capacity + 1)
    work_a_cycle = periods[-1] * (1 + problem.num_types / 16) + len(levels) * problem.values.size
    gains = _simulate_cycles(problem, levels, max(_FEW_CYCLES, int(4e7 / work_a_cycle)))[0]
    return int(levels[(gains >= gains.max() - 1e-9 * problem.value_scale).argmax()])


def _simulate_cycles(problem: Problem, levels: Ints, cycles: int) -> tuple[Floats, Floats, Floats]:
    """Each level's gain, mean stock and cycle length, with `simulation`'s control variate."""
    model, types = problem.model, problem.num_types
    arrived, sums = np.zeros((cycles, len(levels), 2, types), np.int32), np.zeros((2, len(levels)))
    cuts, streams = cuts_of([problem.left, problem.right]), simulation_streams(TUNING_SEED)
    _count_arrivals(cuts, streams, levels, np.zeros((cycles, 2, types), np.int32), arrived, sums)
    # While the rule waits, equal types match, and the surplus of each type is the stock.
    states = (arrived[:, :, 0] - arrived[:, :, 1]).astype(np.int16)
    (periods, stock), matches = sums, arrived.min(axis=2).sum(axis=0)
    left, right = np.split(model.fluid_prices, 2)
    net = problem.values - left[:, None] - right
    mated = stock_values(net, states.reshape(-1, types)).reshape(cycles, -1).sum(axis=0)
    total = mated + matches @ np.diag(net) - 2 * problem.holding_cost * stock
    return model.fluid_bound + total / periods, stock / periods, periods / cycles


@kernel
def _count_arrivals(
    cuts: Ints, streams: Array, levels: Ints, counts: Ints, arrived: Ints, sums: Floats
) -> None:
    """Count each side's arrivals by type, and note them when the stock first reaches each level.

    `sums` gets the periods until then, and the stock held in them. A cycle that outlasts ten
    million periods ends there, as if it had reached every level.
    """
    for cycle in range(len(arrived)):
        lefts, rights = counts[cycle, 0], counts[cycle, 1]
        stock = periods = held = reached = 0
        while reached < len(levels):
            high, low = draw(streams, 0, True)
            t = u = 0
            for k in range(cuts.shape[1]):
                t, u = t + (high >= cuts[0, k]), u + (low >= cuts[1, k])
            periods, held = periods + 1, held + stock
            lefts[t] += 1
            stock += int(lefts[t] > rights[t]) - int(lefts[u] > rights[u])
            rights[u] += 1
            if stock >= levels[reached] or periods >= 10**7:
                for k in range(len(lefts)):
                    arrived[cycle, reached, 0, k] = lefts[k]
                    arrived[cycle, reached, 1, k] = rights[k]
                sums[0, reached] += periods
                sums[1, reached] += held
                reached += 1


# The rule `batch`.


@dataclass(frozen=True)
class BatchRule:
    """A batch size in pairs, and its gain."""

    size: int
    gain: Estimate

    @property
    def mean_stock(self) -> float:
        """The pairs held over a period."""
        return (self.size - 1) / 2


def is_paced(problem: BaseProblem) -> bool:
    """Whether a pair arrives each period, as the rule needs."""
    return isinstance(problem, Problem) or (
        isinstance(problem, QueueProblem) and problem.timing == "paced"
    )


def batch_rule(problem: ProblemLike, size: int | None = None, *, seed: int = 0) -> BatchRule:
    """The gain of the rule that lets some pairs gather, and then mates them all.

    Args:
        problem: a name, a problem file or a problem, with a pair each period.
        size: the pairs in a batch; by default the best up to capacity + 1, which is chosen on other
            arrivals than those that the gain is estimated on.
        seed: for the simulated batches.

    Returns:
        The size, and its simulated gain.

    Raises:
        InputError: if the problem's parts arrive at random times.
    """
    problem = load_problem(problem)
    if not is_paced(problem):
        raise InputError(
            f"batch is for lines with a pair each period, so not for {problem.name}; use the "
            "baseline max-weight or lookahead."
        )
    problem = as_queue(problem)
    size = None if size is None else whole_number("size", size, 1, problem.capacity + 1)
    found = _simulated_batches(problem, size, whole_number("seed", seed, 0))
    figures = {name: figure.item() for name, figure in found.items()}
    return BatchRule(figures.pop("size"), Estimate(**figures))


@disk_cached
def _simulated_batches(problem: QueueProblem, size: int | None, seed: int) -> dict[str, Any]:
    size = size or _best_size(problem)
    return {"size": size, **vars(_batch_gain(problem, size, 2_000_000, seed))}


def _best_size(problem: QueueProblem) -> int:
    size, best, trial = 1, _batch_gain(problem, 1, 0, 0).value, 2
    ceiling, cost = problem.model.fluid_bound - 1e-9 * problem.value_scale, problem.model.part_cost
    while trial <= problem.capacity + 1 and ceiling - cost * (trial - 1) > best:
        if (gain := _batch_gain(problem, trial, 200_000, TUNING_SEED).value) > best:
            size, best = trial, gain
        # Beyond 50 pairs the gain is flat enough to go on in steps of 2%.
        trial = max(trial + 1, min(trial + trial // 50, problem.capacity + 1))
    return size


def _batch_gain(problem: QueueProblem, size: int, periods: int, seed: int) -> Estimate:
    model, random = problem.model, np.random.default_rng(seed)
    if size == 1:
        gain = float(problem.left @ model.pair_revenues @ problem.right)
        return Estimate(gain, gain, gain, exact=True)
    batches = min(periods // size, 10**7 // max(problem.values.shape))
    left = random.multinomial(size, problem.left, batches)
    right = random.multinomial(size, problem.right, batches)
    # As in `simulation`, charging parts their fluid prices is a control variate.
    of_left, of_right = np.split(model.fluid_prices, [len(problem.left)])
    net = best_values(model.pair_revenues, left, right) - left @ of_left - right @ of_right
    return estimate_mean(model.fluid_bound + net / size - model.part_cost * (size - 1))
