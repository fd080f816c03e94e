"""The baseline `lookahead`: take the best action, counting the value of its afterstate.

It takes the legal action with the highest `revenue + value(afterstate)`. That value is a quadratic
form plus a network with one smooth hidden layer. An action changes few entries of the state,
so every action is scored from one pass over the state.

The network is fitted by average-reward temporal differences, on pairs of lanes.

An afterstate's TD error is `earnings + best score of the next state - gain - value`. The fit takes
a fixed number of Adam steps on it, so it is repeatable. It guarantees nothing, so the rule that it
gives is kept only if it earns more than mating on arrival.

A decision needs the difference in value between two nearby states, which is far smaller than the
noise in either. So every lane has a twin that now and then copies it, takes another action, and
sees the same arrivals (common random numbers); the network learns from the difference of their
errors. That also teaches it the states that the greedy policy rejects.

Where each side has counts of its own, parts that suit each other can pile up side by side. A
quadratic form that curved upward would prize such a hoard ever more, in states that the fit never
saw, and a lane that strayed there would stay. So there the form is kept concave.
"""

from __future__ import annotations

import functools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import index, inlined, kernel, vectorised
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.lanes import NO_LIMIT
from type_mating.envs.interface.mechanics import WAIT, Mechanics
from type_mating.envs.interface.problem import BaseProblem

from .cache import disk_cached
from .policies import Rule
from .rules.simple import MateOnArrival
from .simulation import LANES, TUNING_SEED, simulation_streams
from .tuning import beats_mating_on_arrival

FEATURES = 3  # for each entry of a state, and each sign of it
_OPTIONS_AT_ONCE = 2**18


class Network(NamedTuple):
    """value = n quadratic n + linear . x + out . squareplus(bias + x weights); in float32.

    Here n (D,) is the state, and x (F,) its features. Where the regime is hidden, n is the counts
    alone.
    """

    weights: Array  # (F, H)
    bias: Array  # (H,)
    out: Array  # (H,)
    linear: Array  # (F,)
    quadratic: Array  # (D, D), symmetric
    features: Array  # (capacity + 2, FEATURES)
    revenues: Array  # (A,), in the units of the value
    entries: Ints  # see `parts_taken`
    amounts: Ints


class Options(NamedTuple):
    """For each of N states, the legal actions with their scores; and scratch space.

    The scratch space is for one state at a time. M is the most that an action takes of one entry.
    """

    counts: Ints  # (N,)
    actions: Ints  # (N, A)
    scores: Array  # (N, A)
    best: Ints  # (N,): the place of the highest score, the first on ties
    whole: Array  # (H,): the hidden layer's sums
    left: Array  # (H,): those sums after an action
    sums: Array  # (D, M, H): their change when an entry gives up 1 to M parts
    changes: Array  # (D, M): the change in the linear and quadratic terms


def parts_taken(mechanics: Mechanics) -> tuple[Ints, Ints]:
    """The entries (A, S) of a state that each action takes from, and how many parts (A, S) of each.

    Short rows are filled with amounts of 0. The action that mates all stock is left out.
    """
    rows = [Counter(row[row >= 0]) for row in mechanics.taken_entries[: mechanics.clear_action]]
    entries, amounts = np.zeros((2, len(rows), max(1, *map(len, rows))), np.int64)
    for action, row in enumerate(rows):
        entries[action, : len(row)], amounts[action, : len(row)] = list(row), list(row.values())
    return entries, amounts


def new_options(network: Network, rows: int) -> Options:
    """Room for the options of `rows` states."""
    actions, units = len(network.entries), len(network.bias)
    takings = len(network.quadratic), network.amounts.max()
    return Options(
        np.zeros(rows, np.int64),
        np.empty((rows, actions), np.int64),
        np.empty((rows, actions), np.float32),
        np.zeros(rows, np.int64),
        np.zeros(units, np.float32),
        np.zeros(units, np.float32),
        np.zeros((*takings, units), np.float32),
        np.zeros(takings, np.float32),
    )


