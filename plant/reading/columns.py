"""What a log's columns are for: the side, and the marks that tell each half's type.

A mark is a type's name, a gauge's reading, or a pass or fail at each site. A log has a side
column and a row for each half; or a row for each pair; or it holds one side alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from type_mating.core.errors import InputError, unknown

from . import vocabulary
from .cells import Row, spelling, tidy, unmerged
from .header import header_above_marks, header_by_marks, header_by_side, is_side_name
from .layout import LogFormat
from .numbers import measured
from .sample import Column, listing, named
from .sites import find_sites
from .vocabulary import alike, side_of, words


@dataclass(frozen=True)
class Columns:
    """Where a log's header is among the first rows, and what its columns are for."""

    header_at: int
    side: Column | None
    marks: list[Column]  # of the sites, the type or the readings; if `paired`, left then right
    others: list[Column]
    paired: bool = False


@dataclass(frozen=True)
class Search:
    """A search of a log's first filled rows: for `types`, a measurement, or else for sites."""

    rows: list[Row]
    layout: LogFormat
    types: Sequence[str] | None
    may_be_empty: bool = False

    def __post_init__(self) -> None:
        if not self.rows:
            raise InputError("the log is empty.")

    def both_sides(self) -> Columns:
        """The columns of a log that holds both sides."""
        if self.layout.left_column:
            return self._pairs(self._header_naming(self._given(0)[0], "--left-column"))
        try:
            at, number = header_by_side(self.rows, self.layout)
            columns = self._below(at)
            side = (
                named(columns, self.layout.side_column)
                if self.layout.side_column
                else _undoubted(columns[number], columns)
            )
        except InputError:
            found = header_by_marks(self.rows, self._names_a_pair, self._is_mark)
            if found is None or self.layout.side_column:
                raise
            return self._pairs(found)
        return self._with_marks(at, side, columns, self._wanted)

    def one_side(self, side: int) -> Columns:
        """The columns of a log that holds the left side (0) or the right side (1) alone."""
        wanted = self._given(side) or self._wanted
        if name := next(iter(wanted or self.layout.sites or ()), None):
            at = self._header_naming(name, "column")
        else:
            found = header_by_marks(self.rows, _names_types, self._is_mark) if self.types else None
            at = header_above_marks(self.rows, self._is_mark) if found is None else found
        columns = self._below(at)
        for column in columns:
            sides = {usual[1] for cell in column.contents if (usual := side_of(cell))}
            if len(sides) > 1 and is_side_name(column.name) and not column.is_named({"position"}):
                raise InputError(
                    f"column {column.label!r} holds both sides, but of two files each is taken for "
                    "one side. If they are parts of one log, say so with --side-column."
                )
        return self._with_marks(at, None, columns, wanted)

    @property
    def _wanted(self) -> list[str]:
        """The names of the measurements, or that of the type's column if it is given."""
        return [*self.layout.measurements] or [*filter(None, [self.layout.type_column])]

    def _given(self, side: int) -> list[str]:
        """The columns that --left-column or --right-column names: one for each measurement."""
        text, count = (self.layout.left_column, self.layout.right_column)[side], len(self._wanted)
        names = [] if not text else text.split(",") if count > 1 else [text]
        if names and len(names) != max(count, 1):
            raise InputError(
                f"with {count} measurements, --left-column and --right-column must each list "
                f"{count} columns, with commas between them."
            )
        return names

    def _is_mark(self, cell: str) -> bool:
        if self.layout.measurement:
            return measured(cell) is not None
        known = map(spelling, self.types) if self.types else self.layout.site_words()
        return bool(tidy(cell)) and spelling(cell) in known

    def _header_naming(self, name: str, what: str) -> int:
        for names in (lambda cell: words(cell) == words(name), lambda cell: _has(cell, name)):
            at = header_by_marks(self.rows, lambda cells: any(map(names, cells)), self._is_mark)  # noqa: B023
            if at is not None:
                return at
        widest = max((cells for _, cells in self.rows[:50]), key=lambda row: sum(map(bool, row)))
        raise unknown(what, name, filter(None, map(tidy, widest)))

    def _below(self, at: int) -> list[Column]:
        (row, header), *below = self.rows[at:]
        units = below.pop(0)[1] if len(below) > 1 and vocabulary.is_unit_row(below[0][1]) else []
        if not below and not self.may_be_empty:
            raise InputError(f"the log has no row below its header, row {row}.")
        body = [unmerged(cells, header) for _, cells in below]
        return [
            Column(k, tidy(name), tuple(_cell(cells, k) for cells in body), _cell(units, k))
            for k, name in enumerate(header)
        ]

    def _with_marks(
        self, at: int, side: Column | None, columns: list[Column], wanted: list[str]
    ) -> Columns:
        rest = [column for column in columns if column is not side]
        if wanted:
            marks = [_called(rest, name) for name in wanted]
        elif self.types is None:
            marks = find_sites(rest, self.layout)
        else:
            marks = [_find_type(rest, self.types)]
        if len(set(marks)) < len(marks):
            raise InputError(f"--{'measurement' if wanted else 'sites'} names a column twice.")
        return Columns(at, side, marks, [column for column in rest if column not in marks])

    def _names_a_pair(self, header: list[str]) -> bool:
        return all(self._pair(header, name) for name in self._wanted or [""])

    def _pair(self, header: list[str], wanted: str) -> tuple[int, int] | None:
        """The places of the only two names like "inner class" and "outer class", if any."""
        given = self.layout.given_sides()
        labels = [[label for label in given if given[label] == side] for side in (0, 1)]
        found = set()
        for lefts, rights in [labels] if given else [([a], [b]) for a, b in vocabulary.SIDES]:
            found |= {
                (j, k)
                for j, left in enumerate(header[:200])
                if any(_has(left, label) for label in lefts)
                for k, right in enumerate(header[:200])
                if k != j and any(_has(right, label) for label in rights)
                if len(set(words(left)) ^ set(words(right))) <= 2
            }
        usual = {wanted} if wanted else vocabulary.TYPE_COLUMNS
        best = [(j, k) for j, k in found if any(_has(header[j], name) for name in usual)]
        best = best or [(j, k) for j, k in found if side_of(header[j]) or len(words(header[j])) < 2]
        return best[0] if len(best) == 1 else None

    def _pairs(self, at: int) -> Columns:
        if self.types is None and not self.layout.measurement:
            raise InputError(
                "a row holds a pair. Give --values if its cells are types, or --measurement if "
                "they are readings; a log of sites needs a row for each half."
            )
        columns = self._below(at)
        if self.layout.left_column:
            marks = [_called(columns, name) for name in (*self._given(0), *self._given(1))]
        else:
            pairs = [self._pair(self.rows[at][1], name) for name in self._wanted or [""]]
            marks = [columns[pair[side]] for side in (0, 1) for pair in pairs if pair]
            known = set(map(spelling, self.types or ()))
            for column in columns:
                if column not in marks and _names_types([column.name]) and column.holds(known):
                    raise InputError(
                        f"{listing(marks)} may hold the types of a pair, or counts of each "
                        f"{column.label!r}. For pairs give --left-column and --right-column; for "
                        "counts, a row for each side and type, with a quantity column."
                    )
        if len(set(marks)) < len(marks):
            raise InputError("--left-column and --right-column must name different columns.")
        return Columns(at, None, marks, [c for c in columns if c not in marks], paired=True)


