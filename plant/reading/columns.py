"""Where a log's header is, and what each column is for. All of it is told from the first rows.

A part has a side and marks: a type's name, a gauge's readings, or a pass or fail at each site. A
log has a side column and a row for each part; or a row for each pair; or it holds one side alone.
"""

from __future__ import annotations

import collections
import functools
import itertools
import re
from collections.abc import Callable, Sequence, Set
from typing import Any

from type_mating.core.errors import InputError, unknown

from . import layout as usual
from .cells import MOST_TITLE_ROWS, Row, has_words, matches, spelling, tidy, unmerged, words
from .layout import LogFormat, listed_in, side_of
from .numbers import count_in, doubtful_mark, is_unit, marks_in, parse_reading, unit_in, unit_name

_ENOUGH_ROWS = 50  # in fewer, a pattern in a column may be chance
_UNCLEAR = frozenset(label for pair in usual.UNCLEAR for label in pair)
_VERDICTS = usual.PASSES | usual.FAILS
# What else in a plant has a number.
_NO_PARTS = usual.OTHER_COLUMNS | {"batch", "gauge", "gage", "tester", "tool", "tray", "order"}


class Column:
    """A column's place, its name, its first cells, and the unit in or under its name.

    Attributes:
        label: what to call it.
        cells, contents: the `spelling` of each of its first cells, and of those that are filled.
    """

    def __init__(self, number: int, name: str, texts: Sequence[str] = (), unit: str = "") -> None:
        self.number, self.name, self.texts, self.unit = number, name, texts, unit
        self.label, self.words = name or f"column {number + 1}", frozenset(words(name))
        self.cells = list(map(spelling, texts))
        self.contents = set(self.cells) - {""}

    @functools.cached_property
    def is_flag(self) -> bool:
        """Whether it has a mark or a fault's code for each rejected part."""
        name = self.words - {"code", "flag", "reason"}
        signed = any(re.fullmatch(r"-\d+|-?\d*\.\d+", cell) for cell in self.contents)  # readings
        return len(name) == 1 and name <= usual.FAULT_COLUMNS and not signed

    @functools.cached_property
    def is_worded(self) -> bool:
        """Whether its cells differ, and are words or one-digit codes, not a test's figures."""
        return len(set(self.cells)) > 1 and not self.mostly(re.compile(r"-?[\d.]{2,}$").match)

    @functools.cached_property
    def steps(self) -> list[int]:
        """The differences between its successive whole numbers, as in P41, P42, P43."""
        ends = filter(None, map(re.compile(r"\D*(\d{1,18})").fullmatch, self.cells))
        return [int(second[1]) - int(first[1]) for first, second in itertools.pairwise(ends)]

    @property
    def is_counter(self) -> bool:
        """Whether it numbers the rows, or adds them up."""
        steady = len(steps := self.steps) >= 12 and (min(steps) > 0 or set(steps) == {-1})
        return steady or (set(steps) <= {0, 1} and sum(steps) > 1)

    def is_called(self, cell: str) -> bool:
        """Whether a cell repeats its name."""
        return spelling(cell) == spelling(self.name)

    def is_named(self, names: Set[str]) -> bool:
        """Whether a word of its name is among `names`."""
        return not names.isdisjoint(self.words)

    def is_only_named(self, names: Set[str]) -> bool:
        """Whether its name is one of `names`, with no word that could change the sense."""
        return self.is_named(names) and self.words <= names | usual.FILLERS

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether most of its filled cells pass a test."""
        counts = collections.Counter(filter(None, self.cells))
        return 2 * sum(count for cell, count in counts.items() if test(cell)) > counts.total()

    def holds(self, labels: Set[str]) -> bool:
        """Whether most of its filled cells are among `labels`."""
        return self.mostly(labels.__contains__)


def columns_of(header: list[str], body: list[list[str]], units: Sequence[str] = ()) -> list[Column]:
    """The columns of a header, the row of `units` under it, and the rows of its `body`."""
    rows = (header, units, *(unmerged(cells, header) for cells in body))
    return [
        Column(k, tidy(name), texts, unit_name(unit) or unit_in(tidy(name)))
        for k, (name, unit, *texts) in enumerate(itertools.zip_longest(*rows, fillvalue=""))
    ]


def named(columns: list[Column], name: str) -> Column:
    """The column of a name, whatever its letter case; or the only one whose name has its words."""
    found = [columns[k] for k in matches(name, [column.label for column in columns])]
    found = found or [column for column in columns if words(column.name) == words(name) != ()]
    remedy = "rename all but one" if found else "give the whole name"
    if not (found := found or [column for column in columns if has_words(column.name, name)]):
        raise unknown("column", name, (column.name for column in columns if column.name))
    if len(found) > 1:
        raise InputError(f"{name!r} could mean each of {listing(found)}; {remedy}.")
    return found[0]


def listing(columns: Sequence[Column]) -> str:
    """Columns' names for a message."""
    more = f" and {len(columns) - 20:,} more" if columns[20:] else ""
    return ", ".join(repr(column.label) for column in columns[:20]) + more


