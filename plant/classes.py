"""How finely to gauge: what each number of classes earns on halves that did not set its limits.

Every number of classes is run by the same rule, `max-weight`, on the same halves. Most of the luck
of those halves is then common to all, so the intervals are those of differences.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from type_mating.baselines.registry import baseline
from type_mating.baselines.simulation import Estimate, estimate_mean
from type_mating.core.drawing import COLOURS, new_figure, styled
from type_mating.core.errors import InputError, notify, whole_number
from type_mating.core.progress import progress_bar

from .fitting import Fit, fit_readings, gauge_for
from .gauge import MOST_CLASSES
from .measured.screening import without_strays
from .measured.windows import Clearance
from .modelling import Terms
from .playing import STRETCHES, Outcome, play
from .reading.arrivals import Log
from .reading.layout import LogFormat
from .reading.log_files import LogFiles, read_log
from .record import Record

_MOST_REPLAYED = 40_000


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
    gauge, costs = gauge_for(layout, clearance, good, salvage), Terms(holding_cost, **terms)
    counts = sorted({whole_number("--bins", count, 1, MOST_CLASSES) for count in bins})
    if not counts:
        raise InputError("--bins is an empty range; write the fewest classes first, as in 2..8.")
    whole = without_strays(read_log(log, layout, None), gauge.windows)
    setting = "50%" if first is None else first
    later = whole.split("--first", setting)[1]
    if len(later) > _MOST_REPLAYED:
        later = later.split("--first", f"{100 * _MOST_REPLAYED / len(later):.4f}%")[0]
    if (pairs := min(map(len, later.sides))) < STRETCHES:
        raise InputError(
            f"Only {pairs} pairs are left to try the classes on, and at least {STRETCHES} are "
            "needed; give a longer log, a lower --first, or one number for --bins."
        )
    outcomes: dict[int, Outcome] = {}
    with progress_bar("Trying classes") as update:
        for count in dict.fromkeys([1, *counts]):
            update(count / (counts[-1] + 1), f"{count} a side")
            found = fit_readings(whole, log, layout, costs, setting, gauge, count)
            outcomes[count] = _replayed(
                found, "max-weight" if count > 1 else "mate-on-arrival", later
            )
    gains = {count: outcome.by_stretch() / pairs for count, outcome in outcomes.items()}
    best = max((gains[count] for count in counts), key=np.sum)
    trials = {
        count: ClassTrial(
            count,
            float(gains[count].sum()),
            estimate_mean((best - gains[count]) * STRETCHES),
            outcome.fitting / pairs,
            outcome.mean_stock,
        )
        for count, outcome in outcomes.items()
    }
    enough = next(k for k in counts if trials[k].behind.value <= 0.01 * abs(best.sum()))
    chosen = fit_readings(whole, log, layout, costs, first, gauge, enough)
    for warning in chosen.warnings:
        notify(warning)
    return ClassStudy(tuple(trials[k] for k in counts), trials[1], pairs, enough, chosen)


def _replayed(found: Fit, rule: str, later: Log) -> Outcome:
    record = Record(gauge=found.gauge, periods_per_day=found.periods_per_day)
    return play(found.problem, baseline(rule, found.problem), later, record)
