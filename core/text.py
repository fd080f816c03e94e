"""Text as editors and spreadsheets save it: UTF-8, UTF-16, UTF-32 or Windows-1252."""

from __future__ import annotations

import codecs

# The error handler that reads what is not UTF-8 as Windows-1252, however late in a file it comes.
FALLBACK = "type_mating.windows"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(FALLBACK, _as_windows)


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes show. Decode with `errors=FALLBACK`."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > max(len(zeros) / 2, 4 * other.count(0)):
            return encoding
    return "utf-8-sig"


def decode(data: bytes) -> str:
    """A whole file's text."""
    return data.decode(encoding_of(data), FALLBACK)
