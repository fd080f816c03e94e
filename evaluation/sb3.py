"""A Stable-Baselines3 or sb3-contrib model as a policy. Neither library is imported here.

To score a model on other inputs than it was trained on is to score another policy. The evidence of
what it saw is the environment that it still holds. `ScaleObservation`, `VecNormalize` and
`VecFrameStack` are repeated here, and wrappers that are known to change neither observations nor
actions are passed over. With any other wrapper, or none to look at, it needs `preprocess`.
"""

from __future__ import annotations

import abc
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from type_mating.baselines.policies import Policy, Recurrent, Rule, as_array
from type_mating.core.arrays import Array, Bools, Ints
from type_mating.core.errors import InputError
from type_mating.envs.interface.problem import BaseProblem

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "sb3_contrib.", "torch.", "type_mating.")
# A wrapper can change what a model sees or does only through these methods.
_CHANNELS = {"reset", "step", "step_async", "step_wait", "action_masks"}
_CHANNELS |= {"observation", "observations", "action", "actions"}
# The libraries' classes that override them and change neither, or are repeated here.
_UNDERSTOOD = {
    *("Wrapper", "RewardWrapper", "VectorWrapper", "VectorRewardWrapper", "NormalizeReward"),
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "Monitor", "VecMonitor", "VecCheckNan"),
    *("DummyVecEnv", "SubprocVecEnv", "VecVideoRecorder", "VecNormalize", "VecFrameStack"),
}


def sb3_policy(
    problem: BaseProblem,
    model: Any,
    deterministic: bool,
    mask: bool,
    show: Callable[[Array], Array],
    preprocess: Callable[[Array], Any] | None,
) -> Policy:
    """The policy of a model, or of its bare `.policy`; a `Recurrent` if it has memory.

    Args:
        show: from observations to what the environment showed, which may end in a context.
        preprocess: from that to the model's input; None to repeat the model's own wrappers.
    """
    network = getattr(model, "policy", model)
    if (actions := getattr(model.action_space, "n", None)) != problem.num_actions:
        raise InputError(
            f"The model has {actions} actions, but {problem.name} has {problem.num_actions}. "
            "Give the problem it was trained on, or a function that applies your wrappers."
        )
    inputs = _training_inputs(problem, model, show, preprocess)
    masked = mask and "action_masks" in inspect.signature(model.predict).parameters
    pure = preprocess is None and all(_is_from(type(part)) for part in network.modules())
    actor = (_PureActor if pure else Actor)(problem, model, network, deterministic, masked, inputs)
    if inputs.frames == 1 and not hasattr(network, "lstm_actor"):
        return actor
    recurrent = Recurrent(actor.step, lambda lanes: (None, None))
    recurrent.masked = masked
    return recurrent


# What a model saw in training.


class _Inputs(NamedTuple):
    """A model sees `of_stack` of its last `frames` frames, each `of_frame` of an observation."""

    of_frame: Callable[[Array], Any]
    frames: int = 1
    of_stack: Callable[[Any], Any] = lambda stack: stack


