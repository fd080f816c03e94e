"""Printing results: tables for people, JSON for programs."""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Iterable, Iterator, Sequence

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from type_mating.core.printable import one_line


def print_json(data: object) -> None:
    """Plain data, as strict JSON."""
    print(json.dumps(data, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> None:
    """A table whose cells are never cut or read as markup. `align` has l or r for each column."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title, side in zip(header, align, strict=True):
        table.add_column(
            Text(one_line(title)), justify="left" if side == "l" else "right", no_wrap=True
        )
    for row in rows:
        table.add_row(*(Text(one_line(str(cell))) for cell in row))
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
