"""What a policy is, and asking one for its decisions.

A policy is any callable from observations (B, D) to actions (B,) or to action probabilities
(B, A).
"""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Ints
from type_mating.core.errors import InputError
from type_mating.envs.interface.problem import BaseProblem

Policy = Callable[[Array], Any]

_BATCH = 4096


class Rule(abc.ABC):
    """A policy of this package: a pure function that takes a single observation too."""

    problem: BaseProblem

    @abc.abstractmethod
    def decide(self, states: Ints) -> Array:
        """Actions (B,) or probabilities (B, A) for valid states: int16, (B, D)."""

    def __call__(self, observations: ArrayLike) -> Any:
        """The answer for a batch of observations, or the action for a single one."""
        answer = self.decide(self.problem.model.mechanics.as_states(observations))
        if np.ndim(observations) == 2:
            return answer
        if answer.ndim == 2:
            answer = sample(answer, np.random.default_rng())
        return int(answer[0])


def pick(weights: Array, draws: Array) -> Ints:
    """(B,): an action from each row of `weights` (B, A), by uniform `draws` (B,)."""
    totals = weights.cumsum(axis=1)
    return np.asarray((totals <= draws[:, None] * totals[:, -1:]).sum(axis=1))


def sample(probabilities: Array, random: np.random.Generator) -> Ints:
    """(B,): an action drawn from each row of `probabilities` (B, A)."""
    return pick(probabilities, random.random(len(probabilities)))


def as_array(answer: Any) -> Array:
    """A policy's answer, which may be a tensor, as an array."""
    if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
        raise InputError("The policy answered (actions, None); give the model, not its predict.")
    return np.asarray(answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer)


def ask(problem: BaseProblem, policy: Policy, states: Ints) -> Array:
    """A policy's checked answer for `states`: int64 actions (B,), or probabilities (B, A)."""
    if len(states) > _BATCH:
        starts = range(0, len(states), _BATCH)
        return np.concatenate([ask(problem, policy, states[i : i + _BATCH]) for i in starts])
    if isinstance(policy, Rule) and policy.problem.capacity >= problem.capacity:
        answer = policy.decide(states)
        if answer.ndim == 1 and answer.dtype == np.int64:
            return answer
    else:
        answer = as_array(policy(states.astype(np.float32)))
    rows, actions = len(states), problem.num_actions
    if answer.dtype.kind in "iubf" and answer.shape in ((rows,), (rows, 1)):
        answer = answer.reshape(rows)
        bad = ~((answer >= 0) & (answer < actions) & (answer == np.floor(answer)))
        remedy = f"an action is an integer from 0 to {actions - 1}"
    elif answer.dtype.kind in "iubf" and answer.shape == (rows, actions):
        answer = answer.astype(np.float64)
        bad = ~((answer >= 0).all(axis=1) & (np.abs(answer.sum(axis=1) - 1) <= 1e-3))
        remedy = "probabilities are at least 0 and sum to 1 (take the argmax or softmax of scores)"
    else:
        raise InputError(
            f"The policy answered {rows} observations with shape {answer.shape} and dtype "
            f"{answer.dtype}; it must give actions ({rows},) or probabilities ({rows}, {actions})."
        )
    if bad.any():
        row = bad.argmax()
        raise InputError(
            f"The policy answered {answer[row].tolist()} in state {states[row].tolist()}; {remedy}."
        )
    return answer.astype(np.int64) if answer.ndim == 1 else answer / answer.sum(1, keepdims=True)
