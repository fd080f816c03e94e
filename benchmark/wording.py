"""Figures as text, the same in every table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from type_mating.baselines.exact.solver import is_affordable
from type_mating.core.text import fixed

BOUNDS = {
    "hindsight": "A hindsight bound is the upper 95% limit of an estimate.",
    "belief": "No policy that cannot see the regime passes the belief bound.",
    "informed": "The informed bound is the optimum of a policy that sees the hidden regime.",
}
_MARKS = {"actions": "+A", "shared_arrivals": "+S", "form": "+F", "declared_steps": "+D"}
_ACCESS_WORDS = {
    "informed": "informed policies know the problem's numbers",
    "structured": "structured ones know something of its form, but not its numbers",
    "general": "general ones see only observations, masks and rewards",
    "+A": "+A used what actions do",
    "+S": "+S played the same arrivals more than once",
    "+F": "+F built or solved a problem of its own",
    "+D": "+D declared its steps, which could not be counted",
    "uncounted": "an uncounted run took no step that its task saw",
    "?": "? is from a release that did not record the use of actions or arrivals",
}


def spread_text(value: float, low: float, high: float, decimals: int) -> str:
    """An interval as "±0.3" around a value, or by its ends, as "[0.0, 1.2]", if it is lopsided."""
    half = max(value - low, high - value)
    if math.isclose(value - low, high - value, abs_tol=0.5 * 10**-decimals):
        return f"±{fixed(half, decimals)}"
    return f"[{fixed(low, decimals)}, {fixed(high, decimals)}]"


def method_of(figures: Mapping[str, Any], decimals: int) -> str:
    """How an evaluation's gain was found, with its interval if it has one."""
    if figures["exact"]:
        return "exact"
    if figures["low"] is None:
        return f"{figures['method']}, no interval"
    ends = figures["low"], figures["high"]
    return f"{figures['method']} {spread_text(figures['gain'], *ends, decimals)}"


def floor_name(problem: Any) -> str:
    """The policy that has a score of 0 on a problem."""
    averaged = problem.mechanics.hidden and is_affordable(problem.averaged)
    return "averaged" if averaged else "mate-on-arrival"


def counted(count: int, noun: str) -> str:
    """Such as "1 seed" or "3 seeds"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def access_text(row: Mapping[str, Any]) -> str:
    """A policy's class and, unless it is informed, what it used, such as "structured +S"."""
    access, marks = row.get("access"), list[str]()
    if row.get("track"):
        marks = [mark for key, mark in _MARKS.items() if access.get(key)] if access else ["?"]
    if row["class"] == "informed":
        marks = [mark for mark in marks if mark == "+D"]
    return " ".join(
        [row["class"] or "", *marks, *["uncounted"] * (row.get("track") == "uncounted")]
    )


def access_legend(rows: Iterable[Mapping[str, Any]]) -> str:
    """A sentence that explains the `access_text` of these rows."""
    shown = {word for row in rows for word in access_text(row).split()}
    parts = [words for word, words in _ACCESS_WORDS.items() if word in shown]
    return f"Classes: {'; '.join(parts)}." if parts else ""
