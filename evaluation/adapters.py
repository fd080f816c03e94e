"""Turning what a user has, such as a Stable-Baselines3 model or a run, into a policy.

Models are recognised by their methods, so that torch is not imported.
"""

from __future__ import annotations

import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from type_mating.baselines.policies import Policy, Rule, as_array
from type_mating.core.arrays import Array, Ints
from type_mating.core.errors import InputError, notify
from type_mating.envs.actions import action_masks
from type_mating.envs.problem import BaseProblem
from type_mating.envs.wrappers import ScaledBox


def _sees_changed_observations(model: Any) -> bool:
    """Whether a model was trained behind a wrapper of observations that is not known here."""
    space = model.observation_space
    if isinstance(space, ScaledBox) or getattr(model, "get_vec_normalize_env", lambda: None)():
        return False
    env, last = getattr(model, "env", None), getattr(model, "_last_obs", None)
    seen = np.concatenate([space.high, np.ravel(0 if last is None else last)])
    if not np.isfinite(seen).all() or (seen % 1).any() or (space.low != -space.high).any():
        return True
    return env is not None and any(env.env_is_wrapped(gym.ObservationWrapper))


class _ModelRule(Rule):
    """A Stable-Baselines3 or sb3-contrib model, given what it was trained to see."""

    def __init__(self, problem: BaseProblem, model: Any, deterministic: bool) -> None:
        self.problem, self._model, self._deterministic = problem, model, deterministic
        self._network = getattr(model, "policy", model)
        shape, actions = model.observation_space.shape, getattr(model.action_space, "n", None)
        if shape != (problem.model.mechanics.size,) or actions != problem.num_actions:
            raise InputError(
                f"The model sees observations of shape {shape} and has {actions} actions, but "
                f"{problem.name} has {problem.num_types} types and {problem.num_actions} actions. "
                "Give the problem it was trained on, or a function that applies your wrappers."
            )
        if hasattr(self._network, "lstm_actor"):
            raise InputError(
                "The model is recurrent; a policy may depend on the observation alone."
            )
        if _sees_changed_observations(model):
            raise InputError(
                "The model was trained on normalised or transformed observations. Load it with its "
                "VecNormalize, or give a function that transforms a batch and calls model.predict."
            )
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters

    def decide(self, states: Ints) -> Array:
        model = self._model
        observations = states.astype(np.float32)
        if isinstance(model.observation_space, ScaledBox):
            observations *= model.observation_space.factor
        normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        if normaliser is not None:
            observations = normaliser.normalize_obs(observations)
        masks = action_masks(self.problem, states)
        given = {"action_masks": masks} if self._takes_masks else {}
        if not self._deterministic and hasattr(self._network, "get_distribution"):
            self._network.set_training_mode(False)
            tensor = self._network.obs_to_tensor(observations)[0]
            return as_array(self._network.get_distribution(tensor, **given).distribution.probs)
        actions = np.asarray(model.predict(observations, deterministic=True, **given)[0])
        if self._deterministic:
            return actions
        allowed = masks if self._takes_masks else np.ones_like(masks)
        epsilon = getattr(model, "exploration_rate", 0.0)
        probabilities = epsilon * allowed / allowed.sum(axis=1, keepdims=True)
        probabilities[np.arange(len(actions)), actions] += 1 - epsilon
        return np.asarray(probabilities)


def as_policy(problem: BaseProblem, policy: Any, deterministic: bool = True) -> Policy:
    """A callable as it is, a run's policy, or an SB3 model wrapped as one."""
    if hasattr(policy, "model") and hasattr(policy, "policy"):
        if getattr(policy, "problem", problem) != problem:
            notify(f"The run was trained on {policy.problem!r}, not on {problem!r}.")
        policy = policy.model
    if hasattr(policy, "predict") and hasattr(policy, "action_space"):
        return _ModelRule(problem, policy, deterministic)
    if isinstance(policy, Rule) and policy.problem.num_actions != problem.num_actions:
        raise InputError(
            f"The policy is for {policy.problem.name} ({policy.problem.num_types} types), but "
            f"{problem.name} has {problem.num_types} types."
        )
    if not callable(policy):
        raise InputError(
            f"policy is {policy!r}; give a function from observations (B, T) to actions (B,), "
            "a Stable-Baselines3 model, or what baseline(name, problem) returns."
        )
    return policy  # type: ignore[no-any-return]
