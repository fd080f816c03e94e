"""The `[log.readings]` table of a line's file: its history, and the rules that were made from it.

Version 1 kept how common each reading was, and no order. Version 2 keeps the parts in their order,
as texts of numbers, which are read a hundred times faster than lists.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, real_number
from type_mating.core.storage import check_version, checksum

from ..reading.layout import SIDES
from .line import History, MeasuredLine, Past
from .rules import BEST, CLASSICAL, RULES, ReadingRule
from .valuation import Valuation
from .windows import Windows

FORMAT_VERSION = 2


def to_table(rules: Mapping[str, ReadingRule]) -> dict[str, Any]:
    """The table for a line's four rules."""
    rule = rules[BEST]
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


def as_toml(table: Mapping[str, Any]) -> str:
    """The table with a line for each key, since nobody reads its thousands of numbers."""
    lines = [f"{key} = {json.dumps(value, separators=(',', ':'))}" for key, value in table.items()]
    comment = "# The past readings, and what the rule `fitted` learned from them. Do not edit."
    return "\n".join([comment, "[log.readings]", *lines, ""])


def from_table(
    table: object, windows: Windows, terms: Mapping[str, Any]
) -> tuple[MeasuredLine, dict[str, ReadingRule] | None]:
    """The line with these `terms`, and its rules; None for those if its numbers were edited."""
    if not isinstance(table, Mapping):
        raise _damaged("readings")
    check_version(table, FORMAT_VERSION, "[log.readings]")
    if table.get("format_version", 1) == 1:
        line, table = _upgraded(table, windows, terms)
    else:
        line = MeasuredLine.of(_history(table, len(windows), terms["paced"]), windows, **terms)
    return line, _rules(table, line) if table.get("learned_for") == _fingerprint(line) else None


def _upgraded(
    table: Mapping[str, Any], windows: Windows, terms: Mapping[str, Any]
) -> tuple[MeasuredLine, Mapping[str, Any]]:
    """Version 1: its parts in a random order, and rules that decide exactly as they did."""
    past = []
    for side in SIDES:
        readings = _numbers(table, side, None, len(windows))
        counts = _numbers(table, f"{side}_counts", len(readings))
        if counts.min() < 1 or counts.max() > 1e12:
            raise _damaged(f"{side}_counts")
        past.append(Past(readings, counts.astype(np.int64)))
    history = History.shuffled(past, terms["rates"], terms["paced"])
    line = replace(MeasuredLine.of(history, windows, **terms), past=(past[0], past[1]))
    return line, {**table, "caution": 0, "guards": [0] * len(RULES)}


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
    return history.in_turns() if paced else history  # the timing may have been edited


def _rules(table: Mapping[str, Any], line: MeasuredLine) -> dict[str, ReadingRule]:
    if (name := table.get("rule")) not in RULES:
        raise _damaged("rule")
    guards = dict(zip(RULES, _numbers(table, "guards", len(RULES)).tolist(), strict=True))
    fitted = ReadingRule(line, name, guard=guards[BEST], caution=float(_numbers(table, "caution")))
    if name == BEST:
        each = len(line.windows)
        left, right = (_numbers(table, f"{side}_landmarks", None, each) for side in SIDES)
        size = len(left) + len(right) + 2
        shapes = {"linear": (size,), "quadratic": (size, size), "crowding": (2,)}
        valuation = Valuation((left, right), *(_numbers(table, k, *s) for k, s in shapes.items()))
        margin = real_number("margin", table["margin"]) if "margin" in table else math.inf
        fitted = replace(fitted, valuation=valuation, margin=margin)
    return {BEST: fitted} | {k: ReadingRule(line, k, guard=guards[k]) for k in reversed(CLASSICAL)}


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
