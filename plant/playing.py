"""Playing a rule over the halves of a log, and what it earns there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.policies import Rule, ask, sample
from type_mating.baselines.rules.batch import BatchRule
from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.progress import progress_bar
from type_mating.envs.flows.transport import best_values
from type_mating.envs.gym.registered import TypeMatingEnv
from type_mating.envs.paired.problem import Problem
from type_mating.envs.queue.problem import QueueProblem
from type_mating.evaluation.adapters import as_policy

from .gauge import Gauge
from .lines import plan_with_surplus
from .reading.arrivals import Log


def play_paired(problem: Problem, rule: Any, arrivals: Array) -> tuple[float, int]:
    """The revenue from pairs of types (N, 2), and the pairs held summed over the periods."""
    play = _in_batches if isinstance(rule, BatchRule) else _by_policy
    return play(problem, rule, arrivals)


def _by_policy(problem: Problem, policy: Any, arrivals: Array) -> tuple[float, int]:
    policy, env = (
        as_policy(problem, policy),
        TypeMatingEnv(problem.replace(holding_cost=0.5), arrivals=arrivals),
    )
    observation, info = env.reset()
    random, revenue, held = np.random.default_rng(0), 0.0, 0.0
    known: dict[bytes, Array] = {}
    with progress_bar("Replaying") as update:
        for period in range(len(arrivals)):
            answer = known.get(key := observation.tobytes())
            if answer is None:
                answer = ask(problem, policy, observation[None].astype(np.int16))
                if isinstance(policy, Rule) and len(known) < 10**7 // problem.num_actions:
                    known[key] = answer
            action = answer if answer.ndim == 1 else sample(answer, random)
            observation, _, _, _, info = env.step(action.item())
            revenue += info["mating_revenue"] + info["match_revenue"]
            held += info["holding_cost"]  # at 0.5 a half, this counts pairs
            if period % 4096 == 0:
                update(period / len(arrivals), "")
    return revenue + info["stock_value"], round(held)


def _in_batches(problem: Problem, rule: BatchRule, arrivals: Array) -> tuple[float, int]:
    full, rest = divmod(len(arrivals), rule.size)
    revenue, types, step = 0.0, problem.num_types, rule.size * 4096
    for start in range(0, len(arrivals), step):
        piece = arrivals[start : start + step]
        places = np.arange(len(piece)) // rule.size * types
        counts = (np.bincount(places + side, minlength=places[-1] + types) for side in piece.T)
        revenue += best_values(problem.values, *(c.reshape(-1, types) for c in counts)).sum()
    return float(revenue), (full * rule.size * (rule.size - 1) + rest * (rest - 1)) // 2


@dataclass(frozen=True)
class Stream:
    """A log as the steps of a queue problem. Each array has an entry for each half.

    Attributes:
        kinds: the left types, and after them the right types.
        arrived: when it came, in periods.
        decided: when its step is taken; on a paced line, once its pair is complete.
        readings: if `gauge` is given.
    """

    kinds: Ints
    arrived: Floats
    decided: Floats
    readings: Floats
    gauge: Gauge | None


def stream_of(
    problem: QueueProblem, log: Log, gauge: Gauge | None, periods_per_day: float | None
) -> Stream:
    """The steps of a log of types, or of readings for `gauge`.

    A paced line takes each side in its order, and leaves out the longer side's last halves.
    Without times the halves come at even gaps, as they do with no day's length to go by.
    """
    paced = problem.timing == "paced"
    if paced:
        sides = np.flatnonzero(~log.right), np.flatnonzero(log.right)
        log = log.take(np.column_stack([side[: min(map(len, sides))] for side in sides]).ravel())
    elif not log.mixed:
        log = log.interleaved()
    steps = np.arange(len(log))
    times = (steps // 2 if paced else steps / problem.model.steps_per_period).astype(float)
    if log.days is not None and (span := np.ptp(log.days)):
        times = (log.days - log.days.min()) * (periods_per_day or times[-1] / span)
    decided = times.reshape(-1, 2).max(axis=1).repeat(2) if paced else times
    types = (gauge.classed(log) if gauge else log).marks.astype(np.int64)
    return Stream(types + len(problem.left) * log.right, times, decided, log.marks, gauge)


@dataclass(frozen=True)
class Outcome:
    """By half: what it earned (half its pair's value, or its scrap), and what holding it cost.

    `fitting` counts the pairs that were mated and fit, and `mean_stock` those held over time.
    """

    revenues: Floats
    costs: Floats
    fitting: int
    mean_stock: float


def play_queue(problem: QueueProblem, rule: Any, stream: Stream) -> Outcome:
    """A rule's outcome. Of a type, the oldest half goes first; a pair of readings earns by them.

    At the end the stock is mated by the best plan, and what is left over is scrapped.
    """
    kinds, m = stream.kinds, len(problem.left)
    if isinstance(rule, BatchRule):
        steps, taken = _batches(problem, kinds, 2 * rule.size)
    else:
        steps, taken = _actions(problem, as_policy(problem, rule), kinds)
    stock = np.bincount(kinds, minlength=len(problem.scrap))
    last = _mate_all(problem, stock - np.bincount(taken[taken >= 0], minlength=len(stock)))
    taken, steps = np.concatenate([taken, last]), np.append(steps, [len(kinds) - 1] * len(last))
    halves, left_at = np.full(taken.shape, -1), np.full(len(kinds), stream.decided[-1])
    for kind in range(len(stock)):
        places = np.flatnonzero(taken[:, int(kind >= m)] == kind)
        halves[places, int(kind >= m)] = own = np.flatnonzero(kinds == kind)[: len(places)]
        left_at[own] = stream.decided[steps[places].astype(int)]
    pairs = halves[(halves >= 0).all(axis=1)]
    values = problem.values[kinds[pairs[:, 0]], kinds[pairs[:, 1]] - m]
    pairs, values = pairs[~np.isnan(values)], values[~np.isnan(values)]
    fitting = np.ones(len(pairs), bool)
    if stream.gauge:
        fitting = stream.gauge.fits(*stream.readings[pairs].T)
        values = np.where(fitting, stream.gauge.good, stream.gauge.salvage)
    revenues, waits = problem.scrap[kinds], left_at - stream.arrived
    revenues[pairs] = values[:, None] / 2
    stock_held = float(waits.sum() / 2 / (stream.decided[-1] + 1))
    return Outcome(revenues, problem.holding_cost[kinds] * waits, int(fitting.sum()), stock_held)


def _actions(problem: QueueProblem, policy: Any, kinds: Ints) -> tuple[Ints, Ints]:
    """The step of each action but waiting, and the left and right kind (or -1) that it takes."""
    model, random = problem.model, np.random.default_rng(0)
    held, moves = model.mechanics.start[None], list(model.moves)
    actions = np.zeros(len(kinds), np.int64)
    known: dict[bytes, tuple[int, Ints]] = {}
    with progress_bar("Replaying") as update:
        for step, kind in enumerate(kinds.tolist()):
            state = held + moves[kind]
            if (outcome := known.get(key := state.tobytes())) is None:
                answer = ask(problem, policy, state)
                chosen = answer if answer.ndim == 1 else sample(answer, random)
                taken, after, _ = model.carry_out(state, chosen)
                outcome = int(taken[0]), after
                if isinstance(policy, Rule) and answer.ndim == 1 and len(known) < 200_000:
                    known[key] = outcome
            actions[step], held = outcome
            if step % 4096 == 0:
                update(step / len(kinds), "")
    steps = np.flatnonzero(actions)
    return steps, model.mechanics.takes[actions[steps]]


def _batches(problem: QueueProblem, kinds: Ints, size: int) -> tuple[Ints, Ints]:
    def plans() -> Iterator[Ints]:
        yield np.zeros((0, 2), np.int64)
        for batch in kinds[: len(kinds) // size * size].reshape(-1, size):
            yield _mate_all(problem, np.bincount(batch, minlength=len(problem.scrap)))

    return np.arange(size - 1, len(kinds), size).repeat(size // 2), np.concatenate(list(plans()))


def _mate_all(problem: QueueProblem, stock: Ints) -> Ints:
    """(P, 2): the kinds of each pair in the best plan for a stock."""
    m, worth = len(problem.left), problem.model.pair_revenues
    both = problem.scrap[:m, None] + problem.scrap[m:]
    if problem.timing == "paced":
        plan = plan_with_surplus(worth, stock[:m], stock[m:])
    else:
        plan = plan_with_surplus(np.maximum(worth, both), stock[:m], stock[m:], problem.scrap)
        plan *= worth >= both
    return np.repeat(np.argwhere(plan) + np.array([0, m]), plan[plan > 0], axis=0)
