"""The hindsight bound (after Brown, Smith and Sun, 2010): fitting a penalty, and using it.

Over a window of N periods, for every policy that cannot see ahead,

    gain <= fluid bound + E[the most a planner can earn, after the penalty] / N,

where the planner sees the window's arrivals, may begin with any stock that fits, and counts money
beyond the fluid prices. The manual's page on methods has the proof. Each fresh window gives an
independent sample whose mean is at least the optimal gain, however good the penalty, the reference
policy or the planner's search. The work is fixed by the effort and the number of types.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from type_mating.core.arrays import Array, Floats
from type_mating.core.errors import notify
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.problem import BaseProblem

from ...policies import Rule
from ...registry import baseline
from ...simulation import Estimate, estimate_mean
from .penalty import Penalty, Weights, in_turn, new_penalty
from .planner import most_earned, plan
from .relaxation import Relaxation, Window, draw_windows, relax
from .soap import Soap

REFERENCE = "lookahead"  # the baseline whose stock the penalty watches
WINDOWS = 32
_UPDATES = 4000
_PARTS = 32_000  # in a window
_REACH = 1500
# For the fit:
WINDOW = 1200  # parts
_LANES = 128
_ENDS = 40, 80  # the parts at a window's two ends, where the planner's stock is not typical
_LEARNING_RATES = 0.02, 0.009, 0.0005, 0.0003  # in the order of `Weights`
_CONTROL_WEIGHT = 0.1


def hindsight_estimate(problem: BaseProblem, effort: float, seed: int) -> Estimate:
    """Fit a penalty, and estimate its bound on other arrivals."""
    relaxation = relax(problem)
    fitting, fresh = np.random.default_rng(seed).spawn(2)
    # Few kinds of part need less work. Many get less, since each arrival takes longer.
    kinds = len(relaxation.scrap) / 32
    work = effort * min(kinds**0.5, kinds**-1.5)
    if work > 0.3:
        notify(f"The hindsight bound of {problem.name} will take minutes at effort {effort:g}.")
    reference = baseline(REFERENCE, problem)
    penalty = fit_penalty(relaxation, reference, round(_UPDATES * work), fitting)
    parts = 2 * round(_PARTS * min(max(work, 0.05), 2) / 2)
    return estimate_mean(sample_bounds(penalty, reference, WINDOWS, parts, fresh))


def sample_bounds(
    penalty: Penalty, reference: Rule, count: int, parts: int, random: np.random.Generator
) -> Floats:
    """(count,): the bound on the gain that each of some independent windows gives."""
    relaxation, samples = penalty.relaxation, np.empty(count)
    windows = draw_windows(relaxation, reference, count, parts, random)
    with progress_bar(f"Estimating the bound of {relaxation.problem.name}") as update:
        for done, window in enumerate(itertools.islice(windows, count)):
            costs, credit, noise = penalty.charge(window)[:3]
            guess = plan(
                relaxation,
                window.arrivals,
                costs,
                relaxation.problem.model.mechanics.capacity,
                _REACH,
            )
            earned = most_earned(relaxation, window.arrivals, costs, guess.prices)
            samples[done] = (earned + credit - noise) / len(costs)
            update((done + 1) / count, "")
    model = relaxation.problem.model
    return model.fluid_bound + model.steps_per_period * samples


def fit_penalty(
    relaxation: Relaxation, reference: Rule, updates: int, random: np.random.Generator
) -> Penalty:
    """A penalty that makes the bound low, after one update for each of some new windows.

    A charge lowers what the planner earns by the planner's stock. So each charge climbs along the
    planner's stock less the reference policy's; subtracting the latter changes no mean and removes
    noise. A rent climbs along the planner's stock less the room. The control variate is fitted by
    least squares to the planner's price for the part that arrived.
    """
    lanes = min(_LANES, updates + 1)
    windows = draw_windows(relaxation, reference, lanes, WINDOW, random)
    first = list(itertools.islice(windows, lanes))
    penalty = new_penalty(relaxation, np.concatenate([window.stock for window in first]), random)
    optimisers, usual = [Soap(weights) for weights in penalty.weights], 0.0
    with progress_bar(f"Fitting a penalty to {relaxation.problem.name}") as update:
        for done, window in zip(range(updates), itertools.chain(first, windows), strict=False):
            gradients = _gradients(penalty, window)
            # A window in which the planner hoards must not outweigh many others.
            size = math.hypot(*(float(np.linalg.norm(gradient)) for gradient in gradients)) + 1e-30
            usual = usual + 0.05 * (min(size, 2 * usual) - usual) if usual > 1e-9 else size
            schedule = min(1, (done + 1) / 30) * (1 - done / updates)
            for optimiser, gradient, rate in zip(
                optimisers, gradients, _LEARNING_RATES, strict=True
            ):
                optimiser.step(gradient * min(1, 1.5 * usual / size), schedule * rate)
            update(done / updates, "")
    return penalty


def _gradients(penalty: Penalty, window: Window) -> Weights:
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
    control = (prices[np.arange(len(kinds)), kinds] - expected) / penalty.typical_control
    out[:, -1] = _CONTROL_WEIGHT * (control - charges.control)

    sides = np.add.reduceat(held, [0, len(relaxation.values)], axis=1)
    over = sides - in_turn(relaxation.room, len(held))
    rents = np.where(charges.rents > 0, over, np.maximum(over, 0)).astype(np.float32)
    rents *= penalty.typical_rent / penalty.typical_charge
    return penalty.gradients(window, charges, _middle(out, 1), _middle(rents, together))


def _middle(rows: Array, parts_a_row: int) -> Array:
    rows[: _ENDS[0] // parts_a_row] = rows[-_ENDS[1] // parts_a_row :] = 0
    return rows
