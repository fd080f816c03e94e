"""The reading of one table: a part for each row that holds one, and a reason for every other row.

Rows are read many at a time, a column at a time, and each distinct cell is decoded once. Only the
rows in which a cell cannot be decoded are looked at one by one.
"""

from __future__ import annotations

import collections
import functools
import itertools
import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from type_mating.core.arrays import Array, Bools, Floats
from type_mating.core.errors import InputError

from . import columns as find
from . import layout as usual
from .cells import Covered, Row, complaint, has_words, is_blank, is_error, spelling, tidy, unmerged
from .columns import Column, Columns, Search, listing, named
from .layout import LogFormat, listed_in, side_of
from .log import OVERLOAD, Account, Log
from .numbers import factor, measured, unit_name
from .tables import Table
from .times import Clock, why_no_times

_SAMPLED_ROWS, _CELLS_AT_ONCE, _MOST_REMEMBERED = 1000, 10_000, 200_000
_OUT_OF_RANGE = re.compile(r"[-+]?(o\.?l\.?|ovl|over(load|range|flow)?|err(or)?[- ]?\d*)")
_SCRAPPED = re.compile(r"\b(scrap|ausschuss|rebut|discard)")
_GONE = re.compile(
    r"mated|used|assembled|removed|sold|shipped|lost|damaged|.*\b(hold|quarantine).*"
)
_REGAUGED = re.compile(r"re-?(gaug|gag|measur|test)ed")
_AT_HAND = usual.PASSES | {"", "-", "waiting", "available", "in stock", "free", "new", "released"}
_NO = {"", "-", "0", "no", "n", "false", "none", *usual.PASSES}


@dataclass(frozen=True)
class Request:
    """What a command wants of its files.

    Attributes:
        types: the names of the types; None for a log of readings or of sites.
        units: for each measurement, the unit to convert to. See `numbers.factor`.
        shelf: whether the parts are at hand, and not a record of arrivals. They then need names,
            and those that are hidden or rejected get a fault.
        ordered: whether their order matters.
    """

    layout: LogFormat
    types: Sequence[str] | None
    units: Sequence[str | None]
    shelf: bool = False
    ordered: bool = True


@dataclass(frozen=True)
class Entries(Log):
    """A log in which a part may still stand in several rows, or a row for several parts.

    Attributes:
        counts: (N,), the quantity of each entry's row.
        regauged: (N,), whether its row says that the part was gauged again, or removed.
        serial_column: the name of the column of `serials`.
    """

    counts: Array | None = None
    regauged: Array | None = None
    serial_column: str = ""


class _BadCellError(InputError):
    """A cell that cannot be read. If it is no `slip`, many are like it, and skipping is no cure."""

    def __init__(self, message: str, slip: bool = True) -> None:
        super().__init__(message)
        self.slip = slip


class _Decoder(dict[str, float]):
    """The number that each cell of a column stands for; NaN where `decode` raises."""

    def __init__(self, column: Column, decode: Callable[[str], float | bool]) -> None:
        self.column, self.decode = column, decode

    def __missing__(self, cell: str) -> float:
        try:
            number = self.decode(cell)
        except InputError:
            number = math.nan
        if len(self) < _MOST_REMEMBERED:
            self[cell] = number
        return number

    def __call__(self, rows: Sequence[list[str]]) -> Floats:
        cells = map(operator.itemgetter(self.column.number), rows)
        return np.fromiter(map(self.__getitem__, cells), float, len(rows))


class _Status(NamedTuple):
    """What a cell says of its row: why it is no part, why the part is rejected, or neither."""

    no_part: str = ""
    rejected: str = ""
    regauged: bool = False


