"""A line's file: a problem file that people can read, with a `[log]` table about its fit.

For a measured line, `[log.readings]` keeps its history and the rules that were made from it. The
parts are in their order, as texts of numbers, which are read a hundred times faster than lists.
"""

from __future__ import annotations

import dataclasses
import functools
import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import tomli_w

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, notify, real_number, unknown
from type_mating.core.storage import PathLike, check_version, checksum
from type_mating.envs.interface.problem import check_keys
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import ProblemLike, parse_file, problem_to_dict
from type_mating.envs.queue.problem import QueueProblem

from ..ledger import turns
from ..measured.backtest import backtest
from ..measured.classes import Gauge
from ..measured.line import Histogram, History, MeasuredLine
from ..measured.process import Process
from ..measured.rules import FITTED, RULES, RULES_OF_THUMB, ReadingRule, Valuation
from ..reading.layout import SIDES, LogFormat
from ..reading.log import Log
from ..reading.numbers import relabelled, rounded, unit_in
from .problem import Line, load_line, side_types

FORMAT_VERSION = 2  # of [log.readings]
# The keys at the top of a file, of a paired or a queue line, each with its comment.
_REMARKS = {
    "format_version": "",
    "model": "",
    "timing": "random: each side at its own rate; paced: a pair each period",
    "left_rate": "parts a period",
    "right_rate": "",
    "holding_cost": "for each part, for each period",
    "scrap": "what scrapping a part earns; negative for a cost",
    "capacity": "the most parts of each side held",
    "types": "",
    "left_types": "",
    "right_types": "",
}
_TEXTS = ("files", "read", "ignored", "warnings", "side_labels", "units")
_HISTORY = re.compile(rb"(\xef\xbb\xbf)?arrived,side,serial,.*,slot,fate,until,mate,rule")