class Columns:
    """What the columns are for in a log of `types`, of readings or else of sites.

    `side` is 0 or 1 for a file of that side alone. On a `shelf`, parts need names.

    Attributes:
        header, start: the places of the header and of the first part, among the first rows.
        marks: those of the sites, the type or the readings; if `paired`, left and then right.
        others: all but the side and the marks.
        lead: the first, where a row of totals says that it is one.
        feature: the one that names what each row measures. In a CMM's `long_form` it names the
            measurements, and `marks` is the column of what was read.
        units: for a column of readings, the one that gives each row's unit.
        statuses: those that may say that a part is rejected, or that a row is no part.
        left_out, kept: the words that --leave-out and --keep give for a column.
    """

    def __init__(
        self, rows: list[Row], layout: LogFormat, types: Set[str], side: int | None, shelf: bool
    ) -> None:
        wanted = [*layout.measurements] or [*filter(None, [layout.type_column])]
        given = [_listed(text, len(wanted)) for text in (layout.left_column, layout.right_column)]
        own = given[side or 0] or wanted
        first = (own or layout.sites or [""])[0]
        self.header, self.start, columns = _header(rows, layout, types, first)
        self.lead = next(column for column in columns if column.name or column.contents)
        self.side = _side_column(columns, layout, side is None)
        self.paired = side is None and not self.side
        rest = [column for column in columns if column is not self.side]
        features = [
            c for c in rest if c.is_named(usual.FEATURE_COLUMNS) and not c.mostly(parse_reading)
        ]
        values = [c for c in rest if c.is_named(usual.VALUE_COLUMNS) and c.mostly(parse_reading)]
        naming: list[Column] = []
        if layout.measurement and values and not any(has_words(c.name, own[0]) for c in columns):
            naming = [c for c in rest if any(has_words(cell, own[0]) for cell in c.contents)]
        self.long_form = bool(naming) and not self.paired
        if self.paired and not layout.left_column:
            marks = _pair_columns(columns, layout, wanted, types)
        elif self.long_form:
            marks = [column for column in values if not column.is_named(usual.SPEC_COLUMNS)]
            if len(marks) != 1:
                raise InputError(f"of {listing(values)}, name what was read with --measurement.")
        elif own:
            marks = [named(rest, name) for name in [*own, *given[1] * self.paired]]
        else:
            marks = [_type_column(rest, types)] if types else _sites(rest, layout)
        if self.paired and not types and not layout.measurement:
            raise InputError(
                "a row holds a pair. Give --values if its cells are types, or --measurement if "
                "they are readings; a log of sites needs a row for each part."
            )
        if len(taken := set(marks)) < len(marks):
            raise InputError(f"a column is named twice among {listing(marks)}; give each once.")
        self.marks, self.others = marks, (others := [c for c in rest if c not in taken])
        serials = _serial_column(others, layout, shelf)
        self.quantities = _quantity_column(others, layout, bool(serials and layout.measurement))
        self.serials = serials if shelf or layout.serial_column or not self.quantities else None
        features = [c for c in naming or features if layout.measurement and c in others]
        self.feature = next(iter(features), None)
        alone = len(layout.measurements) == 1 or self.long_form
        self.units = {c: _unit_column(c, others, alone) for c in marks if layout.measurement}
        self.statuses = list(filter(_may_reject, others))
        self.left_out = _words_by_column(layout.leave_out, [c for c in columns if c not in taken])
        self.kept = _words_by_column(layout.keep, others)


