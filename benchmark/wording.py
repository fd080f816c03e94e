"""Figures as text, the same in every table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from type_mating.baselines.exact.solver import at_hand

UNDEFINED = "undefined"
BOUNDS = {
    "hindsight": "A hindsight bound is the upper 95% limit of an estimate.",
    "belief": "No policy that cannot see the regime passes the belief bound.",
    "informed": "The informed bound is the optimum of a policy that sees the hidden regime.",
}
_MARKS = {"actions": "+A", "shared_arrivals": "+S", "declared_steps": "+D"}
_ACCESS_WORDS = {
    "informed": "an informed learner read the problem's numbers",
    "uncounted": "an uncounted one took no step that its task saw",
    "+A": "+A used the meaning of actions",
    "+S": "+S played the same arrivals more than once",
    "+D": "+D declared its steps, which could not be counted",
    "?": "? is from a release that did not record the use of actions or arrivals",
}


def fixed(value: float | None, decimals: int, unit: str = "", sign: str = "") -> str:
    """A number with so many decimals, never as minus zero; "undefined" for None."""
    if value is None or math.isnan(value):
        return UNDEFINED
    return f"{round(value, decimals) + 0.0:{sign}.{decimals}f}{unit}"


def money_decimals(scale: float) -> int:
    """The decimals that show a gain as finely as four do for values near 10."""
    return max(0, 5 - math.floor(math.log10(scale * 1.000001)))


def method_of(figures: Mapping[str, Any], decimals: int) -> str:
    """How an evaluation's gain was found, with the half width of its interval if it has one."""
    if figures["exact"]:
        return "exact"
    return f"{figures['method']} ±{(figures['high'] - figures['low']) / 2:.{decimals}f}"


def floor_name(problem: Any) -> str:
    """The policy that has a score of 0 on a problem."""
    averaged = problem.model.mechanics.hidden and at_hand(problem.averaged)
    return "averaged" if averaged else "mate-on-arrival"


def counted(count: int, noun: str) -> str:
    """Such as "1 seed" or "3 seeds"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def access_text(row: Mapping[str, Any]) -> str:
    """What a learner made use of, such as "model-free +S"; empty for any other policy."""
    if not row.get("track"):
        return ""
    access = row.get("access")
    marks = [mark for key, mark in _MARKS.items() if access.get(key)] if access else ["?"]
    return " ".join([row["track"], *marks])


def access_legend(rows: Iterable[Mapping[str, Any]]) -> str:
    """A sentence that explains the `access_text` of these rows."""
    shown = {word for row in rows for word in access_text(row).split()}
    parts = [words for word, words in _ACCESS_WORDS.items() if word in shown]
    return f"Access: {'; '.join(parts)}." if parts else ""
