"""Relative value iteration on a grid, with the bounds and the stopping rule of `exact.iteration`.

A sweep's bounds are those of the values that it began with. No sweep can widen them, so they hold
for the values that it leaves too.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from type_mating.core.arrays import Floats

from ..anderson import Extrapolator
from ..iteration import DAMPING, ROUNDING, TOLERANCE, Bounds
from .equation import HISTORY, Equation


def iterate(
    equation: Equation,
    w: Floats,
    scale: float,
    max_sweeps: int,
    report: Callable[[Floats, float, float], None],
) -> Bounds:
    """Improve `w` until its bounds are within the tolerance of `scale`, or of a larger gain."""
    extrapolator, before = Extrapolator(len(w), HISTORY), np.empty_like(w)
    sweeps = times = 0
    while True:
        # A chain that mixes slowly needs more sweeps between two extrapolations.
        if times != (wanted := min(9 << (sweeps // 600).bit_length(), 384, max_sweeps - sweeps)):
            times = wanted
            extrapolator.forget()
        before[:] = w
        for _ in range(times):
            lower, upper = equation.sweep(w, DAMPING)
        sweeps += times
        w -= w[equation.start]
        if not math.isfinite(size := float(np.ptp(w))):  # comparisons pass over a NaN
            lower, upper, size = -math.inf, math.inf, 0.0
        lower, upper = lower - ROUNDING * size / 8, upper + ROUNDING * size / 8
        report(w, lower, upper)
        converged = upper - lower <= TOLERANCE * max(scale, lower, -upper)
        if converged or sweeps >= max_sweeps or upper - lower <= ROUNDING * size:
            return Bounds(lower, upper, converged, sweeps >= max_sweeps)
        # Values that only drift, until some decision changes, can be extrapolated to anywhere.
        # So a leap is cut to what about as many sweeps again could undo.
        leap = np.subtract(extrapolator.improve(before, w, upper - lower), w, out=before)
        if (length := np.ptp(leap)) > (longest := 2 * sweeps * (upper - lower)):
            leap *= longest / length
        w += leap
