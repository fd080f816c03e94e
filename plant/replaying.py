"""What policies would have earned on the parts of a log."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from type_mating.baselines.policies import Recurrent
from type_mating.baselines.rules.mate_all import BatchRule
from type_mating.baselines.simulation import Estimate
from type_mating.core.errors import InputError, notify
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import ProblemLike, as_queue

from .ledger import STRETCHES, Ledger, price_run
from .line.arrivals import unpaired
from .line.decider import GaugedRacks, TypeRule, replay_batches
from .line.problem import Line, make_policy, side_types, usual_rules
from .line.record import Record, stored_record
from .measured.pairing import most_pairs
from .measured.process import Centring, Process
from .measured.rules import FITTED, RULES_OF_THUMB, ReadingRule, is_reading_rule
from .measured.screening import screened
from .reading.intake import LogFiles, paths_of, read_log
from .reading.layout import SIDES, LogFormat
from .reading.log import Log
from .reading.values import all_types, numbered_by_side


@dataclass(frozen=True)
class Earnings:
    """What a policy earned on a log. The figures are exact for that log.

    Attributes:
        total, per_pair: `revenue` less `holding_cost`; in all, and for each pair that arrived.
        revenue: with any scrap, and the last stock.
        mean_stock: the pairs held.
        assembled: the pairs that were mated and fit. Their share of `Replay.pairs` is the yield.
        scrapped: the other parts that arrived.
        behind, yield_behind: how far `per_pair` and the yield are below those of the first
            policy. Their 95% intervals, from ten stretches of the log, tell what another log
            might give. They are None for a log of fewer than ten pairs.
        bad: with a gauge error, the share of the assembled pairs that are expected to be truly
            outside the window. The money is then an expectation too.
    """

    policy: str
    total: float
    per_pair: float
    revenue: float
    holding_cost: float
    mean_stock: float
    assembled: int = 0
    scrapped: int = 0
    behind: Estimate | None = None
    yield_behind: Estimate | None = None
    bad: float = 0.0


@dataclass(frozen=True)
class Replay:
    """The policies' earnings on a log.

    Attributes:
        pairs: the parts of the shorter side.
        unpartnered_left, unpartnered_right: the longer side's other parts. Where a pair arrives
            each period they are left out; under random timing they are held or scrapped.
        arrival_total: what mating on arrival earns, with no look at the readings.
        earnings: from the highest down.
        read, ignored: in words.
        ceiling: for measured parts, pairs that not even hindsight and endless room could exceed.
        centring: for each measurement, the mean clearance, and what centring it would gain.
    """

    pairs: int
    unpartnered_left: int
    unpartnered_right: int
    arrival_total: float
    earnings: tuple[Earnings, ...]
    read: tuple[str, ...]
    ignored: tuple[str, ...]
    ceiling: int | None = None
    centring: tuple[Centring, ...] = ()


def replay(
    problem: ProblemLike,
    log: LogFiles,
    policies: Mapping[str, Any] | None = None,
    *,
    after: int | str | None = None,
    layout: LogFormat | None = None,
    from_bins: bool = False,
) -> Replay:
    """Run policies over a log's arrivals, each side in its logged order.

    A queue problem is charged for holding by the log's times, if it has any. With measured parts,
    a rule makes the decisions that `advise` would give after each arrival.

    Args:
        problem: a file from `fit` also says how its log was read.
        log: a file, or one for each side.
        policies: for each label, a policy (which may have memory), a `BatchRule`, or a name, such
            as that of a baseline or of a rule on readings. By default, all the usual ones.
        after: leave out this many parts, or a share such as "70%".
        layout: how to read the log, where that differs from the fitted one.
        from_bins: rules on classes take the oldest part of a class with no look at its reading,
            as from a bin. A batch rule and a policy with memory always do.

    Returns:
        What each policy earned, the best first.

    Raises:
        InputError: if the log is unclear, or does not suit the problem.

    Example:
        >>> folder = "examples/line/synthetic"
        >>> line = tm.plant.fit(f"{folder}-races.csv", 0.02, values=f"{folder}-values.csv").problem
        >>> found = replay(line, f"{folder}-races.csv", {"h2": "h2"}, after="50%")
        >>> found.pairs, found.earnings[0].total > found.arrival_total
        (300, True)
    """
    return LaterLog.of(problem, log, after, layout).replay(policies, from_bins)


@dataclass(frozen=True)
class LaterLog:
    """A log that has been read for a problem, so that its faults show before rules are made."""

    record: Record
    log: Log

    @classmethod
    def of(
        cls,
        source: ProblemLike,
        log: LogFiles,
        after: int | str | None = None,
        layout: LogFormat | None = None,
    ) -> LaterLog:
        """Read the part of a log after `after`."""
        record, paths = stored_record(source), paths_of(log)
        names = [path.name for path in paths]
        swapped = len(set(names)) == 2 and names[::-1] == list(record.files)
        if swapped and not record.layout.side_column:
            raise InputError(f"{names[1]} held the left parts in the fit; give it first.")
        layout = record.layout_for(paths, layout)
        if layout.measurement:
            whole = _read_readings(record, log, layout)
        else:
            record = replace(record, gauge=None, measured=None)
            whole = _read_types(record.problem, log, layout)
        part = whole if after is None else whole.split("--after", after)[1]
        if not all(map(len, part.usable().sides)):
            raise InputError(f"No pair of parts is left after {after}; lower --after.")
        if isinstance(record.problem, Problem):
            for warning in unpaired(part, "--model queue"):
                notify(warning)
        if early := len(whole) - len(part):
            part = part.noting(ignored=[f"parts up to --after: {early:,}"])
        return cls(record, part)

    def usual_rules(self) -> dict[str, Any]:
        """The rules on readings, if the line has them; and the baselines, if it has types."""
        record = self.record
        on_readings = {name: name for name in (FITTED, *RULES_OF_THUMB) if record.measured}
        return on_readings | ({} if record.by_readings_alone else usual_rules(record.problem))

    @functools.cached_property
    def process(self) -> Process | None:
        """Its readings in their order, if the line keeps past ones to set them beside."""
        return self.record.process(self.log)

    def replay(
        self,
        policies: Mapping[str, Any] | None = None,
        from_bins: bool = False,
        seed: int | None = None,
        steps: int | None = None,
    ) -> Replay:
        """What each policy earns. A learner is trained with `seed`, for so many `steps`."""
        record, problem, log = self.record, self.record.problem, self.log
        floor = run_rule(record, "mate-on-arrival", log, from_bins=True).total
        ledgers = {}
        for name, policy in (self.usual_rules() if policies is None else policies).items():
            if is_reading_rule(policy):
                rule = record.rule(policy)
            else:
                rule = make_policy(problem, policy, seed, steps)
            ledgers[name] = run_rule(record, rule, log, from_bins)
        ranked = sorted(ledgers, key=lambda k: -round(ledgers[k].total / problem.value_scale, 9))
        rows = tuple(_earnings(name, ledgers[name], ledgers[ranked[0]]) for name in ranked)
        left, right = map(len, log.sides)
        pairs, gauge = min(left, right), record.gauge
        ceiling = most_pairs(gauge.windows, *log.usable_readings()) if gauge else None
        centring = self.process.centring() if self.process else ()
        surplus = left - pairs, right - pairs
        return Replay(pairs, *surplus, floor, rows, log.read, log.ignored, ceiling, centring)


def run_rule(record: Record, rule: Any, log: Log, from_bins: bool) -> Ledger:
    """What a rule on readings, a policy or a `BatchRule` makes of a log."""
    line, (log, arrived) = record.problem, record.arrivals(log)
    measured, gauge, queue = record.measured, record.gauge, as_queue(line)
    readings = log.readings_or_overloads() if gauge else np.zeros((len(log), 0))
    if isinstance(rule, ReadingRule):
        return rule.line.price(rule.decide(log.right, readings), readings, arrived)
    types = (gauge.classed(log) if gauge else log).marks.astype(np.int64)
    kinds = types + len(line.left) * log.right
    if isinstance(rule, BatchRule):
        fates = replay_batches(line, rule, kinds)
    else:
        rule = TypeRule(line, rule)
        if measured and gauge and not (from_bins or isinstance(rule.policy, Recurrent)):
            racks = GaugedRacks(rule, gauge, measured, log.right, readings)
            return measured.price(racks.replay(), readings, arrived)
        fates = rule.replay(kinds)
    scrap, costs, paced = queue.scrap[kinds], queue.holding_cost[kinds], line.model.paced
    if not gauge:
        return price_run(fates, arrived, paced, line.values[*types[fates.pairs.T]], scrap, costs)
    windows, (left, right) = (measured or gauge).windows, readings[fates.pairs.T]
    values, fit = windows.worth(left, right, gauge.good, gauge.salvage), windows.fits(left, right)
    return price_run(fates, arrived, paced, values, scrap, costs, fit, windows.chance(left, right))


def _earnings(name: str, ledger: Ledger, best: Ledger) -> Earnings:
    behind, yield_behind = (
        ledger.per_pair(gaps) if ledger.pairs >= STRETCHES else None
        for gaps in (best.earned - ledger.earned, best.made - ledger.made)
    )
    return Earnings(
        policy=name,
        total=ledger.total,
        per_pair=ledger.total / ledger.pairs,
        revenue=float(ledger.revenues.sum()),
        holding_cost=float(ledger.costs.sum()),
        mean_stock=ledger.mean_stock,
        assembled=ledger.assembled,
        scrapped=ledger.scrapped,
        behind=behind,
        yield_behind=yield_behind,
        bad=ledger.bad_share,
    )


def _read_readings(record: Record, log: LogFiles, layout: LogFormat) -> Log:
    name, gauge = record.problem.name, record.gauge
    if not gauge:
        raise InputError(f"{name} has no limits of classes; fit it with --measurement first.")
    if len(layout.measurements) != len(gauge.windows):
        raise InputError(
            f"{name} was fitted to {len(gauge.windows)} measurements; give --measurement for each, "
            "in the same order."
        )
    found = read_log(log, layout, units=record.expected_units)
    for side, readings in enumerate(found.sides):
        if gauge.is_far(side, readings).all() and not layout.keeps("far"):
            low, *_, high = gauge.limits(side)
            raise InputError(
                f"Every {SIDES[side]} reading is far from those that were fitted, {low:.12g} to "
                f"{high:.12g}. Check the order of the files, and give their unit with --unit; if "
                "they are right, give --keep far."
            )
    return screened(found, gauge.windows, layout)


def _read_types(problem: Line, log: LogFiles, layout: LogFormat) -> Log:
    """A log whose marks are the problem's types, from a column of types or from its sites."""
    by_sites = layout.sites or (isinstance(problem, Problem) and problem.panel)
    if layout.type_column or not by_sites:
        names = all_types(*side_types(problem))
        found = read_log(log, layout, names)
        return numbered_by_side(found, names, *side_types(problem), layout.skip_bad_rows)
    whole, types = read_log(log, layout), len(problem.left)
    if (2 ** len(whole.sites),) * 2 != problem.values.shape:
        raise InputError(
            f"The log has {len(whole.sites)} sites ({', '.join(whole.sites)}), but {problem.name} "
            f"has {types.bit_length() - 1}; choose the columns with --sites."
        )
    return whole
