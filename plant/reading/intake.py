"""The way in: from a log's files, or from readings that were typed, to its parts.

What concerns more than one row or file is settled here: a part that stands in several rows, the
files' units and times, and how the two sides interleave.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike
from type_mating.envs.paired.problem import MAX_SITES

from .cells import tidy, words
from .layout import SIDES, LogFormat, listed_in
from .log import Log, Part, is_usable
from .numbers import Units, is_list, reading_in
from .rows import TableReader
from .tables import open_table
from .times import DATED

MAX_LOG_BYTES = 1_000_000_000
_PATH = (str, os.PathLike)

# One file; a file for each side, the left one first; or with `side_column`, the pieces of one log.
LogFiles = PathLike | Sequence[PathLike]
# A part's reading, as a number or as a text with a unit; or with several measurements, one of each.
Reading = float | str | Sequence[float | str]
# A file; a list of readings or of parts; or readings by serial number.
PartsLike = PathLike | Sequence[Reading | Part] | Floats | Mapping[str, Reading]


def paths_of(log: LogFiles) -> list[Path]:
    """The files of a log."""
    paths = [Path(log)] if isinstance(log, _PATH) else list(map(Path, log))
    if not paths:
        raise InputError("Give the log's file.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A log's file is named twice; give each once.")
    return paths


def read_log(
    log: LogFiles, layout: LogFormat, types: Sequence[str] | None = None, *, units: Units = ()
) -> Log:
    """The parts that arrived: of `types`, or else with `layout.measurement`, or else with sites.

    Readings are converted to `units`, which are a fitted line's.
    """
    paths = paths_of(log)
    apart = len(paths) > 1 and not layout.side_column
    if apart and len(paths) > 2:
        raise InputError(
            f"{len(paths)} files are given. Give one, or one for each side; or if they are pieces "
            "of one log, name its side's column with --side-column."
        )
    whole = _read(paths, apart, layout, units, types or ())
    for side, count in enumerate(np.bincount(whole.right, minlength=2)):
        if not count:
            raise InputError(
                f"{paths[side * apart]}: no {SIDES[side]} part is in the log"
                + ("." if apart else "; if that side has a file of its own, give both files.")
            )
    if len(whole.sites) > MAX_SITES:
        raise InputError(
            f"{paths[0]}: a part has {len(whole.sites):,} sites, and for a line the limit is "
            f"{MAX_SITES}; choose some with --sites. `match` takes parts with any number."
        )
    whole = replace(whole, serials=None, regauged=None)
    if whole.sites:
        whole = replace(whole, marks=np.packbits(whole.marks, axis=1, bitorder="little")[:, 0])
    if whole.days is None:
        mixed = not apart and np.count_nonzero(np.diff(whole.right)) > 1
        return replace(whole.interleaved() if apart else whole, mixed=bool(mixed))
    gaps = np.diff(whole.days)  # a long one may be a gauge's clock that was reset
    is_most = np.count_nonzero(gaps) > 2 and gaps.max() > max(31, 2 / 3 * gaps.sum())
    if is_most and not layout.keeps("gaps"):
        at = int(gaps.argmax())
        raise InputError(
            f"No part arrives for {gaps[at]:,.0f} days between {whole.place(at)} and "
            f"{whole.place(at + 1)}, which is most of the log's time. If the times are right, give "
            "--keep gaps, and the rates will include it; to use none, give --time-column none."
        )
    return whole


def read_shelves(
    sides: Sequence[PartsLike],
    layout: LogFormat,
    *,
    units: Units = (),
    both: bool = False,
    ordered: bool = False,
) -> Log:
    """The parts at hand, each with a name: those of each side in turn, or one file of `both`.

    Readings are converted to `units`, which are a fitted line's. With `ordered`, each side's
    parts go from the oldest to the newest.
    """
    if not ordered and not layout.serial_column:  # the order matters only to find a last row
        keep = (*listed_in(layout.keep), "order")
        layout = replace(layout, time_column="none", newest_first=False, keep=keep)
    whole = _read(sides, not both, layout, units, shelf=True)
    names = [""] * len(whole) if whole.serials is None else whole.serials.tolist()
    # The apostrophe is how a CSV file keeps a spreadsheet from taking a name for a formula.
    names = [
        re.sub(r"^'(?=[-+=@])", "", tidy(name)) or f"row {row}"
        for name, row in zip(names, whole.rows.tolist(), strict=True)
    ]
    whole = replace(whole, serials=np.array(names, object), regauged=None, days=None)
    return whole.take(whole.right.argsort(kind="stable"))


def checked_readings(side: int, given: Any, units: Units) -> list[float]:
    """One part's readings, as numbers in a line's `units`."""
    each = list(given) if is_list(given) else [given]
    if len(each) != len(units):
        raise InputError(
            f"A {SIDES[side]} part needs a reading of each measurement, {len(units)} in all, "
            f"and this one has {len(each)}."
        )
    wanted = zip(each, units, strict=True)
    return [reading_in(reading, unit, f"The {SIDES[side]} reading") for reading, unit in wanted]


def _read(
    sources: Sequence[Any],
    apart: bool,
    layout: LogFormat,
    units: Units,
    types: Sequence[str] = (),
    shelf: bool = False,
) -> Log:
    """One log of some files or lists; if `apart`, one for each side."""
    pairs = zip(units or [None] * len(layout.units), layout.units, strict=True)
    wanted = [own or flag or own for own, flag in pairs]  # a line's, or else --unit
    logs, seen = list[Log](), [""] * len(wanted)
    # The files go first, since typed readings are converted to the unit that a file gives.
    for k, given in sorted(enumerate(sources), key=lambda x: not isinstance(x[1], _PATH)):
        if isinstance(given, _PATH):
            with open_table(given, MAX_LOG_BYTES, layout) as table:
                reader = TableReader(table, layout, k if apart else None, types, shelf)
                log = reader.log(wanted, seen)
        else:
            log = _typed(k, given, wanted if units or layout.unit else seen)
        logs.append(replace(log, files=np.full(len(log), len(logs), np.uint16)))
    whole = _joined(logs, apart and not shelf) if logs[1:] else logs[0]
    if whole.readings is not None and whole.faults is not None:
        missing = ~is_usable(whole.readings) & ~whole.faulty
        whole.faults[missing] = "its reading is missing, or an overload code; gauge it again"
    return _without_repeats(whole, layout) if whole.accounts else whole


def _typed(side: int, given: Any, units: Units) -> Log:
    """Parts in a list, which are named by their places; or by serial number."""
    if not np.iterable(given):
        raise InputError(f"{SIDES[side]} is {given!r}; give a file, or a list of readings.")
    items = given.items() if isinstance(given, Mapping) else enumerate(given, 1)
    named = [(x.serial, x.readings) if isinstance(x, Part) else (k, x) for k, x in items]
    readings = np.reshape([checked_readings(side, x, units) for _, x in named], (-1, len(units)))
    return Log(
        right=np.full(len(named), bool(side)),
        marks=readings[:, 0],
        rows=np.arange(1, len(named) + 1),
        units=tuple(unit or "" for unit in units),
        readings=readings,
        serials=np.array([str(name) for name, _ in named], "T"),
        faults=np.full(len(named), "", object),
        regauged=np.zeros(len(named), bool),
    )


def _joined(files: list[Log], apart: bool) -> Log:
    """One log from those of its files, in the order of its times if they all have some."""
    if len({str(each.sites).casefold() for each in files}) > 1:
        listed = " and ".join(f"{each.sites[:8]!r} ({len(each.sites):,} in all)" for each in files)
        raise InputError(f"The files differ in their sites: {listed}; make them the same.")
    files = [replace(x, serials=np.zeros(len(x), "T")) if x.serials is None else x for x in files]
    fields: dict[str, Any] = {}
    for name in vars(files[0]):
        values = [getattr(each, name) for each in files]
        if any(isinstance(value, np.ndarray) for value in values):
            fields[name] = None if any(x is None for x in values) else np.concatenate(values)
        elif name in ("also_read", "also_ignored"):  # a line of one file alone names it
            own = [(line, each.accounts[0].file) for each in files for line in getattr(each, name)]
            lines = (x + f" ({file})" * any(v and x not in v for v in values) for x, file in own)
            fields[name] = tuple(dict.fromkeys(lines))
        else:
            fields[name] = next(filter(None, values), values[0])
    fields["accounts"] = tuple(account for each in files for account in each.accounts)
    labels = [next(filter(None, (each.side_labels[s] for each in files)), "") for s in (0, 1)]
    if apart:  # the sides are what tells the files' names apart, as inner does in line4-inner.csv
        names = [account.file for account in fields["accounts"]]
        stem = [words(Path(name).stem) for name in names]
        labels = [" ".join(x for x in stem[s] if x not in stem[1 - s]) or SIDES[s] for s in (0, 1)]
        fields["also_read"] = ("left in {}, right in {}".format(*names), *fields["also_read"])
    timed = [each.days for each in files if each.days is not None and len(each)]
    if timed and (fields["days"] is None or len({bool(x.max() > DATED) for x in timed}) > 1):
        fields["days"] = None
        fields["also_ignored"] += ("the times, since the files do not all give them alike",)
    fields |= {"units": max(each.units for each in files), "side_labels": tuple(labels)}
    whole = Log(**fields)
    return whole if whole.days is None else whole.take(np.argsort(whole.days, kind="stable"))


def _without_repeats(log: Log, layout: LogFormat) -> Log:
    """The log with one part for each serial number: that of its last row."""
    if log.serials is None or log.regauged is None:
        return log
    # A part's key is a hash of its serial number and its side, which is cheap to sort.
    keys = np.fromiter(map(hash, map(str.casefold, map(str.strip, log.serials))), np.int64)
    named, keys = keys != hash(""), keys ^ log.right
    if np.diff(np.sort(keys[named])).all():
        return log
    order = np.flatnonzero(named)[np.argsort(keys[named], kind="stable")]
    rows = log.rows + (np.asarray(log.files, np.int64) << 32)  # a row may stand for many parts
    again = np.flatnonzero((np.diff(keys[order]) == 0) & (np.diff(rows[order]) != 0))
    earlier, later = order[again], order[again + 1]
    gone, unmarked = np.isin(rows, rows[earlier]), ~(log.regauged[earlier] | log.regauged[later])
    earlier, later = earlier[unmarked], later[unmarked]
    column = max(account.serial_column for account in log.accounts)
    if len(later) and not layout.serial_column:
        k = later.argmin()
        raise InputError(
            f"The serial number {log.serials[later[k]]!r} stands in {log.place(earlier[k])} and "
            f"again in {log.place(later[k])} (repeats in all: {len(later):,}). If a part was "
            f"gauged again, keep its last row with --serial-column {column!r}. If that column does "
            "not name single parts, give --serial-column none."
        )
    if log.readings is not None and len(later):
        sound = ~(log.faulty[earlier] | log.faulty[later])
        repeats = (log.readings[later] - log.readings[earlier])[sound]
        spread = np.ptp(np.quantile(log.marks[~gone & (log.right == log.right[0])], [0.1, 0.9]))
        if len(repeats) >= max(5, len(log) / 3) and np.median(abs(repeats[:, 0])) > 5 * spread > 0:
            raise InputError(
                f"The rows of one {column!r} differ far more than the parts do, so they measure "
                "different things. Name the one to read with --measurement, or leave out the "
                "others with --leave-out COLUMN=WORDS."
            )
        log = replace(log, repeats=tuple(map(tuple, repeats.tolist())))
    return log.without(gone, "of a part that was gauged again")
