"""What a log's names and words mean: the usual ones, and those that a user gives."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from type_mating.core.errors import InputError, unknown

from .cells import spelling, tidy, words
from .numbers import is_unit, unit_name

SIDES = ("left", "right")
DATE_ORDERS = ("dmy", "mdy", "ymd")
UNITS_A_DAY = {"seconds": 86_400, "minutes": 1440, "hours": 24, "days": 1}
# What --keep takes besides COLUMN=WORDS.
KEPT = ("hidden", "far", "sides", "order", "gaps")
# The fields of a `LogFormat` that take several texts.
LISTS = ("sites", "measurement", "unit", "leave_out", "keep")


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words for the left side, and words for the right side that go with them.
SIDE_WORDS = (
    (_set("left l lh"), _set("right r rh")),
    (_set("active"), _set("passive")),
    (_set("inner ir"), _set("outer or")),
    (_set("top upper"), _set("bottom lower")),
    (_set("front"), _set("back")),
    (_set("bore bores hole holes"), _set("pin pins shaft shafts")),
)
SIDE_PLACES = {x: (k, s) for k, pair in enumerate(SIDE_WORDS) for s in (0, 1) for x in pair[s]}
SIDE_COLUMNS = _set("side half layer race ring hand position")
TYPE_COLUMNS = _set("type class grade bin category size group")
# A verdict on the whole part is no site of it; nor is a result, unless several columns are.
VERDICT_COLUMNS = _set("overall total verdict final disposition judgement judgment")
RESULT_COLUMNS = _set("result status outcome qc inspection pass ok accept")
REMARK_COLUMNS = _set("remark remarks comment comments note notes")
STATUS_COLUMNS = _set("status state disposition decision result verdict fate")
# Anything but "no" in such a column says that the part is not to be used.
FAULT_COLUMNS = _set("scrap scrapped reject rejected fault error defect failed used ausschuss")
OTHER_COLUMNS = _set("shift line rework reworked operator lot machine")
QUANTITY_COLUMNS = _set("qty quantity count pcs pieces parts halves")
# A column with one of these names may hold a quantity, or something else.
AMOUNT_COLUMNS = _set("amount units n frequency freq volume menge anzahl stück stückzahl quantité")
UNIT_COLUMNS = _set("unit units uom einheit unité unidad unità")
SERIAL_COLUMNS = _set("serial sn id barcode uid seriennummer")
# A column with such a name holds serial numbers if its cells differ enough.
PART_COLUMNS = _set("part cell battery plate wafer item sample no nr num number name tag label")
# In a CMM's long form, these say what each row measures, what it read, and what it should read.
FEATURE_COLUMNS = _set("characteristic feature dimension parameter merkmal")
VALUE_COLUMNS = _set("actual measured meas value reading result istwert messwert")
SPEC_COLUMNS = _set("nominal nom target set limit tol tolerance min max upper lower dev deviation")
TIME_COLUMNS = _set("time date timestamp datetime day datum zeit")
# A date or time with one of these in its name is not that of the arrival.
OTHER_TIMES = _set(
    "due calibration calibrated cal expiry ship shipping shipped order cycle takt export exported "
    "print printed modified updated until"
)
# Words that may stand beside one of the above and change nothing, as in "number of parts".
FILLERS = _set("no nr number of part piece total lot in")

_TOTAL = r"((sub|grand)[ -]?)?(totals?|sum|summe|gesamt\w*|mean|average|avg|median|std\.? ?dev\w*)"
# What a gauge writes above its readings.
_LIMIT = r"nominal|target|[ul][stc]l|((upper|lower|[+-]) ?)?(spec\.? )?(limit|tol|tolerance)"
_STATISTIC = rf"{_TOTAL}( [^\W\d]+)?|{_LIMIT}|min|max|minimum|maximum|range|count|sd|sigma"
TOTAL = re.compile(rf"(?i)\s*{_TOTAL}( [^\W\d]+)?\s*:?\s*")
LIMIT, STATISTIC = (re.compile(rf"(?i)\s*({x})\.?\s*:?\s*") for x in (_LIMIT, _STATISTIC))
_UNIT = re.compile(
    r"[(\[].{0,20}[)\]]|-+|[%#€$£]|units?:?|pcs?|ea|s|text|eur|usd|hh:mm(:ss)?"
    r"|[ymd]{2,4}[-./][ymd]{2}[-./][ymd]{2,4}( hh:mm(:ss)?)?"
)

PASSES = _set("pass passed p ok good g go accept accepted io")
FAILS = _set("fail failed f ng nok bad defect defective d no-go nogo reject rejected nio")
FAILS |= {"not ok", "no go"}
# Either of a pair may mean good, so only the user can say.
UNCLEAR = (("1", "0"), ("true", "false"), ("yes", "no"), ("y", "n"), ("o", "x"))

# What a status may say of its row. A part that was removed may come again.
USABLE, UNKNOWN, VOID, REGAUGED, REMOVED, REJECTED = range(6)
SCRAPPED = re.compile(r"\b(scrap|ausschuss|rebut|discard)")
_NO = PASSES | {"", "-", "0", "no", "n", "false", "none"}
_AT_HAND = PASSES | {"", "-", "waiting", "available", "in stock", "free", "new", "released"}
_GONE = re.compile(r"(mated|used|assembled|sold|shipped|lost|damaged)$|.*\b(hold|quarantine)")


def status_of(cell: str, column: str, is_flag: bool, by_sites: bool) -> int:
    """What a cell says of its row. A part with sites is usable though it fails somewhere."""
    word = spelling(cell).removesuffix(".")
    is_status = not STATUS_COLUMNS.isdisjoint(words(column))
    if word in (_NO if is_flag else _AT_HAND):
        return USABLE
    if re.fullmatch("re-?(gaug|gag|measur|test)ed", word):
        return REGAUGED
    if is_status and re.fullmatch("undone|void(ed)?|cancell?ed|removed", word):
        return REMOVED if word == "removed" else VOID
    failed = is_flag or (len(word) > 1 and word in FAILS) or re.search(r"\b(reject|fail)", word)
    if SCRAPPED.search(word) or (is_status and _GONE.match(word)) or (failed and not by_sites):
        return REJECTED
    return UNKNOWN if is_status and not by_sites else USABLE


def label_of(cell: str) -> str:
    """What a word in a flag shares with the cells that it names. The lots 3.1 and 3.10 differ."""
    return tidy(cell).casefold() if "." in spelling(cell) else spelling(cell)


def side_of(cell: str) -> tuple[int, int] | None:
    """For a cell such as "Inner ring": its entry in `SIDE_WORDS`, and 0 or 1 for its side."""
    first, *rest = words(cell) or [""]
    return SIDE_PLACES.get(first) if set(rest) <= SIDE_COLUMNS | {"plate", "wafer"} else None


def is_unit_row(cells: list[str]) -> bool:
    """Whether a row only gives units, as under a header."""
    return all(_UNIT.fullmatch(cell) or is_unit(cell) for cell in map(spelling, cells) if cell)


@dataclass(frozen=True, kw_only=True)
class LogFormat:
    """How to read a log, where its usual names and words do not tell. Each field is a flag too.

    Attributes:
        sheet: the name or the number of a sheet, in a workbook that has several.
        encoding: of a text file, such as "cp1250".
        decimal: the decimal mark, "." or ",", for numbers such as 1,234 that do not show it.
        side_column, type_column: the columns' names.
        sites: the names of the pass/fail columns, from site 0 on.
        left_label, right_label: what the side column calls the two sides.
        pass_label, fail_label: what a site's cell holds when it is good, and when it is defective.
            Each of the four may list several words, with commas between them.
        empty: what an empty site cell means: "pass" or "fail".
        other: what any word means that is not known as pass or fail: "pass" or "fail".
        skip_bad_rows: leave out the rows that cannot be read, and count them.
        measurement: the name of the column of a gauge's readings, or a list of several.
        unit: that of readings which state none, and to which the others are converted; or a list
            with one for each measurement.
        left_column, right_column: in a log with a row for each pair, the column of each side's
            type or reading. With several measurements, each lists its columns with commas.
        quantity_column: how many parts each row stands for; "none" for one.
        time_column: when each row arrived, or two names for the date and the time of day; "none"
            to take the rows in their order.
        time_format: the order within a date ("dmy", "mdy" or "ymd"), or the unit of times that
            are plain numbers ("seconds", "minutes", "hours" or "days").
        newest_first: the rows of a log without times run from the last part to the first.
        serial_column: names each part, so that of one gauged twice only the last row counts;
            "none" if no column does.
        leave_out: rows that are no parts, as "status=scrap,void" or "hidden"; or a list of such.
        keep: what is to be taken as it stands, though it would be set aside or asked about: rows
            such as "status=rework", "hidden" rows, "far" readings, the order of the "sides", the
            "order" of the rows, or "gaps" in the times; or a list of such.
        plain_quotes: quotes are text, such as ditto or inch marks, and enclose nothing.

    Raises:
        InputError: if a field has a wrong value, or contradicts another.

    Examples:
        >>> LogFormat(measurement=["diameter", "length"], time_format="dmy").measurements
        ('diameter', 'length')
    """

    sheet: str | None = None
    side_column: str | None = None
    type_column: str | None = None
    sites: Sequence[str] | None = None
    left_label: str | None = None
    right_label: str | None = None
    pass_label: str | None = None
    fail_label: str | None = None
    empty: str | None = None
    skip_bad_rows: bool = False
    other: str | None = None
    measurement: str | Sequence[str] | None = None
    left_column: str | None = None
    right_column: str | None = None
    quantity_column: str | None = None
    time_column: str | None = None
    time_format: str | None = None
    newest_first: bool = False
    serial_column: str | None = None
    leave_out: str | Sequence[str] | None = None
    plain_quotes: bool = False
    encoding: str | None = None
    decimal: str | None = None
    unit: str | Sequence[str] | None = None
    keep: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            listed = isinstance(value, list | tuple) and all(isinstance(x, str) for x in value)
            if name in ("newest_first", "plain_quotes", "skip_bad_rows"):
                if not isinstance(value, bool):
                    raise InputError(f"{name} is {value!r}; give true or false.")
            elif name == "sites" and value is not None and not listed:
                raise InputError(f"sites is {value!r}; give a list of column names.")
            elif not isinstance(value, str | None) and not (listed and name in LISTS):
                raise InputError(f"{name} is {value!r}; give text.")
        for what, word, known in (
            ("meaning of --empty", self.empty, ("pass", "fail")),
            ("meaning of --other", self.other, ("pass", "fail")),
            ("decimal mark", self.decimal, (".", ",")),
            ("--time-format", self.time_format, (*DATE_ORDERS, *UNITS_A_DAY)),
            *(("--keep", x, (*KEPT, "COLUMN=WORDS")) for x in listed_in(self.keep)),
            *(("--leave-out", x, ("hidden", "COLUMN=WORDS")) for x in listed_in(self.leave_out)),
        ):
            if word is not None and word not in known and not ("=" in word and "=" in known[-1]):
                raise unknown(what, word, known)
        if self.unit and (len(self.units) != len(self.measurements) or not all(self.units)):
            raise InputError(
                f"--unit is {self.unit!r}; give a unit such as mm, um, in or mAh for each "
                "--measurement."
            )
        try:
            "a".encode(self.encoding or "ascii")
        except (LookupError, ValueError):
            raise unknown("--encoding", self.encoding, ["utf-8", "cp1250", "big5"]) from None
        if bool(self.left_column) != bool(self.right_column):
            raise InputError("Give both --left-column and --right-column, or neither.")
        for one, other in ((self.left_label, self.right_label), (self.pass_label, self.fail_label)):
            if both := labels_in(one) & labels_in(other):
                raise InputError(f"The label {min(both)!r} has both meanings; they must differ.")

    @property
    def measurements(self) -> tuple[str, ...]:
        """The name of each measurement; none for a log of types or of sites."""
        return listed_in(self.measurement)

    @property
    def units(self) -> tuple[str, ...]:
        """The name of the unit that is given for each measurement, or ""."""
        return tuple(map(unit_name, listed_in(self.unit))) or ("",) * len(self.measurements)

    def keeps(self, what: str) -> bool:
        """Whether one of `KEPT` is given."""
        return what in listed_in(self.keep)

    def given_sides(self) -> dict[str, int]:
        """0 (left) or 1 (right) for each side label given. "inner" alone implies "outer"."""
        given = {x: k for k in (0, 1) for x in labels_in((self.left_label, self.right_label)[k])}
        if len(given) == 1 and (usual := side_of(label := min(given))):
            given |= dict.fromkeys(SIDE_WORDS[usual[0]][1 - usual[1]], 1 - given[label])
        return given

    def given_words(self) -> dict[str, bool]:
        """Whether a site is good, for each pass or fail label given."""
        passes = dict.fromkeys(labels_in(self.pass_label), True)
        return passes | dict.fromkeys(labels_in(self.fail_label), False)

    def site_words(self) -> dict[str, bool]:
        """Whether a site is good, for each word that is usual or was given."""
        known = dict.fromkeys(PASSES, True) | dict.fromkeys(FAILS, False)
        given = self.given_words()
        for one, other in () if self.other else (*UNCLEAR, *(pair[::-1] for pair in UNCLEAR)):
            if one in given:
                known[other] = not given[one]
        return known | given | ({"": self.empty == "pass"} if self.empty else {})


def labels_in(text: str | None) -> set[str]:
    """The `spelling` of each word of a list with commas."""
    return set(map(spelling, (text or "").split(","))) - {""}


def listed_in(field: str | Sequence[str] | None) -> tuple[str, ...]:
    """The texts in a field that takes one or several."""
    return (field,) if field and isinstance(field, str) else tuple(field or ())
