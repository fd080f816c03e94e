"""A function, a torch module or a TorchRL actor as a policy.

A network of torch or JAX may answer with scores, such as logits or Q-values, or with a
distribution. These become the best legal action, or the softmax over the legal actions. The
libraries are taken from `sys.modules`, where they are already if the user has such a network.
"""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from type_mating.baselines.policies import as_array
from type_mating.core.arrays import Array, Bools
from type_mating.core.errors import InputError, notify
from type_mating.envs.interface.problem import BaseProblem

_WHAT_TO_PASS = (
    "give a function from a batch of observations (B, D) to actions (B,), such as lambda x: "
    "network.apply(params, x) or jax.vmap(act), or tm.Recurrent(step, initial) if it has memory."
)


class NetworkPolicy:
    """A user's callable, which is given `prepare` of the observations."""

    def __init__(
        self,
        problem: BaseProblem,
        network: Any,
        deterministic: bool,
        prepare: Callable[[Array], Any],
    ) -> None:
        self.problem, self._network, self._prepare = problem, network, prepare
        self._deterministic, self._has_masked = deterministic, False
        self._gives_scores: bool | None = None  # settled by the first answer
        self._is_module = hasattr(network, "named_modules")
        if not self._is_module:
            _check_takes_observations(network)

    def __call__(self, observations: Array) -> Any:
        """Actions (B,) or probabilities (B, A)."""
        inputs = self._prepare(observations)
        try:
            answer = self._run(inputs, observations)
        except Exception as error:
            # A plain function's traceback shows the user's own line; a library's does not.
            if isinstance(error, InputError) or not (self._is_module or _is_jitted(self._network)):
                raise
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            raise InputError(
                f"The network failed on observations of shape {np.shape(inputs)} ({cause}); "
                + _WHAT_TO_PASS
            ) from error
        if isinstance(answer, np.ndarray | list):
            return answer
        if isinstance(answer, tuple):  # such as (logits, value), or (actions, None)
            shape = len(observations), self.problem.num_actions
            found = [x for x in answer if hasattr(x, "logits") or getattr(x, "shape", 0) == shape]
            if len(found) != 1:
                raise InputError(
                    "The policy answered with a tuple; give a function that returns the actions "
                    "alone, or for Stable-Baselines3 the model, not its predict."
                )
            answer = found[0]
        if hasattr(answer, "logits"):
            return self._choose(as_array(answer.logits), observations)
        answer = as_array(answer)
        if answer.shape != (len(observations), self.problem.num_actions):
            return answer
        if self._gives_scores is None:
            self._gives_scores = answer.min() < 0 or not np.allclose(answer.sum(1), 1, atol=1e-3)
        return self._choose(answer, observations) if self._gives_scores else answer

    def _masks(self, observations: Array) -> Bools:
        mechanics = self.problem.model.mechanics
        return mechanics.legal(mechanics.as_states(observations))

    def _choose(self, scores: Array, observations: Array) -> Array:
        masks = self._masks(observations)
        if scores.shape != masks.shape or np.isnan(scores).any():
            return scores  # which `ask` refuses, naming the state
        legal = np.where(masks, np.maximum(scores.astype(float), -1e300), -np.inf)
        if not self._has_masked and (scores.max(axis=1) > legal.max(axis=1)).any():
            self._has_masked = True
            notify(
                "The network's highest score is at times for an illegal action, so its scores are "
                "masked. If it was trained without masks, give a function that takes their argmax."
            )
        return np.asarray(legal.argmax(1) if self._deterministic else special.softmax(legal, 1))

    def _run(self, inputs: Any, observations: Array) -> Any:
        if not self._is_module:
            return self._network(inputs)
        torch, module = sys.modules["torch"], self._network
        weights = next(module.parameters(), torch.empty(0))
        tensor = torch.as_tensor(inputs, dtype=weights.dtype, device=weights.device)
        with torch.no_grad(), _evaluating(module):
            if not hasattr(module, "in_keys"):
                return module(tensor)
            masks = torch.as_tensor(self._masks(observations), device=weights.device)
            return _run_actor(module, tensor, masks, self._deterministic)


def _run_actor(actor: Any, observations: Any, masks: Any, deterministic: bool) -> Any:
    """A TorchRL actor's actions, or its distribution if it has one and is not to be greedy."""
    tensordict = sys.modules["tensordict"]
    inputs = {key: masks if "mask" in str(key) else observations for key in actor.in_keys}
    if sum(given is observations for given in inputs.values()) != 1:
        raise InputError(
            f"The actor reads {list(inputs)}, but can be given only one observation and its mask; "
            + _WHAT_TO_PASS
        )
    batch = tensordict.TensorDict(inputs, [len(observations)])
    if not deterministic and hasattr(actor, "get_dist"):
        return actor.get_dist(batch).probs
    with tensordict.nn.set_interaction_type(tensordict.nn.InteractionType.DETERMINISTIC):
        actions = actor(batch)["action"]
    return actions.long().argmax(-1) if actions.shape == masks.shape else actions  # one-hot


@contextlib.contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """Switch off dropout and the like, and leave each part of the module as it was."""
    training = [part for part in module.modules() if part.training]
    for part in training:
        part.training = False
    try:
        yield
    finally:
        for part in training:
            part.training = True


def _is_jitted(function: Any) -> bool:
    return hasattr(function, "lower")


def _check_takes_observations(function: Any) -> None:
    name = getattr(function, "__name__", type(function).__name__)
    if hasattr(function, "init") and hasattr(function, "apply"):
        raise InputError(f"The module {name} holds no parameters; {_WHAT_TO_PASS}")
    try:
        signature = inspect.signature(function, follow_wrapped=_is_jitted(function))
    except (TypeError, ValueError):  # compiled code may have none
        return
    try:
        signature.bind("observations")
    except TypeError:
        takes = ", ".join(signature.parameters)
        raise InputError(f"The policy {name} takes ({takes}); {_WHAT_TO_PASS}") from None
