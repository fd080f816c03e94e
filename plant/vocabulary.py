"""The usual names of a log's columns, and the usual words in its cells."""

from __future__ import annotations

import re

from .sheets import spelling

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
QUANTITY_COLUMNS = frozenset({"qty", "quantity", "count", "pcs", "pieces"})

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
