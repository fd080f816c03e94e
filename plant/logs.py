"""Reading an inspection log: a row for each half. No row is dropped without being counted."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike

from . import vocabulary
from .columns import Columns, find_columns
from .layout import LogFormat
from .sample import TELLING_ROWS, Column, listing
from .sheets import is_blank, open_sheet, spelling, tidy

MAX_LOG_BYTES = 1_000_000_000
_RIGHT = 64  # added to the type of a right half


@dataclass(frozen=True)
class Log:
    """The halves of a log in their order, a byte each, and in words what was read and ignored."""

    halves: Array
    side_labels: tuple[str, str]
    sites: tuple[str, ...]
    read: tuple[str, ...]
    ignored: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def sides(self) -> tuple[Array, Array]:
        """The types of the left halves and of the right halves."""
        right = self.halves >= _RIGHT
        return self.halves[~right], self.halves[right] - np.uint8(_RIGHT)

    def split(self, flag: str, where: int | str) -> tuple[Log, Log]:
        """The first halves and the rest: by their number, or by a share of each side, as "70%"."""
        given = re.fullmatch(r"\s*(?:(\d+)|(\d+(?:\.\d+)?)\s*%)\s*", str(where))
        if not given or int(given[1] or 0) > len(self.halves) or float(given[2] or 0) > 100:
            raise InputError(
                f"{flag} is {where!r}; give a number of halves up to {len(self.halves):,}, "
                "or a share such as 70%."
            )
        if given[1]:
            first, rest = np.split(self.halves, [int(given[1])])
        else:
            sides = self.halves[self.halves < _RIGHT], self.halves[self.halves >= _RIGHT]
            parts = [np.split(side, [round(float(given[2]) / 100 * len(side))]) for side in sides]
            first, rest = map(np.concatenate, zip(*parts, strict=True))
        return dataclasses.replace(self, halves=first), dataclasses.replace(self, halves=rest)


class _BadRowError(Exception):
    """A cell that cannot be read: its column, what is wrong, and what settles it."""


class _Decoder:
    """Turns the cells that are read of a row into a half."""

    def __init__(self, columns: Columns, layout: LogFormat, types: Sequence[str] | None) -> None:
        self._columns, self._names, self._good = columns, types, layout.site_words()
        self._types = {spelling(name): t for t, name in enumerate(types or ())}
        self._given = layout.given_sides()
        self._pair: tuple[str, str] | None = None
        self.side_labels = ["", ""]

    def __call__(self, cells: tuple[str, ...]) -> int:
        side = self._side(cells[0])
        if self._names is None:
            marks = zip(self._columns.marks, cells[1:], strict=True)
            kind = sum(self._site(column, cell) << bit for bit, (column, cell) in enumerate(marks))
        elif (kind := self._types.get(spelling(cells[1]), -1)) < 0:
            remedy = f"the types are {', '.join(self._names)}; correct it, or add it to their table"
            raise self._bad(self._columns.marks[0], cells[1], "no known type", remedy)
        self.side_labels[side] = self.side_labels[side] or tidy(cells[0])
        return kind + _RIGHT * side

    def _side(self, cell: str) -> int:
        if spelling(cell) in self._given:
            return self._given[spelling(cell)]
        usual = None if self._given else vocabulary.side_of(cell)
        if usual:
            self._pair = self._pair or usual[0]
            if usual[0][0][0] == self._pair[0][0]:  # left and L may mix, but not left and top
                return usual[1]
        remedy = "name the two sides with --left-label and --right-label"
        raise self._bad(
            self._columns.side, cell, "neither side", remedy if tidy(cell) else "fill it in"
        )

    def _site(self, column: Column, cell: str) -> int:
        word = spelling(cell)
        word = word if word in self._good else word.removesuffix(".")
        if word in self._good:
            return int(self._good[word])
        remedy = "list the words in --pass-label and --fail-label, or the sites in --sites"
        if not word:
            remedy = "settle it with --empty pass or --empty fail, or name the sites with --sites"
        for one, other in vocabulary.UNCLEAR:
            if word in (one, other):
                raise InputError(
                    f"column {column.label!r} holds {tidy(cell)!r}, which could mean "
                    f"good or defective; settle it with --pass-label {one} or --pass-label {other}."
                )
        raise self._bad(column, cell, "neither pass nor fail", remedy)

    def _bad(self, column: Column, cell: str, what: str, remedy: str) -> _BadRowError:
        content = f"holds {tidy(cell)[:60]!r}, which is {what}" if tidy(cell) else "is empty"
        return _BadRowError(f"column {column.label!r} {content}; {remedy}")


def read_log(path: PathLike, layout: LogFormat, types: Sequence[str] | None) -> Log:
    """Read a log whose type column holds `types`, or if that is None, a log of sites."""
    with open_sheet(path, MAX_LOG_BYTES, layout.sheet) as sheet:
        first = list(itertools.islice((row for row in sheet.rows if not is_blank(row[1])), 1000))
        columns = find_columns(first, layout, types)
        decode = _Decoder(columns, layout, types)
        pick = operator.itemgetter(*(column.number for column in (columns.side, *columns.marks)))
        header = list(map(spelling, pick(first[columns.header_at][1])))
        width = len(first[columns.header_at][1])
        halves, skipped = bytearray(), _Skipped()
        known: dict[tuple[str, ...], int] = {}
        for number, cells in itertools.chain(first[columns.header_at + 1 :], sheet.rows):
            if len(cells) == width and (half := known.get(pick(cells))) is not None:
                halves.append(half)
                continue
            key = pick(cells + [""] * width)
            try:
                if not is_blank(cells[width:]):
                    raise _BadRowError(
                        f"there are {len(cells)} cells under a header of {width}; quote any cell "
                        f"that holds {sheet.delimiter!r}"
                    )
                if key in known:
                    halves.append(known[key])
                elif list(map(spelling, key)) == header:
                    skipped.note("that repeat the header", number)
                elif not is_blank(cells):
                    halves.append(decode(key))
                    if len(known) < 100_000:
                        known[key] = halves[-1]
            except _BadRowError as error:
                if not layout.skip_bad_rows:
                    raise InputError(
                        f"in row {number}, {error}. Or leave such rows out with --skip-bad-rows."
                    ) from None
                skipped.note("that cannot be read", number)
            except InputError as error:
                raise InputError(f"in row {number}, {error}") from None
        for side, label in zip(("left", "right"), decode.side_labels, strict=True):
            if not label:
                raise InputError(f"no {side} half is in column {columns.side.label!r}.")
    for row, _ in first[: columns.header_at]:
        skipped.note("above the header", row)
    return _described(
        np.frombuffer(halves, np.uint8), columns, decode, skipped, types, sheet.description
    )


class _Skipped:
    """Rows that hold no half, by reason: how many, and the first few."""

    def __init__(self) -> None:
        self._counts: collections.Counter[str] = collections.Counter()
        self._rows: dict[str, list[int]] = collections.defaultdict(list)

    def note(self, reason: str, row: int) -> None:
        self._counts[reason] += 1
        if self._counts[reason] <= 5:
            self._rows[reason].append(row)

    def lines(self) -> list[str]:
        return [
            f"rows {reason}: {count:,} (row {', '.join(map(str, self._rows[reason]))}"
            f"{', ...' * (count > 5)})"
            for reason, count in self._counts.items()
        ]


def _described(
    halves: Array,
    columns: Columns,
    decode: _Decoder,
    skipped: _Skipped,
    types: Sequence[str] | None,
    source: str,
) -> Log:
    marks, (left, right) = tuple(column.label for column in columns.marks), decode.side_labels
    read = (
        f"{len(halves):,} halves, from {source}",
        f"sides in {columns.side.label!r}: left is {left!r}, right is {right!r}",
        f"{'sites' if types is None else 'types'} in {listing(columns.marks)}",
    )
    others = [column for column in columns.others if column.name]
    ignored = ([f"columns: {listing(others)}"] if others else []) + skipped.lines()
    warnings = [
        f"Column {column.label!r} looks like a quantity, but each row is counted as one half."
        for column in others
        if column.is_named(vocabulary.QUANTITY_COLUMNS) and column.contents - {"1"}
    ]
    for column in columns.marks if types is None else ():
        if len(set(column.cells)) == 1 and len(column.cells) >= TELLING_ROWS:
            warnings.append(
                f"Column {column.label!r} is the same in the first {len(column.cells):,} rows. If "
                "it is no site, leave it out with --sites."
            )
    return Log(
        halves, (left, right), marks if types is None else (), read, tuple(ignored), tuple(warnings)
    )
