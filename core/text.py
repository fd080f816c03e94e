"""Text as editors and spreadsheets save it. The encoding is chardet's choice."""

from __future__ import annotations

import functools
import io
import sys
from typing import BinaryIO

import chardet

from .errors import InputError

# With more code pages than this one, chardet takes French for Russian, and Spanish for Japanese.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_detect = functools.partial(chardet.detect, max_bytes=sys.maxsize, include_encodings=_ENCODINGS)


def as_text(file: BinaryIO, encoding: str | None = None) -> io.TextIOWrapper:
    """A seekable file as a stream of text, with every line ending in a line feed."""
    if (name := encoding or _detect(file.read())["encoding"]) is None:
        raise InputError(
            "this is not text in a known encoding; save it as UTF-8, or for a log give --encoding."
        )
    file.seek(0)
    return io.TextIOWrapper(file, name, "strict" if encoding else "replace")