def _cell(cells: list[str], k: int) -> str:
    return spelling(cells[k]) if k < len(cells) else ""


def _has(cell: str, name: str) -> bool:
    """Whether a cell has the words of a name, as "Bore diameter (mm)" has those of "diameter"."""
    present, wanted = words(cell), words(name)
    return bool(wanted) and all(any(alike(word, other) for other in present) for word in wanted)


def _called(columns: list[Column], name: str) -> Column:
    """The column of a name; failing that, the only one whose name has its words."""
    longer = [column for column in columns if _has(column.name, name)]
    if not longer or any(words(column.name) == words(name) for column in longer):
        return named(columns, name)
    if len(longer) > 1:
        raise InputError(f"{name!r} could mean each of {listing(longer)}; give the whole name.")
    return longer[0]


def _names_types(cells: list[str]) -> bool:
    names = map(words, cells)
    return any(len(name) <= 3 and not vocabulary.TYPE_COLUMNS.isdisjoint(name) for name in names)


def _undoubted(side: Column, columns: list[Column]) -> Column:
    """The column named "side" if there is one; else `side`, if no other has as good a claim."""
    if any(spelling(column.name) == "side" and len(column.contents) > 1 for column in columns):
        return named(columns, "side")
    rivals = [
        column
        for column in columns
        if column is not side
        and len(column.contents) == 2
        and (
            is_side_name(column.name)
            or (not is_side_name(side.name) and all(map(side_of, column.contents)))
        )
    ]
    if rivals:
        raise InputError(
            f"{listing([side, *rivals])} could each hold the side; name one with --side-column."
        )
    return side


def _find_type(columns: list[Column], types: Sequence[str]) -> Column:
    known = set(map(spelling, types))
    by_content = [column for column in columns if column.holds(known)]
    by_name = [column for column in columns if column.is_named(vocabulary.TYPE_COLUMNS)]
    candidates = [column for column in by_name if column in by_content] or by_name or by_content
    most = max((len(column.contents & known) for column in candidates), default=0)
    candidates = candidates + [
        c for c in by_content if c.contents <= known and len(c.contents) > most > 0
    ]
    if len(candidates) != 1:
        problem = "each could hold" if candidates else "none holds"
        raise InputError(
            f"of the columns {listing(candidates or columns)}, {problem} the type; name it with "
            "--type-column."
        )
    return candidates[0]
