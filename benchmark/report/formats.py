"""A table as HTML, Markdown and LaTeX. Whatever a cell holds stays text."""

from __future__ import annotations

import html
import re

from .tables import Table

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {mark: f"\\{mark}" for mark in "&%$#_{}"} | {"*": "{*}"}


def as_html(table: Table) -> str:
    """A heading, a table that scrolls by itself on a narrow screen, and its note."""

    def row(tag: str, cells: list[str]) -> str:
        items = []
        for cell, side in zip(cells, table.align, strict=True):
            text = re.sub(r" (\[[-+\d., ]+\])", r" <small>\1</small>", html.escape(cell))
            marked = " bad" * bool(re.search(r"^failed$|\d (failed|missing|over budget)", cell))
            items.append(
                f'<{tag} class="{side}{marked}{" long" * (len(cell) > 40)}">{text}</{tag}>'
            )
        return f"<tr>{''.join(items)}</tr>\n"

    title, body = html.escape(table.title), "".join(row("td", cells) for cells in table.rows)
    return (
        f'<h3>{title}</h3>\n<div class="scroll" tabindex="0" role="region" aria-label="{title}">'
        f"<table><thead>{row('th', table.header)}</thead><tbody>\n{body}</tbody></table></div>\n"
        f'<p class="note">{html.escape(table.note)}</p>\n'
    )


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_|<>&$~#]|\](?=[(\[])", r"\\\g<0>", " ".join(text.split()))


def as_markdown(table: Table, sweep: str) -> str:
    """A heading, a pipe table and its note."""
    rule = [":--" if side == "l" else "--:" for side in table.align]
    header, *rows = ([_markdown(cell) for cell in cells] for cells in (table.header, *table.rows))
    lines = "".join(f"| {' | '.join(cells)} |\n" for cells in (header, rule, *rows))
    return f"## {_markdown(sweep)}: {table.title}\n\n{lines}\n{_markdown(table.note)}\n"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in " ".join(text.split()))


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
