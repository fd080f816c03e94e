"""How many slots a rack needs: what the rules on readings make of each size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from type_mating.core.drawing import COLOURS, new_figure, styled
from type_mating.core.errors import InputError, whole_number
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.fields import MAX_CAPACITY

from .fitting import Fit
from .measured.rules import ReadingRule
from .measured.simulation import Forecast, forecast
from .playing import play
from .record import Record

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
            logged = play(sized.problem, sized.learned, fit.log, record).fitting / pairs
            forecasts = forecast(sized.learned), forecast(ReadingRule(line, RIVAL))
            trials.append(CapacityTrial(size, *forecasts, logged))
    best = max(trial.fitted.gain.value for trial in trials)
    enough = next(t.capacity for t in trials if t.fitted.gain.value >= best - 0.01 * abs(best))
    return CapacityStudy(tuple(trials), enough, fits[enough])
