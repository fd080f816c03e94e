"""The rows of a CSV, TSV or Excel file, as people save them. Text files are streamed."""

from __future__ import annotations

import collections
import contextlib
import csv
import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from type_mating.core.errors import InputError, unknown
from type_mating.core.storage import PathLike
from type_mating.core.text import as_text

Row = tuple[int, list[str]]

MOST_TITLE_ROWS = 50

_DELIMITERS = ("\t", ";", ",", "|")
_LONGEST_LINE = 2**20
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


@dataclass(frozen=True)
class Sheet:
    """Numbered rows, with what they were read as; `delimiter` is empty for a workbook."""

    rows: Iterator[Row]
    description: str
    delimiter: str


def tidy(cell: str) -> str:
    """A cell without stray or invisible spaces."""
    return unicodedata.normalize("NFC", " ".join(cell.translate(_INVISIBLE).split()))


def spelling(cell: str) -> str:
    """What two spellings of a label share: no case, no stray spaces, one form of a number."""
    text = unicodedata.normalize("NFKC", tidy(cell)).casefold().replace("\u2212", "-")
    if re.fullmatch(r"[+-]?\d{1,15}([.,]\d{1,15})?", text):
        return f"{float(text.replace(',', '.')) + 0.0:.15g}"
    return text


def is_blank(cells: Iterable[str]) -> bool:
    """Whether a row holds nothing."""
    return not tidy("".join(cells))


@contextlib.contextmanager
def open_sheet(
    path: PathLike, most_bytes: int, sheet: str | None, flag: str = "--sheet"
) -> Iterator[Sheet]:
    """A file's rows. Its content, not its name, tells its kind. Errors within name the file."""
    try:
        with Path(path).open("rb") as file:
            _check_size(Path(path).stat().st_size, most_bytes)
            head = file.peek(400)[:400]
            if head.startswith(_WORKBOOKS):
                yield _workbook(file, most_bytes, sheet, flag)
            else:
                with as_text(file) as text:
                    yield _delimited(text)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_size(size: int, most: int, what: str = "the file has") -> None:
    if size > most:
        raise InputError(f"{what} {size:,} bytes, and the limit is {most:,}; give a part of it.")


def _lines(text: io.TextIOWrapper) -> Iterator[str]:
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE or "\0" in line:
            raise InputError("this is not a table of text; save it as CSV or xlsx.")
        yield line


def _delimited(text: io.TextIOWrapper) -> Sheet:
    lines = _lines(text)
    first = list(itertools.islice(lines, 100))
    if first and (declared := re.fullmatch(r'"?sep=(.)"?\s*', first[0], re.IGNORECASE)):
        delimiter, first[0] = declared[1], "\n"
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _regularity(first, mark))
    name = "tabs" if delimiter == "\t" else repr(delimiter)
    return Sheet(
        _records(itertools.chain(first, lines), delimiter), f"text split at {name}", delimiter
    )


def _regularity(lines: list[str], delimiter: str) -> int:
    """How many lines a delimiter cuts into the commonest number of cells, beyond one."""
    counts = collections.Counter(re.sub(r'"[^"]*"', "", line).count(delimiter) for line in lines)
    return max((times for count, times in counts.items() if count), default=0)


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    number = 0
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        read = 0
        for number, cells in enumerate(reader, start=1):
            if reader.line_num > read + 1:
                _check_quotes(number, cells, delimiter)
            read = reader.line_num
            yield number, cells
    except (csv.Error, UnicodeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"row {number + 1} cannot be read ({error}); is a quote left open?"
        ) from None


def _check_quotes(number: int, cells: list[str], delimiter: str) -> None:
    """A cell may hold line breaks, but not whole rows that an open quote has swallowed."""
    for cell in cells:
        if any(line.count(delimiter) >= max(len(cells) - 1, 1) for line in cell.split("\n")[1:]):
            raise InputError(f"row {number} opens a quote that takes in later rows; close it.")


def _workbook(file: Any, most_bytes: int, sheet: str | None, flag: str) -> Sheet:
    from python_calamine import CalamineWorkbook

    try:
        if zipfile.is_zipfile(file):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
            _check_size(unpacked, max(most_bytes, 10**8), "unpacked, the workbook has")
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = {spelling(name): name for name in book.sheet_names}
        if sheet is not None and spelling(sheet) not in names:
            raise unknown("sheet", sheet, names.values())
        pages = map(book.get_sheet_by_name, [names[spelling(sheet)]] if sheet else names.values())
        filled = [page for page in pages if min(page.height, page.width) > 1]  # not mere notes
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's panics are no `Exception`
        raise InputError(f"the workbook cannot be opened ({error}); save it again.") from None
    if len(filled) != 1:
        listed = ", ".join(repr(page.name) for page in filled)
        remedy = f"has the sheets {listed}; choose one with {flag}" if filled else "holds no table"
        raise InputError(f"the workbook {remedy}.")
    rows = (
        (number, list(map(_cell_text, row))) for number, row in enumerate(filled[0].iter_rows(), 1)
    )
    return Sheet(rows, f"sheet {filled[0].name!r}", "")


def _cell_text(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
