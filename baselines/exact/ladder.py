"""First values for a capacity, from a ladder of smaller ones.

Good policies spend their time at small stocks, so most of the sweeps can be made where the states
are few. That solves `paper-01` and `hard-1` 11 times as fast.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.jit import kernel
from type_mating.envs.interface.mechanics import Layer

from .iteration import TOLERANCE, Job, iterate
from .tables import Tables, decide, hold

_ROUGH = 2e-3


def start_from_smaller(job: Job, values: Floats, layers: list[Layer]) -> None:
    """Fill `values`, which are all minus infinity, with a guess for the last layer.

    While more capacity still raises the gain, rough values will do. Once it does not, they are
    taken past the tolerance, so that they may serve the larger capacities as they are.
    """
    ladder = _ladder(layers)
    values[: layers[ladder[0]].held], gain, error = 0.0, -math.inf, math.inf
    for rung, following in itertools.pairwise(ladder):
        if error > _ROUGH * job.scale:
            before, gain = gain, iterate(job, values, layers[rung], _ROUGH).gain
            error = gain - before
        if error <= _ROUGH * job.scale:
            gain = iterate(job, values, layers[rung], TOLERANCE / 4).gain
            error = TOLERANCE / 4 * job.scale
        _extend(job, values, layers[rung : following + 1], gain, error)


def _ladder(layers: list[Layer]) -> list[int]:
    """Rising layers, each with about three times the states of the one before."""
    ladder = [len(layers) - 1]
    for number in reversed(range(len(layers))):
        if 500 <= layers[number].held <= layers[ladder[0]].held / 3:
            ladder.insert(0, number)
    return ladder


def _extend(job: Job, values: Floats, layers: list[Layer], gain: float, error: float) -> None:
    """Carry values from the first of `layers` to the last, at a gain known to within `error`."""
    tables, fresh = job.tables, np.empty(layers[-1].held)
    for (start, _), (stop, observed) in itertools.pairwise(layers):
        decide(tables, values, start, stop)
        guess = values[len(tables.earnings) :][start:stop]
        values[start:stop] = np.where(np.isfinite(guess), guess, values[0])
        _settle(tables, values, start, stop, observed, gain, error, fresh)


@kernel
def _settle(
    tables: Tables,
    values: Floats,
    start: int,
    stop: int,
    observed: int,
    gain: float,
    error: float,
    fresh: Floats,
) -> None:
    for _ in range(60):
        decide(tables, values, start, observed)
        hold(tables, values, start, stop, fresh)
        change = 0.0
        for state in range(start, stop):
            change = max(change, abs(fresh[state] - gain - values[state]))
            values[state] = fresh[state] - gain
        if change <= error:
            break
