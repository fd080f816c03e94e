"""Which model a line gets, its costs and rates by the period, and whether a log bears it out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from type_mating.core.arrays import Array, Floats
from type_mating.core.errors import InputError, real_number, unknown
from type_mating.envs.paired.problem import DEFAULT_CAPACITY, Panel, Problem
from type_mating.envs.queue.problem import DEFAULT_QUEUE_CAPACITY, QueueProblem

from ..reading.log import Log
from .pace import Pace, in_words, pace_of, tidy, unpaired
from .problem import Line

_THIN = 5
# Dependence is reported if chance would give it this rarely, and Cramér's V is at least this.
_RARITY, _STRENGTH = 1e-4, 0.05
_MOST_TESTED = 1_000_000
_COSTS = (
    "Give either --holding-cost (for each part, for each period), or --cost-per-day (for each "
    "part) with --pairs-per-day, which a log with times does not need."
)


@dataclass(frozen=True)
class Terms:
    """What the user says of the line, beside its log and its values. See `fit`."""

    holding_cost: float | None = None
    cost_per_day: float | None = None
    pairs_per_day: float | None = None
    capacity: int | None = None
    model: str | None = None
    timing: str | None = None
    scrap: float | None = None

    def __post_init__(self) -> None:
        if self.holding_cost is not None and self.cost_per_day is not None:
            raise InputError(_COSTS)
        for name, low in (("holding_cost", 0), ("cost_per_day", 0), ("pairs_per_day", 1e-6)):
            if getattr(self, name) is not None:
                real_number(f"--{name.replace('_', '-')}", getattr(self, name), low)
        if self.scrap is not None:
            real_number("--scrap", self.scrap)
        if self.model not in (None, "paired", "queue"):
            raise unknown("--model", self.model, ["paired", "queue"])
        if self.timing not in (None, "random", "paced"):
            raise unknown("--timing", self.timing, ["random", "paced"])

    def require_cost(self) -> None:
        """Refuse terms that do not say what holding costs."""
        if self.holding_cost is None and self.cost_per_day is None:
            raise InputError(_COSTS)


@dataclass(frozen=True)
class Table:
    """What matings earn, with a row for each left type; NaN for a pair that doesn't fit."""

    values: Floats
    left_types: tuple[str, ...]
    right_types: tuple[str, ...]
    panel: Panel | None = None
    measured: bool = False


@dataclass(frozen=True)
class Choice:
    """A line's problem, and in words what it rests on."""

    problem: Line
    periods_per_day: float | None
    read: tuple[str, ...]
    warnings: tuple[str, ...]


def choose_model(
    table: Table, left: Floats, right: Floats, log: Log, terms: Terms, name: str
) -> Choice:
    """The paired model, unless the queue model is asked for, or alone can take the table."""
    pace = pace_of(log, terms.pairs_per_day)
    cost = terms.holding_cost
    free = cost is None and terms.cost_per_day is None
    if free:
        cost = 0.0
    elif cost is None:
        if terms.cost_per_day is None or pace.periods_per_day is None:
            raise InputError(f"{log.why_no_times} {_COSTS}".strip())
        cost = tidy(terms.cost_per_day / pace.periods_per_day)
    read = (
        [f"{pace.daily[0]:,.4g} left and {pace.daily[1]:,.4g} right parts a day"]
        if pace.daily
        else []
    )
    reason = None if terms.model == "queue" else _not_paired(table)
    if terms.model != "queue" and not reason:
        if terms.scrap is not None or terms.timing:
            raise InputError("--scrap and --timing belong to the queue model; add --model queue.")
        capacity = DEFAULT_CAPACITY if terms.capacity is None else terms.capacity
        names = None if table.panel else table.left_types
        paired = Problem(table.values, left, right, cost, capacity, names, name, table.panel)
        doubts = unpaired(log, "For a model that does, fit with --model queue.")
        return Choice(paired, pace.periods_per_day, tuple(read), tuple(doubts))
    if terms.model == "paired":
        raise InputError(f"The paired model does not apply, since {reason}; give --model queue.")
    timing, warnings = terms.timing or _likely_timing(table, log, pace, terms.scrap or 0.0), []
    if reason and not table.measured:
        warnings.append(f"This is a problem of the queue model, since {reason}.")
    if free:
        warnings.append(
            "Holding is taken to be free, so that only the capacity limits the stock. If it is "
            "not, give --holding-cost or --cost-per-day."
        )
    if timing == "paced":
        warnings += unpaired(log, "For a model that does, fit with --timing random.")
    elif pace.daily and pace.periods_per_day and not 0.8 < min(pace.rates) < 1.25:
        warnings.append(
            f"By its times the log has {min(pace.daily):,.4g} pairs a day, and not the "
            f"{pace.periods_per_day:,.4g} of --pairs-per-day. The rates are the log's, and a "
            f"period is {in_words(1 / pace.periods_per_day)}."
        )
    if unfit := int(np.isnan(table.values).sum()):
        read.append(f"pairs of types that don't fit: {unfit}")
    problem = QueueProblem(
        *(np.vectorize(tidy)(table.values) if table.measured else table.values, left, right, cost),
        DEFAULT_QUEUE_CAPACITY if terms.capacity is None else terms.capacity,
        timing,
        *((1.0, 1.0) if timing == "paced" else (tidy(pace.rates[0]), tidy(pace.rates[1]))),
        scrap=terms.scrap or 0.0,
        left_types=table.left_types,
        right_types=table.right_types,
        name=name,
    )
    return Choice(problem, pace.periods_per_day, tuple(read), tuple(warnings))


def _not_paired(table: Table) -> str | None:
    """Why the paired model cannot take a table, if it cannot."""
    values, names = table.values, table.left_types
    if table.measured:
        return "each side has its own classes"
    if names != table.right_types:
        return "the sides have different types"
    if np.isnan(values).any():
        return "some pairs don't fit"
    matches = np.diag(values)
    better = values > np.minimum.outer(matches, matches) + 1e-9 * np.abs(values).max()
    if not better.any():
        return None
    if (matches <= np.minimum(values.min(axis=0), values.min(axis=1))).all():
        raise InputError(
            "In the values every match earns least, as in a table of losses. Values are earnings: "
            "subtract losses from what a perfect pair earns. If they are earnings, give --model "
            "queue."
        )
    t, u = np.argwhere(better)[0]
    k = t if matches[t] <= matches[u] else u
    return (
        f"a mismatch earns more than a match ({names[t]} with {names[u]} earns {values[t, u]:g}, "
        f"and {names[k]} with {names[k]} {matches[k]:g})"
    )


def _likely_timing(table: Table, log: Log, pace: Pace, scrap: float) -> str:
    """A paced line cannot scrap a pair of types that fits, however much mating it loses."""
    if table.measured:
        unpaced = log.mixed and np.abs(np.cumsum(np.where(log.right, 1, -1))).max() > 2
    else:
        unpaced = pace.daily or np.nanmin(table.values) < 2 * scrap < np.nanmax(table.values)
    return "random" if pace.uneven or unpaced else "paced"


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
