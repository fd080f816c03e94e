"""A station's two racks and their history, in one SQLite file.

An *event* is the arrival of a part, or the removal of a lost one. A part is waiting until it has
the event at which it left. Undoing an event marks it and puts those parts back, so the history
keeps everything. The journal is SQLite's default, which leaves one file that can be copied.
"""

from __future__ import annotations

import contextlib
import datetime
import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, check_version

FORMAT_VERSION = 1
_APPLICATION = int.from_bytes(b"TMRK")
_PATIENCE = 10  # seconds to wait for another station's transaction
_SCHEMA = (
    "CREATE TABLE measurements (name TEXT NOT NULL)",
    """CREATE TABLE events (
        id INTEGER PRIMARY KEY, time TEXT NOT NULL, action TEXT NOT NULL, part INTEGER NOT NULL,
        rule TEXT, undone TEXT)""",
    """CREATE TABLE parts (
        id INTEGER PRIMARY KEY, side TEXT NOT NULL, serial TEXT NOT NULL, key TEXT,
        readings TEXT NOT NULL, slot INTEGER, left_at INTEGER, fate TEXT, partner INTEGER)""",
    "CREATE UNIQUE INDEX serials ON parts (key, side)",
    "CREATE INDEX leavings ON parts (left_at)",
    "CREATE UNIQUE INDEX slots ON parts (side, slot) WHERE left_at IS NULL",
)


@dataclass(frozen=True)
class Slot:
    """A part and its place. Each side's rack has its own slots, numbered from 1.

    Attributes:
        side: "left" or "right".
        slot: None for a part that never went into the rack.
        serial: as it was typed.
        readings: one for each measurement.
    """

    side: str
    slot: int | None
    serial: str
    readings: tuple[float, ...]


@dataclass(frozen=True)
class Entry:
    """A row of the table of parts. `fate` is mated, scrapped, removed or undone; or None."""

    id: int
    place: Slot
    fate: str | None
    partner: int | None


class Rack:
    """The file. Every method but `close` belongs within a `transaction`."""

    def __init__(self, path: PathLike, measurements: Sequence[str]) -> None:
        self.path, self.measurements = Path(path), tuple(measurements)
        try:
            self._db = sqlite3.connect(self.path.absolute(), _PATIENCE, isolation_level=None)
        except sqlite3.Error as error:
            raise InputError(f"Cannot open the rack {path}: {error}.") from None
        try:
            with self.transaction():
                self._create_or_check()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Keep other stations out. What is written within is on disk afterwards, or none of it."""
        try:
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield
        except sqlite3.Error as error:
            raise InputError(
                f"Cannot use the rack {self.path}: {error}. Nothing changed."
            ) from None

    def _create_or_check(self) -> None:
        (application,), (version,), (tables,) = (
            self._db.execute(query).fetchone()
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if not tables and not application:
            self._db.execute(f"PRAGMA application_id = {_APPLICATION}")
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            for statement in _SCHEMA:
                self._db.execute(statement)
            self._db.executemany("INSERT INTO measurements VALUES (?)", zip(self.measurements))
            return
        if application != _APPLICATION:
            raise InputError(f"{self.path} is another program's database; give --rack a new name.")
        check_version({"format_version": version}, FORMAT_VERSION, self.path)
        kept = [
            name for (name,) in self._db.execute("SELECT name FROM measurements ORDER BY rowid")
        ]
        if [name.casefold() for name in kept] != [name.casefold() for name in self.measurements]:
            raise InputError(
                f"The parts in {self.path} are measured by {', '.join(kept)}, but this line's by "
                f"{', '.join(self.measurements)}; give each line a rack of its own."
            )

    def _entries(self, condition: str, *values: object) -> list[Entry]:
        query = "SELECT id, side, slot, serial, readings, fate, partner FROM parts"
        return [
            Entry(number, Slot(side, slot, serial, tuple(json.loads(readings))), fate, partner)
            for number, side, slot, serial, readings, fate, partner in self._db.execute(
                f"{query} WHERE {condition} ORDER BY id", values
            )
        ]

    def waiting(self) -> list[Entry]:
        """The parts in the racks, the oldest first."""
        return self._entries("left_at IS NULL")

    def named(self, serial: str) -> list[Entry]:
        """The parts with a serial number, in any letter case: at most one of each side."""
        return self._entries("key = ?", serial.casefold())

    def entry(self, number: int) -> Entry:
        return self._entries("id = ?", number)[0]

    def add(self, place: Slot) -> int:
        """Put in a new part, still without its slot, and give its number."""
        values = place.side, place.serial, place.serial.casefold(), json.dumps(place.readings)
        query = "INSERT INTO parts (side, serial, key, readings) VALUES (?, ?, ?, ?)"
        return self._db.execute(query, values).lastrowid or 0

    def note(self, action: str, part: int, rule: str | None = None) -> int:
        """Add an event, and give its number."""
        query = "INSERT INTO events (time, action, part, rule) VALUES (?, ?, ?, ?)"
        return self._db.execute(query, (_now(), action, part, rule)).lastrowid or 0

    def store(self, part: int, slot: int) -> None:
        self._db.execute("UPDATE parts SET slot = ? WHERE id = ?", (slot, part))

    def take(self, part: int, event: int, fate: str, partner: int | None = None) -> None:
        query = "UPDATE parts SET left_at = ?, fate = ?, partner = ? WHERE id = ?"
        self._db.execute(query, (event, fate, partner, part))

    def last_event(self) -> tuple[int, str, int] | None:
        """The number, the action and the part of the newest event that is not undone."""
        query = "SELECT id, action, part FROM events WHERE undone IS NULL ORDER BY id DESC LIMIT 1"
        found = self._db.execute(query).fetchone()
        return None if found is None else (found[0], found[1], found[2])

    def undo(self, event: int, arrival: int | None) -> list[Slot]:
        """Take back an event, and the part that arrived in it. Give the parts that return."""
        self._db.execute("UPDATE events SET undone = ? WHERE id = ?", (_now(), event))
        query = "UPDATE parts SET key = NULL, left_at = 0, fate = 'undone', partner = NULL"
        self._db.execute(f"{query} WHERE id = ?", (arrival,))
        returning = [entry.place for entry in self._entries("left_at = ?", event)]
        query = "UPDATE parts SET left_at = NULL, fate = NULL, partner = NULL WHERE left_at = ?"
        self._db.execute(query, (event,))
        return returning

    def history(self) -> list[list[object]]:
        """A table with a header, and a row for each part that was ever entered."""
        rows = self._db.execute(
            """SELECT came.time, part.side, part.serial, part.readings, part.slot,
                coalesce(part.fate, 'waiting'), coalesce(came.undone, went.time), mate.serial,
                came.rule
            FROM events came JOIN parts part ON part.id = came.part
                LEFT JOIN events went ON went.id = part.left_at
                LEFT JOIN parts mate ON mate.id = part.partner
            WHERE came.action = 'arrival' ORDER BY came.id"""
        )
        after = ("slot", "fate", "until", "mate", "rule")
        table: list[list[object]] = [["arrived", "side", "serial", *self.measurements, *after]]
        return table + [[*row[:3], *json.loads(row[3]), *row[4:]] for row in rows]


def _now() -> str:
    return datetime.datetime.now().astimezone().isoformat(timespec="seconds")
