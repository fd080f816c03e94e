"""A rule on readings, run part by part on a rack that is kept on disk."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, csv_text

from ..lines import load_line
from ..measured.kernels import NOBODY
from ..measured.parts import Reading, checked
from ..measured.rules import BEST
from ..measured.screening import SIDES
from ..record import stored_record
from .rack import Entry, Rack, Slot

_LONGEST_SERIAL = 100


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
    """

    side: str
    serial: str
    mate: str | None
    slot: int | None
    scrap: tuple[str, ...]
    scrap_from: tuple[Slot, ...]


class Station:
    """A rack of measured parts, and a rule that says what to do with each new one.

    A decision is on disk before it is returned, and a call that raises has changed nothing.
    Several stations, in one process or many, may share a rack. Use each from a single thread.

    Args:
        line: the file that `fit` wrote from a log of readings.
        rack: an SQLite file, which is made if it does not exist.
        policy: "fitted", "densest-fit", "oldest-fit" or "best-fit".

    Raises:
        InputError: if the line has no readings, or the file is no rack for its measurements.

    Example:
        >>> logs = [f"examples/line/synthetic-fine-{side}.csv" for side in ("bores", "pins")]
        >>> terms = {"clearance": (0.008, 0.012), "good": 10, "capacity": 2}
        >>> layout = tm.plant.LogFormat(measurement="diameter")
        >>> tm.plant.fit(logs, layout=layout, **terms).save("line.toml")
        >>> with Station("line.toml", "rack.db") as station:
        ...     stored = station.arrive("left", "B1", 20.011)
        ...     mated = station.arrive("right", "P1", 20.001)
        >>> stored.slot, mated.mate, mated.slot
        (1, 'B1', 1)
    """

    def __init__(self, line: PathLike, rack: PathLike, policy: str = BEST) -> None:
        load_line(line)
        record = stored_record(line)
        self._rule, self._policy = record.rule(policy), policy.lower()
        self._line = self._rule.line
        self._rule.decide(np.zeros(1), self._line.past[0].readings[:1])  # so no part waits for it
        self._sides = {"left": 0, "l": 0, "right": 1, "r": 1}
        for side, label in enumerate(record.side_labels[:2]):
            for word in (label.casefold(), label.casefold().removesuffix("s")):
                self._sides.setdefault(word, side)
        self._rack = Rack(rack, self._line.measurements)
        self._events: set[int] = set()

    @property
    def measurements(self) -> tuple[str, ...]:
        """The names of a part's readings, in their order."""
        return self._line.measurements

    @property
    def capacity(self) -> int:
        """The slots of each side's rack."""
        return self._line.capacity

    def arrive(self, side: str, serial: str, readings: Reading) -> Decision:
        """Decide on a part, and store the decision.

        Args:
            side: "left" or "right", L or R, or what the fitted log called that side.
            serial: its name, which no part of that side has had.
            readings: its reading, or a list with one for each measurement.

        Returns:
            Which slot to take from or to fill, and what to scrap.

        Raises:
            InputError: for an unknown side, a repeated serial or a wild reading.
        """
        number, serial = self._side(side), _checked_serial(serial)
        new = Slot(
            SIDES[number], None, serial, tuple(checked(number, readings, len(self.measurements)))
        )
        self._line.check(number, np.array([new.readings]))
        with self._rack.transaction():
            for earlier in self._rack.named(serial):
                if earlier.place.side == new.side:
                    raise InputError(f"{serial} was entered before, and {self._story(earlier)}.")
            waiting = self._rack.waiting()
            parts = [*waiting, Entry(self._rack.add(new), new, None, None)]
            event = self._rack.note("arrival", parts[-1].id, self._policy)
            decision = self._carry_out(parts, event)
        self._events.add(event)
        return decision

    def _carry_out(self, parts: list[Entry], event: int) -> Decision:
        """Decide on the last of these parts; the others are waiting."""
        rack, new, places = self._rack, parts[-1], [part.place for part in parts]
        sides = np.array([SIDES.index(place.side) for place in places])
        fates = self._rule.decide(sides, np.array([p.readings for p in places]), len(parts) - 1)
        scrapped = np.flatnonzero(fates.scrapped)
        for k in scrapped:
            rack.take(parts[k].id, event, "scrapped")
        mate, slot = None, None
        if fates.partner[-1] != NOBODY:
            other = parts[fates.partner[-1]]
            rack.take(other.id, event, "mated", new.id)
            rack.take(new.id, event, "mated", other.id)
            mate, slot = other.place.serial, other.place.slot
        elif fates.left_at[-1] == NOBODY:
            staying = np.flatnonzero((fates.left_at == NOBODY) & (sides == sides[-1]))
            used = {places[k].slot for k in staying}
            slot = next(free for free in itertools.count(1) if free not in used)
            rack.store(new.id, slot)
        scrap = tuple(places[k] for k in scrapped)
        serials = tuple(place.serial for place in scrap)
        return Decision(new.place.side, new.place.serial, mate, slot, serials, scrap)

    def rack(self) -> tuple[Slot, ...]:
        """The waiting parts, by side and slot."""
        with self._rack.transaction():
            places = [entry.place for entry in self._rack.waiting()]
        return tuple(sorted(places, key=lambda place: (place.side, place.slot)))

    def remove(self, serial: str, side: str | None = None) -> Slot:
        """Take a waiting part out of the rack, because it is lost or damaged.

        Args:
            serial: the part's.
            side: needed only if both racks hold a part of that name.

        Returns:
            The part, and the slot that is now free.

        Raises:
            InputError: if no such part is waiting.
        """
        serial, sides = (
            _checked_serial(serial),
            SIDES if side is None else [SIDES[self._side(side)]],
        )
        with self._rack.transaction():
            known = [entry for entry in self._rack.named(serial) if entry.place.side in sides]
            waiting = [entry for entry in known if entry.fate is None]
            if not waiting:
                story = self._story(known[0]) if known else "it was never entered"
                raise InputError(f"{serial} is not in the rack: {story}.")
            if len(waiting) > 1:
                raise InputError(f"Both racks hold a {serial}; say which: remove left {serial}.")
            event = self._rack.note("removal", waiting[0].id)
            self._rack.take(waiting[0].id, event, "removed")
        self._events.add(event)
        return waiting[0].place

    def undo(self, serial: str | None = None) -> tuple[Slot | None, tuple[Slot, ...]]:
        """Take back the rack's last arrival or removal. Called again, it takes the one before.

        Args:
            serial: the part that it must concern. It is needed to undo what another station did
                while this one was at work.

        Returns:
            The part that is no longer entered, with the slot to empty if it had one (None if a
            removal was undone); and the parts to put back in their slots.

        Raises:
            InputError: if there is nothing to undo, or the last step is not the one meant.
        """
        with self._rack.transaction():
            if (last := self._rack.last_event()) is None:
                raise InputError("There is nothing to undo.")
            event, action, part = last
            place = self._rack.entry(part).place
            if serial is not None and str(serial).casefold() != place.serial.casefold():
                raise InputError(f"Only the last step can be undone, and it was {place.serial}.")
            foreign = event > min(self._events, default=event) and event not in self._events
            if serial is None and foreign:
                raise InputError(
                    f"The last step was another station's, for {place.serial}. If that is the one "
                    f"to undo, name it: undo {place.serial}."
                )
            arrived = action == "arrival"
            returning = self._rack.undo(event, part if arrived else None)
        return place if arrived else None, tuple(returning)

    def history_csv(self) -> str:
        """Every part that was entered, with its readings, its slot and its fate, as CSV."""
        with self._rack.transaction():
            rows = self._rack.history()
        return csv_text(rows)

    def close(self) -> None:
        """Let go of the rack's file. Nothing is lost if this is never called."""
        self._rack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _side(self, word: str) -> int:
        if (side := self._sides.get(str(word).casefold())) is None:
            raise InputError(f"{str(word)[:40]!r} is no side; give left or right.")
        return side

    def _story(self, entry: Entry) -> str:
        """What became of a part, so that an answer that was missed can be had again."""
        if entry.fate is None:
            return f"it waits in {entry.place.side} slot {entry.place.slot}"
        if entry.partner is None:
            return f"it was {entry.fate}"
        mate = self._rack.entry(entry.partner).place
        where = f", from {mate.side} slot {mate.slot}" if mate.slot else ""
        return f"it was mated with {mate.serial}{where}"


def _checked_serial(serial: object) -> str:
    text = str(serial).strip() if isinstance(serial, str | int | np.integer) else ""
    if not text or len(text) > _LONGEST_SERIAL or not text.isprintable() or "\ufffd" in text:
        raise InputError(
            f"The serial number is {str(serial)[:40]!r}; give 1 to {_LONGEST_SERIAL} printable "
            "characters."
        )
    return text
