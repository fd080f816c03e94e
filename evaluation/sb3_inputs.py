"""What a Stable-Baselines3 model saw in training.

To score a model on other inputs is to score another policy. So `ScaleObservation`, `VecNormalize`
and `VecFrameStack` are repeated here. For any other change the user must give `preprocess`: a
model is refused where such a change shows, and scored with a notice where it could be hidden.

A saved model keeps its last observation in `_last_obs`, and a raw one in `_last_original_obs`.
These private fields are read with no default, so that renaming them would fail the tests.
"""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from type_mating.core.arrays import Array
from type_mating.core.errors import InputError, notify
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.wrappers import ScaledBox, ScaleObservation, VectorScaleObservation

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "sb3_contrib.", "torch.", "type_mating.")
_REMEDY = (
    "Give evaluate preprocess=f, where f turns a batch of observations into what the model saw "
    "(lambda x: x if it saw them as they are), or load the model with its saved VecNormalize."
)


class Inputs(NamedTuple):
    """A model sees `of_stack` of its last `frames` frames, each `of_frame` of an observation."""

    of_frame: Callable[[Array], Any]
    frames: int = 1
    of_stack: Callable[[Any], Any] = lambda stack: stack


def is_library_code(code: Any) -> bool:
    """Whether a class or a function is from this package or a library that it knows."""
    return bool(code.__module__.startswith(_LIBRARIES))


def training_inputs(
    problem: BaseProblem,
    model: Any,
    show: Callable[[Array], Array],
    preprocess: Callable[[Array], Any] | None,
) -> Inputs:
    """How to give a model what it saw in training. `sb3_policy` describes the arguments."""
    env = model.get_env() if hasattr(model, "get_env") else None
    if env is not None and _has_wrapper(env, _ChangesActions):
        raise InputError(
            "The model was trained behind a wrapper that changes actions. Give a function that "
            "calls model.predict on a batch, and changes the actions as the wrapper does."
        )
    mechanics = problem.model.mechanics
    start = show(mechanics.observe(mechanics.start[None]))
    if preprocess is not None:
        frames = _count_frames(problem, model, env, preprocess(start))
        return Inputs(lambda observations: preprocess(show(observations)), frames)
    frames, space = _count_frames(problem, model, env, start), model.observation_space
    spaces = [space, *(layer.observation_space for layer in _layers(env))]
    factor = next((each.factor for each in spaces if isinstance(each, ScaledBox)), np.float32(1))
    if cause := _sign_of_change(problem, model, env, frames, factor):
        raise InputError(
            f"The model was trained on normalised or transformed observations: {cause}. {_REMEDY}"
        )
    if doubt := _doubt(model, env):
        notify(
            f"The model may have seen normalised or transformed observations: {doubt}. {_REMEDY}"
        )

    def scaled(observations: Array) -> Array:
        return np.asarray(show(observations) * factor)

    if (normaliser := _normaliser(model)) is None:
        return Inputs(scaled, frames)
    if normaliser.observation_space.shape == space.shape:
        return Inputs(scaled, frames, normaliser.normalize_obs)
    return Inputs(lambda observations: normaliser.normalize_obs(scaled(observations)), frames)


def _count_frames(problem: BaseProblem, model: Any, env: Any, frame: Any) -> int:
    """How many frames like `frame`, which is a batch of one, make the model's input."""
    shape = model.observation_space.shape
    if isinstance(frame, dict) or shape == np.shape(frame)[1:]:
        return 1
    frames, rest = divmod(shape[0], np.size(frame)) if shape and len(shape) == 1 else (0, 1)
    if rest or not (env is None or any("stacked_obs" in vars(layer) for layer in _layers(env))):
        raise InputError(
            f"The model sees observations of shape {shape}, but on {problem.name} it would be "
            f"given {np.shape(frame)[1:]}. Give the problem it was trained on, or preprocess=f to "
            "apply your wrappers. A model trained with context=True needs "
            "evaluate_many(..., context=True)."
        )
    if env is None:
        notify(f"The model sees {shape[0]} numbers, which are taken as {frames} stacked frames.")
    return int(frames)