@dataclass(frozen=True)
class Record:
    """A line's problem, and what its file keeps of the fit. A named problem has no fit.

    Attributes:
        layout: how the log was read.
        gauge: the classes, if the log had readings.
        periods_per_day: what turns a log's times into periods.
        files: the names of the log's files.
        read, ignored, warnings: in words, for the line's sheet.
        side_labels: what the log called the left side and the right.
        units: of each measurement, or "" where the log did not say.
        measured: what the rules on readings need. The files of release 0.2.0 do not have it.
        rules: the rules on readings, unless the file's numbers were edited after they were made.
    """

    problem: Line
    layout: LogFormat = field(default_factory=LogFormat)
    gauge: Gauge | None = None
    periods_per_day: float | None = None
    files: Sequence[str] = ()
    read: Sequence[str] = ()
    ignored: Sequence[str] = ()
    warnings: Sequence[str] = ()
    side_labels: Sequence[str] = ()
    measured: MeasuredLine | None = None
    rules: Mapping[str, ReadingRule] | None = None
    units: Sequence[str] = ()

    @property
    def expected_units(self) -> tuple[str | None, ...]:
        """The units to convert later readings to.

        The line's own may not be known. Then a later reading may have any unit (None), if a wrong
        one would put it far from the fitted readings and so be caught. Otherwise it may have none.
        """
        if self.measured:
            sides = [past.readings for past in self.measured.past]
        else:
            sides = [np.array(self.gauge.limits(side))[:, None] for side in (0, 1) if self.gauge]
        expected: list[str | None] = list(self.units)
        for k in range(sides[0].shape[1] if sides else 0):
            if not expected[k] and all(abs(x[:, k]).min() > np.ptp(x[:, k]) for x in sides):
                expected[k] = None
        return tuple(expected)

    def to_dict(self) -> dict[str, Any]:
        """The `[log]` table."""
        table = vars(self.layout) | {
            key: getattr(self, key) for key in ("periods_per_day", *_TEXTS)
        }
        table["gauge"] = self.gauge and self.gauge.to_dict()
        table["readings"] = self.rules and _readings_table(self.rules)
        return {key: value for key, value in table.items() if value}

    def rule(self, name: str) -> ReadingRule:
        """A rule on readings, by name."""
        if name.lower() not in RULES:
            raise unknown("rule on readings", name, RULES)
        if not self.measured:
            remedy = "fit it again" if self.gauge else "fit a log with --measurement"
            raise InputError(f"{name} needs past readings, and this line has none; {remedy}.")
        if not self.rules and name.lower() != FITTED and not self.measured.windows.errors:
            return ReadingRule(self.measured, name.lower())
        return (self.rules or self._made_again)[name.lower()]

    @functools.cached_property
    def _made_again(self) -> Mapping[str, ReadingRule]:
        assert self.measured
        notify(
            "The line's file was edited after `fitted` was learned, so it is learned again now. "
            "To spare that wait each time, run fit with the new numbers."
        )
        return backtest(self.measured).rules()

    @property
    def by_readings_alone(self) -> bool:
        """Whether it is a measured line with no classes. Its problem then has one type a side."""
        return bool(
            self.measured and self.gauge and self.gauge.names(0) == self.gauge.names(1) == ("A",)
        )

    def line_of(self, history: History) -> MeasuredLine:
        """The measured line that has seen these parts. Costs that differ by class are averaged."""
        problem, gauge = cast(QueueProblem, self.problem), cast(Gauge, self.gauge)

        def by_side(each: Floats) -> tuple[float, float]:
            left, right = np.split(each, [len(problem.left)])
            return rounded(float(left @ problem.left)), rounded(float(right @ problem.right))

        left, right = history.of(0), history.of(1)
        return MeasuredLine(
            measurements=self.layout.measurements,
            windows=gauge.windows.with_prior(left, right),
            history=history,
            past=(Histogram.of(left), Histogram.of(right)),
            good=float(gauge.good),
            salvage=float(gauge.salvage),
            scrap=by_side(problem.scrap),
            holding_cost=by_side(problem.holding_cost),
            capacity=problem.capacity,
            rates=(problem.left_rate, problem.right_rate),
            paced=problem.model.paced,
        )

    def arrivals(self, log: Log) -> tuple[Log, Floats]:
        """The parts of a log in the order that the line takes them, and their times in periods.

        A paced line takes each side in its order, and leaves out the longer side's last parts. If
        the log has no times, the parts come at even gaps, as they always do in the paired model. If
        it has times but the length of a period is unknown, they are scaled so that the log takes as
        many periods as it would with even gaps.
        """
        model = self.problem.model
        if paced := model.paced:
            log = log.take(turns(log.right))
        elif not log.mixed:
            log = log.interleaved()
        steps, days = np.arange(len(log)), None if isinstance(self.problem, Problem) else log.days
        times = (steps // 2 if paced else steps / model.steps_per_period).astype(float)
        if days is not None and (span := np.ptp(days)):
            times = (days - days.min()) * (self.periods_per_day or times[-1] / span)
        return log, times

    def history_of(self, log: Log) -> History:
        """The latest parts of a log of readings, as the line takes them."""
        log, arrived = self.arrivals(log)
        return History.latest(log.right, log.readings_or_overloads(), arrived)

    def process(self, log: Log | None = None) -> Process | None:
        """The readings over time of a later log, or else the fitted ones, on a measured line."""
        if not self.measured:
            return None
        history = self.measured.history if log is None else self.history_of(log)
        return Process(self.measured, history, self.side_labels, self.units, self.periods_per_day)

    def layout_for(self, files: Sequence[PathLike], given: LogFormat | None) -> LogFormat:
        """How to read a later log: as the fitted one, or as a station's history, but as `given`."""
        own = self.layout
        if all(map(_is_history, files)):
            own = LogFormat(
                side_column="side",
                sites=own.sites,
                measurement=list(map(relabelled, own.measurements, self.units)) or None,
                unit=own.unit,
                keep=[word for word in ("far", "sides", "gaps") if own.keeps(word)],
            )
        if given and given.type_column:
            own = replace(own, sites=None, measurement=None)
        if given and given.side_column:
            own = replace(own, left_column=None, right_column=None)
        return replace(own, **_fields_given(given))

    def layout_of_a_rack(self, side: int, parts: object, layout: LogFormat | None) -> LogFormat:
        """How to read one side's parts: by the log's columns of readings and serials."""
        if isinstance(parts, str | os.PathLike) and _is_history(parts):
            return replace(self.layout_for([parts], None), **_fields_given(layout))
        given, columns = _fields_given(layout), (self.layout.left_column, self.layout.right_column)
        kept: dict[str, Any] = {"measurement": self.layout.measurement}
        if "measurement" not in given and not self.layout.side_column and columns[side]:
            kept |= {"left_column": columns[0], "right_column": columns[1]}
        kept |= {key: getattr(self.layout, key) for key in ("serial_column", "unit", "encoding")}
        return LogFormat(**(kept | given))


def _fields_given(layout: LogFormat | None) -> dict[str, Any]:
    return {key: value for key, value in vars(layout or LogFormat()).items() if value}


def _is_history(path: PathLike) -> bool:
    """Whether a file has the header of `Station.history_csv`. A pipe is left unread."""
    if not (Path(path).is_file() and os.access(path, os.R_OK)):
        return False
    with Path(path).open("rb") as file:
        return bool(_HISTORY.match(file.readline(10_000)))


# Writing.


def as_toml(record: Record, counts: Sequence[Sequence[int]]) -> str:
    """A problem file with comments, which say what each number is and what it was counted from."""
    problem = record.problem
    names, plain = side_types(problem), problem_to_dict(problem)
    panel = problem.panel if isinstance(problem, Problem) else None
    lines = [
        f"{key} = {json.dumps(plain[key], ensure_ascii=False)}{remark and '  # '}{remark}"
        for key, remark in _REMARKS.items()
        if key in plain and not (panel and key == "types")
    ]
    if panel is None:
        if record.by_readings_alone:
            lines += ["", "# This line has no classes, so all of a side's parts are of one type."]
        lines += ["", "# What a mating earns: a row for each left type, a column for each right."]
        if np.isnan(problem.values).any():
            lines += ["# A pair that doesn't fit is nan."]
        rows = zip(names[0], problem.values, strict=True)
        lines += ["values = [", *(f"  {row.tolist()},  # {name}" for name, row in rows), "]"]
    else:
        lines += ["", "# A type has a letter for each site: G for good, D for defective."]
        lines += ["[panel]", *(f"{key} = {value!r}" for key, value in vars(panel).items())]
    for side, types, seen in zip(("left", "right"), names, counts, strict=True):
        lines += ["", f"{side} = ["]
        for name, count in zip(types, seen, strict=True):
            lines += [f"  {count / sum(seen)!r},  # {name}: {count} of {sum(seen)}"]
        lines += ["]"]
    table = record.to_dict()
    readings = table.pop("readings", None)
    if record.gauge:  # TOML has infinities, and no None
        table["gauge"] = {key: getattr(record.gauge, key) for key in table["gauge"]}
    lines += ["", "# How the log was read.", tomli_w.dumps({"log": table})]
    if readings:  # a line for each key, since nobody reads its thousands of numbers
        lines += ["# The past readings, and what the rule `fitted` learned from them. Do not edit."]
        lines += ["[log.readings]"]
        lines += [f"{key} = {json.dumps(x, separators=(',', ':'))}" for key, x in readings.items()]
        lines += [""]
    return "\n".join(lines)


def _readings_table(rules: Mapping[str, ReadingRule]) -> dict[str, Any]:
    """The `[log.readings]` table, for a line's four rules."""
    rule = rules[FITTED]
    history = rule.line.history
    table: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "ordered": history.ordered,
        "sides": "".join("LR"[side] for side in history.sides.tolist()),
        "gaps": " ".join(f"{gap:.4g}" for gap in np.diff(history.arrived, prepend=0).tolist()),
        "readings": " ".join(f"{number:.12g}" for number in history.readings.ravel().tolist()),
        "learned_for": _fingerprint(rule.line),
        "rule": rule.name,
        "caution": rule.caution,
        "guards": [rules[name].guard for name in RULES],
    }
    if valuation := rule.valuation:
        for side, landmarks in zip(SIDES, valuation.landmarks, strict=True):
            table[f"{side}_landmarks"] = landmarks.tolist()
        for key in ("linear", "quadratic", "crowding"):
            table[key] = getattr(valuation, key).tolist()
    return table | ({"margin": rule.margin} if rule.margin < math.inf else {})


