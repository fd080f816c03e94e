"""The reading of one table: a part for each row that holds one, and a reason for every other row.

The rows below the header are loaded as a `_Body`, which holds each distinct cell of a column once.
Each step then decodes a column, and strikes out rows with a reason or stops at a cell in doubt.
"""

from __future__ import annotations

import array
import collections
import functools
import itertools
import operator
import re
import string
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Bools
from type_mating.core.errors import InputError

from . import layout as usual
from .cells import Covered, Row, complaint, is_blank, is_error, spelling, tidy, unmerged
from .columns import Column, Columns, check_decimals, is_map, listing, named
from .layout import LogFormat, label_of, listed_in, side_of
from .log import OVERLOAD, Account, Log
from .numbers import Units, converted, count_in, parse_reading, unit_name
from .tables import Table
from .times import Clock

MAX_QUANTITY = 20_000_000
_SAMPLED_ROWS = 1000
_OUT_OF_RANGE = re.compile(r"[-+]?(o\.?l\.?|ovl|over(load|range|flow)?|err(or)?[- ]?\d*|nan|inf)")


class _BadCellError(InputError):
    """A cell that cannot be read. Unlike one that is in doubt, its row may be skipped."""

    def __init__(self, cell: str, what: str, remedy: str, slip: bool = True) -> None:
        super().__init__(complaint(cell, what, remedy))
        self.slip = slip  # a one-off mistake, so that the message may suggest --skip-bad-rows


class _Body:
    """The rows below a header. `kept` tells those that are still taken for parts.

    Each of the `columns` is held as its distinct texts, and for each row the number of its text.
    """

    def __init__(self, rows: Iterator[Row], width: int, wanted: set[Column], dtype: Any) -> None:
        numbers, self.too_long = array.array("I"), list[int]()
        seen = {c: collections.defaultdict[str, int](itertools.count().__next__) for c in wanted}
        codes, texts = {c: array.array("I") for c in wanted}, {c: list[Array]() for c in wanted}
        while block := list(itertools.islice(rows, 200)):
            cells = [row for _, row in block]
            if not all(map(any, cells)):  # some rows are empty
                block, cells = [row for row in block if any(row[1])], list(filter(any, cells))
            numbers.extend(map(operator.itemgetter(0), block))
            if set(map(len, cells)) != {width}:
                self.too_long += [number for number, row in block if not is_blank(row[width:])]
                cells = [row + [""] * (width - len(row)) for row in cells]
            for c in wanted:
                codes[c].extend(map(seen[c].__getitem__, map(operator.itemgetter(c.number), cells)))
                if len(seen[c]) > 5000:  # such as serial numbers, which are cheaper in an array
                    texts[c].append(np.array(list(seen[c]), dtype))
                    seen[c].clear()
        self.columns: dict[Column, tuple[Array, Array]] = {}
        for c in sorted(wanted, key=lambda c: len(texts[c])):  # the costliest last
            whole = np.concatenate([*texts.pop(c), np.array(list(seen.pop(c)), dtype)])
            self.columns[c] = np.array(codes.pop(c), np.min_scalar_type(len(whole))), whole
        self.rows, self.kept = np.asarray(numbers), np.ones(len(numbers), bool)
        self.left_out: dict[str, list[int]] = collections.defaultdict(list)
        self.skips, self.first_fault = False, ""

    def texts(self, column: Column, which: Any = slice(None)) -> Array:
        """The cells of a column."""
        codes, texts = self.columns[column]
        own = codes[which]
        return texts if np.array_equal(own, np.arange(len(texts), dtype=own.dtype)) else texts[own]

    def drop(self, reason: str, which: Any) -> None:
        """Strike out some rows, unless they are out already."""
        self.left_out[reason] += self.rows[self.kept & which].tolist()
        self.kept &= ~np.asarray(which)

    def decoded(
        self, column: Column, decode: Callable[[str], Any], dtype: Any = bool, where: Any = True
    ) -> Array:
        """What each cell means, in the kept rows `where` it matters; elsewhere 0."""
        (codes, texts), where = self.columns[column], self.kept & where
        meanings, errors = np.zeros(len(texts), dtype), dict[Any, InputError]()
        used = np.zeros(len(texts), bool)
        used[codes[where]] = True
        for code, text in zip(np.flatnonzero(used), texts[used], strict=True):
            try:
                meanings[code] = decode(text)
            except InputError as error:
                errors[code] = error.with_traceback(None)
        if errors:
            bad = where & np.isin(codes, list(errors))
            doubts = [code for code, error in errors.items() if type(error) is InputError]
            at = (bad & np.isin(codes, doubts) if doubts else bad).argmax()
            self.refuse(bad, at, f"column {column.label!r} {errors[codes[at]]}", errors[codes[at]])
        return np.where(where, meanings[codes], meanings.dtype.type(0))

    def refuse(self, bad: Bools, at: Any, fault: str, error: InputError | None = None) -> None:
        """Stop at a row that cannot be read; or with --skip-bad-rows, strike out all such rows."""
        if not self.skips or type(error) is InputError:
            slip = getattr(error, "slip", error is None) and bad.sum() <= max(1, len(bad) / 10)
            advice = " Or leave such rows out with --skip-bad-rows." if slip else ""
            raise InputError(f"in row {self.rows[at]}, {fault}.{advice}")
        self.first_fault = self.first_fault or f"row {self.rows[at]}, {fault}"
        self.drop("that cannot be read", bad)


