"""The lines that an operator, a scanner or a gauge sends to a station, and its answers."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from type_mating.core.errors import InputError, MissingExtraError

from ..reading.numbers import is_unit
from .line import Pair
from .rack import Slot, where
from .station import Decision, Station, Summary

_LONGEST_LINE = 1000
# Mitutoyo's cables send 01A+0000.123, and its U-WAVE receivers DT10000+00000011.88M.
_FRAME = re.compile(r"(?:0\dA|DT\d{5})([-+] *\d+(?:\.\d+)?)([MI]?)")
_FRAME_UNITS = {"M": " mm", "I": " in", "": ""}
# U-WAVE's messages about itself, and the name that a Sylvac gauge gives when it is switched on.
_STATUS = re.compile(r"(ST|TI)[01]\d{13,}|SY\d{3}(\.\w+)+")
_FAULT = re.compile(r"ERR ?\d|9\d[12]")  # what Sylvac's and Mitutoyo's send for no reading
_PORT = re.compile(r"(.+?)(?:,([1-9]\d{1,6})(?:,([78])([NEO])([12]))?)?", re.IGNORECASE)
_POLL = 0.1  # seconds
_COMMANDS = "rack, undo, remove SERIAL, again SERIAL, summary, new shift, export FILE"
_NUMBER = re.compile(r"[-+]? *(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# What no serial number looks like: it has a sign, or decimals, and nothing more but a unit.
_READING = re.compile(r"([-+] *\d+[.,]?\d*|[-+]?\d*[.,]\d+)([eE][-+]?\d+)? *\D{0,12}")
_NOISE = "".join(map(chr, range(33))) + "\ufeff"


@dataclass(frozen=True)
class Answer:
    """An answer as `data` for a program, and as `text` for a person."""

    data: dict[str, Any]
    text: str


@dataclass
class Pending:
    """A part of which some lines have come.

    Attributes:
        side: the part's.
        serial: None on a line that has none.
        readings: those so far.
        again: whether it is being gauged again.
    """

    side: str
    serial: str | None
    readings: list[float] = field(default_factory=list)
    again: bool = False


class Console:
    """One operator's dialogue with a station. A part comes on one line, or on several.

    Once a side has had serials, a reading without one is refused as a forgotten scan. Bare digits
    are taken for a serial, unless the side is known to have none.

    Args:
        station: the station.
        serials: False if parts have none. By default that is so until the first one comes.

    Attributes:
        side: the side of the parts that come without one.
        serials: whether parts have them, as far as is known.
        pending: the part that is half entered.
    """

    def __init__(self, station: Station, serials: bool | None = None) -> None:
        self.station, self._line, self.serials = station, station.line, serials
        self.side = station.side
        self.pending: Pending | None = None

    def enter(self, line: str) -> Answer | None:
        """Act on a line. A blank one, or a gauge's word about itself, has no answer."""
        line = line.strip(_NOISE).strip()
        if not line or _STATUS.fullmatch(line):
            return None
        try:
            if len(line) > _LONGEST_LINE:
                raise InputError(f"The line has more than {_LONGEST_LINE:,} characters.")
            return self._command(words_of(line)) or self._part(line)
        except InputError as error:
            return refusal(error)

    @property
    def usage(self) -> str:
        """What may be typed."""
        asks = " ".join(name.upper().replace(" ", "_") for name in self._line.asks)
        start = "Send" if self.station.side else "Type left or right, then"
        return f"{start} {'' if self.serials is False else 'SERIAL '}{asks}; or {_COMMANDS}."

    @property
    def awaited(self) -> str:
        """What should come next: "side", "serial", or one of the line's `asks`."""
        if self.pending:
            return self._line.asks[len(self.pending.readings)]
        if self.side is None:
            return "side"
        return self._line.asks[0] if self._has_serials(self.side) is False else "serial"

    @property
    def prompt(self) -> str:
        """The same in a sentence."""
        if (side := self.pending.side if self.pending else self.side) is None:
            return "Waiting for a part, with its side."
        part = (
            self.pending and self.pending.serial
        ) or f"the next part ({self._line.labels[side]})"
        return f"Waiting for the {self.awaited} of {part}."

    def _has_serials(self, side: str) -> bool | None:
        return self.station.has_serials(side) if self.serials is None else self.serials

    def _waiting(self) -> Answer:
        serial = self.pending and self.pending.serial
        return Answer({"waiting": self.awaited, "serial": serial}, self.prompt)

    def _command(self, words: list[str]) -> Answer | None:
        station = self.station
        match [words[0].lower(), *words[1:]]:
            case ["rack"]:
                return _listed(station.rack())
            case ["cancel"] | ["undo"] if self.pending:
                if self.serials and station.has_serials(self.pending.side) is False:
                    self.serials = None  # it was a stray scan, on a side that has none
                serial, self.pending = self.pending.serial, None
                return Answer({"cancelled": serial}, f"Cancelled {serial or 'the part'}.")
            case ["cancel"]:
                raise InputError("No part is half entered; to take back the last one, undo.")
            case ["undo", *serial]:
                undone, self.pending = station.undo(" ".join(serial) or None), None
                return _undone(*undone)
            case ["remove", *rest]:
                side, rest = self._named(rest, "remove")
                gone = station.remove(" ".join(rest), side)
                return Answer(
                    {"removed": asdict(gone)}, f"Removed {gone.serial}: {where(gone)} is free."
                )
            case ["again", *rest]:
                side, (name, *marks) = self._named(rest, "again")
                self.pending = None
                part = station.unmated(name, side).place
                self.pending = Pending(part.side, part.serial, again=True)
                return self._take(self.pending, self._marks(marks))
            case ["summary"]:
                return _summed(station.summary(), ended=False)
            case ["new", shift] if shift.lower() == "shift":
                return _summed(station.new_shift(), ended=True)
            case ["export" | "quit" | "exit", *_]:
                raise InputError(
                    f"{words[0]} works only in the terminal, as: export FILE, or quit."
                )
            case ["help" | "?"]:
                return Answer({"help": self.usage}, self.usage)
        return None

    def _named(self, words: list[str], command: str) -> tuple[str | None, list[str]]:
        """The side, if the words begin with one, and the rest."""
        if not words:
            raise InputError(f"Name the part, as in: {command} B0012.")
        sided = len(words) > 1 and self._line.side(words[0]) is not None
        return (words[0], words[1:]) if sided else (None, words)

    def _marks(self, words: Sequence[str]) -> list[str]:
        """Words as a part's readings, each with its sign and its unit; or as its one type."""
        if not self._line.measured:
            return [" ".join(words)] if words else []
        marks: list[str] = []
        for word in map(_without_frame, words):
            if marks and marks[-1] in ("+", "-"):
                marks[-1] += word
            elif marks and _NUMBER.fullmatch(marks[-1]) and is_unit(word):
                marks[-1] += f" {word}"
            else:
                marks.append(word)
        return marks

    def _are_marks(self, marks: Sequence[str], side: str, expected: bool) -> bool:
        """Whether texts are readings or a type. Bare digits may be a serial, unless `expected`."""
        if self._line.measured:
            return bool(marks) and all(
                _READING.fullmatch(mark) or (expected and _NUMBER.match(mark)) for mark in marks
            )
        try:
            return bool(marks and self._line.type(marks[0], side)) and (
                expected or not marks[0].isdigit()
            )
        except InputError:
            return False

    def _part(self, line: str) -> Answer:
        """A whole part, or its side, its serial or its next readings."""
        words, pending = words_of(line), self.pending
        marks = self._marks(words if self._line.measured else [line])
        if self._line.measured and _FAULT.fullmatch(line) and (pending or not line.isdigit()):
            raise InputError(f"The gauge reports {line}, and no reading. {self.prompt}")
        if pending and self._is_next_serial(pending, line):
            return self._begin(pending.side if self.side is None else self.side, line)
        if pending and self._are_marks(marks, pending.side, expected=True):
            return self._take(pending, marks)
        if not pending and self.side:
            expected = self._has_serials(self.side) is False
            if self._are_marks(marks, self.side, expected):
                return self._take(self._unnamed(self.side), marks)
        if self._line.side(words[0]) is not None:
            side = self.station.own_side(words[0])
            if len(words) == 1:
                self.side, self.pending = side, None
                return self._waiting()
            if whole := self._whole(side, words[1:], surely=True):
                return whole
        elif self.side and words[1:] and (whole := self._whole(self.side, words, surely=False)):
            return whole
        elif pending:
            return self._take(pending, marks)  # it says what is wrong with them
        elif self.side and not any(map(_READING.fullmatch, self._marks(words))):
            return self._begin(self.side, line)
        elif len(self._marks(words[2:])) == len(self._line.asks):
            self.station.own_side(words[0])  # a whole part, so its side is what is wrong
        advice = self.usage if self.side or len(words) > 1 else "Say first which side it is of."
        raise InputError(f"The line {line[:60]!r} is not understood. {advice}")

    def _whole(self, side: str, words: list[str], surely: bool) -> Answer | None:
        """Enter a part, if the words are all its readings, after its serial if it has one.

        After a side's name they are `surely` meant so, and a bad reading gets its own message.
        """
        count, (marks, unnamed) = len(self._line.asks), map(self._marks, (words[1:], words))
        if len(unnamed) == count and self._are_marks(unnamed, side, not self._has_serials(side)):
            self.pending = None
            return self._take(self._unnamed(side), unnamed)
        if len(marks) == count and (surely or self._are_marks(marks, side, expected=True)):
            self.pending = None
            return self._take(Pending(side, words[0]), marks)
        return None

    def _is_next_serial(self, pending: Pending, line: str) -> bool:
        """Whether a line is another scan where a reading was due: a serial of the same sort."""
        word, count = _without_frame(line), len(words_of(line))
        if not pending.serial or count not in (1, len(words_of(pending.serial))):
            return False
        try:
            if self._line.measured:
                self._line.reading(word, pending.side, len(pending.readings))
            else:
                self._line.type(word, pending.side)
        except InputError:
            return _like_a_serial(word) and (pending.serial.isdigit() or not word.isdigit())
        return False

    def _unnamed(self, side: str) -> Pending:
        """A part with no serial. Where others had one, its scan was forgotten."""
        if self._has_serials(side):
            raise InputError(
                "No serial number came first, so nothing is entered. Scan the part, and then gauge "
                "it. If parts have no serials now, start the station with --no-serials."
            )
        return Pending(side, None)

    def _begin(self, side: str, serial: str) -> Answer:
        numbered = self._has_serials(side) is False
        if self.serials is False or (numbered and not _like_a_serial(serial)):
            raise InputError(f"{serial[:40]!r} is no {self._line.asks[0]}.")
        self.pending, self.serials = None, True  # if it is refused, so is its reading
        self.station.admit(side, serial)
        self.pending = Pending(side, serial)
        return self._waiting()

    def _take(self, part: Pending, marks: Sequence[str]) -> Answer:
        """Add readings to a part, and enter it once it has them all."""
        line, had = self._line, len(part.readings)
        if had + len(marks) > len(line.asks):
            raise InputError(f"The line has {len(marks)} readings, too many. {self.prompt}")
        readings = [*part.readings]
        if line.measured:
            readings += [line.reading(mark, part.side, k) for k, mark in enumerate(marks, had)]
        if had + len(marks) < len(line.asks):
            part.readings, self.pending = readings, part
            return self._waiting()
        given: Any = readings or marks[0]
        if part.again and part.serial:
            decision = self.station.regauge(part.serial, given, part.side)
        else:
            decision = self.station.arrive(part.side, part.serial, given)
        self.pending = None
        return _decided(decision)


