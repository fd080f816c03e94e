"""`fit`."""

from __future__ import annotations

import re
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.benchmark.wording import fixed, money_decimals
from type_mating.core.drawing import check_format, render
from type_mating.core.errors import InputError
from type_mating.core.storage import write_whole
from type_mating.envs.problems.files import problem_to_dict
from type_mating.plant.fitting import gauge_for
from type_mating.plant.lines import side_types
from type_mating.plant.pace import in_words
from type_mating.plant.reading.numbers import measured, typed_amount

from .. import options
from ..output import print_json, print_table
from .logs import Files, print_reading, with_layout


def _number(text: str) -> Any:
    """An option that is read as text, so that its number may have a decimal comma."""
    return typer.Option(metavar="NUMBER", help=text)


@with_layout
def fit(
    log: Files,
    out: Annotated[Path | None, typer.Option(help="The problem file to write.")] = None,
    holding_cost: Annotated[str | None, _number("For each half, for each period.")] = None,
    cost_per_day: Annotated[str | None, _number("Of holding one half.")] = None,
    pairs_per_day: Annotated[
        str | None, _number("The line's output, if the log has no times.")
    ] = None,
    values: Annotated[
        Path | None, typer.Option(help="What matings earn: left types in rows, right in columns.")
    ] = None,
    good: Annotated[
        str | None, _number("What a site good in both halves earns, or a measured pair that fits.")
    ] = None,
    salvage: Annotated[str | None, _number("What any other earns; 0 by default.")] = None,
    clearance: Annotated[
        str | None,
        typer.Option(
            metavar="LOW..HIGH",
            help="Left less right, for a fit; 25.. has one limit.",
        ),
    ] = None,
    bins: Annotated[
        str | None, typer.Option(help="Classes of readings a side: 3 by default; 2..8 tries each.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="The picture of a range of --bins.")] = None,
    model: Annotated[str | None, typer.Option(help="paired or queue; paired if it can be.")] = None,
    timing: Annotated[str | None, typer.Option(help="Of the queue model: random or paced.")] = None,
    scrap: Annotated[
        str | None, _number("What scrapping a half earns; negative for a cost.")
    ] = None,
    capacity: Annotated[
        int | None, typer.Option(help="The most halves held a side: 40, or 20 in a queue.")
    ] = None,
    first: Annotated[str | None, typer.Option(help="Fit on the first N halves, or N%.")] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark in --values: . or ,")
    ] = None,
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
    typed = {"holding_cost": holding_cost, "cost_per_day": cost_per_day, "good": good}
    typed |= {"pairs_per_day": pairs_per_day, "salvage": salvage, "scrap": scrap}
    given: dict[str, Any] = {
        name: None if text is None else typed_amount(f"--{name.replace('_', '-')}", text)
        for name, text in typed.items()
    }
    given |= {"capacity": capacity, "first": first, "layout": layout, "model": model}
    given |= {"timing": timing, "clearance": clearance and _clearance(clearance)}
    counts, study = _bins(bins), None
    if isinstance(counts, range):
        gauge_for(layout, given["clearance"], given["good"], given["salvage"], values)
        plot = plot or (out or Path(log[0].name)).with_name(f"{(out or log[0]).stem}-classes.png")
        kind = check_format(plot)
        options.check_outputs([out, plot], force, inputs=log)
        study = plant.study_classes(log, bins=counts, **given)
        write_whole(plot, render(study.figure(), kind), force=force)
        result = study.fit
    else:
        if plot:
            raise InputError("--plot draws a range of classes; give one, such as --bins 2..8.")
        options.check_outputs([out], force, inputs=[*log, values])
        given |= {"decimal": decimal, "values_sheet": values_sheet, "value_rows": value_rows}
        result = plant.fit(log, values=values, bins=counts, **given)
    if out is not None:
        result.save(out, force=force)
    if as_json:
        record = vars(result) | {"problem": problem_to_dict(result.problem)}
        record |= {"layout": vars(result.layout), "gauge": result.gauge and result.gauge.to_dict()}
        if study:
            record |= {"classes": [asdict(trial) for trial in study.trials], "enough": study.enough}
            record |= {"unsorted": asdict(study.unsorted), "plot": str(plot)}
        return print_json(record)
    print_reading(result)
    if study:
        _print_study(study, plot)
    _print_fit(result)
    if out is None:
        print("The problem was not written; give --out line.toml for that.")
    else:
        print(f"Wrote {out}. Next: {shlex.join(['type-mating', 'compare', str(out)])}")
        if first is not None:
            command = ["type-mating", "replay", str(out), *map(str, log), "--after", first]
            print(f"On the rest: {shlex.join(command)}")
    return None


def _clearance(text: str) -> tuple[float | None, float | None]:
    """LOW..HIGH, where either end may be left out or written as inf."""
    words = [word.strip() for word in re.split(r"\.\.+|…|\bto\b", text)]
    given = [word for word in words if not re.fullmatch(r"([-+]?(inf|infinity|∞))?", word, re.I)]
    numbers = {word: reading[0] for word in given if (reading := measured(word))}
    ends = [numbers.get(word) for word in given]
    if len(words) != 2 or not ends or None in ends or numbers[given[0]] > numbers[given[-1]]:
        raise InputError(
            f"--clearance is {text!r}; give the least and the most that fit, as in 0.02..0.04; "
            "or for one limit alone, 0.02.. or ..0.04."
        )
    return numbers.get(words[0]), numbers.get(words[1])


def _bins(text: str | None) -> int | range | None:
    if text is None:
        return None
    found = re.fullmatch(r"\s*(\d{1,4})\s*(?:(?:\.\.+|-|…)\s*(\d{1,4})\s*)?", text)
    if not found:
        raise InputError(f"--bins is {text!r}; give a number of classes, or a range such as 2..8.")
    return range(int(found[1]), int(found[2]) + 1) if found[2] else int(found[1])


def _print_study(study: plant.ClassStudy, plot: Path | None) -> None:
    decimals = max(money_decimals(study.fit.problem.value_scale) - 2, 0)
    rows = [
        [
            "not sorted" if trial is study.unsorted else trial.classes,
            fixed(trial.gain, decimals),
            fixed(trial.behind.value, decimals),
            f"±{fixed(trial.behind.high - trial.behind.value, decimals)}",
            f"{trial.fitting:.1%}",
            fixed(trial.mean_stock, 2),
        ]
        for trial in (study.unsorted, *(each for each in study.trials if each.classes > 1))
    ]
    print_table(["classes", "gain", "behind the best", "95%", "fit", "stock"], rows, "lrrrrr")
    print(
        f"\nGain is for each pair, by the rule max-weight, on {study.pairs:,} pairs that did not "
        "set the limits."
    )
    print(f"Wrote {plot}. The fewest classes within 1% of the best are {study.enough}:\n")


def _print_fit(result: plant.Fit) -> None:
    problem, gauge = result.problem, result.gauge
    names, counts = side_types(problem), (result.left_counts, result.right_counts)
    cells = [[[f"{count:,}", f"{count / sum(side):.1%}"] for count in side] for side in counts]
    if names[0] == names[1] and not gauge:
        rows = [[name, *a, *b] for name, a, b in zip(names[0], *cells, strict=True)]
        print_table(["type", "left", "share", "right", "share"], rows, "lrrrr")
    else:
        rows = [
            [word, name, *([gauge.ranges(side)[k]] if gauge else []), *cells[side][k]]
            for side, word in enumerate(("left", "right"))
            for k, name in enumerate(names[side])
        ]
        kinds = ["class", "readings"] if gauge else ["type"]
        print_table(["side", *kinds, "halves", "share"], rows, "l" * (1 + len(kinds)) + "rr")
    if gauge:
        print("\nWhat a pair of classes earns, by the share of its pairs that fit:")
        decimals = max(money_decimals(problem.value_scale) - 2, 0)
        rows = [
            [name, *(fixed(value, decimals) if value == value else "X" for value in row)]
            for name, row in zip(names[0], problem.values, strict=True)
        ]
        print_table(["left \\ right", *names[1]], rows, "l" + "r" * len(names[1]))
    print()
    plain = problem.to_dict()
    if "timing" in plain:
        rates = "{left_rate:.4g} left and {right_rate:.4g} right halves a period".format_map(plain)
        timing = "a pair each period" if problem.model.balanced else rates
        print(f"The model is the queue, with {plain['timing']} timing: {timing}.")
    if result.periods_per_day:
        print(f"A period is {in_words(1 / result.periods_per_day)}.")
    print(f"Holding a half for a period costs {plain['holding_cost']:g}.")
