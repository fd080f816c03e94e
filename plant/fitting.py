"""A problem from a log: each side's type frequencies and rate, and the model that suits it."""

from __future__ import annotations

import functools
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError, notify, real_number, unknown, whole_number
from type_mating.core.storage import PathLike, refuse_overwrite, write_whole
from type_mating.envs.paired.problem import DEFAULT_CAPACITY, Panel, Problem
from type_mating.envs.problems import problem_to_dict
from type_mating.envs.queue.problem import DEFAULT_QUEUE_CAPACITY, QueueProblem

from .line.arrivals import Pace, dependence, duration_in_words, pace_of, thin_counts, unpaired
from .line.problem import Line, side_types
from .line.record import Record, as_toml
from .measured.backtest import Backtest, Forecast, backtest
from .measured.classes import MOST_CLASSES, Gauge
from .measured.line import MeasuredLine
from .measured.process import Centring, Process, gauge_error_of
from .measured.rules import FITTED, ReadingRule
from .measured.screening import screened, why_few_fit
from .measured.windows import Clearance, Windows
from .reading.intake import LogFiles, read_log
from .reading.layout import SIDES, LogFormat
from .reading.log import Log
from .reading.numbers import in_units, rounded, with_units
from .reading.values import ValueTable, all_types, numbered_by_side, read_values, row_side

_COSTS = (
    "Give either --holding-cost (for each part, for each period), or --cost-per-day (for each "
    "part) with --pairs-per-day, which a log with times does not need."
)


