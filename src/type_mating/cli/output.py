"""Printing results: tables for people, JSON for programs."""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import typer

from type_mating.core.text import one_line

_SIDES: dict[str, Literal["left", "right"]] = {"l": "left", "r": "right"}


def print_json(data: object) -> None:
    """Plain data, as strict JSON."""
    print(json.dumps(data, indent=1, allow_nan=False))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], align: str, width: int | None = None
) -> None:
    """A table whose cells are never cut or read as markup. `align` has l or r for each column.

    To keep within a `width`, the first column's cells go over several lines.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    lines = [[Text(one_line(str(cell))) for cell in row] for row in (header, *rows)]
    first, *others = (max(cell.cell_len for cell in column) for column in zip(*lines, strict=True))
    if width is not None:
        first = min(first, max(width - sum(others) - 2 * len(others), 10))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(lines[0][0], justify=_SIDES[align[0]], width=first, overflow="fold")
    for title, side in zip(lines[0][1:], align[1:], strict=True):
        table.add_column(title, justify=_SIDES[side], no_wrap=True)
    for cells in lines[1:]:
        table.add_row(*cells)
    # Without a height, rich takes a dumb terminal to be 80 columns wide whatever it is told.
    console = Console(width=1_000_000, height=25, highlight=False)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextlib.contextmanager
def if_interrupted(message: str) -> Iterator[None]:
    """Say what Ctrl-C has left behind."""
    try:
        yield
    except KeyboardInterrupt:
        print(f"Interrupted. {message}", file=sys.stderr)
        raise typer.Exit(130) from None
