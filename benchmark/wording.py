"""Figures as text, the same in every table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

UNDEFINED = "undefined"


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


def counted(count: int, noun: str) -> str:
    """Such as "1 seed" or "3 seeds"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
