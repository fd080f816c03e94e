"""`estimate`: the learner that a sceptic would try first. It identifies the model and solves it.

It is told the model's form, which is `task.mechanics`: the states, and the parts that each action
takes. It is told no rate, value or cost, and reads only observations, masks and rewards. Chances
are estimated by counting. A reward is a sum of a few unknown amounts of money with no noise, so
least squares gives each amount exactly once it has been earned. The learner then acts as if its
estimate were true (certainty equivalence). It needs no torch.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from type_mating.baselines.exact.budget import fits
from type_mating.baselines.policies import Policy, pick
from type_mating.baselines.registry import baseline
from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, Notice, whole_number
from type_mating.envs.interface.mechanics import WAIT, Mechanics
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.tabular import Tables, TabularMechanics, TabularProblem
from type_mating.envs.tabular.model import most_perishing
from type_mating.evaluation.task import Task

_STEPS_A_LANE = 2000  # at least, so that a lane has time to gather the parts of a large recipe
_MOST_LANES = 512
_RANDOM_SHARE = 0.2  # of the actions, once each has been tried
_CURVE_SHARES = (0.001, 0.01, 0.1)  # of the budget


class Transitions(NamedTuple):
    """B steps of play."""

    states: Ints  # (B, D)
    actions: Ints  # (B,)
    rewards: Floats  # (B,)
    following: Ints  # (B, D)


def train(task: Task) -> Policy:
    """Play the whole budget, estimate the problem, and give the best policy for the estimate.

    Raises:
        InputError: if the problem has a hidden regime.
    """
    mechanics = task.mechanics
    if mechanics.hidden:
        raise InputError("estimate is for problems that hide nothing; ppo-memory has a memory.")
    task.report(_wait)
    lanes = int(np.clip(task.steps // _STEPS_A_LANE, 1, _MOST_LANES))
    envs = task.make_vec(lanes, max_episode_steps=None, info="mask")
    rounds, explorer = (
        whole_number("steps", task.steps, 2) // lanes,
        _Explorer(mechanics, lanes, task.seed),
    )
    reports = {max(int(share * rounds), 2) for share in _CURVE_SHARES} if task.curves else set()
    observations, info = envs.reset()
    played, states = [], observations.astype(np.int16)
    for done in range(1, rounds + 1):
        actions = explorer.act(states, info["action_mask"] > 0)
        observations, rewards, _, _, info = envs.step(actions)
        played.append(Transitions(states, actions, rewards, observations.astype(np.int16)))
        states = played[-1].following
        if done == rounds or done in reports:
            data = Transitions(*map(np.concatenate, zip(*played, strict=True)))
            policy = _best_policy(mechanics, data)
            task.report(policy)
    return policy


def _wait(observations: Array) -> Array:
    """The policy of a learner that knows nothing yet."""
    return np.full(np.shape(observations)[:-1], WAIT)


def _best_policy(mechanics: Mechanics, data: Transitions) -> Policy:
    """The optimum of the estimate or, if that is too large to solve, a plan by `lookahead`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # they would be about the estimate
        problem = estimated_problem(mechanics, data)
        return baseline("optimal" if fits(problem) else "lookahead", problem)  # type: ignore[no-any-return]


class _Explorer:
    """Tries every action once, gathering its parts if need be, and from then on plays at random."""

    def __init__(self, mechanics: Mechanics, lanes: int, seed: int) -> None:
        self._mechanics, self._random = mechanics, np.random.default_rng(seed)
        self._untried = np.asarray(mechanics.takes.any(axis=1))
        self._goals = np.full(lanes, WAIT)

    def act(self, states: Ints, legal: Bools) -> Ints:
        mechanics, random = self._mechanics, self._random
        if mechanics.clear_action is not None:  # what it earns follows from the single pairs
            legal[:, mechanics.clear_action] = False
        # A goal may be out of reach, so it is also given up now and then.
        done = ~self._untried[self._goals] | (random.random(len(states)) < 1 / _STEPS_A_LANE)
        if done.any():
            self._goals[done] = random.choice([WAIT, *np.flatnonzero(self._untried)], done.sum())
        counts, goals = mechanics.counts(states), mechanics.takes[self._goals]
        # The parts that each action would take of those that the goal needs.
        spare = np.maximum(counts - goals, 0)
        harmless = legal.copy()
        for kind in np.flatnonzero(goals.any(axis=0)):
            harmless &= mechanics.takes[:, kind] <= spare[:, kind, None]
        waits = legal[:, WAIT] & (random.random(len(states)) > _RANDOM_SHARE)
        allowed = np.where(harmless.any(axis=1, keepdims=True), harmless, legal)
        actions = np.where(waits, WAIT, pick(allowed, random.random(len(states))))
        new = legal & self._untried
        actions = np.where(new.any(axis=1), new.argmax(axis=1), actions)
        self._untried[actions] = False
        return actions


def estimated_problem(mechanics: Mechanics, data: Transitions) -> BaseProblem:
    """The problem of this form that explains the steps best."""
    held = mechanics.afterstates(data.states, data.actions)
    if isinstance(mechanics, TabularMechanics):
        return _Estimate(_tables(mechanics, data, held), mechanics.capacity)
    return _paired(mechanics, data, held)


