"""Text as editors and spreadsheets save it. The encoding is chardet's choice."""

from __future__ import annotations

import io
import sys
from typing import BinaryIO

import chardet

from .errors import InputError

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# These encodings agree on ASCII, and chardet would take a title such as "BMW" for a bitmap's mark.
_BLANK_ASCII = bytes.maketrans(bytes(range(1, 128)), b"a" * 127)


def as_text(file: BinaryIO) -> io.TextIOWrapper:
    """A seekable file as a stream of text, with every line ending in a line feed."""
    data = file.read().translate(_BLANK_ASCII)
    encoding = chardet.detect(data, max_bytes=sys.maxsize, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None:
        raise InputError("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8.")
    file.seek(0)
    return io.TextIOWrapper(file, encoding, "replace")
