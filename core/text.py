"""Text: decoding users' files, making their words safe to show, and writing figures."""

from __future__ import annotations

import functools
import io
import math
import re
import sys
from typing import BinaryIO, Protocol

from .errors import InputError

# With more code pages than this one, chardet takes French for Russian, and Spanish for Japanese.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_TERMINAL_CODE = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(\x07|\x1b\\))")
# Controls but tab and line feed, overrides of the writing direction, and what is no character.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def as_text(file: BinaryIO, encoding: str | None = None) -> io.TextIOWrapper:
    """A seekable file as a stream of text, with every line ending in a line feed.

    Unless it is given, the encoding is chardet's choice.
    """
    import chardet

    detect = functools.partial(chardet.detect, max_bytes=sys.maxsize, include_encodings=_ENCODINGS)
    if (name := encoding or detect(file.read())["encoding"]) is None:
        raise InputError(
            "this is not text in a known encoding; save it as UTF-8, or for a log give --encoding."
        )
    file.seek(0)
    return io.TextIOWrapper(file, name, "strict" if encoding else "replace")


def printable(text: str) -> str:
    """`text` without a terminal's colour codes, and with a space for each control character."""
    return _UNPRINTABLE.sub(" ", _TERMINAL_CODE.sub("", text.replace("\r\n", "\n")))


def one_line(text: str) -> str:
    """Printable text with no line break or tab."""
    return re.sub(r"\s*[\n\t]\s*", " ", printable(text))


def file_stem(text: str) -> str:
    """A short name for a file that every system and LaTeX accept. Two texts may give the same."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text)[:60].strip("-")


# Figures, written the same in every table and on every page.


class Interval(Protocol):
    """A figure with its 95% interval."""

    @property
    def value(self) -> float: ...
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...


def fixed(value: float | None, decimals: int, unit: str = "", sign: str = "") -> str:
    """A number with so many decimals, never as minus zero; "undefined" for None.

    `sign` is "+" to show a plus, and may end in "," to group thousands.
    """
    if value is None or math.isnan(value):
        return "undefined"
    return f"{round(value, decimals) + 0.0:{sign}.{decimals}f}{unit}"


def money_decimals(scale: float, at_ten: int = 4) -> int:
    """The decimals that show sums of about `scale` as finely as `at_ten` do for sums near 10."""
    return max(0, at_ten + 1 - math.floor(math.log10(scale * 1.000001)))


def with_margin(figure: Interval, decimals: int, times: float = 1, sign: str = "") -> str:
    """A figure and half the width of its interval, as in "0.61 ±0.05"."""
    margin = times * (figure.high - figure.low) / 2
    return f"{fixed(times * figure.value, decimals, sign=sign)} ±{fixed(margin, decimals)}"
