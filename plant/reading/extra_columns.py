"""Columns that change how a row counts: its quantity, its status and its serial number."""

from __future__ import annotations

import array
import functools
import re

import numpy as np

from type_mating.core.arrays import Array

from . import vocabulary
from .cells import BadRowError, complaint, spelling, tidy
from .layout import LogFormat, labels_in
from .numbers import measured
from .sample import Column, named

# Serial numbers that nobody named are compared over this many halves.
_MOST_WATCHED = 2_000_000


class Quantities:
    """How many halves a row stands for. `warnings` are about columns that may say so too."""

    def __init__(self, columns: list[Column], layout: LogFormat) -> None:
        self.column: Column | None = None
        self.warnings: list[str] = []
        if layout.quantity_column:
            if spelling(layout.quantity_column) != "none":
                self.column = named(columns, layout.quantity_column)
            return
        names = vocabulary.QUANTITY_COLUMNS | vocabulary.AMOUNT_COLUMNS
        likely = [
            column
            for column in columns
            if column.is_named(names)
            or (column.is_named({"lot", "batch"}) and column.is_named({"size"}))
            if any(map(measured, column.contents))
        ]
        sure = [c for c in likely if c.is_only_named(vocabulary.QUANTITY_COLUMNS)]
        if len(sure) == 1 and not _is_counter(sure[0]):
            self.column = sure[0]
            return
        self.warnings = [
            f"Column {column.label!r} looks like a quantity, but each row is counted once. If it "
            f"is one, give --quantity-column {column.label!r}."
            for column in likely
            if column.contents - {"1"}
        ]

    def of(self, cells: list[str]) -> int:
        """The quantity of a row."""
        assert self.column
        count = _count(cell := cells[self.column.number])
        if count is None:
            remedy = "give a whole number with no marks in it, or give --quantity-column none"
            raise BadRowError(
                f"column {self.column.label!r} {complaint(cell, 'no quantity', remedy)}"
            )
        return count


@functools.lru_cache(maxsize=4096)
def _count(cell: str) -> int | None:
    """1.000 may be one or a thousand, so it is no count."""
    text = tidy(cell).replace(" ", "")
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+?0*[0-8]", text):
        text = f"{float(text.replace(',', '.')):.12g}"
    found = re.fullmatch(r"\+?(\d{1,9})(?:[.,]0{1,2})?(?:pcs?\.?)?", text)
    return int(found[1]) if found else None


def _is_counter(column: Column) -> bool:
    """Whether a column numbers the rows, or adds them up."""
    counts = [count for count in map(_count, column.cells) if count is not None]
    steps = np.diff(counts)
    by_one = len(counts) > 2 and set(steps) <= {0, 1} and steps.sum() > 1
    return bool(by_one or (len(counts) > 12 and (all(steps > 0) or all(steps == -1))))


class Statuses:
    """The rows that `--leave-out` names, and a watch for others that say they were scrapped."""

    def __init__(
        self, columns: list[Column], side: Column | None, layout: LogFormat, by_sites: bool
    ) -> None:
        name, _, listed = (layout.leave_out or "").partition("=")
        self.column = named([*columns, *filter(None, [side])], name) if layout.leave_out else None
        self._words, self._by_sites = labels_in(listed) or {""}, by_sites
        usual = vocabulary.STATUS_COLUMNS | vocabulary.REMARK_COLUMNS
        self._watched = [
            column
            for column in columns
            if column.is_named(usual)
            or any(map(vocabulary.SCRAPPED.search, (column.name, *column.contents)))
        ]
        self._first_seen: dict[str, str] = {}
        self._said_alike = False
        self._harmless: set[tuple[int, str]] = set()
        self.warnings: list[str] = []
        self.needed = bool(self.column or self._watched)

    def leaves_out(self, row: int, cells: list[str]) -> bool:
        """Whether a row is to be left out."""
        if self.column and (word := _spelled(cells[self.column.number])) in self._words:
            cell = cells[self.column.number].strip()
            first = self._first_seen.setdefault(word, cell)
            if cell != first and measured(cell) and not self._said_alike:  # 3.1 and 3.10
                self._said_alike = True
                self.warnings.append(
                    f"--leave-out takes {first!r} and {cell!r} for the same number."
                )
            return True
        for column in self._watched:
            cell = cells[column.number]
            if not cell or (column.number, cell) in self._harmless:
                continue
            if self._is_suspect(column, spelling(cell)):
                self._watched = [other for other in self._watched if other is not column]
                flag = f"{column.label}={tidy(cell)[:60]}"
                self.warnings.append(
                    f"In row {row}, column {column.label!r} holds {tidy(cell)[:60]!r}, but such "
                    f"rows are counted as arrivals. Leave them out with --leave-out {flag!r}."
                )
            elif len(self._harmless) < 10_000:
                self._harmless.add((column.number, cell))
        return False

    def _is_suspect(self, column: Column, word: str) -> bool:
        if vocabulary.SCRAPPED.search(column.name):
            return word in ("1", "true", "yes", "y", "x")
        failed = (len(word) > 1 and word in vocabulary.FAILS) or "reject" in word
        failed &= not self._by_sites
        return failed or bool(vocabulary.SCRAPPED.search(word))


_spelled = functools.lru_cache(maxsize=4096)(spelling)


class Serials:
    """Finds halves that stand in more than one row, by a hash of each serial number.

    With `keep`, `texts` has the serial numbers themselves.
    """

    def __init__(self, columns: list[Column], layout: LogFormat, keep: bool) -> None:
        self.named = bool(layout.serial_column)
        usual = [
            column
            for column in columns
            if column.is_only_named(vocabulary.SERIAL_COLUMNS)
            or vocabulary.words(column.name) == ["s", "n"]
            if not column.is_named({"lot"}) and 3 * len(column.contents) > len(column.cells)
        ]
        if keep and not usual:
            distinct = [c for c in columns if 2 * len(c.contents) > len(c.cells)]
            usual = [c for c in distinct if c.is_only_named(vocabulary.PART_COLUMNS)]
        usual = [named(columns, layout.serial_column)] if layout.serial_column else usual
        self.column = usual[0] if usual else None
        self._keys = array.array("q")
        self.texts: list[str] | None = [] if keep and self.column else None

    def add(self, row: int, cells: list[str], side: int) -> None:
        """Note the serial number of one more half."""
        assert self.column
        if self.texts is not None:
            self.texts.append(tidy(cells[self.column.number]))
        if self.named or len(self._keys) < _MOST_WATCHED:
            self._keys.append(hash((side, cells[self.column.number].strip().casefold() or row)))

    def repeats(self, order: Array) -> tuple[Array, Array]:
        """The places of the halves that come again later in `order`, and where they do."""
        keys = np.frombuffer(self._keys, np.int64)
        order = order[order < len(keys)]
        order = order[np.argsort(keys[order], kind="stable")]
        again = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        return order[again], order[again + 1]