def _may_reject(column: Column) -> bool:
    named = column.is_flag or column.is_named(usual.STATUS_COLUMNS | usual.REMARK_COLUMNS)
    return named or column.holds(_VERDICTS) or any(map(usual.SCRAPPED.search, column.contents))


def _listed(text: str | None, count: int) -> list[str]:
    """The columns that --left-column or --right-column names: one for each measurement."""
    names = [] if not text else text.split(",") if count > 1 else [text]
    if names and len(names) != max(count, 1):
        raise InputError(f"{text!r} must list {count} columns, as a,b: one for each measurement.")
    return names


def _words_by_column(flags: Any, columns: list[Column]) -> dict[Column, set[str]]:
    """The words that flags such as status=scrap,void give for each column."""
    found: dict[Column, set[str]] = collections.defaultdict(set)
    for name, text in (flag.split("=", 1) for flag in listed_in(flags) if "=" in flag):
        listed = [text, *filter(tidy, text.split(","))]
        found[named(columns, name)].update(map(usual.label_of, listed))
    return found


def _header(
    rows: list[Row], layout: LogFormat, types: Set[str], mark: str
) -> tuple[int, int, list[Column]]:
    """The places of the header and of the first part, and the columns.

    The header is the row that names the column `mark`, the side or the type; or else the one above
    the first marks.
    """
    known = types or {*layout.site_words(), *_UNCLEAR} - {""}

    def has_mark(cells: list[str]) -> bool:
        return any(parse_reading(x) if layout.measurement else spelling(x) in known for x in cells)

    top = [cells for _, cells in rows[:MOST_TITLE_ROWS]]
    marked = [has_mark(cells) and not any(map(usual.LIMIT.fullmatch, cells)) for cells in top]
    filled = [sum(map(bool, cells)) for cells in top]
    least = 2 if 2 * sum(count > 1 for count in filled) > len(top) else 1  # cells in a header

    def last_naming(test: Callable[[str], object]) -> int | None:
        """The row that names a column. An earlier one may be a title, and a later one a remark."""
        heads = [k for k, row in enumerate(top) if any(map(test, row)) and filled[k] >= least]
        for at in heads[1:]:
            parts, wider = sum(marked[heads[0] + 1 : at]), filled[at] - filled[heads[0]]
            if not marked[at] and top[at] != top[heads[0]] and (not parts or wider >= (parts > 2)):
                heads[0] = at
        return next(iter(heads), None)

    given = [functools.partial(has_words, name=name) for name in (mark, layout.side_column) if name]
    tests: list[Any] = [*given, _is_side_name, *[_is_type_name] * bool(types)]
    at = next((at for at in map(last_naming, tests) if at is not None), None)
    if layout.measurement and (at is None or marked[at]):  # a CMM names it in the rows
        above = last_naming(lambda cell: usual.VALUE_COLUMNS.intersection(words(cell)))
        at = at if above is None else above
    if at is None:
        at = next((k for k in range(len(top)) if all(marked[k : k + 2])), 1) - 1
        at -= at > 0 and usual.is_unit_row(top[at])
        if at > 0 and not layout.measurement and filled[at - 1] >= filled[at] > 1:
            raise InputError(
                f"row {rows[at][0]} may be the header or a part; settle it with --side-column, "
                "--type-column or --sites."
            )
    numbers = [[bool(parse_reading(cell)) for cell in cells] for cells in top[max(at, 0) : at + 2]]
    if at < 0 or (layout.measurement and marked[at] and numbers[1:] == numbers[:1]):
        raise InputError(f"row {rows[0][0]} holds a part; add a header row that names the columns.")
    header, *body = (cells for _, cells in rows[at:])
    gives_units = len(body) > 1 and usual.is_unit_row(body[0]) and not has_mark(body[0])
    units = body.pop(0) if gives_units else []
    return at, at + 1 + gives_units, columns_of(header, body, units)[: len(header)]


