"""Playing a rule over the halves of a log, and what it earns there."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from type_mating.baselines.policies import Recurrent, Rule, player, sample
from type_mating.baselines.rules.batch import BatchRule
from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.progress import progress_bar
from type_mating.envs.flows.transport import best_values
from type_mating.envs.gym.registered import TypeMatingEnv
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.queue.problem import QueueProblem
from type_mating.evaluation.adapters import as_policy

from .gauge import Gauge
from .lines import Line, better_twin, plan_with_surplus
from .measured.by_class import ClassRule
from .measured.kernels import NOBODY
from .measured.line import MeasuredLine
from .measured.rules import Fates, ReadingRule
from .measured.screening import readings_of
from .reading.arrivals import Log
from .record import Record

STRETCHES = 10


@dataclass(frozen=True)
class Outcome:
    """What a rule made of a log.

    Attributes:
        revenues, costs: what was earned, and what holding cost. Both run along the log, so that
            stretches of it can be compared.
        made: along the log too, the pairs that were mated and fit.
        scrapped: the other halves that arrived.
        mean_stock: the pairs held, on average over time.
    """

    revenues: Floats
    costs: Floats
    made: Floats
    scrapped: int
    mean_stock: float

    @property
    def fitting(self) -> int:
        """The pairs that were mated and fit."""
        return round(float(self.made.sum()))

    def by_stretch(self, figures: Floats | None = None) -> Floats:
        """(STRETCHES,): what each stretch of the log earned, or its sum of `figures`."""
        figures = self.revenues - self.costs if figures is None else figures
        return np.array([stretch.sum() for stretch in np.array_split(figures, STRETCHES)])


@functools.singledispatch
def play(problem: Line, rule: Any, log: Log, record: Record) -> Outcome:
    """The outcome of a policy or a `BatchRule`. At the end the stock is mated by the best plan."""
    raise NotImplementedError(problem.kind)


@play.register
def _play_paired(problem: Problem, rule: Any, log: Log, record: Record) -> Outcome:
    if (twin := better_twin(problem)) and getattr(rule, "problem", None) == twin:
        return _play_queue(twin, rule, replace(log, days=None), record)  # charged by pairs too
    pairs = min(map(len, log.sides))
    arrivals = np.column_stack([side[:pairs] for side in log.sides])
    revenues, held = (_in_batches if isinstance(rule, BatchRule) else _by_policy)(
        problem, rule, arrivals
    )
    return Outcome(revenues, 2 * problem.holding_cost * held, np.ones(pairs), 0, float(held.mean()))


def _by_policy(problem: Problem, policy: Any, arrivals: Array) -> tuple[Floats, Floats]:
    """By period of `arrivals` (N, 2): the revenue and the stock's rise in value; the pairs held."""
    policy, env = (
        as_policy(problem, policy),
        TypeMatingEnv(problem.replace(holding_cost=0.5), arrivals=arrivals),
    )
    observation, info = env.reset()
    random, (revenues, worths, held) = np.random.default_rng(0), np.zeros((3, len(arrivals)))
    act = player(problem, policy, 1)
    known: dict[bytes, Array] = {}
    with progress_bar("Replaying") as update:
        for period in range(len(arrivals)):
            answer = known.get(key := observation.tobytes())
            if answer is None:
                answer = act(observation[None].astype(np.int16))
                if isinstance(policy, Rule) and len(known) < 10**7 // problem.num_actions:
                    known[key] = answer
            action = answer if answer.ndim == 1 else sample(answer, random)
            observation, _, _, _, info = env.step(action.item())
            revenues[period] = info["mating_revenue"] + info["match_revenue"]
            worths[period] = info["stock_value"]
            held[period] = info["holding_cost"]  # at 0.5 a half, this counts pairs
            if period % 4096 == 0:
                update(period / len(arrivals), "")
    return revenues + np.diff(worths, prepend=0), held


def _in_batches(problem: Problem, rule: BatchRule, arrivals: Array) -> tuple[Floats, Floats]:
    """The same for a batch rule. A batch's revenue is shared among its periods."""
    revenues, types, step = [], problem.num_types, rule.size * 4096
    for start in range(0, len(arrivals), step):
        piece = arrivals[start : start + step]
        batches = np.arange(len(piece)) // rule.size
        places = batches * types
        counts = (np.bincount(places + side, minlength=places[-1] + types) for side in piece.T)
        earned = best_values(problem.values, *(c.reshape(-1, types) for c in counts))
        revenues.append((earned / np.bincount(batches))[batches])
    held = np.arange(1.0, len(arrivals) + 1) % rule.size
    held[-1] = 0
    return np.concatenate(revenues), held


@dataclass(frozen=True)
class Timeline:
    """A log's halves in the order that a line takes them. Each array has an entry for each half.

    Attributes:
        arrived: when it came, in periods.
        decided: when its step is taken; on a paced line, once its pair is complete.
    """

    log: Log
    arrived: Floats
    decided: Floats

    def mean_stock(self, waits: Floats) -> float:
        """The pairs held on average, from how long each half waited."""
        return float(waits.sum() / 2 / (self.decided[-1] + 1))