@dataclass(frozen=True)
class Fit:
    """A fitted problem, and what it rests on.

    Attributes:
        problem: for a log of readings, that of its classes; without `bins` it has one a side.
        left_counts, right_counts: the parts of each type in the log.
        layout: how the log was read.
        read, ignored, warnings: in words.
        gauge: the classes and clearances of a log of readings.
        periods_per_day: known if the log has times, or the line's output was given.
        files, side_labels: the names of the log's files, and its words for the two sides.
    """

    problem: Line
    left_counts: tuple[int, ...]
    right_counts: tuple[int, ...]
    layout: LogFormat
    read: tuple[str, ...]
    ignored: tuple[str, ...]
    warnings: tuple[str, ...]
    gauge: Gauge | None = None
    periods_per_day: float | None = None
    files: tuple[str, ...] = field(default=(), compare=False)
    measured: MeasuredLine | None = field(default=None, compare=False, repr=False)
    log: Log | None = field(default=None, compare=False, repr=False)
    side_labels: tuple[str, ...] = field(default=(), compare=False, repr=False)

    @property
    def forecasts(self) -> dict[str, Forecast]:
        """For a log of readings: each rule's backtest, `fitted` first. It takes about a second."""
        return self.backtest.forecasts if self.measured else {}

    @property
    def learned(self) -> ReadingRule:
        """The rule `fitted` of a log of readings. It is learned on first use, in seconds."""
        return self._with_rules.rule(FITTED)

    @property
    def centring(self) -> tuple[Centring, ...]:
        """For each measurement: the mean clearance, and what centring it would gain."""
        return self.process.centring() if self.process else ()

    @property
    def grades(self) -> dict[float, float]:
        """How many of each size of a third part `fitted` takes for each pair that arrives."""
        return self.learned.grades_used() if self.measured else {}

    @property
    def process(self) -> Process | None:
        """The fitted readings in their order. Its `figure()` plots them."""
        return self.record.process()

    @functools.cached_property
    def backtest(self) -> Backtest:
        """The replay behind the `forecasts`."""
        if self.measured is None:
            raise InputError("Only a log of readings has a backtest; use compare or replay.")
        return backtest(self.measured)

    @property
    def record(self) -> Record:
        """What the line's file keeps of the fit, but for the rules."""
        words = self.files, self.read, self.ignored, self.warnings, self.side_labels
        record = Record(self.problem, self.layout, self.gauge, self.periods_per_day, *words)
        return replace(record, measured=self.measured, units=self.log.units if self.log else ())

    @functools.cached_property
    def _with_rules(self) -> Record:
        return replace(self.record, rules=self.backtest.rules()) if self.measured else self.record

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the line's file, with the `[log]` table that the other commands read.

        Args:
            path: JSON if it ends in .json, and otherwise TOML.
            force: overwrite a file that exists.

        Raises:
            InputError: if the file exists or cannot be written.
        """
        refuse_overwrite(path, force)
        record = self._with_rules
        if Path(path).suffix.lower() == ".json":
            extra = {"name": Path(path).stem, "log": record.to_dict()}
            text = json.dumps(problem_to_dict(self.problem) | extra, indent=1)
        else:
            text = as_toml(record, (self.left_counts, self.right_counts))
        write_whole(path, text, force=force)


def fit(
    log: LogFiles,
    holding_cost: float | None = None,
    *,
    values: PathLike | None = None,
    good: float | None = None,
    salvage: float | None = None,
    capacity: int | None = None,
    first: int | str | None = None,
    layout: LogFormat | None = None,
    decimal: str | None = None,
    values_sheet: str | None = None,
    value_rows: str | None = None,
    clearance: Clearance | Sequence[Clearance] | None = None,
    bins: int | None = None,
    model: str | None = None,
    timing: str | None = None,
    scrap: float | None = None,
    cost_per_day: float | None = None,
    pairs_per_day: float | None = None,
    grades: Sequence[float | str] | None = None,
    grade_factor: float | None = None,
    gauge_error: float | str | Sequence[float | str] | None = None,
) -> Fit:
    """Estimate a problem from an inspection log. Each warning is also issued as a `Notice`.

    Args:
        log: a CSV, TSV or Excel file; or two, of the left parts and of the right parts.
        holding_cost: for each part and period. Or give `cost_per_day`, with `pairs_per_day`
            unless the log has times. A log of readings may have neither; holding is then free.
        values: for a log with a type column, a labelled table of what each mating earns.
        good, salvage: for a log with a pass/fail column for each site, what a mated site earns
            if both parts are good there, and otherwise (0 by default). For a log of readings,
            what a pair earns if it fits, and otherwise.
        capacity: 40 pairs by default, or for the queue model 20 parts of each side.
        first: fit on this many parts alone, or on a share of each side such as "70%".
        layout: what the log's usual names and words do not tell, and the column of readings.
        decimal, values_sheet: the decimal mark and the sheet of `values`, where they are unclear.
        value_rows: whose types the rows of `values` are, "left" or "right". By default left,
            unless its corner cell or its types show otherwise.
        clearance: for a log of readings, the least and the most that a left reading may exceed
            the right one, with None for no limit; or a list of such pairs, one for each
            measurement. A limit may be a text with a unit, as "8um".
        grades, grade_factor: the sizes of a third part that is always in stock. The first
            clearance is then the left reading, less the right one, less the factor (1 by default)
            times the size.
        gauge_error: the standard deviation of one reading, or a list with one for each
            measurement. By default it is estimated from parts that were gauged twice, if there are
            20, and is otherwise 0.
        bins: how many classes to cut each side's readings into; none by default.
        model: "paired" or "queue". By default paired, if that model can take the values.
        timing, scrap: of the queue model. By default the timing is "paced". It is "random" if the
            log has uneven sides, or readings whose sides do not take turns; and for types, if it
            has times or a pair is worth less than its scrap.

    Returns:
        The problem with what was read and doubted. `Fit.save` writes the line's file.

    Raises:
        InputError: if a file or an argument is unclear. It names the row or the flag.

    Example:
        >>> folder = "examples/line/synthetic"
        >>> found = fit(f"{folder}-races.csv", 0.02, values=f"{folder}-values.csv")
        >>> found.problem.types, sum(found.right_counts)
        (('small', 'medium', 'large'), 600)
    """
    layout = layout or LogFormat()
    options = LineOptions(holding_cost, cost_per_day, pairs_per_day, capacity, model, timing, scrap)
    fitting = clearance, grades, grade_factor, gauge_error
    by_sites = good is not None or salvage is not None or bool(layout.sites)
    if layout.measurement or any(given is not None for given in (bins, *fitting)):
        whole, gauge = read_readings(log, layout, fitting, good, salvage, values)
        found = fit_readings(whole, layout, options, first, gauge, 1 if bins is None else bins)
    elif not options.has_cost:
        raise InputError(_COSTS)
    elif values is not None and not by_sites:
        own = replace(layout, sheet=values_sheet, decimal=decimal or layout.decimal)
        whole, table = _read_types(log, layout, read_values(values, own), value_rows)
        found = _estimate(whole, _first(whole, first), layout, options, table)
    elif values is None and good is not None and not layout.type_column:
        whole = read_log(log, layout)
        panel = Panel(len(whole.sites), good or 0.0, salvage or 0.0)
        table = _Payoffs(panel.values, panel.types, panel.types, panel)
        layout = replace(layout, sites=whole.sites)
        found = _estimate(whole, _first(whole, first), layout, options, table)
    else:
        raise InputError(
            "Say what matings earn: either --values TABLE, for a log with a type column; or "
            "--good (with --salvage and --sites), for a log with a pass/fail column for each "
            "site; or --good with --measurement and --clearance, for a log of readings."
        )
    for warning in found.warnings:
        notify(warning)
    return found


@dataclass(frozen=True)
class LineOptions:
    """What the user says of the line, beside its log and its values. See `fit`."""

    holding_cost: float | None = None
    cost_per_day: float | None = None
    pairs_per_day: float | None = None
    capacity: int | None = None
    model: str | None = None
    timing: str | None = None
    scrap: float | None = None

    def __post_init__(self) -> None:
        if self.holding_cost is not None and self.cost_per_day is not None:
            raise InputError(_COSTS)
        for name, low in (("holding_cost", 0), ("cost_per_day", 0), ("pairs_per_day", 1e-6)):
            if getattr(self, name) is not None:
                real_number(f"--{name.replace('_', '-')}", getattr(self, name), low)
        if self.scrap is not None:
            real_number("--scrap", self.scrap)
        if self.model not in (None, "paired", "queue"):
            raise unknown("--model", self.model, ["paired", "queue"])
        if self.timing not in (None, "random", "paced"):
            raise unknown("--timing", self.timing, ["random", "paced"])

    @property
    def has_cost(self) -> bool:
        """Whether they say what holding costs."""
        return self.holding_cost is not None or self.cost_per_day is not None

    def cost_per_period(self, log: Log, pace: Pace) -> float:
        """What it costs to hold a part for a period; 0 if they do not say."""
        if self.cost_per_day is None:
            return 0.0 if self.holding_cost is None else self.holding_cost
        if pace.periods_per_day is None:
            raise InputError(f"{log.why_no_times} {_COSTS}".strip())
        return rounded(self.cost_per_day / pace.periods_per_day)


@dataclass(frozen=True)
class _Payoffs:
    """What matings earn, by `left` type and `right` type; NaN for a pair that doesn't fit."""

    values: Floats
    left: tuple[str, ...]
    right: tuple[str, ...]
    panel: Panel | None = None
    measured: bool = False


