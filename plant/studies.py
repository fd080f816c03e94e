"""Varying one number of a line: how many slots its racks need, and how finely to gauge.

Every setting meets the same parts, which did not set its rule or its limits. So differences between
settings are sharper than the figures themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from type_mating.baselines.simulation import Estimate
from type_mating.core.drawing import COLOURS, new_figure, styled
from type_mating.core.errors import InputError, notify, whole_number
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.problem import MAX_CAPACITY

from .fitting import Fit, LineOptions, fit_readings, read_readings
from .ledger import STRETCHES, Ledger
from .measured.backtest import Forecast
from .measured.classes import MOST_CLASSES
from .measured.rules import FITTED
from .measured.windows import Clearance
from .reading.intake import LogFiles
from .reading.layout import LogFormat
from .replaying import run_rule

NEAR = 0.01  # of the best gain
RIVAL = "densest-fit"
_MOST_SIZES, _MOST_REPLAYED = 30, 40_000

Setting = TypeVar("Setting", int, float)
Trial = TypeVar("Trial")


def vary(
    what: str, settings: Sequence[Setting], trial: Callable[[Setting], Trial]
) -> dict[Setting, Trial]:
    """A trial for each setting of one number, with a progress bar."""
    trials = {}
    with progress_bar(f"Varying {what}") as update:
        for done, setting in enumerate(settings):
            update(done / len(settings), f"{setting:g}")
            trials[setting] = trial(setting)
    return trials


def _fewest_near_best(gains: Mapping[int, float]) -> int:
    best = max(gains.values())
    return min(setting for setting, gain in gains.items() if gain >= best - NEAR * abs(best))


def plot_series(
    axes: Any,
    places: Sequence[float],
    figures: Sequence[Estimate],
    series: int,
    times: float = 1,
    **more: Any,
) -> Any:
    """Draw a study's first series (0) or its second, with the intervals as bars."""
    values, low, high = times * np.array([[each.value, each.low, each.high] for each in figures]).T
    errors, style = np.maximum([values - low, high - values], 0), ("o-", "s--")[series]
    return axes.errorbar(places, values, errors, fmt=style, color=COLOURS[series], ms=4, **more)


def _ring(axes: Any, setting: int, gain: float) -> None:
    style = {"markersize": 13, "fillstyle": "none", "color": COLOURS[2]}
    axes.plot(setting, gain, "o", label="fewest within 1% of the best", **style)


@dataclass(frozen=True)
class CapacityTrial:
    """What racks of so many slots a side would do.

    Attributes:
        fitted, densest_fit: each rule's backtest on the log.
        logged_yield: the yield of `fitted` there.
    """

    capacity: int
    fitted: Forecast
    densest_fit: Forecast
    logged_yield: float


@dataclass(frozen=True)
class CapacityStudy:
    """A trial for each size. `enough` is the fewest slots within 1% of the highest gain, and `fit`
    is the fit with so many."""

    trials: tuple[CapacityTrial, ...]
    enough: int
    fit: Fit = field(repr=False)

    @styled()
    def figure(self) -> Any:
        """Yield and earnings against the size of the rack, as a matplotlib figure."""
        figure, sizes = new_figure(8.0, 3.9), [trial.capacity for trial in self.trials]
        yields, gains = figure.subplots(1, 2)
        for series, rule in enumerate((FITTED, RIVAL)):
            runs = [getattr(trial, rule.replace("-", "_")) for trial in self.trials]
            beside = np.add(sizes, 0.01 * series * np.ptp(sizes)).tolist()
            plot_series(yields, beside, [run.assembled for run in runs], series, 100, label=rule)
            plot_series(gains, beside, [run.gain for run in runs], series)
        _ring(gains, self.enough, self.trials[sizes.index(self.enough)].fitted.gain.value)
        yields.set(ylabel="yield, %", xlabel="slots a side", xticks=sizes)
        gains.set(ylabel="earned a period, net of holding", xlabel="slots a side", xticks=sizes)
        figure.suptitle("Backtests on the log; a bar is the 95% interval for as long a stretch")
        figure.legend(loc="outside lower center", ncols=3)
        return figure


def study_capacities(fit: Fit, capacities: Sequence[int]) -> CapacityStudy:
    """Backtest the rules on the fitted log for each size of rack, learning `fitted` anew for each.

    Args:
        fit: of a log of readings.
        capacities: the slots of each side to try. Each takes about a second.

    Returns:
        The trials, and the fit with enough slots.

    Raises:
        InputError: if the log had no readings, or there are more than 30 sizes.
    """
    if (line := fit.measured) is None:
        raise InputError(
            "A range of capacities is for a log of readings. For a line of types, give one "
            "--capacity; its sheet from `report` then shows what others would earn."
        )
    sizes = sorted({whole_number("--capacity", size, 1, MAX_CAPACITY) for size in capacities})
    if not 1 <= len(sizes) <= _MOST_SIZES:
        raise InputError(f"Give 1 to {_MOST_SIZES} capacities, the smallest first, as in 4..24.")

    def trial(size: int) -> tuple[Fit, CapacityTrial]:
        problem, measured = fit.problem.replace(capacity=size), replace(line, capacity=size)
        sized = replace(fit, problem=problem, measured=measured)
        fitted, rival = (sized.forecasts[name] for name in (FITTED, RIVAL))
        return sized, CapacityTrial(size, fitted, rival, fitted.assembled.value)

    found = vary("the rack", sizes, trial)
    enough = _fewest_near_best({size: own.fitted.gain.value for size, (_, own) in found.items()})
    return CapacityStudy(tuple(own for _, own in found.values()), enough, found[enough][0])


