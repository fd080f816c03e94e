"""The usual names of a log's columns, and the usual words in its cells."""

from __future__ import annotations

import re

from .cells import spelling

# Each pair is (left, right).
SIDES = (
    ("left", "right"),
    ("l", "r"),
    ("lh", "rh"),
    ("active", "passive"),
    ("inner", "outer"),
    ("ir", "or"),
    ("top", "bottom"),
    ("upper", "lower"),
    ("front", "back"),
)
SIDE_COLUMNS = frozenset({"side", "half", "layer", "race", "ring", "hand", "position"})
TYPE_COLUMNS = frozenset({"type", "class", "grade", "bin", "category", "size", "group"})
# A verdict on the whole half is no site of it; nor is a result, unless several columns are.
VERDICT_COLUMNS = frozenset(
    {"overall", "total", "verdict", "final", "disposition", "judgement", "judgment"}
)
RESULT_COLUMNS = frozenset(
    {"result", "status", "outcome", "qc", "inspection", "pass", "ok", "accept"}
)
REMARK_COLUMNS = frozenset({"remark", "remarks", "comment", "comments", "note", "notes"})
OTHER_COLUMNS = frozenset({"shift", "line", "rework", "reworked", "operator", "lot", "machine"})
STATUS_COLUMNS = frozenset({"status", "state", "disposition", "decision", "result", "verdict"})
QUANTITY_COLUMNS = frozenset({"qty", "quantity", "count", "pcs", "pieces", "parts", "halves"})
# A column with one of these names may hold a quantity, or something else.
AMOUNT_COLUMNS = frozenset(
    {"amount", "units", "n", "frequency", "freq", "volume", "menge", "anzahl", "stück", "quantité"}
)
SERIAL_COLUMNS = frozenset({"serial", "sn", "id", "barcode", "uid", "seriennummer"})
# Where parts must be named, a column such as "part no." serves if its cells mostly differ.
PART_COLUMNS = SERIAL_COLUMNS | {"part", "cell", "no", "nr", "number", "name", "tag", "label"}
TIME_COLUMNS = frozenset({"time", "date", "timestamp", "datetime", "day", "datum", "zeit"})
# A date or time with one of these in its name is not that of the arrival.
OTHER_TIMES = frozenset(
    {"due", "calibration", "calibrated", "cal", "expiry", "ship", "shipping", "shipped", "order"}
    | {"cycle", "takt", "export", "exported", "print", "printed", "modified", "updated"}
)
# Words that may stand beside one of the above and change nothing, as in "number of parts".
FILLERS = frozenset({"no", "nr", "number", "of", "part", "piece", "total", "lot", "in"})

TOTAL = re.compile(
    r"\s*((sub|grand)[ -]?)?(totals?|sum|summe|gesamt\w*|mean|average|avg|median"
    r"|std\.? ?dev\w*)( [^\W\d]+)?\s*:?\s*",
    re.IGNORECASE,
)
# What a gauge writes above its readings.
LIMIT = re.compile(
    r"\s*(nominal|target|[ul][stc]l"
    r"|((upper|lower|[+-]) ?)?(spec\.? )?(limit|tol|tolerance))\.?:?\s*",
    re.IGNORECASE,
)
STATISTIC = re.compile(
    rf"{TOTAL.pattern}|{LIMIT.pattern}|\s*(min|max|minimum|maximum|range|count|sd|sigma)\.?:?\s*",
    re.IGNORECASE,
)
UNIT = re.compile(
    r"[(\[].{0,20}[)\]]|-+|[%#€$£]|units?:?|[mcμun]m|mils?|in|inch|microns?|m?g|pcs?|ea|s|text"
    r"|eur|usd|hh:mm(:ss)?|[ymd]{2,4}[-./][ymd]{2}[-./][ymd]{2,4}( hh:mm(:ss)?)?",
    re.IGNORECASE,
)
SCRAPPED = re.compile(
    r"\b(scrap|ausschuss|rebut|discard|void|re-?(gaug|gag|measur|test))", re.IGNORECASE
)

PASSES = frozenset({"pass", "passed", "p", "ok", "good", "g", "go", "accept", "accepted", "io"})
FAILS = frozenset(
    {"fail", "failed", "f", "ng", "nok", "not ok", "bad", "defect", "defective", "d", "no go"}
    | {"no-go", "nogo", "reject", "rejected", "nio"}
)
# Either of a pair may mean good, so only the user can say.
UNCLEAR = (("1", "0"), ("true", "false"), ("yes", "no"), ("y", "n"), ("o", "x"))


def words(name: str) -> list[str]:
    """The words of a column's name: `SizeClass`, `size_class` and `Size class` are alike."""
    return re.findall(r"[^\W_]+", spelling(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)))


def side_of(cell: str) -> tuple[tuple[str, str], int] | None:
    """The pair of labels that a cell such as "Inner ring" is from, and 0 or 1 for its side."""
    first, *rest = words(cell) or [""]
    for pair in SIDES:
        if first in pair and all(word in (*SIDE_COLUMNS, "plate", "wafer") for word in rest):
            return pair, pair.index(first)
    return None


def alike(first: str, second: str) -> bool:
    """Whether two words are the same, but for the ending of a plural."""
    short, long = sorted((first, second), key=len)
    endings = ("", "s", "es", "e", "n", "en") if len(short) > 2 else ("",)
    return any(long == short + ending for ending in endings) or long == f"{short[:-1]}ies"


def is_unit_row(cells: list[str]) -> bool:
    """Whether a row only gives units, as under a header."""
    return all(UNIT.fullmatch(cell) for cell in map(spelling, cells) if cell)
