"""A table as Markdown and LaTeX. Whatever a cell holds stays text."""

from __future__ import annotations

import re

from type_mating.core.printable import one_line

from .tables import Table

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {mark: f"\\{mark}" for mark in "&%$#_{}"} | {"*": "{*}"}


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_|<>&$~#]|\](?=[(\[])", r"\\\g<0>", one_line(text))


def as_markdown(table: Table, sweep: str) -> str:
    """A heading, a pipe table and its note."""
    rule = [":--" if side == "l" else "--:" for side in table.align]
    header, *rows = ([_markdown(cell) for cell in cells] for cells in (table.header, *table.rows))
    lines = "".join(f"| {' | '.join(cells)} |\n" for cells in (header, rule, *rows))
    return f"## {_markdown(sweep)}: {table.title}\n\n{lines}\n{_markdown(table.note)}\n"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in one_line(text))


def as_latex(table: Table, sweep: str) -> str:
    """A floating table, shrunk to the line if need be. It needs booktabs and adjustbox."""
    header, *rows = (
        " & ".join(map(_latex, cells)) + r" \\" for cells in (table.header, *table.rows)
    )
    lines = [
        r"\begin{table}[htbp]\centering",
        rf"\caption{{{_latex(f'{sweep}: {table.title}. {table.note}')}}}",
        rf"\begin{{adjustbox}}{{max width=\linewidth}}\begin{{tabular}}{{{table.align}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}\end{adjustbox}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