@dataclass(frozen=True, eq=False)
class Lookahead(Rule):
    """Greedy for a fitted network. `baseline("lookahead", problem)` fits one."""

    problem: BaseProblem
    network: Network

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        mechanics, network = self.problem.model.mechanics, self.network
        actions, best = np.empty(len(states), np.int64), np.empty(len(states), np.float32)
        size = min(len(states), 1 + _OPTIONS_AT_ONCE // mechanics.num_actions)
        masks, options = mechanics.legal(states).view(np.int8), new_options(network, size)
        for start in range(0, len(states), max(size, 1)):
            part = slice(start, start + size)
            list_options(tuple(network), states[part], masks[part], tuple(options))
            count = len(states[part])
            places = np.arange(count), options.best[:count]
            actions[part], best[part] = options.actions[places], options.scores[places]
        if mechanics.clear_action is not None:
            # Mating all is rarely best, and is looked at only where a pair is better than none.
            rows = np.flatnonzero(actions != WAIT)
            rows = rows[mechanics.counts(states[rows]).sum(axis=1) > 2]
            empty = network.out @ squareplus(network.bias)
            better = mechanics.clear_value(network.revenues, states[rows]) + empty > best[rows]
            actions[rows[better]] = mechanics.clear_action
        return actions


def squareplus(sums: Array) -> Array:
    """The hidden layer's activation: near a parabola around 0, and straight far from it."""
    return np.asarray(sums + np.sqrt(sums * sums + 1))


def count_features(capacity: int) -> Array:
    """(capacity + 2, FEATURES): for each count, itself, whether any, and a curve that levels off.

    The first few parts of a type differ most in value, since they are the likeliest to match.
    """
    count = np.arange(capacity + 2.0)
    columns = [count / 4, np.minimum(count, 1) / 2, 1 - np.exp(-count / 3)]
    return np.stack(columns, axis=1).astype(np.float32)


@inlined
def first_feature(entry: int, count: int) -> int:
    """Where the features of an entry begin: one set for counts above 0, one for those below."""
    return FEATURES * (2 * entry + (count < 0))


def state_features(table: Array, states: Ints) -> Array:
    """(B, 2 * D * FEATURES): the features of states (B, D), from a `count_features` table."""
    features = np.zeros((len(states), 2 * states.shape[1] * FEATURES), np.float32)
    _fill(table, states, features)
    return features


@kernel
def _fill(table: Array, states: Ints, features: Array) -> None:
    for row in range(len(states)):
        for t in range(states.shape[1]):
            count = states[row, t]
            for k in range(FEATURES):
                features[row, first_feature(t, count) + k] = table[
                    min(abs(count), len(table) - 1), k
                ]


@vectorised
def _list_changes(network: Network, states: Ints, row: int, options: Options) -> float:
    """Fill in the `options`' scratch space for a state, and give its linear and quadratic terms."""
    size, sums, changes, whole = (
        len(network.quadratic),
        options.sums,
        options.changes,
        options.whole,
    )
    value = np.float32(0)
    for j in range(len(whole)):
        whole[j] = network.bias[j]
    for t in range(size):
        count, first = abs(states[row, t]), first_feature(t, states[row, t])
        if not count:
            continue
        pull = np.float32(0)
        for u in range(size):
            pull += network.quadratic[t, u] * np.float32(states[row, u])
        value += pull * np.float32(states[row, t])
        for k in range(FEATURES):
            x = network.features[count, k]
            value += x * network.linear[first + k]
            for j in range(len(whole)):
                whole[j] += x * network.weights[first + k, j]
        for less in range(min(count, changes.shape[1])):
            parts = np.float32(less + 1)
            change = parts * (parts * network.quadratic[t, t] - 2 * pull * np.sign(states[row, t]))
            for j in range(len(whole)):
                sums[t, less, j] = 0
            for k in range(FEATURES):
                step = network.features[count - less - 1, k] - network.features[count, k]
                change += step * network.linear[first + k]
                for j in range(len(whole)):
                    sums[t, less, j] += step * network.weights[first + k, j]
            changes[t, less] = change
    return value  # type: ignore[return-value]


@vectorised
def list_options(
    fields: tuple[Any, ...], states: Ints, masks: Array, room: tuple[Any, ...]
) -> None:
    """Score each legal action of each state by the `Network` of `fields`, into some `Options`."""
    network, options = Network(*fields), Options(*room)
    entries, amounts, left = network.entries, network.amounts, options.left
    for row in range(len(states)):
        before, listed, best = _list_changes(network, states, row, options), 0, 0
        for action in range(len(entries)):
            if not masks[row, action]:
                continue
            value = np.float32(before)
            for j in range(len(left)):
                left[j] = options.whole[j]
            for place in range(entries.shape[1]):
                if amounts[action, place]:
                    t, less = index(entries[action, place]), index(amounts[action, place] - 1)
                    value += options.changes[t, less]
                    for j in range(len(left)):
                        left[j] += options.sums[t, less, j]
                    for other in range(place):
                        u = index(entries[action, other])
                        signs = np.sign(states[row, t]) * np.sign(states[row, u])
                        both = np.float32(
                            2 * signs * amounts[action, place] * amounts[action, other]
                        )
                        value += both * network.quadratic[t, u]
            for j in range(len(left)):
                value += network.out[j] * (left[j] + np.sqrt(left[j] * left[j] + np.float32(1)))
            options.actions[row, index(listed)] = action
            options.scores[row, index(listed)] = network.revenues[action] + value
            best = (
                listed if options.scores[row, index(listed)] > options.scores[row, best] else best
            )
            listed += 1
        options.counts[row], options.best[row] = listed, best


_HIDDEN = 32
_STEPS = 8  # of every lane, between two updates
_LEARNING_RATE = 0.007
_QUADRATIC_SCALE = 0.007  # of that rate, for the quadratic form, whose inputs are large
_FORK_CHANCE = 0.05
_COMMON_WEIGHT = 0.003  # of the error that twins share


@functools.lru_cache(maxsize=8)
def fit_lookahead(problem: BaseProblem) -> Rule:
    """The rule for a problem. Where the fit does no better, it is mating on arrival."""
    fields = _fitted(problem)
    return Lookahead(problem, Network(**fields)) if fields else MateOnArrival(problem)


@disk_cached
def _fitted(problem: BaseProblem) -> dict[str, Array]:
    network = fit_network(problem)
    return (
        network._asdict() if beats_mating_on_arrival(problem, Lookahead(problem, network)) else {}
    )


def fit_network(problem: BaseProblem) -> Network:
    """Fit the network, with money in the model's unit and net of the fluid prices."""
    model, mechanics = problem.model, problem.model.mechanics
    size = mechanics.takes.shape[1] if mechanics.hidden else mechanics.size
    random = np.random.default_rng(TUNING_SEED)
    updates, inputs = min(750 * size, 200_000 // size), 2 * size * FEATURES
    shapes = [(inputs, _HIDDEN), (_HIDDEN,), (_HIDDEN,), (inputs,), (size, size)]
    optimiser = _Adam(sum(map(math.prod, shapes)))
    weights, bias, out, linear, quadratic = _views(optimiser.parameters, shapes)
    _views(optimiser.scales, shapes)[-1][:] = _QUADRATIC_SCALE
    revenues = (model.net_revenues(model.fluid_prices) / model.unit).astype(np.float32)
    features, takes = count_features(mechanics.capacity), parts_taken(mechanics)
    network = Network(weights, bias, out, linear, quadratic, features, revenues, *takes)
    network.weights[:] = random.normal(0, 0.5, network.weights.shape)
    network.bias[:] = random.normal(0, 0.5, _HIDDEN)
    gradients = _views(optimiser.gradient, shapes)

    lanes = model.lanes([problem], simulation_streams(TUNING_SEED), None)
    outcome, actions = lanes.new_outcome(), np.zeros(LANES, np.int64)
    outcome.masks[:] = mechanics.legal(lanes.states)
    # By pair of lanes, step, and twin first: each decision, and the error of what it leaves.
    states = np.empty((_STEPS * LANES, mechanics.size), np.int16)
    taken, errors = np.empty(len(states), np.int64), np.empty(len(states), np.float32)
    spread = 2 * math.sqrt(max(model.part_cost / model.unit, 1e-4))
    noise, draws = spread * random.standard_normal(2**16), np.empty(len(states))
    options = new_options(network, LANES)
    score = functools.partial(
        list_options, tuple(network), lanes.states, outcome.masks, tuple(options)
    )
    given = (*options[:4], revenues, noise, draws)
    arrays = (lanes.states, lanes.streams, actions, states, taken, errors)
    can_hoard = not mechanics.limits[0][:size].any()
    with progress_bar(f"Fitting lookahead to {problem.name}") as update:
        for done in range(updates):
            random.random(out=draws)
            for step in range(_STEPS + 1):
                score()
                _decide_twins(*given, step, *arrays)
                if step < _STEPS:
                    lanes.step(actions, NO_LIMIT, False, outcome)
            held = mechanics.afterstates(states, taken)
            earnings = model.earnings(held) + model.priced_change(model.fluid_prices, held)
            twins = (errors + (earnings / model.unit).astype(np.float32)).reshape(-1, 2)
            twins -= twins.mean()  # the mean error stands for the gain
            twins -= (1 - _COMMON_WEIGHT) / 2 * (twins[:, :1] + twins[:, 1:])
            _fill_gradients(network, np.ascontiguousarray(held[:, :size]), twins.ravel(), gradients)
            optimiser.step(_LEARNING_RATE * (1 - done / updates))
            if can_hoard:
                _make_concave(quadratic)
            update(done / updates, "")
    return network


def _views(flat: Array, shapes: list[Any]) -> list[Array]:
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _make_concave(quadratic: Array) -> None:
    """Take out of a quadratic form the directions in which it curves upward."""
    curvatures, directions = np.linalg.eigh(quadratic)
    upward = (directions * np.maximum(curvatures, 0)) @ directions.T
    quadratic -= (upward + upward.T) / 2


def _fill_gradients(network: Network, states: Ints, errors: Array, gradients: list[Array]) -> None:
    """The direction that raises each state's value in proportion to its error."""
    weights, bias, out, linear, quadratic = gradients
    inputs, counts = state_features(network.features, states), states.astype(np.float32)
    products = counts.T @ (counts * errors[:, None])
    quadratic[:] = (products + products.T) / 2  # symmetric to the last bit
    sums = inputs @ network.weights + network.bias
    roots = np.sqrt(sums * sums + 1)
    hidden = sums + roots
    out[:], linear[:] = errors @ hidden, errors @ inputs
    hidden /= roots  # now the activation's derivative
    bias[:] = errors @ hidden * network.out
    weights[:] = inputs.T @ (hidden * errors[:, None]) * network.out


class _Adam:
    """Adam (Kingma and Ba, 2015), climbing along `gradient`; `scales` vary the learning rate."""

    def __init__(self, size: int) -> None:
        self.parameters, self.gradient, self._mean, self._square = np.zeros((4, size), np.float32)
        self.scales, self._steps = np.ones(size, np.float32), 0

    def step(self, rate: float) -> None:
        self._steps += 1
        self._mean += 0.1 * (self.gradient - self._mean)
        self._square += 0.01 * (self.gradient**2 - self._square)
        size = np.sqrt(self._square / (1 - 0.99**self._steps)) + 1e-6
        self.parameters += rate / (1 - 0.9**self._steps) * self.scales * self._mean / size


@kernel
def _decide_twins(
    counts: Ints,
    options: Ints,
    scores: Array,
    best: Ints,
    revenues: Array,
    noise: Array,
    draws: Array,
    step: int,
    now: Ints,
    streams: Array,
    actions: Ints,
    states: Ints,
    taken: Ints,
    errors: Array,
) -> None:
    """Finish the last step's `errors` with the best score `now`, and decide this step, if any.

    The first four arguments are the lanes' `Options`. An error is the next state's best score, less
    the value of the afterstate.
    """
    for first in range(0, len(now), 2):
        twin, row = first + 1, first * _STEPS + 2 * step
        greedy, other = best[first], best[twin]
        if step:
            errors[row - 2] += scores[twin, other]
            errors[row - 1] += scores[first, greedy]
        if step == _STEPS:
            continue
        fork, streams[twin] = True, streams[first]
        for t in range(now.shape[1]):
            fork &= now[first, t] == now[twin, t]
        fork |= draws[row] < _FORK_CHANCE
        if fork:  # take the best other option, after adding noise
            other, highest, start = 0, -np.inf, int(draws[row + 1] * len(noise))
            for k in range(counts[first]):
                weight = 1.5 if options[first, k] == WAIT else 0.5
                score = scores[first, k] + weight * noise[(start + k) % len(noise)]
                if k != greedy and score > highest:
                    other, highest = k, score
        for lane, slot, pick in ((twin, first if fork else twin, other), (first, first, greedy)):
            for t in range(now.shape[1]):
                states[row, t] = now[lane, t] = now[slot, t]
            actions[lane] = taken[row] = options[slot, pick]
            errors[row] = revenues[taken[row]] - scores[slot, pick]
            row += 1
