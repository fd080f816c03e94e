"""The alarm: an EWMA control chart for each side and measurement.

The chart follows an exponentially weighted moving average of the readings. Its limits come from
how that same average wandered over the past readings, in their order, so the usual tool wear and
lots stay inside them. A steady side gets a short memory. A side that wears gets a long one, which
averages over a tool's life.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from type_mating.core.arrays import Floats

_WEIGHTS = (0.1, 0.05, 0.02, 0.01, 0.005)  # of the newest reading, in the average
# A limit lies beyond the furthest that the past average went, by so many of its standard errors.
_SAFE_MARGIN, _LEAST_MARGIN = 4, 1.5
# A shift of two of the readings' deviations soon takes the average past a limit of this many.
_WIDEST = 1.15
_CLIP = 4  # a reading counts as this many deviations at most, so that one slip raises no alarm
_FEWEST_PAST, _FEWEST_SHIFTED = 20, 5


@dataclass(frozen=True)
class Chart:
    """An EWMA chart.

    Attributes:
        mean, deviation: of the past readings.
        weight: of the newest reading in the average.
        limit: how far from the mean the average may go.
    """

    mean: float
    deviation: float
    weight: float
    limit: float

    @classmethod
    def fit(cls, past: Floats) -> Self | None:
        """The chart of past readings (N,) in their order; None if they are few or all the same."""
        if len(past) < _FEWEST_PAST or not np.ptp(past):
            return None
        mean, deviation = float(past.mean()), float(past.std(ddof=1))
        offsets = np.clip(past - mean, -_CLIP * deviation, _CLIP * deviation)
        widest = _WIDEST * deviation
        for weight in _WEIGHTS:  # the shortest memory whose limits are both safe and narrow
            furthest, error = np.abs(_ewma(offsets, weight)).max(), _standard_error(offsets, weight)
            if (limit := furthest + _SAFE_MARGIN * error) <= widest:
                break
        else:
            limit = max(widest, furthest + _LEAST_MARGIN * error)
        return cls(mean, deviation, weight, float(limit))

    @property
    def memory(self) -> int:
        """How many of the latest readings make up the average, but for under 1% of its weight."""
        return round(5 / self.weight)

    def averages(self, readings: Floats) -> Floats:
        """(N,): the moving average after each of these readings. It starts at the mean."""
        most = _CLIP * self.deviation
        return self.mean + _ewma(np.clip(readings - self.mean, -most, most), self.weight)

    def shift(self, readings: Floats) -> tuple[float, int] | None:
        """How far the latest readings have moved, and over how many; None if within the limits.

        The shift is taken to have begun where a step in the mean is most likely.
        """
        if len(readings) < _FEWEST_SHIFTED:
            return None
        offset = self.averages(readings)[-1] - self.mean
        if abs(offset) <= self.limit:
            return None
        sums, counts = np.cumsum(readings[::-1] - self.mean), np.arange(1, len(readings) + 1)
        scores = np.sign(offset) * sums / np.sqrt(counts)
        count = _FEWEST_SHIFTED + int(scores[_FEWEST_SHIFTED - 1 :].argmax())
        return float(sums[count - 1] / count), count


def _ewma(offsets: Floats, weight: float) -> Floats:
    kernel = weight * (1 - weight) ** np.arange(len(offsets))
    return _convolve(offsets, kernel)[: len(offsets)]


def _convolve(one: Floats, other: Floats) -> Floats:
    size = 1 << (1 + len(one) + len(other)).bit_length()
    return np.fft.irfft(np.fft.rfft(one, size) * np.fft.rfft(other, size))


def _standard_error(offsets: Floats, weight: float) -> float:
    """The standard deviation of the moving average of correlated readings.

    It sums their autocovariances, up to the lag at which the first is no longer positive.
    """
    count = len(offsets)
    covariances = _convolve(offsets, offsets[::-1])[count - 1 : 2 * count - 1] / count
    lags = np.arange(np.argmax(np.append(covariances, 0) <= 0))
    total = 2 * covariances[lags] @ (1 - weight) ** lags - covariances[0]
    return math.sqrt(total * weight / (2 - weight))
