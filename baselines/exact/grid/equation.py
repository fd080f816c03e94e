"""A model's optimality equation on a grid, and the memory that solving it takes."""

from __future__ import annotations

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.envs.interface.model import Model
from type_mating.envs.paired.model import PairedModel
from type_mating.envs.tabular.model import TabularModel

from . import paired, tabular
from .moves import moves_of
from .sweeps import decide, hold

HISTORY = 7  # the results that extrapolation remembers


def has_grid(model: Model, matings: str) -> bool:
    """Whether a model's states can be laid out in rows and columns, and swept in any order."""
    if matings == "any" or not model.has_one_gain(matings) or model.mechanics.hidden:
        return False
    if isinstance(model, TabularModel):
        return len(model.mechanics.store) > 1
    return isinstance(model, PairedModel)


def bytes_needed(model: Model, capacity: int) -> int:
    """The memory that solving a model on its grid takes, at a capacity."""
    held, observed = model.mechanics.layer(capacity)
    if isinstance(model, PairedModel):
        lines, vectors = sum(paired.sides(model, capacity)), 2
    else:
        assert isinstance(model, TabularModel)
        lines, vectors = sum(tabular.sides(model, capacity)), 1
    a_line = 8 * (model.mechanics.num_actions + model.mechanics.size + 3 * model.num_events)
    return 8 * (vectors * observed + (2 * HISTORY + 8) * held) + lines * a_line


class Equation:
    """The equation of `tables`, for a model that `has_grid`."""

    def __init__(self, model: Model, matings: str) -> None:
        if isinstance(model, PairedModel):
            self.grid, actions, events = paired.lay(model)
        else:
            assert isinstance(model, TabularModel)
            self.grid, actions, events = tabular.lay(model)
        grid = self.grid
        self._actions, self._events = moves_of(grid, actions, True), moves_of(grid, events, False)
        self._earnings = np.concatenate([model.earnings(held) for held in grid.held_states()])
        self._v, self._clearing = np.empty(grid.observed_starts[-1]), np.empty(0)
        self.start = int(grid.find(model.mechanics.start[None])[0])
        if model.mechanics.clear_action is not None and matings == "env":
            self._clearing = self._stock_values(model.mechanics.capacity + 1)

    def _stock_values(self, most_pairs: int) -> Floats:
        """What mating all earns in each state: the best pair, and then all that it leaves."""
        grid, worth = self.grid, np.full(len(self._earnings), -np.inf)
        worth[self.start] = 0.0
        lengths = np.column_stack([grid.held, grid.observed - grid.held]).ravel()
        is_held = np.tile([True, False], len(grid.rows)).repeat(lengths)
        for _ in range(most_pairs):
            decide(grid, self._actions, worth, np.empty(0), 0.0, self._v)
            worth = self._v[is_held]
        return self._v.copy()

    def sweep(self, w: Floats, step: float) -> tuple[float, float]:
        """Add to `w` a share `step` of what one more step adds; the least and the most of that."""
        decide(self.grid, self._actions, w, self._clearing, w[self.start], self._v)
        return hold(self.grid, self._events, self._earnings, self._v, step, w)