class TableReader:
    """One table as it is read. `side` is 0 or 1 for a file of that side alone.

    It holds `types`, or else readings, or else sites. Parts on a `shelf` are at hand, and not a
    record of arrivals: they need names, and those that are hidden or rejected get a fault.
    """

    def __init__(
        self, table: Table, layout: LogFormat, side: int | None, types: Sequence[str], shelf: bool
    ) -> None:
        self._table, self._layout, self._side, self._shelf = table, layout, side, shelf
        self._names, self._types = types, {spelling(name): t for t, name in enumerate(types)}
        filled = (row for row in table.rows if not is_blank(row[1]))
        if not (first := list(itertools.islice(filled, _SAMPLED_ROWS))):
            raise InputError("the log is empty.")
        self._columns = found = Columns(first, layout, set(self._types), side, shelf)
        if not first[found.start :] and not shelf:
            raise InputError(f"the log has no row below its header, row {first[found.header][0]}.")
        for column in found.marks if layout.measurement and not layout.decimal else ():
            check_decimals(column, [*found.marks, *found.others], table.delimiter)
        self._clock = Clock(found.others, layout)
        what = "readings" if layout.measurement else "types" if types else "sites"
        roles: dict[str, Sequence[Column | None]] = {
            "sides": [found.side],
            f"a pair in each row, with {what}" if found.paired else what: found.marks,
            "units": [*found.units.values()],
            "characteristics": [found.feature],
            "quantities": [found.quantities],
            "serial numbers": [found.serials],
            "times": self._clock.columns,
        }
        self._roles = {role: [*filter(None, own)] for role, own in roles.items() if any(own)}
        self._top, header = [number for number, _ in first[: found.start]], first[found.header][1]
        rows: Any = itertools.chain(first[found.start :], filled if layout.empty else table.rows)
        if not table.delimiter:
            if found.quantities:  # a merged one may be for one row or for all, so it stays unfilled
                header[found.quantities.number] = Covered()
            rows = ((number, unmerged(cells, header)) for number, cells in rows)
        wanted = {found.lead, *found.left_out, *found.statuses}.union(*self._roles.values())
        self._body = _Body(rows, len(header), wanted, "T" if table.delimiter else object)
        self._body.skips = layout.skip_bad_rows

    def log(self, units: Units, seen: list[str]) -> Log:
        """The file's parts in their order, `converted` to `units`. One gauged twice is two.

        `seen` has the first unit that any of the log's files gave for each measurement, or "".
        """
        self._wanted, self._seen, self._read = units, seen, list[str]()
        seen[:] = [x or c.unit for x, c in zip(seen, itertools.cycle(self._columns.marks))]
        body, columns, shelf = self._body, self._columns, self._shelf
        self._drop_other_rows()
        rejected, regauged = self._statuses()
        sides, labels = self._sides()
        present: Any = np.ones((len(sides), 1), bool)
        if columns.paired:  # the shorter side's column ends in empty cells
            blanks = [body.decoded(column, is_blank) for column in columns.marks]
            present = ~np.reshape(blanks, (2, len(blanks) // 2, -1)).all(axis=1).T
            present[:, 0] |= ~present.any(axis=1)
        marks = np.stack(self._marks(present, sides, rejected), 1)
        marks = marks.reshape(present.size, marks.shape[1] // present.shape[1])
        sites = tuple(column.label for column in columns.marks if marks.dtype == bool)
        if sites and len(sites) < marks.shape[1]:  # they are the letters of a map
            sites = tuple(f"site {k + 1}" for k in range(marks.shape[1]))
        counts = self._quantities(columns.quantities) if columns.quantities else None
        if body.first_fault and not body.kept.any():
            raise InputError(f"every row was skipped. In {body.first_fault}.")
        if not shelf and len(marked := np.flatnonzero(body.kept & (rejected != ""))):
            self._read.append(
                f"rows marked as used or rejected, whose parts count since they arrived: "
                f"{len(marked):,} (row {body.rows[marked[0]]}: {rejected[marked[0]]})"
            )
            rejected[:] = ""
        gauged, serials = bool(self._layout.measurement), columns.serials
        body.columns = {c: body.columns[c] for c in (serials, *self._clock.columns) if c}
        present &= body.kept[:, None]
        at, right = np.nonzero(present) if columns.paired else (body.kept, sides[body.kept])
        marks = marks[present.ravel()]
        log = Log(
            right=right.astype(bool),
            marks=marks if sites else marks[:, 0],
            rows=body.rows[at],
            side_labels=labels,
            sites=sites,
            units=tuple(x or seen[m] for m, x in enumerate(units)),
            readings=marks if gauged else None,
            serials=body.texts(serials, at) if serials else None,
            faults=rejected[at] if shelf or gauged else None,
            regauged=regauged[at],
        )
        if shelf and log.serials is not None:
            self._table.check_names(log.serials, r"[^\x00-\x7f].?[^\x00-\x7f]")
        log = self._timed(log, at) if len(log) else log
        if counts is not None:
            log = log.take(np.repeat(np.arange(len(log)), counts[at]))
        return self._accounted(self._in_order(log))

    def _quantities(self, column: Column) -> Array:
        counts = self._body.decoded(column, _quantity, np.int64)
        self._body.drop("with a quantity of 0", counts == 0)
        if counts.sum() > MAX_QUANTITY:
            raise InputError(
                f"the quantities sum to {counts.sum():,}, and the limit is {MAX_QUANTITY:,}; give "
                "a piece of the log, or if they are no quantities, give --quantity-column none."
            )
        return counts

    def _drop_other_rows(self) -> None:
        """Strike out the rows of totals and limits, further headers, and stray remarks."""
        body, columns = self._body, self._columns
        codes, texts = body.columns[lead := columns.lead]
        # For speed, cells that end in a digit, as serial numbers do, are not tested for "Total".
        worded = texts.dtype == object or (np.strings.rstrip(texts, string.digits) == texts)[codes]
        worded = body.decoded(lead, usual.STATISTIC.fullmatch, where=worded)
        worded &= ~body.decoded(lead, lambda cell: spelling(cell) in self._types, where=worded)
        body.drop("of limits", body.decoded(lead, usual.LIMIT.fullmatch, where=worded))
        body.drop("of totals", body.decoded(lead, usual.TOTAL.fullmatch, where=worded))
        # Where the first column has a few names, one of them may be Max, but not beside a Min.
        few = lead in columns.others and 2 * len(lead.contents) <= len(lead.cells)
        body.drop("of totals", worded & (not few or len(set(codes[worded & body.kept])) > 1))
        repeats, blank = body.kept.copy(), body.kept & (not self._layout.empty)
        for column in filter(None, (columns.side, *columns.marks[:8])):
            repeats = body.decoded(column, column.is_called, where=repeats)
        for column in body.columns.keys() - columns.units.values():
            blank = body.decoded(column, is_blank, where=blank) if blank.any() else blank
        body.drop("that repeat the header", repeats)
        body.drop("with nothing in the columns that are read", blank)

    def _statuses(self) -> tuple[Array, Bools]:
        """For each row: in words why its part is rejected, and whether it was gauged again."""
        body, layout = self._body, self._layout
        rejected, regauged = np.full(len(body.rows), "", object), np.zeros(len(body.rows), bool)
        for column, words in self._columns.left_out.items():
            labels = body.decoded(column, label_of, object)
            body.drop("that --leave-out names", np.isin(labels, np.array([*words], object)))
        hidden = body.kept & np.isin(body.rows, self._table.hidden_rows)
        hidden &= not layout.keeps("hidden")
        if "hidden" in listed_in(layout.leave_out):
            body.drop("that are hidden", hidden)
        elif self._shelf:
            rejected[hidden] = "its row is hidden; to use it, give --keep hidden"
        elif hidden.any():
            raise InputError(
                f"row {body.rows[hidden.argmax()]} is hidden, as by a filter. If such rows are "
                "parts that arrived, give --keep hidden; if not, --leave-out hidden."
            )
        if (long := body.kept & np.isin(body.rows, body.too_long)).any():
            remedy = f"quote any cell that holds {self._table.delimiter!r}"
            body.refuse(long, long.argmax(), f"there are more cells than in the header; {remedy}")
        for column in self._columns.statuses:
            said = body.decoded(column, functools.partial(self._status, column), np.uint8)
            body.drop(f"that {column.label!r} marks as void or undone", said == usual.VOID)
            regauged |= (said == usual.REGAUGED) | (said == usual.REMOVED)
            which = np.isin(said, [usual.REJECTED, usual.REMOVED]) & (rejected == "")
            cells = body.texts(column, which)
            rejected[which] = [f"its {column.label!r} is {tidy(cell)[:60]!r}" for cell in cells]
        return rejected, regauged

    def _status(self, column: Column, cell: str) -> int:
        if label_of(cell) in self._columns.kept.get(column, ()):
            return usual.USABLE
        by_sites = not self._names and not self._layout.measurement
        said = usual.status_of(cell, column.name, column.is_flag, by_sites)
        unknown = said == usual.UNKNOWN and self._shelf and column.is_worded
        if (said == usual.REGAUGED and not self._columns.serials) or unknown:
            raise InputError(
                f"holds {tidy(cell)[:60]!r}. If such a row is a part like the others, give --keep "
                f"{_flag(column, cell)}; if not, --leave-out {_flag(column, cell)}"
            )
        return said

    def _sides(self) -> tuple[Array, tuple[str, str]]:
        """Each row's side, and what the log calls the two."""
        body, column, marks = self._body, self._columns.side, self._columns.marks
        if not column:
            pair = marks[0].label, marks[len(marks) // 2].label
            sides = np.full(len(body.rows), self._side or 0, np.uint8)
            return sides, pair if self._columns.paired else ("", "")
        given = self._layout.given_sides()
        family = next((found[0] for found in map(side_of, column.cells) if found), None)

        def side(cell: str) -> int:
            if spelling(cell) in given:
                return given[spelling(cell)]
            if not given and (found := side_of(cell)) and found[0] == family:
                return found[1]
            remedy = (
                "correct it, or name the two sides with --left-label and --right-label. If it is a "
                f"third kind of part, leave it out with --leave-out {_flag(column, cell)}"
            )
            empty = is_blank([cell])
            raise _BadCellError(cell, "neither side", "fill it in" if empty else remedy, empty)

        sides = body.decoded(column, side, np.uint8)
        body.drop("of the other side", self._side is not None and sides != self._side)
        firsts = (np.flatnonzero(body.kept & (sides == own))[:1] for own in (0, 1))
        left, right = (tidy("".join(body.texts(column, first))) for first in firsts)
        return sides, (left, right)

    def _marks(self, present: Bools, sides: Array, rejected: Array) -> list[Array]:
        """Each row's type, readings or sites; in a log of pairs, the left and then the right."""
        body, columns, types = self._body, self._columns.marks, self._names
        if self._columns.long_form:
            return self._long_form(sides, rejected)
        if self._layout.measurement:
            self._check_one_characteristic(sides)
            m, each = len(self._wanted), enumerate(columns)
            return [self._readings(c, k % m, present[:, k // m], rejected) for k, c in each]
        if types:
            kind = functools.partial(_type, types, self._types)
            return [body.decoded(c, kind, np.uint8, present[:, k]) for k, c in enumerate(columns)]
        site = functools.cache(functools.partial(_site, self._layout, self._layout.site_words()))
        if columns[1:] or not is_map(columns[0]):
            return [body.decoded(column, site) for column in columns]
        size = max(len(tidy(text)) for text in columns[0].texts)
        maps = body.decoded(columns[0], functools.partial(_map, site, size), f"S{size}")
        return list(np.equal(maps.astype(f"S{size}").view(np.uint8).reshape(-1, size).T, ord("1")))

    def _readings(self, column: Column, measurement: int, where: Bools, rejected: Array) -> Array:
        """A column's readings. A rejected part needs none, nor a numbered one on a shelf."""
        body, serials, beside = self._body, self._columns.serials, self._columns.units[column]
        excused = where & (rejected != "")
        unread = body.decoded(column, lambda cell: not parse_reading(cell), where=excused)
        if self._shelf and serials:
            empty = body.decoded(column, is_blank, where=where)
            unread |= body.decoded(serials, re.compile(r"\d").search, where=empty)
        readings, units = np.where(unread, OVERLOAD, 0.0), np.array([""])
        if beside:
            has_reading = body.decoded(column, parse_reading, where=where)
            units = body.decoded(beside, _unit, "U9", has_reading)
        for unit in dict.fromkeys(units.tolist()):
            decode = functools.partial(self._reading, measurement, unit or column.unit)
            readings += body.decoded(column, decode, float, where & ~unread & (units == unit))
        return readings

    def _check_one_characteristic(self, sides: Array) -> None:
        """Refuse a CMM's long form whose column of values was given as the measurement."""
        if not (feature := self._columns.feature):
            return
        names = self._body.decoded(feature, tidy, object)
        for side in (0, 1):
            own = {spelling(name): name for name in names[self._body.kept & (sides == side)]}
            if len(own) > 1:
                first, *others = own.values()
                raise InputError(
                    f"column {feature.label!r} has {first!r} and {others[0]!r}, so the rows "
                    f"measure different things. Name the one to read, as in --measurement "
                    f"{first!r}, or give --leave-out {_flag(feature, ','.join(others))}."
                )

    def _long_form(self, sides: Array, rejected: Array) -> list[Array]:
        """The readings where a row has one characteristic. A part that fails on any has failed."""
        body, found = self._body, self._columns
        assert found.feature
        names = body.decoded(found.feature, tidy, object)
        known = [Column(k, name) for k, name in enumerate(dict.fromkeys(names[body.kept]))]
        wheres = [names == named(known, name).name for name in self._layout.measurements]
        serials = body.decoded(found.serials, tidy, object) if found.serials else 0 * sides
        if wheres[1:] and (nameless := np.any(wheres, axis=0) & ~serials.astype(bool)).any():
            raise InputError(
                f"row {body.rows[nameless.argmax()]} has one characteristic of a part, and no "
                "serial number; fill it in, or name its column with --serial-column."
            )
        parts = [(sides[k], serial or k) for k, serial in enumerate(serials.tolist())]
        failed = {parts[k]: rejected[k] for k in np.flatnonzero(rejected != "")}
        rejected[:] = [failed.get(part, "") for part in parts]
        readings = [self._readings(found.marks[0], m, x, rejected) for m, x in enumerate(wheres)]
        # A part's row for the first measurement, or failing that another, gets all its readings.
        lasts = [{parts[k]: int(k) for k in np.flatnonzero(body.kept & x)} for x in wheres]
        own = wheres[0] | np.isin(np.arange(len(parts)), [*collections.ChainMap(*lasts).values()])
        body.drop("with a part's other characteristics", ~own)
        return [
            np.where(where, x, np.append(x, OVERLOAD)[[last.get(part, -1) for part in parts]])
            for where, x, last in zip(wheres, readings, lasts, strict=True)
        ]

    def _reading(self, measurement: int, stated: str, cell: str) -> float:
        if not (found := parse_reading(cell, self._layout.decimal)):
            if _OUT_OF_RANGE.fullmatch(spelling(cell)):
                return OVERLOAD
            raise _BadCellError(cell, "no reading", "give a number")
        unit = found[1] or stated or self._layout.units[measurement]
        wanted = self._wanted[measurement]
        first = self._seen[measurement] = self._seen[measurement] or unit
        if wanted is None and unit and unit != first:
            raise InputError(
                f"has the unit {unit}, and other readings have {first}. To convert them all, name "
                f"the unit of --clearance, as in --unit {first}"
            )
        return converted(found[0], unit, wanted)

    def _timed(self, log: Log, at: Array) -> Log:
        """The log with the times of its rows, if it has any."""
        if not (texts := [self._body.texts(column, at) for column in self._clock.columns]):
            return replace(log, why_no_times=self._clock.without_times())
        cells = texts[0] + " " + texts[1] if texts[1:] else texts[0]
        days, mended = self._clock.days(cells, log.rows, log.right)
        if len(rows := log.rows[mended]):
            line = "the time of the row before, where a row's own is missing or wild"
            self._read.append(f"{line}: {len(rows):,} (row {rows[0]})")
        return replace(log, days=days)

    def _in_order(self, log: Log) -> Log:
        """The parts in the order of their times, or else in that of the file."""
        steps = np.sign(np.diff([] if log.days is None else log.days))
        if self._layout.newest_first or steps.sum() < 0:
            log = log.take(np.arange(len(log))[::-1])
            self._read.append("the rows from the last to the first, since the newest stands first")
        if log.days is not None and (np.diff(log.days) < 0).any():
            log = log.take(np.argsort(log.days, kind="stable"))
            self._read.append("the rows in the order of their times, which is not that of the file")
        return log

    def _accounted(self, log: Log) -> Log:
        """The log with what became of every row and column."""
        body, found, top = self._body, self._columns, self._top
        reasons = {"above the header": top[: found.header], "of units": top[found.header + 1 :]}
        left_out = {why: sorted(rows) for why, rows in (reasons | body.left_out).items() if rows}
        counts = len(top) + len(body.rows), int(body.kept.sum()), len(log)
        serials = found.serials.label if found.serials else ""
        accounts = (Account(self._table.name, self._table.source, *counts, left_out, serials),)
        read = [f"{role} in {listing(columns)}" for role, columns in self._roles.items()]
        if found.side or found.paired:
            read[0] += ": left is {!r}, right is {!r}".format(*log.side_labels)
        taken = set(itertools.chain(*self._roles.values()))
        others = [column for column in found.others if column.name and column not in taken]
        ignored = (f"columns: {listing(others)}",) if others else ()
        return replace(log, accounts=accounts, also_read=(*read, *self._read), also_ignored=ignored)


def _unit(cell: str) -> str:
    if not unit_name(cell) and not is_blank(cell):
        raise _BadCellError(cell, "no known unit", "correct it")
    return unit_name(cell)


def _quantity(cell: str) -> int:
    if (count := count_in(cell)) is None:
        remedy = "give a whole number with no marks in it, or give --quantity-column none"
        raise _BadCellError(cell, "no quantity", remedy, slip=not cell)
    return count


def _flag(column: Column, cell: str) -> str:
    return repr(f"{column.label}={tidy(cell)[:200]}")


def _type(names: Sequence[str], numbers: dict[str, int], cell: str) -> int:
    if spelling(cell) not in numbers:
        remedy = f"the types are {', '.join(names)}; correct it, or add it to their table"
        if parse_reading(cell) and not cell.strip().isdigit():
            remedy += ", or for a gauge's readings give --measurement"
        raise _BadCellError(cell, "no known type", remedy)
    return numbers[spelling(cell)]


def _site(layout: LogFormat, good: dict[str, bool], cell: str) -> bool:
    word = spelling(cell) if spelling(cell) in good else spelling(cell).removesuffix(".")
    if word in good:
        return good[word]
    if is_error(cell) or not word:
        remedy = "settle it with --empty pass or --empty fail, or name the sites with --sites"
        raise _BadCellError(cell, "", remedy, slip=bool(word))
    if layout.other:
        return layout.other == "pass"
    for one, other in (pair for pair in usual.UNCLEAR if word in pair):
        raise InputError(
            f"holds {tidy(cell)!r}, which could mean good or defective; settle it with "
            f"--pass-label {one} or --pass-label {other}"
        )
    remedy = (
        "list the words in --pass-label and --fail-label, let every other word fail with "
        "--other fail, or name the sites with --sites"
    )
    raise _BadCellError(cell, "neither pass nor fail", remedy, slip=False)


def _map(site: Callable[[str], bool], size: int, cell: str) -> str:
    """A defect map, with 1 for each good site."""
    if len(text := tidy(cell)) != size:
        remedy = "write every site, and in a spreadsheet format the column as text"
        raise _BadCellError(cell, f"no map of {size:,} sites", remedy)
    return text.translate({ord(letter): "01"[site(letter)] for letter in dict.fromkeys(text)})
