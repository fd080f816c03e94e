"""What a stock of measured parts is worth, as the rule `fitted` reckons it.

Each part has a few features: how near it is to each of its side's landmark readings, in weights
that sum to 1, and the root of the share of the other side that fits it. With `s` the sum of the
waiting parts' features, the stock is worth

    linear @ s + s @ quadratic @ s / 2 + crowding @ overlaps

where `overlaps` is, for each rack, the sum over its pairs of parts of how much their windows
overlap. The value is in units of a pair's premium, beyond what the stock would earn as scrap.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from type_mating.core.arrays import Floats

from .screening import evenly

# A landmark's bell, as a share of the usual distance between neighbouring landmarks.
_BELL = 0.9
_SAMPLED = 2000


@dataclass(frozen=True, eq=False)
class Valuation:
    """The weights of a stock's value.

    Attributes:
        landmarks: for each side, (L, M) readings.
        linear, quadratic: (K,) and, symmetric, (K, K). The left side's features come first.
        crowding: (2,).
    """

    landmarks: tuple[Floats, Floats]
    linear: Floats
    quadratic: Floats
    crowding: Floats

    @classmethod
    def blank(cls, landmarks: tuple[Floats, Floats]) -> Valuation:
        """Every part is worth half a pair, whatever else is waiting."""
        linear = np.concatenate([np.append(np.full(len(side), 0.5), 0) for side in landmarks])
        return cls(landmarks, linear, np.zeros((len(linear),) * 2), np.zeros(2))

    def plain(self) -> Valuation:
        """One that only shuns crowds, and prizes parts that much of the other side fits."""
        linear = np.concatenate(
            [np.append(np.full(len(side), 0.5), 0.6) for side in self.landmarks]
        )
        return Valuation(self.landmarks, linear, 0 * self.quadratic, np.full(2, -0.1))

    def directions(self) -> Iterator[Floats]:
        """Small changes (K + 2,) to `linear` and `crowding`, of the kinds that drift calls for.

        For each side: to shun crowds more, to prize parts that much of the other side fits, and to
        prize large readings over small ones.
        """
        units, first = np.eye(len(self.linear) + 2), 0
        for side, landmarks in enumerate(self.landmarks):
            yield -0.1 * units[side - 2]
            yield 0.6 * units[first + len(landmarks)]
            for column in landmarks.T[landmarks.std(axis=0) > 0]:
                yield 0.1 * (column - column.mean()) / column.std() @ units[first:][: len(column)]
            first += len(landmarks) + 1

    def moved(self, direction: Floats, steps: float) -> Valuation:
        """This valuation, so many steps along one of its `directions`."""
        weights = np.append(self.linear, self.crowding) + steps * direction
        return Valuation(self.landmarks, weights[:-2], self.quadratic, weights[-2:])

    def features(self, side: int, readings: Floats, shares: Floats, scales: Floats) -> Floats:
        """(P, K): the features of some parts of a side."""
        landmarks = self.landmarks[side]
        between = _squared_distances(landmarks, landmarks, scales)
        np.fill_diagonal(between, np.inf)
        variance = max(_BELL**2 * float(np.median(between.min(axis=1))), 1e-12)
        nearness = -_squared_distances(readings, landmarks, scales) / (2 * variance)
        bells = np.exp(nearness - nearness.max(axis=1, keepdims=True))
        features, first = np.zeros((len(readings), len(self.linear))), 0
        if side:
            first = len(self.landmarks[0]) + 1
        features[:, first : first + len(landmarks)] = bells / bells.sum(axis=1, keepdims=True)
        features[:, first + len(landmarks)] = np.sqrt(shares)
        return features


def _squared_distances(readings: Floats, landmarks: Floats, scales: Floats) -> Floats:
    return np.asarray((((readings[:, None] - landmarks) / scales) ** 2).sum(axis=2))


def landmarks_of(readings: Floats, scales: Floats, count: int) -> Floats:
    """At most `count` readings that cover a side's, by k-means, which gives the tails a share."""
    from scipy.cluster.vq import kmeans2

    middle = readings.mean(axis=0)
    places = (evenly(readings, _SAMPLED) - middle) / scales
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        found, _ = kmeans2(places, evenly(np.unique(places, axis=0), count), 60, minit="matrix")
    return np.asarray(found * scales + middle)
