"""The problem file that `fit` writes, for people to read, and its `[log]` table read back."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from type_mating.core.errors import InputError, real_number
from type_mating.envs.interface.fields import check_keys
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems.files import FORMAT_VERSION, ProblemLike, load_problem, parse_file
from type_mating.envs.queue.problem import QueueProblem

from .gauge import Gauge
from .lines import Line, side_types
from .reading.layout import LogFormat


@dataclass(frozen=True)
class Record:
    """What a problem file keeps of its fit.

    Attributes:
        layout: how the log was read.
        gauge: the classes, if the log had readings.
        periods_per_day: what turns a log's times into periods.
        files: the names of the log's files.
        read, ignored, warnings: in words, for the line's sheet.
    """

    layout: LogFormat = field(default_factory=LogFormat)
    gauge: Gauge | None = None
    periods_per_day: float | None = None
    files: Sequence[str] = ()
    read: Sequence[str] = ()
    ignored: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def to_dict(self) -> dict[str, Any]:
        """The `[log]` table."""
        rest = vars(self) | {"layout": None, "gauge": self.gauge and self.gauge.to_dict()}
        return {key: value for key, value in (vars(self.layout) | rest).items() if value}


def stored_record(source: ProblemLike) -> Record:
    """The record in a problem's file; an empty one for a problem that has none."""
    if not isinstance(source, str | os.PathLike) or not Path(source).is_file():
        return Record()
    problem = load_problem(source)
    whole: Any = parse_file(Path(source))
    try:
        return _record(dict(whole.get("log", {})), problem)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _record(table: dict[str, Any], problem: Any) -> Record:
    own = list(vars(Record()))[1:]
    check_keys(table, (*vars(LogFormat()), *own), (), "[log] key")
    fields = {key: table.pop(key) for key in own if key in table}
    for key in fields.keys() & {"files", "read", "ignored", "warnings"}:
        if not isinstance(fields[key], list) or not all(isinstance(s, str) for s in fields[key]):
            raise InputError(f"{key} is {fields[key]!r}; give a list of texts, or remove it.")
    if "periods_per_day" in fields:
        real_number("periods_per_day", fields["periods_per_day"], low=1e-9)
    if "gauge" in fields:
        keys = tuple(own.name for own in dataclasses.fields(Gauge))
        if not isinstance(fields["gauge"], Mapping):
            raise InputError(f"gauge is {fields['gauge']!r}; give a table of {', '.join(keys)}.")
        check_keys(fields["gauge"], keys, keys, "[log.gauge] key")
        fields["gauge"] = gauge = Gauge(**fields["gauge"])
        classes = [len(gauge.names(side)) for side in (0, 1)]
        if not isinstance(problem, QueueProblem) or classes != list(problem.values.shape):
            raise InputError(
                "the limits in [log.gauge] make {} left and {} right classes, which are not the "
                "problem's types; fit it again.".format(*classes)
            )
    return Record(LogFormat(**table), **fields)


def as_toml(problem: Line, counts: Sequence[Sequence[int]], record: Record) -> str:
    """A problem file with comments, which say what each number is and what it was counted from."""
    names, panel = side_types(problem), problem.panel if isinstance(problem, Problem) else None
    lines = [f"format_version = {FORMAT_VERSION}"]
    lines += _paired_head(problem) if isinstance(problem, Problem) else _queue_head(problem)
    if panel is None:
        lines += ["", "# What a mating earns: a row for each left type, a column for each right."]
        lines += ["# A pair that doesn't fit is nan."] * isinstance(problem, QueueProblem)
        rows = zip(names[0], problem.values, strict=True)
        lines += ["values = [", *(f"  {row.tolist()},  # {name}" for name, row in rows), "]"]
    else:
        lines += ["", "# A type has a letter for each site: G for good, D for defective."]
        lines += ["[panel]", *(f"{key} = {value!r}" for key, value in vars(panel).items())]
    for side, own_names, own in zip(("left", "right"), names, counts, strict=True):
        lines += ["", f"{side} = ["]
        for name, count in zip(own_names, own, strict=True):
            lines += [f"  {count / sum(own)!r},  # {name}: {count} of {sum(own)}"]
        lines += ["]"]
    table = record.to_dict() | ({"gauge": vars(record.gauge)} if record.gauge else {})
    lines += ["", "# How the log was read.", tomli_w.dumps({"log": table})]
    return "\n".join(lines)


def _paired_head(problem: Problem) -> list[str]:
    return [
        f"holding_cost = {problem.holding_cost!r}  # for each half, for each period",
        f"capacity = {problem.capacity}  # the most pairs held",
        *([] if problem.panel else [f"types = {json.dumps(problem.types, ensure_ascii=False)}"]),
    ]


def _queue_head(problem: QueueProblem) -> list[str]:
    remarks = {
        "timing": "  # random: each side at its own rate; paced: a pair each period",
        "left_rate": "  # halves a period",
        "right_rate": "",
        "holding_cost": "  # for each half, for each period",
        "scrap": "  # what scrapping a half earns; negative for a cost",
        "capacity": "  # the most halves of each side held",
        "left_types": "",
        "right_types": "",
    }
    plain = problem.to_dict()
    return ['model = "queue"'] + [
        f"{key} = {json.dumps(plain[key], ensure_ascii=False)}{remark}"
        for key, remark in remarks.items()
    ]
