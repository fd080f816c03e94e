"""A line's rule, run part by part on a rack that is kept on disk."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, csv_text

from ..ledger import NOBODY
from ..reading.intake import Reading
from ..reading.layout import SIDES
from ..reading.numbers import heading
from .line import Pair, StationLine
from .rack import Rack, Slot, StoredPart, where

_LONGEST_SERIAL = 100
_NUMBERED = re.compile(r"[LR]#(\d+)")  # the serial that the station gives a part that has none


@dataclass(frozen=True)
class Decision:
    """What to do with a part that has just been gauged.

    Attributes:
        side, serial: the part's.
        mate: the serial number of the part to mate it with, or None.
        slot: where to take that part from, in the other side's rack; or else where to put this
            one, in its own side's. None if it is scrapped at once.
        scrap: the serial numbers of the parts to scrap, which may include this one. Take them out
            first, since this part may be given one of their slots.
        scrap_from: the same parts, with their sides and slots.
        grade: the size of the third part to use with this part and its mate, or None.
        clearance: of that pair, or None. With several measurements, one for each.
        alarm: a sentence, for as long as this side's readings are off what was fitted; or None.
        pairs: every pair to assemble now. A rule on types may mate two parts that were both
            waiting, and so may any rule after a new fit. Take those out first, too.
    """

    side: str
    serial: str
    mate: str | None
    slot: int | None
    scrap: tuple[str, ...]
    scrap_from: tuple[Slot, ...]
    grade: float | None = None
    clearance: float | tuple[float, ...] | None = None
    alarm: str | None = None
    pairs: tuple[Pair, ...] = ()


@dataclass(frozen=True)
class Summary:
    """What the stations of a rack have done in a shift.

    Attributes:
        since: when the shift began, in ISO form; None for a rack that has had no part.
        left, right: the parts that came.
        pairs: those that were assembled.
        scrapped, removed: parts.
        waiting: the parts in the racks now.
    """

    since: str | None
    left: int
    right: int
    pairs: int
    scrapped: int
    removed: int
    waiting: int

    @property
    def yield_(self) -> float | None:
        """The share of the parts that were mated, of those mated or scrapped; None if none was."""
        return 2 * self.pairs / settled if (settled := 2 * self.pairs + self.scrapped) else None


class Station:
    """A rack of parts, and a rule that says what to do with each new one.

    A decision is on disk before it is returned, and a call that raises has changed nothing.
    Several stations, in one process or many, may share a rack, and threads may share a station.

    Args:
        line: the file that `fit` wrote, or a named problem with two sides.
        rack: an SQLite file, which is made if it does not exist.
        policy: a rule on readings, such as "densest-fit"; or for types and defect maps a baseline,
            such as "h2". By default the best that the line has.
        side: the only side that this station takes parts of.
        same_serials: the sides are numbered separately, so that a left and a right part with one
            serial number are two parts. Otherwise that is refused while either is waiting.
        check_parts: False to open a rack whose waiting parts are of another size, or are sided the
            other way round, so as to read or empty it. No part can arrive until they are gone.

    Raises:
        InputError: if the file is no rack, or its parts are of another line.

    Example:
        >>> logs = [f"examples/line/synthetic-fine-{side}.csv" for side in ("bores", "pins")]
        >>> terms = {"clearance": (0.008, 0.012), "good": 10, "capacity": 2}
        >>> layout = tm.plant.LogFormat(measurement="diameter")
        >>> tm.plant.fit(logs, layout=layout, **terms).save("line.toml")
        >>> with Station("line.toml", "rack.db") as station:
        ...     stored = station.arrive("left", "B1", 20.011)
        ...     mated = station.arrive("right", "P1", 20.001)
        >>> stored.slot, mated.mate, mated.slot, mated.clearance
        (1, 'B1', 1, 0.01)
    """

    def __init__(
        self,
        line: PathLike,
        rack: PathLike,
        policy: str | None = None,
        *,
        side: str | None = None,
        same_serials: bool = False,
        check_parts: bool = True,
    ) -> None:
        self.line, self._same_serials = StationLine(line, policy), same_serials
        self.side = None if side is None else self._side(side)
        self.file = Rack(rack)
        self._own_events: set[int] = set()
        try:
            with self.file.transaction():  # a rack that is refused is not upgraded either
                self.file.upgrade()
                self._check_rack(self.file.waiting() if check_parts else [])
                last = self.file.last_event()
                self._opened_after = last.id if last else 0
        except InputError:
            self.close()
            raise
        self.file.use_log()

    def _check_rack(self, waiting: list[StoredPart]) -> None:
        """Refuse a rack of another line."""
        line, kept = self.line, self.file.columns()
        if kept:
            line.check_columns(kept, self.file.path)
        if not kept or (kept != line.columns and all(unit for _, unit in line.columns)):
            self.file.set_columns(line.columns)
        if older := [entry for entry in waiting if entry.line != line.description]:
            lefts = self.file.latest("left", 50)
            pairs = [
                (one.place, self.file.entry(one.partner).place) for one in lefts if one.partner
            ]
            fits = {entry.line for entry in older if entry.line}
            line.check_parts([entry.place for entry in older], fits, pairs, self.file.path)

    @property
    def measurements(self) -> tuple[str, ...]:
        """The names of a part's readings, in their order; none on a line of types or maps."""
        return self.line.asks if self.line.measured else ()

    @property
    def capacity(self) -> int:
        """The slots of each side's rack."""
        return self.line.capacity

    def arrive(self, side: str, serial: str | None, readings: Reading | str) -> Decision:
        """Decide on a part, and store the decision.

        Args:
            side: "left" or "right", L or R, or what the fitted log called that side.
            serial: its name, which no part of that side has had, unless that part was removed.
                With None the station numbers it, as in "L#7".
            readings: its reading, or a list with one for each measurement; a text such as "9 µm"
                is converted to the line's unit. Or its type; or its defect map, as in "1101".

        Returns:
            Which slot to take from or to fill, and what to scrap.

        Raises:
            InputError: for an unknown side or type, a repeated serial or a wild reading.
        """
        side = self.own_side(side)
        with self.file.transaction():
            serial = self._next_serial(side) if serial is None else _checked_serial(serial)
            new = self.line.part(side, serial, readings)
            return self._enter(new, self.admit(side, serial))

    def regauge(self, serial: str, readings: Reading | str, side: str | None = None) -> Decision:
        """Decide anew on a part that is waiting, or was scrapped or removed, by a new reading.

        Args:
            serial: the part's.
            readings: as for `arrive`.
            side: needed only if both sides have a part of that name.

        Returns:
            What to do with it. If it waited and is stored again, it keeps its slot.

        Raises:
            InputError: if there is no such part, it has been mated, or the reading is wild.
        """
        with self.file.transaction():
            earlier = self.unmated(serial, side)
            new = self.line.part(earlier.place.side, earlier.place.serial, readings)
            return self._enter(new, earlier)

    def _enter(self, place: Slot, earlier: StoredPart | None) -> Decision:
        file, line = self.file, self.line
        waiting, last = file.waiting(), file.last_event("arrival")
        if refitted := not last or last.part.line != line.description:
            self._check_rack(waiting)  # a station with another line's file may have been at work
        new = file.add(place, line.description, earlier)
        event, old_slot = file.note("arrival", new, line.rule.name), None
        if earlier and earlier.fate is None:
            file.take(earlier, event, "regauged")
            waiting.remove(earlier)
            old_slot = earlier.place.slot
        parts = [*waiting, new]
        fates = line.decide([part.place for part in parts], refitted)
        scrap = [parts[k] for k in np.flatnonzero(fates.scrapped)]
        for part in scrap:
            file.take(part, event, "scrapped")
        pairs = []
        for left, right in ([parts[k] for k in pair] for pair in fates.pairs):
            pairs.append(pair := line.pair(left.place, right.place))
            file.mate((left, right), event, pair.clearances, pair.grade)
        mate = slot = grade = clearance = None
        for pair in (pair for pair in pairs if place in (pair.left, pair.right)):
            other, each = pair.right if place == pair.left else pair.left, pair.clearances
            mate, slot, grade = other.serial, other.slot, pair.grade
            clearance = each[0] if len(each) == 1 else each or None
        if fates.left_at[-1] == NOBODY:
            staying = (parts[k].place for k in np.flatnonzero(fates.left_at == NOBODY))
            used = {other.slot for other in staying if other.side == place.side}
            slot = old_slot or next(free for free in itertools.count(1) if free not in used)
            file.store(new, slot)
        self._own_events.add(event)
        serials, places = tuple(p.place.serial for p in scrap), tuple(p.place for p in scrap)
        side, serial, alarm = place.side, place.serial, self.alarm(place.side)
        return Decision(
            side, serial, mate, slot, serials, places, grade, clearance, alarm, tuple(pairs)
        )

    def admit(self, side: str, serial: str) -> StoredPart | None:
        """Refuse a serial that a new part cannot have. Give its entry, if it was removed."""
        serial, side, earlier = _checked_serial(serial), self._side(side), None
        with self.file.transaction():
            for entry in self.file.named(serial):
                if entry.place.side == side and entry.fate == "removed":
                    earlier = entry
                elif entry.place.side == side:
                    raise InputError(f"{serial} was entered before, and {self._story(entry)}.")
                elif entry.fate is None and not self._same_serials:
                    raise InputError(
                        f"{serial} was entered for the other side, and {self._story(entry)}. If "
                        "the sides are numbered separately, start the station with --same-serials."
                    )
        return earlier

    def unmated(self, serial: str, side: str | None = None) -> StoredPart:
        """The part of that name, which must not have been mated."""
        return self._find(serial, side, (None, "scrapped", "removed"), "cannot be gauged again")

    def _find(
        self, serial: str, side: str | None, fates: tuple[str | None, ...], otherwise: str
    ) -> StoredPart:
        serial = _checked_serial(serial)
        sides = SIDES if side is None else [self._side(side)]
        with self.file.transaction():
            known = [entry for entry in self.file.named(serial) if entry.place.side in sides]
            found = [entry for entry in known if entry.fate in fates]
            if not found:
                story = self._story(known[0]) if known else "it was never entered"
                raise InputError(f"{serial} {otherwise}: {story}.")
        if len(found) > 1:
            raise InputError(f"Both sides have a {serial}; say which, as in: left {serial}.")
        return found[0]

    def has_serials(self, side: str) -> bool | None:
        """Whether a side's last part came with a serial number; None before its first part."""
        with self.file.transaction():
            latest = self.file.latest(side, 1)
        return not _NUMBERED.fullmatch(latest[0].place.serial) if latest else None

    def _next_serial(self, side: str) -> str:
        latest = (_NUMBERED.fullmatch(entry.place.serial) for entry in self.file.latest(side, 20))
        last = max((int(found[1]) for found in latest if found), default=0)
        names = (f"{side[0].upper()}#{number}" for number in itertools.count(last + 1))
        return next(name for name in names if not self.file.named(name))

    def rack(self) -> tuple[Slot, ...]:
        """The waiting parts, by side and slot."""
        with self.file.transaction():
            places = [entry.place for entry in self.file.waiting()]
        return tuple(sorted(places, key=lambda place: (place.side, place.slot)))

    def remove(self, serial: str, side: str | None = None) -> Slot:
        """Take a waiting part out of the rack, because it is lost or damaged. It may come again.

        Args:
            serial: the part's.
            side: needed only if both racks hold a part of that name.

        Returns:
            The part, and the slot that is now free.

        Raises:
            InputError: if no such part is waiting.
        """
        with self.file.transaction():
            part = self._find(serial, side, (None,), "is not in the rack")
            event = self.file.note("removal", part)
            self.file.take(part, event, "removed")
            self._own_events.add(event)
        return part.place

    def undo(self, serial: str | None = None) -> tuple[Slot | None, tuple[Slot, ...]]:
        """Take back the rack's last arrival or removal. Called again, it takes the one before.

        Args:
            serial: the part that it must concern. It is needed to undo what another station did
                while this one was at work, or a step on the side that is not this station's.

        Returns:
            The part that is no longer entered, with the slot to empty if it had one (None if a
            removal was undone); and the parts to put back in their slots.

        Raises:
            InputError: if there is nothing to undo, or the last step is not the one meant.
        """
        with self.file.transaction():
            if (event := self.file.last_event()) is None:
                raise InputError("There is nothing to undo.")
            place = event.part.place
            if serial is not None and str(serial).casefold() != place.serial.casefold():
                raise InputError(f"Only the last step can be undone, and it was {place.serial}.")
            before_our_start = event.id <= self._opened_after and self.side in (None, place.side)
            if serial is None and event.id not in self._own_events and not before_our_start:
                raise InputError(
                    f"The last step was another station's, for {place.serial}. If that is the one "
                    f"to undo, name it: undo {place.serial}."
                )
            returning = self.file.undo(event)
        return place if event.action == "arrival" else None, tuple(returning)

    def readings(self, side: str, more: int = 0) -> Floats:
        """(N, M): a side's readings under this fit, as far back as its charts look, and `more`."""
        count = more + max((chart.memory for chart in self.line.charts[side] if chart), default=0)
        with self.file.transaction():
            found = self.file.readings(side, self.line.description, count)
        return found.reshape(-1, len(self.line.asks))

    def alarm(self, side: str) -> str | None:
        """How a side's readings have left what was fitted, in a sentence; None if they have not.

        Args:
            side: as for `arrive`.
        """
        side = self._side(side)
        return self.line.alarm(side, self.readings(side))

    def summary(self) -> Summary:
        """The shift so far. Until `new_shift` is first called, that is the rack's whole life."""
        with self.file.transaction():
            (since, counts), waiting = self.file.shift(), len(self.file.waiting())
        return Summary(since, pairs=counts.pop("mated") // 2, waiting=waiting, **counts)

    def new_shift(self) -> Summary:
        """End the shift for all stations of the rack, and give its summary. The parts stay."""
        with self.file.transaction():
            ended = self.summary()
            self.file.begin_shift()
        return ended

    def history_csv(self) -> str:
        """Every entry that was made, with its part's fate, as CSV that `fit` reads as it is."""
        count = len(self.measurements)
        before, after = ["arrived", "side", "serial"], ["slot", "fate", "until", "mate", "rule"]
        with self.file.transaction():
            header = [*before, *(heading(name, unit) for name, unit in self.file.columns()), *after]
            history = list(self.file.history())
        if count:
            header += [f"clearance {k + 1}" for k in range(count)] if count > 1 else ["clearance"]
            header += ["grade"]
        rows = (
            [
                *(row[key] for key in before),
                *self.line.cells(row["readings"], row["type"]),
                *(row[key] for key in after),
                *([*(row["clearances"] or [None] * count), row["grade"]] if count else []),
            ]
            for row in history
        )
        return csv_text([header, *rows])

    def close(self) -> None:
        """Let go of the rack's file. Nothing is lost if this is never called."""
        self.file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _side(self, word: str) -> str:
        if (side := self.line.side(word)) is None:
            raise InputError(f"{str(word)[:40]!r} is no side; give left or right.")
        return side

    def own_side(self, word: str) -> str:
        """The side that a word names, which must be one that this station takes parts of."""
        if self.side not in (None, side := self._side(word)):
            raise InputError(f"This station takes only the {self.side} side's parts.")
        return side

    def _story(self, entry: StoredPart) -> str:
        """What became of a part, so that an answer that was missed can be had again."""
        story = f"it was {entry.fate}"
        if entry.fate is None:
            story = f"it waits in {where(entry.place)}"
        elif entry.partner:
            mate = self.file.entry(entry.partner).place
            story += f" with {mate.serial}"
            story += f", from {where(mate)}" if mate.slot else ""
            story += f", using size {entry.grade:.12g}" if entry.grade is not None else ""
        if (last := self.file.last_event()) and last.part.id == entry.id:
            for other in self.file.leaving(last.id):
                if other.fate != "regauged" and entry.id not in (other.id, other.partner):
                    story += f"; {other.place.serial}, in {where(other.place)}, was {other.fate}"
                    if other.partner:
                        story += f" with {self.file.entry(other.partner).place.serial}"
        return story


def _checked_serial(serial: object) -> str:
    text = str(serial).strip() if isinstance(serial, str | int | np.integer) else ""
    if not text or len(text) > _LONGEST_SERIAL or not text.isprintable() or "\ufffd" in text:
        raise InputError(
            f"The serial number is {str(serial)[:40]!r}; give 1 to {_LONGEST_SERIAL} printable "
            "characters."
        )
    return text
