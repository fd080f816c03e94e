"""Reading an inspection log from its files, and putting its halves in their order of arrival."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from type_mating.core.arrays import Array, Floats
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike

from . import vocabulary, warning_signs
from .arrivals import Log
from .cells import is_blank
from .columns import Search
from .layout import LogFormat
from .rows import Pass
from .sample import listing
from .table_files import TableFile, open_table
from .times import past_midnights, unread_times

MAX_LOG_BYTES = 1_000_000_000
MAX_QUANTITY = 20_000_000
_DATED = 600_000  # days count from the year 1, so that only a time with a date is past this

# One file; a file for each side, the left one first; or with `side_column`, the parts of one log.
LogFiles = PathLike | Sequence[PathLike]


def paths_of(log: LogFiles) -> list[Path]:
    """The files of a log."""
    paths = [Path(log)] if isinstance(log, str | os.PathLike) else list(map(Path, log))
    if not paths:
        raise InputError("Give the log's file.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A log's file is named twice; give each once.")
    return paths


def read_log(log: LogFiles, layout: LogFormat, types: Sequence[str] | None) -> Log:
    """Read a log of `types`; if that is None, one of `layout.measurement`, or else of sites."""
    paths = paths_of(log)
    apart = len(paths) > 1 and not layout.side_column
    if apart and len(paths) > 2:
        raise InputError(
            f"{len(paths)} files are given. Give one, or one for each side; or if they are parts "
            "of one log, name its side's column with --side-column."
        )
    parts = [
        _read_file(path, layout, types, side if apart else None) for side, path in enumerate(paths)
    ]
    whole = parts[0] if len(parts) == 1 else _joined(parts, paths, apart)
    for side, halves in zip(("left", "right"), whole.sides, strict=True):
        if not len(halves):
            raise InputError(
                f"{paths[side == 'right' and apart]}: no {side} half is in the log"
                + ("." if apart else "; if that side has a file of its own, give both files.")
            )
    if whole.days is None and np.count_nonzero(whole.right[1:] != whole.right[:-1]) == 1:
        whole = dataclasses.replace(whole, mixed=False)  # sorted by side
    return whole


def _read_file(path: Path, layout: LogFormat, types: Sequence[str] | None, side: int | None) -> Log:
    with open_table(path, MAX_LOG_BYTES, layout.sheet, "--sheet", layout.plain_quotes) as sheet:
        first = list(itertools.islice((row for row in sheet.rows if not is_blank(row[1])), 1000))
        search = Search(first, layout, types)
        columns = search.both_sides() if side is None else search.one_side(side)
        found = Pass(columns, layout, types, side or 0)
        found.run(first, sheet.rows, sheet.delimiter)
        if found.first_fault and not found.rows:
            raise InputError(f"every row was skipped. In {found.first_fault}.")
        return _in_order(found, layout, sheet)


def _in_order(found: Pass, layout: LogFormat, sheet: TableFile) -> Log:
    """The halves of a pass: sorted by time, each counted as often as its row says."""
    read, warnings = list(_columns_read(found)), list(warning_signs.of_rows(found))
    warnings += unread_times(found.columns.others, layout)
    warnings += sheet.blank_warnings if layout.empty or found.columns.paired else ()
    right = np.frombuffer(found.right, bool)
    try:
        days = _days(found, right)
    except InputError as error:
        if layout.time_column or layout.time_format:
            raise InputError(f"{error}.") from None
        warnings.append(f"The times are not used, and the rows keep their order: {error}.")
        days = None
    left_label, right_label = found.decoder.side_labels
    marks, rows = np.asarray(found.marks), np.asarray(found.rows)
    log = Log(right, marks, rows, days, (left_label, right_label), unit=found.decoder.unit)
    order = np.arange(len(log), dtype=np.int32)
    steps = np.sign(np.diff(days)) if days is not None else np.zeros(0)
    if layout.newest_first or steps.sum() < 0:
        order = order[::-1]
        read.append("the rows from the last to the first, since the newest stands first")
    elif days is None:
        warnings += warning_signs.of_order(found)
    if days is not None:
        read.append(f"times in {listing(found.clock.columns)}")
        order = order[np.argsort(days[order], kind="stable")]
        if (steps > 0).any() and (steps < 0).any():
            read.append("the rows in the order of their times, which is not that of the file")
    if found.serials.column:
        order = _once_each(found, order, warnings)
    if found.counts:
        counts = np.asarray(found.counts)[order]
        if found.quantities.column and counts.sum(dtype=np.int64) > MAX_QUANTITY:
            raise InputError(
                f"the quantities in {found.quantities.column.label!r} sum to "
                f"{counts.sum(dtype=np.int64):,}, and the limit is {MAX_QUANTITY:,}; give a part "
                "of the log, or if they are no quantities, give --quantity-column none."
            )
        order = np.repeat(order, counts)
    used = (
        found.quantities.column,
        found.statuses.column,
        *(found.clock.columns * (days is not None)),
    )
    used += (found.serials.column,) * found.serials.named
    others = [column for column in found.columns.others if column.name and column not in used]
    log = log.take(order)
    warnings += warning_signs.of_times(log) if days is not None else ()
    return dataclasses.replace(
        log,
        sites=tuple(column.label for column in found.columns.marks if found.by_sites),
        read=(f"{len(order):,} halves, from {sheet.description}", *read),
        ignored=(*([f"columns: {listing(others)}"] if others else []), *found.skipped.lines()),
        warnings=tuple(warnings),
    )


def _days(found: Pass, right: Array) -> Floats | None:
    if not found.clock.columns or not len(right):
        return None
    days, of_day = found.clock.days()
    if not of_day:
        return days
    if (running := past_midnights(days)) is not None:
        return running
    for side in (~right, right):  # a log that is sorted by side starts its day twice
        if (running := past_midnights(days[side])) is None:
            raise InputError(
                f"{listing(found.clock.columns)} has times of day that jump back, and no dates; "
                "add the dates, or give --time-column none"
            )
        days[side] = running
    return days


def _once_each(found: Pass, order: Array, warnings: list[str]) -> Array:
    """Without the earlier rows of a half that was gauged again, if the user said to."""
    earlier, later = found.serials.repeats(order)
    rows = np.asarray(found.rows)
    if found.serials.named:
        found.skipped.note("of a half that was gauged again", np.unique(rows[earlier]).tolist())
        return np.asarray(order[~np.isin(order, earlier)])
    if len(earlier) and found.serials.column and not found.quantities.column:
        first, name = earlier.argmin(), found.serials.column.label
        warnings.append(
            f"Rows {rows[earlier[first]]} and {rows[later[first]]} have the same {name!r}, and "
            f"each counts as a half ({len(earlier):,} repeats in all). If the half was gauged "
            f"again, keep its last row alone with --serial-column {name!r}."
        )
    return order


def _columns_read(found: Pass) -> Iterator[str]:
    columns, (left, right) = found.columns, found.decoder.side_labels
    what = "sites" if found.by_sites else "readings" if found.marks.typecode == "d" else "types"
    if columns.side:
        yield f"sides in {columns.side.label!r}: left is {left!r}, right is {right!r}"
    if columns.paired:
        yield f"a pair in each row: left {what} in {left!r}, right {what} in {right!r}"
    else:
        yield f"{what} in {listing(columns.marks)}"
    if found.quantities.column:
        yield f"quantities in {found.quantities.column.label!r}"


def _joined(parts: list[Log], paths: list[Path], apart: bool) -> Log:
    """One log from those of its files."""

    def lines(field: str) -> tuple[str, ...]:
        return tuple(
            f"{line} ({path.name})"
            for part, path in zip(parts, paths, strict=True)
            for line in getattr(part, field)
        )

    for what in ("sites", "unit"):
        if len({str(own).casefold() for part in parts if (own := getattr(part, what))}) > 1:
            listed = " and ".join(repr(getattr(part, what)) for part in parts)
            raise InputError(f"The files differ in their {what}: {listed}; make them the same.")
    times = [part.days for part in parts if part.days is not None]
    days = np.concatenate(times) if len(times) == len(parts) else None
    warnings = lines("warnings")
    if times and (days is None or len({bool(own.max(initial=0) > _DATED) for own in times}) > 1):
        days = None
        warnings += ("The times are not used, since the files do not all give them alike.",)
    if apart:
        labels, read = _side_names(paths), [f"left in {paths[0].name}, right in {paths[1].name}"]
    else:
        left, right = (
            next(filter(None, own), "") for own in zip(*(p.side_labels for p in parts), strict=True)
        )
        labels, read = (left, right), []
    whole = Log(
        np.concatenate([part.right for part in parts]),
        np.concatenate([part.marks for part in parts]),
        np.concatenate([part.rows for part in parts]),
        days,
        labels,
        mixed=days is not None or not apart,
        sites=parts[0].sites,
        unit=next(filter(None, (part.unit for part in parts)), ""),
        read=(*read, *lines("read")),
        ignored=lines("ignored"),
        warnings=warnings,
    )
    if days is not None:
        return whole.take(np.argsort(days, kind="stable"))
    return whole.interleaved() if apart else whole


def _side_names(paths: list[Path]) -> tuple[str, str]:
    """What tells the names of two files apart, as inner and outer do in line4-inner.csv."""
    one, two = (vocabulary.words(path.stem) for path in paths)
    left, right = (
        " ".join(word for word in own if word not in other)
        for own, other in ((one, two), (two, one))
    )
    return left or "left", right or "right"
