"""Turning the side and the marks in a row into halves."""

from __future__ import annotations

from collections.abc import Sequence

from type_mating.core.errors import InputError

from . import vocabulary
from .cells import BadRowError, UnknownWordError, complaint, is_blank, is_error, spelling, tidy
from .columns import Columns
from .layout import LogFormat
from .numbers import measured
from .sample import Column
from .units import stated_unit, unit_column, unit_name

# 0 for left or 1 for right; and the type's number, or a reading for each measurement.
Half = tuple[int, tuple[float, ...]]


class Decoder:
    """Reads the cells in `places`. `side` is that of a file that holds one side alone."""

    def __init__(
        self, columns: Columns, layout: LogFormat, types: Sequence[str] | None, side: int = 0
    ) -> None:
        self._columns, self._layout, self._names, self._file_side = columns, layout, types, side
        self._types = {spelling(name): t for t, name in enumerate(types or ())}
        self._good, self._given = layout.site_words(), layout.given_sides()
        self._pair: tuple[str, str] | None = None
        marks, count = columns.marks, len(layout.measurements)
        self._by_side = [marks[: len(marks) // 2], marks[len(marks) // 2 :]]
        self.side_labels = [m[0].label for m in self._by_side] if columns.paired else ["", ""]
        self.units = [""] * count
        self.unit_columns: dict[int, Column] = {}  # by the place of the readings' column
        for k, column in enumerate(marks if count else ()):
            if found := unit_column(column, columns.others, count == 1):
                self.unit_columns[column.number] = found
            try:
                self._note_unit(k % count, column, stated_unit(column))
            except BadRowError as error:
                raise InputError(f"{error}.") from None
        read = (columns.side, *marks, *self.unit_columns.values())
        self.places = [column.number for column in read if column]

    def __call__(self, cells: Sequence[str]) -> tuple[Half, ...]:
        """The halves of a whole row."""
        if self._columns.paired:  # the shorter side's column ends in empty cells
            sides = [s for s in (0, 1) if not is_blank(cells[c.number] for c in self._by_side[s])]
            return tuple((side, self._mark(self._by_side[side], cells)) for side in sides or [0])
        column = self._columns.side
        side = self._side(column, cells) if column else self._file_side
        mark = self._mark(self._columns.marks, cells)
        if column and not self.side_labels[side]:
            self.side_labels[side] = tidy(cells[column.number])
        return ((side, mark),)

    def _mark(self, columns: list[Column], cells: Sequence[str]) -> tuple[float, ...]:
        if self._names is not None:
            return (self._type(columns[0], cells[columns[0].number], self._names),)
        if self.units:
            return tuple([self._reading(m, column, cells) for m, column in enumerate(columns)])
        return (sum(self._site(c, cells[c.number]) << bit for bit, c in enumerate(columns)),)

    def _type(self, column: Column, cell: str, names: Sequence[str]) -> int:
        if (kind := self._types.get(spelling(cell))) is None:
            remedy = f"the types are {', '.join(names)}; correct it, or add it to their table"
            if measured(cell) and not cell.strip().isdigit():
                remedy += ", or for a gauge's readings give --measurement"
            raise _bad(column, cell, "no known type", remedy)
        return kind

    def _reading(self, measurement: int, column: Column, cells: Sequence[str]) -> float:
        if (reading := measured(cells[column.number])) is None:
            raise _bad(column, cells[column.number], "no reading", "give a number")
        if reading[1]:
            self._note_unit(measurement, column, unit_name(reading[1]))
        if units := self.unit_columns.get(column.number):
            self._note_unit(measurement, column, unit_name(cells[units.number]))
        return reading[0]

    def _note_unit(self, measurement: int, column: Column, unit: str) -> None:
        before = self.units[measurement]
        if unit and before and unit != before:
            raise UnknownWordError(
                f"column {column.label!r} has the unit {unit[:20]!r}, and the readings before it "
                f"have {before!r}; use one unit, that of --clearance"
            )
        self.units[measurement] = before or unit

    def _side(self, column: Column, cells: Sequence[str]) -> int:
        cell = cells[column.number]
        if (side := self._given.get(spelling(cell))) is not None:
            return side
        usual = None if self._given else vocabulary.side_of(cell)
        if usual:
            self._pair = self._pair or usual[0]
            if usual[0][0][0] == self._pair[0][0]:  # left and L may mix, but not left and top
                return usual[1]
        remedy = "name the two sides with --left-label and --right-label"
        no_part = is_blank(cells[mark.number] for mark in self._columns.marks)
        if no_part or is_error(cell) or not tidy(cell):
            raise _bad(column, cell, "neither side", remedy if tidy(cell) else "fill it in")
        flag = f"{column.label}={tidy(cell)[:60]}"
        raise UnknownWordError(
            f"column {column.label!r} holds {tidy(cell)[:60]!r}, which is neither side; correct "
            f"it, or {remedy}. If it is a third kind of part, a log can have only two: leave it "
            f"out with --leave-out {flag!r}"
        )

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


def _bad(column: Column, cell: str, what: str, remedy: str) -> BadRowError:
    return BadRowError(f"column {column.label!r} {complaint(cell, what, remedy)}")
