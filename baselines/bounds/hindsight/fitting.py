"""Fitting the penalty so that the bound is low.

Equation: a charge lowers what the planner earns by the planner's stock. So each charge climbs along
the planner's stock less the reference policy's; subtracting the latter changes no mean and removes
noise. A rent climbs along the planner's stock less the room. The luck is fitted by least squares
to the planner's price for the half that arrived.

Stopping rule: a fixed number of updates, one for each new window, at a rate that falls to 0.

Guarantee: none is needed. Every penalty gives a valid bound, and a poor fit only a loose one.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.progress import progress_bar

from ...policies import Rule
from .penalty import Penalty, Weights, in_turn, new_penalty
from .planner import plan
from .relaxation import Relaxation
from .soap import Soap
from .windows import Window, draw_windows

WINDOW = 1200  # halves
_LANES = 128
_ENDS = 40, 80  # the halves at a window's two ends, where the planner's stock is not typical
_RATES = 0.02, 0.009, 0.0005, 0.0003  # in the order of `Weights`
_LUCK_WEIGHT = 0.1


def fit_penalty(
    relaxation: Relaxation, reference: Rule, updates: int, random: np.random.Generator
) -> Penalty:
    """A penalty after some `updates`."""
    lanes = min(_LANES, updates + 1)
    windows = draw_windows(relaxation, reference, lanes, WINDOW, random)
    first = list(itertools.islice(windows, lanes))
    penalty = new_penalty(relaxation, np.concatenate([window.stock for window in first]), random)
    optimisers, usual = [Soap(weights) for weights in penalty.weights], 0.0
    with progress_bar(f"Fitting a penalty to {relaxation.problem.name}") as update:
        for done, window in zip(range(updates), itertools.chain(first, windows), strict=False):
            slopes = _slopes(penalty, window)
            # A window in which the planner hoards must not outweigh many others.
            size = math.hypot(*(float(np.linalg.norm(slope)) for slope in slopes)) + 1e-30
            usual = usual + 0.05 * (min(size, 2 * usual) - usual) if usual > 1e-9 else size
            pace = min(1, (done + 1) / 30) * (1 - done / updates)
            for optimiser, slope, rate in zip(optimisers, slopes, _RATES, strict=True):
                optimiser.step(slope * min(1, 1.5 * usual / size), pace * rate)
            update(done / updates, "")
    return penalty


def _slopes(penalty: Penalty, window: Window) -> Weights:
    relaxation, charges = penalty.relaxation, penalty.charge(window)
    together, kinds = relaxation.together, window.arrivals.ravel()
    bought = min(
        relaxation.problem.model.mechanics.capacity,
        round(np.abs(window.stock).sum(axis=1).mean() / 2),
    )
    held, prices = plan(relaxation, window.arrivals, charges.costs, bought, reach=2 * WINDOW)

    out = np.empty((len(kinds), window.stock.shape[1] + 1), np.float32)
    excess = held @ relaxation.entries.astype(float) - window.stock
    out[:, :-1] = np.repeat(excess, together, axis=0)
    prices = np.repeat(prices[1:], together, axis=0)
    expected = (prices * in_turn(relaxation.chances, len(kinds))).sum(axis=1)
    luck = (prices[np.arange(len(kinds)), kinds] - expected) / penalty.typical_luck
    out[:, -1] = _LUCK_WEIGHT * (luck - charges.luck)

    sides = np.add.reduceat(held, [0, len(relaxation.values)], axis=1)
    over = sides - in_turn(relaxation.room, len(held))
    rents = np.where(charges.rents > 0, over, np.maximum(over, 0)).astype(np.float32)
    rents *= penalty.typical_rent / penalty.typical_charge
    return penalty.slopes(window, charges, _middle(out, 1), _middle(rents, together))


def _middle(rows: Array, halves_a_row: int) -> Array:
    rows[: _ENDS[0] // halves_a_row] = rows[-_ENDS[1] // halves_a_row :] = 0
    return rows
