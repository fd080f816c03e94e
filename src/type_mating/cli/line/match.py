"""`match`."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from type_mating import plant
from type_mating.core.errors import InputError
from type_mating.core.storage import csv_text, write_csv

from .. import options
from ..output import print_json, print_table
from . import flags
from .flags import number_option, print_reading, with_layout

_MOST_SHOWN = 20  # rows of each table, when it is also written to a file


@with_layout
def match(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="The left parts' file and the right parts'; or one file with both, or for packs.",
        ),
    ],
    clearance: flags.Clearances = None,
    pack: Annotated[int | None, typer.Option(help="Make packs of this many parts.")] = None,
    spread: Annotated[
        list[str] | None,
        typer.Option(help="The most that a pack's readings differ; one for each --measurement."),
    ] = None,
    grades: flags.Grades = None,
    grade_factor: flags.GradeFactor = None,
    gauge_error: flags.GaugeErrors = None,
    good: Annotated[
        str | None, number_option("With --gauge-error, what a good pair earns.")
    ] = None,
    salvage: Annotated[
        str | None, number_option("What a truly bad pair earns; 0 by default.")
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

    With no --measurement, it pairs plates or wafers by their defect maps, for the most good sites.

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
        clearance=flags.clearances(clearance),
        pack=pack,
        spread=spread or None,
        layout=layout,
        grades=flags.grades(grades),
        grade_factor=grade_factor,
        gauge_error=gauge_error or None,
        **flags.amounts(good=good, salvage=salvage),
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
    print(*_summary(found), sep="\n")
    if out:
        print(f"Wrote {out} and {rest}.")
    return None


def _summary(found: plant.Matching) -> Iterator[str]:
    made, verdict = len(found.picks), ", the most possible"
    if made < found.most:
        verdict = f", and no more than {found.most:,} exist"
    elif found.sites or found.bad_share is not None:
        verdict = ""
    what = "Packs" if found.pack else "Pairs"
    yield f"{what}: {made:,}{verdict}. Parts left over: {len(found.left_over):,}."
    if found.sites:
        yield (
            f"Good sites: {found.good_sites:,} of {made * found.sites:,}, the most possible. "
            f"Paired in the order of the rows, the parts would give {found.good_sites_in_order:,}."
        )
    elif found.bad_share is not None:
        earned = "" if found.earned is None else f" They are expected to earn {found.earned:,.2f}."
        yield f"Pairs expected to be truly outside the window: {found.bad_share:.2%}.{earned}"
    elif not found.pack:
        yield "The gauge is taken to be perfect; if it is not, give --gauge-error."
    if found.grades:
        counts = collections.Counter(pick.grade for pick in found.picks)
        sizes = ", ".join(f"{counts[size]:,} x {size:.12g}" for size in found.grades)
        yield f"From stock: {sizes}."