def _like_a_serial(text: str) -> bool:
    """Whether a text is more likely a scan than a slip in a reading, a type or a command."""
    return bool(re.search(r"\d", text)) and not re.search(r"^[-+]|[.,]", text)


def words_of(line: str) -> list[str]:
    """Words stand between semicolons, tabs or commas if the first ends so; else between spaces."""
    line = line.strip().lstrip("\ufeff")
    mark = None if re.match(r"\d+,\d+(?![\d.,])", line) else re.match(r"\w+ *([;\t,])", line)
    words = line.rstrip(mark[1]).split(mark[1]) if mark else line.split()
    return [word.strip() for word in words] or [""]


def refusal(error: Exception) -> Answer:
    """The answer to a line that changed nothing."""
    return Answer({"error": str(error)}, f"Refused: {error}")


def _listed(waiting: Sequence[Slot]) -> Answer:
    lines = [
        f"{where(part)}: {part.serial}  {part.type or '  '.join(map(str, part.readings))}"
        for part in waiting
    ]
    return Answer({"rack": list(map(asdict, waiting))}, "\n".join(lines) or "The rack is empty.")


def _mating(pair: Pair) -> str:
    parts = [f"{p.serial} from {where(p)}" for p in (pair.left, pair.right) if p.slot]
    size = "" if pair.grade is None else f", using size {pair.grade:.12g}"
    return f"mate {'with ' * (len(parts) == 1)}{' with '.join(parts)}{size}"


