"""The baseline `lookahead`: act greedily on a fitted value of afterstates.

It takes the legal action with the highest `revenue + value(afterstate)`. That value is a quadratic
form plus a network with one smooth hidden layer. An action changes few entries of the state, so
every action is scored from one pass over the state.

The value is fitted by average-reward temporal differences (TD). An afterstate's TD error is
`earnings + best score of the next state - gain - value`. The fit takes a fixed number of Adam steps
on it, so it is repeatable. It guarantees nothing, so the rule that it gives is kept only if it
earns more than mating on arrival.

A decision needs the difference in value between two nearby states, which is far smaller than the
noise in either. So every lane has a twin that now and then copies it, takes another action, and
sees the same arrivals (common random numbers); the network learns from the difference of their
errors. That also teaches it the states that the greedy policy rejects.

Where each side has counts of its own, parts that suit each other can pile up side by side. A convex
quadratic form would overvalue such stock, in states that the fit never saw, and a lane that strayed
there would stay. So in those models the form is kept concave.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Ints
from type_mating.core.jit import index, kernel, vectorised
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.lanes import NO_LIMIT
from type_mating.envs.interface.mechanics import WAIT, Mechanics
from type_mating.envs.interface.problem import BaseProblem

from .cache import disk_cached
from .policies import Rule
from .rules.simple import MateOnArrival
from .rules.tuned import beats_mating_on_arrival
from .simulation import LANES, TUNING_SEED, simulation_streams

FEATURES = 3  # for each entry of a state, and each sign of it
_SCORES_AT_ONCE = 2**18


class Network(NamedTuple):
    """value = n quadratic n + linear . x + out . squareplus(bias + x weights); in float32.

    Here n (D,) is the state, or its counts alone if the regime is hidden, and x (F,) its features:
    for each entry, the `count_features` of its part above 0, and then of its part below 0.
    squareplus(z) is z + sqrt(z * z + 1): near a parabola around 0, and straight far from it.
    """

    weights: Array  # (F, H)
    bias: Array  # (H,)
    out: Array  # (H,)
    linear: Array  # (F,)
    quadratic: Array  # (D, D), symmetric
    features: Array  # (capacity + 2, FEATURES)
    revenues: Array  # (A,), in the units of the value
    entries: Ints  # see `_parts_taken`
    amounts: Ints


class Scores(NamedTuple):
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


def _parts_taken(mechanics: Mechanics) -> tuple[Ints, Ints]:
    """The entries (A, S) of a state that each action takes from, and how many parts (A, S) of each.

    Short rows are filled with amounts of 0. The action that mates all stock is left out.
    """
    entry_of = np.arange(mechanics.takes.shape[1]) % mechanics.size  # a paired type has two kinds
    rows = [Counter(entry_of.repeat(row)) for row in mechanics.takes[: mechanics.clear_action]]
    entries, amounts = np.zeros((2, len(rows), max(1, *map(len, rows))), np.int64)
    for action, row in enumerate(rows):
        entries[action, : len(row)], amounts[action, : len(row)] = list(row), list(row.values())
    return entries, amounts


def new_scores(network: Network, rows: int) -> Scores:
    """Room for the scores of `rows` states."""
    actions, units = len(network.entries), len(network.bias)
    takings = len(network.quadratic), network.amounts.max()
    return Scores(
        counts=np.zeros(rows, np.int64),
        actions=np.empty((rows, actions), np.int64),
        scores=np.empty((rows, actions), np.float32),
        best=np.zeros(rows, np.int64),
        whole=np.zeros(units, np.float32),
        left=np.zeros(units, np.float32),
        sums=np.zeros((*takings, units), np.float32),
        changes=np.zeros(takings, np.float32),
    )


@dataclass(frozen=True, eq=False)
class Lookahead(Rule):
    """Greedy for a fitted network. `baseline("lookahead", problem)` fits one."""

    problem: BaseProblem
    network: Network

    def decide(self, states: Ints) -> Ints:
        mechanics, network = self.problem.mechanics, self.network
        actions, best = np.empty(len(states), np.int64), np.empty(len(states), np.float32)
        size = min(len(states), 1 + _SCORES_AT_ONCE // mechanics.num_actions)
        masks, scored = mechanics.legal(states).view(np.int8), new_scores(network, size)
        for start in range(0, len(states), max(size, 1)):
            part = slice(start, start + size)
            score_actions(tuple(network), states[part], masks[part], tuple(scored))
            count = len(states[part])
            places = np.arange(count), scored.best[:count]
            actions[part], best[part] = scored.actions[places], scored.scores[places]
        if mechanics.clear_action is not None:
            # Mating all is rarely best, and is looked at only where a pair is better than none.
            rows = np.flatnonzero(actions != WAIT)
            rows = rows[mechanics.counts(states[rows]).sum(axis=1) > 2]
            empty = network.out @ (network.bias + np.sqrt(network.bias * network.bias + 1))
            better = mechanics.clear_value(network.revenues, states[rows]) + empty > best[rows]
            actions[rows[better]] = mechanics.clear_action
        return actions


def count_features(capacity: int, unit: float = 1, linear: float = 4, curved: float = 3) -> Array:
    """(capacity + 2, FEATURES): for each count, itself, whether any, and a curve that levels off.

    The first few parts of a type differ most in value, since they are the likeliest to match. The
    first feature and the third have the scales `linear` and `curved`, in multiples of `unit` parts.
    """
    count = np.arange(capacity + 2.0) / unit
    columns = [count / linear, (count > 0) / 2, 1 - np.exp(-count / curved)]
    return np.stack(columns, axis=1).astype(np.float32)


@vectorised
def _prepare_state(network: Network, states: Ints, row: int, work: Scores) -> float:
    """Fill in the scratch space of `work` for a state, and give its linear and quadratic terms."""
    size, sums, changes, whole = len(network.quadratic), work.sums, work.changes, work.whole
    value = np.float32(0)
    for j in range(len(whole)):
        whole[j] = network.bias[j]
    for t in range(size):
        count, first = abs(states[row, t]), FEATURES * (2 * t + (states[row, t] < 0))
        if not count:
            continue
        dot = np.float32(0)  # of the state with row t of the quadratic form
        for u in range(size):
            dot += network.quadratic[t, u] * np.float32(states[row, u])
        value += dot * np.float32(states[row, t])
        for k in range(FEATURES):
            x = network.features[count, k]
            value += x * network.linear[first + k]
            for j in range(len(whole)):
                whole[j] += x * network.weights[first + k, j]
        for less in range(min(count, changes.shape[1])):
            parts = np.float32(less + 1)
            change = parts * (parts * network.quadratic[t, t] - 2 * dot * np.sign(states[row, t]))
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
def score_actions(fields: tuple[Any, ...], states: Ints, masks: Array, to: tuple[Any, ...]) -> None:
    """Score each legal action of each state, by the `Network` of `fields` and into `Scores`.

    Both come as plain tuples, whose types numba checks far faster than a named tuple's.
    """
    network, work = Network(*fields), Scores(*to)
    entries, amounts, left = network.entries, network.amounts, work.left
    for row in range(len(states)):
        before, listed, best = _prepare_state(network, states, row, work), 0, 0
        for action in range(len(entries)):
            if not masks[row, action]:
                continue
            value = np.float32(before)
            for j in range(len(left)):
                left[j] = work.whole[j]
            for place in range(entries.shape[1]):
                if amounts[action, place]:
                    t, less = index(entries[action, place]), index(amounts[action, place] - 1)
                    value += work.changes[t, less]
                    for j in range(len(left)):
                        left[j] += work.sums[t, less, j]
                    for other in range(place):
                        u = index(entries[action, other])
                        signs = np.sign(states[row, t]) * np.sign(states[row, u])
                        both = 2 * signs * amounts[action, place] * amounts[action, other]
                        value += np.float32(both) * network.quadratic[t, u]
            for j in range(len(left)):
                value += network.out[j] * (left[j] + np.sqrt(left[j] * left[j] + np.float32(1)))
            work.actions[row, index(listed)] = action
            work.scores[row, index(listed)] = network.revenues[action] + value
            best = listed if work.scores[row, index(listed)] > work.scores[row, best] else best
            listed += 1
        work.counts[row], work.best[row] = listed, best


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
    is_better = beats_mating_on_arrival(problem, Lookahead(problem, network))
    return network._asdict() if is_better else {}


def fit_network(problem: BaseProblem) -> Network:
    """Fit the network, with money in the model's unit and net of the fluid prices."""
    model, mechanics, random = problem.model, problem.mechanics, np.random.default_rng(TUNING_SEED)
    size = mechanics.takes.shape[1] if mechanics.hidden else mechanics.size
    updates, inputs = min(750 * size, 200_000 // size), 2 * size * FEATURES
    weights, bias = random.normal(0, 0.5, (inputs, _HIDDEN)), random.normal(0, 0.5, _HIDDEN)
    initial = [weights, bias, np.zeros(_HIDDEN), np.zeros(inputs), np.zeros((size, size))]
    optimiser = _Adam(initial, [1, 1, 1, 1, _QUADRATIC_SCALE])
    revenues = (model.net_revenues(model.fluid_prices) / model.unit).astype(np.float32)
    features = count_features(mechanics.capacity)
    network = Network._make([*optimiser.arrays, features, revenues, *_parts_taken(mechanics)])
    counts = np.arange(1 - len(features), len(features))
    by_count = features.take(np.column_stack([counts, -counts]), axis=0, mode="clip")
    keep_concave = not mechanics.limits[0][:size].any()  # each side has counts of its own
    batches = itertools.islice(_td_batches(problem, network, random), updates)
    with progress_bar(f"Fitting lookahead to {problem.name}") as update:
        for done, (afterstates, errors) in enumerate(batches):
            states = afterstates[:, :size]
            x = by_count.take(states - counts[0], axis=0).reshape(len(states), inputs)
            gradients = _gradients(network, states.astype(np.float32), x, errors)
            optimiser.step(gradients, _LEARNING_RATE * (1 - done / updates))
            if keep_concave:
                _make_concave(network.quadratic)
            update(done / updates, "")
    return network


def _td_batches(
    problem: BaseProblem, network: Network, random: np.random.Generator
) -> Iterator[tuple[Ints, Array]]:
    """Afterstates (B, D) and their TD errors (B,), without end, as the network plays twin lanes."""
    model, mechanics = problem.model, problem.mechanics
    lanes = model.lanes([problem], simulation_streams(TUNING_SEED))
    result, actions = lanes.new_result(), np.zeros(LANES, np.int64)
    result.masks[:] = mechanics.legal(lanes.states)
    # A row for each decision: by pair of lanes, then by step, and the twin first.
    states = np.empty((_STEPS * LANES, mechanics.size), np.int16)
    taken, errors = np.empty(len(states), np.int64), np.empty(len(states), np.float32)
    spread = 2 * math.sqrt(max(model.part_cost / model.unit, 1e-4))
    noise, draws = spread * random.standard_normal(2**16), np.empty(len(states))
    scored = new_scores(network, LANES)
    scoring = tuple(network), lanes.states, result.masks, tuple(scored)
    given = (*scored[:4], network.revenues, noise, draws)
    changed = lanes.states, lanes.streams, actions, states, taken, errors
    while True:
        random.random(out=draws)
        for step in range(_STEPS + 1):
            score_actions(*scoring)
            _decide_twins(step, given, changed)
            if step < _STEPS:
                lanes.step(actions, NO_LIMIT, False, result)
        held = mechanics.afterstates(states, taken)
        earnings = model.earnings(held) + model.expected_change(held) @ model.fluid_prices
        twins = (errors + (earnings / model.unit).astype(np.float32)).reshape(-1, 2)
        twins -= twins.mean()  # the mean error stands for the gain
        twins -= (1 - _COMMON_WEIGHT) / 2 * (twins[:, :1] + twins[:, 1:])
        yield held, twins.ravel()


def _make_concave(quadratic: Array) -> None:
    """Set a quadratic form's positive eigenvalues to 0."""
    curvatures, directions = np.linalg.eigh(quadratic)
    upward = (directions * np.maximum(curvatures, 0)) @ directions.T
    quadratic -= (upward + upward.T) / 2


def _gradients(network: Network, states: Array, inputs: Array, errors: Array) -> list[Array]:
    """Of the sum of each state's value times its error, in the order of the network's fields."""
    products = states.T @ (states * errors[:, None])
    sums = inputs @ network.weights + network.bias
    roots = np.sqrt(sums * sums + 1)
    hidden = sums + roots
    derivatives = hidden / roots
    weights = inputs.T @ (derivatives * errors[:, None]) * network.out
    bias = errors @ derivatives * network.out
    quadratic = (products + products.T) / 2  # symmetric to the last bit
    return [weights, bias, errors @ hidden, errors @ inputs, quadratic]


class _Adam:
    """Adam (Kingma and Ba, 2015), for ascent. Each of its `arrays` has a scale for its steps."""

    def __init__(self, initial: list[Array], scales: list[float]) -> None:
        sizes = [array.size for array in initial]
        self._flat = np.concatenate(initial, axis=None, dtype=np.float32)
        parts = np.split(self._flat, np.cumsum(sizes)[:-1])
        self.arrays = [part.reshape(like.shape) for part, like in zip(parts, initial, strict=True)]
        self._mean, self._square = np.zeros((2, sum(sizes)), np.float32)
        self._scales, self._steps = np.repeat(scales, sizes).astype(np.float32), 0

    def step(self, gradients: list[Array], rate: float) -> None:
        gradient, self._steps = np.concatenate(gradients, axis=None), self._steps + 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.01 * (gradient**2 - self._square)
        size = np.sqrt(self._square / (1 - 0.99**self._steps)) + 1e-6
        self._flat += rate / (1 - 0.9**self._steps) * self._scales * self._mean / size


@kernel
def _decide_twins(step: int, given: tuple[Any, ...], changed: tuple[Any, ...]) -> None:
    """Finish the last step's `errors` with the best scores now, and decide this step, if any.

    An error here is the next state's best score, less the value of the afterstate.
    """
    counts, legal, scores, best, revenues, noise, draws = given
    now, streams, actions, states, taken, errors = changed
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
        if fork:  # take the best other action, after adding noise
            other, highest, start = 0, -np.inf, int(draws[row + 1] * len(noise))
            for k in range(counts[first]):
                weight = 1.5 if legal[first, k] == WAIT else 0.5
                score = scores[first, k] + weight * noise[(start + k) % len(noise)]
                if k != greedy and score > highest:
                    other, highest = k, score
        for lane, slot, pick in ((twin, first if fork else twin, other), (first, first, greedy)):
            for t in range(now.shape[1]):
                states[row, t] = now[lane, t] = now[slot, t]
            actions[lane] = taken[row] = legal[slot, pick]
            errors[row] = revenues[taken[row]] - scores[slot, pick]
            row += 1
