"""Reading an inspection log from its files, and putting its halves in their order of arrival."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike

from . import vocabulary, warning_signs
from .arrivals import Log
from .cells import is_blank
from .columns import Search
from .layout import LogFormat
from .rows import FileRows
from .sample import listing
from .table_files import TableFile, open_table
from .times import date_serials, unread_times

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


def read_log(
    log: LogFiles, layout: LogFormat, types: Sequence[str] | None, *, serials: bool = False
) -> Log:
    """Read a log of `types`; if that is None, one of `layout.measurement`, or else of sites.

    With `serials`, each half's serial number is kept too.
    """
    paths = paths_of(log)
    apart = len(paths) > 1 and not layout.side_column
    if apart and len(paths) > 2:
        raise InputError(
            f"{len(paths)} files are given. Give one, or one for each side; or if they are parts "
            "of one log, name its side's column with --side-column."
        )
    parts = [
        _read_file(path, layout, types, side if apart else None, serials)
        for side, path in enumerate(paths)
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


def read_side(path: PathLike, layout: LogFormat, side: int = 0, *, serials: bool = True) -> Log:
    """Read a file of readings whose parts are all left (0) or right (1). It may list none."""
    return _read_file(Path(path), layout, None, side, serials, may_be_empty=True)


def _read_file(
    path: Path,
    layout: LogFormat,
    types: Sequence[str] | None,
    side: int | None,
    serials: bool,
    may_be_empty: bool = False,
) -> Log:
    with open_table(path, MAX_LOG_BYTES, layout.sheet, "--sheet", layout.plain_quotes) as table:
        first = list(itertools.islice((row for row in table.rows if not is_blank(row[1])), 1000))
        search = Search(first, layout, types, may_be_empty)
        columns = search.both_sides() if side is None else search.one_side(side)
        found = FileRows(columns, layout, types, side or 0, serials)
        found.run(first, table.rows, table.delimiter)
        if found.first_fault and not found.rows:
            raise InputError(f"every row was skipped. In {found.first_fault}.")
        return _in_order(found, layout, table)


def _as_filed(found: FileRows, layout: LogFormat) -> Log:
    """The halves in the order of the file, with any warnings about their times."""
    right, days = np.frombuffer(found.right, bool), None
    warnings = list(unread_times(found.columns.others, layout))
    try:
        days = found.clock.days(right) if found.clock.columns and len(right) else None
    except InputError as error:
        if layout.time_column or layout.time_format:
            raise InputError(f"{error}.") from None
        warnings.append(f"The times are not used, and the rows keep their order: {error}.")
    hints = warnings or date_serials(found.columns.others)
    marks = np.asarray(found.marks).reshape(-1, len(layout.measurements) or 1)
    left_label, right_label = found.decoder.side_labels
    return Log(
        *(right, marks[:, 0], np.asarray(found.rows), days, (left_label, right_label)),
        units=tuple(found.decoder.units),
        warnings=tuple(warnings),
        readings=marks if layout.measurement else None,
        serials=None if found.serials.texts is None else np.array(found.serials.texts, object),
        why_no_times=" ".join(hints) if days is None else "",
    )


def _in_order(found: FileRows, layout: LogFormat, table: TableFile) -> Log:
    """The halves of a file: sorted by time, each counted as often as its row says."""
    log = _as_filed(found, layout)
    days, read = log.days, list(_columns_read(found))
    warnings = [*warning_signs.of_rows(found), *log.warnings]
    warnings += warning_signs.of_hidden_rows(found, table.hidden_rows)
    warnings += table.blank_warnings if layout.empty or found.columns.paired else ()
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
    used = [found.quantities.column, found.statuses.column, *found.decoder.unit_columns.values()]
    used += found.clock.columns if days is not None else []
    used += [found.serials.column] if found.serials.named or log.serials is not None else []
    others = [column for column in found.columns.others if column.name and column not in used]
    log = log.take(order)
    warnings += warning_signs.of_times(log) if days is not None else ()
    return dataclasses.replace(
        log,
        sites=tuple(column.label for column in found.columns.marks if found.by_sites),
        read=(f"{len(order):,} halves, from {table.description}", *read),
        ignored=(*([f"columns: {listing(others)}"] if others else []), *found.skipped.lines()),
        warnings=tuple(warnings),
    )


def _once_each(found: FileRows, order: Array, warnings: list[str]) -> Array:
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


def _columns_read(found: FileRows) -> Iterator[str]:
    columns, (left, right) = found.columns, found.decoder.side_labels
    what = "sites" if found.by_sites else "readings" if found.marks.typecode == "d" else "types"
    if columns.side:
        yield f"sides in {columns.side.label!r}: left is {left!r}, right is {right!r}"
    if columns.paired:
        half = len(columns.marks) // 2
        left, right = listing(columns.marks[:half]), listing(columns.marks[half:])
        yield f"a pair in each row: left {what} in {left}, right {what} in {right}"
    else:
        yield f"{what} in {listing(columns.marks)}"
    if found.quantities.column:
        yield f"quantities in {found.quantities.column.label!r}"
    if found.serials.column and found.serials.texts is not None:
        yield f"serial numbers in {found.serials.column.label!r}"


def _joined(parts: list[Log], paths: list[Path], apart: bool) -> Log:
    """One log from those of its files."""

    def lines(field: str) -> tuple[str, ...]:
        return tuple(
            f"{line} ({path.name})"
            for part, path in zip(parts, paths, strict=True)
            for line in getattr(part, field)
        )

    def joined(field: str) -> Any:
        arrays = [getattr(part, field) for part in parts]
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    if len({str(part.sites).casefold() for part in parts}) > 1:
        listed = " and ".join(repr(part.sites) for part in parts)
        raise InputError(f"The files differ in their sites: {listed}; make them the same.")
    units = [set(names) - {""} for names in zip(*(part.units for part in parts), strict=True)]
    for listed in (" and ".join(map(repr, sorted(names))) for names in units if len(names) > 1):
        raise InputError(f"The files differ in their unit: {listed}; make them the same.")
    times = [part.days for part in parts if part.days is not None]
    days, warnings = joined("days"), lines("warnings")
    if times and (days is None or len({bool(t.max(initial=0) > _DATED) for t in times}) > 1):
        days = None
        warnings += ("The times are not used, since the files do not all give them alike.",)
    if any(part.serials is not None for part in parts):  # a file with none gets empty ones
        parts = [
            dataclasses.replace(p, serials=np.full(len(p), "", object)) if p.serials is None else p
            for p in parts
        ]
    if apart:
        labels, read = _side_names(paths), [f"left in {paths[0].name}, right in {paths[1].name}"]
    else:
        left, right = (next(filter(None, (p.side_labels[s] for p in parts)), "") for s in (0, 1))
        labels, read = (left, right), []
    whole = Log(
        *(joined("right"), joined("marks"), joined("rows"), days, labels),
        mixed=days is not None or not apart,
        sites=parts[0].sites,
        units=tuple("".join(names) for names in units),
        read=(*read, *lines("read")),
        ignored=lines("ignored"),
        warnings=warnings,
        readings=joined("readings"),
        serials=joined("serials"),
        why_no_times=next(filter(None, (part.why_no_times for part in parts)), ""),
    )
    if days is not None:
        return whole.take(np.argsort(days, kind="stable"))
    return whole.interleaved() if apart else whole


def _side_names(paths: list[Path]) -> tuple[str, str]:
    """What tells the names of two files apart, as inner and outer do in line4-inner.csv."""
    one, two = (vocabulary.words(path.stem) for path in paths)
    left, right = (
        " ".join(word for word in name if word not in other)
        for name, other in ((one, two), (two, one))
    )
    return left or "left", right or "right"
