"""Parts at hand, by name: from a file, or from readings that were typed."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, notify, real_number
from type_mating.core.storage import PathLike

from ..reading.arrivals import Log
from ..reading.layout import LogFormat
from ..reading.log_files import read_side
from ..reading.warning_signs import of_times
from .screening import SIDES, readings_of

# A part's reading; or with several measurements, one of each.
Reading = float | Sequence[float]


@dataclass(frozen=True)
class Part:
    """A measured part.

    Attributes:
        side: "left" or "right".
        serial: its serial number; or else its row in its file, or its place in a list, from 1.
        readings: one for each measurement.
    """

    side: str
    serial: str
    readings: tuple[float, ...]


# A file; a list of readings or of parts; or readings by serial number.
PartsLike = PathLike | Sequence[Reading | Part] | Floats | Mapping[str, Reading]


@dataclass(frozen=True)
class Shelf:
    """One side's parts in their order, with their readings (N, M), and the log if they had one."""

    parts: list[Part]
    readings: Floats
    log: Log | None = None

    @classmethod
    def of(cls, side: int, given: PartsLike, layout: LogFormat, measurements: int) -> Shelf:
        """The checked parts of a side."""
        log = None
        if isinstance(given, str | os.PathLike):
            log = _read(Path(given), layout, side)
            serials, readings = _serials(log, Path(given).name), readings_of(log)
        elif np.iterable(given):
            items = given.items() if isinstance(given, Mapping) else enumerate(given, 1)
            named = [(x.serial, x.readings) if isinstance(x, Part) else (k, x) for k, x in items]
            serials = [str(name) for name, _ in named]
            readings = np.array([checked(side, each, measurements) for _, each in named])
        else:
            raise InputError(f"{SIDES[side]} is {given!r}; give a file, or a list of readings.")
        readings = readings.reshape(-1, measurements)
        both = zip(serials, readings.tolist(), strict=True)
        return cls([Part(SIDES[side], name, tuple(row)) for name, row in both], readings, log)


def checked(side: int, given: Any, measurements: int) -> list[float]:
    """One part's readings, as numbers."""
    each = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if len(each) != measurements:
        raise InputError(
            f"A {SIDES[side]} part needs a reading of each measurement, {measurements} in all, "
            f"and this one has {len(each)}."
        )
    return [real_number(f"A {SIDES[side]} reading", reading) for reading in each]


def _read(path: Path, layout: LogFormat, side: int) -> Log:
    """A file of parts, with its name in each line of words. Gaps in its times do not matter."""
    log = read_side(path, layout, side)
    harmless = set() if log.days is None else set(of_times(log))
    for warning in log.warnings:
        if warning not in harmless:
            notify(f"{warning} ({path.name})")
    by_rows = ["no serial numbers, so parts are named by their rows"] if log.serials is None else []
    read, ignored = (
        tuple(f"{line} ({path.name})" for line in lines)
        for lines in ([*log.read, *by_rows], log.ignored)
    )
    return replace(log, read=read, ignored=ignored)


def _serials(log: Log, file: str) -> list[str]:
    """A name for each part. One that is listed twice would be picked twice, so it is refused."""
    rows = log.rows.tolist()
    if log.serials is None:
        return list(map(str, rows))
    first: dict[str, int] = {}
    for serial, row in zip(log.serials, rows, strict=True):
        if serial and first.setdefault(serial.casefold(), row) != row:
            raise InputError(
                f"{file}: rows {first[serial.casefold()]} and {row} both hold the part {serial!r}. "
                "Delete one, or keep the last of each by naming their column with --serial-column."
            )
    return [serial or f"row {row}" for serial, row in zip(log.serials, rows, strict=True)]


def check_units(shelves: Sequence[Shelf]) -> None:
    """Refuse files that give one measurement in two units."""
    for units in zip(*(shelf.log.units for shelf in shelves if shelf.log), strict=False):
        if len(set(filter(None, units))) > 1:
            raise InputError(
                "The files differ in their unit: {!r} and {!r}; make them the same.".format(*units)
            )