@dataclass(frozen=True, eq=False, repr=False)
class _Estimate(TabularProblem):
    """Estimated tables as a problem, whose period is one step."""

    kind = "estimate"

    estimated: Tables
    capacity: int
    name: str = "estimate"

    def tables(self) -> Tables:
        return self.estimated


def _tables(mechanics: TabularMechanics, data: Transitions, held: Ints) -> Tables:
    (actions, kinds), phases = mechanics.takes.shape, len(mechanics.phase_entries)
    counts, phase = mechanics.counts(held), _one_hot(mechanics.phases(held), phases)
    change = mechanics.counts(data.following) - counts
    arrived, perished = change > 0, change < 0
    in_phase = [sparse.csr_array(counts * each[:, None]) for each in phase.toarray().T > 0]
    revenues, perish_values, *costs = _amounts(
        data.rewards, _one_hot(data.actions, actions), sparse.csr_array(perished), *in_phase
    )
    revenues[WAIT] = 0

    steps = phase.sum(axis=0)[:, None]
    overall = arrived.mean(axis=0) if arrived.any() else 1 / kinds  # for a phase not yet seen
    arrivals = phase.T @ arrived.astype(float) / np.maximum(steps, 1)
    arrivals = np.where((steps > 0) & arrived.any(), arrivals, overall)
    perishing = perished.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    # By chance, the estimates may leave no room for all events when the stores are full.
    room = max(arrivals.sum(axis=1).max() + most_perishing(mechanics, perishing), 1)
    switches = (phase.T @ _one_hot(mechanics.phases(data.following), phases)).toarray()
    switches += 1e-3 * (1 - np.eye(phases))  # every phase leads to the others in the end
    return Tables(
        mechanics,
        revenues=np.nan_to_num(revenues, nan=min(np.nanmin(revenues), 0)),
        holding_costs=np.maximum(-np.nan_to_num(costs), 0),
        arrivals=arrivals / room,
        perishing=perishing / room,
        perish_values=np.nan_to_num(perish_values),
        switches=switches / switches.sum(axis=1, keepdims=True),
        kinds=list(map(str, range(kinds))),
        actions=list(map(str, range(actions))),
    )


def _paired(mechanics: Mechanics, data: Transitions, held: Ints) -> Problem:
    """Equal types that arrive together leave no trace in the state, so those steps are censored."""
    types, change = held.shape[1], data.following - held
    unequal = change.any(axis=1)
    seen = np.zeros((types, types))
    np.add.at(seen, (change.argmax(axis=1)[unequal], change.argmin(axis=1)[unequal]), 1)
    left, right = _mixes(seen, int((~unequal).sum()))

    held, change = held[unequal], change[unequal]
    by_action, by_match, (cost,) = _amounts(
        data.rewards[unequal],
        _one_hot(data.actions[unequal], mechanics.num_actions)[:, 1:-1],
        sparse.csr_array(change * held < 0),
        sparse.csr_array(np.abs(held).sum(axis=1, keepdims=True)),
    )
    values, known = np.diag(by_match), np.append(by_action, by_match)
    known = known[~np.isnan(known)]
    values[~np.eye(types, dtype=bool)] = by_action
    # Of what was never earned, a mismatch gets the lowest known value and a match the highest.
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    matches = np.nan_to_num(by_match, nan=high)
    values = np.minimum(np.nan_to_num(values, nan=low), np.minimum.outer(matches, matches))
    np.fill_diagonal(values, matches)
    return Problem(values, left, right, max(-np.nan_to_num(cost), 0), mechanics.capacity)


def _mixes(unequal: Floats, equal: int) -> tuple[Floats, Floats]:
    """The two sides' likeliest mixes (T,), by expectation maximisation.

    Args:
        unequal: (T, T): how often each left type arrived with each other right type.
        equal: how often two equal types arrived, of whatever type.
    """
    left = right = np.full(len(unequal), 1 / len(unequal))
    for _ in range(2000):
        pairs = unequal + np.diag(equal * left * right / (left @ right)) + 1e-9
        left, right = pairs.sum(axis=1) / pairs.sum(), pairs.sum(axis=0) / pairs.sum()
    return left, right


def _one_hot(numbers: Ints, count: int) -> sparse.csr_array:
    rows = len(numbers)
    return sparse.csr_array((np.ones(rows), numbers, np.arange(rows + 1)), (rows, count))


def _amounts(rewards: Floats, *blocks: sparse.csr_array) -> list[Floats]:
    """What each column of each block adds to the reward; NaN for a column that is always 0."""
    design = sparse.hstack(blocks, format="csr", dtype=float)
    gram, moments = (design.T @ design).toarray(), design.T @ rewards
    seen, amounts = gram.diagonal() > 0, np.full(len(gram), np.nan)
    sizes = np.sqrt(gram.diagonal()[seen])
    scaled = gram[np.ix_(seen, seen)] / np.outer(sizes, sizes)
    amounts[seen] = np.linalg.lstsq(scaled, moments[seen] / sizes)[0] / sizes
    return np.split(amounts, np.cumsum([block.shape[1] for block in blocks])[:-1])
