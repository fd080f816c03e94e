"""What a Stable-Baselines3 model saw in training: the states, or states changed in a known way.

To score a model on other inputs than it was trained on is to score another policy. So two changes
are repeated here, `ScaleObservation` and then `VecNormalize`, and any other is refused.
"""

from __future__ import annotations

import abc
from typing import Any

import gymnasium as gym
import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.wrappers import ScaledBox, ScaleObservation, VectorScaleObservation

from .traces import remembers_truly

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "sb3_contrib.", "type_mating.")
_CHANGERS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


class _Changing(abc.ABC):  # noqa: B024
    """Stands for every wrapper that is known to change observations or actions, but our scaling.

    A class is all that `VecEnv.env_is_wrapped` can be asked about, in this process or another.
    """

    @classmethod
    def __subclasshook__(cls, wrapper: type) -> bool:
        if wrapper in (ScaleObservation, VectorScaleObservation):
            return False
        return issubclass(wrapper, _CHANGERS) or wrapper.__module__.endswith("stateful_observation")


class _Unknown(abc.ABC):  # noqa: B024
    """Stands for every wrapper whose steps are the user's own code."""

    @classmethod
    def __subclasshook__(cls, wrapper: type) -> bool:
        steps = (getattr(wrapper, name, None) for name in ("reset", "step", "step_wait"))
        return not all(step.__module__.startswith(_LIBRARIES) for step in steps if step)


def as_seen(model: Any, states: Array) -> Array:
    """States (B, D), with any context after them, as the model is used to seeing them."""
    observations = states.astype(np.float32) * _factor(model)
    normaliser = _normaliser(model)
    return np.asarray(normaliser.normalize_obs(observations) if normaliser else observations)


def check_sight(model: Any, mechanics: Mechanics) -> None:
    """Raise unless `as_seen` gives what the model saw, as far as there is any trace of that."""
    if not _saw_states(model, mechanics):
        raise InputError(
            "The model was, or may have been, trained on normalised or transformed observations or "
            "actions. Load it with its VecNormalize, or give a function that applies your wrappers "
            "to a batch and calls model.predict. If they change neither, give model.policy."
        )


def _factor(model: Any) -> np.float32:
    space = model.observation_space
    return space.factor if isinstance(space, ScaledBox) else np.float32(1)


def _normaliser(model: Any) -> Any:
    return getattr(model, "get_vec_normalize_env", lambda: None)()


def _saw_states(model: Any, mechanics: Mechanics) -> bool:
    env, normaliser = getattr(model, "env", None), _normaliser(model)
    last, original = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    # The same space but for the capacity is no proof, since rescaling gives such a space too.
    own, space, factor = mechanics.spaces()[0], model.observation_space, _factor(model)
    if not isinstance(space, gym.spaces.Box):
        return False
    state = np.s_[..., : mechanics.size]  # any context comes after it
    low, high = space.low[state], space.high[state]
    if not _whole(high / factor) or not np.allclose(low * own.high, own.low * high):
        return False

    if normaliser is None and original is not None:
        # Only a VecNormalize makes the two differ, or makes PPO keep the second at all.
        if not hasattr(model, "replay_buffer") and (
            last is None or not _whole(last[state] / factor)
        ):
            return False
    elif normaliser is not None:
        last = getattr(normaliser, "old_obs", None)
    last = None if last is None else last[state]
    if last is not None and not _whole(last / factor):
        return False
    if env is not None:
        return _passes_states(model, normaliser, last, factor)
    built_on_states = hasattr(getattr(model, "policy", model), "mechanics")
    return last is not None or built_on_states or np.allclose(high, own.high * factor)


def _passes_states(model: Any, normaliser: Any, last: Array | None, factor: np.float32) -> bool:
    """Whether the layers of a model's `VecEnv` change no action, and no state but as `as_seen`."""
    env = model.env
    layers = [env]
    while hasattr(type(layers[-1]), "getattr_recursive"):  # a VecEnvWrapper
        layers.append(layers[-1].venv)
    others = [layer for layer in layers if layer is not normaliser]
    if any(env.env_is_wrapped(_Changing)) or any("obs_rms" in vars(layer) for layer in others):
        return False
    bases = env.get_attr("unwrapped", 0)[0]
    space = getattr(bases, "single_observation_space", bases.observation_space)
    if not np.allclose(env.observation_space.high, space.high * factor):
        return False
    if not any(env.env_is_wrapped(_Unknown)) and not any(
        isinstance(own, _Unknown) for own in layers
    ):
        return True
    if last is None or (
        normaliser is not None
        and any(isinstance(own, _Unknown) for own in layers[: layers.index(normaliser)])
    ):
        return False
    return remembers_truly(model, last, factor, normaliser is not None)


def _whole(numbers: Array) -> bool:
    return bool(np.isfinite(numbers).all() and np.allclose(numbers, np.rint(numbers), atol=1e-4))