@dataclass(frozen=True)
class ClassTrial:
    """What so many classes a side earned on the later parts of a log.

    Attributes:
        gain: for each pair that arrived, net of holding. It is exact for those parts.
        behind: the highest gain of the study less this one. Its 95% interval comes from ten
            stretches of the parts.
        fitting: the share of those pairs that were mated and fit.
        mean_stock: the pairs held.
    """

    classes: int
    gain: float
    behind: Estimate
    fitting: float
    mean_stock: float


@dataclass(frozen=True)
class ClassStudy:
    """A trial for each number of classes, and one of `unsorted` parts, on `pairs` later pairs.

    `enough` is the fewest classes that earned within 1% of the most, and `fit` is the fit with so
    many.
    """

    trials: tuple[ClassTrial, ...]
    unsorted: ClassTrial
    pairs: int
    enough: int
    fit: Fit = field(repr=False)

    @styled()
    def figure(self) -> Any:
        """Gain against the number of classes, as a matplotlib figure."""
        figure = new_figure(5.6, 4.0)
        axes, classes = figure.subplots(), [trial.classes for trial in self.trials]
        gains = [trial.gain for trial in self.trials]
        margins = [trial.behind.high - trial.behind.value for trial in self.trials]
        points = [Estimate(g, g - m, g + m, False) for g, m in zip(gains, margins, strict=True)]
        label = "sorted; a bar is the 95% interval of the gap to the best"
        plot_series(axes, classes, points, 0, label=label)
        axes.axhline(self.unsorted.gain, color="0.4", linestyle="--", label="not sorted")
        _ring(axes, self.enough, gains[classes.index(self.enough)])
        axes.set(xticks=classes, xlabel="classes a side", ylabel="earned a pair, net of holding")
        axes.set_title(f"On {self.pairs:,} pairs that did not set the limits")
        figure.legend(loc="outside lower center")
        return figure


def study_classes(
    log: LogFiles,
    holding_cost: float | None = None,
    *,
    layout: LogFormat,
    clearance: Clearance | Sequence[Clearance] | None,
    good: float | None,
    bins: Sequence[int] = range(2, 9),
    salvage: float | None = None,
    first: int | str | None = None,
    grades: Sequence[float | str] | None = None,
    grade_factor: float | None = None,
    gauge_error: float | str | Sequence[float | str] | None = None,
    **terms: Any,
) -> ClassStudy:
    """For each of `bins`, cut a log's first readings into classes, and replay the rest.

    Parts are taken from their classes blindly, as from bins: of a class, the oldest goes first.

    Args:
        log, holding_cost, layout, clearance, good, salvage: as for `fit`.
        grades, grade_factor, gauge_error, **terms: likewise.
        bins: the numbers of classes to try.
        first: the parts that set the limits. By default half of each side does, and then the
            study's `fit` is to the whole log.

    Returns:
        A trial for each number of classes, and the fit with the fewest that are enough.

    Raises:
        InputError: as `fit` does, and if fewer than ten pairs are left to replay.
    """
    options = LineOptions(holding_cost, **terms)
    counts = sorted({whole_number("--bins", count, 1, MOST_CLASSES) for count in bins})
    if not counts:
        raise InputError("--bins is an empty range; write the fewest classes first, as in 2..8.")
    fitting = clearance, grades, grade_factor, gauge_error
    whole, gauge = read_readings(log, layout, fitting, good, salvage)
    setting = "50%" if first is None else first
    later = whole.split("--first", setting)[1]
    if len(later) > _MOST_REPLAYED:
        later = later.split("--first", f"{100 * _MOST_REPLAYED / len(later):.4f}%")[0]
    if (pairs := min(map(len, later.sides))) < STRETCHES:
        raise InputError(
            f"Only {pairs} pairs are left to try the classes on, and at least {STRETCHES} are "
            "needed; give a longer log, a lower --first, or one number for --bins."
        )

    def replayed(count: int) -> Ledger:
        found = fit_readings(whole, layout, options, setting, gauge, count)
        rule = "max-weight" if count > 1 else "mate-on-arrival"
        return run_rule(found.record, rule, later, from_bins=True)

    ledgers = vary("the classes", sorted({1, *counts}), replayed)
    best = max((ledgers[count] for count in counts), key=lambda ledger: ledger.total)
    trials = {
        count: ClassTrial(
            count,
            ledger.total / pairs,
            ledger.per_pair(best.earned - ledger.earned),
            ledger.assembled / pairs,
            ledger.mean_stock,
        )
        for count, ledger in ledgers.items()
    }
    enough = _fewest_near_best({count: trials[count].gain for count in counts})
    chosen = fit_readings(whole, layout, options, first, gauge, enough)
    for warning in chosen.warnings:
        notify(warning)
    return ClassStudy(tuple(trials[k] for k in counts), trials[1], pairs, enough, chosen)
