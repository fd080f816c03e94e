"""Turning what a user has, such as a trained model, a network or a run, into a policy.

Models are recognised by their methods, so that none of their libraries is imported.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from type_mating.baselines.policies import Policy, Recurrent, Rule
from type_mating.core.arrays import Array
from type_mating.core.errors import InputError, notify
from type_mating.envs.gym.context import context_of
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.interface.problem import BaseProblem

from .networks import NetworkPolicy
from .sb3 import sb3_policy

Preprocess = Callable[[Array], Any]


def as_policy(
    problem: BaseProblem,
    policy: Any,
    deterministic: bool = True,
    context: bool = False,
    preprocess: Preprocess | None = None,
) -> Policy:
    """Whatever `evaluate` takes, but for a baseline's name, as a policy for a problem.

    With `context`, the problem's numbers are put after each observation, for all but our rules.
    """
    if preprocess is not None and not callable(preprocess):
        raise InputError(f"preprocess is {preprocess!r}; give a function of observations (B, D).")
    numbers = context_of([problem])[0] if context else np.empty(0, np.float32)

    def show(observations: Array) -> Array:
        shown = observations.astype(np.float32, copy=False)
        return np.hstack([shown, np.tile(numbers, (len(shown), 1))]) if context else shown

    def prepare(observations: Array) -> Any:
        return preprocess(show(observations)) if preprocess else show(observations)

    if hasattr(policy, "model") and hasattr(policy, "policy"):  # a run
        if getattr(policy, "problem", problem) != problem:
            notify(f"The run was trained on {policy.problem!r}, not on {problem!r}.")
        policy = policy.model
    if hasattr(policy, "predict") and hasattr(policy, "action_space"):
        if mechanics := getattr(getattr(policy, "policy", policy), "mechanics", None):
            _check_fit(mechanics, problem)
        if for_scoring := getattr(getattr(policy, "policy", policy), "for_scoring", None):
            played = for_scoring(problem.model.mechanics, deterministic)  # ppo-memory
            return as_policy(problem, played, deterministic, context, preprocess)
        return sb3_policy(problem, policy, deterministic, show, preprocess)
    if isinstance(policy, Rule | Recurrent) and hasattr(policy, "problem"):
        _check_fit(policy.problem.model.mechanics, problem)
        if preprocess is None:
            return policy
    if isinstance(policy, Recurrent):
        return Recurrent(lambda seen, memory: policy.step(prepare(seen), memory), policy.initial)
    if not callable(policy):
        raise InputError(
            f"policy is {policy!r}; give a function from observations (B, D) to actions (B,), "
            "a torch module, a Stable-Baselines3 model, or what baseline(name, problem) returns."
        )
    if isinstance(policy, NetworkPolicy) and policy.problem == problem and not preprocess:
        return policy
    return NetworkPolicy(problem, policy, deterministic, prepare)


def _check_fit(made_for: Mechanics, problem: BaseProblem) -> None:
    """Raise unless a policy's states and actions are the problem's, but for the capacity."""
    mechanics = problem.model.mechanics
    any_capacity = {"capacity": 0, "capacities": 0}
    if made_for.to_dict() | any_capacity != mechanics.to_dict() | any_capacity:
        if made_for.state_words == mechanics.state_words:
            raise InputError(f"The policy does not fit {problem.name}, whose actions differ.")
        raise InputError(
            f"The policy does not fit {problem.name}. Its observations are {made_for.state_words}; "
            f"those of {problem.name} are {mechanics.state_words}."
        )
