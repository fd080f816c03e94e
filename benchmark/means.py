"""Means over problems, seeds and simulated lanes, with 95% intervals.

A figure is a weighted sum of runs, and its noise has independent parts. One is that of training:
the sum is formed for each seed, over all problems with those seeds, since one seed gives the same
first weights and arrivals on every problem. Another is that of a simulation: the sum is formed for
each lane. Each part has Student's half width, and the whole has the root of the sum of their
squares, which holds the mean at least 95% of the time for normal noise (Banerjee, 1961).
Subtracting two figures subtracts seed from seed and lane from lane, which pairs the difference.
The interval is then cut to the values that the figure can have, which loses no coverage.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from type_mating.baselines.simulation import t_quantile
from type_mating.core.arrays import Floats

_LANES = "lanes"


@dataclass(frozen=True)
class Mean:
    """A figure and its noise.

    Attributes:
        samples: by part, independent draws of what that part adds to `value`.
        margin: an error that has no draws, and so adds to the half width in full. It is infinite
            where no interval can be given.
        lone: whether it rests on a learner's single seed, whose noise cannot be told.
        limits: the least and the most that the truth can be; None if it is `value`.
    """

    value: float
    samples: Mapping[Hashable, Floats] = field(default_factory=dict)
    margin: float = 0.0
    lone: bool = False
    limits: tuple[float, float] | None = None

    @property
    def _limits(self) -> tuple[float, float]:
        return self.limits or (self.value, self.value)

    def __add__(self, other: Mean | float) -> Mean:
        other = other if isinstance(other, Mean) else Mean(other)
        samples = dict(self.samples)
        samples |= {key: samples.get(key, 0) + part for key, part in other.samples.items()}
        least, most = map(operator.add, self._limits, other._limits)
        margin, lone = self.margin + other.margin, self.lone or other.lone
        return Mean(self.value + other.value, samples, margin, lone, (least, most))

    def __mul__(self, factor: float) -> Mean:
        samples = {key: factor * part for key, part in self.samples.items()}
        least, most = sorted(factor * limit for limit in self._limits)
        return Mean(
            factor * self.value, samples, abs(factor) * self.margin, self.lone, (least, most)
        )

    def __sub__(self, other: Mean | float) -> Mean:
        return self + other * -1

    @property
    def half_width(self) -> float | None:
        """That of the 95% interval; None if nothing varies, or if no interval would hold.

        With a lone seed the interval is the simulation's alone, and so is about the policies that
        were trained. There is none if it would hold the noise of some trainings and not of others.
        """
        if self.lone and self.samples.keys() - {_LANES}:
            return None
        half = math.hypot(*map(_half_width, self.samples.values())) + self.margin
        return half if 1e-12 * abs(self.value) < half < math.inf else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% interval, within the `limits`."""
        if (half := self.half_width) is None:
            return None
        least, most = (round(limit, 12) + 0.0 for limit in self._limits)
        low, high = np.clip([self.value - half, self.value + half], least, most).tolist()
        return low, high


def _half_width(draws: Floats) -> float:
    return t_quantile(len(draws)) * float(np.std(draws, ddof=1)) / math.sqrt(len(draws))


def estimated(value: float, low: float | None, high: float, lanes: Sequence[float]) -> Mean:
    """A gain with the interval that `evaluate` gave it, and any lanes that all policies share."""
    samples: dict[Hashable, Floats] = {_LANES: np.subtract(lanes, value)} if lanes else {}
    own = math.inf if low is None else max(value - low, high - value)
    return Mean(value, samples, max(own - sum(map(_half_width, samples.values())), 0))


def average(means: Iterable[Mean]) -> Mean:
    """Figures with equal weights."""
    listed = list(means)
    return sum(listed[1:], listed[0]) * (1 / len(listed))


def over_seeds(runs: Mapping[int | None, Mean]) -> Mean:
    """The mean of a policy's runs on one problem. A policy that does not learn has seed None."""
    mean = average(runs.values())
    if len(runs) == 1:
        return mean + Mean(0, lone=None not in runs)
    return mean + _seed_noise({seed: run.value for seed, run in runs.items()})


def _seed_noise(values: Mapping[int | None, float]) -> Mean:
    seeds = tuple(sorted(values, key=lambda seed: seed or 0))
    by_seed = np.array([values[seed] for seed in seeds])
    return Mean(0, {seeds: by_seed - by_seed.mean()})


def interquartile_mean(cells: Sequence[Mapping[int | None, Mean]]) -> Mean:
    """The mean of the middle half of all runs, given by problem and seed.

    Its noise of training comes from the runs winsorised, as in Tukey and McLaughlin (1963).
    """
    runs = sorted((run for cell in cells for run in cell.values()), key=lambda run: run.value)
    middle = runs[len(runs) // 4 : len(runs) - len(runs) // 4]
    low, high = middle[0].value, middle[-1].value
    whole = average(middle)
    for cell in cells:
        if len(cell) == 1:
            whole += Mean(0, lone=None not in cell)
        else:
            clipped = {seed: min(max(run.value, low), high) for seed, run in cell.items()}
            whole += _seed_noise(clipped) * (
                len(cell) / len(runs) * _widening(len(runs), len(middle))
            )
    return whole


def _widening(runs: int, kept: int) -> float:
    """How much wider Tukey and McLaughlin's interval is than Student's for the winsorised runs."""
    quantiles = t_quantile(kept) / t_quantile(runs)
    return float(quantiles * math.sqrt(runs * (runs - 1) / (kept * (kept - 1))))


def chance_of_better(ours: Iterable[float], theirs: Iterable[float], slack: float) -> float:
    """How often a run of ours has a higher gain than one of theirs; a tie counts half."""
    first, second = np.array(list(ours))[:, None], np.array(list(theirs))
    return float(0.5 + (np.mean(first > second + slack) - np.mean(second > first + slack)) / 2)
