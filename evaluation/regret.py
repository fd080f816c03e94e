"""Where a policy loses against the optimum.

A policy's shortfall is the sum, over its decisions, of how often it takes each times the
advantage it gives up there: the best action's value less that of the action carried out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.exact.chain import NotExactError
from type_mating.baselines.exact.solver import load_solution, solve
from type_mating.baselines.policies import ask
from type_mating.core.errors import whole_number
from type_mating.core.storage import PathLike
from type_mating.envs.problems.files import ProblemLike, load_problem

from .adapters import Preprocess
from .chains import chain_of, refusal, settle
from .gain import load_policy


@dataclass(frozen=True)
class Mistake:
    """A decision that gives something up.

    Attributes:
        action: the action carried out, which for an illegal choice is not the one chosen.
        frequency: how often this state and action occur, per period.
        advantage: what the optimal action is worth beyond it.
        loss: `frequency * advantage`, per period.
    """

    state: tuple[int, ...]
    action: int
    optimal_action: int
    frequency: float
    advantage: float
    loss: float


@dataclass(frozen=True)
class Regret:
    """The worst mistakes, and the `total` loss of all `count`: the optimum less the gain."""

    total: float
    count: int
    mistakes: tuple[Mistake, ...]


def regret(
    problem: ProblemLike,
    policy: Any,
    top: int | None = 10,
    *,
    deterministic: bool = True,
    preprocess: Preprocess | None = None,
    solution: PathLike | None = None,
) -> Regret:
    """Find the decisions in which a policy loses most against the optimum. All is exact.

    Args:
        problem: a name, a problem file or a problem.
        policy: whatever `evaluate` takes, if it has no memory.
        top: how many decisions to list; None for all.
        deterministic: as in `evaluate`, like `preprocess` and `solution`.

    Returns:
        The costliest decisions, and the loss of all together.

    Raises:
        InputError: if the policy has memory, or the problem has no exact optimum.
        TooLargeError: if the problem, or the states that the policy reaches, do not fit
            the memory budget.
    """
    problem = load_problem(problem)
    top = None if top is None else whole_number("top", top, 0)
    best = (solve(problem) if solution is None else load_solution(solution, problem)).policy
    try:
        chain = chain_of(problem, load_policy(problem, policy, deterministic, False, preprocess))
    except NotExactError as reason:
        raise refusal(problem, reason) from None
    seen = settle(problem, chain).shares @ chain.arrivals * problem.model.steps_per_period
    # Several illegal choices may come to one action.
    keys, merged = np.unique(
        chain.decided_in * problem.num_actions + chain.taken, return_inverse=True
    )
    rows, actions = np.divmod(keys, problem.num_actions)
    frequencies = seen[rows] * np.bincount(merged, chain.chances)
    advantages = best.advantages(chain.observed[rows], actions)
    losses = frequencies * advantages
    wrong = np.flatnonzero((advantages > 1e-7 * problem.value_scale) & (frequencies > 0))
    worst = wrong[np.argsort(-losses[wrong], kind="stable")][:top]
    better = ask(problem, best, chain.observed[rows[worst]]) if len(worst) else worst
    mistakes = tuple(
        Mistake(
            tuple(chain.observed[rows[k]].tolist()),
            int(actions[k]),
            int(optimal),
            float(frequencies[k]),
            float(advantages[k]),
            float(losses[k]),
        )
        for k, optimal in zip(worst, better, strict=True)
    )
    return Regret(float(losses.sum()), len(wrong), mistakes)
