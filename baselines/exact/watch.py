"""Watching a solve: showing how far it is, and storing its values so that it can be resumed."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from type_mating.core.arrays import Floats
from type_mating.core.progress import Update
from type_mating.core.storage import PathLike
from type_mating.envs.interface.mechanics import Layer
from type_mating.envs.interface.problem import BaseProblem

from .grid.layout import Grid
from .iteration import TOLERANCE
from .stored import Stored, store

_SECONDS_BETWEEN_STORES = 60


class Watch:
    """It is told of every round of sweeps, and stores them in `folder` unless that is None."""

    def __init__(self, problem: BaseProblem, folder: PathLike | None, update: Update) -> None:
        self._problem, self._folder, self._update = problem, folder, update
        self._whole = problem.model.mechanics.layer(problem.model.mechanics.capacity)
        self._latest: Callable[[bool], Stored] | None = None
        self._stored_at = time.monotonic()

    def note(
        self, grid: Callable[[], Grid], layer: Layer, w: Floats, lower: float, upper: float
    ) -> None:
        """Take note of the values `w` of a layer's held states, and of a step's bounds."""
        model = self._problem.model
        lower, upper = model.steps_per_period * lower, model.steps_per_period * upper
        digits = max(math.log(max((upper - lower) / model.period_scale, TOLERANCE), TOLERANCE), 0)
        remark = f"{layer.observed:,} states, gain from {lower:.8g} to {upper:.8g}"
        self._update(digits * layer.held / self._whole.held, remark)
        if self._folder is not None and layer == self._whole and math.isfinite(upper - lower):
            values = w.copy()  # an interruption may come in the middle of a sweep
            self._latest = lambda done: Stored(self._problem, lower, upper, done, grid(), values)
            if time.monotonic() - self._stored_at > _SECONDS_BETWEEN_STORES:
                self.store(converged=False)

    def store(self, converged: bool) -> None:
        """Store the last values noted, if there are any."""
        if self._folder is not None and self._latest is not None:
            store(self._folder, self._latest(converged))
            self._stored_at = time.monotonic()
