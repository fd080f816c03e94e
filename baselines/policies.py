"""What a policy is, and asking one for its decisions.

A policy is any callable from observations (B, T) to actions (B,) or to action probabilities
(B, A). Stable-Baselines3 models are recognised by their methods, so that torch is not imported.
"""

from __future__ import annotations

import abc
import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from type_mating.envs.actions import as_states
from type_mating.envs.arrays import Array, Ints
from type_mating.envs.errors import InputError, notify
from type_mating.envs.masks import action_masks
from type_mating.envs.problem import Problem
from type_mating.envs.wrappers import ScaledBox

Policy = Callable[[Array], Any]

_BATCH = 4096


class Rule(abc.ABC):
    """A policy of this package: a pure function that takes a single observation too."""

    problem: Problem

    @abc.abstractmethod
    def decide(self, states: Ints) -> Array:
        """Actions (B,) or probabilities (B, A) for valid states: int16, (B, T)."""

    def __call__(self, observations: ArrayLike) -> Any:
        """The answer for a batch of observations, or the action for a single one."""
        answer = self.decide(as_states(self.problem, observations))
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

    def __init__(self, problem: Problem, model: Any, deterministic: bool) -> None:
        self.problem, self._model, self._deterministic = problem, model, deterministic
        self._network = getattr(model, "policy", model)
        shape, actions = model.observation_space.shape, getattr(model.action_space, "n", None)
        if shape != (problem.num_types,) or actions != problem.num_actions:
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
            return _as_array(self._network.get_distribution(tensor, **given).distribution.probs)
        actions = np.asarray(model.predict(observations, deterministic=True, **given)[0])
        if self._deterministic:
            return actions
        allowed = masks if self._takes_masks else np.ones_like(masks)
        epsilon = getattr(model, "exploration_rate", 0.0)
        probabilities = epsilon * allowed / allowed.sum(axis=1, keepdims=True)
        probabilities[np.arange(len(actions)), actions] += 1 - epsilon
        return np.asarray(probabilities)


def as_policy(problem: Problem, policy: Any, deterministic: bool = True) -> Policy:
    """A callable as it is, a run's policy, or an SB3 model wrapped as one."""
    if hasattr(policy, "model") and hasattr(policy, "policy"):
        if getattr(policy, "problem", problem) != problem:
            notify(f"The run was trained on {policy.problem!r}, not on {problem!r}.")
        policy = policy.model
    if hasattr(policy, "predict") and hasattr(policy, "action_space"):
        return _ModelRule(problem, policy, deterministic)
    if isinstance(policy, Rule) and policy.problem.num_types != problem.num_types:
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


def _as_array(answer: Any) -> Array:
    if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
        raise InputError("The policy answered (actions, None); give the model, not its predict.")
    return np.asarray(answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer)


def ask(problem: Problem, policy: Policy, states: Ints) -> Array:
    """A policy's checked answer for `states`: int64 actions (B,), or probabilities (B, A)."""
    if len(states) > _BATCH:
        starts = range(0, len(states), _BATCH)
        return np.concatenate([ask(problem, policy, states[i : i + _BATCH]) for i in starts])
    if isinstance(policy, Rule) and policy.problem.capacity >= problem.capacity:
        answer = policy.decide(states)
    else:
        answer = _as_array(policy(states.astype(np.float32)))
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
