"""What `fit` prints: tables for people, and plain data for programs."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from type_mating import plant
from type_mating.baselines.simulation import Estimate
from type_mating.core.figures import fixed, money_decimals
from type_mating.envs.problems.files import problem_to_dict
from type_mating.plant.line.pace import in_words
from type_mating.plant.line.problem import side_types
from type_mating.plant.measured.rules import BEST, CLASSICAL, ReadingRule
from type_mating.plant.measured.simulation import forecast

from ..output import print_table

Study = plant.ClassStudy | plant.CapacityStudy | None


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
        data["rules"] = [{"rule": name} | asdict(run) for name, run in _forecasts(result).items()]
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
    _print_types(result)
    if result.measured:
        _print_rules(result)
    problem = result.problem
    plain = problem.to_dict()
    if "timing" in plain:
        rates = "{left_rate:.4g} left and {right_rate:.4g} right halves a period".format_map(plain)
        timing = "a pair each period" if problem.model.balanced else rates
        print(f"The model is the queue, with {plain['timing']} timing: {timing}.")
    if result.periods_per_day:
        print(f"A period is {in_words(1 / result.periods_per_day)}.")
    print(f"Holding a half for a period costs {plain['holding_cost']:g}.")


def _forecasts(result: plant.Fit) -> dict[str, plant.Forecast]:
    classical = {name: ReadingRule(result.learned.line, name) for name in reversed(CLASSICAL)}
    return {name: forecast(rule) for name, rule in ({BEST: result.learned} | classical).items()}


def _cells(run: plant.Forecast, decimals: int) -> list[str]:
    def with_margin(figure: Estimate, digits: int, scale: float = 1, unit: str = "") -> str:
        margin = scale * (figure.high - figure.value)
        return f"{fixed(scale * figure.value, digits, unit)} ±{fixed(margin, digits)}"

    return [with_margin(run.assembled, 1, 100, "%"), with_margin(run.gain, decimals)]


def _print_rules(result: plant.Fit) -> None:
    decimals = max(money_decimals(result.problem.value_scale) - 2, 0)
    rows = [
        [name, *_cells(run, decimals), fixed(run.mean_stock, 1)]
        for name, run in _forecasts(result).items()
    ]
    print_table(["rule on readings", "yield", "earned a period", "stock"], rows, "lrrr")
    print(
        f"\nSimulated with {result.problem.capacity} slots a side on parts drawn from the log. "
        "The 95% intervals\nare the simulation's; a short or drifting log can mislead by more."
    )
    if result.learned.name != BEST:
        print(f"Nothing that was learned beat {result.learned.name}, so {BEST} is that rule.")
    elif result.learned.margin < float("inf"):
        print(f"Holding is dear enough that {BEST} scraps some parts before the rack is full.")


def _print_capacities(study: plant.CapacityStudy, plot: Path | None) -> None:
    decimals = max(money_decimals(study.fit.problem.value_scale) - 2, 0)
    rows = [
        [
            trial.capacity,
            *_cells(trial.fitted, decimals),
            f"{trial.logged_yield:.1%}",
            *_cells(trial.densest_fit, decimals),
        ]
        for trial in study.trials
    ]
    header = [
        "slots",
        "fitted: yield",
        "earned",
        "yield on the log",
        "densest-fit: yield",
        "earned",
    ]
    print_table(header, rows, "rrrrrr")
    print("\nA figure with ± is simulated. Earnings are for a period, net of holding.")
    print(f"Wrote {plot}. The fewest slots that earn within 1% of the best are {study.enough}:\n")


def _print_classes(study: plant.ClassStudy, plot: Path | None) -> None:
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
