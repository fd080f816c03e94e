"""From parts on the shelf to a pick list: the most pairs that fit, or the most packs."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from type_mating.core.arrays import Bools, Floats
from type_mating.core.errors import InputError, notify, real_number, whole_number
from type_mating.core.storage import csv_text

from ..measured.pairing import MOST_ON_ONE, best_pairs
from ..measured.screening import by_side, screened
from ..measured.windows import Clearance, Windows
from ..reading import SIDES, LogFormat, Part, PartsLike, in_units, read_shelves
from .packs import best_packs

_PARTS_AT_ONCE = 200


@dataclass(frozen=True)
class Pick:
    """Parts that go together: a left and a right one, or a pack.

    `gaps` has, for each measurement, the pair's clearance or the pack's spread.
    """

    parts: tuple[Part, ...]
    gaps: tuple[float, ...]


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
            measurements, which are too many to search exactly.
        pack: the parts in a pack, or None for pairs.
        measurements: their names.
        read, ignored: in words, what the files held.
    """

    picks: tuple[Pick, ...]
    left_over: tuple[Leftover, ...]
    most: int
    pack: int | None
    measurements: tuple[str, ...]
    read: tuple[str, ...]
    ignored: tuple[str, ...]

    def rows(self) -> list[list[Any]]:
        """A table, with its header: a row for each pair, or for each part of a pack."""
        names = self.measurements
        gap = "spread" if self.pack else "clearance"
        gaps = [gap] if len(names) == 1 else [f"{name} {gap}" for name in names]
        if self.pack:
            return [["pack", "part", *names, *gaps]] + [
                [number, part.serial, *part.readings, *pick.gaps]
                for number, pick in enumerate(self.picks, 1)
                for part in pick.parts
            ]
        return [[*SIDES, *(f"{side} {name}" for side in SIDES for name in names), *gaps]] + [
            [left.serial, right.serial, *left.readings, *right.readings, *pick.gaps]
            for pick in self.picks
            for left, right in [pick.parts]
        ]

    def left_over_rows(self) -> list[list[object]]:
        """A table of the parts that are left over, with its header."""
        rows: list[list[object]] = [["side", "part", *self.measurements, "reason"]]
        rows += [[x.part.side, x.part.serial, *x.part.readings, x.reason] for x in self.left_over]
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
    spread: float | Sequence[float] | None = None,
    layout: LogFormat | None = None,
) -> Matching:
    """Make the most pairs of two sides' parts, or the most packs of one side's.

    Of all ways to make the most pairs, this one has the least total distance from the middle of
    the window; with a one-sided clearance, from its limit. Several measurements are added up in
    widths of their windows.

    Args:
        left, right: each a file, a list of readings, or readings by serial number. With several
            measurements, a part's reading is a list. For packs, give `left` alone.
        clearance: the least and the most that a left reading may exceed the right one, with None
            for no limit; or a list of such pairs, one for each measurement.
        pack, spread: the parts in a pack, and the most that their readings may differ; for
            several measurements, a list of spreads.
        layout: for files, the columns of readings, as `LogFormat(measurement="diameter")`.

    Returns:
        The picks, and the parts that are left over.

    Raises:
        InputError: if the arguments describe neither pairs nor packs, if a file is unclear, or
            if a side has more than 50,000 parts (5,000 for pairs on several measurements).

    Example:
        >>> found = match([20.012, 20.009, 20.02], [20.0, 20.003], clearance=(0.008, 0.012))
        >>> [[part.serial for part in pick.parts] for pick in found.picks]
        [['1', '2'], ['2', '1']]
        >>> found.left_over[0].reason
        'it is too large for every right part'
    """
    layout, given = layout or LogFormat(), [left] if right is None else [left, right]
    limits: Any = clearance if pack is None else np.atleast_1d(np.array(spread, object)).tolist()
    count = len(limits) if pack or np.ndim(np.array(limits, object)) > 1 else 1
    if not layout.measurement:
        layout = replace(layout, measurement=[f"reading {k + 1}" for k in range(count)])
    log = read_shelves(given, layout, both=right is None and pack is None)
    limits = in_units("--spread" if pack else "--clearance", limits, log.units)
    windows = Windows.of([(-each, each) for each in limits] if pack else limits)
    log = screened(log, windows, layout)
    sound, unused = log.sound(), log.take(log.faulty)
    shelves = [Shelf(sound.take(sound.right == s).parts(), by_side(sound)[s]) for s in (0, 1)]
    picks, rest, most = _packs(shelves[0], pack, windows) if pack else _pairs(*shelves, windows)
    rest = [*map(Leftover, unused.parts(), unused.faults), *rest]
    return Matching(
        tuple(picks), tuple(rest), most, pack, layout.measurements, log.read, log.ignored
    )