def _decided(decision: Decision) -> Answer:
    steps = list(map(_mating, decision.pairs))
    steps += [
        f"scrap {part.serial} from {where(part)}" if part.slot else "scrap it"
        for part in decision.scrap_from
    ]
    if decision.slot and decision.mate is None:
        steps.append(f"put in {decision.side} slot {decision.slot}")
    alarm = f" ALARM: {decision.alarm}" if decision.alarm else ""
    return Answer(asdict(decision), f"{decision.serial}: {'; '.join(steps)}.{alarm}")


def _undone(part: Slot | None, returning: Sequence[Slot]) -> Answer:
    steps = [f"take {part.serial} out of {where(part)}"] if part and part.slot else []
    steps += [f"put {each.serial} back in {where(each)}" for each in returning]
    data = {"undone": part and asdict(part), "put_back": list(map(asdict, returning))}
    return Answer(
        data, f"Undid {part.serial if part else 'the removal'}: {'; '.join(steps) or 'done'}."
    )


def _summed(shift: Summary, ended: bool) -> Answer:
    since = f" since {shift.since[:16].replace('T', ' ')}" if shift.since else ""
    share = "" if shift.yield_ is None else f" The yield is {shift.yield_:.1%}."
    text = (
        f"Parts{since}: {shift.left + shift.right:,} ({shift.left:,} left, {shift.right:,} right). "
        f"Pairs: {shift.pairs:,}. Scrapped: {shift.scrapped:,}. Removed: {shift.removed:,}. "
        f"Waiting: {shift.waiting:,}.{share}{' A new shift begins.' * ended}"
    )
    data = asdict(shift) | {"parts": shift.left + shift.right, "yield": shift.yield_}
    return Answer({"summary": data, "ended": ended}, text)


