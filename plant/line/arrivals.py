"""How a log's parts arrive: how fast, and whether in pairs and independently, as models assume."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from type_mating.core.arrays import Array, Floats

from ..reading.log import Log
from ..reading.numbers import rounded

_THIN = 5
# Dependence is reported if chance would give it this rarely, and Cramér's V is at least this.
_RARITY, _STRENGTH = 1e-4, 0.05
_MOST_TESTED = 1_000_000


@dataclass(frozen=True)
class Pace:
    """Each side's parts a period and, if the log has times, a day.

    A period is the time that one pair takes to arrive: a part of the slower side, unless the user
    says how many periods a day has.
    """

    rates: tuple[float, float]
    daily: tuple[float, float] | None
    periods_per_day: float | None
    uneven: bool


def pace_of(log: Log, pairs_per_day: float | None = None) -> Pace:
    """The pace of a log: by its times, or else by its counts."""
    counts = int(np.count_nonzero(~log.right)), int(np.count_nonzero(log.right))
    if log.days is None or not (whole := _duration(log.days)):
        uneven = log.mixed and _differ(*counts)
        left, right = (count / min(counts) if uneven else 1.0 for count in counts)
        return Pace((left, right), None, pairs_per_day, uneven)
    spans = []
    for times in (log.days[~log.right], log.days[log.right]):
        # A side that was logged for a shorter time did not arrive more slowly.
        shorter = np.count_nonzero(np.diff(times)) >= 10 and _duration(times) < 0.8 * whole
        spans.append(_duration(times) if shorter else whole)
    left, right = (count / span for count, span in zip(counts, spans, strict=True))
    periods = pairs_per_day or min(left, right)
    uneven = _differ(left * min(spans), right * min(spans))
    return Pace((left / periods, right / periods), (left, right), rounded(periods), uneven)


def _duration(days: Floats) -> float:
    """The days that rising times cover, with one mean gap for the last of them.

    If the line stops every night, the last day's night counts too.
    """
    gaps = np.diff(days)
    if not len(gaps := gaps[gaps > 0]):
        return 0.0
    span = float(gaps.sum())
    nights = np.count_nonzero(gaps > max(1 / 6, 10 * np.median(gaps)))
    if span > 0.5 and nights >= max(1, span // 2):
        return float(math.ceil(span))
    return span * (len(gaps) + 1) / len(gaps)


def _differ(left: float, right: float) -> bool:
    return abs(left - right) >= 3 - 1e-6 and max(left, right) > 1.1 * min(left, right)


def unpaired(log: Log, flag: str) -> Iterator[str]:
    """Warnings for a model in which a left and a right part arrive together. `flag` avoids it."""
    remedy = f"For a model that does, fit with {flag}."
    pace, (lefts, rights) = pace_of(log), map(len, log.sides)
    if pace.uneven or (not pace.daily and _differ(lefts, rights)):
        yield (
            f"The sides seem to arrive at different rates ({lefts:,} left parts, {rights:,} "
            f"right), but this model takes one of each in a period. {remedy}"
        )
    elif log.days is not None and pace.periods_per_day:
        pairs = min(lefts, rights)
        wait = float(np.abs(log.days[~log.right][:pairs] - log.days[log.right][:pairs]).mean())
        if wait * pace.periods_per_day > 1 + 1e-6:
            yield (
                f"The sides arrive at different times: a part waits {duration_in_words(wait)} on "
                "average for one of the other side, and this model does not charge for that. "
                f"{remedy}"
            )


def duration_in_words(days: float) -> str:
    """A length of time in a fitting unit."""
    for unit, count in (("days", 1), ("hours", 24), ("minutes", 1440)):
        if days * count >= 2:
            return f"{days * count:.3g} {unit}"
    return f"{days * 86_400:.3g} seconds"


def thin_counts(side: str, counts: Array, names: Sequence[str]) -> Iterator[str]:
    """Warnings about a side's counts of each type."""
    thin = [f"{name} ({count})" for name, count in zip(names, counts, strict=True) if count < _THIN]
    if thin:
        listed = ", ".join(thin[:8]) + (f" and {len(thin) - 8} more" if len(thin) > 8 else "")
        yield (
            f"Thin counts: fewer than {_THIN} {side} parts of {listed}. Their probabilities are "
            "rough, and a type that was never seen is taken never to arrive."
        )
    elif counts.sum() < 100:
        yield f"Thin counts: only {counts.sum()} {side} parts, so every probability is rough."


def dependence(left: Array, right: Array) -> Iterator[str]:
    """Warnings about arrivals that are clearly not independent."""
    advice = "The model assumes that they are; trust `replay` over `compare`."
    for side, types in (("left", left), ("right", right)):
        starts = np.arange(0, len(types) - 1, 1 + len(types) // _MOST_TESTED)
        if _associated(types[starts], types[starts + 1]):
            yield f"The {side} parts are not independent: each depends on the last. {advice}"
        elif _associated(4 * starts // len(types), types[starts]):
            yield f"The {side} parts are not independent: their mix drifts along the log. {advice}"
    pairs = min(len(left), len(right), _MOST_TESTED)
    if _associated(left[:pairs], right[:pairs]):
        yield f"The sides are not independent: parts that arrive together are related. {advice}"


def _associated(first: Array, second: Array) -> bool:
    """Pearson's test, with rare types pooled so that every cell expects about five or more."""
    rows, columns = _pooled(first), _pooled(second)
    shape = (int(rows.max(initial=0)) + 1, int(columns.max(initial=0)) + 1)
    if min(shape) < 2:
        return False
    table = np.bincount(rows * shape[1] + columns, minlength=math.prod(shape)).reshape(shape)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(first)
    statistic = float((np.square(table - expected) / expected).sum())
    strength = math.sqrt(statistic / len(first) / (min(shape) - 1))
    rarity = scipy.special.chdtrc((shape[0] - 1) * (shape[1] - 1), statistic)
    return bool(rarity < _RARITY and strength >= _STRENGTH)


def _pooled(types: Array) -> Array:
    """Each entry's group: types are joined, from the rarest on, until a group is common enough."""
    counts, enough = np.bincount(types), math.sqrt(_THIN * len(types))
    groups, group, filled = np.zeros(len(counts), np.int64), 0, 0
    for kind in np.argsort(counts, kind="stable"):
        groups[kind], filled = group, filled + counts[kind]
        if filled >= enough:
            group, filled = group + 1, 0
    return np.asarray(np.minimum(groups, max(group - 1, 0))[types])