@dataclass(frozen=True)
class Shelf:
    parts: list[Part]
    readings: Floats


def _gaps(differences: Floats) -> tuple[float, ...]:
    return tuple(float(f"{difference:.9g}") for difference in differences)


def _pairs(left: Shelf, right: Shelf, windows: Windows) -> tuple[list[Pick], list[Leftover], int]:
    pairs = best_pairs(windows, left.readings, right.readings)
    pairs = pairs[np.argsort(pairs[:, 0])]
    picks = [
        Pick((left.parts[j], right.parts[k]), _gaps(left.readings[j] - right.readings[k]))
        for j, k in pairs.tolist()
    ]
    rest = []
    for side, (ours, theirs) in enumerate(((left, right), (right, left))):
        spare = np.setdiff1d(np.arange(len(ours.parts)), pairs[:, side])
        reasons = _why_unpaired(windows, side, ours.readings[spare], theirs.readings)
        rest += [Leftover(ours.parts[k], why) for k, why in zip(spare, reasons, strict=True)]
    return picks, rest, len(picks)


def _why_unpaired(windows: Windows, side: int, spare: Floats, others: Floats) -> Iterator[str]:
    other = SIDES[1 - side]
    for count, reading in zip(_fitting(windows, side, spare, others), spare, strict=True):
        if count:
            yield f"every {other} part that fits it is taken ({count:,} in all)"
        elif len(windows) > 1 or not len(others):
            yield f"no {other} part fits it"
        else:
            aim = windows.aims[0] * (1 - 2 * side)
            large, small = reading[0] - aim > others.max(), reading[0] - aim < others.min()
            if large or small:
                yield f"it is too {'large' if large else 'small'} for every {other} part"
            else:
                yield f"no {other} part fits it"


def _fitting(windows: Windows, side: int, parts: Floats, others: Floats) -> Iterator[int]:
    """How many of the others fit each part."""
    for start in range(0, len(parts), _PARTS_AT_ONCE):
        pair = parts[start : start + _PARTS_AT_ONCE, None], others
        fits: Bools = windows.fits(pair[side], pair[1 - side])
        yield from np.count_nonzero(fits, axis=1).tolist()


def _packs(shelf: Shelf, size: int, windows: Windows) -> tuple[list[Pick], list[Leftover], int]:
    if len(shelf.parts) > MOST_ON_ONE:
        raise InputError(
            f"There are {len(shelf.parts):,} parts, and at most {MOST_ON_ONE:,} can be packed at "
            "once; split them."
        )
    packs, most = best_packs(shelf.readings, size, windows.ends[1])
    picks = [
        Pick(tuple(shelf.parts[k] for k in pack), _gaps(np.ptp(shelf.readings[pack], axis=0)))
        for pack in np.sort(packs, axis=1)
    ]
    spare, rest = np.setdiff1d(np.arange(len(shelf.parts)), packs), []
    near = _fitting(windows, 0, shelf.readings[spare], shelf.readings)
    for k, count in zip(spare, near, strict=True):
        reason = "too few of the parts near it are spare to fill a pack"
        if count < size:
            reason = f"too few parts are within the spread of it ({count - 1})"
        rest.append(Leftover(shelf.parts[k], reason))
    return picks, rest, most
