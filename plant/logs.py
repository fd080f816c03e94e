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

from type_mating.envs.arrays import Array
from type_mating.envs.errors import InputError
from type_mating.envs.storage import PathLike

from . import vocabulary
from .columns import Columns, LogFormat, find_columns
from .sheets import is_blank, open_sheet, spelling, tidy

MAX_LOG_BYTES = 1_000_000_000
_RIGHT = 64  # added to the type of a right half


@dataclass(frozen=True)
class Log:
    """The halves of a log in their order, a byte each, and in words what was read and ignored."""

    halves: Array
    sites: tuple[str, ...]
    read: tuple[str, ...]
    ignored: tuple[str, ...]

    @property
    def sides(self) -> tuple[Array, Array]:
        """The types of the left halves and of the right halves."""
        right = self.halves >= _RIGHT
        return self.halves[~right], self.halves[right] - np.uint8(_RIGHT)

    def split(self, flag: str, where: int | str) -> tuple[Log, Log]:
        """The first halves and the rest. `where` is their number, or a share such as "70%"."""
        given = re.fullmatch(r"\s*(?:(\d+)|(\d+(?:\.\d+)?)\s*%)\s*", str(where))
        count = -1
        if given:
            count = int(given[1]) if given[1] else round(float(given[2]) / 100 * len(self.halves))
        if not 0 <= count <= len(self.halves):
            raise InputError(
                f"{flag} is {where!r}; give a number of halves up to {len(self.halves):,}, "
                "or a share such as 70%."
            )
        first, rest = np.split(self.halves, [count])
        return dataclasses.replace(self, halves=first), dataclasses.replace(self, halves=rest)


class _BadRowError(Exception):
    """A cell that cannot be read: its column, what is wrong, and what settles it."""


class _Decoder:
    """Turns the cells that are read of a row into a half."""

    def __init__(self, columns: Columns, layout: LogFormat, types: Sequence[str] | None) -> None:
        self._columns, self._names, self._good = columns, types, layout.site_words()
        self._types = {spelling(name): t for t, name in enumerate(types or ())}
        given = (layout.left_label, layout.right_label)
        self._given = {spelling(label): side for side, label in enumerate(given) if label}
        self._pair: tuple[str, str] | None = None
        for label, side in list(self._given.items()):  # one label of a usual pair tells the other
            if len(self._given) == 1 and (usual := vocabulary.side_of(label)):
                self._given[usual[0][1 - usual[1]]] = 1 - side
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

    def _site(self, column: int, cell: str) -> int:
        word = spelling(cell)
        word = word if word in self._good else word.removesuffix(".")
        if word in self._good:
            return int(self._good[word])
        remedy = "name the words with --pass-label and --fail-label, or the sites with --sites"
        if not word:
            remedy = "settle it with --empty pass or --empty fail, or name the sites with --sites"
        for one, other in vocabulary.UNCLEAR:
            if word in (one, other):
                raise InputError(
                    f"column {self._columns.name(column)!r} holds {tidy(cell)!r}, which could mean "
                    f"good or defective; settle it with --pass-label {one} or --pass-label {other}."
                )
        raise self._bad(column, cell, "neither pass nor fail", remedy)

    def _bad(self, column: int, cell: str, what: str, remedy: str) -> _BadRowError:
        content = f"holds {tidy(cell)[:60]!r}, which is {what}" if tidy(cell) else "is empty"
        return _BadRowError(f"column {self._columns.name(column)!r} {content}; {remedy}")


def read_log(path: PathLike, layout: LogFormat, types: Sequence[str] | None) -> Log:
    """Read a log whose type column holds `types`, or if that is None, a log of sites."""
    with open_sheet(path, MAX_LOG_BYTES, layout.sheet) as sheet:
        first = list(itertools.islice((row for row in sheet.rows if not is_blank(row[1])), 1000))
        columns = find_columns(first, layout, types)
        decode = _Decoder(columns, layout, types)
        pick, width = operator.itemgetter(columns.side, *columns.marks), len(columns.names)
        header = list(map(spelling, pick(columns.names)))
        halves, skipped = bytearray(), _Skipped()
        known: dict[tuple[str, ...], int] = {}
        number = first[columns.header_at][0]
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
                raise InputError(f"no {side} half is in column {columns.name(columns.side)!r}.")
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
    marks, (left, right) = tuple(map(columns.name, columns.marks)), decode.side_labels
    read = (
        f"{len(halves):,} halves, from {source}",
        f"sides in {columns.name(columns.side)!r}: left is {left!r}, right is {right!r}",
        f"{'sites' if types is None else 'types'} in {', '.join(map(repr, marks))}",
    )
    used = (columns.side, *columns.marks)
    others = [repr(name) for k, name in enumerate(columns.names) if name and k not in used]
    ignored = ([f"columns: {', '.join(others)}"] if others else []) + skipped.lines()
    return Log(halves, marks if types is None else (), read, tuple(ignored))
