"""A training reward with the same gain as the environment's, and far less noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError

from ..interface.model import Model


class Shaper:
    """The action's revenue + E[the rest of the step's reward + P(next state)] - P(state).

    The potential `P` is the stock at `prices`, one for each kind of part. By default it is the
    model's own measure of the stock's worth, or else prices half a unit below the fluid ones.
    `P` cancels along a trajectory and the expectation is over the arrival alone, so every policy
    keeps its gain.
    """

    def __init__(self, model: Model, prices: ArrayLike | None = None) -> None:
        self._model = model
        self._worth_change = model.worth_change() if prices is None else None
        usual = model.fluid_prices - model.unit / 2
        try:
            self._prices = usual if prices is None else np.array(prices, float).reshape(usual.shape)
        except (TypeError, ValueError):
            self._prices = np.full(1, np.nan)
        if not np.isfinite(self._prices).all():
            raise InputError(
                f"prices is {prices!r}; give {len(usual)} numbers: one for each left type and "
                "then each right type, or for each kind."
            )

    def __call__(self, states: Ints, actions: Ints) -> Floats:
        """(B,): the shaped reward of an action in each state."""
        model, prices = self._model, self._prices
        _, held, revenue = model.carry_out(states, actions)
        if self._worth_change is not None:
            change = self._worth_change(states, held)
        else:
            change = model.priced_change(prices, held) + (
                model.stock_price(prices, held) - model.stock_price(prices, states)
            )
        return np.asarray(revenue + model.earnings(held) + change)