def timeline_of(problem: BaseProblem, log: Log, periods_per_day: float | None) -> Timeline:
    """When the halves of a log arrive at a line.

    A paced line takes each side in its order, and leaves out the longer side's last halves. If the
    log has no times, the halves come at even gaps. If it has times but the length of a period is
    unknown, they are scaled so that the log takes as many periods as it would with even gaps.
    """
    paced = problem.model.balanced
    if paced:
        sides = np.flatnonzero(~log.right), np.flatnonzero(log.right)
        log = log.take(np.column_stack([side[: min(map(len, sides))] for side in sides]).ravel())
    elif not log.mixed:
        log = log.interleaved()
    steps = np.arange(len(log))
    times = (steps // 2 if paced else steps / problem.model.steps_per_period).astype(float)
    if log.days is not None and (span := np.ptp(log.days)):
        times = (log.days - log.days.min()) * (periods_per_day or times[-1] / span)
    return Timeline(log, times, times.reshape(-1, 2).max(axis=1).repeat(2) if paced else times)


@play.register
def _play_queue(problem: QueueProblem, rule: Any, log: Log, record: Record) -> Outcome:
    timeline = timeline_of(problem, log, record.periods_per_day)
    line, gauge, log = record.measured, record.gauge, timeline.log
    if isinstance(rule, ReadingRule):
        return _measured(rule.line, rule.decide(log.right, readings_of(log)), timeline)
    rule = rule if isinstance(rule, BatchRule) else as_policy(problem, rule)
    if line and gauge and not isinstance(rule, BatchRule | Recurrent):
        fates = ClassRule(problem, rule, gauge, line, log.right, readings_of(log)).replay()
        return _measured(line, fates, timeline)
    return _by_type(problem, rule, timeline, gauge)


def _measured(line: MeasuredLine, fates: Fates, timeline: Timeline) -> Outcome:
    """What is still waiting at the end is scrapped, since none of it fits."""
    sides, mated = timeline.log.right.astype(np.int64), fates.partner != NOBODY
    waits = timeline.decided[fates.left_at] - timeline.arrived  # NOBODY, -1, is the last
    revenues = np.where(mated, line.good / 2, np.take(line.scrap, sides))
    costs, scrapped = np.take(line.holding_cost, sides) * waits, int(np.count_nonzero(~mated))
    return Outcome(revenues, costs, mated / 2, scrapped, timeline.mean_stock(waits))


def _by_type(problem: QueueProblem, rule: Any, timeline: Timeline, gauge: Gauge | None) -> Outcome:
    """Of a type the oldest half goes first, and a measured pair earns by whether it then fits."""
    log, m = timeline.log, len(problem.left)
    kinds = (gauge.classed(log) if gauge else log).marks.astype(np.int64) + m * log.right
    if isinstance(rule, BatchRule):
        steps, taken = _batches(problem, kinds, 2 * rule.size)
    else:
        steps, taken = _actions(problem, rule, kinds)
    stock = np.bincount(kinds, minlength=len(problem.scrap))
    last = _mate_all(problem, stock - np.bincount(taken[taken >= 0], minlength=len(stock)))
    taken, steps = np.concatenate([taken, last]), np.append(steps, [len(kinds) - 1] * len(last))
    halves, left_at = np.full(taken.shape, -1), np.full(len(kinds), timeline.decided[-1])
    for kind in range(len(stock)):
        places = np.flatnonzero(taken[:, int(kind >= m)] == kind)
        halves[places, int(kind >= m)] = oldest = np.flatnonzero(kinds == kind)[: len(places)]
        left_at[oldest] = timeline.decided[steps[places].astype(int)]
    pairs = halves[(halves >= 0).all(axis=1)]
    values = problem.values[kinds[pairs[:, 0]], kinds[pairs[:, 1]] - m]
    pairs, values = pairs[~np.isnan(values)], values[~np.isnan(values)]
    fitting = np.ones(len(pairs), bool)
    if gauge:
        fitting = gauge.windows.fits(*readings_of(log)[pairs.T])
        values = np.where(fitting, gauge.good, gauge.salvage)
    revenues, waits = problem.scrap[kinds], left_at - timeline.arrived
    revenues[pairs] = values[:, None] / 2
    costs, made = problem.holding_cost[kinds] * waits, np.zeros(len(kinds))
    made[pairs[fitting]] = 0.5
    return Outcome(revenues, costs, made, int(np.sum(made == 0)), timeline.mean_stock(waits))


def _actions(problem: QueueProblem, policy: Any, kinds: Ints) -> tuple[Ints, Ints]:
    """The step of each action but waiting, and the left and right kind (or -1) that it takes."""
    model, random = problem.model, np.random.default_rng(0)
    held, moves = model.mechanics.start[None], list(model.moves)
    actions, act = np.zeros(len(kinds), np.int64), player(problem, policy, 1)
    known: dict[bytes, tuple[int, Ints]] = {}
    with progress_bar("Replaying") as update:
        for step, kind in enumerate(kinds.tolist()):
            state = held + moves[kind]
            if (outcome := known.get(key := state.tobytes())) is None:
                answer = act(state)
                chosen = answer if answer.ndim == 1 else sample(answer, random)
                taken, after, _ = model.carry_out(state, chosen)
                outcome = int(taken[0]), after
                if isinstance(policy, Rule) and answer.ndim == 1 and len(known) < 200_000:
                    known[key] = outcome
            actions[step], held = outcome
            if step % 4096 == 0:
                update(step / len(kinds), "")
    steps = np.flatnonzero(actions)
    return steps, model.mechanics.taken_entries[actions[steps]]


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
