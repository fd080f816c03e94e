"""A table: the numbered rows of text in a CSV, TSV or Excel file, as people save them."""

from __future__ import annotations

import collections
import contextlib
import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike
from type_mating.core.text import as_text

from .cells import Row
from .layout import LogFormat
from .workbooks import SIGNATURES, check_size, sheet_rows

_DELIMITERS = ("\t", ";", ",", "|")
_LONGEST_LINE = 2**20
_QUOTE = "close it, or if a log's quotes are mere text, give --plain-quotes"
_QDAS_KEYS = re.compile(rb"(\xef\xbb\xbf)?(K\d{4}(/\d+)* .*\n){2}")


@dataclass(frozen=True)
class Table:
    """A file's name and its numbered rows, and in words what it was read as (`source`).

    Attributes:
        delimiter: empty for a workbook.
        hidden_rows: the numbers of the rows that a spreadsheet does not show.
        code_page: the encoding, if it is no Unicode and so could only be guessed.
    """

    name: str
    rows: Iterator[Row]
    source: str
    delimiter: str = ""
    hidden_rows: Sequence[int] = ()
    code_page: str = ""

    def check_names(self, names: Iterable[str], garbled: str) -> None:
        """Refuse a name that matches `garbled`, as one in another code page would."""
        for name in filter(re.compile(garbled).search, names) if self.code_page else ():
            raise InputError(
                f"the name {name!r} may be garbled. Give the file's code page, as in --encoding "
                "cp1252 (Western), cp1251 (Russian), cp932 (Japanese) or gbk (Chinese)."
            )


@contextlib.contextmanager
def open_table(
    path: PathLike, most_bytes: int, layout: LogFormat, sheet_flag: str = "--sheet"
) -> Iterator[Table]:
    """A file's rows. Its content tells its kind, and an `InputError` in the block gets its name."""
    name = Path(path).name
    try:
        with Path(path).open("rb") as file:
            check_size(Path(path).stat().st_size, most_bytes)
            if _QDAS_KEYS.match(start := file.peek(1000)):
                raise InputError("this is a Q-DAS file, not a table; export its values as CSV.")
            if start.startswith(SIGNATURES):
                rows, sheet, hidden = sheet_rows(file, most_bytes, layout.sheet, sheet_flag)
                yield Table(name, rows, f"sheet {sheet!r}", "", hidden)
            else:
                with as_text(file, layout.encoding) as text:
                    rows, mark = _split_rows(text, layout.plain_quotes)
                    at = {"\t": "tabs", " ": "spaces"}.get(mark, repr(mark))
                    sure = layout.encoding or text.encoding.lower().startswith("utf")
                    guess = "" if sure else text.encoding
                    yield Table(name, rows, f"{guess} text split at {at}".strip(), mark, (), guess)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except UnicodeError:
        raise InputError(f"{path} is not in {layout.encoding}; correct --encoding.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _split_rows(text: TextIO, plain_quotes: bool) -> tuple[Iterator[Row], str]:
    """The numbered rows, and the delimiter that they were split at."""
    first = list(filter(None, (text.readline(_LONGEST_LINE) for _ in range(100))))
    if any(len(line) == _LONGEST_LINE or "\0" in line for line in first):
        raise InputError("this is not a table of text; save it as CSV or xlsx.")
    if first and (declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', first[0], re.IGNORECASE)):
        delimiter, first[0] = declared[1], "\n"
    else:
        delimiter = _delimiter([re.sub(r'"[^"]*"', "q", line) for line in first if line.strip()])
    lines: Iterable[str] = itertools.chain(first, text)
    if delimiter == " ":
        lines = (line.rstrip() + "\n" for line in lines)
    return _records(lines, delimiter, plain_quotes), delimiter


def _delimiter(lines: list[str]) -> str:
    """The most regular of the usual marks; failing those, spaces, or none for a single column."""

    def regularity(counts: Iterable[int]) -> int:
        """How many lines have the commonest count, 0 aside."""
        return max(collections.Counter(filter(None, counts)).values(), default=0)

    best = max(_DELIMITERS, key=lambda mark: regularity(line.count(mark) for line in lines))
    # A header has its delimiter beside a letter; commas between digits alone are decimal marks.
    cutting = [line for line in lines if best in re.sub(r"(?<=\d),(?=\d)", "", line)]
    if len(cutting) > 1 or (cutting and 2 * sum(best in line for line in lines) > len(lines)):
        return best
    # A number and its unit, such as "20.01 mm", are one cell.
    gaps = (len(re.sub(r"(?<=\d) [mµμu]m\b", "", line).split()) - 1 for line in lines)
    if 2 * regularity(gaps) > len(lines):
        return " "
    return ";" if best == "," else best


def _records(lines: Iterable[str], delimiter: str, plain_quotes: bool) -> Iterator[Row]:
    quote, number, read = None if plain_quotes else '"', 0, 0
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, quotechar=quote)
        for number, cells in enumerate(reader, start=1):
            if reader.line_num > read + 1 and _swallows_rows(cells, delimiter):
                raise InputError(f"row {number} opens a quote that takes in later rows; {_QUOTE}.")
            read = reader.line_num
            yield number, cells
    except csv.Error as error:
        raise InputError(
            f"row {number + 1} cannot be read ({error}). If a quote is left open, {_QUOTE}."
        ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A cell may hold line breaks, but not the end of one row and the start of another."""
    for before, cell in enumerate(cells):
        first, *later = (line.count(delimiter) for line in cell.split("\n"))
        after = len(cells) - 1 - before
        whole_row = max(len(cells) - 1 if after else before - 1, 1)  # it may lack its last cell
        dittos = cell.startswith(delimiter) or (first >= after > 0 and later[-1:] >= [before])
        if later and (max(later) >= whole_row or dittos):
            return True
    return False
