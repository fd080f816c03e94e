"""A Stable-Baselines3 or sb3-contrib model as a policy. Neither library is imported here."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.policies import Policy, Recurrent, Rule, as_array
from type_mating.core.arrays import Array, Bools, Ints
from type_mating.core.errors import InputError
from type_mating.envs.interface.problem import BaseProblem

from .sb3_inputs import Inputs, is_library_code, training_inputs


def sb3_policy(
    problem: BaseProblem,
    model: Any,
    deterministic: bool,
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
    inputs = training_inputs(problem, model, show, preprocess)
    takes_masks = "action_masks" in inspect.signature(model.predict).parameters
    actor = _Actor(problem, model, network, deterministic, takes_masks, inputs)
    if inputs.frames > 1 or hasattr(network, "lstm_actor"):
        return Recurrent(actor.step, lambda lanes: (None, None))
    if preprocess is None and all(is_library_code(type(part)) for part in network.modules()):
        return actor
    return actor.__call__  # no `Rule`, so the user's own code is checked for memory


@dataclass(frozen=True, eq=False)
class _Actor(Rule):
    problem: BaseProblem
    model: Any
    network: Any
    deterministic: bool
    takes_masks: bool
    inputs: Inputs

    def decide(self, states: Ints) -> Array:
        frame = self.inputs.of_frame(self.problem.model.mechanics.observe(states))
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
            states = self.problem.model.mechanics.as_states(observations)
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
        masks = self.problem.model.mechanics.legal(states)
        given = {"action_masks": masks} if self.takes_masks else {}
        if not self.deterministic and hasattr(self.network, "get_distribution"):
            self.network.set_training_mode(False)
            tensor = self.network.obs_to_tensor(seen)[0]
            return as_array(self.network.get_distribution(tensor, **given).distribution.probs)
        greedy = np.asarray(self.model.predict(seen, deterministic=True, **given)[0])
        return greedy if self.deterministic else self._exploring(seen, masks, greedy)

    def _exploring(self, seen: Any, masks: Bools, greedy: Ints) -> Array:
        """(B, A): the probabilities of a DQN's actions, at its present rate of exploration."""
        weights = masks if self.takes_masks else np.ones_like(masks)
        if hasattr(self.model, "exploring_weights"):
            weights = self.model.exploring_weights(seen)
        epsilon = 0.0 if self.model is self.network else self.model.exploration_rate
        probabilities = epsilon * weights / weights.sum(axis=1, keepdims=True)
        probabilities[np.arange(len(greedy)), greedy] += 1 - epsilon
        return np.asarray(probabilities)
