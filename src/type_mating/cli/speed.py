"""`speed`."""

from __future__ import annotations

import platform
from dataclasses import asdict
from typing import Annotated

import typer

from type_mating.benchmark.speed import GROUPS, Effort, Measurement, measure
from type_mating.core.storage import library_versions

from . import options
from .output import print_json, print_table


def speed(
    groups: Annotated[
        list[str] | None,
        typer.Argument(metavar="[GROUP]...", help=f"Any of {', '.join(GROUPS)}; all by default."),
    ] = None,
    repeats: Annotated[int, typer.Option(help="Alternating repeats to take medians of.")] = 5,
    quick: Annotated[
        bool, typer.Option("--quick", help="Shrink the work to a trial; targets do not apply.")
    ] = False,
    against: Annotated[
        str | None,
        typer.Option(metavar="FOLDER", help="Another installation, as a peer for the group start."),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Time starting, stepping, solving and training beside the peers that are installed.

    Each has one thread. Three peers are optional: envpool, stormpy and mdpsolver. Most groups
    take minutes.

    Example: type-mating speed step sb3
    """
    rows = list(measure(groups or [], Effort(repeats, quick, against)))
    if as_json:
        plain = [asdict(row) | {"ratio": row.ratio} for row in rows]
        machine = f"{platform.system()} {platform.machine()}"
        print_json({"machine": machine, "versions": library_versions(), "measurements": plain})
    else:
        header = ["work", "cost", "unit", "against", "its cost", "ratio", "target", ""]
        print_table(header, [_cells(row, quick) for row in rows], "lrllrrll")


def _cells(row: Measurement, quick: bool) -> list[str]:
    cost, other, ratio = (
        "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        for value in (row.cost, row.other_cost, row.ratio)
    )
    verdict = ""
    if row.ratio and row.target and not quick:
        verdict = f"{row.target:.3g}x {'met' if row.ratio >= row.target else 'missed'}"
    times = ratio and f"{ratio}x"
    return [row.work, cost, row.unit, row.against, other, times, verdict, row.remark]
