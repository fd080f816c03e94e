"""What gauges and scanners send, and the serial ports that they send it through."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterable, Iterator

from type_mating.core.errors import InputError, MissingExtraError

LONGEST_LINE = 1000
# Mitutoyo's cables send 01A+0000.123, and its U-WAVE receivers DT10000+00000011.88M.
_FRAME = re.compile(r"(?:0\dA|DT\d{5})([-+] *\d+(?:\.\d+)?)([MI]?)")
_FRAME_UNITS = {"M": " mm", "I": " in", "": ""}
# U-WAVE's messages about itself, and the name that a Sylvac gauge gives when it is switched on.
_STATUS = re.compile(r"(ST|TI)[01]\d{13,}|SY\d{3}(\.\w+)+")
_FAULT = re.compile(r"ERR ?\d|9\d[12]")  # Sylvac's, and Mitutoyo's
_SETTINGS = re.compile(r"(.+?)(?:,([1-9]\d{1,6})(?:,([78])([NEO])([12]))?)?", re.IGNORECASE)
_POLL = 0.1  # seconds


def lines_of(characters: Iterable[str]) -> Iterator[str]:
    """Each line as soon as its CR or LF has come. One that is too long is cut, still too long."""
    line = ""
    for character in characters:
        if character in "\r\n":
            yield line
            line = ""
        elif len(line) <= LONGEST_LINE:
            line += character
    yield line


def without_frame(word: str) -> str:
    """A gauge's reading as a number with its unit; any other text as it is."""
    return f"{found[1]}{_FRAME_UNITS[found[2]]}" if (found := _FRAME.fullmatch(word)) else word


def is_status(line: str) -> bool:
    """Whether a line is a gauge's word about itself, which needs no answer."""
    return bool(_STATUS.fullmatch(line))


def is_fault(line: str) -> bool:
    """Whether a line is what a gauge sends when it has no reading."""
    return bool(_FAULT.fullmatch(line))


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
        if not (found := _SETTINGS.fullmatch(given)) or "," in found[1]:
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
                    early = self._port.read(LONGEST_LINE)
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
