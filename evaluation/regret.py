"""Where a policy loses against the optimum.

A policy's shortfall is the sum, over its decisions, of how often it takes each times its action
gap: the best action's value less that of the action carried out.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from type_mating.baselines.exact.budget import is_large
from type_mating.baselines.exact.chain import Chain, TooManyStatesError, explore
from type_mating.baselines.exact.solution import Solution
from type_mating.baselines.exact.solver import load_solution, solve
from type_mating.baselines.policies import Policy, ask
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import whole_number
from type_mating.core.storage import PathLike
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, load_problem

from .adapters import Preprocess
from .resolving import resolve


@dataclass(frozen=True)
class Mistake:
    """A decision that gives something up.

    Attributes:
        action: the action carried out, which for an illegal choice is not the one chosen.
        frequency: how often this state and action occur, per period.
        advantage: the action gap, which is what the optimal action is worth beyond it.
        loss: `frequency * advantage`, per period.
    """

    state: tuple[int, ...]
    action: int
    optimal_action: int
    frequency: float
    advantage: float
    loss: float


@dataclass(frozen=True)
class ActionLoss:
    """One action, as the policy and the optimum use it. All figures are per period.

    Where the optimal policy reaches too many states to be followed, the two figures that rest on
    it are None.

    Attributes:
        frequency: how often the policy carries it out.
        optimal_frequency: how often the optimal policy does.
        shortfall: what the optimal policy earns by this action, less what the policy does.
        loss: the action gaps of all the policy's decisions for this action.
    """

    action: int
    frequency: float
    optimal_frequency: float | None
    shortfall: float | None
    loss: float


@dataclass(frozen=True)
class Regret:
    """What a policy loses against the optimum in a period, by state and by action.

    Attributes:
        total: the optimum less the gain.
        count: the number of decisions that give something up.
        mistakes: the costliest of them.
        actions: each action that the policy or the optimum takes, the costliest first. Their
            `loss` sums to `total`, and so does their `shortfall`, with `holding`.
        holding: the shortfall between the decisions: in holding costs, in perishing, and in the
            matches that the paired model makes by itself. It is None where the `shortfall` is.
    """

    total: float
    count: int
    mistakes: tuple[Mistake, ...]
    actions: tuple[ActionLoss, ...]
    holding: float | None


class Decisions(NamedTuple):
    """The C pairs of a state and an action that a policy carries out, in the long run."""

    states: Ints  # (C, D)
    actions: Ints  # (C,)
    frequencies: Floats  # (C,): per period


def decisions_of(chain: Chain) -> Decisions:
    """The decisions of the policy whose chain it is."""
    problem = chain.problem
    seen = chain.long_run.stationary @ chain.arrivals * problem.model.steps_per_period
    # Several illegal choices may come to one action.
    keys, merged = np.unique(
        chain.decided_in * problem.num_actions + chain.taken, return_inverse=True
    )
    rows, actions = np.divmod(keys, problem.num_actions)
    return Decisions(chain.observed[rows], actions, seen[rows] * np.bincount(merged, chain.chances))


def action_gaps(problem: BaseProblem, solved: Solution, own: Decisions) -> tuple[Floats, Ints]:
    """Each decision's action gap (C,), and the numbers of the mistakes, the costliest first."""
    gaps = solved.policy.action_gaps(own.states, own.actions)
    accuracy = 5 * (solved.upper - solved.lower) / problem.model.steps_per_period
    clear = gaps > max(accuracy, 1e-12 * problem.value_scale)
    wrong = np.flatnonzero(clear & (own.frequencies > 0))
    return gaps, wrong[np.argsort(-(own.frequencies * gaps)[wrong], kind="stable")]


def regret(
    problem: ProblemLike,
    policy: Any,
    top: int | None = 10,
    *,
    deterministic: bool = True,
    preprocess: Preprocess | None = None,
    solution: PathLike | None = None,
    mask: bool = True,
) -> Regret:
    """Find the actions and the states in which a policy loses against the optimum. All is exact.

    Args:
        problem: a name, a problem file or a problem.
        policy: whatever `evaluate` takes, if it has no memory.
        top: how many decisions to list; None for all.
        deterministic: as in `evaluate`, like `preprocess`, `solution` and `mask`.

    Returns:
        The loss of all decisions together, its breakdown by action, and the costliest decisions.

    Raises:
        InputError: if the policy has memory, or the problem has no exact optimum.
        TooLargeError: if the problem, or the states that the policy reaches, do not fit
            the memory budget.

    Examples:
        >>> import type_mating as tm
        >>> worst = tm.regret("paper-11", "mate-on-arrival").actions[0]
        >>> tm.describe_action("paper-11", worst.action), round(worst.frequency, 3)
        ('mate all', 0.773)
    """
    problem = load_problem(problem)
    top = None if top is None else whole_number("top", top, 0)
    solved = solve(problem) if solution is None else load_solution(solution, problem)
    policy = resolve(problem, policy, deterministic, False, preprocess, mask)
    return regret_of(explore(problem, policy, patient=True), solved, top)


def regret_of(chain: Chain, solved: Solution, top: int | None) -> Regret:
    """`regret`, of a policy whose chain is at hand."""
    problem, best, own = chain.problem, solved.policy, decisions_of(chain)
    states, actions, frequencies = own
    gaps, wrong = action_gaps(problem, solved, own)
    losses, worst = frequencies * gaps, wrong[:top]
    better = ask(problem, best, states[worst]) if len(worst) else worst
    mistakes = tuple(
        Mistake(
            tuple(states[k].tolist()),
            int(actions[k]),
            int(optimal),
            float(frequencies[k]),
            float(gaps[k]),
            float(losses[k]),
        )
        for k, optimal in zip(worst, better, strict=True)
    )
    try:
        optimum = _optimal_decisions(problem, best)
    except TooManyStatesError:
        optimum = None
    total, rows = float(losses.sum()), _by_action(problem, own, optimum, losses)
    holding = None if optimum is None else total - sum(row.shortfall or 0 for row in rows)
    return Regret(total, len(wrong), mistakes, rows, holding)


@functools.lru_cache(maxsize=1)  # many policies are set beside one optimum in turn
def _optimal_decisions(problem: BaseProblem, best: Policy) -> Decisions:
    return decisions_of(explore(problem, best, patient=not is_large(problem)))


def _by_action(
    problem: BaseProblem, own: Decisions, optimal: Decisions | None, losses: Floats
) -> tuple[ActionLoss, ...]:
    def summed(decisions: Decisions, weights: Floats) -> Floats:
        return np.asarray(np.bincount(decisions.actions, weights, problem.num_actions), float)

    used, earned = [], []
    for decisions in (own, optimal or own):
        revenues = problem.model.revenue(decisions.states, decisions.actions)
        used.append(summed(decisions, decisions.frequencies))
        earned.append(summed(decisions, decisions.frequencies * revenues))
    table = np.column_stack([*used, earned[1] - earned[0], summed(own, losses)])
    order = np.argsort(-table[:, -1], kind="stable").tolist()
    rows = [ActionLoss(a, *table[a].tolist()) for a in order if table[a, :2].any()]
    if optimal is None:
        rows = [replace(row, optimal_frequency=None, shortfall=None) for row in rows]
    return tuple(rows)
