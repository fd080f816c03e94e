"""A table and its cells, and the table as Markdown, CSV and LaTeX. A cell's text stays text."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from type_mating.core.storage import csv_text
from type_mating.core.text import fixed, one_line

from ..scores import Row, finished
from ..wording import spread_text

INTERVAL, DEVIATION = "95% interval", "standard deviation"


@dataclass(frozen=True)
class Cell:
    """A text or a figure.

    Attributes:
        spread: a figure's interval or standard deviation, as it is shown.
        numbers: by name, the same for a spreadsheet.
        best: whether it is the best figure of its class.
    """

    text: str
    value: float | None = None
    spread: str = ""
    mark: str = ""
    best: bool = False
    numbers: Mapping[str, str] = field(default_factory=dict)

    @property
    def aside(self) -> str:
        """What follows the text."""
        return f"{self.spread} {self.mark}".strip()

    def __str__(self) -> str:
        return f"{self.text} {self.aside}".rstrip(" ")


@dataclass(frozen=True)
class Table:
    """A table, whose `note` says what its figures are.

    Attributes:
        name: that of its files and its LaTeX label.
        texts: how many of the first columns hold text, and so are aligned left.
        details: longer texts for the page alone, each under a title.
        own: the labels of the user's entries, whose rows and columns stand out.
    """

    name: str
    title: str
    header: list[str]
    rows: list[list[Cell]]
    note: str
    texts: int = 1
    details: list[tuple[str, str]] = field(default_factory=list)
    own: Collection[str] = ()

    @property
    def align(self) -> str:
        """l or r for each column."""
        return ("l" * self.texts).ljust(len(self.header), "r")

    def is_own(self, row: list[Cell]) -> bool:
        """Whether a row is about one of the user's entries."""
        return any(cell.text in self.own for cell in row[: self.texts])


def figure_cell(row: Row | None, key: str, decimals: int, sign: str = "", spread: str = "") -> Cell:
    """A row's figure, with its `INTERVAL` or its `DEVIATION`; or why there is none."""
    if row is None:
        return Cell("not run")
    if not finished(row):
        return Cell("failed" if row["failed"] else "missing")
    cell = Cell(fixed(row[key], decimals, sign=sign), row[key])
    if spread == DEVIATION and row[f"{key}_sd"] is not None:
        size = fixed(row[f"{key}_sd"], decimals)
        return replace(cell, spread=f"({size})", numbers={DEVIATION: size})
    if spread == INTERVAL and row[f"{key}_low"] is not None:
        low, high = row[f"{key}_low"], row[f"{key}_high"]
        ends = {"95% low": fixed(low, decimals), "95% high": fixed(high, decimals)}
        return replace(cell, spread=spread_text(row[key], low, high, decimals), numbers=ends)
    return cell


def marks_of(row: Row) -> list[str]:
    """What is amiss with a row's runs, such as "1 failed"."""
    faults = ("failed", "missing", "over_budget")
    return [f"{row[key]} {key.replace('_', ' ')}" for key in faults if row[key]]


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_|<>&$~#]|\](?=[(\[])", r"\\\g<0>", one_line(text))


def as_markdown(table: Table, sweep: str) -> str:
    """A heading, a pipe table and its note."""

    def written(cell: Cell) -> str:
        stars = "***" if cell.text in table.own else "**" if cell.best else ""
        return f"{stars}{_markdown(cell.text)}{stars} {_markdown(cell.aside)}".rstrip()

    rule = [":--" if side == "l" else "--:" for side in table.align]
    header = [written(Cell(title)) for title in table.header]
    rows = [header, rule, *(map(written, row) for row in table.rows)]
    lines = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    return f"## {_markdown(f'{sweep}: {table.title}')}\n\n{lines}\n{_markdown(table.note)}\n"


def as_csv(table: Table) -> str:
    """The table for a spreadsheet: spreads and marks get columns of their own."""
    columns: list[list[str | None]] = []
    for title, cells in zip(table.header, zip(*table.rows, strict=True), strict=True):
        columns.append([title, *(cell.text for cell in cells)])
        for name in dict.fromkeys(name for cell in cells for name in cell.numbers):
            columns.append([f"{title}: {name}", *(cell.numbers.get(name) for cell in cells)])
        if any(cell.mark for cell in cells):
            marks = (cell.mark.replace("*", "simulated") for cell in cells)
            columns.append([f"{title}: note", *marks])
    return csv_text(zip(*columns, strict=True))


# LaTeX that fits a page. It is plain ASCII, so any engine and font encoding will do.

PREAMBLE = r"\usepackage{booktabs,graphicx}"
DOCUMENT = rf"""\documentclass{{article}}
\usepackage[margin=1in]{{geometry}}
{PREAMBLE}
\begin{{document}}
\input{{tables.tex}}
\end{{document}}
"""