def _training_inputs(
    problem: BaseProblem,
    model: Any,
    show: Callable[[Array], Array],
    preprocess: Callable[[Array], Any] | None,
) -> _Inputs:
    layers = _layers(model.get_env() if hasattr(model, "get_env") else None)
    layers = [] if layers and vars(layers[-1]).get("closed") else layers  # its workers are gone
    if _has_wrapper(layers, _ChangesActions):
        raise InputError(
            "The model was trained behind a wrapper that changes actions. Give a function that "
            "calls model.predict on a batch, and changes the actions as the wrapper does."
        )
    mechanics = problem.mechanics
    start = show(mechanics.observe(mechanics.start[None]))
    if preprocess is not None:
        frames = _count_frames(problem, model, layers, preprocess(start))
        return _Inputs(lambda observations: preprocess(show(observations)), frames)
    frames = _count_frames(problem, model, layers, start)
    spaces = [model.observation_space, *(layer.observation_space for layer in layers)]
    factor = next((each.factor for each in spaces if hasattr(each, "factor")), np.float32(1))
    normalisers = [layer for layer in layers if "obs_rms" in vars(layer)]
    if cause := _missing_evidence(model, layers, normalisers, factor):
        same = "x" if factor == 1 else f"x * {factor:g}"
        raise InputError(
            f"Nothing shows what the model saw in training: {cause}. Give preprocess=f, where f "
            f"turns a batch of observations into its input (lambda x: {same} if nothing else "
            "changed them). If actions or masks were changed too, give a function that calls "
            "model.predict and does the same."
        )

    def scaled(observations: Array) -> Array:
        return np.asarray(show(observations) * factor)

    if not normalisers:
        return _Inputs(scaled, frames)
    if normalisers[0].observation_space.shape == model.observation_space.shape:
        return _Inputs(scaled, frames, normalisers[0].normalize_obs)
    return _Inputs(lambda observations: normalisers[0].normalize_obs(scaled(observations)), frames)


def _missing_evidence(
    model: Any, layers: list[Any], normalisers: list[Any], factor: np.float32
) -> str | None:
    """Why `_training_inputs` cannot tell what the model saw; None if it can."""
    ours = any(_is_from(type(x), "type_mating.") for x in (model, getattr(model, "policy", model)))
    if not layers:  # our own agents see the observations as they are, but for their scale
        return None if ours else "it holds no environment, as after load() or as a bare .policy"
    base = layers[0].get_attr("unwrapped", 0)[0]
    if _has_wrapper(layers, _Unknown) or isinstance(base, _Unknown):
        return "a wrapper of its environment may change observations, actions or masks"
    raw = getattr(base, "single_observation_space", base.observation_space)
    if len(normalisers) > 1 or not np.allclose(
        layers[-1].observation_space.high, factor * raw.high
    ):
        return "its observations were scaled or normalised more than once"
    # `load` and `set_env` drop the last observation. The field is private, and read with no
    # default, so that renaming it would fail the tests.
    if model.num_timesteps and model._last_obs is None and not ours:
        if not normalisers:
            return "it was given its environment after training"
        if normalisers[0].obs_rms.count < model.num_timesteps / 2:
            return "its VecNormalize has seen far fewer steps than it has; load the saved one"
    return None


def _count_frames(problem: BaseProblem, model: Any, layers: list[Any], frame: Any) -> int:
    """How many frames like `frame`, which is a batch of one, make the model's input."""
    stackers = (layer.stacked_obs for layer in layers if "stacked_obs" in vars(layer))
    frames = next((int(stacker.n_stack) for stacker in stackers), 1)
    shape = model.observation_space.shape
    if isinstance(frame, dict) or shape == np.shape(frame)[1:]:
        return 1
    if shape != (frames * np.size(frame),):
        raise InputError(
            f"The model sees observations of shape {shape}, but on {problem.name} it would be "
            f"given {np.shape(frame)[1:]}. Give the problem it was trained on, load it with its "
            "VecFrameStack, or give preprocess=f to apply your wrappers. A model trained with "
            "context=True needs evaluate_many(..., context=True)."
        )
    return frames


def _layers(env: Any) -> list[Any]:
    """A `VecEnv` and those that it wraps, outermost first."""
    return [] if env is None else [env, *_layers(vars(env).get("venv"))]


def _has_wrapper(layers: list[Any], kind: type) -> bool:
    """Whether any layer of a `VecEnv`, or any wrapper inside it, is of a kind.

    Environments in other processes can be asked only about a class, so each kind is an abstract
    class that claims the wrappers it stands for as its subclasses.
    """
    return bool(layers) and (
        any(isinstance(layer, kind) for layer in layers) or any(layers[0].env_is_wrapped(kind))
    )


