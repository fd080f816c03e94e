"""Readings that cannot be meant: a typo, a gauge's code for no reading, or the sides swapped."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from type_mating.core.arrays import Bools, Floats, Ints
from type_mating.core.errors import InputError

from ..reading.layout import LogFormat
from ..reading.log import Log
from .windows import Windows, quantile_sample

_NINES = [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 99_999, 999_999]
_UNIT_RATIOS = np.array([10, 25.4, 1000 / 25.4, 1000, 25_400])
_MOST_COMPARED = 1000  # parts a side
_FEW = 20  # among fewer parts, a wide gap or a poor fit may be chance


def screened(log: Log, windows: Windows, layout: LogFormat) -> Log:
    """The log with a fault for each part whose reading is a code, or stands alone far from all.

    Raises:
        InputError: if some readings seem to be in another unit, or hardly a pair fits and the
            cause can be told.
    """
    assert log.faults is not None
    columns = log.readings_or_overloads().T
    log = replace(log, faults=(faults := log.faults.copy()))
    for side in () if layout.keeps("far") else (~log.right, log.right):
        for column, width in zip(columns, windows.widths, strict=True):
            places = np.flatnonzero(side & ~log.faulty)
            codes = _codes(column[places], width)
            faults[places[codes]] = "its reading is a gauge's code for no reading; gauge it again"
            if len(places := places[~codes]):
                strays, peak = _far(column[places], width)
                usual = float(np.median(column[places[~strays & ~peak]]))
                why = f"its reading is far from the usual {usual:.6g}; to use it, give --keep far"
                faults[places[strays]] = why
                _check_unit(log, column, places[peak], usual)
    left, right = log.usable_readings()
    fewest = min(len(left), len(right))
    if fewest >= (2 if log.accounts else _FEW) and not layout.keeps("sides"):
        cause = why_few_fit(windows, left, right, sure=2 * fewest < _FEW)
        if cause:
            raise InputError(f"{cause} If all is as it should be, give --keep sides.")
    return log


def _resolution(distinct: Floats) -> float:
    """The gauge's resolution, as far as some distinct readings show it."""
    return float(np.diff(distinct).min()) if len(distinct) > 2 else 0.0


def _codes(readings: Floats, width: float) -> Bools:
    """The readings such as 0, -1 and -9999 that lie well clear of the others."""
    nines = np.isin(np.abs(readings), _NINES)
    likely = nines | np.isin(readings, [0, -1])
    distinct = np.unique(others := readings[~likely])
    if not len(distinct):
        return np.asarray(np.abs(readings) >= 9999)
    reach = max(
        3 * np.ptp(np.quantile(others, [0.25, 0.75])), 3 * width, 20 * _resolution(distinct)
    )
    clear = (readings < distinct[0] - reach) | (readings > distinct[-1] + reach)
    if len(distinct) <= 2:  # too few to tell a spread, so a 0 must be far beyond the window
        likely = nines | (likely & (np.abs(readings - distinct[0]) > 20 * width) & (width > 0))
    return np.asarray(likely & clear)


def _far(readings: Floats, width: float) -> tuple[Bools, Bools]:
    """Of one side's readings of one measurement: the strays, and those of a second, far peak.

    Both are cut off from the median by an empty gap of about ten standard deviations, so a long
    tail is neither. A peak has a twentieth of the readings, and more than two distinct ones.
    """
    low, middle, high = np.quantile(readings, [0.25, 0.5, 0.75], method="nearest")
    distinct, times = np.unique(readings), 8 if len(readings) >= _FEW else 50
    reach = max(times * (high - low), 3 * width, times * (_resolution(distinct) or width or np.inf))
    starts = distinct[1:][np.diff(distinct) > reach]
    groups = np.searchsorted(starts, readings, "right")
    far = groups != np.searchsorted(starts, middle, "right")
    varied = np.bincount(np.searchsorted(starts, distinct, "right")) > 2
    peak = far & (varied & (np.bincount(groups) >= len(readings) / 20))[groups]
    return far & ~peak, peak


def _check_unit(log: Log, column: Floats, peak: Ints, usual: float) -> None:
    """Refuse a second peak that is the first one in another unit."""
    ratio = column[peak[0]] / usual if len(peak) and usual else 0
    if ratio and np.isclose(max(ratio, 1 / ratio), _UNIT_RATIOS, rtol=0.02).any():
        raise InputError(
            f"In {log.place(peak[0])}, the reading {column[peak[0]]:.12g} is far from the usual "
            f"{usual:.6g}, as if in another unit ({len(peak):,} such in all). Give each row its "
            "unit, in its cell or in a column named unit; or if they are right, give --keep far."
        )


def why_few_fit(windows: Windows, left: Floats, right: Floats, sure: bool = False) -> str:
    """If hardly a pair fits and the cause can be told, that in words.

    With `sure`, which is for a handful of parts, only sides that are clearly swapped are told.
    """
    left, right = quantile_sample(left, _MOST_COMPARED), quantile_sample(right, _MOST_COMPARED)
    for k, limits in enumerate(windows.limits):
        window, ours, theirs = windows.only(k), left[:, [k]], right[:, [k]]
        share = window.fits(ours[:, None], theirs).mean()
        swapped = window.fits(theirs[:, None], ours).mean()
        typical = window.clearances(np.median(ours, axis=0), np.median(theirs, axis=0)).item()
        rescaled = typical * np.append(_UNIT_RATIOS[1:4], 1 / _UNIT_RATIOS[1:4])
        remedies = []
        if swapped > max(3 * share, 0.5 if sure else 0.05) and not (sure and share):
            remedies.append(f"Put the other side first: in that order, {swapped:.0%} would.")
        elif share < 0.02 and not limits[0] <= typical <= limits[1] and not sure:
            if all(abs(np.median(side)) <= np.ptp(side) for side in (ours, theirs)):
                remedies.append(
                    "If the readings are deviations from two nominal sizes, subtract the left "
                    "nominal less the right one from both limits of --clearance."
                )
            if ((limits[0] <= rescaled) & (rescaled <= limits[1])).any():
                remedies.append(
                    "If --clearance is not in the readings' unit, write its own, as in 8um..12um."
                )
        if remedies:
            few = f"Only {100 * share:.2g}% of pairs have" if share else "No pair has"
            cause = f"{few} a clearance {window}: it is typically {typical:.6g}."
            return " ".join([cause, *remedies])
    return ""
