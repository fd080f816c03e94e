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
from dataclasses import dataclass

import numpy as np

from type_mating.core.errors import InputError, unknown

from . import layout as usual
from .cells import (
    MOST_TITLE_ROWS,
    Numeric,
    Row,
    has_words,
    matches,
    spelling,
    tidy,
    unmerged,
    words,
)
from .layout import LogFormat, listed_in, side_of
from .numbers import decimal_mark, digits, is_unit, measured, unit_in, unit_name

_TELLING_ROWS = 50  # in fewer, a pattern in a column may be chance
_UNCLEAR = frozenset(label for pair in usual.UNCLEAR for label in pair)
_VERDICTS = usual.PASSES | usual.FAILS
# What else in a plant has a number.
_NO_PARTS = usual.OTHER_COLUMNS | {"batch", "gauge", "gage", "tester", "tool", "tray", "order"}


@dataclass(frozen=True, eq=False)
class Column:
    """A column's place, its name, its first cells, and the unit in or under its name."""

    number: int
    name: str
    texts: Sequence[str]
    unit: str = ""

    @property
    def label(self) -> str:
        """What to call it."""
        return self.name or f"column {self.number + 1}"

    @functools.cached_property
    def cells(self) -> list[str]:
        """The `spelling` of its first cells."""
        return list(map(spelling, self.texts))

    @functools.cached_property
    def contents(self) -> set[str]:
        """What its filled cells hold."""
        return set(self.cells) - {""}

    @functools.cached_property
    def is_flag(self) -> bool:
        """Whether it has a mark or a fault's code for each rejected part."""
        name = set(words(self.name)) - {"code", "flag", "reason"}
        signed = any(re.fullmatch(r"-\d+|-?\d*\.\d+", cell) for cell in self.contents)  # readings
        return len(name) == 1 and name <= usual.FAULT_COLUMNS and not signed

    @functools.cached_property
    def is_worded(self) -> bool:
        """Whether its cells differ, and are words or one-digit codes, not a test's figures."""
        return len(set(self.cells)) > 1 and not self.mostly(re.compile(r"-?[\d.]{2,}$").match)

    def is_named(self, names: Set[str]) -> bool:
        """Whether a word of its name is among `names`."""
        return not names.isdisjoint(words(self.name))

    def is_only_named(self, names: Set[str]) -> bool:
        """Whether its name is one of `names`, with no word that could change the sense."""
        return self.is_named(names) and set(words(self.name)) <= names | usual.FILLERS

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether most of its filled cells pass a test."""
        counts = collections.Counter(filter(None, self.cells))
        return 2 * sum(count for cell, count in counts.items() if test(cell)) > counts.total()

    def holds(self, labels: Set[str]) -> bool:
        """Whether most of its filled cells are among `labels`."""
        return self.mostly(labels.__contains__)


def named(columns: list[Column], name: str) -> Column:
    """The column of a name, whatever its letter case; or the only one whose name has its words."""
    found = [columns[k] for k in matches(name, [column.label for column in columns])]
    found = found or [column for column in columns if words(column.name) == words(name) != ()]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {name!r}; rename all but one.")
    if not (found := found or [column for column in columns if has_words(column.name, name)]):
        raise unknown("column", name, (column.name for column in columns if column.name))
    if len(found) > 1:
        raise InputError(f"{name!r} could mean each of {listing(found)}; give the whole name.")
    return found[0]


def listing(columns: Sequence[Column]) -> str:
    """Columns' names for a message."""
    more = f" and {len(columns) - 20:,} more" if columns[20:] else ""
    return ", ".join(repr(column.label) for column in columns[:20]) + more


