"""The rows of a CSV, TSV or Excel file, as people save them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike
from type_mating.core.text import as_text

from .cells import Row
from .delimited import split_rows
from .workbooks import SIGNATURES, check_size, sheet_rows

_DELIMITER_NAMES = {"\t": "tabs", " ": "spaces"}


@dataclass(frozen=True)
class TableFile:
    """Numbered rows, with what they were read as; `delimiter` is empty for a workbook.

    `blank_warnings` are to be shown if an empty cell is given a meaning.
    """

    rows: Iterator[Row]
    description: str
    delimiter: str = ""
    blank_warnings: tuple[str, ...] = ()
    hidden_rows: Sequence[int] = ()


@contextlib.contextmanager
def open_table(
    path: PathLike, most_bytes: int, sheet: str | None, flag: str, plain_quotes: bool = False
) -> Iterator[TableFile]:
    """A file's rows. Its content tells its kind, and an `InputError` in the block gets its name."""
    try:
        with Path(path).open("rb") as file:
            check_size(Path(path).stat().st_size, most_bytes)
            if file.peek(4).startswith(SIGNATURES):
                rows, name, survey = sheet_rows(file, most_bytes, sheet, flag)
                doubt = f"In {path}, a cell with an error looks empty; save it as xlsx to be sure."
                blank, hidden = ((), survey.hidden_rows) if survey else ((doubt,), [])
                yield TableFile(rows, f"sheet {name!r}", "", blank, hidden)
            else:
                with as_text(file) as text:
                    rows, mark = split_rows(text, plain_quotes)
                    yield TableFile(
                        rows, f"text split at {_DELIMITER_NAMES.get(mark, repr(mark))}", mark
                    )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