def read_readings(
    log: LogFiles,
    layout: LogFormat,
    fitting: tuple[Any, Any, Any, Any],
    good: float | None,
    salvage: float | None,
    values: PathLike | None = None,
) -> tuple[Log, Gauge]:
    """A log of readings, and the gauge, still without classes, that the arguments describe.

    `fitting` is the clearance, the grades, their factor and the gauge error, as `fit` takes them.
    """
    clearance, grades, factor, error = fitting
    if not layout.measurement or clearance is None or good is None:
        raise InputError(
            "For a log of readings give all of --measurement (their column), --clearance (the "
            "least and the most that fit, as 0.02..0.04) and --good (what such a pair earns)."
        )
    if values is not None or layout.sites or layout.type_column:
        raise InputError(
            "With --measurement the classes and their values come from the readings; leave out "
            "--values, --type-column and --sites."
        )
    whole = read_log(log, layout)
    limits = Windows.of(in_units("--clearance", clearance, whole.units)).limits
    if len(limits) != len(layout.measurements):
        raise InputError(
            f"Give one --clearance for each --measurement, in the same order; there are "
            f"{len(limits)} and {len(layout.measurements)}."
        )
    if error is None and (error := gauge_error_of(whole.repeats)):
        repeats = f"{len(whole.repeats):,} readings that were repeated"
        whole = whole.noting([f"a gauge error of {with_units(error, whole.units)}, from {repeats}"])
    gauge = Gauge(
        limits[0],
        good,
        salvage or 0.0,
        more_clearances=limits[1:],
        grades=in_units("--grades", grades, whole.units[:1]),
        grade_factor=1.0 if factor is None else factor,
        gauge_error=in_units("--gauge-error", error, whole.units),
    )
    return screened(whole, gauge.windows, layout), gauge