def lines_of(characters: Iterable[str]) -> Iterator[str]:
    """Each line as soon as its CR or LF has come. One that is too long is cut, still too long."""
    line = ""
    for character in characters:
        if character in "\r\n":
            yield line
            line = ""
        elif len(line) <= _LONGEST_LINE:
            line += character
    yield line


def _without_frame(word: str) -> str:
    """A gauge's reading as a number with its unit; any other text as it is."""
    return f"{found[1]}{_FRAME_UNITS[found[2]]}" if (found := _FRAME.fullmatch(word)) else word


class Device:
    """A gauge or a scanner on a serial port.

    Args:
        given: the port, and its settings if they are not 9600,8N1, as in "COM3,4800,7E2".

    Attributes:
        trouble: why nothing can be read just now, in a sentence; None while all is well.
    """

    def __init__(self, given: str) -> None:
        try:
            import serial
        except ImportError:
            raise MissingExtraError("station") from None
        if not (found := _PORT.fullmatch(given)) or "," in found[1]:
            raise InputError(f"--device is {given!r}; write it as COM3, or as COM3,4800,7E2.")
        self.name = found[1]
        self.trouble: str | None = None
        self._port = serial.Serial(
            baudrate=int(found[2] or 9600),
            bytesize=int(found[3] or 8),
            parity=(found[4] or "N").upper(),
            stopbits=int(found[5] or 1),
            timeout=_POLL,
            exclusive=True,  # two readers would each get a share of every line
        )
        self._port.port = self.name

    def listen(
        self, enter: Callable[[str], object], say: Callable[[str], object], stop: threading.Event
    ) -> None:
        """Hand each line to `enter` until `stop` is set, opening the port again if it is lost."""
        while not stop.is_set():
            try:
                with self._port:
                    # A line that was under way when the port opened may have lost its start.
                    early = self._port.read(_LONGEST_LINE)
                    self.trouble = None
                    say(f"{self.name} is connected.")
                    lines = lines_of(self._characters(stop))
                    if early[-1:] not in b"\r\n\0":
                        next(lines)
                    for line in lines:
                        enter(line)
            except EOFError:
                return
            except Exception as error:  # drivers raise OSError, ValueError and termios.error
                if self.trouble is None:
                    self.trouble = f"{self.name} is not connected; check its cable."
                    say(f"{self.trouble} It is tried again and again. ({error})")
                stop.wait(3 * _POLL)

    def _characters(self, stop: threading.Event) -> Iterator[str]:
        """They end only by an exception, so that half a line is never taken for a whole one."""
        while not stop.is_set():
            yield from self._port.read(self._port.in_waiting or 1).decode("ascii", "replace")
        raise EOFError
