"""The optimality equation (see `iteration`) on a table of every state, action and event.

One array, `values`, has `w` and then `v`. Where a model has layers, the model of a smaller capacity
is a prefix of every table, and a `w` of minus infinity keeps decisions within it.

A table allows three shortcuts. Good policies spend their time at small stocks, so most sweeps can
be made at smaller capacities, which solves `paper-01` and `hard-1` 11 times as fast. Sweeps may
keep the last decisions (modified policy iteration): 1.9 times on `queue3`. And a chain that mixes
slowly may be solved directly (policy iteration): 50 times on two types at capacity 1,000 with
nearly free stock.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.core.jit import adaptive, index, kernel
from type_mating.envs.interface.mechanics import Layer
from type_mating.envs.interface.model import Choices, Model

from .iteration import DAMPING, ROUNDING, TOLERANCE, Bracket, Equation
from .markov import MarkovChain, is_planar, most_factored

_LAZY_SWEEPS = 2000  # after which every sweep decides anew, which is sure to converge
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
    held = known.states[: mechanics.layer(mechanics.capacity).held]
    arrivals, rows, chances = model.events(known, held)
    nexts, choices = arrivals.view(np.uint32), model.choices(variant, known)  # spares a sign check
    return known, SparseMDP(model.earnings(held), nexts, rows, chances, *choices)


class Decisions(NamedTuple):
    """One of the `Choices` of each of B states."""

    actions: Array  # (B,) uint16
    targets: Array  # (B,) uint32
    revenues: Floats  # (B,)

    @staticmethod
    def empty(states: int) -> Decisions:
        """Room for so many states."""
        return Decisions(np.empty(states, np.uint16), np.empty(states, np.uint32), np.empty(states))


def greedy(choices: Choices, values: Floats, tie: float = 0.0) -> tuple[Floats, Decisions]:
    """Each state's best value (B,), given the `values` of the targets, and the choice that has it.

    A higher action is chosen only if it is better than all lower ones by more than `tie`.
    """
    best, decisions = np.empty(len(choices.first) - 1), Decisions.empty(len(choices.first) - 1)
    _greedy(choices, values, tie, 0, len(best), best, decisions, True)
    return best, decisions


def best_values(choices: Choices, values: Floats) -> Floats:
    """(B,): the first result of `greedy` alone, which takes less time."""
    best = np.empty(len(choices.first) - 1)
    _greedy(choices, values, 0.0, 0, len(best), best, Decisions.empty(0), False)
    return best


@adaptive(lambda choices, *_: len(choices.targets))
def _greedy(
    choices: Choices | SparseMDP,
    values: Floats,
    tie: float,
    start: int,
    stop: int,
    v: Floats,
    decisions: Decisions,
    noting: bool,
) -> None:
    """Set `v[start:stop]` from `w`, and if `noting` the decisions too."""
    for state in range(index(start), index(stop)):
        best, chosen = -np.inf, index(choices.first[state])
        for k in range(chosen, index(choices.first[state + index(1)])):
            value = choices.revenues[k] + values[choices.targets[k]]
            if noting:
                chosen += index(value > best + tie) * (k - chosen)  # with no branch to mispredict
            best = value if value > best else best
        v[state] = best
        if noting:
            decisions.actions[state] = choices.actions[chosen]
            decisions.targets[state] = choices.targets[chosen]
            decisions.revenues[state] = choices.revenues[chosen]


@kernel
def _expect(mdp: SparseMDP, v: Floats, start: int, stop: int, out: Floats) -> None:
    """Set `out[start:stop]` to `w + g` as `v` gives it."""
    events = index(mdp.arrivals.shape[1])
    for state in range(index(start), index(stop)):
        chances, nexts = mdp.chances[index(mdp.chance_rows[state])], mdp.arrivals[state]
        even, odd = mdp.earnings[state], 0.0
        for k in range(events // index(2)):  # two sums run side by side
            even += chances[index(2) * k] * v[nexts[index(2) * k]]
            odd += chances[index(2) * k + index(1)] * v[nexts[index(2) * k + index(1)]]
        if events & index(1):
            odd += chances[events - index(1)] * v[nexts[events - index(1)]]
        out[state] = even + odd


@adaptive(lambda mdp, values, decisions, times, *_: times * (len(mdp.targets) + mdp.arrivals.size))
def _sweep(
    mdp: SparseMDP, values: Floats, decisions: Decisions, times: int, lazily: bool, added: Floats
) -> None:
    """Improve `w` in all sweeps but the last, which sets `v`, the decisions and `added` for it.

    `lazily` keeps the decisions until then, which makes those sweeps several times cheaper.
    """
    v, observed = values[len(mdp.earnings) :], len(decisions.targets)
    start = 0 * times  # a literal would have the callees compiled again for it
    for left in range(times - 1, -1, -1):
        if lazily and left:
            for state in range(observed):
                v[state] = decisions.revenues[state] + values[decisions.targets[state]]
        else:
            _greedy(mdp, values, 0.0, start, observed, v, decisions, left == 0)
        _expect(mdp, v, start, len(added), added)
        gain, step = added[0] - values[0], DAMPING if left else 0.0
        for state in range(len(added)):
            added[state] -= values[state]
            values[state] += step * (added[state] - gain)


class TableEquation(Equation):
    """The equation on the states of one layer.

    Args:
        values: `w` and then `v`, of all layers.
        one_gain: whether the optimal gain is the same from every state.
        planar: see `markov.is_planar`.
    """

    history, patience = 8, 2000

    def __init__(
        self,
        model: Model,
        mdp: SparseMDP,
        layer: Layer,
        values: Floats,
        one_gain: bool,
        planar: bool = False,
    ) -> None:
        self.model, self.values, self._both = model, values[: layer.held], values
        self._mdp, self._swept, self._one_gain = mdp, mdp, one_gain
        self._decisions, self._added = Decisions.empty(layer.observed), np.empty(layer.held)
        self._largest_earning = _largest(mdp.earnings[: layer.held])
        self._lazy, self._has_bonus = one_gain, False
        self._stalls = self._direct_solves = 0
        # The sweeps after which factors are quicker than more sweeps.
        cheap = layer.held <= max(3000, planar * most_factored())
        self._factor_at = 200 if cheap else 5000 if layer.held <= 20_000 else math.inf

    def sweep(self, times: int) -> tuple[float, float, bool]:
        _sweep(self._swept, self._both, self._decisions, times, self._lazy, self._added)
        lower, upper = float(self._added.min()), float(self._added.max())
        rounding = ROUNDING * max(_largest(self.values), self._largest_earning)
        stalled = upper - lower <= rounding
        if self._one_gain and not self._has_bonus and not stalled:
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
        """The afterstates' chain under the last decisions; its rewards, and their terms' size."""
        mdp, held = self._mdp, len(self.values)
        targets, revenues = (
            self._decisions.targets.astype(np.int64),
            self._decisions.revenues.copy(),
        )
        while len(again := np.flatnonzero(targets >= len(mdp.earnings))):  # see `Choices`
            earlier = targets[again] - len(mdp.earnings)
            targets[again], revenues[again] = targets[earlier], revenues[again] + revenues[earlier]
        chances = mdp.chances[mdp.chance_rows[:held]]
        ends = np.arange(held + 1) * chances.shape[1]
        entries = chances.ravel(), targets[mdp.arrivals[:held]].ravel(), ends
        transitions = scipy.sparse.csr_array(entries, (held, held))
        transitions.eliminate_zeros()
        earnings = mdp.earnings[:held]
        sizes = np.abs(earnings) + self._mean(np.abs(revenues))
        return MarkovChain(transitions), earnings + self._mean(revenues), sizes

    def _mean(self, of_observed: Floats) -> Floats:
        """(H,): a figure's mean over the states that follow each afterstate."""
        mdp, held = self._mdp, len(self.values)
        chances = mdp.chances[mdp.chance_rows[:held]]
        return np.asarray(np.einsum("hp,hp->h", chances, of_observed[mdp.arrivals[:held]]))

    def improve(self, sweeps: int, stalled: bool) -> bool:
        self._stalls += stalled
        if self._stalls > 8 and not self._has_bonus:  # the first few may be false alarms
            self._add_bonus()
        plain = self._one_gain and not self._has_bonus
        self._lazy = plain and sweeps < _LAZY_SWEEPS
        if plain and sweeps >= self._factor_at:
            self._evaluate_policy(sweeps)
            return True
        return not plain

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
        self._swept, self._has_bonus = self._mdp._replace(earnings=earnings), True

    def _evaluate_policy(self, sweeps: int) -> None:
        """A step of policy iteration. After fifty of them, or a failure, sweeps get a turn."""
        chain, rewards, _ = self._greedy_chain()
        bias, self._direct_solves = chain.bias(rewards), self._direct_solves + 1
        if bias is None or self._direct_solves % 50 == 0:
            self._factor_at = 4 * sweeps
        if bias is not None:
            self.values[:] = bias
            # These sweeps settle most decisions more cheaply than further solves would.
            _sweep(self._mdp, self._both, self._decisions, 101, False, self._added)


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
        one_gain = model.has_one_gain(variant)
        return iterate(TableEquation(model, mdp, layer, values, one_gain, planar), tolerance)

    rungs = _rungs(layers) if start is None else [len(layers) - 1]
    values[: layers[rungs[0]].held] = 0.0 if start is None else start
    gain, error = -math.inf, math.inf
    for rung, following in itertools.pairwise(rungs):
        if error > _ROUGH * scale:
            before, gain = gain, solve(layers[rung], _ROUGH).gain
            error = gain - before
        if error <= _ROUGH * scale:
            gain, error = solve(layers[rung], TOLERANCE / 4).gain, TOLERANCE / 4 * scale
        scratch = Decisions.empty(0), np.empty(layers[following].held)
        for (first, _), (stop, observed) in itertools.pairwise(layers[rung : following + 1]):
            _extend(mdp, values, first, stop, observed, gain, error, *scratch)
    return values, solve(layers[-1], TOLERANCE)


def _rungs(layers: list[Layer]) -> list[int]:
    """Rising layers, each with about three times the states of the one before."""
    rungs = [len(layers) - 1]
    for number in reversed(range(len(layers))):
        if 500 <= layers[number].held <= layers[rungs[0]].held / 3:
            rungs.insert(0, number)
    return rungs


@kernel
def _extend(
    mdp: SparseMDP,
    values: Floats,
    start: int,
    stop: int,
    observed: int,
    gain: float,
    error: float,
    unused: Decisions,
    fresh: Floats,
) -> None:
    """Carry values out to the afterstates `start:stop`, at a gain known to within `error`."""
    v, noting = values[len(mdp.earnings) :], len(unused.targets) > 0  # False, but no literal
    _greedy(mdp, values, 0.0, start, stop, v, unused, noting)
    for state in range(start, stop):
        values[state] = v[state] if v[state] > -np.inf else values[0]
    for _ in range(60):
        _greedy(mdp, values, 0.0, start, observed, v, unused, noting)
        _expect(mdp, v, start, stop, fresh)
        change = 0.0
        for state in range(start, stop):
            change = max(change, abs(fresh[state] - gain - values[state]))
            values[state] = fresh[state] - gain
        if change <= error:
            break
