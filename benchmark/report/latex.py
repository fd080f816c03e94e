"""A table as LaTeX that fits a page. It is plain ASCII, so any engine and font encoding will do."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Sequence

from type_mating.core.printable import one_line

from .cells import Cell, Table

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
