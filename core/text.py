"""Text as editors and spreadsheets save it. The encoding is chardet's choice."""

from __future__ import annotations

import contextlib
import io
import re
from typing import BinaryIO

import chardet

from .errors import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_BLOCK = 2**16


def as_text(file: BinaryIO) -> io.TextIOWrapper:
    """A seekable file as a stream of text, with every line ending in a line feed."""
    encoding = chardet.detect(_sample(file), include_encodings=_ENCODINGS)["encoding"]
    if encoding is not None:
        text = io.TextIOWrapper(file, encoding, "replace")
        with contextlib.suppress(UnicodeError):  # UTF-16 that begins halfway through the file
            text.seek(0)
            text.read(1)
            text.seek(0)
            return text
    raise InputError("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8.")


def _sample(file: BinaryIO) -> bytes:
    """A block from where plain ASCII ends: a log may have a gigabyte before its first accent."""
    while block := file.read(_BLOCK):
        if found := re.search(rb"[^\x01-\x7f]", block):
            return block[found.start() // 4 * 4 :] + file.read(_BLOCK)
    return b""
