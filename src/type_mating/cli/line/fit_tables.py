"""What `fit` prints, some of which `replay` shares: tables, and plain data for programs."""

from __future__ import annotations

import math
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from type_mating import plant
from type_mating.core.arrays import Floats
from type_mating.core.figures import fixed, money_decimals
from type_mating.core.printable import one_line
from type_mating.envs.problems.files import problem_to_dict
from type_mating.plant.ledger import STRETCHES
from type_mating.plant.line.pace import in_words
from type_mating.plant.line.problem import side_types
from type_mating.plant.measured.process import Process
from type_mating.plant.measured.rules import BEST

from ..output import print_table

if TYPE_CHECKING:
    Study = plant.ClassStudy | plant.CapacityStudy | None

_BARS = "▁▂▃▄▅▆▇█"


def as_data(result: plant.Fit, study: Study, plot: Path | None) -> dict[str, Any]:
    """All that `print_fit` shows."""
    keys = (
        "left_counts",
        "right_counts",
        "read",
        "ignored",
        "warnings",
        "periods_per_day",
        "files",
    )
    data = {"problem": problem_to_dict(result.problem)} | {k: getattr(result, k) for k in keys}
    data |= {"layout": vars(result.layout), "gauge": result.gauge and result.gauge.to_dict()}
    if result.measured:
        data["rules"] = [{"rule": name} | asdict(run) for name, run in result.forecasts.items()]
        own, pairs = result.forecasts[BEST], result.backtest.ledgers[BEST].pairs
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


def print_fit(result: plant.Fit, study: Study, plot: Path | None) -> None:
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
        timing = "a pair each period" if problem.model.balanced else rates
        model = (
            "The timing is"
            if result.record.by_readings_alone
            else "The model is the queue, and its timing is"
        )
        print(f"{model} {plain['timing']}: {timing}.")
    if result.periods_per_day:
        print(f"A period is {in_words(1 / result.periods_per_day)}.")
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
    errors, pairs = bool(line.windows.errors), result.backtest.ledgers[BEST].pairs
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
    if result.learned.name != BEST:
        print(f"Nothing that was learned beat {result.learned.name}, so {BEST} is that rule.")
    elif result.learned.margin < float("inf"):
        print(f"Holding is dear enough that {BEST} scraps some parts before the rack is full.")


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
            [name, *(fixed(value, decimals) if value == value else "X" for value in row)]
            for name, row in zip(names[0], problem.values, strict=True)
        ]
        print_table(["left \\ right", *names[1]], rows, "l" + "r" * len(names[1]))
    print()