def _side_column(columns: list[Column], layout: LogFormat, both: bool) -> Column | None:
    """The column of sides; None in a log of pairs, or unless the file is to hold `both`."""
    if layout.side_column:
        return named(columns, layout.side_column)
    given = layout.given_sides()

    def holds_both(column: Column) -> bool:
        few = column.contents if len(column.contents) <= 20 else ()
        sides = {given.get(cell, (side_of(cell) or (0, None))[1]) for cell in few}
        return {0, 1} <= sides and column.mostly(lambda cell: cell in given or side_of(cell))

    called = [column for column in columns if _is_side_name(column.name)]
    if not both and (mixed := [c for c in called if holds_both(c) and "position" not in c.words]):
        raise InputError(
            f"column {mixed[0].label!r} holds both sides, but the file is taken for one side. Say "
            "that it has both with --side-column."
        )
    if not both or layout.left_column:
        return None
    if any(spelling(column.name) == "side" and len(column.contents) > 1 for column in called):
        return named(called, "side")
    holding = list(filter(holds_both, columns))
    found = [c for c in holding if c in called][:1] or holding or called[:1]
    if len(found := found + [c for c in called if len(c.contents) == 2 and c not in found]) > 1:
        raise InputError(f"{listing(found)} could each hold the side; name one with --side-column.")
    return next(iter(found), None)


def _pair_columns(
    columns: list[Column], layout: LogFormat, wanted: list[str], types: Set[str]
) -> list[Column]:
    """In a log of pairs, the left marks and then the right ones, such as "inner class"."""
    given = layout.given_sides()
    labels = [{label for label in given if given[label] == side} for side in (0, 1)]

    def having(names: Set[str]) -> list[Column]:
        return [c for c in columns[:200] if any(has_words(c.name, name) for name in names)]

    def plain(column: Column) -> set[str]:
        return {word for word in column.words if not column.unit or not is_unit(word)}

    found = {
        (left, right)
        for lefts, rights in ([labels] if given else usual.SIDE_WORDS)
        for left, right in itertools.product(having(lefts), having(rights))
        if left is not right and len(plain(left) ^ plain(right)) <= 2
    }
    bare = [pair for pair in found if side_of(pair[0].name) or len(plain(pair[0])) < 2]
    names = [{name} for name in wanted] or [set(usual.TYPE_COLUMNS)]
    pairs = [[pair for pair in found if pair[0] in having(own)] or bare for own in names]
    if set(map(len, pairs)) != {1}:
        raise InputError(
            f"no column holds the side (left or right) among {listing(columns)}. Name it with "
            "--side-column, and its words with --left-label and --right-label. If a row is a pair, "
            "give --left-column and --right-column; if the file has one side, give the other "
            "side's file after it."
        )
    marks = [pair[side] for side in (0, 1) for (pair,) in pairs]
    if kinds := [c for c in columns if c not in marks and _is_type_name(c.name) and c.holds(types)]:
        raise InputError(
            f"{listing(marks)} may hold the types of a pair, or counts of each {kinds[0].label!r}. "
            "For pairs give --left-column and --right-column; for counts, a row for each side and "
            "type, with a quantity column."
        )
    return marks


def _is_side_name(cell: str) -> bool:
    return len(own := words(cell)) <= 2 and bool(usual.SIDE_COLUMNS & {*own}) and not side_of(cell)


def _is_type_name(cell: str) -> bool:
    return len(words(cell)) <= 3 and not usual.TYPE_COLUMNS.isdisjoint(words(cell))


def _type_column(columns: list[Column], types: Set[str]) -> Column:
    by_content = [column for column in columns if column.holds(types)]
    by_name = [column for column in columns if column.is_named(usual.TYPE_COLUMNS)]
    found = [column for column in by_name if column in by_content] or by_name or by_content
    most = max((len(column.contents & types) for column in found), default=0)
    found = found + [c for c in by_content if c.contents <= types and len(c.contents) > most > 0]
    if len(found) != 1:
        verdict = "each could hold the type" if found else "none holds the type"
        raise InputError(f"of {listing(found or columns)}, {verdict}; name it with --type-column.")
    return found[0]


def is_map(column: Column) -> bool:
    """Whether each cell has a letter for every site, as in 1101 or GGDG."""
    maps = [re.fullmatch("[01]{2,}|[GDgd]{2,}", tidy(text)) for text in column.texts]
    return 2 * sum(map(bool, maps)) > len(maps)


