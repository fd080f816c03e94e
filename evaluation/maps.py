"""What a policy does on a line or a plane of states, as in the paper's Figures 1 and 2."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np
import scipy

from type_mating.baselines.exact.budget import fits, is_large
from type_mating.baselines.exact.chain import Chain, NotExactError, explore
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.markov_check import markov_check
from type_mating.baselines.policies import Recurrent, ask
from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, notify, whole_number
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem

from .adapters import Preprocess
from .regret import action_gaps, decisions_of
from .resolving import resolve
from .stored import PolicyTable

OUTSIDE = -1
_MOST_MISTAKES = 5000  # that the choice of a slice looks at


class Axis(NamedTuple):
    """A direction for a map of the states. A side of it that has no entries is None."""

    name: str
    label: str
    up: Ints | None  # (D,): what a step above 0 adds to the state
    down: Ints | None  # and a step below 0
    weight: float  # how common its parts are


@functools.lru_cache(maxsize=8)
def axes_of(problem: BaseProblem) -> list[Axis]:
    """The directions that a map may show."""
    model, steps = problem.model, np.eye(problem.mechanics.size, dtype=np.int64)
    if isinstance(problem, QueueProblem):
        return _queue_axes(problem, steps)
    if isinstance(problem, Problem):
        weights = problem.left + problem.right
        return [
            Axis(name, f"type {name}: left minus right", steps[t], -steps[t], float(weights[t]))
            for t, name in enumerate(problem.types)
        ]
    return [
        Axis(name, name, step, None, float(rate))
        for name, step, rate in zip(model.entries, steps, model.rates, strict=False)
    ]


def _queue_axes(problem: QueueProblem, steps: Ints) -> list[Axis]:
    """Each left type against the right type that suits it; then any right types left over."""
    model, (m, n) = problem.model, problem.values.shape
    tie_break = np.eye(m, n) * 1e-9 * model.value_scale
    rows, columns = scipy.optimize.linear_sum_assignment(model.pair_revenues + tie_break, True)
    partner = dict(zip(rows.tolist(), (m + columns).tolist(), strict=True))
    ends: list[tuple[int | None, int | None]] = [(t, partner.get(t)) for t in range(m)]
    ends += [(None, kind) for kind in range(m, m + n) if kind not in partner.values()]
    axes = []
    for up, down in ends:
        kinds = [kind for kind in (up, down) if kind is not None]
        label = " minus ".join(model.entries[kind] for kind in kinds)
        label = f"minus {label}" if up is None else label
        name = model.entries[kinds[0]].removeprefix("left ")
        above, below = (None if kind is None else steps[kind] for kind in (up, down))
        axes.append(Axis(name, label, above, below, float(model.rates[kinds].sum())))
    return axes


@dataclass(frozen=True)
class PolicyMap:
    """The actions carried out on a slice of the states.

    `actions[j, i]` is for the state with `i - reach` of type `types[0]` and `j - reach` of
    `types[1]`, each counted as left minus right parts. Where the sides hold equally many, the
    last of `types` balances them. With one axis there is a single row. What is no state holds -1.
    In the queue model a type is a left type with the right type that suits it, or a right type
    that has none. In an assembly it is a kind of part, whose count is never negative.

    Attributes:
        fixed: the other types' counts, where they are not 0.
        stochastic: whether the policy gives probabilities. Its likeliest action is then shown.
        regime: the regime of the slice, where the policy sees one.
        reached_only: whether it is of a stored policy, whose states that are never reached hold -1.
    """

    problem: BaseProblem
    types: tuple[int, ...]
    fixed: dict[int, int]
    actions: Ints
    stochastic: bool = False
    regime: int = 0
    reached_only: bool = False

    @property
    def reach(self) -> int:
        """The largest count shown."""
        return int(self.actions.shape[1]) // 2

    @property
    def lowest(self) -> int:
        """The lowest count that can be a state."""
        return -self.reach if _has_sides(self.problem) else 0

    @property
    def labels(self) -> list[str]:
        """What the one or two axes count."""
        shown = self.types[: len(self.types) - self.problem.model.paced]
        return [axes_of(self.problem)[t].label for t in shown]

    @property
    def remarks(self) -> list[str]:
        """Phrases that say what the rest of a state is."""
        model, axes = self.problem.model, axes_of(self.problem)
        sides, remarks = _has_sides(self.problem), []
        if model.paced:
            remarks.append(f"type {axes[self.types[-1]].name} balances the sides")
        for t, count in self.fixed.items():
            remarks.append(f"{'type ' if sides else ''}{axes[t].name} at {count}")
        if len(self.types) + len(self.fixed) < len(axes):
            remarks.append("other types at 0" if sides else "other kinds at 0")
        if model.mechanics.hidden:
            remarks.append("no last change")
        elif len(model.starts[1]) > 1:
            remarks.append(f"regime {self.regime}")
        return remarks


def _has_sides(problem: BaseProblem) -> bool:
    return any(axis.down is not None for axis in axes_of(problem))


def _most_types(problem: BaseProblem) -> int:
    return 2 + problem.model.paced


def has_maps(problem: BaseProblem) -> bool:
    """Whether a problem has enough types to be mapped."""
    return len(axes_of(problem)) >= _most_types(problem) - 1


def commonest_types(problem: BaseProblem) -> list[int]:
    """The types for a map that most parts are of, in their own order."""
    weights = np.round([axis.weight for axis in axes_of(problem)], 9)
    return sorted(np.argsort(-weights, kind="stable")[: _most_types(problem)].tolist())


def recipe_reach(problem: BaseProblem) -> int:
    """A reach that is a little past the most parts of one kind that an action takes."""
    return int(problem.mechanics.takes.max()) + 2


class Slice(TypedDict):
    """The arguments of `policy_map` that choose a plane of states."""

    types: list[int]
    fixed: dict[int, int]
    regime: int


def telling_slice(problem: BaseProblem, chain: Chain | None) -> Slice:
    """The slice that says most about a policy, which has this chain or none.

    On a line with two sides it has the commonest types. In an assembly it is the one where the
    policy loses most, of those in which a product can be built. Where the losses are nothing or
    cannot be computed, it is the one in which the most valuable product is built.
    """
    model, kinds = problem.model, len(axes_of(problem))
    if _has_sides(problem) or kinds < 2:
        return Slice(types=commonest_types(problem), fixed={}, regime=0)
    takes = model.mechanics.takes
    products = takes[takes.sum(axis=1) > 1]
    # The most valuable product stands in as one state, on the axes of its two largest counts.
    counts = takes[np.where(takes.sum(axis=1) > 1, model.revenues, -np.inf).argmax()]
    axes, regime = sorted(np.argsort(-counts, kind="stable")[:2].tolist()), 0
    states, losses = _losses(problem, chain)
    regimes = states[:, kinds:] @ np.arange(states.shape[1] - kinds)
    most = 0.0
    for pair in itertools.combinations(range(kinds), 2) if len(states) else ():
        rest = np.column_stack([model.mechanics.counts(states), regimes])
        rest[:, pair] = takes.max()
        planes, number = np.unique(rest, axis=0, return_inverse=True)
        shows_product = (planes[:, None, :-1] >= products).all(axis=2).any(axis=1)
        lost = np.bincount(number.ravel(), losses) * (shows_product | (not len(products)))
        if lost.max() > most:
            most, axes, (*counts, regime) = lost.max(), list(pair), planes[lost.argmax()].tolist()
    fixed = {kind: int(n) for kind, n in enumerate(counts) if n and kind not in axes}
    return Slice(types=axes, fixed=fixed, regime=regime)


def _has_quick_losses(problem: BaseProblem) -> bool:
    return not problem.mechanics.hidden and fits(problem) and not is_large(problem)


def _losses(problem: BaseProblem, chain: Chain | None) -> tuple[Ints, Floats]:
    """The costliest states (N, D) and the loss in each; none where that is no quick, exact work."""
    if chain and _has_quick_losses(problem):
        with contextlib.suppress(InputError):  # the problem has no one optimum
            own = decisions_of(chain)
            gaps, wrong = action_gaps(problem, solve(problem), own)
            worst = wrong[:_MOST_MISTAKES]
            return own.states[worst].astype(int), (own.frequencies * gaps)[worst]
    return np.empty((0, problem.mechanics.size), int), np.empty(0)


def policy_map(
    problem: ProblemLike,
    policy: Any,
    types: Sequence[int] | None = None,
    *,
    fixed: Mapping[int, int] | None = None,
    reach: int | None = None,
    regime: int | None = None,
    preprocess: Preprocess | None = None,
    mask: bool = True,
) -> PolicyMap:
    """Map a policy's actions, or its likeliest ones, for counts from `-reach` to `reach`.

    Args:
        problem: a name, a problem file or a problem.
        policy: whatever `evaluate` takes, if it has no memory.
        types: the types on the two axes and, where the sides hold equally many parts, the one
            that balances them; the first ones by default. One type fewer gives a line. An
            assembly's default, unless `fixed` or `regime` is given, is the slice where the policy
            loses most.
        fixed: counts of other types (left minus right) that hold across the slice.
        reach: the largest count shown; by default 12, or enough to show every recipe.
        regime: the regime, in an assembly that shows one. Where it is hidden, the map is of
            observations with no last change.
        preprocess: as in `evaluate`, like `mask`.

    Returns:
        The action in each state of the slice.

    Raises:
        InputError: if the types make no slice, or the policy is a `Recurrent`.
    """
    problem, fixed = load_problem(problem), dict(fixed or {})
    model, most, kinds = problem.model, _most_types(problem), len(axes_of(problem))
    capacity, empty = model.mechanics.capacity, model.mechanics.observe(model.starts[0])
    reach = max(recipe_reach(problem), 12) if reach is None else reach
    reach = min(whole_number("reach", reach, 1), capacity + 1)
    unchosen = types is None and not fixed and regime is None
    if regime and len(empty) == 1:
        raise InputError(f"{problem.name} has no regimes, so give none.")
    regime = whole_number("regime", regime or 0, 0, len(empty) - 1)
    if regime and model.mechanics.hidden:
        raise InputError(f"{problem.name} hides its regime, so a policy has one map for all.")
    policy = resolve(problem, policy, preprocess=preprocess, mask=mask)
    if unchosen and not _has_sides(problem):
        chain = None
        with contextlib.suppress(NotExactError):
            chain = explore(problem, policy, patient=True) if _has_quick_losses(problem) else None
        chosen = telling_slice(problem, chain)
        types, fixed, regime = chosen["types"], chosen["fixed"], chosen["regime"]
    given = range(min(kinds, most)) if types is None else types
    named = [whole_number("type", t, 0, kinds - 1) for t in (*given, *fixed)]
    if len(given) not in (most - 1, most) or len(set(named)) < len(named):
        needed = "two or three" if model.paced else "one or two"
        raise InputError(f"A map needs {needed} types, none repeated or fixed; got {named}.")
    shown, counts = named[: len(given)], np.arange(-reach, reach + 1)
    grid = np.zeros((len(counts) if len(shown) == most else 1, len(counts), kinds), int)
    for t, values in zip(
        shown[: len(shown) - model.paced], (counts, counts[:, None]), strict=False
    ):
        grid[..., t] = values
    for t, count in fixed.items():
        lowest = -capacity - 1 if _has_sides(problem) else 0
        grid[..., t] = whole_number("A fixed count", count, lowest, capacity + 1)
    if model.paced:
        grid[..., shown[-1]] = -grid.sum(axis=2)
    states, inside = _states_of(problem, empty[regime], grid.reshape(-1, kinds))
    if stored := isinstance(policy, PolicyTable):
        inside[inside] = policy.knows(states[inside])
    if reason := markov_check(problem, policy, states[inside] if inside.any() else None):
        if isinstance(policy, Recurrent):
            raise InputError(f"The policy has no map: {reason}. collect can record what it does.")
        notify(f"The map need not show what the policy does in play: {reason}.")
    actions, stochastic = np.full(len(states), OUTSIDE), False
    if inside.any():
        answer = ask(problem, policy, states[inside])
        stochastic = answer.ndim == 2
        actions[inside] = model.resolve(states[inside], answer.argmax(1) if stochastic else answer)
    actions = actions.reshape(grid.shape[:2])
    return PolicyMap(problem, tuple(shown), fixed, actions, stochastic, regime, stored)


def _states_of(problem: BaseProblem, empty: Array, counts: Ints) -> tuple[Ints, Bools]:
    """The observation `empty` plus counts along every axis (B, axes), and which are states."""
    mechanics = problem.mechanics
    rows, possible = np.tile(empty.astype(float), (len(counts), 1)), np.ones(len(counts), bool)
    for axis, along in zip(axes_of(problem), counts.T, strict=True):
        for step, times in ((axis.up, np.maximum(along, 0)), (axis.down, np.maximum(-along, 0))):
            if step is None:
                possible &= times == 0
            else:
                rows += np.outer(times, step[: len(empty)])
    states, valid = mechanics.whole_states(rows)
    return states, valid & possible