def read_table(table: Table, name: str, request: Request, side: int | None) -> Entries:
    """The entries of a file, in their order of arrival. `side` is given if it holds one alone."""
    filled = (row for row in table.rows if any(row[1]))
    first = list(itertools.islice((r for r in filled if not is_blank(r[1])), _SAMPLED_ROWS))
    rest: Iterable[Row] = filled
    columns = Search(first, request.layout, request.types, side).columns()
    merged: list[int] = []
    if columns.feature:
        wide = _widened(columns, [*first, *rest], request, merged)
        first, rest = wide[:_SAMPLED_ROWS], wide[_SAMPLED_ROWS:]
        columns = Search(first, request.layout, request.types, side).columns()
    if not first[columns.start :] and not request.shelf:
        raise InputError(f"the log has no row below its header, row {first[columns.header][0]}.")
    reader = _Reader(table, request, side, columns, first[columns.header][1])
    reader.leave_out("above the header", [number for number, _ in first[: columns.header]])
    reader.leave_out("of units", [n for n, _ in first[columns.header + 1 : columns.start]])
    reader.leave_out("with a part's other characteristics", merged)
    reader.count += columns.start + len(merged)
    rows = itertools.chain(first[columns.start :], rest)
    size = max(_CELLS_AT_ONCE // len(reader.header), 200)
    reader.read(list(itertools.islice(rows, size)))
    while block := list(itertools.islice(rows, size)):
        reader.read(block)
    return reader.entries(name)


def _widened(columns: Columns, rows: list[Row], request: Request, merged: list[int]) -> list[Row]:
    """A CMM's long form with a row for each part. `merged` gets the numbers of the other rows."""
    assert columns.feature
    names, feature, value = request.layout.measurements, columns.feature, columns.marks[0]
    serial = find.serial_column(columns.others, request.layout, shelf=True)
    if not serial and names[1:]:
        raise InputError("each row has one characteristic; name its part with --serial-column.")
    features = [Column(k, text, ()) for k, text in enumerate(set(map(tidy, feature.texts)))]
    wanted = [spelling(named(features, name).name) for name in names]
    unit = find.unit_column(value, columns.others, alone=True)
    number, header = rows[columns.header]
    dropped = {column.number for column in (feature, value, unit) if column}
    kept = [k for k in range(len(header)) if k not in dropped]
    parts: dict[object, list[Row]] = collections.defaultdict(list)
    for row in rows[columns.start :]:
        cells = (unmerged(row[1], header) + [""] * len(header))[: len(header)]
        key = [spelling(cells[column.number]) for column in (serial, columns.side) if column]
        parts[tuple(key) if serial and key[0] else row[0]].append((row[0], cells))
    wide = []
    for own in parts.values():
        by_name = [[r for r in own if spelling(r[1][feature.number]) == name] for name in wanted]
        # A part that fails on any characteristic has failed.
        failed = {
            k: cells[k] for _, cells in own for k in kept if spelling(cells[k]) in usual.FAILS
        }
        others = {at for at, _ in own}
        for gauging in itertools.zip_longest(*by_name):
            at, cells = next(filter(None, gauging))
            readings = [
                f"{row[1][value.number]} {row[1][unit.number]}"
                if row and unit
                else row[1][value.number]
                if row
                else ""
                for row in gauging
            ]
            wide.append((at, [*(failed.get(k, cells[k]) for k in kept), *readings]))
            others.remove(at)
        merged += others
    merged += [at for at, _ in rows[columns.header + 1 : columns.start]]
    merged.sort()
    names = tuple(f"{name} ({value.unit})" if value.unit else name for name in names)
    return [*rows[: columns.header], (number, [*(header[k] for k in kept), *names]), *sorted(wide)]


class _Cells:
    """What the cells of a log's side, marks and statuses mean."""

    def __init__(self, request: Request, columns: Columns, has_serials: bool) -> None:
        self._layout, self._shelf = request.layout, request.shelf
        self._names, self._has_serials = request.types or (), has_serials
        self._types = {spelling(name): t for t, name in enumerate(self._names)}
        self._good, self._given = self._layout.site_words(), self._layout.given_sides()
        sides = map(side_of, columns.side.cells if columns.side else ())
        self._family = next((side[0] for side in sides if side), None)
        self._by_sites = not self._names and not self._layout.measurement
        known = [*columns.others, *filter(None, [columns.side])]
        self._left_out, self._kept = (
            _words_by_column(listed_in(field), known)
            for field in (self._layout.leave_out, self._layout.keep)
        )
        self.watched = [c for c in known if c in self._left_out or self._is_watched(c)]
        self.statuses, self.units = {_Status(): 0}, {"": 0}
        self.maps: dict[bytes, int] = {}

    def side(self, column: Column, cell: str) -> int:
        if (side := self._given.get(spelling(cell))) is not None:
            return side
        if not self._given and (found := side_of(cell)) and found[0] == self._family:
            return found[1]
        if is_error(cell) or not tidy(cell):
            raise _BadCellError(complaint(cell, "neither side", "fill it in"))
        remedy = (
            "correct it, or name the two sides with --left-label and --right-label. If it is a "
            f"third kind of part, leave it out with --leave-out {_flag(column, cell)}"
        )
        raise _BadCellError(complaint(cell, "neither side", remedy), slip=False)

    def kind(self, cell: str) -> int:
        if (kind := self._types.get(spelling(cell))) is None:
            remedy = f"the types are {', '.join(self._names)}; correct it, or add it to their table"
            if measured(cell) and not cell.strip().isdigit():
                remedy += ", or for a gauge's readings give --measurement"
            raise _BadCellError(complaint(cell, "no known type", remedy))
        return kind

    def reading(self, cell: str) -> float:
        found = measured(cell, self._layout.decimal if type(cell) is str else None)
        if found is None:
            if _OUT_OF_RANGE.fullmatch(spelling(cell)):
                return OVERLOAD
            raise _BadCellError(complaint(cell, "no reading", "give a number"))
        self.units.setdefault(found[1], len(self.units))
        return found[0]

    def unit_of_reading(self, cell: str) -> int:
        return self.units[found[1]] if (found := measured(cell)) else 0

    def unit(self, cell: str) -> int:
        if tidy(cell) and not unit_name(cell):
            raise _BadCellError(complaint(cell, "no known unit", "correct it"))
        return self.units.setdefault(unit_name(cell), len(self.units))

    def site(self, cell: str) -> bool:
        word = spelling(cell)
        word = word if word in self._good else word.removesuffix(".")
        if word in self._good:
            return self._good[word]
        if is_error(cell) or not word:
            remedy = "settle it with --empty pass or --empty fail, or name the sites with --sites"
            raise _BadCellError(complaint(cell, "", remedy), slip=bool(word))
        if self._layout.other:
            return self._layout.other == "pass"
        for one, other in usual.UNCLEAR:
            if word in (one, other):
                raise InputError(
                    f"holds {tidy(cell)!r}, which could mean good or defective; settle it with "
                    f"--pass-label {one} or --pass-label {other}"
                )
        remedy = (
            "list the words in --pass-label and --fail-label, let every other word fail with "
            "--other fail, or name the sites with --sites"
        )
        raise _BadCellError(complaint(cell, "neither pass nor fail", remedy), slip=False)

    def map(self, size: int, cell: str) -> int:
        """The number of a defect map, among those seen."""
        if len(text := tidy(cell)) != size:
            remedy = "write every site, and in a spreadsheet format the column as text"
            raise _BadCellError(complaint(cell, f"no map of {size:,} sites", remedy))
        sites = text.translate({ord(letter): self.site(letter) for letter in set(text)}).encode()
        return self.maps.setdefault(sites, len(self.maps))

    def quantity(self, cell: str) -> int:
        if (count := find.count_in(cell)) is None:
            remedy = "give a whole number with no marks in it, or give --quantity-column none"
            raise _BadCellError(complaint(cell, "no quantity", remedy), slip=not cell)
        return count

    def _is_watched(self, column: Column) -> bool:
        names = usual.STATUS_COLUMNS | usual.REMARK_COLUMNS | usual.FAULT_COLUMNS
        judges = not self._by_sites and column.holds({w for w in self._good if len(w) > 1})
        return column.is_named(names) or judges or any(map(_SCRAPPED.search, column.contents))

    def status(self, column: Column, cell: str) -> int:
        """The number of a cell's `_Status`, among those seen."""
        return self.statuses.setdefault(self._status(column, cell), len(self.statuses))

    def _status(self, column: Column, cell: str) -> _Status:
        word, is_status = spelling(cell), column.is_named(usual.STATUS_COLUMNS)
        if _label(cell) in self._left_out.get(column, ()):
            return _Status("that --leave-out names")
        if _label(cell) in self._kept.get(column, ()) or word in _AT_HAND:
            return _Status()
        if is_status and word in ("undone", "void", "voided", "cancelled", "canceled"):
            return _Status(f"that {column.label!r} marks as {word}")
        regauged = bool(_REGAUGED.fullmatch(word))
        if regauged and self._has_serials:
            return _Status(regauged=True)
        is_decimal = bool(re.fullmatch(r"-?\d*\.\d+(e.*)?", word))
        failed = (len(word) > 1 and word in usual.FAILS) or bool(
            re.search(r"\b(reject|fail)", word)
        )
        if (
            _SCRAPPED.search(word)
            or (is_status and _GONE.fullmatch(word))
            or (failed and not self._by_sites)
            or (self._is_fault_flag(column) and word not in _NO)
        ):
            return _Status("", f"its {column.label!r} is {tidy(cell)[:60]!r}", word == "removed")
        unknown = (
            self._shelf and not self._by_sites and not is_decimal and len(set(column.cells)) > 1
        )
        if regauged or (is_status and unknown):
            raise InputError(
                f"holds {tidy(cell)[:60]!r}. If such a row is a part like the others, give --keep "
                f"{_flag(column, cell)}; if not, --leave-out {_flag(column, cell)}"
            )
        return _Status()

    @functools.lru_cache(maxsize=16)  # noqa: B019
    def _is_fault_flag(self, column: Column) -> bool:
        """Whether a column has a mark or a code for each rejected part, and not a number for all."""
        if self._by_sites or not column.is_named(usual.FAULT_COLUMNS):
            return False
        decimals = any(re.fullmatch(r"-?\d*\.\d+", cell) for cell in column.contents)
        return not decimals and not _NO.isdisjoint(column.cells)


def _label(cell: str) -> str:
    """What a flag's word and a cell share. The lots 3.1 and 3.10 differ."""
    return tidy(cell).casefold() if "." in spelling(cell) else spelling(cell)


def _flag(column: Column, cell: str) -> str:
    return repr(f"{column.label}={tidy(cell)[:60]}")


def _words_by_column(texts: Sequence[str], columns: list[Column]) -> dict[Column, set[str]]:
    """The words that flags such as status=scrap,void give for each column."""
    found: dict[Column, set[str]] = collections.defaultdict(set)
    for name, listed in (text.split("=", 1) for text in texts if "=" in text):
        found[named(columns, name)] |= set(map(_label, (listed, *filter(tidy, listed.split(",")))))
    return found


class _Reader:
    """Reads the rows below a header, a block at a time."""

    def __init__(
        self, table: Table, request: Request, side: int | None, columns: Columns, header: list[str]
    ) -> None:
        self._table, self._request, self._side, self._columns = table, request, side, columns
        self.header, self.count = header, 0
        layout, others = request.layout, columns.others
        self._left_out: dict[str, list[Array]] = collections.defaultdict(list)
        self._found: dict[str, list[Array]] = collections.defaultdict(list)
        self._first_fault, self._labels = "", ["", ""]
        self._serials = find.serial_column(others, layout, request.shelf)
        one_each = bool(self._serials and layout.measurement)
        self._quantities = find.quantity_column(others, layout, one_each)
        self._clock = Clock(
            others if request.ordered else [], layout if request.ordered else LogFormat()
        )
        self._cells = cells = _Cells(request, columns, bool(self._serials))
        self._map_size = 0
        self._units: dict[Column, _Decoder] = {}
        decode: Callable[[str], float | bool] = cells.kind if request.types else cells.site
        if layout.measurement:
            decode = cells.reading
            for column in columns.marks:
                if not layout.decimal:
                    find.check_decimals(column, [*columns.marks, *others], table.delimiter)
                if units := find.unit_column(column, others, len(layout.measurements) == 1):
                    self._units[column] = _Decoder(units, cells.unit)
        elif not request.types and len(columns.marks) == 1 and find.is_map(columns.marks[0]):
            self._map_size = max(len(tidy(text)) for text in columns.marks[0].texts)
            decode = functools.partial(cells.map, self._map_size)
        if layout.empty or columns.paired:
            table.trust_blanks()
        self._decoders = [_Decoder(column, decode) for column in columns.marks]
        self._suffixes = [_Decoder(column, cells.unit_of_reading) for column in columns.marks]
        self._blanks = [_Decoder(column, is_blank) for column in columns.marks if columns.paired]
        self._sides = columns.side and _Decoder(
            columns.side, functools.partial(cells.side, columns.side)
        )
        self._counts = self._quantities and _Decoder(self._quantities, cells.quantity)
        self._statuses = [_Decoder(c, functools.partial(cells.status, c)) for c in cells.watched]
        self._features = [
            c for c in others if c.is_named(usual.FEATURE_COLUMNS) and self._units_matter
        ]
        self._seen_features: dict[tuple[Column, bool], str] = {}
        # A word such as "Total" is looked for in the first column, unless that holds marks.
        lead = next((column for column in others if column.name or column.contents), None)
        self._read_places = [c.number for c in (columns.side, *columns.marks) if c]
        self._lead = lead if lead and lead.number < min(self._read_places) else None
        names_parts = lead and 2 * len(lead.contents) > len(lead.cells)  # and not a few, as Max
        self._is_total = (usual.STATISTIC if names_parts else usual.TOTAL).fullmatch

    @property
    def _units_matter(self) -> bool:
        return bool(self._request.layout.measurement)

    def leave_out(self, reason: str, rows: Any) -> None:
        """Account for rows that hold no part."""
        if len(rows):
            self._left_out[reason].append(np.asarray(rows))

    def read(self, block: list[Row]) -> None:
        """Read some rows."""
        layout, width = self._request.layout, len(self.header)
        if layout.empty:
            block = [row for row in block if not is_blank(row[1])]
        numbers = np.fromiter(map(operator.itemgetter(0), block), np.uint32, len(block))
        rows = list(map(operator.itemgetter(1), block))
        if not self._table.delimiter:
            rows = [self._unmerged(cells) for cells in rows]
        self.count += len(rows)
        kept, bad = np.ones(len(rows), bool), np.zeros(len(rows), bool)
        if set(map(len, rows)) - {width}:
            rows = [cells + [""] * (width - len(cells)) for cells in rows]
            bad = np.array([len(cells) > width and not is_blank(cells[width:]) for cells in rows])

        def drop(reason: str, which: Bools) -> None:
            self.leave_out(reason, numbers[kept & which])
            kept[which] = False

        if self._lead:
            leads = list(map(operator.itemgetter(self._lead.number), rows))
            for word in dict.fromkeys(filter(self._is_total, leads)):
                what = "limits" if usual.LIMIT.fullmatch(word) else "totals"
                drop(f"of {what}", np.array(leads, object) == word)
        rejected, regauged = np.full(len(rows), "", object), np.zeros(len(rows), bool)
        for decoder in self._statuses:
            codes = decoder(rows)
            bad |= np.isnan(codes)
            statuses = list(self._cells.statuses)
            for code in np.unique(codes[codes > 0]):
                status, which = statuses[int(code)], codes == code
                regauged[which] |= status.regauged
                if status.no_part:
                    drop(status.no_part, which)
                elif status.rejected:
                    rejected[which] = status.rejected
        if len(self._table.hidden_rows) and not layout.keeps("hidden"):
            hidden = kept & np.isin(numbers, self._table.hidden_rows)
            if self._request.shelf and "hidden" not in listed_in(layout.leave_out):
                rejected[hidden] = "its row is hidden; to use it, give --keep hidden"
            else:
                self._ask_of_hidden(numbers[hidden])
                drop("that are hidden", hidden)

        # Marks are (rows, sides, columns), with two sides if a row holds a pair.
        shape = (len(rows), 1 + self._columns.paired, len(self._decoders) >> self._columns.paired)
        marks = np.stack([decoder(rows) for decoder in self._decoders], 1).reshape(shape)
        present, units = np.ones(shape[:2], bool), np.zeros(shape)
        if self._columns.paired:  # the shorter side's column ends in empty cells
            present = ~np.stack([each(rows) for each in self._blanks], 1).reshape(shape).all(2)
        if layout.measurement:
            marks[np.isnan(marks) & rejected.astype(bool)[:, None, None]] = OVERLOAD
            units = np.stack([self._unit_codes(each, rows) for each in self._suffixes], 1)
            units = units.reshape(shape)
        sides = (
            self._sides(rows) if self._sides is not None else np.full(len(rows), self._side or 0)
        )
        counts = self._counts(rows) if self._counts is not None else np.ones(len(rows))
        bad |= (np.isnan(marks + units).any(2) & present).any(1) | ~present.any(1)
        bad |= np.isnan(sides + counts)
        lone = int(np.count_nonzero(bad & kept)) <= max(1, len(rows) / 10)
        for k in np.flatnonzero(bad & kept):
            if reason := self._why_no_part(numbers[k], rows[k], present[k], lone):
                self.leave_out(reason, numbers[k : k + 1])
            self.count -= not reason
        kept &= ~bad
        drop("with a quantity of 0", counts == 0)
        if self._side is not None:
            drop("of the other side", sides != self._side)

        at, within = np.nonzero(present & kept[:, None])
        right = (within if self._columns.paired else sides[at]).astype(bool)
        rows = rows if len(at) == len(rows) == kept.sum() else [rows[k] for k in at.tolist()]
        found = {"right": right, "rows": numbers[at], "regauged": regauged[at]}
        found |= {
            "marks": marks[at, within].astype(
                float if layout.measurement else np.uint32 if self._map_size else np.uint8
            )
        }
        found |= {"units": units[at, within].astype(np.uint8)} if layout.measurement else {}
        found |= {"counts": counts[at].astype(np.uint32), "rejected": rejected[at]}
        self._note_texts(rows, found)
        for key, array in found.items():
            self._found[key].append(array)

    def _unmerged(self, cells: list[str]) -> list[str]:
        """A merged quantity may be for one row or for all, so it is not filled in."""
        shown = unmerged(cells, self.header)
        if self._quantities and isinstance(cells[self._quantities.number], Covered):
            shown[self._quantities.number] = cells[self._quantities.number]
        return shown

    def _ask_of_hidden(self, rows: Array) -> None:
        if len(rows) and "hidden" not in listed_in(self._request.layout.leave_out):
            raise InputError(
                f"row {rows[0]} is hidden, as by a filter. If such rows are parts that arrived, "
                "give --keep hidden; if not, --leave-out hidden."
            )

    def _unit_codes(self, suffixes: _Decoder, rows: list[list[str]]) -> Floats:
        """The unit in each reading's own cell, or else in the column of units; 0 for none."""
        codes = suffixes(rows) if len(self._cells.units) > 1 else np.zeros(len(rows))
        column = self._units.get(suffixes.column)
        return codes if column is None else np.where(codes > 0, codes, column(rows))

    def _note_texts(self, rows: list[list[str]], found: dict[str, Array]) -> None:
        """Take from the parts' rows what is kept as text: names, times and labels."""

        def texts(column: Column) -> list[str]:
            return list(map(operator.itemgetter(column.number), rows))

        if self._serials:
            names = texts(self._serials)
            names = names if "".join(names).isascii() else list(map(tidy, names))
            found["serials"] = np.strings.strip(np.array(names, StringDType()))
        if self._clock.columns and rows:
            self._clock.add(list(map(texts, self._clock.columns)))
        for side in (False, True) if self._columns.side or self._features else ():
            places = np.flatnonzero(found["right"] == side)
            if self._columns.side and len(places) and not self._labels[side]:
                self._labels[side] = tidy(rows[places[0]][self._columns.side.number])
            for column, k in itertools.product(
                self._features, places.tolist() if self._features else ()
            ):
                cell = tidy(rows[k][column.number])
                first = self._seen_features.setdefault((column, side), cell)
                if spelling(cell) != spelling(first) and not has_words(cell, first):
                    raise InputError(
                        f"in row {found['rows'][k]}, column {column.label!r} holds {cell[:60]!r} "
                        f"after {first[:60]!r}, so the rows measure different things. Name the one "
                        f"to read, as in --measurement {cell[:60]!r}, or leave out the others, as "
                        f"in --leave-out {_flag(column, first)}."
                    )

    def _why_no_part(self, number: int, cells: list[str], present: Bools, lone: bool) -> str:
        """The reason that a row with a bad cell holds no part, "" if it is blank; or its error."""
        header, places = self.header, self._read_places
        if is_blank(cells):
            return ""
        if all(spelling(cells[k]) == spelling(header[k]) for k in places):
            return "that repeat the header"
        if any(map(usual.TOTAL.fullmatch, (cells[0], *(cells[k] for k in places)))):
            return "of totals"
        if is_blank(cells[k] for k, name in enumerate(header) if tidy(name) or k in places):
            return "with nothing under the header"
        error, fault = self._fault(cells, present)
        skippable = isinstance(error, _BadCellError)
        if skippable and self._request.layout.skip_bad_rows:
            self._first_fault = self._first_fault or f"row {number}, {fault}"
            return "that cannot be read"
        no_marks = is_blank(cells[column.number] for column in self._columns.marks)
        slip = lone and isinstance(error, _BadCellError) and (error.slip or no_marks)
        raise InputError(
            f"in row {number}, {fault}." + " Or leave such rows out with --skip-bad-rows." * slip
        )

    def _fault(self, cells: list[str], present: Bools) -> tuple[InputError, str]:
        """The first thing that is wrong with a row: as an error, and in words."""
        if not is_blank(cells[len(self.header) :]):
            return _BadCellError(""), (
                f"there are {len(cells)} cells under a header of {len(self.header)}; quote any "
                f"cell that holds {self._table.delimiter!r}"
            )
        wanted = np.repeat(present | ~present.any(), len(self._decoders) // len(present))
        marks = itertools.compress(self._decoders, wanted)
        for decoder in (self._sides, *marks, *self._units.values(), self._counts, *self._statuses):
            try:
                if decoder is not None:
                    decoder.decode(cells[decoder.column.number])
            except InputError as error:
                return error, f"column {decoder.column.label!r} {error}"
        raise AssertionError(cells)

    def entries(self, name: str) -> Entries:
        """All that was read."""
        found = {key: np.concatenate(arrays) for key, arrays in self._found.items()}
        right, rows, marks = found["right"], found["rows"], found["marks"]
        if self._first_fault and not len(rows):
            raise InputError(f"every row was skipped. In {self._first_fault}.")
        request, columns = self._request, self._columns
        read, rejected = list(self._columns_read()), found["rejected"]
        faults = rejected if request.shelf else None
        if not request.shelf and (count := np.count_nonzero(rejected)):
            first = rejected.astype(bool).argmax()
            read.append(
                f"parts marked as used or rejected, which count since they arrived: {count:,} "
                f"(row {rows[first]}: {rejected[first]})"
            )
        readings, units, sites = None, (), ()
        if request.layout.measurement:
            readings, units = marks, self._convert(marks, found["units"], right, rows)
            marks, faults = (
                readings[:, 0],
                np.full(len(rows), "", object) if faults is None else faults,
            )
            overloaded = (np.abs(readings) >= 1e30).any(axis=1) & ~faults.astype(bool)
            faults[overloaded] = "its reading is missing, or an overload code; gauge it again"
        elif request.types:
            marks = marks[:, 0]
        elif self._map_size:
            maps = np.frombuffer(b"".join(self._cells.maps), bool).reshape(-1, self._map_size)
            marks, sites = maps[marks[:, 0]], tuple(f"site {k + 1}" for k in range(self._map_size))
        else:
            marks, sites = marks.view(bool), tuple(column.label for column in columns.marks)
        used = {self._serials, self._quantities, *self._clock.columns}
        used |= {decoder.column for decoder in self._units.values()}
        used |= {each.column for each in self._statuses if any(each.values())}
        others = [column for column in columns.others if column.name and column not in used]
        counts = found["counts"]
        left_out = {reason: np.concatenate(arrays) for reason, arrays in self._left_out.items()}
        tally = (self.count, np.count_nonzero(np.diff(rows, prepend=0)), int(counts.sum(dtype=int)))
        entries = Entries(
            *(right, marks, rows),
            side_labels=(self._labels[0], self._labels[1]),
            sites=sites,
            units=units,
            readings=readings,
            serials=found.get("serials"),
            faults=faults,
            accounts=(Account(name, self._table.description, *tally, left_out),),
            also_read=tuple(read),
            also_ignored=(f"columns: {listing(others)}",) if others else (),
            counts=counts,
            regauged=found["regauged"],
            serial_column=self._serials.label if self._serials else "",
        )
        return self._in_order(entries) if request.ordered and len(entries) else entries

    def _convert(
        self, readings: Floats, codes: Array, right: Bools, rows: Array
    ) -> tuple[str, ...]:
        """Convert the readings to one unit for each measurement, and give those units."""
        names, marks, found = self._cells.units, self._columns.marks, []
        for m, (wanted, given) in enumerate(
            zip(self._request.units, self._request.layout.units, strict=True)
        ):
            own = marks[m :: len(self._request.units)]
            left_unit, right_unit = (
                names.setdefault(column.unit or given, len(names)) for column in (own[0], own[-1])
            )
            units = np.where(codes[:, m], codes[:, m], np.where(right, right_unit, left_unit))
            stated = {unit: units == code for unit, code in names.items() if unit and code in units}
            if wanted is None and len(stated) > 1:
                first, second = sorted(stated, key=lambda unit: stated[unit].argmax())[:2]
                raise InputError(
                    f"the reading in row {rows[stated[second].argmax()]} has the unit {second}, "
                    f"and one before it {first}. To convert them all, name the unit of "
                    f"--clearance, as in --unit {first}."
                )
            for unit, which in stated.items():
                try:
                    scale = factor(unit, wanted)
                except InputError as error:
                    raise InputError(f"column {own[0].label!r} {error}.") from None
                if scale != 1:
                    distinct, places = np.unique(readings[which, m], return_inverse=True)
                    converted = [float(f"{x * scale:.14g}") for x in distinct.tolist()]
                    readings[which, m] = np.array(converted)[places]
            found.append(wanted or next(iter(stated), own[0].unit))
        return tuple(found)

    def _columns_read(self) -> Iterator[str]:
        columns, request = self._columns, self._request
        what = "readings" if request.layout.measurement else "types" if request.types else "sites"
        if columns.side:
            yield "sides in {!r}: left is {!r}, right is {!r}".format(
                columns.side.label, *self._labels
            )
        if columns.paired:
            half = len(columns.marks) // 2
            self._labels = [columns.marks[0].label, columns.marks[half].label]
            left, right = listing(columns.marks[:half]), listing(columns.marks[half:])
            yield f"a pair in each row: left {what} in {left}, right {what} in {right}"
        else:
            yield f"{what} in {listing(columns.marks)}"
        for what, found in (
            ("quantities", [self._quantities]),
            ("serial numbers", [self._serials]),
            ("times", self._clock.columns),
        ):
            if any(found):
                yield f"{what} in {listing(list(filter(None, found)))}"

    def _in_order(self, entries: Entries) -> Entries:
        """The entries by their times, or else as the file has them."""
        layout, read = self._request.layout, list(entries.also_read)
        order, days, hint = np.arange(len(entries)), None, ""
        if self._clock.columns:
            days, mended = self._clock.days(entries.rows, entries.right)
            if mended.any():
                read.append(
                    f"the time of the row before, where a row's own is missing or wild: "
                    f"{np.count_nonzero(mended):,} (row {entries.rows[mended.argmax()]})"
                )
        else:
            hint = why_no_times(self._columns.others)
            if not layout.newest_first and not layout.keeps("order"):
                _ask_of_order(self._columns.others)
        steps = np.sign(np.diff(days)) if days is not None else np.zeros(0)
        if layout.newest_first or steps.sum() < 0:
            order = order[::-1]
            read.append("the rows from the last to the first, since the newest stands first")
        if days is not None:
            order = order[np.argsort(days[order], kind="stable")]
            if (steps > 0).any() and (steps < 0).any():
                read.append("the rows in the order of their times, which is not that of the file")
        entries = replace(entries, days=days, why_no_times=hint, also_read=tuple(read))
        return entries.take(order) if (np.diff(order) < 0).any() else entries


def _ask_of_order(columns: list[Column]) -> None:
    """Refuse a file without times that may run from its last part to its first."""
    for column in columns:
        ends = [re.fullmatch(r"\D*(\d{1,18})", cell) for cell in column.cells]
        numbers = [int(end[1]) for end in ends if end]
        steps = {later - earlier for earlier, later in itertools.pairwise(numbers)}
        if len(numbers) >= 6 and steps <= {-1, 0} and numbers[0] > numbers[-1] + 1:
            raise InputError(
                f"column {column.label!r} counts down. If the first row is the newest, give "
                "--newest-first; if it is the oldest, --keep order."
            )