def _sites(columns: list[Column], layout: LogFormat) -> list[Column]:
    """The columns of passes and fails, but for any verdict on the whole part."""
    if layout.sites:
        return [named(columns, site) for site in layout.sites]
    if maps := [c for c in columns if c.is_named({"map", "sites", "defects"}) and is_map(c)]:
        return maps[:1]
    good, given = layout.site_words(), set(layout.given_words())
    sure = {word for word in good.keys() - _UNCLEAR if len(word) > 1} | given
    # Unknown words, and 1 and 0, are taken too, so that reading them asks what they mean.
    worded = {c for c in columns if c.holds(sure) or (len(c.contents) < 3 and sure & c.contents)}
    if layout.other:  # most of a site's cells may hold codes
        worded |= {c for c in columns if given & c.contents and _stem(c)}
    marked = [c for c in columns if c in worded or c.holds(good.keys() | _UNCLEAR)]
    marked = [c for c in marked if c.name and not c.is_named(usual.REMARK_COLUMNS)]
    verdicts = [column for column in marked if _is_verdict(column, marked, good)]
    marked = [column for column in marked if column not in verdicts]
    if not (sites := [c for c in marked if c in worded] or marked or verdicts):
        raise InputError(
            f"none of the columns {listing(columns)} holds pass or fail. Name the sites with "
            "--sites and their words with --pass-label and --fail-label; or give --values if the "
            "log has a type column, or --measurement if it has a gauge's readings."
        )
    if len(sites) == 1 and any(c.words == {"site"} and not c.holds(sure) for c in columns):
        raise InputError(
            "the column 'site' suggests a row for each site. Give a row for each part and a "
            "column for each site, or name the sites with --sites."
        )
    # Numbered columns, such as "pad 1" and "pad 2", are all sites if one is.
    varying = {column for column in marked if len(set(column.cells)) > 1}
    stems = set(map(_stem, sites)) - {""}
    if len(family := [c for c in columns if _stem(c) in stems and c not in verdicts]) > 1:
        sites, doubtful = family, [column for column in sites if not _stem(column)]
    else:
        doubtful = list(varying) if len(sites) == 1 and len(varying) > 2 else []
        for column in sites if sites[1:] else ():
            telling = len(column.cells) >= _ENOUGH_ROWS and len(column.name) > 1
            telling |= not (column in worded or layout.empty)
            if column.is_named(usual.OTHER_COLUMNS) or (telling and column not in varying):
                doubtful.append(column)
        if layout.empty:  # a site may have had no defect yet
            doubtful += [column for column in columns if column.name and not column.contents]
    if doubtful:
        raise InputError(
            f"of the columns {listing([c for c in columns if c in {*sites, *doubtful}])}, "
            f"{listing([c for c in columns if c in doubtful])} may or may not be for a site; name "
            "the sites with --sites."
        )
    return sites


def _stem(column: Column) -> str:
    """What `site 1` and `Site2` share, or `pad A` and `pad B`; empty if no such mark is in it."""
    stem = [re.sub(r"\d+|^.$", "", part) for part in words(column.name)]
    shared = " ".join(filter(None, stem)) or "#" * column.name[-1:].isdigit()
    return shared if tuple(stem) != words(column.name) else ""


def _is_verdict(column: Column, marked: list[Column], good: dict[str, bool]) -> bool:
    """Whether a column judges the whole part: by its name, or by passing when all others do."""
    if column.is_named(usual.VERDICT_COLUMNS) or _stem(column):
        return column.is_named(usual.VERDICT_COLUMNS)
    others = [other for other in marked if other is not column]
    if (hints := usual.RESULT_COLUMNS & column.words) and not any(c.words & hints for c in others):
        return True
    if not 2 <= len(others) <= 20 or len(column.cells) < _ENOUGH_ROWS:
        return False
    passes, *rest = ([good.get(cell, True) for cell in c.cells] for c in (column, *others))
    return passes not in rest and passes == [all(row) for row in zip(*rest, strict=True)]


