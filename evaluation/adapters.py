"""Turning what a user has, such as a Stable-Baselines3 model or a run, into a policy.

Models are recognised by their methods, so that torch is not imported.
"""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from type_mating.baselines.policies import Policy, Rule, as_array
from type_mating.core.arrays import Array, Ints
from type_mating.core.errors import InputError, notify
from type_mating.envs.gym.context import context_of
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.interface.problem import BaseProblem

from .sb3_inputs import as_seen, check_sight


class _ModelRule(Rule):
    """A Stable-Baselines3 or sb3-contrib model, given what it was trained to see."""

    def __init__(
        self, problem: BaseProblem, model: Any, deterministic: bool, context: Array
    ) -> None:
        self._context = context
        self.problem, self._model, self._deterministic = problem, model, deterministic
        self._network, mechanics = getattr(model, "policy", model), problem.model.mechanics
        shape, actions = model.observation_space.shape, getattr(model.action_space, "n", None)
        if shape != (mechanics.size + len(context),) or actions != mechanics.num_actions:
            raise InputError(
                f"The model sees observations of shape {shape} and has {actions} actions, but "
                f"{problem.name} has {_sizes(mechanics, len(context))}. "
                "Give the problem it was trained on, or a function that applies your wrappers. "
                "A model trained with context=True needs evaluate_many(..., context=True)."
            )
        if hasattr(self._network, "lstm_actor"):
            raise InputError(
                "The model is recurrent; a policy may depend on the observation alone."
            )
        _check_fit(getattr(self._network, "mechanics", mechanics), problem)
        check_sight(model, mechanics)
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters

    def decide(self, states: Ints) -> Array:
        model, observations = self._model, as_seen(self._model, _joined(states, self._context))
        masks = self.problem.model.mechanics.legal(states)
        given = {"action_masks": masks} if self._takes_masks else {}
        if not self._deterministic and hasattr(self._network, "get_distribution"):
            self._network.set_training_mode(False)
            tensor = self._network.obs_to_tensor(observations)[0]
            return as_array(self._network.get_distribution(tensor, **given).distribution.probs)
        actions = np.asarray(model.predict(observations, deterministic=True, **given)[0])
        if self._deterministic:
            return actions
        weights = masks if self._takes_masks else np.ones_like(masks)
        if hasattr(model, "exploring_weights"):
            weights = model.exploring_weights(observations)
        epsilon = getattr(model, "exploration_rate", 0.0)
        probabilities = epsilon * weights / weights.sum(axis=1, keepdims=True)
        probabilities[np.arange(len(actions)), actions] += 1 - epsilon
        return np.asarray(probabilities)


def _sizes(mechanics: Mechanics, more: int) -> str:
    return f"observations of {mechanics.size + more} numbers and {mechanics.num_actions} actions"


def _joined(states: Array, context: Array) -> Array:
    return np.hstack([states, np.tile(context, (len(states), 1))])


def _check_fit(own: Mechanics, problem: BaseProblem) -> None:
    """Raise unless a policy's states and actions are the problem's, but for the capacity."""
    mechanics = problem.model.mechanics
    if own.to_dict() | {"capacity": 0} != mechanics.to_dict() | {"capacity": 0}:
        raise InputError(
            f"The policy does not fit {problem.name}. Its observations are {own.state_words}; "
            f"those of {problem.name} are {mechanics.state_words}."
        )


def as_policy(
    problem: BaseProblem, policy: Any, deterministic: bool = True, context: bool = False
) -> Policy:
    """A callable as it is, a run's policy, or an SB3 model wrapped as one.

    With `context`, the problem's numbers are put after each observation, for all but a `Rule`.
    """
    numbers = context_of([problem])[0] if context else np.empty(0, np.float32)
    if hasattr(policy, "model") and hasattr(policy, "policy"):
        if getattr(policy, "problem", problem) != problem:
            notify(f"The run was trained on {policy.problem!r}, not on {problem!r}.")
        policy = policy.model
    if hasattr(policy, "predict") and hasattr(policy, "action_space"):
        return _ModelRule(problem, policy, deterministic, numbers)
    if isinstance(policy, Rule):
        _check_fit(policy.problem.model.mechanics, problem)
    if not callable(policy):
        raise InputError(
            f"policy is {policy!r}; give a function from observations (B, D) to actions (B,), "
            "a Stable-Baselines3 model, or what baseline(name, problem) returns."
        )
    if context and not isinstance(policy, Rule):
        return lambda observations: policy(_joined(observations, numbers))
    return policy  # type: ignore[no-any-return]