# A table with more lines or columns of figures than this is split.
_MOST_LINES, _MOST_COLUMNS = 36, 7
_TEXT_WIDTH, _HEADER_WIDTH, _MOST_TEXT = 40, 15, 400
_MOST_CAPTION = 1500
_SIGNS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SIGNS |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}"}
_SIGNS |= {sign: f"\\{sign}" for sign in "&%$#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*"}
_SIGNS |= {'"': r"\texttt{\char34}", "±": r"$\pm$", "×": r"$\times$", "°": r"$^\circ$"}  # noqa: RUF001
_SIGNS |= {"–": "--", "—": "---", "’": "'", "‘": "`", "“": "``", "”": "''"}  # noqa: RUF001
_SIGNS |= {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
                    "`'^~=u.\"rHvc", strict=True))  # fmt: skip
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathord{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_SIGNS |= {chr(0x3B1 + k): f"$\\{name}$" for k, name in enumerate(_GREEK.split())}


def _letter(letter: str) -> str:
    """A letter that LaTeX's own fonts lack is written as its code, such as U+4E2D."""
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    alike = unicodedata.normalize("NFKC", letter)
    return "".join(map(_letter, alike)) if alike != letter else f"{{[}}U+{ord(letter):04X}{{]}}"


def escaped(text: str) -> str:
    """Text as LaTeX that prints it."""
    letters = unicodedata.normalize("NFC", one_line(text))
    return "".join(
        "-{}" if letter == after == "-" else _letter(letter)
        for letter, after in zip(letters, f"{letters[1:]} ", strict=False)
    )


def _lines(text: str, width: int) -> list[str]:
    text = one_line(text)
    text = text if len(text) <= _MOST_TEXT else f"{text[:_MOST_TEXT]}..."
    return textwrap.wrap(text, width, break_on_hyphens=False) or [""]


def _stacked(lines: Sequence[str], side: str, anchor: str) -> str:
    if len(lines) == 1:
        return escaped(lines[0])
    body = r"\\".join(map(escaped, lines))
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\end{{tabular}}"


def _standing_out(text: str) -> str:
    return rf"{{\bfseries\itshape {text}}}"


def _cell(table: Table, cell: Cell, side: str) -> str:
    text = _stacked(_lines(cell.text, _TEXT_WIDTH), side, "t")
    text = text if cell.value is None else text.replace("-", "$-$")
    text = rf"\textbf{{{text}}}" if cell.best else text
    text = _standing_out(text) if cell.text in table.own else text
    return text + (rf" {{\scriptsize {escaped(aside)}}}" if (aside := cell.aside) else "")


def _pages(table: Table) -> list[list[list[Cell]]]:
    pages: list[list[list[Cell]]] = [[]]
    used = 0
    for row in table.rows:
        height = max(len(_lines(cell.text, _TEXT_WIDTH)) for cell in row)
        if used + height > _MOST_LINES:
            pages, used = [*pages, []], 0
        pages[-1].append(row)
        used += height
    return pages


def _column_groups(table: Table) -> list[list[int]]:
    others = range(1, len(table.header))
    size = math.ceil(len(others) / math.ceil(len(others) / _MOST_COLUMNS))
    return [[0, *others[first : first + size]] for first in range(0, len(others), size)]


def _tabular(table: Table, rows: list[list[Cell]], columns: list[int]) -> list[str]:
    def title(k: int) -> str:
        width = min(max(_HEADER_WIDTH, *map(len, table.header[k].split())), _TEXT_WIDTH)
        text = _stacked(_lines(table.header[k], width), table.align[k], "b")
        return _standing_out(text) if table.header[k] in table.own else text

    body = [[_cell(table, row[k], table.align[k]) for k in columns] for row in rows]
    header, *lines = (" & ".join(cells) + r" \\" for cells in (map(title, columns), *body))
    begin = rf"\begin{{tabular}}{{{''.join(table.align[k] for k in columns)}}}"
    return [begin, r"\toprule", header, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}%"]


def as_latex(table: Table, sweep: str, label: str) -> list[str]:
    """Floating tables, each shrunk to the line if need be; more than one if it must be split."""
    parts = [(rows, columns) for columns in _column_groups(table) for rows in _pages(table)]
    floats = []
    for number, (rows, columns) in enumerate(parts, start=1):
        which = f" (part {number} of {len(parts)})" if parts[1:] else ""
        title = textwrap.shorten(f"{table.title}, {sweep}{which}", 200, placeholder="...")
        note = textwrap.shorten(table.note, _MOST_CAPTION, placeholder="...")
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption[{{{escaped(title)}}}]{{{escaped(title)}. {{\small {escaped(note)}}}}}",
            rf"\label{{tab:{label}{f'-{number}' if number > 1 else ''}}}",
            r"\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *_tabular(table, rows, columns),
            "}",
            r"\end{table}",
        ]
        floats.append("\n".join(lines) + "\n")
    return floats
