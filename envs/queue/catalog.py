"""Seven problems of the queue model that are solved exactly, and two that are too large."""

from __future__ import annotations

import numpy as np
import scipy

from type_mating.core.arrays import Floats

from ..paired.problem import Problem
from .problem import QueueProblem


def _by_distance(types: int, *earned: float) -> Floats:
    """Classes `k` apart earn `earned[k]`; those further apart don't fit."""
    apart = np.abs(np.subtract.outer(np.arange(types), np.arange(types)))
    return np.array([*earned, np.nan])[np.minimum(apart, len(earned))]


def _normal_classes(mean: float) -> Floats:
    """Twelve classes, cut from a normal of deviation 1 at -2.5, -2, ... 2.5."""
    below = scipy.special.ndtr(np.linspace(-2.5, 2.5, 11) - mean)
    return np.asarray(np.diff(below, prepend=0, append=1))


def queue_problems(panel: Problem) -> list[QueueProblem]:
    """The named problems of the queue model; one of them is `panel` with random timing."""
    two, even, nan = _by_distance(2, 10, 6), [0.5, 0.5], np.nan
    three, rising = _by_distance(3, 10, 7, 4), [0.1, 0.3, 0.3, 0.3]
    quadratic, clearance = _by_distance(4, 10, 9, 6, 1), _by_distance(4, 10, 10)
    classes = [0.1, 0.2, 0.4, 0.3]
    return [
        QueueProblem(two, even, even, 0.05, name="queue2"),
        QueueProblem(
            two, [0.6, 0.4], [0.45, 0.55], 0.05, left_rate=1.25, scrap=-1, name="queue2-uneven"
        ),
        QueueProblem(three, [0.4, 0.3, 0.3], [0.3, 0.3, 0.4], 0.1, 10, name="queue3"),
        QueueProblem(
            values=[[12, 9, nan, nan], [nan, 9, 8, nan], [nan, nan, 8, 5]],
            left=[0.35, 0.4, 0.25],
            right=[0.2, 0.3, 0.3, 0.2],
            holding_cost=[0.15] * 3 + [0.1] * 4,
            capacity=8,
            right_rate=1.1,
            scrap=[-1] * 3 + [0.5] * 4,
            name="grades3x4",
        ),
        QueueProblem(quadratic, rising[::-1], rising, 0.05, 8, "paced", name="quadratic4"),
        QueueProblem(clearance, classes[::-1], classes, 0.05, 8, "paced", name="clearance4"),
        QueueProblem(
            values=np.array([[10, 10], [nan, 10]]),
            left=[0.7, 0.3],
            right=even,
            holding_cost=[0.05, 0.4, 0.4, 0.05],
            capacity=30,
            timing="paced",
            scrap=-100,
            name="n-graph",
        ),
        QueueProblem(
            _by_distance(12, 10, 9),
            _normal_classes(0),
            _normal_classes(0.25),
            0.02,
            40,
            name="bearing12",
        ),
        QueueProblem.twin_of(panel).replace(timing="random", name="panel16-queue"),
    ]
