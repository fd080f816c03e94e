"""Fitting `lookahead`'s network by average-reward temporal differences, on twin plants.

A decision needs the difference in worth between two nearby states, which is far smaller than the
noise in either. So every simulated plant has a twin that now and then copies it, takes another
action, and sees the same arrivals; the network learns from the difference of their errors. That
also teaches it the states that the greedy policy rejects, which it would otherwise never test.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import inlined, kernel
from type_mating.core.progress import progress_bar
from type_mating.envs.paired.actions import WAIT
from type_mating.envs.paired.decisions import expected_earnings
from type_mating.envs.paired.dynamics import Plant, new_plant, play_period
from type_mating.envs.paired.problem import Problem
from type_mating.envs.paired.shaping import priced_change

from ..features import FEATURES, count_features, state_features
from ..scaling import learning_scale
from ..simulation import LANES, TUNING_SEED, simulation_streams
from .rule import Lookahead, Network, Options, list_options, new_options

_HIDDEN = 32
_PERIODS = 8  # of every plant, between two updates
_LEARNING_RATE = 0.007
_SQUARE_PACE = 0.007  # of that rate, for the quadratic form, whose inputs are large
_FORK_CHANCE = 0.05
_COMMON_WEIGHT = 0.003  # of the error that twins share


@functools.lru_cache(maxsize=8)
def fit_lookahead(problem: Problem) -> Lookahead:
    """Fit the network. The work is a fixed number of updates, so the result is repeatable."""
    types, random = problem.num_types, np.random.default_rng(TUNING_SEED)
    updates = min(750 * types, 200_000 // types)
    scale, inputs = learning_scale(problem, markdown=0.0), 2 * types * FEATURES
    shapes = [(inputs, _HIDDEN), (_HIDDEN,), (_HIDDEN,), (inputs,), (types, types)]
    optimiser = _Adam(sum(map(math.prod, shapes)))
    weights, bias, out, line, square = _views(optimiser.parameters, shapes)
    _views(optimiser.paces, shapes)[-1][:] = _SQUARE_PACE
    features, revenues = count_features(problem.capacity), scale.revenues.astype(np.float32)
    network = Network(weights, bias, out, line, square, features, revenues)
    network.weights[:] = random.normal(0, 0.5, network.weights.shape)
    network.bias[:] = random.normal(0, 0.5, _HIDDEN)
    slopes = _views(optimiser.gradient, shapes)

    fields, options = (
        tuple(new_plant(problem, simulation_streams(TUNING_SEED))),
        new_options(network, LANES),
    )
    held = np.empty((_PERIODS * LANES, types), np.int16)
    errors = np.empty(len(held), np.float32)
    spread = 2 * math.sqrt(max(problem.holding_cost / scale.unit, 1e-4))
    noise = spread * random.standard_normal(2**16)
    with progress_bar(f"Fitting lookahead to {problem.name}") as update:
        for done in range(updates):
            _play_twins(fields, network, options, noise, random.random(len(held)), held, errors)
            earnings = expected_earnings(problem, held) + priced_change(problem, scale.prices, held)
            twins = (errors + (earnings / scale.unit).astype(np.float32)).reshape(-1, 2)
            twins -= twins.mean()  # the mean error stands for the gain
            twins -= (1 - _COMMON_WEIGHT) / 2 * (twins[:, :1] + twins[:, 1:])
            _fill_slopes(network, held, twins.ravel(), slopes)
            optimiser.step(_LEARNING_RATE * (1 - done / updates))
            update(done / updates, "")
    return Lookahead(problem, network)


def _views(flat: Array, shapes: list[Any]) -> list[Array]:
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _fill_slopes(network: Network, states: Ints, errors: Array, slopes: list[Array]) -> None:
    """The direction that raises each state's worth in proportion to its error."""
    weights, bias, out, line, square = slopes
    inputs, counts = state_features(network.features, states), states.astype(np.float32)
    products = counts.T @ (counts * errors[:, None])
    square[:] = (products + products.T) / 2  # symmetric to the last bit
    sums = inputs @ network.weights + network.bias
    roots = np.sqrt(sums * sums + 1)
    hidden = sums + roots
    out[:], line[:] = errors @ hidden, errors @ inputs
    hidden /= roots  # now the curve's slope
    bias[:] = errors @ hidden * network.out
    weights[:] = inputs.T @ (hidden * errors[:, None]) * network.out


class _Adam:
    """Adam (Kingma and Ba, 2015), climbing along `gradient`, each parameter at its own pace."""

    def __init__(self, size: int) -> None:
        self.parameters, self.gradient, self._mean, self._square = np.zeros((4, size), np.float32)
        self.paces, self._steps = np.ones(size, np.float32), 0

    def step(self, rate: float) -> None:
        self._steps += 1
        self._mean += 0.1 * (self.gradient - self._mean)
        self._square += 0.01 * (self.gradient**2 - self._square)
        size = np.sqrt(self._square / (1 - 0.99**self._steps)) + 1e-6
        self.parameters += rate / (1 - 0.9**self._steps) * self.paces * self._mean / size


@inlined
def _pick(options: Options, lane: int, barred: int, noise: Array, start: int) -> int:
    """The best option; or if one is `barred`, the best other one after adding noise."""
    pick, best = 0, -np.inf
    for k in range(options.counts[lane]):
        score = np.float64(options.scores[lane, k])
        if barred >= 0:
            weight = 1.5 if options.actions[lane, k] == WAIT else 0.5
            score += weight * noise[(start + k) % len(noise)]
        if k != barred and score > best:
            pick, best = k, score
    return pick


@kernel
def _play_twins(
    fields: tuple[Any, ...],
    network: Network,
    options: Options,
    noise: Array,
    draws: Array,
    held: Ints,
    errors: Array,
) -> None:
    """Play some periods in each pair of lanes.

    Each gives a row of `held`, and in `errors` the next state's best score less that row's worth.
    """
    plant = Plant(*fields)
    states, types, row = plant.states, plant.states.shape[1], 0
    for first in range(0, len(states), 2):
        twin = first + 1
        for lane in (first, twin):
            list_options(network, plant.capacity, states, lane, options, lane)
        for _ in range(len(held) // len(states)):
            fork = True
            for t in range(types):
                fork &= states[first, t] == states[twin, t]
            fork |= draws[row] < _FORK_CHANCE
            plant.streams[twin] = plant.streams[first]
            greedy = _pick(options, first, -1, noise, 0)
            if fork:
                for t in range(types):
                    states[twin, t] = states[first, t]
                plant.stocks[twin] = plant.stocks[first]
                other = _pick(options, first, greedy, noise, int(draws[row + 1] * len(noise)))
            else:
                other = _pick(options, twin, -1, noise, 0)
            # The twin goes first, since on a fork its option is in the other's list.
            for lane, slot, pick in (
                (twin, first if fork else twin, other),
                (first, first, greedy),
            ):
                action = options.actions[slot, pick]
                left, right = plant.pairs[action, 0], plant.pairs[action, 1]
                worth = (
                    options.scores[slot, pick] - (action != WAIT) * network.revenues[left, right]
                )
                for t in range(types):
                    held[row, t] = states[lane, t] - (t == left) + (t == right)
                play_period(plant, lane, action)
                list_options(network, plant.capacity, states, lane, options, lane)
                errors[row] = options.scores[lane, _pick(options, lane, -1, noise, 0)] - worth
                row += 1
