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
    ("top", "bottom"),
    ("upper", "lower"),
    ("front", "back"),
)
SIDE_COLUMNS = ("side", "half", "layer", "race", "ring", "hand", "position")
# From the surest name on.
TYPE_COLUMNS = ("type", "class", "grade", "bin", "category", "size", "group")
# A verdict on the whole half, which is no site of it.
VERDICT_COLUMNS = ("overall", "total", "verdict", "final", "disposition", "judgement", "judgment")
LONE_VERDICT_COLUMNS = ("result", "status", "outcome", "pass fail", "ok ng")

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
