"""What a policy is, and asking one for its decisions.

A policy is any callable from observations (B, D) to actions (B,) or to action probabilities
(B, A). One that also depends on the past is a `Recurrent`.
"""

from __future__ import annotations

import abc
import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError
from type_mating.envs.interface.model import Model
from type_mating.envs.interface.problem import BaseProblem

Policy = Callable[[Array], Any]

_RULE_BATCH = 4096
# Other policies are asked in these sizes alone, since JAX compiles a function anew for each size.
BATCHES = (16, 128, 1024)


class Rule(abc.ABC):
    """A policy of this package: a pure function that takes a single observation too."""

    problem: BaseProblem
    masked = False  # see `Evaluation.masked`

    @abc.abstractmethod
    def decide(self, states: Ints) -> Array:
        """Actions (B,) or probabilities (B, A) for valid states: int16, (B, D)."""

    def __call__(self, observations: ArrayLike) -> Any:
        """The answer for a batch of observations, or the action for a single one."""
        answer = self.decide(self.problem.mechanics.as_states(observations))
        if np.ndim(observations) == 2:
            return answer
        if answer.ndim == 2:
            answer = sample(answer, np.random.default_rng())
        return int(answer[0])


class Recurrent:
    """A policy with memory. Its gain is always simulated.

    Many plants, called lanes, are played side by side. `step` is called once for each step of the
    environment, and row `i` of the observations is always that of lane `i`.

    Args:
        step: from observations (B, D) and the memory to the answer and the new memory. The answer
            is actions (B,) or action probabilities (B, A).
        initial: from the number of lanes to their memory at the start, which may be any object.

    Examples:
        Mate all stock in every fifth period:

        >>> import numpy as np, type_mating as tm
        >>> def step(observations, clock):
        ...     return np.where(clock % 5 == 4, 13, 0), clock + 1
        >>> policy = tm.Recurrent(step, initial=lambda lanes: np.zeros(lanes, int))
        >>> result = tm.evaluate("paper-11", policy, periods=100_000)
        >>> result.method, round(result.gain, 1)
        ('simulated', 8.4)
    """

    masked = False  # see `Evaluation.masked`
    reason = "it has memory"  # why it has no Markov chain

    def __init__(
        self, step: Callable[[Array, Any], tuple[Any, Any]], initial: Callable[[int], Any]
    ) -> None:
        for name, given in (("step", step), ("initial", initial)):
            if not callable(given):
                raise InputError(
                    f"{name} is {given!r}; give Recurrent two functions, "
                    "step(observations, memory) and initial(lanes)."
                )
        self._step, self._initial = step, initial

    def initial(self, lanes: int) -> Any:
        """The memory of so many lanes at the start of an episode."""
        return self._initial(lanes)

    def step(self, observations: Array, memory: Any) -> tuple[Any, Any]:
        """The answer to observations (B, D), and the memory for the next step."""
        return self._step(observations, memory)

    def __call__(self, observations: ArrayLike) -> Any:
        """Raise an `InputError`, since an observation alone has no answer."""
        raise InputError(
            "The policy has memory, so an observation alone does not settle what it does; "
            "evaluate, compare, collect and replay can play it."
        )


class RecurrentRule(Recurrent, abc.ABC):
    """A policy of this package that has memory. It is played on states, with no checks."""

    problem: BaseProblem

    @abc.abstractmethod
    def initial(self, lanes: int) -> Any:
        """The memory of so many lanes at the start of an episode."""

    @abc.abstractmethod
    def decide(self, states: Ints, memory: Any) -> Ints:
        """(B,) int64: the actions for valid states `as_seen`. The memory is changed in place."""

    def step(self, observations: Array, memory: Any) -> tuple[Any, Any]:
        """The actions for observations (B, D), and the memory for the next step."""
        memory = copy.deepcopy(memory)
        return self.decide(self.problem.mechanics.as_states(observations), memory), memory


def typical_stock(model: Model, factor: float = 0.55) -> float:
    """The scale on which `quadratic` and the informed agents measure counts; at least 2.

    A stock of n pairs costs n times what one does, and is used up in about 1 / n of the periods,
    so the best n grows as the square root of a decision's size over the holding cost. This is
    `factor` times that root, within the capacity. One factor serves every problem.
    """
    root = math.sqrt(model.unit / (2 * model.part_cost)) if model.part_cost > 0 else math.inf
    return max(min(factor * root, model.mechanics.capacity), 2.0)


