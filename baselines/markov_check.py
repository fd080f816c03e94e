"""The Markov check: is a policy a function of the observation, as every exact figure assumes?

There are two kinds of evidence. A policy must answer alike whenever it is asked about a state, in
play, in another order and in another batch. And being asked again must leave it as it was: a
clock or a random generator that moves shows memory or chance, however rarely it changes an answer.
A cache passes, since it has been filled by then.
"""

from __future__ import annotations

import contextlib
import gc
import itertools
import operator
import pickle
import random
import sys
import types
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from type_mating.core.arrays import Array, Ints
from type_mating.envs.interface.lanes import NO_LIMIT
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.interface.model import Model
from type_mating.envs.interface.problem import BaseProblem

from .policies import BATCHES, Policy, Recurrent, Rule, as_decisions, ask, player, sample
from .simulation import simulation_streams

_ASKED_AGAIN = 16_384  # answers, at least: a few states are each asked about many times
_ROUNDING = 1e-4  # a network's depends on the size of the batch
_HAS_MEMORY = "so it has memory or draws at random (make it a Recurrent, or return probabilities)"
_ANSWERS_DIFFER = f"it answered differently when asked again about a state, {_HAS_MEMORY}"
_STATE_MOVES = f"a counter or a generator in it moves whenever it is asked, {_HAS_MEMORY}"

_ATOMS = (int, float, complex, str, bytes, types.NoneType, np.number, np.bool_)
# Packages whose objects are no part of a policy, though it may refer to them.
_MACHINERY = {"_io", "_thread", "asyncio", "concurrent", "logging", "multiprocessing", "numba"}
_MACHINERY |= {"queue", "rich", "socket", "tensorboard", "threading", "tqdm", "weakref"}


def markov_check(problem: BaseProblem, policy: Policy, states: Ints | None = None) -> str | None:
    """Why a policy is no function of the observation; None if it passes for one.

    It plays an episode, and is then asked again about the states that it met, and about `states`.
    """
    if isinstance(policy, Recurrent):
        return policy.reason
    if isinstance(policy, Rule):
        return None
    with own_randomness(policy, seed=0):
        met, answers = _play(problem, policy)
        numbers = problem.mechanics.new_index().add(met)
        first = np.unique(numbers, return_index=True)[1]
        if _differ(answers, answers[first[numbers]]):
            return _ANSWERS_DIFFER
        if (reason := ask_again(problem, policy, met[first], answers[first])) or states is None:
            return reason
        return ask_again(problem, policy, states, _table(problem, policy, states))


def ask_again(problem: BaseProblem, policy: Policy, states: Ints, answers: Any) -> str | None:
    """Why a policy's `answers` in `states`, as sparse probabilities (B, A), cannot be relied on."""
    if not len(states):
        return None
    # Both fingerprints follow the same questions, so what merely keeps its last input passes.
    last = states[np.arange(sum(BATCHES)) % len(states)]
    ask(problem, policy, last)
    before = _fingerprint(policy)
    again = np.random.default_rng(0).permutation(max(len(states), _ASKED_AGAIN)) % len(states)
    if _differ(_table(problem, policy, states[again]), answers[again]):
        return _ANSWERS_DIFFER
    ask(problem, policy, last)
    ask(problem, policy, last[-BATCHES[0] :])  # some clocks restart when the batch's size changes
    return None if _fingerprint(policy) == before else _STATE_MOVES


def _play(problem: BaseProblem, policy: Policy) -> tuple[Ints, Any]:
    """The states (B, D) of an episode in a few lanes, and the policy's answers there."""
    lanes = problem.model.lanes([problem], simulation_streams(0)[: BATCHES[0]])
    act, draws = player(problem, policy, BATCHES[0]), np.random.default_rng(0)
    result, met, answers = lanes.new_result(), [], []
    for _ in range(problem.model.episode_steps):
        met.append(lanes.states.copy())
        answers.append(answer := act(lanes.states))
        lanes.step(answer if answer.ndim == 1 else sample(answer, draws), NO_LIMIT, False, result)
    if all(answer.ndim == 1 for answer in answers):
        answers = [np.concatenate(answers)]
    return np.concatenate(met), _stacked(problem, answers)


