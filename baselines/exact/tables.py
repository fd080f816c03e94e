"""The optimality equation (see `iteration`) on a table of every state, action and event.

One array, `values`, has `w` and then `v`. Where a model has layers, the model of a smaller capacity
is a prefix of every table, and a `w` of minus infinity keeps decisions within it.

A table allows three shortcuts. Good policies spend their time at small stocks, so most sweeps can
be made at smaller capacities, which solves `paper-01` and `hard-1` 11 times as fast. Sweeps may
keep the last policy (modified policy iteration): 1.9 times on `queue3`. And a chain that mixes
slowly may be solved directly (policy iteration): 50 times on two types at capacity 1,000 with
nearly free stock.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.core.jit import adaptive, index, kernel
from type_mating.envs.interface.mechanics import Layer
from type_mating.envs.interface.model import Choices, Events, Model

from .iteration import DAMPING, ROUNDING, TOLERANCE, Bracket, Equation
from .markov import MarkovChain, is_planar, most_factored

_KEEP_POLICY_UNTIL = 2000  # sweeps; then every sweep is greedy, which is sure to converge
_ROUGH = 2e-3  # the tolerance at a capacity that is too small to matter


class SparseMDP(NamedTuple):
    """S observed states, of which the first H are afterstates; P events; C state-action pairs."""

    earnings: Floats  # (H,)
    arrivals: Array  # (H, P) uint32: the state that each event leads to
    chance_rows: Ints  # (H,)
    chances: Floats  # (R, P)
    first: Ints  # (S+1,); this and the rest are the model's `Choices`
    actions: Array
    targets: Array
    revenues: Floats


def tabulate(model: Model, variant: str = "env") -> tuple[StateIndex, SparseMDP]:
    """Number every state of a model, and list its events and its choices."""
    mechanics = model.mechanics
    known = mechanics.index_of_all()
    held = known.states[: mechanics.layer(mechanics.capacity).afterstates]
    arrivals, rows, chances = model.events(known, held)
    nexts, choices = arrivals.view(np.uint32), model.choices(variant, known)  # spares a sign check
    return known, SparseMDP(model.earnings(held), nexts, rows, chances, *choices)


class Greedy(NamedTuple):
    """The best of the `Choices` of each of B states."""

    actions: Array  # (B,) uint16
    targets: Array  # (B,) uint32
    revenues: Floats  # (B,)

    @staticmethod
    def empty(states: int) -> Greedy:
        """Room for so many states."""
        return Greedy(np.empty(states, np.uint16), np.empty(states, np.uint32), np.empty(states))


def greedy_choices(choices: Choices, values: Floats, tie: float) -> Greedy:
    """Each state's best choice, given the `values` of the targets.

    A higher action is chosen only if it is better than all lower ones by more than `tie`.
    """
    chosen = Greedy.empty(len(choices.first) - 1)
    _choose(choices, values, tie, np.empty(len(chosen.actions)), chosen)
    return chosen


def greedy_values(choices: Choices, values: Floats) -> Floats:
    """(B,): the value of each state's best choice, given the `values` of the targets."""
    best = np.empty(len(choices.first) - 1)
    _maximise(choices, values, 0, len(best), best)
    return best


@adaptive(lambda choices, *_: len(choices.targets))
def _maximise(choices: Choices | SparseMDP, w: Floats, start: int, stop: int, v: Floats) -> None:
    """Set `v[start:stop]` from `w`."""
    for state in range(index(start), index(stop)):
        best = -np.inf
        for k in range(index(choices.first[state]), index(choices.first[state + index(1)])):
            value = choices.revenues[k] + w[choices.targets[k]]
            best = value if value > best else best
        v[state] = best


@adaptive(lambda choices, *_: len(choices.targets))
def _choose(choices: Choices | SparseMDP, w: Floats, tie: float, v: Floats, out: Greedy) -> None:
    """`_maximise` for the states of `out`, which also gets their best choices. That is slower."""
    for state in range(index(len(out.actions))):
        best, chosen = -np.inf, index(choices.first[state])
        for k in range(chosen, index(choices.first[state + index(1)])):
            value = choices.revenues[k] + w[choices.targets[k]]
            chosen = k if value > best + tie else chosen
            best = value if value > best else best
        v[state], out.actions[state] = best, choices.actions[chosen]
        out.targets[state], out.revenues[state] = choices.targets[chosen], choices.revenues[chosen]


@kernel
def _follow(policy: Greedy, w: Floats, v: Floats) -> None:
    """Set `v` from `w` under a fixed policy."""
    for state in range(len(policy.targets)):
        v[state] = policy.revenues[state] + w[policy.targets[state]]


