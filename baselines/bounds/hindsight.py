"""The hindsight bound (after Brown, Smith and Sun, 2010): fitting a penalty, and using it.

Over a window of N periods, for every policy that cannot see ahead,

    gain <= fluid bound + E[the most a planner can earn, after the penalty] / N,

where the planner sees the window's arrivals, may begin with any stock that fits, and counts money
net of the fluid prices. The manual's page on methods has the proof. Each fresh window gives an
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

from ..policies import Rule
from ..registry import baseline
from ..simulation import Estimate, estimate_mean
from .penalty import Penalty, Weights, Window, draw_windows, in_turn, new_penalty
from .planner import Relaxation, most_earned, plan, relax

REFERENCE = "lookahead"  # the baseline whose stock the penalty watches
_WINDOWS = 32
_PARTS = 32_000  # in a window
_REACH = 1500  # see `plan`
# For the fit:
_UPDATES = 4000
_FIT_PARTS = 1200  # in a window
_LANES = 128
_ENDS = 40, 80  # the parts at a window's two ends, where the planner's stock is not typical
_LEARNING_RATES = 0.02, 0.009, 0.0005, 0.0003  # in the order of `Weights`
_CONTROL_WEIGHT = 0.1
_MEAN_RATE, _SQUARE_RATE = 0.1, 0.01  # 1 less Adam's two betas
_ROTATE_EVERY = 25  # steps between two eigendecompositions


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
    return estimate_mean(sample_bounds(penalty, reference, _WINDOWS, parts, fresh))


def sample_bounds(
    penalty: Penalty, reference: Rule, count: int, parts: int, random: np.random.Generator
) -> Floats:
    """(count,): the bound on the gain that each of some independent windows gives."""
    relaxation, samples = penalty.relaxation, np.empty(count)
    windows = draw_windows(relaxation, reference, count, parts, random)
    with progress_bar(f"Estimating the bound of {relaxation.problem.name}") as update:
        for done, window in enumerate(itertools.islice(windows, count)):
            costs, credit, noise = penalty.charge(window)[:3]
            guess = plan(relaxation, window.arrivals, costs, relaxation.capacity, _REACH)
            earned = most_earned(relaxation, window.arrivals, costs, guess.prices)
            samples[done] = (earned + credit - noise) / len(costs)
            update((done + 1) / count, "")
    model = relaxation.problem.model
    return model.fluid_bound + model.steps_per_period * samples


def fit_penalty(
    relaxation: Relaxation, reference: Rule, updates: int, random: np.random.Generator
) -> Penalty:
    """A penalty that makes the bound low, after one update for each of some new windows.

    A charge lowers what the planner earns by the planner's stock. So a charge's gradient is the
    planner's stock less the reference policy's; subtracting the latter changes no mean and removes
    noise. A rent's gradient is the planner's stock less the capacity. The control variate is fitted
    by least squares to the planner's price for the part that arrived.
    """
    lanes = min(_LANES, updates + 1)
    windows = draw_windows(relaxation, reference, lanes, _FIT_PARTS, random)
    first = list(itertools.islice(windows, lanes))
    penalty = new_penalty(relaxation, np.concatenate([window.stock for window in first]), random)
    optimisers, usual = list(map(_Soap, penalty.weights, _LEARNING_RATES)), 0.0
    with progress_bar(f"Fitting a penalty to {relaxation.problem.name}") as update:
        for done, window in zip(range(updates), itertools.chain(first, windows), strict=False):
            gradients = _gradients(penalty, window)
            # Clip the gradient, so that a window in which the planner hoards does not dominate.
            size = math.hypot(*(float(np.linalg.norm(gradient)) for gradient in gradients)) + 1e-30
            usual = usual + 0.05 * (min(size, 2 * usual) - usual) if usual > 1e-9 else size
            schedule = min(1, (done + 1) / 30) * (1 - done / updates)
            for optimiser, gradient in zip(optimisers, gradients, strict=True):
                optimiser.step(gradient * min(1, 1.5 * usual / size), schedule)
            update(done / updates, "")
    return penalty


def _gradients(penalty: Penalty, window: Window) -> Weights:
    relaxation, charges = penalty.relaxation, penalty.charge(window)
    together, kinds = relaxation.together, window.arrivals.ravel()
    bought = min(relaxation.capacity, round(np.abs(window.stock).sum(axis=1).mean() / 2))
    held, prices = plan(relaxation, window.arrivals, charges.costs, bought, reach=2 * _FIT_PARTS)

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
    """The rows, with those at the window's `_ENDS` set to 0."""
    rows[: _ENDS[0] // parts_a_row] = rows[-_ENDS[1] // parts_a_row :] = 0
    return rows


class _Soap:
    """The optimiser SOAP (Vyas and others, 2024), for a float32 array that it changes in place.

    Each dimension of the array keeps the mean outer product of the gradient along it. A gradient is
    rotated into their eigenvectors, takes Adam's step there, and is rotated back. In equal time,
    plain Adam leaves the bound on `panel16-h0.05` 0.018 higher, a tenth of `lookahead`'s gap.
    """

    def __init__(self, weights: Array, learning_rate: float) -> None:
        self._weights, self._learning_rate, self._steps = weights, learning_rate, 0
        self._mean, self._square = np.zeros_like(weights), np.zeros_like(weights)
        self._products = [np.zeros((size, size), np.float32) for size in weights.shape]
        self._axes = [np.eye(size, dtype=np.float32) for size in weights.shape]

    def step(self, gradient: Array, schedule: float) -> None:
        """A step of gradient ascent, at `schedule` times the learning rate."""
        rows, rate = gradient, schedule * self._learning_rate
        for product in self._products:
            rows = rows.reshape(len(product), -1)
            product += _SQUARE_RATE * (rows @ rows.T - product)
            rows = rows.T
        if self._steps % _ROTATE_EVERY == 0 or self._steps in (3, 9):
            self._choose_axes()
        self._steps += 1
        gradient = _rotated(gradient, self._axes)
        self._mean += _MEAN_RATE * (gradient - self._mean)
        self._square += _SQUARE_RATE * (gradient * gradient - self._square)
        size = np.sqrt(self._square)
        size += 1e-3 * size.mean() + 1e-12
        rate *= math.sqrt(1 - (1 - _SQUARE_RATE) ** self._steps)
        rate /= 1 - (1 - _MEAN_RATE) ** self._steps
        self._weights += rate * _rotated(self._mean / size, [axes.T for axes in self._axes])

    def _choose_axes(self) -> None:
        axes = [np.linalg.eigh(product)[1] for product in self._products]
        rotations = [old.T @ new for old, new in zip(self._axes, axes, strict=True)]
        self._mean = _rotated(self._mean, rotations)
        self._square = _rotated(self._square, [each * each for each in rotations])
        self._axes = axes


def _rotated(array: Array, matrices: list[Array]) -> Array:
    """An array with each of its dimensions multiplied by a matrix."""
    shape = array.shape
    for matrix in matrices:
        array = array.reshape(len(matrix), -1).T @ matrix
    return array.reshape(shape)