class _ChangesActions(abc.ABC):  # noqa: B024
    @classmethod
    def __subclasshook__(cls, wrapper: type) -> bool:
        return issubclass(wrapper, gym.ActionWrapper | gym.vector.VectorActionWrapper)


class _Unknown(abc.ABC):  # noqa: B024
    @classmethod
    def __subclasshook__(cls, wrapper: type) -> bool:
        for base in wrapper.__mro__:
            if _is_from(base, "type_mating.") or (_is_from(base) and base.__name__ in _UNDERSTOOD):
                return False
            if _CHANNELS & vars(base).keys():
                break
        return True


def _is_from(kind: type, packages: str | tuple[str, ...] = _LIBRARIES) -> bool:
    return kind.__module__.startswith(packages)


# Asking a model.


@dataclass(frozen=True, eq=False)
class Actor:
    """A model, and how to ask it."""

    problem: BaseProblem
    model: Any
    network: Any
    deterministic: bool
    masked: bool
    inputs: _Inputs

    def __call__(self, observations: Array) -> Any:
        """Actions (B,) or probabilities (B, A)."""
        return self.decide(self.problem.mechanics.as_states(observations))

    def decide(self, states: Ints) -> Array:
        """The same, for valid states."""
        frame = self.inputs.of_frame(self.problem.mechanics.observe(states))
        return self._answer(self.inputs.of_stack(frame), states)

    def step(self, observations: Array, memory: tuple[Any, Any]) -> tuple[Array, Any]:
        """The memory is the stack of frames and the LSTM's state, both None at first."""
        (stack, lstm), frame = memory, self.inputs.of_frame(observations)
        if self.inputs.frames == 1:
            stack = frame
        else:  # as in VecFrameStack: zeros at first, and the newest frame last
            stack = np.zeros_like(np.tile(frame, self.inputs.frames)) if stack is None else stack
            stack = np.hstack([stack[:, frame.shape[1] :], frame])
        seen = self.inputs.of_stack(stack)
        if not hasattr(self.network, "lstm_actor"):
            states = self.problem.mechanics.as_states(observations)
            return self._answer(seen, states), (stack, None)
        self.network.set_training_mode(False)
        tensor, weights = self.network.obs_to_tensor(seen)[0], self.network.action_net.weight
        layers, _, units = self.network.lstm_hidden_state_shape
        lstm = lstm or (weights.new_zeros(layers, len(observations), units),) * 2
        starts = weights.new_zeros(len(observations))
        distribution, lstm = self.network.get_distribution(tensor, lstm, starts)
        answer = distribution.mode() if self.deterministic else distribution.distribution.probs
        return as_array(answer), (stack, tuple(part.detach() for part in lstm))

    def _answer(self, seen: Any, states: Ints) -> Array:
        masks = self.problem.mechanics.legal(states)
        given = {"action_masks": masks} if self.masked else {}
        if not self.deterministic and hasattr(self.network, "get_distribution"):
            self.network.set_training_mode(False)
            tensor = self.network.obs_to_tensor(seen)[0]
            return as_array(self.network.get_distribution(tensor, **given).distribution.probs)
        greedy = np.asarray(self.model.predict(seen, deterministic=True, **given)[0])
        return greedy if self.deterministic else self._exploring(seen, masks, greedy)

    def _exploring(self, seen: Any, masks: Bools, greedy: Ints) -> Array:
        """(B, A): the probabilities of a DQN's actions, at its present rate of exploration."""
        weights = masks if self.masked else np.ones_like(masks)
        if hasattr(self.model, "exploring_weights"):
            weights = self.model.exploring_weights(seen)
        epsilon = 0.0 if self.model is self.network else self.model.exploration_rate
        probabilities = epsilon * weights / weights.sum(axis=1, keepdims=True)
        probabilities[np.arange(len(greedy)), greedy] += 1 - epsilon
        return np.asarray(probabilities)


class _PureActor(Actor, Rule):
    """An actor with none of the user's code in it, which so needs no Markov check."""

    __call__ = Rule.__call__
