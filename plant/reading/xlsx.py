"""What calamine does not tell of an xlsx file, taken from its XML.

calamine gives an error and a formula with no stored result as empty cells, and holds the whole
rectangle that a sheet's cells span. So each sheet is first searched for such cells and for far-off
columns. If it has any, calamine reads a copy in which the former are text and the empty columns
are taken out.
"""

from __future__ import annotations

import collections
import itertools
import re
import string
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO
from xml.etree import ElementTree

from type_mating.core.errors import InputError

from .cells import UNCALCULATED

# A sheet may span this many cells, however few are filled. Each costs calamine 32 bytes.
_FREE_SPAN = 10_000_000
_FILLED_CELL = re.compile(rb"""[<:]c\s(?:[^>]*?\s)??r=["']([A-Z]+)[^>]*(?<!/)>""")
_REFERENCE = re.compile(rb"""[<:]c\s(?:[^>]*?\s)??r=["']([A-Z]+(\d+))[^>]*(?<!/)>""")
_ODD = re.compile(rb"""t=["']e["']|[<:]f[\s/>]""")
_CELL = re.compile(rb"<(\w+:|)c\b([^>]*)(?<!/)>(.*?)</\1c>", re.DOTALL)
_KIND = re.compile(rb"""\st=["'](\w+)["']""")
_HIDDEN_ROW = re.compile(
    rb"""[<:]row(?=[^>]*\shidden=["'](?:1|true))[^>]*\sr=["'](\d+)[^>]*(?<!/)>"""
)
_LETTERS = [
    "".join(letters).encode()
    for size in (1, 2, 3)
    for letters in itertools.product(string.ascii_uppercase, repeat=size)
]


@dataclass(frozen=True)
class Survey:
    """What a sheet holds.

    Attributes:
        odd_cells: whether it has errors or formulas.
        kept_columns: the places of the filled columns, if the others are to be taken out.
        hidden_rows: the numbers of the rows that a filter or the user hid.
    """

    odd_cells: bool
    kept_columns: list[int]
    hidden_rows: list[int]


def survey_sheets(book: zipfile.ZipFile) -> dict[str, Survey]:
    """The survey of each sheet, by the name of its file within the workbook."""
    parts = [name for name in book.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
    return {part: _survey(book, part) for part in parts}


def part_of(book: zipfile.ZipFile, sheet: str) -> str:
    """The name of a sheet's file within the workbook."""
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    keys = next(element.attrib for element in sheets if element.get("name") == sheet)
    key = next(value for name, value in keys.items() if name.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return f"xl/worksheets/{PurePosixPath(target).name}"


def write_mended(book: zipfile.ZipFile, surveys: dict[str, Survey], copy: IO[bytes]) -> None:
    """Write a copy that calamine reads rightly and in little memory."""
    # Programs that write formulas store 0 for each, and ask for a calculation on opening.
    stale = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", book.read("xl/workbook.xml")))
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as mended:
        for name in dict.fromkeys(book.namelist()):
            survey = surveys.get(name, Survey(False, [], []))
            moves = {_LETTERS[j]: _LETTERS[k] for k, j in enumerate(survey.kept_columns) if j != k}
            with mended.open(name, "w") as part:
                for piece in _pieces(book, name):
                    if survey.odd_cells and _ODD.search(piece):
                        piece = _CELL.sub(lambda cell: _as_shown(cell, stale), piece)
                    part.write(_moved(piece, moves))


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


def _survey(book: zipfile.ZipFile, name: str) -> Survey:
    filled: collections.Counter[bytes] = collections.Counter()
    odd, last = False, b""
    hidden: list[int] = []
    for piece in _pieces(book, name):
        columns = _FILLED_CELL.findall(piece)
        filled.update(columns)
        hidden += map(int, _HIDDEN_ROW.findall(piece)) if b"hidden" in piece else ()
        odd, last = odd or bool(_ODD.search(piece)), piece if columns else last
    cells = _REFERENCE.findall(last)
    if cells and int(cells[-1][1]) * len(filled) > max(_FREE_SPAN, 20 * filled.total()):
        raise InputError(
            f"a sheet has a cell at {cells[-1][0].decode()}, far from the others; delete it."
        )
    used = [k for k, letters in enumerate(_LETTERS) if letters in filled]
    return Survey(odd, used if used and used[-1] >= max(26, len(used)) else [], hidden)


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
