"""Turning the side and the marks in a row into halves."""

from __future__ import annotations

from collections.abc import Sequence

from type_mating.core.errors import InputError

from . import vocabulary
from .cells import BadRowError, complaint, is_error, spelling, tidy
from .columns import Columns
from .layout import LogFormat
from .numbers import measured
from .sample import Column

Half = tuple[int, float]  # 0 for left or 1 for right, and the type's number or the reading


class Decoder:
    """Reads the cells in `places`. `side` is that of a file that holds one side alone."""

    def __init__(
        self, columns: Columns, layout: LogFormat, types: Sequence[str] | None, side: int = 0
    ) -> None:
        self._columns, self._layout, self._names, self._own_side = columns, layout, types, side
        self._types = {spelling(name): t for t, name in enumerate(types or ())}
        self._good, self._given = layout.site_words(), layout.given_sides()
        self._pair: tuple[str, str] | None = None
        self.places = [column.number for column in (columns.side, *columns.marks) if column]
        self.side_labels = [c.label for c in columns.marks] if columns.paired else ["", ""]
        self.unit = ""

    def __call__(self, cells: Sequence[str]) -> tuple[Half, ...]:
        """The halves of a row."""
        marks = self._columns.marks
        if self._columns.paired:  # the shorter side's column ends in empty cells
            sides = [side for side in (0, 1) if tidy(cells[side])] or [0]
            return tuple((side, self._mark(marks[side], cells[side])) for side in sides)
        column, own = self._columns.side, cells[-len(marks) :]
        side = self._side(column, cells[0]) if column else self._own_side
        if self._names is None and not self._layout.measurement:
            sites = enumerate(zip(marks, own, strict=True))
            mark: float = sum(self._site(site, cell) << bit for bit, (site, cell) in sites)
        else:
            mark = self._mark(marks[0], own[0])
        if column and not self.side_labels[side]:
            self.side_labels[side] = tidy(cells[0])
        return ((side, mark),)

    def _mark(self, column: Column, cell: str) -> float:
        if self._names is not None:
            if (kind := self._types.get(spelling(cell))) is None:
                remedy = f"the types are {', '.join(self._names)}; correct it, or add it to their "
                gauged = "table, or for a gauge's readings give --measurement"
                remedy += gauged if measured(cell) and not cell.strip().isdigit() else "table"
                raise _bad(column, cell, "no known type", remedy)
            return kind
        if (reading := measured(cell)) is None:
            raise _bad(column, cell, "no reading", "give a number")
        if reading[1] not in ("", self.unit):
            if self.unit:
                raise _bad(column, cell, f"not in {self.unit}, as those before", "use one unit")
            self.unit = reading[1]
        return reading[0]

    def _side(self, column: Column, cell: str) -> int:
        if (side := self._given.get(spelling(cell))) is not None:
            return side
        usual = None if self._given else vocabulary.side_of(cell)
        if usual:
            self._pair = self._pair or usual[0]
            if usual[0][0][0] == self._pair[0][0]:  # left and L may mix, but not left and top
                return usual[1]
        remedy = "name the two sides with --left-label and --right-label"
        raise _bad(column, cell, "neither side", remedy if tidy(cell) else "fill it in")

    def _site(self, column: Column, cell: str) -> int:
        word = spelling(cell)
        word = word if word in self._good else word.removesuffix(".")
        if word in self._good:
            return int(self._good[word])
        if is_error(cell) or not word:
            remedy = "settle it with --empty pass or --empty fail, or name the sites with --sites"
            raise _bad(column, cell, "", remedy)
        if self._layout.other:
            return int(self._layout.other == "pass")
        for one, other in vocabulary.UNCLEAR:
            if word in (one, other):
                raise InputError(
                    f"column {column.label!r} holds {tidy(cell)!r}, which could mean "
                    f"good or defective; settle it with --pass-label {one} or --pass-label {other}."
                )
        raise UnknownWordError(
            f"column {column.label!r} holds {tidy(cell)[:60]!r}, which is neither pass nor fail; "
            "list the words in --pass-label and --fail-label, let every other word fail with "
            "--other fail, or name the sites with --sites"
        )


class UnknownWordError(BadRowError):
    """A site's unknown word. It is often a defect's code, so that skipping its rows misleads."""


def _bad(column: Column, cell: str, what: str, remedy: str) -> BadRowError:
    return BadRowError(f"column {column.label!r} {complaint(cell, what, remedy)}")
