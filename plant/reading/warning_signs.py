"""Signs that a log which could be read was not meant as it was read."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from .arrivals import Log
from .rows import UNREADABLE, FileRows
from .sample import TELLING_ROWS

_LEAST_COUNTED = 6  # fewer numbers may fall by chance


def of_rows(found: FileRows) -> Iterator[str]:
    """Warnings about what a file's rows hold."""
    yield from found.quantities.warnings
    yield from found.statuses.warnings
    for column in found.columns.marks if found.by_sites else ():
        if len(set(column.cells)) == 1 and len(column.cells) >= TELLING_ROWS:
            yield (
                f"Column {column.label!r} is the same in the first {len(column.cells):,} rows. If "
                "it is no site, leave it out with --sites."
            )
    if (skipped := found.skipped.counts[UNREADABLE]) > max(1, len(found.rows) / 20):
        yield f"{skipped:,} rows were skipped, which may bias the rest. In {found.first_fault}."
    if found.columns.paired:
        rows, right = np.asarray(found.rows), np.frombuffer(found.right, bool)
        lone = np.setxor1d(rows[right], rows[~right], assume_unique=True)
        lone = lone[lone < min(rows[right].max(initial=0), rows[~right].max(initial=0))]
        if len(lone):  # those at the end are the longer side's
            yield (
                f"Row {lone[0]} holds one half and an empty cell ({len(lone):,} such in all). That "
                "half is counted alone; if the other is missing, fill it in or delete the row."
            )


def of_hidden_rows(found: FileRows, hidden: Sequence[int]) -> Iterator[str]:
    """A warning for halves in rows that the user does not see in the spreadsheet."""
    if hidden and len(rows := np.intersect1d(hidden, found.rows)):
        yield (
            f"Row {rows[0]} is hidden, as by a filter, but it is counted ({len(rows):,} such in "
            "all). To leave them out, copy the rows that show to a new sheet."
        )


def of_order(found: FileRows) -> Iterator[str]:
    """Warnings that a file without times may run from its last half to its first."""
    for column in found.columns.others:
        ends = [re.fullmatch(r"\D*(\d{1,18})", cell) for cell in column.cells]
        numbers = [int(end[1]) for end in ends if end]
        steps = {later - earlier for earlier, later in itertools.pairwise(numbers)}
        if len(numbers) >= _LEAST_COUNTED and steps <= {-1, 0} and numbers[0] > numbers[-1] + 1:
            yield (
                f"Column {column.label!r} counts down, but the first row is taken for the first "
                "to arrive. If it is the newest, give --newest-first."
            )


def of_times(log: Log) -> Iterator[str]:
    """Warnings about a log in the order of its times, where one slip would spoil every rate."""
    assert log.days is not None
    gaps = np.diff(log.days)
    if np.count_nonzero(gaps) > 2 and gaps.max() > 2 / 3 * gaps.sum():
        at = gaps.argmax()
        yield (
            f"No half arrives for {gaps[at]:,.5g} days between rows {log.rows[at]} and "
            f"{log.rows[at + 1]}. That is most of the log's time, and the rates and holding costs "
            "include it. If a time is wrong, correct it; to use none, give --time-column none."
        )