def _unit_column(readings: Column, others: list[Column], alone: bool) -> Column | None:
    """The column that gives the unit of `readings` row by row, if there is one.

    It has their name in its own, or stands next to them. If they are the log's only measurement
    (`alone`), it may also be called just "unit".
    """
    found = [c for c in others if c.is_named(usual.UNIT_COLUMNS) or not c.name]
    own = [c for c in found if set() < c.words - usual.UNIT_COLUMNS <= readings.words]
    beside = [column for column in found if column.number == readings.number + 1]
    plain = [column for column in found if alone and column.is_only_named(usual.UNIT_COLUMNS)]
    return next((column for column in own + beside + plain if column.mostly(is_unit)), None)


def check_decimals(readings: Column, columns: list[Column], delimiter: str) -> None:
    """Refuse readings such as 3,010 if anything suggests that their mark is for thousands."""
    own = marks_in(readings.texts)
    mark, other = ",." if "," in own.get("?", "") else ".,"
    if "?" not in own or mark in own:
        return
    shown = marks_in(cell for column in columns for cell in column.texts if parse_reading(cell))
    least = 30 * int(re.sub(r"\D", "", own["?"])) / 1000
    plain = filter(None, map(re.compile(r"(?!9+\b)(\d+) ?[^\W\d]*").fullmatch, readings.cells))
    whole = any(int(number[1]) > least for number in plain)  # as 2990 beside 3,010
    # Readings in these units are in the thousands.
    counted = readings.unit in ("mAh", "mWh", "mV") and (mark == ",") != (delimiter == ";")
    hinted = other in shown or delimiter == mark or counted
    if other in own or whole or (hinted and mark not in shown):
        raise doubtful_mark(f"column {readings.label!r}", own["?"])


def _quantity_column(columns: list[Column], layout: LogFormat, serials: bool) -> Column | None:
    """The column that says how many parts a row stands for. A row with a serial number is one."""
    if name := layout.quantity_column:
        return None if spelling(name) == "none" else named(columns, name)
    likely = [
        column
        for column in columns
        if column.is_named(usual.QUANTITY_COLUMNS | usual.AMOUNT_COLUMNS)
        or ("size" in column.words and column.is_named({"lot", "batch"}))
        if column.words != {"s", "n"}
        if column.mostly(count_in) or column.is_only_named(usual.QUANTITY_COLUMNS)
        if any(map(parse_reading, column.contents))
        if not column.is_counter or column.is_named({"qty", "quantity"})
    ]
    sure = [c for c in likely if c.is_only_named(usual.QUANTITY_COLUMNS) and not c.is_counter]
    if len(sure) == 1 and not serials:
        return sure[0]
    for column in sure if serials else likely:
        if set(column.texts) - {"1", ""}:
            raise InputError(
                f"column {column.label!r} may say how many parts a row stands for. If so, give "
                f"--quantity-column {column.label!r}; if each row is one, --quantity-column none."
            )
    return None


def _serial_column(columns: list[Column], layout: LogFormat, shelf: bool) -> Column | None:
    """The column that names each part. On a `shelf`, parts need names, so less evidence serves."""
    if name := layout.serial_column:
        return None if spelling(name) == "none" else named(columns, name)

    def rank(column: Column) -> int:
        """The higher, the likelier; 0 for a column that names no parts."""
        name, distinct, count = column.words, len(column.contents), len(column.cells)
        if name & _NO_PARTS or not distinct or column.mostly(re.compile(r"[-\d]*\.\d{1,4}$").match):
            return 0
        is_plain = name <= usual.SERIAL_COLUMNS | usual.PART_COLUMNS | set(usual.SIDE_PLACES)
        if name == {"s", "n"} or (name & usual.SERIAL_COLUMNS and (is_plain or "id" not in name)):
            return (2 if name == {"id"} else 4) * (distinct > 1 or count <= 10)
        if distinct < min(count, max(3, count / (100 if shelf else 4))):
            return 0
        if is_plain and name & usual.PART_COLUMNS:
            return 2 if name <= {"no", "nr", "num", "number"} else 3
        coded = column.mostly(re.compile(r"[^\W\d]+[-_ ]?\d[-\w]*").fullmatch)
        return int(shelf and (column.name == "#" or (coded and 2 * distinct > count)))

    best = max(columns, key=rank, default=None)
    return best if best and rank(best) else None