@kernel
def _expect(mdp: SparseMDP, v: Floats, start: int, stop: int, out: Floats) -> None:
    """Set `out[start:stop]` to `w + g` as `v` gives it."""
    events = index(mdp.arrivals.shape[1])
    for state in range(index(start), index(stop)):
        chances, nexts = mdp.chances[index(mdp.chance_rows[state])], mdp.arrivals[state]
        even, odd, k = mdp.earnings[state], 0.0, index(0)
        while k + index(1) < events:  # two sums side by side; a `for` loop is a tenth slower
            even += chances[k] * v[nexts[k]]
            odd += chances[k + index(1)] * v[nexts[k + index(1)]]
            k += index(2)
        if k < events:
            odd += chances[k] * v[nexts[k]]
        out[state] = even + odd


@adaptive(lambda mdp, values, policy, times, *_: times * (len(mdp.targets) + mdp.arrivals.size))
def _sweep(
    mdp: SparseMDP, values: Floats, policy: Greedy, times: int, keep_policy: bool, added: Floats
) -> None:
    """Improve `w` in all sweeps but the last, which sets `v`, the `policy` and `added` for it.

    With `keep_policy` the others follow the policy, which makes them several times cheaper.
    """
    v, observed = values[len(mdp.earnings) :], len(policy.targets)
    start = 0 * times  # a literal would have the callees compiled again for it
    for left in range(times - 1, -1, -1):
        if left == 0:
            _choose(mdp, values, 0.0, v, policy)
        elif keep_policy:
            _follow(policy, values, v)
        else:
            _maximise(mdp, values, start, observed, v)
        _expect(mdp, v, start, len(added), added)
        gain, step = added[0] - values[0], DAMPING if left else 0.0
        for state in range(len(added)):
            added[state] -= values[state]
            values[state] += step * (added[state] - gain)


class TableEquation(Equation):
    """The equation on the states of one layer.

    Args:
        values: `w` and then `v`, of all layers.
        variant: the set of actions that `mdp` lists.
        planar: see `markov.is_planar`.
    """

    history, patience = 8, 2000

    def __init__(
        self, model: Model, variant: str, mdp: SparseMDP, layer: Layer, values: Floats, planar: bool
    ) -> None:
        self.model, self.values, self._both = model, values[: layer.afterstates], values
        self._mdp, self._swept = mdp, mdp  # the second gets the bonus, if one is added
        self._policy, self._added = Greedy.empty(layer.states), np.empty(layer.afterstates)
        self._largest_earning = _largest(mdp.earnings[: layer.afterstates])
        # The shortcuts need the same optimal gain from every state, and no bonus.
        self._plain = self._keep_policy = model.has_one_gain(variant)
        self._stalls = self._direct_solves = 0
        # The sweeps after which policy iteration is quicker than more sweeps.
        cheap = layer.afterstates <= max(3000, planar * most_factored())
        self._factor_at = 200 if cheap else 5000 if layer.afterstates <= 20_000 else math.inf

    def sweep(self, times: int) -> tuple[float, float, bool]:
        _sweep(self._swept, self._both, self._policy, times, self._keep_policy, self._added)
        lower, upper = float(self._added.min()), float(self._added.max())
        rounding = ROUNDING * max(_largest(self.values), self._largest_earning)
        stalled = upper - lower <= rounding
        if self._plain and not stalled:
            return lower - rounding, upper + rounding, False
        lower, upper = self._sharp_bounds()
        return lower, upper, stalled or upper - lower <= rounding

    def _sharp_bounds(self) -> tuple[float, float]:
        """The bounds with each state's own rounding error, and the lower from empty stock alone."""
        chain, rewards, sizes = self._greedy_chain()
        added, error = chain.increments(rewards, self.values)
        error += ROUNDING / 4 * sizes
        # Rounding may have hidden an action that is better by the last digit of its value.
        missed = np.finfo(float).eps * self._mean(np.abs(self._both[len(self._mdp.earnings) :]))
        return float((added - error)[chain.reached].min()), float((added + error + missed).max())

    def _greedy_chain(self) -> tuple[MarkovChain, Floats, Floats]:
        """The afterstates' chain under the last policy; its rewards, and their terms' size."""
        mdp, held = self._mdp, len(self.values)
        targets, revenues = self._policy.targets.astype(np.int64), self._policy.revenues.copy()
        while len(again := np.flatnonzero(targets >= len(mdp.earnings))):  # see `Choices`
            earlier = targets[again] - len(mdp.earnings)
            targets[again], revenues[again] = targets[earlier], revenues[again] + revenues[earlier]
        events = Events(targets[mdp.arrivals[:held]], mdp.chance_rows[:held], mdp.chances)
        earnings = mdp.earnings[:held]
        sizes = np.abs(earnings) + self._mean(np.abs(revenues))
        return MarkovChain(events.matrix(held)), earnings + self._mean(revenues), sizes

    def _mean(self, of_observed: Floats) -> Floats:
        """(H,): a figure's mean over the states that follow each afterstate."""
        mdp, held = self._mdp, len(self.values)
        chances = mdp.chances[mdp.chance_rows[:held]]
        return np.asarray(np.einsum("hp,hp->h", chances, of_observed[mdp.arrivals[:held]]))

    def accelerate(self, sweeps: int, stalled: bool) -> bool:
        self._stalls += stalled
        if self._stalls > 8 and self._swept is self._mdp:  # the first few may be false alarms
            self._add_bonus()
        self._keep_policy = self._plain and sweeps < _KEEP_POLICY_UNTIL
        if self._plain and sweeps >= self._factor_at:
            self._evaluate_policy(sweeps)
            return True
        return not self._plain

    def _add_bonus(self) -> None:
        """Keep the rounding error of states that are never reached out of the upper bound.

        A huge cost makes some values so large that their rounding error passes the tolerance. In
        the sweeps those states get a bonus of that size, so what a true sweep adds to them settles
        safely below the gain.
        """
        earnings, held = self._mdp.earnings.copy(), len(self.values)
        bonus = 4 * ROUNDING * np.maximum(np.abs(self.values), np.abs(earnings[:held]))
        bonus[self._greedy_chain()[0].reached] = 0
        earnings[:held] += bonus
        self._swept, self._plain = self._mdp._replace(earnings=earnings), False

    def _evaluate_policy(self, sweeps: int) -> None:
        """A step of policy iteration. After fifty of them, or a failure, sweeps get a turn."""
        chain, rewards, _ = self._greedy_chain()
        bias, self._direct_solves = chain.bias(rewards), self._direct_solves + 1
        if bias is None or self._direct_solves % 50 == 0:
            self._factor_at = 4 * sweeps
        if bias is not None:
            self.values[:] = bias
            # These sweeps settle most decisions more cheaply than further solves would.
            _sweep(self._mdp, self._both, self._policy, 101, False, self._added)