# Reading.


def stored_record(source: ProblemLike) -> Record:
    """A line, with what its file keeps of the fit if it has a file."""
    problem = load_line(source)
    if not isinstance(source, str | os.PathLike) or not Path(source).is_file():
        return Record(problem)
    whole: Any = parse_file(Path(source))
    try:
        return _record(problem, dict(whole.get("log", {})))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _record(problem: Line, table: dict[str, Any]) -> Record:
    """The record in a `[log]` table, whose other keys are those of a `LogFormat`."""
    names = ("gauge", "readings", "periods_per_day", *_TEXTS)
    check_keys(table, (*vars(LogFormat()), *names), (), "[log] key")
    fields = {key: table.pop(key) for key in names if key in table}
    for key in _TEXTS:
        texts = fields.get(key, [])
        if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
            raise InputError(f"{key} is {texts!r}; give a list of texts, or remove it.")
    if "periods_per_day" in fields:
        real_number("periods_per_day", fields["periods_per_day"], low=1e-9)
    if "gauge" in fields:
        fields["gauge"] = _gauge(problem, fields["gauge"])
    readings = fields.pop("readings", None)
    record = Record(problem, LogFormat(**table), **fields)
    record = replace(record, units=tuple(record.units) or _units_of_0_3(record))
    if len(record.units) != len(record.layout.measurements):
        raise InputError(f"units is {record.units!r}; give one for each measurement.")
    if readings is None or not record.gauge:
        return record
    if len(record.units) != len(record.gauge.windows):
        raise InputError("the measurements and the clearances differ in number; fit it again.")
    if not isinstance(readings, Mapping):
        raise _damaged("readings")
    check_version(readings, FORMAT_VERSION, "[log.readings]")
    if readings["format_version"] == 1:
        line, readings = _readings_of_0_3(record, readings)
    else:
        line = record.line_of(_history(readings, len(record.units), problem.model.paced))
    edited = readings.get("learned_for") != _fingerprint(line)
    return replace(record, measured=line, rules=None if edited else _rules(readings, line))


