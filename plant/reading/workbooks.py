"""The rows of one sheet of a workbook, which calamine reads."""

from __future__ import annotations

import bisect
import datetime as dt
import tempfile
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from type_mating.core.errors import InputError, unknown

from . import xlsx
from .cells import Covered, Numeric, Row, matches

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def check_size(size: int, most: int, what: str = "the file has") -> None:
    """Refuse a file past its limit."""
    if size > most:
        raise InputError(f"{what} {size:,} bytes, and the limit is {most:,}; give a part of it.")


def sheet_rows(
    file: IO[bytes], most_bytes: int, sheet: str | None, flag: str
) -> tuple[Iterator[Row], str, xlsx.Survey | None]:
    """A sheet's numbered rows, its name, and its survey if the file is xlsx."""
    try:
        with tempfile.TemporaryFile() as copy:
            surveys = {}
            if zipfile.is_zipfile(file):
                book = zipfile.ZipFile(file)
                unpacked = sum(part.file_size for part in book.infolist())
                check_size(unpacked, max(most_bytes, 10**8), "unpacked, the workbook has")
                surveys = xlsx.survey_sheets(book)
                if any(survey.odd_cells or survey.kept_columns for survey in surveys.values()):
                    xlsx.write_mended(book, surveys, file := copy)
            file.seek(0)
            page = _chosen(file, sheet, flag)
            survey = surveys.get(xlsx.part_of(book, page.name)) if surveys else None
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's panics are no `Exception`
        raise InputError(f"the workbook cannot be opened ({error}); save it again.") from None
    return _rows(page, survey.kept_columns if survey else []), page.name, survey


def _chosen(file: IO[bytes], sheet: str | None, flag: str) -> Any:
    """The sheet of that name, or else the only one with a table. Hidden sheets come last."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(file)
    sheets = [found for found in book.sheets_metadata if found.typ == SheetTypeEnum.WorkSheet]
    names = [found.name for found in sheets]
    shown = {found.name for found in sheets if found.visible == SheetVisibleEnum.Visible}
    if sheet is not None:
        if not (places := matches(sheet, names)):
            raise unknown("sheet", sheet, names)
        names = [names[k] for k in places]
    filled = [page for page in map(book.get_sheet_by_name, names) if page.height > 1 or sheet]
    filled = [page for page in filled if page.width > 1] or filled  # not mere notes
    filled = [page for page in filled if page.name in shown] or filled
    if len(filled) != 1 or not filled[0].height:
        listed = ", ".join(repr(page.name) for page in filled)
        several = f"has the sheets {listed}; choose one with {flag}"
        raise InputError(f"the workbook {several if len(filled) > 1 else 'holds no table'}.")
    return filled[0]


def _rows(page: Any, kept_columns: list[int]) -> Iterator[Row]:
    """The rows that hold something, with the cells under a merged one marked as `Covered`."""
    merges = sorted(page.merged_cell_ranges or (), reverse=True)
    current: list[tuple[int, range, Covered]] = []  # a merge's last row, its columns, its filling
    for at, row in enumerate(page.iter_rows()):
        if row.count("") == len(row):
            continue
        cells, margin = list(map(_cell_text, row)), page.end[1] + 1 - len(row)
        while merges and merges[-1][0][0] <= at:
            (top, first), (bottom, last) = merges.pop()
            if kept_columns:
                first = bisect.bisect_left(kept_columns, first)
                last = bisect.bisect_right(kept_columns, last) - 1
            columns = range(max(first - margin, 0), min(last - margin + 1, len(row)))
            if top == at and columns and cells[columns[0]]:
                current.append((bottom, columns, Covered()))
                current[-1][2].text = cells[columns[0]]
        current = [merge for merge in current if merge[0] >= at]
        for _, columns, filling in current:
            for k in columns:
                cells[k] = cells[k] or filling
        yield at + 1, cells


def _cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return Numeric(f"{cell:.15g}") if isinstance(cell, float) else str(cell)
