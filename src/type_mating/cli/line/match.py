"""`match`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from type_mating import plant
from type_mating.core.errors import InputError
from type_mating.core.storage import csv_text

from .. import options
from ..output import print_json, print_table
from . import typed
from .logs import print_reading, with_layout, write_csv

_MOST_SHOWN = 20  # rows of each table, when it is also written to a file


@with_layout
def match(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="The left parts' file and the right parts'; for packs, one file.",
        ),
    ],
    clearance: typed.Clearances = None,
    pack: Annotated[int | None, typer.Option(help="Make packs of this many parts.")] = None,
    spread: Annotated[
        list[str] | None,
        typer.Option(help="The most that a pack's readings differ; one for each --measurement."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The pick list, as CSV. NAME-left-over.csv has the rest.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    *,
    layout: plant.LogFormat,
) -> None:
    """Make the most pairs, or the most packs, of measured parts on the shelf.

    Example: type-mating match bores.csv pins.csv --measurement diameter --clearance 0.008..0.012
    """
    if len(files) > 2:
        raise InputError(f"{len(files)} files are given; give one for each side, or one for packs.")
    if len({path.resolve() for path in files}) < len(files):
        raise InputError(
            "The file is named twice. To pair its parts with each other, give --pack 2."
        )
    if out and out.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"--out is {out}, but a pick list is CSV; name it {out.stem}.csv.")
    rest = out and out.with_name(f"{out.stem}-left-over.csv")
    options.check_outputs([out, rest], force, inputs=files)
    found = plant.match(
        *files,
        clearance=typed.clearances(clearance),
        pack=pack,
        spread=spread or None,
        layout=layout,
    )
    if out and rest:
        write_csv(out, found.to_csv(), force=force)
        write_csv(rest, csv_text(found.left_over_rows()), force=force)
    if as_json:
        return print_json(asdict(found))
    print_reading(found)
    for header, *rows in (found.rows(), found.left_over_rows()):
        if rows:
            align = "".join("l" if isinstance(cell, str) else "r" for cell in rows[0])
            print_table(list(map(str, header)), rows[:_MOST_SHOWN] if out else rows, align)
            print(f"and {len(rows) - _MOST_SHOWN:,} more\n" if out and rows[_MOST_SHOWN:] else "")
    made, what = len(found.picks), "Packs" if pack else "Pairs"
    verdict = (
        "the most possible" if made == found.most else f"and no more than {found.most:,} exist"
    )
    print(f"{what}: {made:,}, {verdict}. Parts left over: {len(found.left_over):,}.")
    if out:
        print(f"Wrote {out} and {rest}.")
    return None
