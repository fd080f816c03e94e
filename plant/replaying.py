"""What policies would have earned on the halves of a log."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from type_mating.baselines.registry import baseline
from type_mating.core.errors import InputError, notify
from type_mating.envs.problems.files import ProblemLike

from .lines import Line, load_line, side_types, traits, usual_rules
from .measured.screening import without_strays
from .pace import unpaired
from .playing import play
from .reading.arrivals import Log
from .reading.layout import LogFormat
from .reading.log_files import LogFiles, paths_of, read_log
from .reading.orientation import all_types, by_side
from .record import Record, stored_record


@dataclass(frozen=True)
class Earnings:
    """What a policy earned: `revenue`, with any scrap and the last stock, less `holding_cost`."""

    policy: str
    total: float
    per_pair: float
    revenue: float
    holding_cost: float
    mean_stock: float


@dataclass(frozen=True)
class Replay:
    """The policies' earnings, from the highest down, on a log that could make `pairs` pairs.

    The longer side's other halves have no partner. Where a pair arrives each period they are left
    out; under random timing they arrive too, and are held or scrapped. `arrival_total` is what
    mating on arrival earns.
    """

    pairs: int
    unpartnered_left: int
    unpartnered_right: int
    arrival_total: float
    earnings: tuple[Earnings, ...]
    read: tuple[str, ...]
    ignored: tuple[str, ...]


def replay(
    problem: ProblemLike,
    log: LogFiles,
    policies: Mapping[str, Any] | None = None,
    *,
    after: int | str | None = None,
    layout: LogFormat | None = None,
) -> Replay:
    """Run policies over a log's arrivals, each side in its logged order.

    A queue problem is charged for holding by the log's times, if it has any, and a pair of
    measured halves earns by its own clearance.

    Args:
        problem: a file from `fit` also says how its log was read; `layout` overrides that.
        log: a file, or one for each side.
        policies: policies or a `BatchRule`, by name; the baselines by default.
        after: leave out this many halves, or a share such as "70%".
    """
    return Rehearsal.of(problem, log, after, layout).play(policies)


@dataclass(frozen=True)
class Rehearsal:
    """A log that has been read for a problem, so that its faults show before rules are made."""

    problem: Line
    record: Record
    log: Log

    @classmethod
    def of(
        cls, source: ProblemLike, log: LogFiles, after: int | str | None, layout: LogFormat | None
    ) -> Rehearsal:
        """Read the part of a log after `after`."""
        problem, record = load_line(source), stored_record(source)
        names = [path.name for path in paths_of(log)]
        if (
            len(set(names)) == 2
            and names[::-1] == list(record.files)
            and not record.layout.side_column
        ):
            raise InputError(f"{names[1]} held the left halves in the fit; give it first.")
        layout = _merged(record.layout, layout or LogFormat())
        if not layout.measurement:
            record = dataclasses.replace(record, gauge=None)
        whole = _read(problem, record, log, layout)
        part = whole if after is None else whole.split("--after", after)[1]
        if not all(map(len, part.sides)):
            raise InputError(f"No pair of halves is left after {after}; lower --after.")
        warnings = list(whole.warnings)
        if not traits(problem).timed:
            warnings += unpaired(part, "For a model that does, fit with --model queue.")
        for warning in warnings:
            notify(warning)
        skipped = [f"halves up to --after: {early:,}"] if (early := len(whole) - len(part)) else []
        return cls(problem, record, dataclasses.replace(part, ignored=(*whole.ignored, *skipped)))

    def play(self, policies: Mapping[str, Any] | None = None) -> Replay:
        """What each policy earns."""
        problem, (left, right) = self.problem, self.log.sides
        pairs = min(len(left), len(right))
        floor = self._earned("", baseline("mate-on-arrival", problem), pairs).total
        policies = usual_rules(problem) if policies is None else policies
        earnings = [self._earned(name, rule, pairs) for name, rule in policies.items()]
        ranked = tuple(sorted(earnings, key=lambda row: -round(row.total / problem.value_scale, 9)))
        surplus = len(left) - pairs, len(right) - pairs
        return Replay(pairs, *surplus, floor, ranked, self.log.read, self.log.ignored)

    def _earned(self, name: str, rule: Any, pairs: int) -> Earnings:
        outcome = play(self.problem, rule, self.log, self.record)
        revenue, cost = float(outcome.revenues.sum()), float(outcome.costs.sum())
        stock = outcome.mean_stock
        return Earnings(name, revenue - cost, (revenue - cost) / pairs, revenue, cost, stock)


def _merged(stored: LogFormat, layout: LogFormat) -> LogFormat:
    given = {key: value for key, value in vars(layout).items() if value}
    if layout.type_column:
        stored = dataclasses.replace(stored, sites=None, measurement=None)
    if layout.side_column:
        stored = dataclasses.replace(stored, left_column=None, right_column=None)
    return dataclasses.replace(stored, **given)


def _read(problem: Line, record: Record, log: LogFiles, layout: LogFormat) -> Log:
    """A log whose marks are the problem's types, or readings for its gauge."""
    if layout.measurement:
        if not record.gauge:
            raise InputError(
                f"{problem.name} has no limits of classes; fit it with --measurement first."
            )
        return without_strays(read_log(log, layout, None), record.gauge.windows)
    if layout.type_column or not (traits(problem).panel or layout.sites):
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