def _gauge(problem: Line, table: object) -> Gauge:
    keys = tuple(field.name for field in dataclasses.fields(Gauge))
    needed = keys[: keys.index("more_clearances")]
    if not isinstance(table, Mapping):
        raise InputError(f"gauge is {table!r}; give a table of {', '.join(needed)}.")
    check_keys(table, keys, needed, "[log.gauge] key")
    gauge = Gauge(**table)
    classes = [len(gauge.names(side)) for side in (0, 1)]
    if not isinstance(problem, QueueProblem) or classes != list(map(len, side_types(problem))):
        raise InputError(
            "the limits in [log.gauge] make {} left and {} right classes, which are not the "
            "problem's types; fit it again.".format(*classes)
        )
    return gauge


def _history(table: Mapping[str, Any], measurements: int, paced: bool) -> History:
    letters = table.get("sides")
    if not isinstance(letters, str) or set(letters) != {"L", "R"}:
        raise _damaged("sides")
    sides = (np.frombuffer(letters.encode(), np.uint8) == ord("R")).astype(np.int64)
    readings = _numbers(table, "readings", len(sides) * measurements).reshape(len(sides), -1)
    arrived = _numbers(table, "gaps", len(sides)).cumsum()
    history = History(sides, readings, arrived, table.get("ordered") is True)
    if not all(len(history.of(side)) for side in (0, 1)):
        raise _damaged("readings")
    return history.take(turns(sides)) if paced else history  # the timing may have been edited