def _table(problem: BaseProblem, policy: Policy, states: Ints) -> Any:
    parts = np.array_split(states, 1 + len(states) * problem.num_actions // 2**22)
    return _stacked(problem, (ask(problem, policy, part) for part in parts if len(part)))


def _stacked(problem: BaseProblem, answers: Any) -> Any:
    """Several batches of answers as one sparse matrix of probabilities (B, A)."""
    entries, size = [as_decisions(np.empty(0, np.int64))], 0
    for answer in answers:
        rows, actions, chances = as_decisions(answer)
        entries.append((size + rows, actions, chances))
        size += len(answer)
    rows, actions, chances = map(np.concatenate, zip(*entries, strict=True))
    return scipy.sparse.csr_array((chances, (rows, actions)), (size, problem.num_actions))


def _differ(answers: Any, others: Any) -> bool:
    return bool(abs(answers - others).max() > _ROUNDING)


# A policy's own state.


@contextlib.contextmanager
def own_randomness(policy: Any = None, seed: int | None = None) -> Iterator[None]:
    """Afterwards, put back the global random generators and any that `policy` holds.

    So scoring a policy does not change the training that goes on. With a `seed`, the global ones
    are seeded meanwhile, and a policy that draws from them gives the same result each time.
    """
    generators = [*_global_generators(), *_reachable(policy)]
    saved = [(access, access[0]()) for access in map(_state_access, generators) if access]
    if seed is not None:
        seed_globals(seed)
    try:
        yield
    finally:
        for (_, restore), state in saved:
            restore(state)


def seed_globals(seed: int) -> None:
    """Seed the global generators of Python, NumPy and, if it is loaded, torch."""
    for generator in _global_generators():
        (getattr(generator, "manual_seed", None) or generator.seed)(seed % 2**32)


def _global_generators() -> list[Any]:
    found = [random.seed.__self__, np.random.mtrand._rand]  # type: ignore[attr-defined]
    if torch := sys.modules.get("torch"):
        found += [torch.default_generator, *torch.cuda.default_generators]
    return found


def _state_access(item: Any) -> tuple[Callable[[], Any], Callable[[Any], Any]] | None:
    """The functions that get and set a random generator's state; None for any other object."""
    if isinstance(item, random.Random) and not isinstance(item, random.SystemRandom):
        return item.getstate, item.setstate
    if isinstance(item, np.random.Generator):
        bits = item.bit_generator
        return lambda: bits.state, lambda state: setattr(bits, "state", state)
    if isinstance(item, np.random.RandomState):
        return lambda: item.get_state(legacy=False), item.set_state
    if (type(item).__name__, _package(type(item))) == ("Generator", "torch"):
        return item.get_state, item.set_state
    return None


def _fingerprint(policy: Policy) -> int:
    """A sum over all the values that a policy can reach, and so could remember something in."""
    items = itertools.chain(_global_generators(), _reachable(policy))
    return sum(hash((type(item), _value_of(item))) for item in items)


def _value_of(item: Any) -> Any:
    """What an object holds besides its references to others."""
    if isinstance(item, _ATOMS):
        return (item, item == -1) if item == item else None  # Python hashes -1 as -2, NaN by its id
    if access := _state_access(item):
        state = access[0]()
        return _value_of(state) if hasattr(state, "shape") else pickle.dumps(state)
    if _is_array(item):
        with contextlib.suppress(TypeError, ValueError, RuntimeError):  # sparse, freed, ...
            return zlib.crc32(np.ascontiguousarray(_as_bytes(item)).data)
    if isinstance(item, itertools.count):
        return repr(item)
    return operator.length_hint(item) if _package(type(item)) == "builtins" else None


def _is_array(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return not item.dtype.hasobject
    return hasattr(type(item), "dtype") and hasattr(type(item), "__array__")


def _as_bytes(array: Any) -> Array:
    if hasattr(array, "detach"):
        return np.asarray(array.detach().cpu().reshape(-1).view(sys.modules["torch"].uint8))
    if str(array.dtype).startswith("key<"):
        array = sys.modules["jax"].random.key_data(array)
    return np.asarray(array).reshape(-1).view(np.uint8)


def _reachable(policy: Any) -> Iterator[Any]:
    """The objects that a policy refers to, directly or not."""
    seen: dict[int, Any] = {}
    pending = [policy]
    while pending:
        item = pending.pop()
        if isinstance(item, _ATOMS):
            yield item
        elif id(item) not in seen:
            seen[id(item)] = item  # which keeps its id from being used again
            yield item
            pending += _references(item)


def _references(item: Any) -> list[Any]:
    if isinstance(item, types.FunctionType):
        found = [item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)]
        if not _is_installed(item):
            names = _names_in(item.__code__)
            found += (used := [item.__globals__[n] for n in names if n in item.__globals__])
            own = [m for m in used if isinstance(m, types.ModuleType) and not _is_installed(m)]
            found += [vars(module).get(name) for module in own for name in names]
        return found
    if isinstance(item, type):
        return [] if _is_installed(item) else [*vars(item).values(), *item.__bases__]
    if isinstance(item, np.ndarray):
        return item.ravel().tolist() if item.dtype.hasobject else []
    if (
        isinstance(item, Rule | BaseProblem | Model | Mechanics | types.ModuleType | types.CodeType)
        or _package(type(item)) in _MACHINERY
        or _is_array(item)
    ):
        return []
    if callable(item) and hasattr(type(item), "__get__") and hasattr(item, "__wrapped__"):
        return [item.__wrapped__]  # not the tables of a cache or a compiler
    return gc.get_referents(item)


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


def _package(code: Any) -> str:
    name = code.__name__ if isinstance(code, types.ModuleType) else code.__module__
    return str(name).partition(".")[0]


def _is_installed(code: Any) -> bool:
    """Whether a module, a class or a function is a library's, whose globals are its own affair."""
    package = _package(code)
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package in sys.stdlib_module_names or package == "type_mating" or "-packages" in file
