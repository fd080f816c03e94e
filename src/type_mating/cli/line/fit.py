"""`fit`."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.core.drawing import check_format, render
from type_mating.core.errors import InputError
from type_mating.core.storage import write_whole
from type_mating.plant.reading.numbers import typed_amount

from .. import options
from ..output import print_json
from . import fit_tables, typed
from .logs import Files, print_reading, with_layout

_RUNGS = 6


def _number(text: str) -> Any:
    """An option that is read as text, so that its number may have a decimal comma."""
    return typer.Option(metavar="NUMBER", help=text)


@with_layout
def fit(
    log: Files,
    out: Annotated[Path | None, typer.Option(help="The problem file to write.")] = None,
    holding_cost: Annotated[str | None, _number("For each part, for each period.")] = None,
    cost_per_day: Annotated[str | None, _number("Of holding one part.")] = None,
    pairs_per_day: Annotated[
        str | None, _number("The line's output, if the log has no times.")
    ] = None,
    values: Annotated[
        Path | None, typer.Option(help="What matings earn: left types in rows, right in columns.")
    ] = None,
    good: Annotated[
        str | None, _number("What a site good in both parts earns, or a measured pair that fits.")
    ] = None,
    salvage: Annotated[
        str | None, _number("What any other earns, such as a truly bad pair; 0 by default.")
    ] = None,
    clearance: typed.Clearances = None,
    grades: typed.Grades = None,
    grade_factor: typed.GradeFactor = None,
    gauge_error: typed.GaugeErrors = None,
    bins: Annotated[
        str | None,
        typer.Option(help="Also cut each side's readings into classes; 2..8 tries each."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="The picture of the readings over time, or of a range.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="paired or queue; paired if it can be.")] = None,
    timing: Annotated[str | None, typer.Option(help="Of the queue model: random or paced.")] = None,
    scrap: Annotated[
        str | None, _number("What scrapping a part earns; negative for a cost.")
    ] = None,
    capacity: Annotated[
        str | None,
        typer.Option(help="Room for parts of each side: 40, or 20 in a queue. 4..24 tries sizes."),
    ] = None,
    first: Annotated[str | None, typer.Option(help="Fit on the first N parts, or N%.")] = None,
    values_sheet: Annotated[str | None, typer.Option(help="The sheet of --values.")] = None,
    value_rows: Annotated[
        str | None, typer.Option(help="Whose types its rows are: left or right.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    *,
    layout: plant.LogFormat,
) -> None:
    """Estimate a problem from an inspection log, and write it as a problem file.

    Example: type-mating fit races.csv --values values.csv --holding-cost 0.02 --out line.toml
    """
    amounts = {"holding_cost": holding_cost, "cost_per_day": cost_per_day, "good": good}
    amounts |= {"pairs_per_day": pairs_per_day, "salvage": salvage, "scrap": scrap}
    given: dict[str, Any] = {
        name: None if text is None else typed_amount(f"--{name.replace('_', '-')}", text)
        for name, text in amounts.items()
    }
    classes, sizes = (
        typed.counts("--bins", bins, "2..8"),
        typed.counts("--capacity", capacity, "4..24"),
    )
    given |= {"first": first, "layout": layout, "model": model, "timing": timing}
    given |= {"clearance": typed.clearances(clearance), "gauge_error": gauge_error or None}
    given |= {"grades": typed.grades(grades), "grade_factor": grade_factor}
    given["capacity"] = None if isinstance(sizes, Sequence) else sizes
    if isinstance(classes, Sequence) and isinstance(sizes, Sequence):
        raise InputError("Give a range for --bins or for --capacity, not for both.")
    if isinstance(classes, Sequence) or isinstance(sizes, Sequence):
        topic = "classes" if isinstance(classes, Sequence) else "capacity"
        plot = plot or (out or Path(log[0].name)).with_name(f"{(out or log[0]).stem}-{topic}.png")
    elif plot and not layout.measurement:
        raise InputError("--plot draws a log of readings; give --measurement, or leave it out.")
    kind = check_format(plot) if plot else ""
    options.check_outputs([out, plot], force, inputs=[*log, values])
    study: plant.ClassStudy | plant.CapacityStudy | None = None
    if isinstance(classes, Sequence):
        if values is not None:
            raise InputError("With --bins the values come from the readings; leave out --values.")
        study = plant.study_classes(log, bins=classes, **given)
    else:
        given |= {"values_sheet": values_sheet, "value_rows": value_rows}
        result = plant.fit(log, values=values, bins=classes, **given)
        if isinstance(sizes, Sequence):
            study = plant.study_capacities(result, _ladder(sizes))
    result = study.fit if study else result
    if plot and (drawn := study or result.process):
        write_whole(plot, render(drawn.figure(), kind), force=force)
    if out is not None:
        result.save(out, force=force)
    if as_json:
        return print_json(fit_tables.as_data(result, study, plot))
    print_reading(result)
    fit_tables.print_fit(result, study, plot)
    _print_next(result, out, log, first)
    return None


def _ladder(sizes: Sequence[int]) -> Sequence[int]:
    """Of a long range, a few evenly spaced sizes, since each is learned anew."""
    if not isinstance(sizes, range) or len(sizes) <= _RUNGS + 2:
        return sizes
    return [sizes[round(k * (len(sizes) - 1) / (_RUNGS - 1))] for k in range(_RUNGS)]


def _print_next(result: plant.Fit, out: Path | None, log: list[Path], first: str | None) -> None:
    def command(*words: object) -> str:
        return shlex.join(["type-mating", *map(str, words)])

    if out is None:
        print("The problem was not written; give --out line.toml for that.")
        return
    if result.measured:
        print(f"Wrote {out}. To run the line: {command('station', out, '--rack', 'rack.db')}")
    else:
        print(f"Wrote {out}. Next: {command('compare', out)}")
    if first is not None:
        print(f"On the rest: {command('replay', out, *log, '--after', first)}")
    elif result.measured:
        print(f"To try the rules on a log: {command('replay', out, *log)}")
