"""A line as its station knows it: what is read off a part, and what the rule does with a rack."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, checksum
from type_mating.envs.paired.problem import Problem

from ..ledger import NOBODY, Fates
from ..line.decider import rule_for
from ..line.problem import number_of, side_types
from ..line.record import stored_record
from ..measured.pairing import best_pairs
from ..measured.rules import FITTED, ReadingRule
from ..reading.intake import checked_readings
from ..reading.layout import SIDES
from ..reading.numbers import reading_in
from .alarm import Chart
from .rack import Slot, rounded_clearances

_OWN_RACK = "give each line a rack of its own"


@dataclass(frozen=True)
class Pair:
    """Two parts to assemble, each with the slot that it comes from.

    Attributes:
        left, right: the parts. One that has just been gauged has no slot.
        grade: the size of the third part to take from stock; None on a line that has none.
        clearances: one for each measurement, with that size in place.
    """

    left: Slot
    right: Slot
    grade: float | None = None
    clearances: tuple[float, ...] = ()


class StationLine:
    """A line of measured parts, of types or of defect maps, with its rule.

    Attributes:
        measured: the line, if its parts have readings.
        labels: what the log called "left" and "right".
        sites: how many a defect map has; 0 on other lines.
        columns: the name and the unit of each thing that is known of a part.
        asks: what is entered for a part: each measurement, or "type", or "defect map".
        charts: for each side, the alarm's chart of each measurement, where there is one.
        description: what a rack keeps of this fit, to tell it from others.
    """

    def __init__(self, source: PathLike, policy: str | None) -> None:
        record = stored_record(source)
        self._problem, self.measured = record.problem, record.measured
        self._units = record.expected_units
        # A rule on classes could name a pair whose readings do not fit.
        self.rule = record.rule(policy or FITTED) if record.gauge else rule_for(record, policy)
        self.capacity, types = record.problem.capacity, side_types(record.problem)
        self._types, self.sites = dict(zip(SIDES, types, strict=True)), _sites(types)
        labels = record.side_labels
        named = len(labels) == 2 and not {"", "l", "r"} & set(map(str.casefold, labels))
        self.labels = dict(zip(SIDES, labels if named else SIDES, strict=True))
        self._sides = {"left": "left", "l": "left", "right": "right", "r": "right"}
        for side, label in self.labels.items():
            for word in (label.casefold(), label.casefold().removesuffix("s")):
                self._sides.setdefault(word, side)
        self.charts: dict[str, list[Chart | None]] = {x: [None] * len(record.units) for x in SIDES}
        if self.measured:
            self.columns = list(zip(self.measured.measurements, record.units, strict=True))
            self.asks, history = self.measured.measurements, self.measured.history
            for k, side in enumerate(SIDES if history.ordered else ()):
                self.charts[side] = list(map(Chart.fit, history.of(k).T))
        elif self.sites:
            names = record.layout.sites or [f"site {k + 1}" for k in range(self.sites)]
            self.columns, self.asks = [(name, "") for name in names], ("defect map",)
        else:
            self.columns, self.asks = [("type", "")], ("type",)
        self.description = json.dumps(
            {
                "fit": checksum(Path(source).read_bytes() if Path(source).is_file() else source),
                "sides": [label.casefold() for label in self.labels.values()],
                "aims": self.measured.windows.targets.tolist() if self.measured else [],
            }
        )
        self._warm_up()

    def _warm_up(self) -> None:
        """Load the rule's code now, so that no part waits for it."""
        if self.measured:
            firsts = [past.readings[0] for past in self.measured.past]
        else:
            firsts = [self._types["left"][0], self._types["right"][-1]]
        parts = [self.part(side, "", first) for side, first in zip(SIDES, firsts, strict=True)]
        self.rule.decide(*self._arrays(parts), 0)

    def side(self, word: object) -> str | None:
        """Which of "left" and "right" a word names, if either."""
        return self._sides.get(str(word).casefold())

    def reading(self, text: str, side: str, measurement: int) -> float:
        """One reading of a part, in the line's unit. A wild one is refused."""
        assert self.measured
        number = SIDES.index(side)
        part = self.measured.past[number].readings[:1].copy()  # a past part supplies the others
        part[0, measurement] = reading = reading_in(text, self._units[measurement])
        self.measured.check(number, part)
        return reading

    def type(self, given: object, side: str) -> str:
        """The name of a type. A defect map may be given as 1101 or as GGDG."""
        text = str(given).strip()
        if self.sites:
            if not re.fullmatch(f"[01]{{{self.sites}}}|[GD]{{{self.sites}}}", text.upper()):
                raise InputError(
                    f"{text[:40]!r} is no defect map; give {self.sites} digits, one a site, with 1 "
                    "for a good site and 0 for a defective one."
                )
            text = text.replace("1", "G").replace("0", "D")
        return self._types[side][number_of(text[:200], self._types[side])]

    def part(self, side: str, serial: str, given: Any) -> Slot:
        """A checked part, from its readings, its type or its map."""
        if not self.measured:
            return Slot(side, None, serial, (), self.type(given, side))
        readings = checked_readings(SIDES.index(side), given, self._units)
        self.measured.check(SIDES.index(side), np.array([readings]))
        return Slot(side, None, serial, tuple(readings))

    def cells(self, readings: Sequence[float], kind: str | None) -> Sequence[object]:
        """What a part has in the `columns`."""
        if self.sites:
            return ["pass" if letter == "G" else "fail" for letter in kind or ""]
        return readings or [kind]

    def _arrays(self, parts: Sequence[Slot]) -> tuple[Ints, Floats]:
        sides = [SIDES.index(part.side) for part in parts]
        marks = [part.readings or (number_of(part.type, self._types[part.side]),) for part in parts]
        return np.array(sides, np.int64), np.array(marks).reshape(len(parts), len(self.asks))

    def decide(self, parts: Sequence[Slot], refitted: bool) -> Fates:
        """The fates of the waiting parts and of a new one, which is the last.

        Args:
            parts: the oldest first.
            refitted: the others were stored under another fit, so some of them may fit each other
                now. Those are mated first.
        """
        (sides, marks), new = self._arrays(parts), len(parts) - 1
        fates = Fates.undecided(sides)
        if refitted and isinstance(self.rule, ReadingRule):
            left, right = (np.flatnonzero(sides[:new] == side) for side in (0, 1))
            pairs = best_pairs(self.rule.windows, marks[left], marks[right])
            fates.mate(np.column_stack([left[pairs[:, 0]], right[pairs[:, 1]]]), new)
        rest = np.flatnonzero(fates.left_at == NOBODY)
        found = self.rule.decide(sides[rest], marks[rest], len(rest) - 1)
        fates.mate(rest[found.pairs], new)
        fates.left_at[rest[found.scrapped]] = new
        if isinstance(self._problem, Problem) and fates.scrapped.any():
            ours, theirs = (self.labels[SIDES[side]] for side in (sides[new], 1 - sides[new]))
            raise InputError(
                f"The rack for {ours} is full, and this line scraps nothing. Set "
                f"{parts[new].serial} aside, and enter it after a part of the other side, {theirs}."
            )
        return fates

    def pair(self, left: Slot, right: Slot) -> Pair:
        """Two parts that fit, with their grade and their clearances."""
        if not self.measured:
            return Pair(left, right)
        windows, readings = self.measured.windows, np.array([left.readings, right.readings])
        grade = float(windows.grade(*readings))
        clearances = rounded_clearances(windows.clearances(*readings))
        return Pair(left, right, None if np.isnan(grade) else grade, clearances)

    def check_columns(self, kept: Sequence[tuple[str, str]], rack: Path) -> None:
        """Refuse a rack whose parts are known by other things than this line's, or other units."""
        theirs, ours = ([name for name, _ in columns] for columns in (kept, self.columns))
        if list(map(str.casefold, theirs)) != list(map(str.casefold, ours)):
            raise InputError(
                f"The parts in {rack} are known by {', '.join(theirs)}, but this line's by "
                f"{', '.join(ours)}; {_OWN_RACK}."
            )
        for (name, unit), (_, kept_unit) in zip(self.columns, kept, strict=True):
            if unit and kept_unit and unit != kept_unit:
                raise InputError(
                    f"{rack} has {name} in {kept_unit}, but this line in {unit}; {_OWN_RACK}."
                )

    def check_parts(
        self, waiting: Sequence[Slot], fits: set[str], pairs: Sequence[Sequence[Slot]], rack: Path
    ) -> None:
        """Refuse a rack whose waiting parts are not of this line.

        Args:
            waiting: the parts that were stored under other fits.
            fits: the descriptions of those fits, as far as they are known.
            pairs: some that were mated lately, each with its left part first.
            rack: for the message.
        """
        if any(map(self._is_swapped, fits)) or (pairs and not fits and self._fit_swapped(pairs)):
            raise InputError(
                f"The parts in {rack} wait with left and right the other way round from this "
                f"line, whose left is {self.labels['left']}. Fit it again with its sides swapped, "
                f"or {_OWN_RACK}."
            )
        for side in SIDES:
            parts, faults = [part for part in waiting if part.side == side], []
            for part in parts:
                try:
                    self.part(side, part.serial, part.readings or part.type)
                except InputError as error:
                    faults.append(
                        f"{part.serial}, which waits in {side} slot {part.slot} of {rack}, is no "
                        f"part of this line; {_OWN_RACK}. {error}"
                    )
            # One stray reading does not make a rack another line's.
            if len(faults) > (len(parts) / 2 if self.measured else 0):
                raise InputError(faults[0])

    def _is_swapped(self, description: str) -> bool:
        """Whether another fit has this one's sides the other way round, by name or by clearance."""
        theirs, ours = json.loads(description), json.loads(self.description)
        crossed = any(a == b for a, b in zip(theirs["sides"], ours["sides"][::-1], strict=True))
        mirrored = np.any(ours["aims"]) and np.allclose(
            theirs["aims"], np.negative(ours["aims"]), rtol=0.5, atol=0
        )
        return bool((crossed and theirs["sides"] != ours["sides"]) or mirrored)

    def _fit_swapped(self, pairs: Sequence[Sequence[Slot]]) -> bool:
        """A rack of format 1 does not name its sides, but its pairs show which is the larger."""
        if not self.measured:
            return False
        left, right = np.array([[part.readings for part in pair] for pair in pairs]).swapaxes(0, 1)
        fits = self.measured.windows.fits
        return bool(fits(right, left).all() and not fits(left, right).any())

    def alarm(self, side: str, readings: Floats) -> str | None:
        """A sentence if a side's latest readings (N, M) have left what was fitted."""
        moves = []
        for k, chart in enumerate(self.charts[side]):
            if chart and (shift := chart.shift(readings[:, k])):
                name, unit = self.columns[k]
                size = np.format_float_positional(abs(shift[0]), 2, fractional=False, trim="-")
                moves.append(
                    f"{name} is {size}{unit and ' '}{unit} {'above' if shift[0] > 0 else 'below'} "
                    f"its fitted mean, over the last {shift[1]} parts"
                )
        label = "" if self.labels[side] == side else f" ({self.labels[side]})"
        return f"The {side} side{label} has moved: {'; '.join(moves)}." if moves else None


def _sites(types: Sequence[Sequence[str]]) -> int:
    """How many sites there are, if the types are all the defect maps of a plate; else 0."""
    sites = len(types[0][0])
    maps = all(re.fullmatch(f"[GD]{{{sites}}}", name) for side in types for name in side)
    return sites if maps and len(types[0]) == len(types[1]) == 2**sites else 0