def _sign_of_change(
    problem: BaseProblem, model: Any, env: Any, frames: int, factor: np.float32
) -> str | None:
    """What shows that the model saw something that is not repeated here, if anything does."""
    space, usual = model.observation_space, problem.model.mechanics.spaces()[0]
    if not isinstance(space, gym.spaces.Box):
        return "its observation space is not the environment's"
    size, normaliser = len(usual.low), _normaliser(model)
    # VecFrameStack repeats each limit in place, and any context comes last.
    low, high = (limit[::frames][:size] / factor for limit in (space.low, space.high))
    if not _whole(high) or not np.allclose(low * usual.high, usual.low * high):
        return "its observation space is not the environment's, at any capacity"
    if not hasattr(model, "get_env"):  # a bare policy keeps nothing else to judge by
        same = hasattr(model, "mechanics") or np.allclose(high, usual.high)
        return None if same else "its observation space is not the environment's"
    if env is not None:
        base = env.get_attr("unwrapped", 0)[0]
        raw = getattr(base, "single_observation_space", base.observation_space)
        normalisers = [layer for layer in _layers(env) if "obs_rms" in vars(layer)]
        if (
            _has_wrapper(env, _ChangesObservations)
            or any(layer is not normaliser for layer in normalisers)
            or not np.allclose(high, raw.high[:size])
        ):
            return "a wrapper of its environment changes them"
    last = model._last_obs  # None before training, and once the model is given an environment
    if normaliser is not None:
        fresh = last is None and model.num_timesteps and normaliser.obs_rms.count < 1
        return "its VecNormalize is a new one, with no statistics" if fresh else None
    if last is not None:
        counts = last.reshape(len(last), frames, -1)[..., :size] / factor
        return None if _whole(counts) else "the last one that it saw is not in whole numbers"
    on_policy, given = not hasattr(model, "replay_buffer"), model.get_vec_normalize_env()
    if on_policy and given is None and model._last_original_obs is not None:
        return "it had a VecNormalize, and has none now"
    return None


def _doubt(model: Any, env: Any) -> str | None:
    """Why a change of the model's inputs would not show, if it might not."""
    if env is None:
        return None
    if _has_wrapper(env, _HasOwnSteps):
        return "its environment has a wrapper of your own, which is taken to change rewards alone"
    if (normaliser := _normaliser(model)) is not None:
        few = normaliser.obs_rms.count < model.num_timesteps / 2
        return "its VecNormalize has seen far fewer steps than it has" if few else None
    reloaded = model._last_obs is None and model._last_original_obs is not None
    if reloaded and model.get_vec_normalize_env() is None:
        return "loading it with an environment has erased the only trace of a VecNormalize"
    return None


def _normaliser(model: Any) -> Any:
    """The model's `VecNormalize`, if it has one that changes observations."""
    found = model.get_vec_normalize_env() if hasattr(model, "get_env") else None
    return found if found is not None and found.norm_obs else None


def _layers(env: Any) -> list[Any]:
    """A `VecEnv` and those that it wraps, outermost first."""
    return [] if env is None else [env, *_layers(vars(env).get("venv"))]


def _has_wrapper(env: Any, kind: type) -> bool:
    """Whether any layer of a `VecEnv`, or any wrapper inside it, is of a kind.

    Environments in other processes can be asked only about a class, so each kind is an abstract
    class that claims the wrappers it stands for as its subclasses.
    """
    return any(isinstance(layer, kind) for layer in _layers(env)) or any(env.env_is_wrapped(kind))


class _ChangesActions(abc.ABC):  # noqa: B024
    @classmethod
    def __subclasshook__(cls, wrapper: type) -> bool:
        return issubclass(wrapper, gym.ActionWrapper | gym.vector.VectorActionWrapper)


class _ChangesObservations(abc.ABC):  # noqa: B024
    @classmethod
    def __subclasshook__(cls, wrapper: type) -> bool:
        return wrapper not in (ScaleObservation, VectorScaleObservation) and (
            issubclass(wrapper, gym.ObservationWrapper | gym.vector.VectorObservationWrapper)
            or wrapper.__module__.endswith("stateful_observation")
        )


class _HasOwnSteps(abc.ABC):  # noqa: B024
    @classmethod
    def __subclasshook__(cls, wrapper: type) -> bool:
        methods = (getattr(wrapper, name, None) for name in ("reset", "step", "step_wait"))
        return not all(is_library_code(method) for method in methods if method)


def _whole(numbers: Array) -> bool:
    return bool(np.isfinite(numbers).all() and np.allclose(numbers, np.rint(numbers), atol=1e-4))
