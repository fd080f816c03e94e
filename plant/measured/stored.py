"""The `[log.readings]` table of a line's file: the past readings, and what `fitted` learned."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, real_number
from type_mating.core.storage import check_version, checksum

from .line import MeasuredLine, Past
from .rules import BEST, RULES, ReadingRule
from .screening import SIDES
from .valuation import Valuation

FORMAT_VERSION = 1


def to_table(rule: ReadingRule) -> dict[str, Any]:
    """The table for the learned rule and its line."""
    table: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for side, past in zip(SIDES, rule.line.past, strict=True):
        table |= {side: past.readings.tolist(), f"{side}_counts": past.counts.tolist()}
    table |= {"learned_for": _fingerprint(rule.line), "rule": rule.name}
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


def past_of(table: object, measurements: int) -> tuple[Past, Past]:
    """The past readings in a table."""
    if not isinstance(table, Mapping):
        raise _damaged("readings")
    check_version(table, FORMAT_VERSION, "[log.readings]")
    sides = []
    for side in SIDES:
        readings = _numbers(table, side, None, measurements)
        counts = _numbers(table, f"{side}_counts", len(readings))
        if counts.min() < 1 or counts.max() > 1e12:
            raise _damaged(f"{side}_counts")
        sides.append(Past(readings, counts.astype(np.int64)))
    return sides[0], sides[1]


def rule_of(table: Mapping[str, Any], line: MeasuredLine) -> ReadingRule | None:
    """The learned rule in a table; None if the line's numbers have been edited since."""
    if table.get("learned_for") != _fingerprint(line):
        return None
    if (name := table.get("rule")) not in RULES:
        raise _damaged("rule")
    if name != BEST:
        return ReadingRule(line, name)
    left, right = (_numbers(table, f"{side}_landmarks", None, len(line.windows)) for side in SIDES)
    size = len(left) + len(right) + 2
    shapes = {"linear": (size,), "quadratic": (size, size), "crowding": (2,)}
    valuation = Valuation((left, right), *(_numbers(table, k, *s) for k, s in shapes.items()))
    margin = real_number("margin", table["margin"]) if "margin" in table else math.inf
    return ReadingRule(line, name, valuation, margin)


def _fingerprint(line: MeasuredLine) -> str:
    numbers = (line.good, *line.scrap, *line.holding_cost, *line.rates, *line.windows.ends.flat)
    return checksum([line.capacity, line.paced, *(f"{number:.9g}" for number in numbers)])


def _numbers(table: Mapping[str, Any], key: str, *shape: int | None) -> Floats:
    """A key's finite numbers, in a shape where None stands for any length."""
    try:
        numbers = np.array(table[key], float)
        suits = all(n in (None, found) for n, found in zip(shape, numbers.shape, strict=True))
    except (KeyError, TypeError, ValueError, OverflowError):
        raise _damaged(key) from None
    if not suits or not numbers.size or not np.isfinite(numbers).all():
        raise _damaged(key)
    return numbers


def _damaged(key: str) -> InputError:
    return InputError(f"{key} in [log.readings] is missing or damaged; fit the line again.")
