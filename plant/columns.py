"""Finding a log's header, and which columns hold the side, the type or the sites."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from dataclasses import dataclass

from type_mating.envs.errors import InputError, unknown
from type_mating.envs.problem import MAX_SITES

from . import vocabulary
from .sheets import Row, spelling, tidy
from .vocabulary import side_of, words

_MOST_TITLE_ROWS = 50
_Counts = list[collections.Counter[str]]  # for each column, how often it holds what


@dataclass(frozen=True, kw_only=True)
class LogFormat:
    """How to read a log, where its usual names and words do not tell. Each field is a flag too.

    Attributes:
        sheet: of a workbook that has several.
        side_column, type_column: the columns' names.
        sites: the names of the pass/fail columns, from site 0 on.
        left_label, right_label: what the side column calls the two sides.
        pass_label, fail_label: what a site's cell holds when it is good, and when it is defective.
        empty: what an empty site cell means: "pass" or "fail".
        skip_bad_rows: leave out the rows that cannot be read, and count them.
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

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name not in ("sites", "skip_bad_rows") and not isinstance(value, str | None):
                raise InputError(f"{name} is {value!r}; give text.")
        sites = () if self.sites is None else self.sites
        if not isinstance(sites, list | tuple) or not all(isinstance(site, str) for site in sites):
            raise InputError(f"sites is {sites!r}; give a list of column names.")
        if self.empty not in (None, "pass", "fail"):
            raise unknown("meaning of --empty", self.empty, ["pass", "fail"])
        for first, second in (("left_label", "right_label"), ("pass_label", "fail_label")):
            one, other = getattr(self, first), getattr(self, second)
            if one and other and spelling(one) == spelling(other):
                raise InputError(f"{first} and {second} are both {one!r}; they must differ.")

    def site_words(self) -> dict[str, bool]:
        """Whether a site is good, by its cell's `spelling`."""
        known = dict.fromkeys(vocabulary.PASSES, True) | dict.fromkeys(vocabulary.FAILS, False)
        given = {
            spelling(k): v for k, v in ((self.pass_label, True), (self.fail_label, False)) if k
        }
        for pair in vocabulary.UNCLEAR:
            for label, other in (pair, pair[::-1]):
                if label in given:
                    known[other] = not given[label]
        return known | given | ({"": self.empty == "pass"} if self.empty else {})


@dataclass(frozen=True)
class Columns:
    """Where a log's header is among the first rows, its names, and the columns that are read."""

    header_at: int
    names: list[str]
    side: int
    marks: list[int]  # the type column alone, or the sites

    def name(self, column: int) -> str:
        """What to call a column."""
        return self.names[column] or f"column {column + 1}"


def find_columns(first_rows: list[Row], layout: LogFormat, types: Sequence[str] | None) -> Columns:
    """The columns of a log of `types`, or of sites if that is None, from its first filled rows."""
    header_at, side = _find_side(first_rows, layout)
    names = [tidy(cell) for cell in first_rows[header_at][1]]
    rows = [cells for _, cells in first_rows[header_at + 1 :]]
    counts = [
        collections.Counter(spelling(cells[k]) for cells in rows if k < len(cells) and k != side)
        for k in range(len(names))
    ]

    if not rows:
        raise InputError(f"the log has no row below its header, row {first_rows[header_at][0]}.")
    if types is not None:
        marks = [_find_type(names, side, layout, _holding(counts, set(map(spelling, types))))]
    else:
        marks = _find_sites(names, layout, counts)
    if side in marks or len(set(marks)) < len(marks):
        raise InputError("a column is named twice among --side-column, --type-column and --sites.")
    return Columns(header_at, names, side, marks)


def _named(names: list[str], wanted: str) -> int:
    found = [k for k, name in enumerate(names) if spelling(name) == spelling(wanted)]
    found = found or [k for k, name in enumerate(names) if words(name) == words(wanted) != []]
    if not found:
        raise unknown("column", wanted, filter(None, names))
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {wanted!r}; rename all but one.")
    return found[0]


