"""Readings that cannot be meant: a typo, a gauge's overload code, or the sides the wrong way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from type_mating.core.arrays import Bools, Floats
from type_mating.core.errors import InputError

from ..reading.arrivals import Log
from .windows import Windows, in_words

SIDES = ("left", "right")
OVERLOAD = 1e30  # instruments answer 9.9E+37 when they are out of range
_MOST_COMPARED = 1000  # parts a side


def readings_of(log: Log) -> Floats:
    """(N, M): the readings of a log."""
    assert log.readings is not None
    return log.readings


def by_side(log: Log) -> tuple[Floats, Floats]:
    """The readings of the left parts and of the right parts."""
    return readings_of(log)[~log.right], readings_of(log)[log.right]


def far_readings(readings: Floats, width: float) -> tuple[Bools, Bools]:
    """Of one side's readings of one measurement: the strays, and those of a second, far peak.

    Both are cut off from the median by an empty gap of about ten standard deviations, so a long
    tail is neither. A peak has a twentieth of the readings, and more than two distinct ones.
    """
    overload = np.abs(readings) >= OVERLOAD
    if overload.all():
        return overload, ~overload
    low, middle, high = np.quantile(readings[~overload], [0.25, 0.5, 0.75], method="nearest")
    distinct = np.unique(readings)
    gaps = np.diff(distinct)
    reach = max(8 * (high - low), 3 * width, 8 * gaps.min(initial=np.inf))
    if len(distinct) == 2 and width:
        reach = 8 * width  # the only gap is no guide to the gauge's step
    starts = distinct[1:][gaps > reach]
    groups = np.searchsorted(starts, readings, "right")
    far = groups != np.searchsorted(starts, middle, "right")
    varied = np.bincount(np.searchsorted(starts, distinct, "right")) > 2
    peak = far & ~overload & (varied & (np.bincount(groups) >= len(readings) / 20))[groups]
    return (far & ~peak) | overload, peak


def without_strays(log: Log, windows: Windows) -> Log:
    """A log without the parts whose readings stand alone, far from their side's, with warnings."""
    readings, kept, warnings = readings_of(log), np.ones(len(log), bool), []
    for word, side in zip(SIDES, (~log.right, log.right), strict=True):
        places = np.flatnonzero(side)
        for column, width in zip(readings[places].T, windows.widths, strict=True):
            strays, peak = far_readings(column, width)
            kept[places[strays]] = False
            for odd, verdict in (
                (strays, "Such parts are left out; if the reading is a slip, correct it."),
                (peak, "They are counted; if they are in another unit, convert them."),
            ):
                if odd.any():
                    warnings.append(
                        f"In row {log.rows[places[odd][0]]}, a {word} half measures "
                        f"{column[odd][0]:.12g}, far from the usual {np.median(column):.12g} "
                        f"({odd.sum():,} such in all). {verdict}"
                    )
        if len(places) and not kept[places].any():
            raise InputError(f"No {word} reading can be used. {warnings[-1]}")
    return replace(log.take(kept), warnings=(*log.warnings, *warnings))


def evenly(readings: Floats, most: int) -> Floats:
    """At most `most` parts, evenly spaced in the order of their readings."""
    ordered = readings[np.lexsort(readings.T[::-1])]
    count = min(most, len(ordered))
    return np.asarray(ordered[(2 * np.arange(count) + 1) * len(ordered) // (2 * count)])


def doubts_of_fit(windows: Windows, left: Floats, right: Floats) -> Iterator[str]:
    """A warning for each measurement on which hardly any pair fits, with the likely cause."""
    left, right = evenly(left, _MOST_COMPARED), evenly(right, _MOST_COMPARED)
    for k, limits in enumerate(windows.limits):
        window, ours, theirs = windows.alone(k), left[:, [k]], right[:, [k]]
        share = window.fits(ours[:, None], theirs).mean()
        swapped = window.fits(theirs[:, None], ours).mean()
        typical = float(np.median(ours) - np.median(theirs))
        if swapped > 3 * share or (not share and typical * window.aims[0] < 0):
            remedy = "Put the other side first" + (
                f": in that order, {swapped:.0%} would." if swapped else "."
            )
        elif share < 0.02 and not limits[0] <= typical <= limits[1]:
            remedy = "Give --clearance in the readings' unit."
        else:
            continue
        yield (
            f"{f'Only {100 * share:.2g}% of pairs have' if share else 'No pair has'} a clearance "
            f"{in_words(limits)}: left less right is typically {typical:.6g}. {remedy}"
        )