def fit_readings(
    whole: Log,
    layout: LogFormat,
    options: LineOptions,
    first: int | str | None,
    gauge: Gauge,
    bins: int,
) -> Fit:
    """The fit of a log of readings that is already read."""
    part = _first(whole, first)
    gauge = gauge.cut(*part.usable().sides, whole_number("--bins", bins, 1, MOST_CLASSES))
    windows, readings = gauge.windows, part.usable_readings()
    values = gauge.values(*readings)
    if np.isnan(values).all():
        cause = why_few_fit(windows, *readings)
        raise InputError(
            cause or f"No pair has a clearance {windows}; give it in the readings' unit."
        )
    table = _Payoffs(values, gauge.names(0), gauge.names(1), measured=True)
    found = _estimate(whole, gauge.classed(part), layout, options, table)
    found = replace(found, gauge=gauge, log=whole)
    line = found.record.line_of(found.record.history_of(part))
    warnings = [
        f"The {name} readings have only {count} distinct values, and so only as many classes."
        for side, name in enumerate(SIDES)
        if (count := len(gauge.names(side))) < bins
    ]
    warnings += found.warnings
    centred = windows.targets + windows.on_first(windows.shifts[0])
    best = windows.worth(centred, 0 * centred, gauge.good, gauge.salvage)
    if gauge.gauge_error and windows.widths.all() and best < sum(line.scrap):
        warnings.append(
            "The gauge's error is so large for this window that even a perfectly centred pair is "
            f"expected to earn {best:,.3g}, which is less than its scrap."
        )
    return replace(found, warnings=tuple(warnings), measured=line)


def _read_types(
    log: LogFiles, layout: LogFormat, found: ValueTable, value_rows: str | None
) -> tuple[Log, _Payoffs]:
    """A log of types, and its table of values with a row for each left type."""
    if value_rows not in (None, *SIDES):
        raise unknown("--value-rows", value_rows, SIDES)
    names = all_types(found.row_types, found.column_types)
    whole = read_log(log, layout, names)
    side = value_rows or row_side(found, whole)
    if side == "left":
        table = _Payoffs(found.values, found.row_types, found.column_types)
    else:
        table = _Payoffs(found.values.T, found.column_types, found.row_types)
    whole = numbered_by_side(whole, names, table.left, table.right, layout.skip_bad_rows)
    return whole.noting([f"values with a row for each {side} type"], found.ignored), table


def _first(whole: Log, first: int | str | None) -> Log:
    part = whole if first is None else whole.split("--first", first)[0]
    if not all(map(len, part.usable().sides)):
        raise InputError(
            f"The first {len(part):,} parts lack a side; give --first a share such as 70%."
            if first
            else "No reading of one side can be used; they are all a gauge's codes."
        )
    return part


def _estimate(
    whole: Log, part: Log, layout: LogFormat, options: LineOptions, table: _Payoffs
) -> Fit:
    """The fit to `part` of a log, whose marks are types."""
    sides, files = part.usable().sides, tuple(account.file for account in whole.accounts)
    left, right = map(_count_types, sides, table.values.shape)
    pace, shares = pace_of(part, options.pairs_per_day), (left / left.sum(), right / right.sum())
    problem, warnings = _choose_model(table, shares, part, pace, options, Path(files[0]).stem)
    if not table.measured or table.values.size > 1:  # a backtest's interval says all this
        names = side_types(problem)
        warnings += [*thin_counts("left", left, names[0]), *thin_counts("right", right, names[1])]
        warnings += dependence(*sides)
    read, ignored = list(whole.read), list(whole.ignored)
    if pace.daily:
        read.append("{:,.4g} left and {:,.4g} right parts a day".format(*pace.daily))
    if unfit := int(np.isnan(table.values).sum()):
        read.append(f"pairs of types that don't fit: {unfit}")
    if rest := len(whole) - len(part):
        ignored.append(f"parts after --first: {rest:,}")
    return Fit(
        problem,
        tuple(left.tolist()),
        tuple(right.tolist()),
        layout,
        tuple(read),
        tuple(ignored),
        tuple(warnings),
        periods_per_day=pace.periods_per_day,
        files=files,
        side_labels=whole.side_labels,
    )