@dataclass(frozen=True)
class Columns:
    """What a log's columns are for.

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

    header: int
    start: int
    side: Column | None
    marks: list[Column]
    others: list[Column]
    paired: bool
    lead: Column
    serials: Column | None
    quantities: Column | None
    feature: Column | None
    long_form: bool
    units: dict[Column, Column]
    statuses: list[Column]
    left_out: dict[Column, set[str]]
    kept: dict[Column, set[str]]


def find_columns(
    rows: list[Row], layout: LogFormat, types: Sequence[str] | None, side: int | None, shelf: bool
) -> Columns:
    """The columns of a log of `types`, of readings, or else of sites; or of one `side` alone."""
    if not rows:
        raise InputError("the log is empty.")
    known = {*map(spelling, types or (*layout.site_words(), *_UNCLEAR))} - {""}

    def has_mark(cells: list[str]) -> bool:
        return any(measured(x) if layout.measurement else spelling(x) in known for x in cells)

    wanted = [*layout.measurements] or [*filter(None, [layout.type_column])]
    given = [_listed(text, len(wanted)) for text in (layout.left_column, layout.right_column)]
    names = [*(*given[side or 0], *wanted, *(layout.sites or ()))[:1], layout.side_column]
    tests = [functools.partial(has_words, name=name) for name in names if name]
    at = _header(rows, has_mark, [*tests, _is_side_name, *[_is_type_name] * bool(types)], layout)
    header, body = rows[at][1], [cells for _, cells in rows[at + 1 :]]
    gives_units = len(body) > 1 and usual.is_unit_row(body[0]) and not has_mark(body[0])
    units = (body.pop(0) if gives_units else []) + [""] * len(header)
    body = [unmerged(cells, header) + [""] * (len(header) - len(cells)) for cells in body]
    texts = list(zip(*body, strict=False)) or [()] * len(header)
    columns = [
        Column(k, tidy(name), texts[k], unit_name(units[k]) or unit_in(tidy(name)))
        for k, name in enumerate(header)
    ]
    sides = _side_column(columns, layout, side is None)
    rest, paired = [c for c in columns if c is not sides], side is None and not sides
    features = [c for c in rest if c.is_named(usual.FEATURE_COLUMNS) and not c.mostly(measured)]
    values = [c for c in rest if c.is_named(usual.VALUE_COLUMNS) and c.mostly(measured)]
    long_form = False
    if layout.measurement and values and not any(map(tests[0], header)):
        naming = [column for column in rest if any(map(tests[0], column.contents))]
        features, long_form = naming or features, bool(naming) and not paired
    if paired and not layout.left_column:
        marks = _pair_columns(columns, layout, wanted, known)
    elif long_form:
        marks = values[:1]
    elif own := ([*given[0], *given[1]] if paired else given[side or 0] or wanted):
        marks = [named(rest, name) for name in own]
    else:
        marks = [_type_column(rest, known)] if types else _sites(rest, layout)
    if paired and not types and not layout.measurement:
        raise InputError(
            "a row holds a pair. Give --values if its cells are types, or --measurement if they "
            "are readings; a log of sites needs a row for each part."
        )
    if len(taken := set(marks)) < len(marks):
        raise InputError(f"a column is named twice among {listing(marks)}; give each once.")
    others = [column for column in rest if column not in taken]
    serials = _serial_column(others, layout, shelf)
    quantities = _quantity_column(others, layout, bool(serials and layout.measurement))
    alone = len(layout.measurements) == 1 or long_form
    return Columns(
        *(at, at + 1 + gives_units, sides, marks, others, paired),
        lead=next(column for column in columns if column.name or column.contents),
        serials=None if quantities and not shelf and not layout.serial_column else serials,
        quantities=quantities,
        feature=next((c for c in features if layout.measurement and c in others), None),
        long_form=long_form,
        units={c: x for c in marks if layout.measurement and (x := _unit_column(c, others, alone))},
        statuses=list(filter(_may_reject, others)),
        left_out=_words_by_column(listed_in(layout.leave_out), [*others, *filter(None, [sides])]),
        kept=_words_by_column(listed_in(layout.keep), others),
    )


def _may_reject(column: Column) -> bool:
    named = column.is_flag or column.is_named(usual.STATUS_COLUMNS | usual.REMARK_COLUMNS)
    return named or column.holds(_VERDICTS) or any(map(usual.SCRAPPED.search, column.contents))


def _listed(text: str | None, count: int) -> list[str]:
    """The columns that --left-column or --right-column names: one for each measurement."""
    names = [] if not text else text.split(",") if count > 1 else [text]
    if names and len(names) != max(count, 1):
        raise InputError(
            f"with {count} measurements, --left-column and --right-column must each list {count} "
            "columns, with commas between them."
        )
    return names


def _words_by_column(flags: Sequence[str], columns: list[Column]) -> dict[Column, set[str]]:
    """The words that flags such as status=scrap,void give for each column."""
    found: dict[Column, set[str]] = collections.defaultdict(set)
    for name, text in (flag.split("=", 1) for flag in flags if "=" in flag):
        listed = [text, *filter(tidy, text.split(","))]
        found[named(columns, name)].update(map(usual.label_of, listed))
    return found


def _header(
    rows: list[Row],
    has_mark: Callable[[list[str]], bool],
    tests: Sequence[Callable[[str], bool]],
    layout: LogFormat,
) -> int:
    """The header's place: by the first of `tests` to find a name, or else above the marks."""
    top = [cells for _, cells in rows[:MOST_TITLE_ROWS]]
    marked = [has_mark(cells) and not any(map(usual.LIMIT.fullmatch, cells)) for cells in top]
    least = 2 if 2 * sum(_filled(cells) > 1 for cells in top) > len(top) else 1  # cells in a header

    def last_naming(test: Callable[[str], object]) -> int | None:
        """A title may have the name too, and so may a remark among the parts."""
        heads = [k for k, row in enumerate(top) if any(map(test, row)) and _filled(row) >= least]
        for at in heads[1:]:
            parts, wider = sum(marked[heads[0] + 1 : at]), _filled(top[at]) - _filled(top[heads[0]])
            if not marked[at] and top[at] != top[heads[0]] and (not parts or wider >= (parts > 2)):
                heads[0] = at
        return next(iter(heads), None)

    at = next((at for at in map(last_naming, tests) if at is not None), None)
    if layout.measurement and (at is None or marked[at]):  # a CMM names it in the rows
        above = last_naming(lambda cell: usual.VALUE_COLUMNS.intersection(words(cell)))
        at = at if above is None else above
    if at is None:
        at = next((k for k in range(len(top)) if all(marked[k : k + 2])), 1) - 1
        at -= at > 0 and usual.is_unit_row(top[at])
        if at > 0 and not layout.measurement and _filled(top[at - 1]) >= _filled(top[at]) > 1:
            raise InputError(
                f"row {rows[at][0]} may be the header or a part; settle it with --side-column, "
                "--type-column or --sites."
            )
    numbers = [[bool(measured(cell)) for cell in cells] for cells in top[max(at, 0) : at + 2]]
    if at < 0 or (layout.measurement and marked[at] and numbers[1:] == numbers[:1]):
        raise InputError(f"row {rows[0][0]} holds a part; add a header row that names the columns.")
    return at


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
    for column in () if both else filter(holds_both, called):
        if not column.is_named({"position"}):
            raise InputError(
                f"column {column.label!r} holds both sides, but the file is taken for one side. "
                "Say that it has both with --side-column."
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
        return {word for word in words(column.name) if not column.unit or not is_unit(word)}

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


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_side_name(cell: str) -> bool:
    is_usual = not usual.SIDE_COLUMNS.isdisjoint(words(cell))
    return is_usual and len(words(cell)) <= 2 and not side_of(cell)


def _is_type_name(cell: str) -> bool:
    return len(words(cell)) <= 3 and not usual.TYPE_COLUMNS.isdisjoint(words(cell))


def _type_column(columns: list[Column], types: Set[str]) -> Column:
    by_content = [column for column in columns if column.holds(types)]
    by_name = [column for column in columns if column.is_named(usual.TYPE_COLUMNS)]
    found = [column for column in by_name if column in by_content] or by_name or by_content
    most = max((len(column.contents & types) for column in found), default=0)
    found = found + [c for c in by_content if c.contents <= types and len(c.contents) > most > 0]
    if len(found) != 1:
        raise InputError(
            f"of the columns {listing(found or columns)}, "
            f"{'each could hold' if found else 'none holds'} the type; name it with --type-column."
        )
    return found[0]


def is_map(column: Column) -> bool:
    """Whether each cell has a letter for every site, as in 1101 or GGDG."""
    maps = [re.fullmatch("[01]{2,}|[GDgd]{2,}", tidy(text)) for text in column.texts]
    return 2 * sum(map(bool, maps)) > len(maps)


def _sites(columns: list[Column], layout: LogFormat) -> list[Column]:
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
    for column in columns if len(sites) == 1 else ():
        if words(column.name) == ("site",) and not column.holds(sure):
            raise InputError(
                f"column {column.label!r} suggests a row for each site. Give a row for each part "
                "and a column for each site, or name the sites with --sites."
            )
    varying = {column for column in marked if len(set(column.cells)) > 1}
    stems = set(map(_stem, sites)) - {""}
    if len(family := [c for c in columns if _stem(c) in stems and c not in verdicts]) > 1:
        sites, doubtful = family, [column for column in sites if not _stem(column)]
    else:
        doubtful = list(varying) if len(sites) == 1 and len(varying) > 2 else []
        for column in sites if sites[1:] else ():
            telling = len(column.cells) >= _TELLING_ROWS and len(column.name) > 1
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
    parts = words(column.name)
    stem = tuple(re.sub(r"\d+|^.$", "", part) for part in parts)
    if stem == parts:
        return ""
    return " ".join(filter(None, stem)) or "#" * column.name[-1].isdigit()


def _is_verdict(column: Column, marked: list[Column], good: dict[str, bool]) -> bool:
    """Whether a column judges the whole part: by its name, or by passing when all others do."""
    if column.is_named(usual.VERDICT_COLUMNS):
        return True
    if _stem(column):
        return False
    others = [other for other in marked if other is not column]
    hints = usual.RESULT_COLUMNS.intersection(words(column.name))
    if hints and not any(other.is_named(hints) for other in others):
        return True
    if not 2 <= len(others) <= 20 or len(column.cells) < _TELLING_ROWS:
        return False
    for ones_pass in (True, False):
        guess = {one: ones_pass for one, _ in usual.UNCLEAR}
        guess |= {zero: not ones_pass for _, zero in usual.UNCLEAR} | good
        passes, *rest = ([guess.get(cell, True) for cell in c.cells] for c in (column, *others))
        if passes not in rest and passes == [all(row) for row in zip(*rest, strict=True)]:
            return True
    return False


def _unit_column(readings: Column, others: list[Column], alone: bool) -> Column | None:
    """The column that gives the unit of `readings` row by row, if there is one.

    It has their name in its own, or stands next to them. If they are the log's only measurement
    (`alone`), it may also be called just "unit".
    """
    found = [c for c in others if c.is_named(usual.UNIT_COLUMNS) or not c.name]
    found = [column for column in found if column.mostly(is_unit)]
    name = set(words(readings.name))
    own = [c for c in found if set() < set(words(c.name)) - usual.UNIT_COLUMNS <= name]
    beside = [column for column in found if column.number == readings.number + 1]
    plain = [column for column in found if alone and column.is_only_named(usual.UNIT_COLUMNS)]
    return next(iter(own or beside or plain), None)


def check_decimals(readings: Column, columns: list[Column], delimiter: str) -> None:
    """Refuse readings such as 3,010 if anything suggests that their mark is for thousands."""

    def marks(column: Column) -> dict[str | None, str]:
        typed = (text for text in reversed(column.texts) if not isinstance(text, Numeric))
        return {decimal_mark(digits(text)): text for text in typed if measured(text)}

    if (doubtful := (own := marks(readings)).get("?")) is None:
        return
    mark, other = ",." if "," in doubtful else ".,"
    shown = {found for column in columns for found in marks(column)}
    least = 30 * abs(float(digits(doubtful).replace(",", ".")))
    whole = [text for text in map(digits, readings.texts) if re.fullmatch(r"(?!9+$)\d+", text)]
    counted = readings.unit in ("mAh", "mWh", "mV") and (mark == ",") != (delimiter == ";")
    if mark not in own and (
        other in own
        or any(float(text) > least for text in whole)
        or (mark not in shown and (other in shown or delimiter == mark or counted))
    ):
        raise InputError(
            f"column {readings.label!r} holds {tidy(doubtful)}, whose mark may be for decimals or "
            f"for thousands. For decimals give --decimal '{mark}', and else --decimal '{other}'."
        )


@functools.lru_cache(maxsize=4096)
def count_in(cell: str) -> int | None:
    """The quantity in a cell. 1.000 may be one or a thousand, so it is none."""
    text = tidy(cell).replace(" ", "")
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+?0*[0-8]", text):
        text = f"{float(text.replace(',', '.')):.12g}"
    found = re.fullmatch(r"\+?(\d{1,9})(?:[.,]0{1,2})?(?:pcs?\.?)?", text)
    return int(found[1]) if found else None


def _quantity_column(columns: list[Column], layout: LogFormat, serials: bool) -> Column | None:
    """The column that says how many parts a row stands for. A row with a serial number is one."""
    if name := layout.quantity_column:
        return None if spelling(name) == "none" else named(columns, name)
    likely = [
        column
        for column in columns
        if column.is_named(usual.QUANTITY_COLUMNS | usual.AMOUNT_COLUMNS)
        or (column.is_named({"lot", "batch"}) and column.is_named({"size"}))
        if words(column.name) != ("s", "n")
        if column.mostly(count_in) or column.is_only_named(usual.QUANTITY_COLUMNS)
        if any(map(measured, column.contents)) and not _is_counter(column)
    ]
    sure = [column for column in likely if column.is_only_named(usual.QUANTITY_COLUMNS)]
    if len(sure) == 1 and not serials:
        return sure[0]
    for column in sure if serials else likely:
        if set(column.texts) - {"1", ""}:
            raise InputError(
                f"column {column.label!r} may say how many parts a row stands for. If so, give "
                f"--quantity-column {column.label!r}; if each row is one, --quantity-column none."
            )
    return None


def _is_counter(column: Column) -> bool:
    """Whether a column numbers the rows, or adds them up."""
    steps = np.diff([count for count in map(count_in, column.cells) if count is not None])
    by_one = set(steps) <= {0, 1} and steps.sum() > 1
    return bool(by_one or (len(steps) >= 12 and (all(steps > 0) or all(steps == -1))))


def _serial_column(columns: list[Column], layout: LogFormat, shelf: bool) -> Column | None:
    """The column that names each part. On a `shelf`, parts need names, so less evidence serves."""
    if name := layout.serial_column:
        return None if spelling(name) == "none" else named(columns, name)
    sides = {word for pair in usual.SIDE_WORDS for labels in pair for word in labels}

    def rank(column: Column) -> int:
        """The higher, the likelier; 0 for a column that names no parts."""
        name, distinct, count = set(words(column.name)), len(column.contents), len(column.cells)
        if name & _NO_PARTS or not distinct or column.mostly(re.compile(r"[-\d]*\.\d{1,4}$").match):
            return 0
        is_plain = name <= usual.SERIAL_COLUMNS | usual.PART_COLUMNS | sides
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
