"""What to match, mate, scrap and hold, from the halves at hand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, real_number, whole_number
from type_mating.envs.problems.files import ProblemLike

from .gauge import Gauge
from .lines import Line, load_line, number_of, side_types, traits
from .measured.pairing import best_pairs
from .plans import Plan, plan_for
from .record import stored_record

# The halves of one side: counts by type name, or a gauge's readings.
AtHand = Mapping[str, int] | Sequence[float]


@dataclass(frozen=True)
class Advice:
    """Counts by type: pairs to `match`, (left, right, pairs) to `mate`, halves to scrap and hold.

    `revenue` is what the matches, matings and scrap earn. `remarks` say where the model did not
    apply. If readings were given, `parts` has the left and the right reading of each pair to mate.
    """

    match: dict[str, int]
    mate: tuple[tuple[str, str, int], ...]
    hold_left: dict[str, int]
    hold_right: dict[str, int]
    revenue: float
    remarks: tuple[str, ...]
    scrap_left: dict[str, int] = field(default_factory=dict)
    scrap_right: dict[str, int] = field(default_factory=dict)
    parts: tuple[tuple[float, float], ...] = ()


def advise(problem: ProblemLike, left: AtHand, right: AtHand, policy: Any = None) -> Advice:
    """Do what the policy does with the halves at hand, asking it again until it waits.

    Where matching equal types at once may lose money, the default policy is that of the paced
    twin, which matches only when that is best.

    Args:
        problem: for readings, the file that `fit` wrote, which has the limits of the classes.
        left, right: the halves at hand, as counts by type name or as a list of readings. The
            totals may differ.
        policy: by default the optimal one, or `lookahead` if the problem is too large to solve.
    """
    line, gauge = load_line(problem), stored_record(problem).gauge
    names = side_types(line)
    readings = [_readings(gauge, side, given) for side, given in enumerate((left, right))]
    lefts, rights = (
        _counts(side, names[side], given, gauge) for side, given in enumerate((left, right))
    )
    plan, parts = plan_for(line, lefts, rights, policy), []
    values = line.values
    if gauge and readings[0] is not None and readings[1] is not None:
        parts = _choose_parts(gauge, plan, values, readings[0], readings[1])
        values = np.where(np.isnan(values), values, gauge.good)
    scrap_value = _spare_the_losses(line, values, plan)
    pairs, scrapped = plan.pairs, np.split(plan.scrap, [len(lefts)])
    held = lefts - pairs.sum(axis=1) - scrapped[0], rights - pairs.sum(axis=0) - scrapped[1]

    def named(side: int, counts: Ints) -> dict[str, int]:
        return {name: int(count) for name, count in zip(names[side], counts, strict=True) if count}

    matching = names[0] == names[1] and gauge is None
    mated = [(t, u) for t, u in np.argwhere(pairs) if t != u or not matching]
    return Advice(
        match=named(0, pairs.diagonal()) if matching else {},
        mate=tuple((names[0][t], names[1][u], int(pairs[t, u])) for t, u in mated),
        hold_left=named(0, held[0]),
        hold_right=named(1, held[1]),
        revenue=float(np.nansum(pairs * values)) + scrap_value,
        remarks=(*plan.remarks, *_on_room(line, (lefts, rights), held)),
        scrap_left=named(0, scrapped[0]),
        scrap_right=named(1, scrapped[1]),
        parts=tuple(parts),
    )


def _spare_the_losses(problem: Line, values: Floats, plan: Plan) -> float:
    """Take out of a plan the pairs that earn less than their scrap. Give what all scrap earns."""
    m, (names, _), scrap = len(values), side_types(problem), traits(problem).scrap
    if scrap is None:  # the user must decide what becomes of them
        losing = plan.pairs * ((values < 0) & (np.diag(values).min() > 0))
        for t, u in np.argwhere(losing):
            plan.remarks.append(
                f"To make room, the policy would mate {losing[t, u]} x left {names[t]} "
                f"with right {names[u]}, at a loss of {-values[t, u]:,.10g} each. They are "
                "held instead. Scrapping is the way out: to have it weighed, fit with --model "
                "queue and --scrap."
            )
        plan.pairs[:] -= losing
        return 0.0
    both = scrap[:m, None] + scrap[m:]
    losing = plan.pairs * (np.isnan(values) | ((values < both) & (values > both).any()))
    plan.pairs[:] -= losing
    plan.scrap[:] += np.concatenate([losing.sum(axis=1), losing.sum(axis=0)])
    return float(plan.scrap @ scrap)


def _on_room(problem: Line, given: Sequence[Ints], held: Sequence[Ints]) -> Iterator[str]:
    for side, before, after in zip(("left", "right"), given, held, strict=True):
        if after.sum() > problem.capacity:
            yield (
                f"The {before.sum():,} {side} halves exceed the capacity of {problem.capacity}, "
                f"and {after.sum():,} are still held. The policy does not reckon with so many: "
                "raise the capacity if you have the room, or else scrap some."
            )


def _counts(side: int, names: Sequence[str], given: AtHand, gauge: Gauge | None) -> Ints:
    if not isinstance(given, Mapping):
        assert gauge
        return np.bincount(gauge.classes(side, given), minlength=len(names))
    counts, word = np.zeros(len(names), np.int64), ("left", "right")[side]
    for name, count in given.items():
        counts[number_of(name, names)] += whole_number(f"{word} {name}", count, 0, 10**9)
    return counts


def _readings(gauge: Gauge | None, side: int, given: AtHand) -> Floats | None:
    """The checked readings of a side, or None if it is given as counts."""
    word = ("left", "right")[side]
    if isinstance(given, Mapping):
        return None
    if gauge is None or isinstance(given, str) or not np.iterable(given):
        raise InputError(
            f"{word} is {given!r}; give counts by type name. A list of readings needs the file "
            "that fit wrote from a log of readings."
        )
    readings = np.array([real_number(f"A {word} reading", reading) for reading in given])
    low, *_, high = gauge.limits(side)
    for reading in readings[gauge.is_far(side, readings)]:
        raise InputError(
            f"The {word} reading {reading:.12g} is far from those that were fitted, {low:.12g} to "
            f"{high:.12g}. Check its side and its unit, and put spaces between readings that have "
            "a decimal comma."
        )
    return readings


def _choose_parts(
    gauge: Gauge, plan: Plan, values: Floats, left: Floats, right: Floats
) -> list[tuple[float, float]]:
    """The parts for a plan's pairs of classes. A pair that would not fit is taken out of it."""
    classes = gauge.classes(0, left), gauge.classes(1, right)
    free = np.ones(len(left), bool), np.ones(len(right), bool)
    parts, unfit = [], 0
    for t, u in np.argwhere(plan.pairs * ~np.isnan(values)):
        ours, theirs = (np.flatnonzero(free[s] & (classes[s] == k)) for s, k in enumerate((t, u)))
        chosen = best_pairs(gauge.windows, left[ours, None], right[theirs, None])[
            : plan.pairs[t, u]
        ]
        for j, k in chosen:
            free[0][ours[j]] = free[1][theirs[k]] = False
            parts.append((float(left[ours[j]]), float(right[theirs[k]])))
        unfit += plan.pairs[t, u] - len(chosen)
        plan.pairs[t, u] = len(chosen)
    if unfit:
        plan.remarks.append(
            f"By their classes {unfit} more would be mated, but by their readings they would not "
            "fit, so they are held."
        )
    return parts
