"""A table: the numbered rows of text in a CSV, TSV or Excel file, as people save them."""

from __future__ import annotations

import collections
import contextlib
import csv
import datetime as dt
import html
import itertools
import posixpath
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TextIO
from xml.etree import ElementTree

from type_mating.core.errors import InputError, unknown
from type_mating.core.storage import PathLike
from type_mating.core.text import as_text

from .cells import UNCALCULATED, Covered, Numeric, Row, matches
from .layout import LogFormat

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


# Workbooks. calamine reads the cells. But it gives a formula with no stored result as an empty
# cell, drops the format that shows 41 as C-0041, and does not tell which rows are hidden. So the
# XML of an xlsx file is searched first, and calamine reads a copy in which such cells are text.

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_WORKBOOK = "xl/workbook.xml"
# A sheet may span this many cells, however few are filled. Each costs calamine 32 bytes.
_FREE_SPAN = 10_000_000
_PLACE = re.compile(rb"""[<:]c\s(?:[^>]*?\s)??r=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
_FORMULA = re.compile(rb"[<:]f[\s/>]")
_CELL = re.compile(rb"<(\w+:|)c\b([^>]*)(?<!/)>(.*?)</\1c>", re.DOTALL)
_KIND = re.compile(rb"""\st=["'](\w+)["']""")
_HIDDEN_ROW = re.compile(
    rb"""[<:]row(?=[^>]*\shidden=["'](?:1|true))[^>]*\sr=["'](\d+)[^>]*(?<!/)>"""
)
_LITERAL = r'"[^"]*"|\\.|[-/ ]'


def check_size(size: int, most: int, what: str = "the file has") -> None:
    """Refuse a file past its limit."""
    if size > most:
        raise InputError(f"{what} {size:,} bytes, and the limit is {most:,}; give a part of it.")


def sheet_rows(
    file: IO[bytes], most_bytes: int, sheet: str | None, flag: str
) -> tuple[Iterator[Row], str, list[int]]:
    """A sheet's numbered rows, its name, and if the file is xlsx the numbers of its hidden rows."""
    try:
        with tempfile.TemporaryFile() as copy:
            book = zipfile.ZipFile(file) if zipfile.is_zipfile(file) else None
            unpacked = sum(part.file_size for part in book.infolist()) if book else 0
            check_size(unpacked, max(most_bytes, 10**8), "unpacked, the workbook has")
            hidden = _mended(book, file := copy) if book and _WORKBOOK in book.namelist() else {}
            file.seek(0)
            page = _chosen(file, sheet, flag)
            return _rows(page), page.name, hidden.get(page.name, [])
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's panics are no `Exception`
        raise InputError(f"the workbook cannot be opened ({error}); save it again.") from None


def _chosen(file: IO[bytes], sheet: str | None, flag: str) -> Any:
    """The sheet of that name or number, or else the only table. Hidden sheets come last."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(file)
    sheets = [found for found in book.sheets_metadata if found.typ == SheetTypeEnum.WorkSheet]
    names = [found.name for found in sheets]
    shown = [found.name for found in sheets if found.visible == SheetVisibleEnum.Visible]
    if sheet is not None:
        tabs = {str(number): [name] for number, name in enumerate(shown, 1)}
        if not (chosen := [names[k] for k in matches(sheet, names)] or tabs.get(sheet.strip())):
            raise unknown("sheet", sheet, names)
        names = chosen
    pages = (book.get_sheet_by_name(name, load_merged_cells=True) for name in names)
    filled = [page for page in pages if page.height > 1 or sheet]
    filled = [page for page in filled if page.width > 1] or filled  # not mere notes
    filled = [page for page in filled if page.name in shown] or filled
    if len(filled) != 1 or not filled[0].height:
        listed = ", ".join(repr(page.name) for page in filled)
        several = f"has the sheets {listed}; choose one with {flag}"
        raise InputError(f"the workbook {several if len(filled) > 1 else 'holds no table'}.")
    return filled[0]


def _rows(page: Any) -> Iterator[Row]:
    """The rows that hold something, with the cells under a merged one marked as `Covered`."""
    merges = sorted(page.merged_cell_ranges or (), reverse=True)
    current: list[tuple[int, range, Covered]] = []  # a merge's last row, its columns, its filling
    for at, row in enumerate(page.iter_rows(preserve_errors=True)):
        if row.count("") == len(row):
            continue
        cells, margin = list(map(_cell_text, row)), page.end[1] + 1 - len(row)
        while merges and merges[-1][0][0] <= at:
            (top, first), (bottom, last) = merges.pop()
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
    if isinstance(cell, float):  # a serial number may have 16 digits
        return Numeric(f"{cell:.17g}" if cell.is_integer() else f"{cell:.15g}")
    return str(getattr(cell, "value", cell))  # an error, such as #N/A


def _sheet_names(book: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name, by that of its file within the workbook."""
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    files = {x.get("Id"): posixpath.join("/xl", x.attrib["Target"])[1:] for x in links}
    tabs = [x.attrib for x in ElementTree.fromstring(book.read(_WORKBOOK)).iterfind(".//{*}sheet")]
    return {files[tab[key]]: tab["name"] for tab in tabs for key in tab if key.endswith("}id")}


def _formats(book: zipfile.ZipFile) -> dict[bytes, str]:
    """By the number of its style, each format that makes a name of a number, as "C-"0000 does."""
    if "xl/styles.xml" not in book.namelist():
        return {}
    styles = ElementTree.fromstring(book.read("xl/styles.xml"))
    pattern = re.compile(rf"(?!0[^0]*$)({_LITERAL})*0({_LITERAL}|0)*")
    given = (each.attrib for each in styles.iterfind("{*}numFmts/{*}numFmt"))
    codes = {x["numFmtId"]: x["formatCode"] for x in given if pattern.fullmatch(x["formatCode"])}
    used = (each.get("numFmtId") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % k: codes[number] for k, number in enumerate(used) if number in codes}


def _formatted(number: str, code: str) -> str:
    """A whole number in one of the `_formats`. Its first zero takes any digits that are over."""
    pieces = re.findall(f"{_LITERAL}|0", code)
    number, over = number.zfill(pieces.count("0")), max(len(number) - pieces.count("0"), 0)
    digits = iter([number[: over + 1], *number[over + 1 :]])
    return "".join(next(digits) if p == "0" else p.removeprefix("\\").strip('"') for p in pieces)


def _mended(book: zipfile.ZipFile, copy: IO[bytes]) -> dict[str, list[int]]:
    """Write a copy that calamine reads rightly, and return each sheet's hidden rows."""
    # Programs that write formulas store 0 for each, and ask for a calculation on opening.
    stale = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", book.read(_WORKBOOK)))
    formats, sheets, hidden = _formats(book), _sheet_names(book), dict[str, list[int]]()
    with zipfile.ZipFile(copy, "w") as mended:
        for name in set(book.namelist()) - set(sheets):
            mended.writestr(name, book.read(name))
        for name in set(book.namelist()) & set(sheets):
            rows, count, letters, last = hidden.setdefault(sheets[name], []), 0, {b"A"}, b"0"
            with mended.open(name, "w") as part:
                for piece in _pieces(book, name):
                    rows += map(int, _HIDDEN_ROW.findall(piece)) if b"hidden" in piece else ()
                    if places := _PLACE.findall(piece):
                        count, last = count + len(places), places[-1][1]
                        letters.update(dict(places))
                    if formats or _FORMULA.search(piece):
                        piece = _CELL.sub(lambda cell: _as_shown(cell, stale, formats), piece)
                    part.write(piece)
            widest = max(letters, key=lambda column: (len(column), column))
            width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(widest)))
            if int(last) * width > max(_FREE_SPAN, 20 * count):
                raise InputError(
                    f"a sheet reaches column {widest.decode()} and row {last.decode()}, far from "
                    "most of its cells; delete what is there."
                )
    return hidden