def _rules(table: Mapping[str, Any], line: MeasuredLine) -> dict[str, ReadingRule]:
    if (name := table.get("rule")) not in RULES:
        raise _damaged("rule")
    guards = dict(zip(RULES, _numbers(table, "guards", len(RULES)).tolist(), strict=True))
    fitted = ReadingRule(
        line, name, guard=guards[FITTED], caution=float(_numbers(table, "caution"))
    )
    if name == FITTED:
        each = len(line.windows)
        left, right = (_numbers(table, f"{side}_landmarks", None, each) for side in SIDES)
        size = len(left) + len(right) + 2
        shapes = {"linear": (size,), "quadratic": (size, size), "crowding": (2,)}
        valuation = Valuation((left, right), *(_numbers(table, k, *s) for k, s in shapes.items()))
        margin = real_number("margin", table["margin"]) if "margin" in table else math.inf
        fitted = replace(fitted, valuation=valuation, margin=margin)
    return {FITTED: fitted} | {k: ReadingRule(line, k, guard=guards[k]) for k in RULES_OF_THUMB}


def _fingerprint(line: MeasuredLine) -> str:
    windows = line.windows
    numbers = [line.good, *line.scrap, *line.holding_cost, *line.rates, *windows.ends.flat]
    numbers += [*windows.shifts] if windows.grades else []
    numbers += [line.salvage, *windows.errors] if windows.errors else []
    return checksum([line.capacity, line.paced, *(f"{number:.9g}" for number in numbers)])


def _numbers(table: Mapping[str, Any], key: str, *shape: int | None) -> Floats:
    """A key's finite numbers, in a shape where None stands for any length."""
    try:
        given = table[key]
        numbers = np.array(given.split() if isinstance(given, str) else given, float)
        suits = all(n in (None, found) for n, found in zip(shape, numbers.shape, strict=True))
    except (KeyError, TypeError, ValueError, OverflowError):
        raise _damaged(key) from None
    if not suits or not numbers.size or not np.isfinite(numbers).all():
        raise _damaged(key)
    return numbers


def _damaged(key: str) -> InputError:
    return InputError(f"{key} in [log.readings] is missing or damaged; fit the line again.")


# The files of earlier releases. A measured line of 0.2.0 has no past readings; nothing can supply
# those, so it keeps to its classes.


def _units_of_0_3(record: Record) -> tuple[str, ...]:
    """Up to 0.3.0, units stood only in the names of the columns that were read."""
    lines = (line.split("readings in ")[1] for line in record.read if "readings in " in line)
    names = record.layout.measurements
    columns = re.findall(r"'(.*?)'", next(lines, "")) + [""] * len(names)
    return tuple(unit_in(name) or unit_in(columns[k]) for k, name in enumerate(names))


def _readings_of_0_3(
    record: Record, table: Mapping[str, Any]
) -> tuple[MeasuredLine, Mapping[str, Any]]:
    """Version 1 kept each side's histogram, and no order. Its rules decide exactly as they did."""
    problem, past = cast(QueueProblem, record.problem), []
    for side in SIDES:
        readings = _numbers(table, side, None, len(record.units))
        counts = _numbers(table, f"{side}_counts", len(readings))
        if counts.min() < 1 or counts.max() > 1e12:
            raise _damaged(f"{side}_counts")
        past.append(Histogram(readings, counts.astype(np.int64)))
    rates = problem.left_rate, problem.right_rate
    line = record.line_of(History.shuffled(past, rates, problem.model.paced))
    table = {**table, "caution": 0, "guards": [0] * len(RULES)}
    return replace(line, past=(past[0], past[1])), table