def _count_types(types: Array, count: int) -> Ints:
    """(count,): how many of each type. It goes in pieces, since `bincount` copies to int64."""
    pieces = np.array_split(types, 1 + len(types) // 2**20)
    return np.asarray(np.sum([np.bincount(piece, minlength=count) for piece in pieces], axis=0))


def _choose_model(
    table: _Payoffs,
    shares: tuple[Floats, Floats],
    log: Log,
    pace: Pace,
    options: LineOptions,
    name: str,
) -> tuple[Line, list[str]]:
    """The problem, and warnings. It is paired, unless a queue is asked for or alone will do."""
    cost = options.cost_per_period(log, pace)
    reason = None if options.model == "queue" else _not_paired(table)
    if options.model != "queue" and not reason:
        if options.scrap is not None or options.timing:
            raise InputError("--scrap and --timing belong to the queue model; add --model queue.")
        capacity = DEFAULT_CAPACITY if options.capacity is None else options.capacity
        names = None if table.panel else table.left
        paired = Problem(table.values, *shares, cost, capacity, names, name, table.panel)
        return paired, list(unpaired(log, "--model queue"))
    if options.model == "paired":
        raise InputError(f"The paired model does not apply, since {reason}; give --model queue.")
    timing, warnings = options.timing or _likely_timing(table, log, pace, options.scrap or 0.0), []
    if reason and not table.measured:
        warnings.append(f"This is a problem of the queue model, since {reason}.")
    if not options.has_cost:
        warnings.append(
            "Holding is taken to be free, so that only the capacity limits the stock. If it is "
            "not, give --holding-cost or --cost-per-day."
        )
    if timing == "paced":
        warnings += unpaired(log, "--timing random")
    elif pace.daily and pace.periods_per_day and not 0.8 < min(pace.rates) < 1.25:
        warnings.append(
            f"By its times the log has {min(pace.daily):,.4g} pairs a day, and not the "
            f"{pace.periods_per_day:,.4g} of --pairs-per-day. The rates are the log's, and a "
            f"period is {duration_in_words(1 / pace.periods_per_day)}."
        )
    values = np.vectorize(rounded)(table.values) if table.measured else table.values
    left_rate, right_rate = (1.0, 1.0) if timing == "paced" else map(rounded, pace.rates)
    queue = QueueProblem(
        values,
        *shares,
        holding_cost=cost,
        capacity=DEFAULT_QUEUE_CAPACITY if options.capacity is None else options.capacity,
        timing=timing,
        left_rate=left_rate,
        right_rate=right_rate,
        scrap=options.scrap or 0.0,
        left_types=table.left,
        right_types=table.right,
        name=name,
    )
    return queue, warnings


def _not_paired(table: _Payoffs) -> str | None:
    """Why the paired model cannot take a table, if it cannot."""
    values, names = table.values, table.left
    if table.measured:
        return "each side has its own classes"
    if names != table.right:
        return "the sides have different types"
    if np.isnan(values).any():
        return "some pairs don't fit"
    matches = np.diag(values)
    better = values > np.minimum.outer(matches, matches) + 1e-9 * np.abs(values).max()
    if not better.any():
        return None
    if (matches <= np.minimum(values.min(axis=0), values.min(axis=1))).all():
        raise InputError(
            "In the values every match earns least, as in a table of losses. Values are earnings: "
            "subtract losses from what a perfect pair earns. If they are earnings, give --model "
            "queue."
        )
    t, u = np.argwhere(better)[0]
    k = t if matches[t] <= matches[u] else u
    return (
        f"a mismatch earns more than a match ({names[t]} with {names[u]} earns {values[t, u]:g}, "
        f"and {names[k]} with {names[k]} {matches[k]:g})"
    )


def _likely_timing(table: _Payoffs, log: Log, pace: Pace, scrap: float) -> str:
    """Random if the log shows that, or if scrap beats some pairs: a paced line must mate them."""
    if table.measured:
        unpaced = log.mixed and np.abs(np.cumsum(np.where(log.right, 1, -1))).max() > 2
    else:
        unpaced = pace.daily or np.nanmin(table.values) < 2 * scrap < np.nanmax(table.values)
    return "random" if pace.uneven or unpaced else "paced"
