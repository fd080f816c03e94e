"""Means over problems, seeds and simulated lanes, with 95% intervals.

A figure is a weighted sum of runs, and its noise has independent parts. One is the luck of
training: the sum is formed for each seed, over all problems with those seeds, since one seed gives
the same first weights and arrivals on every problem. Another is the luck of a simulation: the sum
is formed for each lane. Each part has Student's half width, and the whole has the root of the sum
of their squares, which holds the mean at least 95% of the time for normal noise (Banerjee, 1961).
Subtracting two figures subtracts seed from seed and lane from lane, which pairs the difference.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from type_mating.core.arrays import Floats

_LANES = "lanes"


@dataclass(frozen=True)
class Mean:
    """A figure and its noise.

    Attributes:
        samples: by part, independent draws of what that part adds to `value`.
        widths: by part, the 95% half width of noise that came without draws.
        lone: whether it rests on a learner's single seed, whose luck cannot be told.
    """

    value: float
    samples: Mapping[Hashable, Floats] = field(default_factory=dict)
    widths: Mapping[Hashable, float] = field(default_factory=dict)
    lone: bool = False

    def __add__(self, other: Mean | float) -> Mean:
        other = other if isinstance(other, Mean) else Mean(other)
        samples, widths = dict(self.samples), dict(self.widths)
        samples |= {key: samples.get(key, 0) + part for key, part in other.samples.items()}
        widths |= {key: widths.get(key, 0) + part for key, part in other.widths.items()}
        return Mean(self.value + other.value, samples, widths, self.lone or other.lone)

    def __mul__(self, factor: float) -> Mean:
        samples = {key: factor * part for key, part in self.samples.items()}
        widths = {key: factor * part for key, part in self.widths.items()}
        return Mean(factor * self.value, samples, widths, self.lone)

    def __sub__(self, other: Mean) -> Mean:
        return self + other * -1

    @property
    def half_width(self) -> float | None:
        """That of the 95% interval; None if nothing varies.

        With a lone seed the interval is the simulation's alone, and so is about the policies that
        were trained. There is none if it would hold the luck of some trainings and not of others.
        """
        if self.lone and self.samples.keys() - {_LANES}:
            return None
        parts = [
            scipy.special.stdtrit(len(draws) - 1, 0.975)
            * np.std(draws, ddof=1)
            / math.sqrt(len(draws))
            for draws in self.samples.values()
        ]
        half = math.hypot(*parts, *self.widths.values())
        return half if half > 1e-12 * abs(self.value) else None


def simulated(value: float, lanes: Sequence[float]) -> Mean:
    """A gain, from the averages of lanes that all policies share."""
    return Mean(value, {_LANES: np.subtract(lanes, value)})


def average(means: Iterable[Mean]) -> Mean:
    """Figures with equal weights."""
    listed = list(means)
    return sum(listed[1:], listed[0]) * (1 / len(listed))


def over_seeds(runs: Mapping[int | None, Mean]) -> Mean:
    """The mean of a policy's runs on one problem. A policy that does not learn has seed None."""
    mean = average(runs.values())
    if len(runs) == 1:
        return mean + Mean(0, lone=None not in runs)
    return mean + _luck({seed: run.value for seed, run in runs.items()})


def _luck(values: Mapping[int | None, float]) -> Mean:
    seeds = tuple(sorted(values, key=lambda seed: seed or 0))
    by_seed = np.array([values[seed] for seed in seeds])
    return Mean(0, {seeds: by_seed - by_seed.mean()})


def interquartile_mean(cells: Sequence[Mapping[int | None, Mean]]) -> Mean:
    """The mean of the middle half of all runs, given by problem and seed.

    Its luck of training comes from the runs winsorised, as in Tukey and McLaughlin (1963).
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
            whole += _luck(clipped) * (len(cell) / len(runs) * _widening(len(runs), len(middle)))
    return whole


def _widening(runs: int, kept: int) -> float:
    """How much wider Tukey and McLaughlin's interval is than Student's for the winsorised runs."""
    quantiles = scipy.special.stdtrit(kept - 1, 0.975) / scipy.special.stdtrit(runs - 1, 0.975)
    return float(quantiles * math.sqrt(runs * (runs - 1) / (kept * (kept - 1))))


def chance_of_better(ours: Iterable[float], theirs: Iterable[float], slack: float) -> float:
    """How often a run of ours has a higher gain than one of theirs; a tie counts half."""
    lead = np.subtract.outer(list(ours), list(theirs))
    return float(np.mean(0.5 + 0.5 * np.sign(lead) * (np.abs(lead) > slack)))