def pick(weights: Array, draws: Array) -> Ints:
    """(B,): an action from each row of `weights` (B, A), by uniform `draws` (B,)."""
    totals = weights.cumsum(axis=1)
    return np.asarray((totals <= draws[:, None] * totals[:, -1:]).sum(axis=1))


def sample(probabilities: Array, random: np.random.Generator) -> Ints:
    """(B,): an action drawn from each row of `probabilities` (B, A)."""
    return pick(probabilities, random.random(len(probabilities)))


def as_decisions(answer: Array) -> tuple[Ints, Ints, Floats]:
    """The rows, actions and chances of a policy's checked answer."""
    if answer.ndim == 1:
        return np.arange(len(answer)), answer, np.ones(len(answer))
    rows, actions = np.nonzero(answer > 1e-200)
    return rows, np.ascontiguousarray(actions), answer[rows, actions]


def as_array(answer: Any) -> Array:
    """A policy's answer, which may be a tensor, as an array."""
    if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
        raise InputError("The policy answered (actions, None); give the model, not its predict.")
    if type(answer) is np.ndarray and answer.dtype.kind != "V":
        return answer
    answer = answer.detach().cpu() if hasattr(answer, "detach") else answer
    if "bfloat16" in str(getattr(answer, "dtype", "")):  # which NumPy lacks
        answer = answer.float() if hasattr(answer, "float") else answer.astype(np.float32)
    return np.asarray(answer.numpy() if hasattr(answer, "detach") else answer)


def ask(problem: BaseProblem, policy: Policy, states: Ints) -> Array:
    """A policy's checked answer for `states`: int64 actions (B,), or probabilities (B, A)."""
    answers, done, act = [], 0, _asker(problem, policy)
    while done < len(states):
        if isinstance(policy, Rule):
            batch = padded = states[done : done + _RULE_BATCH]
        else:
            size = max(n for n in BATCHES if n == BATCHES[0] or n <= 2 * (len(states) - done))
            batch = states[done : done + size]
            padded = batch[np.arange(size) % len(batch)]
        answers.append(act(padded)[: len(batch)])
        done += len(batch)
    return answers[0] if len(answers) == 1 else np.concatenate(answers)


def player(problem: BaseProblem, policy: Policy, lanes: int) -> Callable[[Ints], Array]:
    """A function that plays a policy in so many lanes, from the start of an episode.

    Call it once a step, with the states (lanes, D). It answers as `ask` does, and keeps the memory
    of a `Recurrent`.
    """
    if not isinstance(policy, Recurrent):
        return _asker(problem, policy)
    mechanics, memory = problem.mechanics, policy.initial(lanes)
    if isinstance(policy, RecurrentRule) and policy.problem.mechanics == mechanics:
        return lambda states: policy.decide(mechanics.as_seen(states), memory)

    def step(observations: Array) -> Any:
        nonlocal memory
        result = policy.step(observations, memory)
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError("The policy's step must return a pair: (actions, memory).")
        answer, memory = result
        return answer

    return _asker(problem, step)


def _asker(problem: BaseProblem, policy: Policy) -> Callable[[Ints], Array]:
    """A function from one batch of states to the policy's checked answer."""
    mechanics = problem.mechanics
    if not (isinstance(policy, Rule) and policy.problem.mechanics == mechanics):
        return lambda states: _checked(problem, states, as_array(policy(mechanics.observe(states))))

    def decide(states: Ints) -> Array:
        answer = policy.decide(mechanics.as_seen(states))
        trusted = answer.ndim == 1 and answer.dtype == np.int64
        return answer if trusted else _checked(problem, states, answer)

    return decide


def _checked(problem: BaseProblem, states: Ints, answer: Array) -> Array:
    rows, actions = len(states), problem.num_actions
    # The usual answer is checked in one pass: read as unsigned, a negative action is too large.
    usual = answer.dtype == np.int64 and answer.shape == (rows,)
    if usual and answer.view(np.uint64).max(initial=0) < actions:
        return answer.copy()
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
            f"{answer.dtype}; it must give actions ({rows},) or probabilities ({rows}, {actions}). "
            "A function of one observation needs a loop around it, or jax.vmap."
        )
    if bad.any():
        row = bad.argmax()
        raise InputError(
            f"The policy answered {answer[row].tolist()} in state {states[row].tolist()}; {remedy}."
        )
    return answer.astype(np.int64) if answer.ndim == 1 else answer / answer.sum(1, keepdims=True)
