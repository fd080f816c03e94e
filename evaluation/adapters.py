"""Turning what a user has, such as a trained model, a network or a run, into a policy.

Models are recognised by their methods, and torch is taken from `sys.modules`, where it is already
if the user has a network. So none of their libraries is imported here.
"""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from type_mating.baselines.policies import Policy, Recurrent, Rule, as_array
from type_mating.core.arrays import Array, Bools
from type_mating.core.errors import InputError, notify
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.interface.problem import BaseProblem

from .sb3 import Actor, sb3_policy

Preprocess = Callable[[Array], Any]

_WHAT_TO_PASS = (
    "give a function from a batch of observations (B, D) to actions (B,), such as lambda x: "
    "network.apply(params, x) or jax.vmap(act), or tm.Recurrent(step, initial) if it has memory."
)


def as_policy(
    problem: BaseProblem,
    policy: Any,
    deterministic: bool = True,
    context: bool = False,
    preprocess: Preprocess | None = None,
    mask: bool = True,
) -> Policy:
    """Whatever `evaluate` takes, but for a name, as a policy for a problem.

    With `context`, the problem's numbers are put after each observation, for all but our rules.
    If the result is given the legal actions, or kept to them, its `masked` is true.
    """
    if preprocess is not None and not callable(preprocess):
        raise InputError(f"preprocess is {preprocess!r}; give a function of observations (B, D).")
    if context:
        from type_mating.envs.environments import context_of

        numbers = context_of([problem])[0]

    def show(observations: Array) -> Array:
        shown = observations.astype(np.float32, copy=False)
        return np.hstack([shown, np.tile(numbers, (len(shown), 1))]) if context else shown

    def prepare(observations: Array) -> Any:
        return preprocess(show(observations)) if preprocess else show(observations)

    if hasattr(policy, "model") and hasattr(policy, "policy"):  # a run
        if getattr(policy, "problem", problem) != problem:
            notify(f"The run was trained on {policy.problem!r}, not on {problem!r}.")
        policy = policy.model
    is_model = hasattr(policy, "predict") and hasattr(policy, "action_space")
    network = getattr(policy, "policy", policy)
    if is_model or hasattr(network, "for_scoring"):
        if mechanics := getattr(network, "mechanics", None):
            _check_fit(mechanics, problem)
        if hasattr(network, "for_scoring"):  # an agent of ours that plays without its library
            played = network.for_scoring(problem, deterministic)
            return as_policy(problem, played, deterministic, context, preprocess, mask)
        return sb3_policy(problem, policy, deterministic, mask, show, preprocess)
    if isinstance(policy, Rule | Recurrent | NetworkPolicy | Actor) and hasattr(policy, "problem"):
        _check_fit(policy.problem.mechanics, problem)
        if preprocess is None:
            return policy
    if isinstance(policy, Recurrent):
        if not (context or preprocess):
            return policy
        return Recurrent(lambda seen, memory: policy.step(prepare(seen), memory), policy.initial)
    if not callable(policy):
        raise InputError(
            f"policy is {policy!r}; give a function from observations (B, D) to actions (B,), "
            "a torch module, a Stable-Baselines3 model, or what baseline(name, problem) returns."
        )
    return NetworkPolicy(problem, policy, deterministic, mask, prepare)


def _check_fit(made_for: Mechanics, problem: BaseProblem) -> None:
    """Raise unless a policy's states and actions are the problem's, but for the capacity."""
    mechanics = problem.mechanics
    any_capacity = {"capacity": 0, "capacities": 0}
    if made_for.to_dict() | any_capacity != mechanics.to_dict() | any_capacity:
        if made_for.state_words == mechanics.state_words:
            raise InputError(f"The policy does not fit {problem.name}, whose actions differ.")
        raise InputError(
            f"The policy does not fit {problem.name}. Its observations are {made_for.state_words}; "
            f"those of {problem.name} are {mechanics.state_words}."
        )


class NetworkPolicy:
    """A user's function, torch module or TorchRL actor, which is given `prepare` of observations.

    An answer in NumPy is the policy itself. One in torch or JAX with a number for each action is a
    network's output: logits, Q-values, probabilities or a distribution. That becomes the best
    action, or the softmax if not `deterministic`; with `mask`, among the legal actions alone.

    Attributes:
        masked: whether a mask has been applied so far.
    """

    def __init__(
        self,
        problem: BaseProblem,
        network: Any,
        deterministic: bool,
        mask: bool,
        prepare: Callable[[Array], Any],
    ) -> None:
        self.problem, self._network, self._prepare = problem, network, prepare
        self._deterministic, self._mask = deterministic, mask
        self.masked = self._has_told = False
        self._gives_probabilities: bool | None = None  # settled by the first answer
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
        if self._gives_probabilities is None:  # half precision rounds their sum
            sums_to_1 = np.allclose(answer.sum(axis=1, dtype=float), 1, atol=0.02)
            self._gives_probabilities = bool(answer.min() >= 0 and sums_to_1)
        if self._gives_probabilities:
            with np.errstate(divide="ignore", invalid="ignore"):
                answer = np.log(answer.astype(float))
        return self._choose(answer, observations)

    def _masks(self, observations: Array) -> Bools:
        mechanics, self.masked = self.problem.mechanics, self._mask
        if not self._mask:
            return np.ones((len(observations), mechanics.num_actions), bool)
        return mechanics.legal(mechanics.as_states(observations))

    def _choose(self, scores: Array, observations: Array) -> Array:
        masks = self._masks(observations)
        if scores.shape != masks.shape or np.isnan(scores).any():
            return scores  # which `ask` refuses, naming the state
        legal = np.where(masks, np.maximum(scores.astype(float), -1e300), -np.inf)
        if not self._has_told and (scores.max(axis=1) > legal.max(axis=1)).any():
            self._has_told = True
            notify(
                "The network's highest score is at times for an illegal action, so its scores are "
                "masked. If it was trained without masks, give mask=False, or --no-mask."
            )
        choice = legal.argmax(axis=1) if self._deterministic else scipy.special.softmax(legal, 1)
        return np.asarray(choice)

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
    """Call the module's own `eval()`, and afterwards give each part the mode that it had."""
    modes = [(part, part.training) for part in module.modules()]
    if any(training for _, training in modes):
        module.eval()
    try:
        yield
    finally:
        for part, training in modes:  # a part comes before those in it, which its `train` sets too
            if part.training != training:
                part.train(training)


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
