"""How finely to gauge: what each number of classes earns on halves that did not set its limits.

Every number of classes is run by the same rule, `max-weight`, on the same halves. Most of the luck
of those halves is then common to all, so the intervals are those of differences.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from type_mating.baselines.simulation import Estimate
from type_mating.core.drawing import COLOURS, new_figure, styled
from type_mating.core.errors import InputError, notify, whole_number
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.fields import MAX_CAPACITY

from ..ledger import STRETCHES, Ledger
from ..line.fitting import Fit, fit_readings, read_readings
from ..line.modelling import Terms
from ..line.record import Record
from ..measured.classes import MOST_CLASSES
from ..measured.rules import ReadingRule
from ..measured.simulation import Forecast, forecast
from ..measured.windows import Clearance
from ..reading import Log, LogFiles, LogFormat
from ..running.replaying import play

_MOST_REPLAYED = 40_000
RIVAL = "densest-fit"
_MOST_SIZES = 30


@dataclass(frozen=True)
class CapacityTrial:
    """What racks of so many slots a side would do.

    Attributes:
        fitted, densest_fit: each rule's long run, simulated on parts drawn from the log.
        logged_yield: the yield of `fitted` on the log itself, in its order. If it is well below
            the simulated one, the readings drift or come in lots, and the rack should be larger.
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
        for rule, colour, style in (("fitted", COLOURS[0], "o-"), (RIVAL, COLOURS[1], "s--")):
            runs = [getattr(trial, rule.replace("-", "_")) for trial in self.trials]
            for axes, key, unit in ((yields, "assembled", 100), (gains, "gain", 1)):
                means = [unit * getattr(run, key).value for run in runs]
                errors = np.subtract([unit * getattr(run, key).high for run in runs], means)
                label = f"{rule}, simulated" if axes is yields else None
                axes.errorbar(sizes, means, errors, fmt=style, color=colour, ms=4, label=label)
        logged = [100 * trial.logged_yield for trial in self.trials]
        yields.plot(sizes, logged, "x", color="0.3", label="fitted, on the log")
        chosen = self.trials[sizes.index(self.enough)].fitted.gain.value
        ring = {"markersize": 13, "fillstyle": "none", "color": COLOURS[2]}
        gains.plot(self.enough, chosen, "o", label="fewest within 1% of the best", **ring)
        yields.set(ylabel="yield, %", xlabel="slots a side", xticks=sizes)
        gains.set(ylabel="earned a period, net of holding", xlabel="slots a side", xticks=sizes)
        figure.legend(loc="outside lower center", ncols=4)
        return figure


def study_capacities(fit: Fit, capacities: Sequence[int]) -> CapacityStudy:
    """Learn the rule `fitted` anew for each size of rack, and see what it makes of it.

    Args:
        fit: of a log of readings.
        capacities: the slots of each side to try. Each takes up to ten seconds.

    Returns:
        The trials, and the fit with enough slots.

    Raises:
        InputError: if the log had no readings, or there are more than 30 sizes.
    """
    if fit.measured is None or fit.log is None:
        raise InputError(
            "A range of capacities is for a log of readings. For a line of types, give one "
            "--capacity; its sheet from `report` then shows what others would earn."
        )
    sizes = sorted({whole_number("--capacity", size, 1, MAX_CAPACITY) for size in capacities})
    if not 1 <= len(sizes) <= _MOST_SIZES:
        raise InputError(f"Give 1 to {_MOST_SIZES} capacities, the smallest first, as in 4..24.")
    fits, trials, pairs = {}, [], min(map(len, fit.log.sides))
    with progress_bar("Trying racks") as update:
        for done, size in enumerate(sizes):
            update(done / len(sizes), f"{size} slots")
            line = replace(fit.measured, capacity=size)
            fits[size] = sized = replace(
                fit, problem=fit.problem.replace(capacity=size), measured=line
            )
            record = Record(gauge=fit.gauge, periods_per_day=fit.periods_per_day, measured=line)
            logged = play(sized.problem, sized.learned, fit.log, record).assembled / pairs
            forecasts = forecast(sized.learned), forecast(ReadingRule(line, RIVAL))
            trials.append(CapacityTrial(size, *forecasts, logged))
    best = max(trial.fitted.gain.value for trial in trials)
    enough = next(t.capacity for t in trials if t.fitted.gain.value >= best - 0.01 * abs(best))
    return CapacityStudy(tuple(trials), enough, fits[enough])


