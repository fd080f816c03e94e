"""A problem from a log: each side's type frequencies, and a problem file for people to read."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tomli_w

from type_mating.core.arrays import Array, Ints
from type_mating.core.errors import InputError, notify, real_number, unknown
from type_mating.core.storage import PathLike, write_whole
from type_mating.envs.files import FORMAT_VERSION, problem_to_dict
from type_mating.envs.paired.problem import DEFAULT_CAPACITY, Panel, Problem

from .checks import dependence, thin_counts
from .layout import LogFormat
from .logs import read_log
from .values import read_values


@dataclass(frozen=True)
class Fit:
    """A fitted problem, the counts behind it, and in words what was read, ignored and doubted."""

    problem: Problem
    left_counts: tuple[int, ...]
    right_counts: tuple[int, ...]
    layout: LogFormat
    read: tuple[str, ...]
    ignored: tuple[str, ...]
    warnings: tuple[str, ...]

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the problem file, with the `[log]` table that `replay` reads."""
        layout = {key: value for key, value in vars(self.layout).items() if value}
        if Path(path).suffix.lower() == ".json":
            record = problem_to_dict(self.problem) | {"name": Path(path).stem, "log": layout}
            text = json.dumps(record, indent=1)
        elif layout:
            text = f"{self._as_toml()}\n# How the log was read.\n{tomli_w.dumps({'log': layout})}"
        else:
            text = self._as_toml()
        write_whole(path, text, force=force)

    def _as_toml(self) -> str:
        problem, panel = self.problem, self.problem.panel
        lines = [
            f"format_version = {FORMAT_VERSION}",
            f"holding_cost = {problem.holding_cost!r}  # for each half, for each period",
            f"capacity = {problem.capacity}  # the most pairs held",
        ]
        if panel is None:
            lines += [f"types = {json.dumps(problem.types, ensure_ascii=False)}", ""]
            lines += ["# What a mating earns: a row for each left type, a column for each right."]
            rows = zip(problem.types, problem.values, strict=True)
            lines += ["values = [", *(f"  {row.tolist()},  # {name}" for name, row in rows), "]"]
        else:
            lines += ["", "# A type has a letter for each site: G for good, D for defective."]
            lines += ["[panel]", *(f"{key} = {value!r}" for key, value in vars(panel).items())]
        for side, counts in (("left", self.left_counts), ("right", self.right_counts)):
            lines += ["", f"{side} = ["]
            for name, count in zip(problem.types, counts, strict=True):
                lines += [f"  {count / sum(counts)!r},  # {name}: {count} of {sum(counts)}"]
            lines += ["]"]
        return "\n".join(lines) + "\n"


def holding_cost_of(
    holding_cost: float | None, cost_per_day: float | None, pairs_per_day: float | None
) -> float:
    """The cost of holding a half for a period, given as such or by the day."""
    if holding_cost is not None and cost_per_day is None and pairs_per_day is None:
        return real_number("--holding-cost", holding_cost, low=0)
    if holding_cost is not None or cost_per_day is None or pairs_per_day is None:
        raise InputError(
            "Give either --holding-cost (for each half, for each period), or both --cost-per-day "
            "(for each half) and --pairs-per-day."
        )
    pairs = real_number("--pairs-per-day", pairs_per_day, low=1e-6)
    return real_number("--cost-per-day", cost_per_day, low=0) / pairs


def fit(
    log: PathLike,
    holding_cost: float,
    *,
    values: PathLike | None = None,
    good: float | None = None,
    salvage: float | None = None,
    capacity: int = DEFAULT_CAPACITY,
    first: int | str | None = None,
    layout: LogFormat | None = None,
    decimal: str | None = None,
    values_sheet: str | None = None,
    value_rows: str | None = None,
) -> Fit:
    """Estimate a problem from an inspection log. Each warning is also issued as a `Notice`.

    Args:
        log: a CSV, TSV or Excel file with a row for each half.
        values: for a log with a type column, a labelled table of what each mating earns.
        good, salvage: for a log with a pass/fail column for each site, what a mated site earns
            if both halves are good there, and otherwise (0 by default).
        first: fit on this many halves alone, or on a share of each side such as "70%".
        layout: what the log's usual names and words do not tell.
        decimal, values_sheet: the decimal mark and the sheet of `values`, where they are unclear.
        value_rows: whose types the rows of `values` are, "left" or "right". By default left,
            unless its corner cell names the right side first.
    """
    layout = layout or LogFormat()
    by_sites = good is not None or salvage is not None or bool(layout.sites)
    if (values is not None) == by_sites or (by_sites and (good is None or layout.type_column)):
        raise InputError(
            "Say what matings earn: either --values TABLE, for a log with a type column, or "
            "--good (with --salvage and --sites), for a log with a pass/fail column for each site."
        )
    if value_rows not in (None, "left", "right"):
        raise unknown("--value-rows", value_rows, ["left", "right"])
    table = None if values is None else read_values(values, decimal, values_sheet)
    names, panel = table.types if table else None, None
    whole = read_log(log, layout, names)
    if table:
        side = value_rows or table.row_side(whole.side_labels)
        rows = table.values if side == "left" else table.values.T
        read = (*whole.read, f"values with a row for each {side} type")
    else:
        panel = Panel(len(whole.sites), good or 0.0, salvage or 0.0)
        layout, rows, read = replace(layout, sites=whole.sites), panel.values, whole.read
    part = whole if first is None else whole.split("--first", first)[0]
    sides = part.sides
    if not all(map(len, sides)):
        raise InputError(
            f"The first {len(part.halves):,} halves lack a side; give --first a share such as 70%."
        )
    left, right = (count_types(side, len(rows)) for side in sides)
    mixes = (left / left.sum(), right / right.sum())
    problem = Problem(rows, *mixes, holding_cost, capacity, names, Path(log).stem, panel)
    warnings = (
        *whole.warnings,
        *thin_counts("left", left, problem.types),
        *thin_counts("right", right, problem.types),
        *dependence(*sides),
    )
    for warning in warnings:
        notify(warning)
    rest = len(whole.halves) - len(part.halves)
    ignored = (*whole.ignored, *([f"halves after --first: {rest:,}"] if rest else []))
    return Fit(
        problem, tuple(left.tolist()), tuple(right.tolist()), layout, read, ignored, warnings
    )


def count_types(types: Array, count: int) -> Ints:
    """(count,): how many of each type. It goes in pieces, since counting widens each entry."""
    pieces = np.array_split(types, 1 + len(types) // 2**20)
    return np.asarray(np.sum([np.bincount(piece, minlength=count) for piece in pieces], axis=0))
