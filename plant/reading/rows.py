"""One pass over the rows of a log's file. No row is dropped without being counted."""

from __future__ import annotations

import array
import collections
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from type_mating.core.errors import InputError

from . import vocabulary
from .cells import BadRowError, Row, UnknownWordError, is_blank, spelling, unmerged
from .columns import Columns
from .decoder import Decoder, Half
from .extra_columns import Quantities, Serials, Statuses
from .layout import LogFormat
from .times import Clock, time_columns

UNREADABLE = "that cannot be read"


class Skipped:
    """Rows that hold no half, by reason: how many, and the first few."""

    def __init__(self) -> None:
        self.counts: collections.Counter[str] = collections.Counter()
        self._rows: dict[str, list[int]] = collections.defaultdict(list)

    def note(self, reason: str, rows: Iterable[int]) -> None:
        """Count some more rows."""
        for row in rows:
            self.counts[reason] += 1
            if self.counts[reason] <= 5:
                self._rows[reason].append(row)

    def lines(self) -> list[str]:
        """A line for each reason."""
        return [
            f"rows {reason}: {count:,} (row {', '.join(map(str, self._rows[reason]))}"
            f"{', ...' if count > 5 else ''})"
            for reason, count in self.counts.items()
        ]


class FileRows:
    """What the rows of one file hold, with an entry for each half in the order of the rows.

    `counts` is filled only if rows have a quantity or may be left out, which makes theirs 0.
    `first_fault` says why the first row that `--skip-bad-rows` skipped could not be read.
    """

    def __init__(
        self,
        columns: Columns,
        layout: LogFormat,
        types: Sequence[str] | None,
        side: int,
        serials: bool,
    ) -> None:
        self.columns, self._layout = columns, layout
        self.decoder = Decoder(columns, layout, types, side)
        self.by_sites = types is None and not layout.measurement
        self.quantities = Quantities(columns.others, layout)
        self.statuses = Statuses(columns.others, columns.side, layout, self.by_sites)
        self.serials = Serials(columns.others, layout, serials)
        self.clock = Clock(time_columns(columns.others, layout), layout)
        self.skipped, self.first_fault = Skipped(), ""
        self.right = array.array("B")
        self.marks: array.array[Any] = array.array("d" if layout.measurement else "B")
        self.rows, self.counts = array.array("I"), array.array("I")

    def run(self, first: list[Row], rest: Iterable[Row], delimiter: str) -> None:
        """Read the sampled rows and then the rest."""
        at = self.columns.header_at
        header, below = first[at][1], first[at + 1 :]
        if len(below) > 1 and self._gives_units(below[0][1], len(header)):
            self.skipped.note("of units", [below.pop(0)[0]])
        self._read(itertools.chain(below, rest), header, delimiter)
        self.skipped.note("above the header", (row for row, _ in first[:at]))

    def _gives_units(self, cells: list[str], width: int) -> bool:
        if not vocabulary.is_unit_row(cells):
            return False
        try:  # a type may be called S, or -
            self.decoder(cells + [""] * width)
        except (BadRowError, InputError):
            return True
        return self.by_sites and self.columns.side is None

    def _read(self, rows: Iterable[Row], header: list[str], delimiter: str) -> None:
        width, places = len(header), self.decoder.places
        pick = operator.itemgetter(*places, places[0])  # always a tuple
        known: dict[tuple[str, ...], tuple[Half, ...]] = {}
        lead, is_total = self._totals()
        counted = self.quantities.column or self.statuses.column
        for number, stored in rows:
            cells = stored if delimiter else unmerged(stored, header)
            try:
                if len(cells) != width:
                    stored = cells = _fitted(cells, width, delimiter)
                if is_total and is_total(cells[lead]):
                    what = "limits" if vocabulary.LIMIT.fullmatch(cells[lead]) else "totals"
                    self.skipped.note(f"of {what}", [number])
                    continue
                halves = known.get(key := pick(cells))
                if halves is None:
                    if not "".join(key).strip() and is_blank(cells):
                        continue
                    halves = self.decoder(cells)
                    if len(known) < 100_000 and "".join(key).strip():
                        known[key] = halves
                count = self.quantities.of(stored) if self.quantities.column else 1
            except (BadRowError, InputError) as error:
                self._pass_over(number, cells, header, error)
                continue
            if self.statuses.needed and self.statuses.leaves_out(number, cells):
                self.skipped.note("that --leave-out names", [number])
                count = 0
            for side, mark in halves:
                self.right.append(side)
                self.marks.extend(mark)
                self.rows.append(number)
                if counted:
                    self.counts.append(count)
                if self.clock.columns:
                    self.clock.add(number, cells)
                if self.serials.column:
                    self.serials.add(number, cells, side)

    def _totals(self) -> tuple[int, Callable[[str], object] | None]:
        """The first column, and a test for a word such as "Total" in it; None if it holds marks."""
        filled = [column for column in self.columns.others if column.name or column.contents]
        if not filled or filled[0].number > min(self.decoder.places):
            return 0, None
        pattern = vocabulary.TOTAL
        if 2 * len(filled[0].contents) > len(filled[0].cells):  # not a few names, one of them Max
            pattern = vocabulary.STATISTIC
        return filled[0].number, pattern.fullmatch

    def _pass_over(self, row: int, cells: list[str], header: list[str], error: Exception) -> None:
        """Count a row that holds no half, or raise its error."""
        cells, places = cells + [""] * len(header), self.decoder.places
        unnamed = [k for k in range(len(header)) if is_blank(header[k : k + 1]) and k not in places]
        if is_blank(cells):
            return
        if all(spelling(cells[k]) == spelling(header[k]) for k in places):
            self.skipped.note("that repeat the header", [row])
        elif any(map(vocabulary.TOTAL.fullmatch, (cells[0], *(cells[k] for k in places)))):
            self.skipped.note("of totals", [row])
        elif unnamed and is_blank(c for k, c in enumerate(cells) if k not in unnamed):
            self.skipped.note("with nothing under the header", [row])
        elif self.statuses.column and self.statuses.leaves_out(row, cells):
            self.skipped.note("that --leave-out names", [row])
        elif isinstance(error, InputError):
            raise InputError(f"in row {row}, {error}") from None
        elif self._layout.skip_bad_rows:
            self.skipped.note(UNREADABLE, [row])
            self.first_fault = self.first_fault or f"row {row}, {error}"
        else:
            skip = " Or leave such rows out with --skip-bad-rows."
            raise InputError(
                f"in row {row}, {error}.{'' if isinstance(error, UnknownWordError) else skip}"
            ) from None


def _fitted(cells: list[str], width: int, delimiter: str) -> list[str]:
    """A row as wide as the header."""
    if not is_blank(cells[width:]):
        raise BadRowError(
            f"there are {len(cells)} cells under a header of {width}; quote any cell that holds "
            f"{delimiter!r}"
        )
    return (cells + [""] * width)[:width]