@dataclass(frozen=True)
class ClassTrial:
    """What so many classes a side earned on the later halves of a log.

    Attributes:
        gain: for each pair that arrived, net of holding. It is exact for those halves.
        behind: the highest gain of the study less this one. Its 95% interval comes from ten
            stretches of the halves.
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
    """A trial for each number of classes, and one of `unsorted` halves, on `pairs` later pairs.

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
        errors = [trial.behind.high - trial.behind.value for trial in self.trials]
        label = "sorted; a bar is the 95% interval of the gap to the best"
        axes.errorbar(classes, gains, errors, marker="o", color=COLOURS[0], capsize=3, label=label)
        axes.axhline(self.unsorted.gain, color="0.4", linestyle="--", label="not sorted")
        axes.plot(
            self.enough,
            gains[classes.index(self.enough)],
            "o",
            markersize=13,
            fillstyle="none",
            color=COLOURS[1],
            label="fewest within 1% of the best",
        )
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
    **terms: Any,
) -> ClassStudy:
    """For each of `bins`, cut a log's first readings into classes, and replay the rest.

    Parts are taken from their classes blindly, as from bins: of a class, the oldest goes first.

    Args:
        log, holding_cost, layout, clearance, good, salvage, **terms: as for `fit`.
        bins: the numbers of classes to try.
        first: the halves that set the limits. By default half of each side does, and then the
            study's `fit` is to the whole log.

    Returns:
        A trial for each number of classes, and the fit with the fewest that are enough.

    Raises:
        InputError: as `fit` does, and if fewer than ten pairs are left to replay.
    """
    costs = Terms(holding_cost, **terms)
    counts = sorted({whole_number("--bins", count, 1, MOST_CLASSES) for count in bins})
    if not counts:
        raise InputError("--bins is an empty range; write the fewest classes first, as in 2..8.")
    whole, gauge = read_readings(log, layout, clearance, good, salvage)
    setting = "50%" if first is None else first
    later = whole.split("--first", setting)[1]
    if len(later) > _MOST_REPLAYED:
        later = later.split("--first", f"{100 * _MOST_REPLAYED / len(later):.4f}%")[0]
    if (pairs := min(map(len, later.sides))) < STRETCHES:
        raise InputError(
            f"Only {pairs} pairs are left to try the classes on, and at least {STRETCHES} are "
            "needed; give a longer log, a lower --first, or one number for --bins."
        )
    outcomes: dict[int, Ledger] = {}
    with progress_bar("Trying classes") as update:
        for count in dict.fromkeys([1, *counts]):
            update(count / (counts[-1] + 1), f"{count} a side")
            found = fit_readings(whole, log, layout, costs, setting, gauge, count)
            outcomes[count] = _replayed(
                found, "max-weight" if count > 1 else "mate-on-arrival", later
            )
    best = max((outcomes[count] for count in counts), key=lambda ledger: ledger.total)
    trials = {
        count: ClassTrial(
            count,
            ledger.total / pairs,
            ledger.per_pair(best.earned - ledger.earned),
            ledger.assembled / pairs,
            ledger.mean_stock,
        )
        for count, ledger in outcomes.items()
    }
    enough = next(k for k in counts if trials[k].behind.value <= 0.01 * abs(best.total) / pairs)
    chosen = fit_readings(whole, log, layout, costs, first, gauge, enough)
    for warning in chosen.warnings:
        notify(warning)
    return ClassStudy(tuple(trials[k] for k in counts), trials[1], pairs, enough, chosen)


def _replayed(found: Fit, rule: str, later: Log) -> Ledger:
    record = Record(gauge=found.gauge, periods_per_day=found.periods_per_day)
    return play(found.problem, rule, later, record)