def _largest(values: Floats) -> float:
    return float(max(values.max(), -values.min()))


def solve_table(
    model: Model,
    variant: str,
    mdp: SparseMDP,
    start: Floats | None,
    iterate: Callable[[Equation, float], Bracket],
) -> tuple[Floats, Bracket]:
    """The `values` and their bounds, from a `w` to `start` with or else from smaller capacities.

    `iterate` takes an equation to a tolerance. While more capacity still raises the gain, rough
    values will do. Once it does not, they are taken past the tolerance, so that they may serve the
    larger capacities as they are.
    """
    layers, planar = model.mechanics.layers, is_planar(model.mechanics)
    values, scale = np.full(sum(layers[-1]), -np.inf), model.period_scale / model.steps_per_period

    def solve(layer: Layer, tolerance: float) -> Bracket:
        return iterate(TableEquation(model, variant, mdp, layer, values, planar), tolerance)

    stages = _stages(layers) if start is None else [len(layers) - 1]
    values[: layers[stages[0]].afterstates] = 0.0 if start is None else start
    gain, error = -math.inf, math.inf
    for stage, following in itertools.pairwise(stages):
        if error > _ROUGH * scale:
            before, gain = gain, solve(layers[stage], _ROUGH).gain
            error = gain - before
        if error <= _ROUGH * scale:
            gain, error = solve(layers[stage], TOLERANCE / 4).gain, TOLERANCE / 4 * scale
        scratch = np.empty(layers[following].afterstates)
        for smaller, layer in itertools.pairwise(layers[stage : following + 1]):
            _extend(mdp, values, smaller.afterstates, layer, gain, error, scratch)
    return values, solve(layers[-1], TOLERANCE)


def _stages(layers: list[Layer]) -> list[int]:
    """The layers to solve in turn, each with about three times the states of the one before."""
    stages = [len(layers) - 1]
    for number in reversed(range(len(layers))):
        if 500 <= layers[number].afterstates <= layers[stages[0]].afterstates / 3:
            stages.insert(0, number)
    return stages


@kernel
def _extend(
    mdp: SparseMDP, values: Floats, start: int, layer: Layer, gain: float, error: float, new: Floats
) -> None:
    """Guess the values of a layer's afterstates from `start` on, at a gain known to an `error`."""
    v, (stop, observed) = values[len(mdp.earnings) :], layer
    _maximise(mdp, values, start, stop, v)
    for state in range(index(start), index(stop)):
        values[state] = v[state] if v[state] > -np.inf else values[0]
    for _ in range(60):
        _maximise(mdp, values, start, observed, v)
        _expect(mdp, v, start, stop, new)
        change = 0.0
        for state in range(index(start), index(stop)):
            change = max(change, abs(new[state] - gain - values[state]))
            values[state] = new[state] - gain
        if change <= error:
            break
