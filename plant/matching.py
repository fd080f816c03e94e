"""From parts on the shelf to a pick list: pairs that fit, packs, or pairs of defect maps."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, real_number, whole_number
from type_mating.core.storage import csv_text

from .measured.pairing import MOST_DISTINCT, MOST_PARTS, best_pairs
from .measured.screening import screened
from .measured.windows import ROUNDING, Clearance, Windows, unique_rows
from .reading.intake import PartsLike, read_shelves
from .reading.layout import SIDES, LogFormat
from .reading.log import OVERLOAD, Log, Part
from .reading.numbers import as_list, in_units, is_list, relabelled, rounded

_KINDS = (
    "For pairs, give the left and the right side's parts, and --clearance. For packs, give one "
    "file of parts, --pack and --spread. For pairs of defect maps, give neither those flags nor "
    "--measurement."
)


@dataclass(frozen=True)
class Pick:
    """Parts that go together: a left and a right one, or a pack.

    Attributes:
        gaps: for each measurement, the pair's clearance or the pack's spread. For defect maps, the
            number of sites that are good in both parts.
        grade: the size of the third part to use, if there are grades.
        risk: the chance that the pair is truly outside the window, if the gauge has an error.
    """

    parts: tuple[Part, ...]
    gaps: tuple[float, ...]
    grade: float | None = None
    risk: float | None = None


@dataclass(frozen=True)
class Leftover:
    """A part that is in no pick, and in words why not."""

    part: Part
    reason: str


@dataclass(frozen=True)
class Matching:
    """A pick list.

    Attributes:
        most: no choice has more picks. It is their number, except for some packs on several
            measurements, where the exact search takes up to 400 parts and 20 seconds.
        pack: the parts in a pack, or None for pairs.
        measurements: their names.
        read, ignored: in words, what the files held.
        bad_share: with a gauge error, the share of the pairs that are expected to be truly bad.
        earned: with a gauge error and `good`, what the pairs are expected to earn.
        sites: of each defect map. A part's one reading is then the number of its good sites.
        good_sites, good_sites_in_order: of all the pairs of defect maps; and what pairing the parts
            in the order of their files would give.
    """

    picks: tuple[Pick, ...]
    left_over: tuple[Leftover, ...]
    most: int
    pack: int | None
    measurements: tuple[str, ...]
    read: tuple[str, ...]
    ignored: tuple[str, ...]
    bad_share: float | None = None
    earned: float | None = None
    sites: int | None = None
    good_sites: int | None = None
    good_sites_in_order: int | None = None
    grades: tuple[float, ...] = ()

    def rows(self) -> list[list[Any]]:
        """A table, with its header: a row for each pair, or for each part of a pack."""
        names = self.measurements
        gap = "spread" if self.pack else "good sites" if self.sites else "clearance"
        gaps = [gap] if len(names) == 1 else [f"{name} {gap}" for name in names]
        if self.pack:
            return [["pack", "part", *names, *gaps]] + [
                [number, part.serial, *part.readings, *pick.gaps]
                for number, pick in enumerate(self.picks, 1)
                for part in pick.parts
            ]
        more = ["grade"] * bool(self.grades) + ["risk"] * (self.bad_share is not None)
        return [[*SIDES, *(f"{side} {name}" for side in SIDES for name in names), *gaps, *more]] + [
            [left.serial, right.serial, *left.readings, *right.readings, *pick.gaps]
            + [getattr(pick, name) for name in more]
            for pick in self.picks
            for left, right in [pick.parts]
        ]

    def left_over_rows(self) -> list[list[object]]:
        """A table of the parts that are left over, with its header."""
        rows: list[list[object]] = [["side", "part", *self.measurements, "reason"]]
        for spare in self.left_over:
            readings = ["" if x == OVERLOAD else x for x in spare.part.readings]
            rows.append([spare.part.side, spare.part.serial, *readings, spare.reason])
        return [row[1:] for row in rows] if self.pack else rows

    def to_csv(self) -> str:
        """The pick list as CSV."""
        return csv_text(self.rows())


def match(
    left: PartsLike,
    right: PartsLike | None = None,
    *,
    clearance: Clearance | Sequence[Clearance] | None = None,
    pack: int | None = None,
    spread: float | str | Sequence[float | str] | None = None,
    layout: LogFormat | None = None,
    grades: Sequence[float | str] | None = None,
    grade_factor: float | None = None,
    gauge_error: float | str | Sequence[float | str] | None = None,
    good: float | None = None,
    salvage: float | None = None,
) -> Matching:
    """Make the most pairs of two sides' parts, the most packs, or the most good sites.

    Of all ways to make the most pairs, this one has the least total distance from the middle of
    the window; with a one-sided clearance, from its limit. Several measurements are added up in
    widths of their windows. With neither `clearance` nor `pack`, parts are paired by their defect
    maps. Any length may be a text with a unit, such as "8um".

    Args:
        left, right: each a file, a list of readings, or readings by serial number. With several
            measurements, a part's reading is a list. A defect map is a text such as "1101" or a
            list, with 1 for a good site. Give `left` alone for packs, or a file of both sides.
        clearance: the least and the most that a left reading may exceed the right one, with None
            for no limit; or a list of such pairs, one for each measurement.
        pack, spread: the parts in a pack, and the most that their readings may differ; for
            several measurements, a list of spreads. On one, the packs are also the tightest.
        layout: for files, the columns of readings, as `LogFormat(measurement="diameter")`.
        grades, grade_factor: the sizes of a third part that is always in stock. The first
            clearance is then less `grade_factor` times the size that is used.
        gauge_error: the standard deviation of one reading, for each measurement. The pairs are
            then those that are expected to earn most, of those whose readings fit. A part that is
            left over counts for nothing.
        good, salvage: with a gauge error, what a truly good pair earns, and a bad one. By default
            the expected number of good pairs is made largest.

    Returns:
        The picks, and the parts that are left over.

    Raises:
        InputError: if the arguments describe no one kind of pick list, if a file is unclear, or if
            a side has more than 50,000 parts or 5,000 defect maps. With several measurements,
            grades or a gauge error, pairs may have 5,000 distinct readings a side.

    Example:
        >>> found = match([20.012, 20.009, 20.02], [20.0, 20.003], clearance=(0.008, 0.012))
        >>> [[part.serial for part in pick.parts] for pick in found.picks]
        [['1', '2'], ['2', '1']]
        >>> found.left_over[0].reason
        'it is too large for every right part'
        >>> match(["1100", "0011"], ["0111", "1101"]).good_sites
        4
    """
    layout, given = layout or LogFormat(), [left] if right is None else [left, right]
    are_files = [isinstance(each, str | os.PathLike) for each in given]
    packs, pairs = pack is not None or spread is not None, clearance is not None
    if packs and (pairs or right is not None or pack is None or spread is None):
        raise InputError(_KINDS)
    if not packs and ((right is None and not any(are_files)) or (layout.measurement and not pairs)):
        raise InputError(_KINDS)
    if not pairs and any(x is not None for x in (grades, grade_factor, gauge_error, good, salvage)):
        raise InputError("--grades, --gauge-error, --good and --salvage go with --clearance.")
    if not packs and not pairs:
        return _by_maps(given, layout, all(are_files))
    limits = as_list(spread if packs else clearance)
    count = len(limits) if packs or any(map(is_list, limits)) else 1
    if not layout.measurement and not any(are_files):
        layout = replace(layout, measurement=[f"reading {k + 1}" for k in range(count)])
    if len(layout.measurements) != count or not count:
        raise InputError(
            f"Give one --measurement (a column of readings) for each "
            f"{'--spread' if packs else '--clearance'}; there are {len(layout.measurements)} and "
            f"{count}."
        )
    log = read_shelves(given, layout, both=pairs and right is None)
    names = tuple(map(relabelled, layout.measurements, log.units))
    if packs:
        spreads = [real_number("--spread", x, 0) for x in in_units("--spread", limits, log.units)]
        windows = Windows.of([(-each, each) for each in spreads])
        size = whole_number("--pack", pack, 2, 10_000)
        return _packs(screened(log, windows, layout), names, size, windows)
    windows = Windows.of(
        in_units("--clearance", limits, log.units),
        in_units("--grades", grades, log.units[:1]),
        grade_factor,
        in_units("--gauge-error", gauge_error, log.units),
    )
    found = _pairs(screened(log, windows, layout), names, windows, _money(good, salvage))
    return found if good is not None else replace(found, earned=None)


def _money(good: float | None, salvage: float | None) -> tuple[float, float]:
    if good is None and salvage:
        raise InputError("--salvage is weighed against what a good pair earns; give --good too.")
    earned = real_number("--good", 1 if good is None else good)
    salvaged = real_number("--salvage", salvage or 0)
    if earned <= max(salvaged, 0):
        raise InputError(f"--good is {good:g}; it must be more than 0, and than --salvage.")
    return earned, salvaged


def _matching(
    log: Log, names: tuple[str, ...], picks: list[Pick], spare: Ints, reasons: Sequence[str]
) -> Matching:
    """The picks, with the parts that have a fault and those of the others that are `spare`."""
    faulty = log.take(log.faulty)
    left_over = (
        *map(Leftover, faulty.parts(), np.asarray(faulty.faults)),
        *map(Leftover, log.usable().take(spare).parts(), reasons),
    )
    return Matching(tuple(picks), left_over, len(picks), None, names, log.read, log.ignored)


def _rounded(numbers: Floats) -> list[tuple[float, ...]]:
    return [tuple(map(rounded, row)) for row in numbers.tolist()]


def _pairs(
    log: Log, names: tuple[str, ...], windows: Windows, money: tuple[float, float]
) -> Matching:
    sides, parts = log.usable_readings(), log.usable().parts()
    windows = windows.with_prior(*sides)
    pairs = best_pairs(windows, *sides, money if windows.errors else None)
    pairs = pairs[np.argsort(pairs[:, 0])]
    chosen, none = (sides[0][pairs[:, 0]], sides[1][pairs[:, 1]]), [None] * len(pairs)
    risks = 1 - windows.chance(*chosen)
    picks = map(
        Pick,
        [(parts[j], parts[len(sides[0]) + k]) for j, k in pairs.tolist()],
        _rounded(windows.clearances(*chosen).round(12)),
        windows.grade(*chosen).tolist() if windows.grades else none,
        risks.round(4).tolist() if windows.errors else none,
    )
    spare = [np.setdiff1d(np.arange(len(sides[side])), pairs[:, side]) for side in (0, 1)]
    reasons = [why for side in (0, 1) for why in _why_unpaired(windows, side, sides, spare)]
    places = np.append(spare[0], len(sides[0]) + spare[1])
    found = replace(_matching(log, names, list(picks), places, reasons), grades=windows.grades)
    if not windows.errors:
        return found
    earned = float(windows.worth(*chosen, *money).sum())
    return replace(found, bad_share=float(risks.sum() / max(len(risks), 1)), earned=earned)


def _why_unpaired(
    windows: Windows, side: int, sides: Sequence[Floats], spare: Sequence[Ints]
) -> Iterator[str]:
    ours, others, other = sides[side][spare[side]], sides[1 - side], SIDES[1 - side]
    free = _partners(windows, side, ours, others[spare[1 - side]])
    beyond = np.zeros(len(ours), int)  # 1 for a part that is too large for all, -1 for too small
    if len(windows) == 1 and len(others):
        ideal = ours - (1 - 2 * side) * (
            windows.targets[0] + windows.shifts
        )  # a partner's readings
        beyond += ideal.min(axis=1) > others.max()
        beyond -= ideal.max(axis=1) < others.min()
    fitting = _partners(windows, side, ours, others)
    for count, spares, sign in zip(fitting, free, beyond, strict=True):
        if spares:
            yield f"the spare {other} parts that fit it are too likely to make a bad pair"
        elif count:
            yield f"every {other} part that fits it is taken ({count:,} in all)"
        elif sign:
            yield f"it is too {'large' if sign > 0 else 'small'} for every {other} part"
        else:
            yield f"no {other} part fits it"


def _partners(windows: Windows, side: int, parts: Floats, others: Floats) -> Ints:
    """How many of the others fit each part. Equal readings are compared once."""
    (parts, rows), (others, places) = unique_rows(parts), unique_rows(others)
    return windows.count_partners(side, parts, others, np.bincount(places))[rows]


def _packs(log: Log, names: tuple[str, ...], size: int, windows: Windows) -> Matching:
    readings, parts = log.usable_readings()[0], log.usable().parts()
    if len(parts) > MOST_PARTS:
        raise InputError(
            f"There are {len(parts):,} parts, and at most {MOST_PARTS:,} can be packed at once; "
            "split them."
        )
    packs, most = _best_packs(readings, size, windows.ends[1])
    members = [tuple(parts[k] for k in pack) for pack in np.sort(packs, axis=1).tolist()]
    picks = list(map(Pick, members, _rounded(np.ptp(readings[packs], axis=1))))
    spare = np.setdiff1d(np.arange(len(parts)), packs)
    reasons = [
        f"too few parts are within the spread of it ({count - 1})"
        if count < size
        else "too few of the parts near it are spare to fill a pack"
        for count in _partners(windows, 0, readings[spare], readings)
    ]
    return replace(_matching(log, names, picks, spare, reasons), most=most, pack=size)


def _by_maps(given: list[Any], layout: LogFormat, are_files: bool) -> Matching:
    """The pairs with the most sites that are good in both parts: an assignment problem."""
    log = read_shelves(given, layout, both=len(given) == 1) if are_files else _typed_maps(given)
    log = replace(log, readings=log.marks.sum(axis=1, keepdims=True))
    left, right = (side.astype(np.float32) for side in log.usable().sides)
    if (count := max(len(left), len(right))) > MOST_DISTINCT:
        raise InputError(
            f"A side has {count:,} defect maps, and at most {MOST_DISTINCT:,} can be paired at "
            "once; split them."
        )
    table, parts = (left @ right.T).astype(np.int64), log.usable().parts()
    rows, columns = _best_sites(table, left, right)
    picks = [
        Pick((parts[j], parts[len(left) + k]), (int(table[j, k]),))
        for j, k in zip(rows, columns, strict=True)
    ]
    spare = np.setdiff1d(np.arange(len(parts)), np.append(rows, len(left) + columns))
    reasons = [
        f"no spare {SIDES[1 - side]} part has a good site in common with it"
        if len((right, left)[side]) > len(picks)
        else f"every {SIDES[1 - side]} part is taken"
        for side in (spare >= len(left)).astype(int)
    ]
    return replace(
        _matching(log, ("good sites",), picks, spare, reasons),
        sites=left.shape[1],
        good_sites=int(table[rows, columns].sum()),
        good_sites_in_order=int(table.trace()),
    )


def _best_sites(table: Ints, left: Array, right: Array) -> tuple[Ints, Ints]:
    """The rows and columns of the best assignment, without pairs that have no good site.

    Were the defects spread at random, it would pair the parts by their ranks in good sites. The
    dual prices of that pairing are a warm start: they change no choice, and spare most of the work.
    """
    size = max(table.shape)
    ours, theirs = (np.pad(side.sum(axis=1), (0, size - len(side))) for side in (left, right))
    order, prices = np.argsort(theirs), np.zeros(size)
    prices[order] = np.cumsum(np.diff(theirs[order], prepend=0) * np.sort(ours) / left.shape[1])
    square = np.pad(table, [(0, size - length) for length in table.shape])
    by_rank = np.argsort(ours)
    columns = np.empty(size, int)
    columns[by_rank] = scipy.optimize.linear_sum_assignment(prices.round() - square[by_rank])[1]
    rows = np.flatnonzero(square[np.arange(size), columns])
    return rows, columns[rows]


def _typed_maps(sides: list[Any]) -> Log:
    """Defect maps in two lists, or by serial number."""
    try:
        named = [[*(x.items() if isinstance(x, Mapping) else enumerate(x, 1))] for x in sides]
        names, maps = zip(*named[0], *named[1], strict=True)
        marks = np.array([[*map(int, x)] if isinstance(x, str) else x for x in maps])
    except (TypeError, ValueError):
        marks = np.zeros(0)
    if marks.ndim != 2 or not np.isin(marks, [0, 1]).all():
        raise InputError(f"{_KINDS} Each map has a 1 or a 0 for every site, as in '1101'.")
    right, serials = np.arange(len(marks)) >= len(named[0]), np.array([*map(str, names)], object)
    faults = np.full(len(marks), "", object)
    return Log(right, marks.astype(bool), np.arange(len(marks)), serials=serials, faults=faults)


# Packs. With several measurements the problem is NP-hard, so the exact search has limits.
_MOST_SEARCHED, _SECONDS = 400, 20


def _best_packs(readings: Floats, size: int, spreads: Floats) -> tuple[Ints, int]:
    """(P, size): the parts of each pack; and a number of packs that no grouping exceeds.

    On one measurement the two agree, and the packs' spreads have the least sum. On several they
    agree unless there are too many parts for the exact search.
    """
    reach = readings + spreads + ROUNDING * (np.abs(readings) + spreads)
    each = [_packs_on_one(low, high, size) for low, high in zip(readings.T, reach.T, strict=True)]
    most = min(map(len, each))
    if len(each) == 1:
        return each[0], most
    packs = max((_greedy_packs(readings, reach, size, k) for k in range(len(each))), key=len)
    if len(packs) < most and len(readings) <= _MOST_SEARCHED:
        found, bound = _exact_packs(readings, reach, size)
        packs, most = max(packs, found, key=len), min(most, bound)
    return packs, most


def _packs_on_one(readings: Floats, reach: Floats, size: int) -> Ints:
    """By dynamic programming: on one measurement, the best packs are runs of the sorted parts."""
    order = np.argsort(readings, kind="stable")
    ordered, highest = readings[order].tolist(), reach[order].tolist()
    best = [(0, 0.0)] * (len(order) + 1)  # of the first parts: the packs, and minus their spreads
    for end in range(size, len(order) + 1):
        best[end], start = best[end - 1], end - size
        if ordered[end - 1] <= highest[start]:
            packed = best[start][0] + 1, best[start][1] - (ordered[end - 1] - ordered[start])
            best[end] = max(best[end], packed)
    packs, end = [], len(order)
    while end >= size:
        if best[end] == best[end - 1]:
            end -= 1
        else:
            packs.append(order[end - size : end])
            end -= size
    return np.array(packs[::-1], np.int64).reshape(-1, size)


def _greedy_packs(readings: Floats, reach: Floats, size: int, along: int) -> Ints:
    """A good grouping: going up one measurement, pack each part with the lowest that suit it."""
    order = np.argsort(readings[:, along], kind="stable")
    readings, reach, free, packs = readings[order], reach[order], np.ones(len(order), bool), []
    ends = np.searchsorted(readings[:, along], reach[:, along], "right")
    for first in range(len(order)):
        if not free[first]:
            continue
        pack, suited = [first], first + 1 + np.flatnonzero(free[first + 1 : ends[first]])
        while len(pack) < size:
            low, high = readings[pack[-1]], reach[pack[-1]]
            suited = suited[((readings[suited] <= high) & (low <= reach[suited])).all(axis=1)]
            if not len(suited):
                break
            pack, suited = [*pack, int(suited[0])], suited[1:]
        if len(pack) == size:
            free[pack] = False
            packs.append(order[pack])
    return np.array(packs, np.int64).reshape(-1, size)


def _boxes(readings: Floats, reach: Floats, size: int, deadline: float) -> Bools | None:
    """(B, N): the largest sets of parts that are all within the spreads; None if time runs out."""
    count = len(readings)
    boxes: Bools = np.ones((1, count), bool)
    near = np.ones((count, count), bool)  # whether two parts are within the spreads so far
    for low, high in zip(readings.T, reach.T, strict=True):
        slabs = (low >= low[:, None]) & (low <= high[:, None])
        near &= slabs | slabs.T
        found, too_far = dict[bytes, Bools](), (~near).astype(np.float32)
        for box in boxes:
            if time.monotonic() > deadline:
                return None
            sets = slabs[box] & box
            sets = sets[sets.sum(axis=1) >= size]
            largest = ((sets @ too_far == 0) == sets).all(axis=1)  # no other part is near them all
            found |= {each.tobytes(): each for each in sets[largest]}
        boxes = np.array([*found.values()], np.bool_).reshape(-1, count)
    return boxes


def _exact_packs(readings: Floats, reach: Floats, size: int) -> tuple[Ints, int]:
    """An integer programme: each box makes whole packs of its parts, and no part is used twice.

    Gives the packs, and a number of packs that no grouping exceeds.
    """
    sparse, optimize, deadline = scipy.sparse, scipy.optimize, time.monotonic() + _SECONDS
    boxes, none = _boxes(readings, reach, size, deadline), np.zeros((0, size), np.int64)
    if boxes is None or not len(boxes):
        return none, len(readings) * (boxes is None)
    box, part = np.nonzero(boxes)
    uses, count = np.arange(len(box)), len(boxes)
    by_box = sparse.csr_array((np.ones(len(box)), (box, uses)))
    by_part = sparse.csr_array((np.ones(len(box)), (part, uses)), (len(readings), len(box)))
    table = sparse.bmat([[by_box, -size * sparse.identity(count)], [by_part, None]])
    is_count = np.append(np.zeros(len(box)), np.ones(count))
    most = np.append(np.zeros(count), np.ones(len(readings)))
    found = optimize.milp(
        -is_count,
        integrality=is_count,
        constraints=optimize.LinearConstraint(table, 0, most),
        options={"time_limit": max(deadline - time.monotonic(), 0.1)},
    )
    if found.x is None:
        return none, len(readings)
    places = np.repeat(boxes, size * np.rint(found.x[len(box) :]).astype(int), axis=0)
    parts = sparse.csgraph.maximum_bipartite_matching(sparse.csr_array(places), "column")
    bound = math.floor(min(1e-6 - found.mip_dual_bound, len(readings)))
    return parts.astype(np.int64).reshape(-1, size), bound
