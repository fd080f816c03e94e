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
from type_mating.envs.problems.files import ProblemLike, as_queue

from .ledger import STRETCHES, Ledger, account
from .line.arrivals import history_of, in_line_order, readings_or_overloads, unpaired
from .line.decider import GaugedRacks, TypeRule, replay_batches
from .line.problem import Line, load_line, make_policy, side_types, usual_rules
from .line.record import Record, stored_record
from .measured import screening
from .measured.pairing import most_pairs
from .measured.process import Centring, Process
from .measured.rules import RULES, ReadingRule
from .reading.intake import LogFiles, paths_of, read_log
from .reading.layout import SIDES, LogFormat
from .reading.log import Log
from .reading.values import all_types, by_side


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

    problem: Line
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
        problem, record = load_line(source), stored_record(source)
        names = [path.name for path in paths_of(log)]
        if (
            len(set(names)) == 2
            and names[::-1] == list(record.files)
            and not record.layout.side_column
        ):
            raise InputError(f"{names[1]} held the left parts in the fit; give it first.")
        layout = _merged(record.layout_for(paths_of(log)), layout or LogFormat())
        if not layout.measurement:
            record = replace(record, gauge=None, measured=None)
        whole = _read(problem, record, log, layout)
        part = whole if after is None else whole.split("--after", after)[1]
        if not all(map(len, part.sound().sides)):
            raise InputError(f"No pair of parts is left after {after}; lower --after.")
        if isinstance(problem, Problem):
            for warning in unpaired(part, "For a model that does, fit with --model queue."):
                notify(warning)
        skipped = [f"parts up to --after: {early:,}"] if (early := len(whole) - len(part)) else []
        also_ignored = (*whole.also_ignored, *skipped)
        return cls(problem, record, replace(part, also_ignored=also_ignored))

    def usual_rules(self) -> dict[str, Any]:
        """The rules on readings, if the line has them; and the baselines, if it has types."""
        on_readings = {name: name for name in RULES[::-1] if self.record.measured}
        return on_readings | ({} if self.record.by_readings_alone else usual_rules(self.problem))

    @functools.cached_property
    def process(self) -> Process | None:
        """Its readings in their order, if the line keeps past ones to set them beside."""
        if not self.record.measured:
            return None
        return self.record.process(history_of(self.problem, self.log, self.record.periods_per_day))

    def replay(
        self,
        policies: Mapping[str, Any] | None = None,
        from_bins: bool = False,
        seed: int | None = None,
        steps: int | None = None,
    ) -> Replay:
        """What each policy earns. A learner is trained with `seed`, for so many `steps`."""
        problem, record, log = self.problem, self.record, self.log
        floor = play(problem, "mate-on-arrival", log, record, from_bins=True).total

        def played(policy: Any) -> Ledger:
            by_readings = isinstance(policy, str) and policy.lower() in RULES
            rule = record.rule(policy) if by_readings else make_policy(problem, policy, seed, steps)
            return play(problem, rule, log, record, from_bins)

        left, right = map(len, self.log.sides)
        pairs, policies = min(left, right), self.usual_rules() if policies is None else policies
        ledgers = {name: played(policy) for name, policy in policies.items()}
        ranked = sorted(ledgers, key=lambda k: -round(ledgers[k].total / problem.value_scale, 9))
        rows = tuple(_earnings(name, ledgers[name], ledgers[ranked[0]]) for name in ranked)
        gauge, surplus = record.gauge, (left - pairs, right - pairs)
        ceiling = most_pairs(gauge.windows, *screening.by_side(log.sound())) if gauge else None
        centring = self.process.centring() if self.process else ()
        return Replay(pairs, *surplus, floor, rows, log.read, log.ignored, ceiling, centring)


def play(line: Line, rule: Any, log: Log, record: Record, from_bins: bool = False) -> Ledger:
    """What a rule on readings, a policy or a `BatchRule` makes of a log."""
    log, timeline = in_line_order(line, log, record.periods_per_day)
    measured, gauge, queue = record.measured, record.gauge, as_queue(line)
    readings = readings_or_overloads(log) if gauge else np.zeros((len(log), 0))
    if isinstance(rule, ReadingRule):
        return rule.line.account(rule.decide(log.right, readings), readings, timeline)
    types = (gauge.classed(log) if gauge else log).marks.astype(np.int64)
    kinds = types + len(line.left) * log.right
    if isinstance(rule, BatchRule):
        fates = replay_batches(line, rule, kinds)
    else:
        rule = TypeRule(line, rule)
        if measured and gauge and not (from_bins or isinstance(rule.policy, Recurrent)):
            racks = GaugedRacks(rule, gauge, measured, log.right, readings)
            return measured.account(racks.replay(), readings, timeline)
        fates = rule.replay(kinds)
    costs = queue.scrap[kinds], queue.holding_cost[kinds]
    if not gauge:
        return account(fates, timeline, line.values[*types[fates.pairs.T]], *costs)
    windows, (left, right) = (measured or gauge).windows, readings[fates.pairs.T]
    values, fit = windows.worth(left, right, gauge.good, gauge.salvage), windows.fits(left, right)
    return account(fates, timeline, values, *costs, fit, windows.chance(left, right))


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


def _merged(stored: LogFormat, layout: LogFormat) -> LogFormat:
    given = {key: value for key, value in vars(layout).items() if value}
    if layout.type_column:
        stored = replace(stored, sites=None, measurement=None)
    if layout.side_column:
        stored = replace(stored, left_column=None, right_column=None)
    return replace(stored, **given)


def _read(problem: Line, record: Record, log: LogFiles, layout: LogFormat) -> Log:
    """A log whose marks are the problem's types, or readings for its gauge."""
    if layout.measurement:
        if not record.gauge:
            raise InputError(
                f"{problem.name} has no limits of classes; fit it with --measurement first."
            )
        if len(layout.measurements) != len(record.gauge.windows):
            raise InputError(
                f"{problem.name} was fitted to {len(record.gauge.windows)} measurements; give "
                "--measurement for each, in the same order."
            )
        found = read_log(log, layout, units=record.expected_units)
        for side, readings in enumerate(screening.by_side(found)):
            if record.gauge.is_far(side, readings[:, 0]).all() and not layout.keeps("far"):
                low, *_, high = record.gauge.limits(side)
                raise InputError(
                    f"Every {SIDES[side]} reading is far from those that were fitted, {low:.12g} "
                    f"to {high:.12g}. Check the order of the files, and give their unit with "
                    "--unit; if they are right, give --keep far."
                )
        return screening.screened(found, record.gauge.windows, layout)
    by_sites = layout.sites or (isinstance(problem, Problem) and problem.panel)
    if layout.type_column or not by_sites:
        names = all_types(*side_types(problem))
        found = read_log(log, layout, names)
        return by_side(found, names, *side_types(problem), layout.skip_bad_rows)
    whole, types = read_log(log, layout, None), len(problem.left)
    if (2 ** len(whole.sites),) * 2 != problem.values.shape:
        raise InputError(
            f"The log has {len(whole.sites)} sites ({', '.join(whole.sites)}), but {problem.name} "
            f"has {types.bit_length() - 1}; choose the columns with --sites."
        )
    return whole
