"""Users' text, made safe to show or to name a file by."""

from __future__ import annotations

import re

_TERMINAL_CODE = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(\x07|\x1b\\))")
# Controls but tab and line feed, overrides of the writing direction, and what is no character.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """`text` without a terminal's colour codes, and with a space for each control character."""
    return _UNPRINTABLE.sub(" ", _TERMINAL_CODE.sub("", text.replace("\r\n", "\n")))


def one_line(text: str) -> str:
    """Printable text with no line break or tab."""
    return re.sub(r"\s*[\n\t]\s*", " ", printable(text))


def file_stem(text: str) -> str:
    """A short name for a file that every system and LaTeX accept. Two texts may give the same."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text)[:60].strip("-")
