"""Fitting `lookahead`'s network by average-reward temporal differences, on twin plants.

The error of a held state is `earnings + best score of the next state - gain - worth`. The fit takes
a fixed number of Adam steps on it, so it is repeatable; it guarantees nothing, and is evaluated.

A decision needs the difference in worth between two nearby states, which is far smaller than the
noise in either. So every simulated plant has a twin that now and then copies it, takes another
action, and sees the same arrivals; the network learns from the difference of their errors. That
also teaches it the states that the greedy policy rejects, which it would otherwise never test.

Where each side has counts of its own, halves that suit each other can pile up side by side. A
quadratic form that curved upward would prize such a hoard ever more, in states that the fit never
saw, and a plant that strayed there would stay. So there the form is kept concave.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import inlined, kernel
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.lanes import NO_LIMIT
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.interface.problem import BaseProblem

from ..cache import disk_cached
from ..simulation import LANES, TUNING_SEED, simulation_streams
from .features import FEATURES, count_features, state_features
from .rule import Lookahead, Network, Options, list_options, new_options, parts_taken

_HIDDEN = 32
_STEPS = 8  # of every plant, between two updates
_LEARNING_RATE = 0.007
_SQUARE_PACE = 0.007  # of that rate, for the quadratic form, whose inputs are large
_FORK_CHANCE = 0.05
_COMMON_WEIGHT = 0.003  # of the error that twins share


@functools.lru_cache(maxsize=8)
def fit_lookahead(problem: BaseProblem) -> Lookahead:
    """The rule for a problem."""
    return Lookahead(problem, Network(**_fitted(problem)))


@disk_cached
def _fitted(problem: BaseProblem) -> dict[str, Array]:
    return fit_network(problem)._asdict()


def fit_network(problem: BaseProblem) -> Network:
    """Fit the network, with money in the model's unit and net of the fluid prices."""
    model, mechanics = problem.model, problem.model.mechanics
    size = mechanics.takes.shape[1] if mechanics.hidden else mechanics.size
    random = np.random.default_rng(TUNING_SEED)
    updates, inputs = min(750 * size, 200_000 // size), 2 * size * FEATURES
    shapes = [(inputs, _HIDDEN), (_HIDDEN,), (_HIDDEN,), (inputs,), (size, size)]
    optimiser = _Adam(sum(map(math.prod, shapes)))
    weights, bias, out, line, square = _views(optimiser.parameters, shapes)
    _views(optimiser.paces, shapes)[-1][:] = _SQUARE_PACE
    revenues = (model.net_revenues(model.fluid_prices) / model.unit).astype(np.float32)
    features, takes = count_features(mechanics.capacity), parts_taken(mechanics)
    network = Network(weights, bias, out, line, square, features, revenues, *takes)
    network.weights[:] = random.normal(0, 0.5, network.weights.shape)
    network.bias[:] = random.normal(0, 0.5, _HIDDEN)
    slopes = _views(optimiser.gradient, shapes)

    lanes = model.lanes([problem], simulation_streams(TUNING_SEED), None)
    outcome, actions = lanes.new_outcome(), np.zeros(LANES, np.int64)
    outcome.masks[:] = mechanics.legal(lanes.states)
    # By pair of lanes, step, and twin first: each decision, and the error of what it leaves.
    states = np.empty((_STEPS * LANES, mechanics.size), np.int16)
    taken, errors = np.empty(len(states), np.int64), np.empty(len(states), np.float32)
    spread = 2 * math.sqrt(max(model.half_cost / model.unit, 1e-4))
    noise, draws = spread * random.standard_normal(2**16), np.empty(len(states))
    given = (tuple(network), tuple(new_options(network, LANES)), noise, draws)
    arrays = (lanes.states, lanes.streams, outcome.masks, actions, states, taken, errors)
    can_hoard = not mechanics.limits[0][:size].any()
    with progress_bar(f"Fitting lookahead to {problem.name}") as update:
        for done in range(updates):
            random.random(out=draws)
            for step in range(_STEPS):
                _decide_twins(*given, step, *arrays)
                lanes.step(actions, NO_LIMIT, False, outcome)
            _decide_twins(*given, _STEPS, *arrays)
            held = mechanics.leave(states, taken)
            earnings = model.earnings(held) + model.priced_change(model.fluid_prices, held)
            twins = (errors + (earnings / model.unit).astype(np.float32)).reshape(-1, 2)
            twins -= twins.mean()  # the mean error stands for the gain
            twins -= (1 - _COMMON_WEIGHT) / 2 * (twins[:, :1] + twins[:, 1:])
            _fill_slopes(network, np.ascontiguousarray(held[:, :size]), twins.ravel(), slopes)
            optimiser.step(_LEARNING_RATE * (1 - done / updates))
            if can_hoard:
                _make_concave(square)
            update(done / updates, "")
    return network


def _views(flat: Array, shapes: list[Any]) -> list[Array]:
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _make_concave(square: Array) -> None:
    """Take out of a quadratic form the directions in which it curves upward."""
    curvatures, directions = np.linalg.eigh(square)
    upward = (directions * np.maximum(curvatures, 0)) @ directions.T
    square -= (upward + upward.T) / 2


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
def _decide_twins(
    fields: tuple[Any, ...],
    room: tuple[Any, ...],
    noise: Array,
    draws: Array,
    step: int,
    now: Ints,
    streams: Array,
    masks: Array,
    actions: Ints,
    states: Ints,
    taken: Ints,
    errors: Array,
) -> None:
    """Finish the last step's `errors` with the best score `now`, and decide this step, if any.

    An error is the next state's best score, less the worth of the state that was held.
    """
    network, options = Network(*fields), Options(*room)
    for first in range(0, len(now), 2):
        twin, row = first + 1, first * _STEPS + 2 * step
        for lane in (first, twin):
            list_options(network, now, masks, lane, options, lane)
        greedy, other = _pick(options, first, -1, noise, 0), _pick(options, twin, -1, noise, 0)
        if step:
            errors[row - 2] += options.scores[twin, other]
            errors[row - 1] += options.scores[first, greedy]
        if step == _STEPS:
            continue
        fork, streams[twin] = True, streams[first]
        for t in range(now.shape[1]):
            fork &= now[first, t] == now[twin, t]
        fork |= draws[row] < _FORK_CHANCE
        if fork:
            other = _pick(options, first, greedy, noise, int(draws[row + 1] * len(noise)))
        for lane, slot, pick in ((twin, first if fork else twin, other), (first, first, greedy)):
            for t in range(now.shape[1]):
                states[row, t] = now[lane, t] = now[slot, t]
            actions[lane] = taken[row] = options.actions[slot, pick]
            errors[row] = network.revenues[taken[row]] - options.scores[slot, pick]
            row += 1
