"""Figures as text, the same in every table and on every page."""

from __future__ import annotations

import math
from typing import Protocol

UNDEFINED = "undefined"


class Interval(Protocol):
    """A figure with its 95% interval."""

    @property
    def value(self) -> float: ...
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...


def fixed(value: float | None, decimals: int, unit: str = "", sign: str = "") -> str:
    """A number with so many decimals, never as minus zero; "undefined" for None.

    `sign` is "+" to show a plus, and may end in "," to group thousands.
    """
    if value is None or math.isnan(value):
        return UNDEFINED
    return f"{round(value, decimals) + 0.0:{sign}.{decimals}f}{unit}"


def money_decimals(scale: float, at_ten: int = 4) -> int:
    """The decimals that show sums of about `scale` as finely as `at_ten` do for sums near 10."""
    return max(0, at_ten + 1 - math.floor(math.log10(scale * 1.000001)))


def with_margin(figure: Interval, decimals: int, times: float = 1, sign: str = "") -> str:
    """A figure and half the width of its interval, as in "0.61 ±0.05"."""
    margin = times * (figure.high - figure.low) / 2
    return f"{fixed(times * figure.value, decimals, sign=sign)} ±{fixed(margin, decimals)}"
