"""Playing a rule over the parts of a log, and what it earns there."""

from __future__ import annotations

from typing import Any

import numpy as np

from type_mating.baselines.policies import Recurrent
from type_mating.baselines.rules.batch import BatchRule
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems.conversions import as_queue

from ..ledger import Ledger, Timeline, account
from ..line.problem import Line
from ..measured.rules import ReadingRule
from ..measured.screening import readings_of
from ..reading.arrivals import Log
from ..record import Record
from .by_class import GaugedRacks
from .decider import TypeRule, replay_batches


def in_line_order(line: Line, log: Log, periods_per_day: float | None) -> tuple[Log, Timeline]:
    """The parts of a log in the order that a line takes them, and when they arrive.

    A paced line takes each side in its order, and leaves out the longer side's last parts. If the
    log has no times, the parts come at even gaps, as they always do in the paired model. If it has
    times but the length of a period is unknown, they are scaled so that the log takes as many
    periods as it would with even gaps.
    """
    paced = line.model.balanced
    if paced:
        sides = np.flatnonzero(~log.right), np.flatnonzero(log.right)
        log = log.take(np.column_stack([side[: min(map(len, sides))] for side in sides]).ravel())
    elif not log.mixed:
        log = log.interleaved()
    steps = np.arange(len(log))
    times = (steps // 2 if paced else steps / line.model.steps_per_period).astype(float)
    if not isinstance(line, Problem) and log.days is not None and (span := np.ptp(log.days)):
        times = (log.days - log.days.min()) * (periods_per_day or times[-1] / span)
    return log, Timeline.of(times, paced)


def play(line: Line, rule: Any, log: Log, record: Record) -> Ledger:
    """What a rule on readings, a policy or a `BatchRule` makes of a log."""
    log, timeline = in_line_order(line, log, record.periods_per_day)
    measured, gauge, queue = record.measured, record.gauge, as_queue(line)
    if isinstance(rule, ReadingRule):
        return rule.line.account(rule.decide(log.right, readings_of(log)), timeline)
    types = (gauge.classed(log) if gauge else log).marks.astype(np.int64)
    kinds = types + len(line.left) * log.right
    if isinstance(rule, BatchRule):
        fates = replay_batches(line, rule, kinds)
    else:
        rule = TypeRule(line, rule)
        if measured and gauge and not isinstance(rule.policy, Recurrent):
            racks = GaugedRacks(rule, gauge, measured, log.right, readings_of(log))
            return measured.account(racks.replay(), timeline)
        fates = rule.replay(kinds)
    costs = queue.scrap[kinds], queue.holding_cost[kinds]
    if not gauge:
        return account(fates, timeline, line.values[*types[fates.pairs.T]], *costs)
    fit = gauge.windows.fits(*readings_of(log)[fates.pairs.T])
    return account(fates, timeline, np.where(fit, gauge.good, gauge.salvage), *costs, fit)
