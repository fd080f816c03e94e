"""`fit`, and the tables that it prints."""

from __future__ import annotations

import math
import shlex
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from type_mating import plant
from type_mating.core.arrays import Floats
from type_mating.core.drawing import check_format, render
from type_mating.core.errors import InputError
from type_mating.core.storage import write_whole
from type_mating.core.text import fixed, money_decimals, one_line
from type_mating.envs.problems import problem_to_dict
from type_mating.plant.ledger import STRETCHES
from type_mating.plant.line.arrivals import duration_in_words
from type_mating.plant.line.problem import side_types
from type_mating.plant.measured.process import Process
from type_mating.plant.measured.rules import FITTED

from .. import options
from ..output import print_json, print_table
from . import flags
from .flags import Files, number_option, print_reading, with_layout

_RUNGS = 6
_BARS = "▁▂▃▄▅▆▇█"

if TYPE_CHECKING:
    Study = plant.ClassStudy | plant.CapacityStudy | None


@with_layout
def fit(
    log: Files,
    out: Annotated[Path | None, typer.Option(help="The problem file to write.")] = None,
    holding_cost: Annotated[str | None, number_option("For each part, for each period.")] = None,
    cost_per_day: Annotated[str | None, number_option("Of holding one part.")] = None,
    pairs_per_day: Annotated[
        str | None, number_option("The line's output, if the log has no times.")
    ] = None,
    values: Annotated[
        Path | None, typer.Option(help="What matings earn: left types in rows, right in columns.")
    ] = None,
    good: Annotated[
        str | None,
        number_option("What a site good in both parts earns, or a measured pair that fits."),
    ] = None,
    salvage: Annotated[
        str | None, number_option("What any other earns, such as a truly bad pair; 0 by default.")
    ] = None,
    clearance: flags.Clearances = None,
    grades: flags.Grades = None,
    grade_factor: flags.GradeFactor = None,
    gauge_error: flags.GaugeErrors = None,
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
        str | None, number_option("What scrapping a part earns; negative for a cost.")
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
    given = flags.amounts(holding_cost=holding_cost, cost_per_day=cost_per_day, good=good)
    given |= flags.amounts(pairs_per_day=pairs_per_day, salvage=salvage, scrap=scrap)
    classes = flags.counts("--bins", bins, "2..8")
    sizes = flags.counts("--capacity", capacity, "4..24")
    given |= {"first": first, "layout": layout, "model": model, "timing": timing}
    given |= {"clearance": flags.clearances(clearance), "gauge_error": gauge_error or None}
    given |= {"grades": flags.grades(grades), "grade_factor": grade_factor}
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
    study: Study = None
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
        return print_json(_as_data(result, study, plot))
    print_reading(result)
    _print_fit(result, study, plot)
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


def _as_data(result: plant.Fit, study: Study, plot: Path | None) -> dict[str, Any]:
    """All that `_print_fit` shows."""
    keys = "left_counts", "right_counts", "read", "ignored", "warnings", "periods_per_day", "files"
    data = {"problem": problem_to_dict(result.problem)} | {k: getattr(result, k) for k in keys}
    data |= {"layout": vars(result.layout), "gauge": result.gauge and result.gauge.to_dict()}
    if result.measured:
        data["rules"] = [{"rule": name} | asdict(run) for name, run in result.forecasts.items()]
        own, pairs = result.forecasts[FITTED], result.backtest.ledgers[FITTED].pairs
        data["forecast"] = {"yield": own.assembled.value, "low": own.assembled.low}
        data["forecast"] |= {"high": own.assembled.high, "bad": own.bad, "pairs": pairs}
        data["centring"] = list(map(asdict, result.centring))
        data["grades"] = [{"size": size, "per_pair": n} for size, n in result.grades.items()]
    if study:
        data |= {"enough": study.enough, "plot": str(plot)}
        trials = list(map(asdict, study.trials))
        if isinstance(study, plant.ClassStudy):
            return data | {"classes": trials, "unsorted": asdict(study.unsorted)}
        data["capacities"] = trials
    return data


def _print_fit(result: plant.Fit, study: Study, plot: Path | None) -> None:
    """The tables of a fit: its types or classes, and then any rules on readings."""
    if isinstance(study, plant.ClassStudy):
        _print_classes(study, plot)
    elif study:
        _print_capacities(study, plot)
    if not result.record.by_readings_alone:
        _print_types(result)
    if result.process:
        _print_forecasts(result, result.process)
        print_process(result.process, result.centring, None if study else plot)
        _print_grades(result)
    problem = result.problem
    plain = problem.to_dict()
    if "timing" in plain:
        rates = "{left_rate:.4g} left and {right_rate:.4g} right parts a period".format_map(plain)
        timing = "a pair each period" if problem.model.paced else rates
        whose = "The" if result.record.by_readings_alone else "The model is the queue, and its"
        print(f"{whose} timing is {plain['timing']}: {timing}.")
    if result.periods_per_day:
        print(f"A period is {duration_in_words(1 / result.periods_per_day)}.")
    print(f"Holding a part for a period costs {plain['holding_cost']:g}.")


def _say(text: str) -> None:
    print(textwrap.fill(one_line(text), 100))


def _cells(run: plant.Forecast, decimals: int) -> list[str]:
    made = run.assembled
    return [
        f"{made.value:.1%}",
        f"{100 * made.low:.1f} to {100 * made.high:.1f}",
        fixed(run.gain.value, decimals),
    ]


def _print_forecasts(result: plant.Fit, process: Process) -> None:
    line, decimals = process.line, money_decimals(result.problem.value_scale, 2)
    errors, pairs = bool(line.windows.errors), result.backtest.ledgers[FITTED].pairs
    rows = [
        [name, *_cells(run, decimals), *[f"{run.bad:.1%}"] * errors, fixed(run.mean_stock, 1)]
        for name, run in result.forecasts.items()
    ]
    header = ["rule", "yield", "95% interval", "earned a period", *["truly bad"] * errors, "stock"]
    print_table(header, rows, "l".ljust(len(header), "r"))
    order = "in the log's order" if line.history.ordered else "shuffled, since the log is sorted"
    print()
    if pairs < STRETCHES:
        print(f"This is a replay: {pairs} pairs are too few to learn from, or to forecast by.")
        return
    _say(
        f"A backtest on {pairs:,} pairs, {order}, with {line.capacity} slots a side. Each half was "
        f"replayed by rules that were made from the other. The interval is for the next {pairs:,}."
    )
    if result.learned.name != FITTED:
        print(f"Nothing that was learned beat {result.learned.name}, so {FITTED} is that rule.")
    elif result.learned.margin < float("inf"):
        print(f"Holding is dear enough that {FITTED} scraps some parts before the rack is full.")


def print_process(process: Process, centring: Sequence[plant.Centring], plot: Path | None) -> None:
    """What is assumed of the gauge, what centring would gain, and the readings over time."""
    _say(process.on_the_gauge())
    print()
    for each in centring:
        _say(each.advice)
    rows = []
    for k, name in enumerate(process.line.measurements):
        for side, label in enumerate(process.sides):
            means = process.trend(side, 48)[1][:, k]
            ends = (process.amount(k, end) for end in (means.min(), means.max()))
            rows.append([label, name, _bars(means, process.line.widths[k]), " to ".join(ends)])
    if process.history.ordered:
        print()
        print_table(["side", "reading", "over time", "moving mean"], rows, "llll")
    print(*([f"Wrote {plot}.\n"] if plot else []))


def _bars(means: Floats, width: float) -> str:
    """A line of bars, at least a window's width high; digits where bars cannot be shown."""
    encoding = sys.stdout.encoding or "utf-8"
    bars = _BARS if _BARS.encode(encoding, "ignore").decode(encoding) == _BARS else "12345678"
    heights = 0.5 + (means - (means.min() + means.max()) / 2) / max(np.ptp(means), width)
    return "".join(bars[min(int(len(bars) * height), len(bars) - 1)] for height in heights)


def _print_grades(result: plant.Fit) -> None:
    if not (grades := result.grades) or not result.measured:
        return
    spans = {"for 1,000 pairs": 1000.0}
    if result.periods_per_day:
        spans["a day"] = result.periods_per_day * min(result.measured.rates)
    rows = [
        [f"{size:.12g}", *(f"{math.ceil(round(share * pairs, 6)):,}" for pairs in spans.values())]
        for size, share in grades.items()
    ]
    print_table(["size", *(f"to order {span}" for span in spans)], rows, "r" * (1 + len(spans)))
    print()


def _print_capacities(study: plant.CapacityStudy, plot: Path | None) -> None:
    decimals = money_decimals(study.fit.problem.value_scale, 2)
    rows = [
        [trial.capacity, *_cells(trial.fitted, decimals), *_cells(trial.densest_fit, decimals)[::2]]
        for trial in study.trials
    ]
    header = ["slots", "fitted: yield", "95% interval", "earned", "densest-fit: yield", "earned"]
    print_table(header, rows, "rrrrrr")
    print("\nEach is a backtest on the log. Earnings are for a period, net of holding.")
    print(f"Wrote {plot}. The fewest slots that earn within 1% of the best are {study.enough}:\n")


def _print_classes(study: plant.ClassStudy, plot: Path | None) -> None:
    decimals = money_decimals(study.fit.problem.value_scale, 2)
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
        "set the limits. Parts are taken from their classes unseen, as from bins."
    )
    print(f"Wrote {plot}. The fewest classes within 1% of the best are {study.enough}:\n")


def _print_types(result: plant.Fit) -> None:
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
        print_table(["side", *kinds, "parts", "share"], rows, "l" * (1 + len(kinds)) + "rr")
    if gauge:
        print("\nWhat a pair of classes earns, by the share of its pairs that fit:")
        decimals = money_decimals(problem.value_scale, 2)
        rows = [
            [name, *("X" if math.isnan(value) else fixed(value, decimals) for value in row)]
            for name, row in zip(names[0], problem.values, strict=True)
        ]
        print_table(["left \\ right", *names[1]], rows, "l" + "r" * len(names[1]))
    print()
