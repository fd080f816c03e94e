"""The rows of a workbook, which calamine reads.

calamine gives an error and a formula with no stored result as empty cells, and holds the whole
rectangle that a sheet's cells span. So an xlsx file is first searched for such cells and for
far-off columns. If it has any, calamine reads a copy in which the former are text and the
columns are closed up.
"""

from __future__ import annotations

import collections
import itertools
import re
import string
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

from type_mating.core.errors import InputError, unknown

from .cells import UNCALCULATED, Numeric, Row, spelling

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

# A sheet may span this many cells, however few are filled. Each costs calamine 32 bytes.
_FREE_SPAN = 10_000_000
_FILLED_CELL = re.compile(rb"""[<:]c\s(?:[^>]*?\s)??r=["']([A-Z]+)[^>]*(?<!/)>""")
_REFERENCE = re.compile(rb"""[<:]c\s(?:[^>]*?\s)??r=["']([A-Z]+(\d+))[^>]*(?<!/)>""")
_ODD = re.compile(rb"""t=["']e["']|[<:]f[\s/>]""")
_CELL = re.compile(rb"<(\w+:|)c\b([^>]*)(?<!/)>(.*?)</\1c>", re.DOTALL)
_KIND = re.compile(rb"""\st=["'](\w+)["']""")


def check_size(size: int, most: int, what: str = "the file has") -> None:
    """Refuse a file past its limit."""
    if size > most:
        raise InputError(f"{what} {size:,} bytes, and the limit is {most:,}; give a part of it.")


def sheet_rows(
    file: IO[bytes], most_bytes: int, sheet: str | None, flag: str
) -> tuple[Iterator[Row], str, bool]:
    """A sheet's numbered rows, its name, and whether its error cells show (in xlsx alone)."""
    try:
        with tempfile.TemporaryFile() as copy:
            is_xlsx = False
            if zipfile.is_zipfile(file):
                book = zipfile.ZipFile(file)
                unpacked = sum(part.file_size for part in book.infolist())
                check_size(unpacked, max(most_bytes, 10**8), "unpacked, the workbook has")
                is_xlsx = "xl/workbook.xml" in book.namelist()
                if is_xlsx and _write_mended(book, copy):
                    file = copy
            file.seek(0)
            page = _chosen(file, sheet, flag)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's panics are no `Exception`
        raise InputError(f"the workbook cannot be opened ({error}); save it again.") from None
    rows = (
        (number, list(map(_cell_text, row)))
        for number, row in enumerate(page.iter_rows(), 1)
        if row.count("") < len(row)
    )
    return rows, page.name, is_xlsx


def _chosen(file: IO[bytes], sheet: str | None, flag: str) -> Any:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(file)
    tables = [own.name for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
    names = {spelling(name): name for name in tables}
    if sheet is not None and spelling(sheet) not in names:
        raise unknown("sheet", sheet, tables)
    pages = map(book.get_sheet_by_name, [names[spelling(sheet)]] if sheet else tables)
    filled = [page for page in pages if page.height > 1]
    filled = [page for page in filled if page.width > 1] or filled  # not mere notes
    if len(filled) != 1:
        listed = ", ".join(repr(page.name) for page in filled)
        remedy = f"has the sheets {listed}; choose one with {flag}" if filled else "holds no table"
        raise InputError(f"the workbook {remedy}.")
    return filled[0]


def _cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    return Numeric(f"{cell:.15g}") if isinstance(cell, float) else str(cell)


@dataclass(frozen=True)
class _Repairs:
    """What a sheet needs: whether it has errors or formulas, and the columns to move."""

    odd_cells: bool
    moves: dict[bytes, bytes]


def _write_mended(book: zipfile.ZipFile, copy: IO[bytes]) -> bool:
    """Write a copy that calamine reads rightly and in little memory, if one is needed."""
    sheets = [name for name in book.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
    repairs = {name: _survey(book, name) for name in sheets}
    if not any(own.odd_cells or own.moves for own in repairs.values()):
        return False
    # Programs that write formulas store 0 for each, and ask for a calculation on opening.
    stale = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", book.read("xl/workbook.xml")))
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as mended:
        for name in dict.fromkeys(book.namelist()):
            own = repairs.get(name, _Repairs(False, {}))
            with mended.open(name, "w") as part:
                for piece in _pieces(book, name):
                    if own.odd_cells and _ODD.search(piece):
                        piece = _CELL.sub(lambda cell: _as_shown(cell, stale), piece)
                    part.write(_moved(piece, own.moves))
    return True


def _pieces(book: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A part of the workbook, in pieces that end where a row does."""
    rest = b""
    with book.open(name) as part:
        while block := part.read(2**20):
            whole, end, last = block.rpartition(b"row>")
            if end:
                yield rest + whole + end
                rest = b""
            rest += last
    yield rest


def _survey(book: zipfile.ZipFile, name: str) -> _Repairs:
    filled: collections.Counter[bytes] = collections.Counter()
    odd, last = False, b""
    for piece in _pieces(book, name):
        columns = _FILLED_CELL.findall(piece)
        filled.update(columns)
        odd, last = odd or bool(_ODD.search(piece)), piece if columns else last
    cells = _REFERENCE.findall(last)
    if cells and int(cells[-1][1]) * len(filled) > max(_FREE_SPAN, 20 * filled.total()):
        raise InputError(
            f"a sheet has a cell at {cells[-1][0].decode()}, far from the others; delete it."
        )
    used = sorted(filled, key=lambda letters: (len(letters), letters))
    letters = (
        "".join(own).encode()
        for size in (1, 2, 3)
        for own in itertools.product(string.ascii_uppercase, repeat=size)
    )
    moves = {old: new for old, new in zip(used, letters, strict=False) if old != new}
    return _Repairs(odd, moves if used and len(used[-1]) > 1 else {})


def _moved(piece: bytes, moves: dict[bytes, bytes]) -> bytes:
    if not moves:
        return piece
    pattern = rb"""(\sr=["'])(%s)(?=\d)""" % b"|".join(moves)
    return re.sub(pattern, lambda found: found[1] + moves[found[2]], piece)


def _as_shown(cell: re.Match[bytes], stale: bool) -> bytes:
    """A cell's XML, as text if it holds an error or a formula with no result."""
    prefix, attributes, content = cell.groups()
    if not _ODD.search(cell[0]):
        return cell[0]
    kind = found[1] if (found := _KIND.search(attributes)) else b"n"
    result = found[1].strip() if (found := re.search(rb"[<:]v\b[^>]*>([^<]*)", content)) else None
    if kind == b"e":
        text = result or b"#N/A"
    elif not re.search(rb"<(\w+:)?f[\s/>]", content) or kind == b"inlineStr":
        return cell[0]
    elif result is None or (not result and kind != b"str") or (stale and result in (b"", b"0")):
        text = UNCALCULATED.encode()
    else:
        return cell[0]
    return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (
        (prefix, _KIND.sub(b"", attributes), prefix, text, prefix, prefix)
    )