def _find_side(rows: list[Row], layout: LogFormat) -> tuple[int, int]:
    """The header is the row above the first label, in the column that is mostly side labels."""
    if not rows:
        raise InputError("the log is empty.")
    top = [cells for _, cells in rows[:_MOST_TITLE_ROWS]]
    widest = max(top, key=lambda cells: sum(map(bool, cells)))
    if layout.side_column is not None:
        for at, cells in enumerate(top):
            if words(layout.side_column) in map(words, cells) and sum(map(bool, cells)) > 1:
                return at, _named(cells, layout.side_column)
        raise unknown("side column", layout.side_column, filter(None, map(tidy, widest)))
    labels = {spelling(label) for label in (layout.left_label, layout.right_label) if label}
    surest, labelled, named = [], [], []
    for k in range(max(map(len, top))):
        cells = [row[k] if k < len(row) else "" for _, row in rows[:200]]
        heads = [
            at for at, row in enumerate(top) if sum(map(bool, row)) > 1 and _is_side_name(cells[at])
        ]
        hits = [at for at, cell in enumerate(cells) if spelling(cell) in labels or side_of(cell)]
        hits = [at for at in hits if not heads or at > heads[0]]
        if not hits or 2 * len(hits) < len(cells) - hits[0]:
            named += [(at, k) for at in heads[:1]]
        elif heads:
            surest.append((max(at for at in heads if at < hits[0]), k))
        else:
            labelled.append((hits[0] - 1, k))
    candidates = surest or labelled or sorted(named)[:1]
    if not candidates:
        raise InputError(
            f"no column holds the side (left or right) among {', '.join(map(repr, widest[:20]))}; "
            "name it with --side-column."
        )
    if len(candidates) > 1:
        listed = " and ".join(f"column {k + 1}" for _, k in candidates)
        raise InputError(f"{listed} could each hold the side; name one with --side-column.")
    at, side = candidates[0]
    if at < 0 or side >= len(rows[at][1]):
        raise InputError(
            f"row {rows[at + 1][0]} holds a half; add a header row that names the columns."
        )
    if (
        labelled
        and not surest
        and at
        and sum(map(bool, rows[at - 1][1])) >= sum(map(bool, rows[at][1]))
    ):
        raise InputError(
            f"row {rows[at][0]} may be the header or a half; settle it with --side-column."
        )
    return at, side


def _is_side_name(cell: str) -> bool:
    usual = any(word in vocabulary.SIDE_COLUMNS for word in words(cell))
    return usual and len(words(cell)) <= 2 and not side_of(cell)


def _find_type(names: list[str], side: int, layout: LogFormat, by_content: list[int]) -> int:
    if layout.type_column is not None:
        return _named(names, layout.type_column)
    usual = set(vocabulary.TYPE_COLUMNS)
    by_name = [k for k, name in enumerate(names) if k != side and usual & set(words(name))]
    candidates = [k for k in by_name if k in by_content] or by_name or by_content
    if len(candidates) != 1:
        listed = ", ".join(repr(names[k]) for k in candidates or range(len(names)))
        problem = "each could hold" if candidates else "none holds"
        raise InputError(
            f"of the columns {listed}, {problem} the type; name it with --type-column."
        )
    return candidates[0]


def _holding(counts: _Counts, labels: set[str]) -> list[int]:
    """The columns most of whose filled cells are among `labels`."""
    return [
        k
        for k, seen in enumerate(counts)
        if 2 * sum(seen[label] for label in labels - {""}) > seen.total() - seen[""]
    ]


def _likely_sites(names: list[str], layout: LogFormat, counts: _Counts) -> list[int]:
    """Columns of pass and fail words; failing that, of marks that other columns hold too."""
    known = set(layout.site_words())
    unclear = {label for pair in vocabulary.UNCLEAR for label in pair}
    given = {spelling(label) for label in (layout.pass_label, layout.fail_label) if label}
    sure = {word for word in known - unclear if len(word) > 1} | (given - unclear)
    # A column of one such word and one unknown is taken, so that reading it asks about the other.
    halfway = [k for k, seen in enumerate(counts) if len(seen) <= 3 and sure & set(seen)]
    worded = (
        [] if given & unclear else sorted({*_holding(counts, known if given else sure), *halfway})
    )
    if sites := [k for k in worded if not _is_verdict(names[k])]:
        return sites
    # Columns of 1 and 0 are taken even if no flag explains them, so that reading them asks.
    marked = [k for k in _holding(counts, known | unclear) if not _is_verdict(names[k])]
    for k in marked:
        if len(counts[k]) == 1 and len(marked) > 1:
            raise InputError(
                f"column {names[k]!r} holds {next(iter(counts[k]))!r} row after row, and may be no "
                "site at all; name the sites with --sites."
            )
    return marked or worded


def _find_sites(names: list[str], layout: LogFormat, counts: _Counts) -> list[int]:
    sites = [_named(names, site) for site in layout.sites or ()] or _likely_sites(
        names, layout, counts
    )
    if not sites:
        raise InputError(
            f"none of the columns {', '.join(map(repr, names))} holds pass or fail. Name the sites "
            "with --sites and their words with --pass-label and --fail-label; or give --values "
            "if the log has a type column."
        )
    if len(sites) > MAX_SITES:
        raise InputError(
            f"{len(sites)} columns are sites ({', '.join(names[k] for k in sites)}), and the limit "
            f"is {MAX_SITES}; choose some with --sites."
        )
    return sites


def _is_verdict(name: str) -> bool:
    lone = " ".join(words(name)) in vocabulary.LONE_VERDICT_COLUMNS
    return lone or any(word in vocabulary.VERDICT_COLUMNS for word in words(name))