def _pieces(book: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A part of the workbook, in pieces that end where a row does."""
    rest = b""
    with book.open(name) as part:
        while block := part.read(max(2**20, len(rest))):
            whole, end, rest = (rest + block).rpartition(b"row>")
            yield whole + end
    yield rest


def _as_shown(cell: re.Match[bytes], stale: bool, formats: dict[bytes, str]) -> bytes:
    """A cell's XML, as text if it holds a formula with no result, or a formatted name."""
    _, attributes, content = cell.groups()
    code = (found := re.search(rb"""\ss=["'](\d+)""", attributes)) and formats.get(found[1])
    if not code and not _FORMULA.search(content):
        return cell[0]
    kind = found[1] if (found := _KIND.search(attributes)) else b"n"
    result = found[1].strip() if (found := re.search(rb"[<:]v\b[^>]*>([^<]*)", content)) else None
    unset = result is None or (not result and kind != b"str") or (stale and result in (b"", b"0"))
    if unset and _FORMULA.search(content) and kind != b"inlineStr":
        text = UNCALCULATED.encode()
    elif code and kind == b"n" and result and result.isdigit():
        text = html.escape(_formatted(result.decode(), code)).encode()
    else:
        return cell[0]
    return b'<c%s t="str"><v>%s</v></c>' % (_KIND.sub(b"", attributes), text)
