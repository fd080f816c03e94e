"""A station's two racks and their history, in one SQLite file.

An *event* is the arrival of a part, or the removal of a lost one. A part is waiting until it has
the event at which it left. Undoing an event marks it and puts those parts back, so the history
keeps everything. A row that was undone, or whose part was gauged again, has no `key`: it stands for
no part.

A commit goes to a write-ahead log, which waits for the disk once where SQLite's default journal
waits five times. In the next pause the log is moved into the file, which can then be copied alone.
"""

from __future__ import annotations

import contextlib
import datetime
import json
import os
import sqlite3
import threading
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike, check_version, write_whole

_APPLICATION = int.from_bytes(b"TMRK")
_PATIENCE = 10  # seconds to wait for another station's transaction
_PAUSE = 0.5  # seconds with no commit, after which the log is moved into the file
_REQUESTS_KEPT = 10_000
# The statements that lead to each version of the format, from the one before.
_VERSIONS = (
    (
        "CREATE TABLE measurements (name TEXT NOT NULL)",
        """CREATE TABLE events (
            id INTEGER PRIMARY KEY, time TEXT NOT NULL, action TEXT NOT NULL,
            part INTEGER NOT NULL, rule TEXT, undone TEXT)""",
        """CREATE TABLE parts (
            id INTEGER PRIMARY KEY, side TEXT NOT NULL, serial TEXT NOT NULL, key TEXT,
            readings TEXT NOT NULL, slot INTEGER, left_at INTEGER, fate TEXT, partner INTEGER)""",
        "CREATE UNIQUE INDEX serials ON parts (key, side)",
        "CREATE INDEX leavings ON parts (left_at)",
        "CREATE UNIQUE INDEX slots ON parts (side, slot) WHERE left_at IS NULL",
    ),
    (
        "ALTER TABLE measurements ADD unit TEXT NOT NULL DEFAULT ''",
        "CREATE TABLE lines (id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE)",
        "ALTER TABLE parts ADD line INTEGER",  # the fit under which it was gauged
        "ALTER TABLE parts ADD type TEXT",
        "ALTER TABLE parts ADD replaces INTEGER",  # the row of its earlier reading
        "ALTER TABLE parts ADD clearances TEXT",
        "ALTER TABLE parts ADD grade REAL",
        "CREATE INDEX sides ON parts (side) WHERE key IS NOT NULL",
        # A shift begins after the part and the event that were then the last.
        "CREATE TABLE shifts (time TEXT NOT NULL, part INTEGER NOT NULL, event INTEGER NOT NULL)",
        "CREATE TABLE screens (name TEXT PRIMARY KEY, state TEXT NOT NULL)",
        "CREATE TABLE requests (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE)",
        """UPDATE parts SET clearances = (
            SELECT clearances(parts.side, parts.readings, mate.readings)
            FROM parts mate WHERE mate.id = parts.partner)""",
    ),
)
FORMAT_VERSION = len(_VERSIONS)


@dataclass(frozen=True)
class Slot:
    """A part and its place. Each side's rack has its own slots, numbered from 1.

    Attributes:
        side: "left" or "right".
        slot: None for a part that never went into the rack.
        serial: as it was typed.
        readings: one for each measurement, in the line's unit.
        type: on a line that has no readings, the part's type or its defect map, as in "GGDG".
    """

    side: str
    slot: int | None
    serial: str
    readings: tuple[float, ...]
    type: str | None = None


def where(part: Slot) -> str:
    """A part's place in words, as "left slot 3"."""
    return f"{part.side} slot {part.slot}"


@dataclass(frozen=True)
class StoredPart:
    """A row of the table of parts. A part that is waiting has no `fate`.

    Attributes:
        fate: mated, scrapped, removed, regauged or undone.
        line: the description of the fit under which it was gauged; None before format 2.
    """

    id: int
    place: Slot
    fate: str | None = None
    partner: int | None = None
    grade: float | None = None
    line: str | None = None


@dataclass(frozen=True)
class Event:
    """An "arrival" or a "removal", and its part."""

    id: int
    action: str
    part: StoredPart


class Rack:
    """The file. From `upgrade` on, which comes first, its methods belong within a `transaction`."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._lock = Path(path), threading.RLock()
        self._written, self._closed = threading.Event(), False
        try:
            if not self.path.exists():
                _create(self.path)
            self._place = self.path.absolute()
            self._stat = self._place.stat()
            if self.path.is_file() and not self._stat.st_size:
                raise InputError(
                    f"The rack {path} is an empty file, as after a copy that failed. Restore it; "
                    "or delete it, to begin with no parts waiting."
                )
            self._db = sqlite3.connect(
                self._place, timeout=_PATIENCE, isolation_level=None, check_same_thread=False
            )
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"Cannot open the rack {path}: {error}.") from None
        try:
            # These make a commit outlast a power cut with either journal, and on macOS too.
            self._db.executescript("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON")
        except sqlite3.Error as error:
            self.close()
            raise InputError(f"Cannot open the rack {path}: {error}.") from None

    def use_log(self) -> None:
        """Change to the write-ahead log. If another station is in the way, that one does it."""
        with self._lock, contextlib.suppress(sqlite3.OperationalError):
            self._db.executescript("PRAGMA wal_autocheckpoint = 10000; PRAGMA journal_mode = WAL")
        threading.Thread(target=self._checkpoint_in_pauses, daemon=True).start()

    def _checkpoint_in_pauses(self) -> None:
        while self._written.wait():
            self._written.clear()
            if self._closed:
                return
            if not self._written.wait(_PAUSE):
                self._checkpoint()

    def _checkpoint(self) -> None:
        """Empty the log into the file, unless that means waiting for somebody."""
        with self._lock, contextlib.suppress(sqlite3.Error):
            self._db.execute("PRAGMA busy_timeout = 0")
            try:
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
            finally:
                self._db.execute(f"PRAGMA busy_timeout = {1000 * _PATIENCE}")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._written.set()
            self._db.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Keep other stations out. What is written within is on disk afterwards, or none of it.

        One within another can fail alone, and is committed with the outer one.
        """
        try:
            with self._lock, self._savepoint() if self._db.in_transaction else self._outermost():
                yield
        except sqlite3.Error as error:
            raise InputError(
                f"Cannot use the rack {self.path}: {error}. Nothing changed."
            ) from None

    @contextlib.contextmanager
    def _outermost(self) -> Iterator[None]:
        if not (self._place.exists() and os.path.samestat(self._place.stat(), self._stat)):
            raise sqlite3.OperationalError("it was moved or deleted while in use")
        self._db.execute("BEGIN IMMEDIATE")
        before = self._db.total_changes
        with self._db:
            yield
        if self._db.total_changes > before:
            self._written.set()

    @contextlib.contextmanager
    def _savepoint(self) -> Iterator[None]:
        self._db.execute("SAVEPOINT inner")
        try:
            yield
        except BaseException:
            self._db.execute("ROLLBACK TO inner")
            raise
        finally:
            self._db.execute("RELEASE inner")

    def _one(self, query: str, *values: object) -> Any:
        """The first cell of a query's result, or None."""
        return next(self._db.execute(query, values), [None])[0]

    def upgrade(self) -> None:
        """Bring the file to today's format."""
        if self._one("PRAGMA application_id") != _APPLICATION:
            raise InputError(f"{self.path} is another program's database; give --rack a new name.")
        if version := self._one("PRAGMA user_version"):
            check_version({"format_version": version}, FORMAT_VERSION, self.path)
        self._db.create_function("clearances", 3, _plain_clearances)
        for number, statements in enumerate(_VERSIONS[version:], version + 1):
            for statement in (*statements, f"PRAGMA user_version = {number}"):
                self._db.execute(statement)

    def revision(self) -> str:
        """A text that changes whenever this station or another writes to the file."""
        return f"{self._one('PRAGMA data_version')}.{self._db.total_changes}"

    def columns(self) -> list[tuple[str, str]]:
        """The name and the unit of each thing that is known of a part; none in a new rack."""
        return self._db.execute("SELECT name, unit FROM measurements ORDER BY rowid").fetchall()

    def set_columns(self, columns: Sequence[tuple[str, str]]) -> None:
        self._db.execute("DELETE FROM measurements")
        self._db.executemany("INSERT INTO measurements VALUES (?, ?)", columns)

    def _entries(self, condition: str, *values: object) -> list[StoredPart]:
        query = """SELECT parts.id, side, slot, serial, readings, type, fate, partner, grade,
            description FROM parts LEFT JOIN lines ON lines.id = line"""
        return [
            StoredPart(number, Slot(side, slot, serial, tuple(json.loads(readings)), kind), *rest)
            for number, side, slot, serial, readings, kind, *rest in self._db.execute(
                f"{query} WHERE {condition}", values
            )
        ]

    def waiting(self) -> list[StoredPart]:
        """The parts in the racks, the oldest first."""
        return self._entries("left_at IS NULL ORDER BY parts.id")

    def named(self, serial: str) -> list[StoredPart]:
        """The parts with a serial number, in any letter case: at most one of each side."""
        return self._entries("key = ?", serial.casefold())

    def entry(self, number: int) -> StoredPart:
        return self._entries("parts.id = ?", number)[0]

    def leaving(self, event: int) -> list[StoredPart]:
        """The parts that left at an event."""
        return self._entries("left_at = ? ORDER BY parts.id", event)

    def latest(self, side: str, count: int) -> list[StoredPart]:
        """A side's latest parts, the newest first."""
        condition = "side = ? AND key IS NOT NULL ORDER BY parts.id DESC LIMIT ?"
        return self._entries(condition, side, count)

    def readings(self, side: str, line: str, count: int) -> Floats:
        """The readings of those of a side's latest parts that came under a fit, in their order."""
        rows = self._db.execute(
            """SELECT readings FROM (
                SELECT id, readings, line FROM parts WHERE side = ? AND key IS NOT NULL
                ORDER BY id DESC LIMIT ?)
            WHERE line = (SELECT id FROM lines WHERE description = ?) ORDER BY id""",
            (side, count, line),
        )
        return np.array(json.loads(f"[{','.join(text for (text,) in rows)}]"), float)

    def add(self, place: Slot, line: str, replaces: StoredPart | None) -> StoredPart:
        """Put in a new part, still without its slot."""
        earlier = replaces and replaces.id
        self._db.execute("UPDATE parts SET key = NULL WHERE id = ?", (earlier,))
        self._db.execute("INSERT OR IGNORE INTO lines (description) VALUES (?)", (line,))
        names = place.side, place.serial, place.serial.casefold()
        added = self._db.execute(
            """INSERT INTO parts (side, serial, key, readings, type, replaces, line)
            SELECT ?, ?, ?, ?, ?, ?, id FROM lines WHERE description = ?""",
            (*names, json.dumps(place.readings), place.type, earlier, line),
        )
        return StoredPart(added.lastrowid or 0, place, line=line)

    def note(self, action: str, part: StoredPart, rule: str | None = None) -> int:
        """Add an event, and give its number."""
        query = "INSERT INTO events (time, action, part, rule) VALUES (?, ?, ?, ?)"
        return self._db.execute(query, (_now(), action, part.id, rule)).lastrowid or 0

    def store(self, part: StoredPart, slot: int) -> None:
        self._db.execute("UPDATE parts SET slot = ? WHERE id = ?", (slot, part.id))

    def take(self, part: StoredPart, event: int, fate: str) -> None:
        query = "UPDATE parts SET left_at = ?, fate = ? WHERE id = ?"
        self._db.execute(query, (event, fate, part.id))

    def mate(
        self,
        pair: Sequence[StoredPart],
        event: int,
        clearances: Sequence[float],
        grade: float | None,
    ) -> None:
        self._db.executemany(
            """UPDATE parts SET left_at = ?, fate = 'mated', clearances = ?, grade = ?, partner = ?
            WHERE id = ?""",
            [(event, json.dumps(clearances), grade, a.id, b.id) for a, b in (pair, pair[::-1])],
        )

    def last_event(self, action: str = "%") -> Event | None:
        """The newest event that is not undone."""
        query = """SELECT id, action, part FROM events WHERE undone IS NULL AND action LIKE ?
            ORDER BY id DESC LIMIT 1"""
        found = self._db.execute(query, (action,)).fetchone()
        return None if found is None else Event(found[0], found[1], self.entry(found[2]))

    def undo(self, event: Event) -> list[Slot]:
        """Take back an event, and the part that arrived in it. Give the parts that return."""
        unmated = "partner = NULL, clearances = NULL, grade = NULL"
        self._db.execute("UPDATE events SET undone = ? WHERE id = ?", (_now(), event.id))
        if event.action == "arrival":
            self._db.execute(
                f"""UPDATE parts SET key = NULL, left_at = 0, fate = 'undone', {unmated}
                WHERE id = ?""",
                (event.part.id,),
            )
            self._db.execute(
                "UPDATE parts SET key = ? WHERE id = (SELECT replaces FROM parts WHERE id = ?)",
                (event.part.place.serial.casefold(), event.part.id),
            )
        returning = [entry.place for entry in self.leaving(event.id)]
        query = f"UPDATE parts SET left_at = NULL, fate = NULL, {unmated} WHERE left_at = ?"
        self._db.execute(query, (event.id,))
        return returning

    def begin_shift(self) -> None:
        self._db.execute(
            """INSERT INTO shifts VALUES (?, (SELECT coalesce(max(id), 0) FROM parts),
                (SELECT coalesce(max(id), 0) FROM events))""",
            (_now(),),
        )

    def shift(self) -> tuple[str | None, dict[str, int]]:
        """When the shift began, and its parts: those that came by side, those that left by fate."""
        query = "SELECT time, part, event FROM shifts ORDER BY rowid DESC LIMIT 1"
        first = self._one("SELECT time FROM events ORDER BY id LIMIT 1"), 0, 0
        since, part, event = self._db.execute(query).fetchone() or first
        counts = self._db.execute(  # the + keeps SQLite from scanning the index of all keys
            """SELECT * FROM
                (SELECT total(side = 'left'), total(side = 'right')
                    FROM parts WHERE id > ? AND +key IS NOT NULL),
                (SELECT total(fate = 'mated'), total(fate = 'scrapped'), total(fate = 'removed')
                    FROM parts WHERE left_at > ? AND +key IS NOT NULL)""",
            (part, event),
        )
        names = "left", "right", "mated", "scrapped", "removed"
        return since, dict(zip(names, map(int, counts.fetchone()), strict=True))

    def is_new_request(self, name: str) -> bool:
        """Note a page's request, and tell whether it comes for the first time."""
        added = self._db.execute("INSERT OR IGNORE INTO requests (name) VALUES (?)", (name,))
        query = "DELETE FROM requests WHERE id <= (SELECT max(id) FROM requests) - ?"
        self._db.execute(query, (_REQUESTS_KEPT,))
        return added.rowcount == 1

    def screen(self, name: str) -> Any:
        """What a page keeps between requests, or None."""
        return json.loads(self._one("SELECT state FROM screens WHERE name = ?", name) or "null")

    def set_screen(self, name: str, state: object) -> None:
        self._db.execute("REPLACE INTO screens VALUES (?, ?)", (name, json.dumps(state)))

    def history(self) -> Iterator[dict[str, Any]]:
        """A row for each entry that was ever made, in their order."""
        cursor = self._db.execute(
            """SELECT came.time AS arrived, part.side, part.serial, part.readings, part.type,
                part.slot, coalesce(came.undone, went.time) AS until, mate.serial AS mate,
                came.rule, part.clearances, part.grade,
                CASE WHEN part.key IS NULL AND came.undone IS NULL THEN 'regauged'
                    ELSE coalesce(part.fate, 'waiting') END AS fate
            FROM events came JOIN parts part ON part.id = came.part
                LEFT JOIN events went ON went.id = part.left_at
                LEFT JOIN parts mate ON mate.id = part.partner
            WHERE came.action = 'arrival' ORDER BY came.id"""
        )
        names = [column[0] for column in cursor.description]
        for cells in cursor:
            row = dict(zip(names, cells, strict=True))
            yield row | {key: json.loads(row[key] or "[]") for key in ("readings", "clearances")}


def _create(path: Path) -> None:
    """Make a rack with no tables yet. It appears whole, and never replaces another station's."""
    if (log := Path(f"{path}-wal")).exists() and not path.exists():  # of a rack that was deleted
        log.unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(":memory:")) as blank:
        blank.execute(f"PRAGMA application_id = {_APPLICATION}")
        content = blank.serialize()
    if not path.parent.is_dir():
        raise InputError(f"Cannot open the rack {path}: there is no folder {path.parent}.")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    write_whole(draft, content)
    try:
        os.link(draft, path)
    except OSError:  # another station was first, or the disk has no links
        if not path.exists():
            draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def rounded_clearances(clearances: Floats) -> tuple[float, ...]:
    """Differences of readings, without the error that binary numbers add to them."""
    return tuple(round(each, 10) + 0.0 for each in clearances.tolist())


def _plain_clearances(side: str, own: str, other: str) -> str:
    """The clearances of a pair of format 1, which had no grades."""
    left, right = (own, other) if side == "left" else (other, own)
    return json.dumps(rounded_clearances(np.subtract(json.loads(left), json.loads(right))))


def _now() -> str:
    return datetime.datetime.now().astimezone().isoformat(timespec="seconds")
