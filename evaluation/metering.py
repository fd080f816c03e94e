"""A task's environments. They count their steps, and note what the learner reads from them."""

from __future__ import annotations

import functools
import hashlib
import uuid
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from type_mating.core.errors import whole_number
from type_mating.envs.gym.scalar import ModelEnv
from type_mating.envs.gym.vector import ModelVectorEnv
from type_mating.envs.interface.problem import BaseProblem

_BLOCK_BITS = 20
_METERS: weakref.WeakValueDictionary[str, Meter] = weakref.WeakValueDictionary()


@dataclass
class Meter:
    """The steps that a task's environments have taken, and the fields of `Access`.

    Copying or unpickling a meter within its process gives the same meter, so that the steps of a
    copied environment are counted too.
    """

    seed: int
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    steps: int = 0
    problem: bool = False
    actions: bool = False
    shared_arrivals: bool = False
    _streams: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        _METERS[self.key] = self
        self._seeds = np.random.default_rng(self.seed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _find_meter, (self.seed, self.key)

    def next_seed(self) -> int:
        """A seed for a new environment."""
        return int(self._seeds.integers(2**62))

    def own_seed(self, seed: int) -> int:
        """The seed to play in place of `seed`, such that no other task plays it.

        A task owns its own seed, and the 2**20 from `(task.seed + 1) << 20` on. Any other is
        replaced by a hash of both seeds.
        """
        seed = whole_number("seed", seed, 0)
        block = seed >> _BLOCK_BITS
        if block == self.seed + 1 or (block, seed) == (0, self.seed):
            return seed
        digest = hashlib.blake2b(f"{self.seed} {seed}".encode(), digest_size=8).digest()
        return int.from_bytes(digest) >> 2 | 1 << 62

    def note_streams(self, streams: list[int]) -> None:
        """Note the random states that lanes start from; one seen twice means shared arrivals."""
        if not self.shared_arrivals:
            if_distinct = len(self._streams) + len(streams)
            self._streams.update(streams)
            self.shared_arrivals = len(self._streams) < if_distinct


def _find_meter(seed: int, key: str) -> Meter:
    if (meter := _METERS.get(key)) is None:
        meter = Meter(seed, key)
        meter._seeds = np.random.default_rng()  # else every process would play the same arrivals
    return meter


class _Metered:
    meter: Meter
    _problem: BaseProblem
    _lanes: Any
    _noted = False  # whether the meter knows where the lanes' arrivals come from

    @property
    def problem(self) -> BaseProblem:
        self.meter.problem = True
        return self._problem

    def step(self, actions: Any) -> Any:
        streams = None if self._noted else self._lanes.streams.tolist()
        outcome = super().step(actions)  # type: ignore[misc]
        if streams:
            self.meter.note_streams(streams)
            self._noted = True
        self.meter.steps += len(self._lanes.streams)
        return outcome

    def __getstate__(self) -> object:
        self._noted = False  # the original and the copy go on from the same arrivals
        return super().__getstate__()

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle could not find a class from `_class_for` by its name.
        metered = MeteredEnv if isinstance(self, MeteredEnv) else MeteredVectorEnv
        return _blank, (metered, self._problem.model.env_id), self.__getstate__()


class MeteredEnv(_Metered, ModelEnv):
    """A task's scalar environment."""

    def __init__(self, meter: Meter, problem: BaseProblem, seed: int, **arguments: Any) -> None:
        super().__init__(problem, **arguments)
        meter.problem |= bool(arguments.get("context"))
        self.meter = meter
        super().reset(seed=seed)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Start an episode. A seed gives other arrivals than it does in any other task."""
        if seed is not None:
            seed, self._noted = self.meter.own_seed(seed), False
        return super().reset(seed=seed, options=options)


class MeteredVectorEnv(_Metered, ModelVectorEnv):
    """A task's vector environment."""

    def __init__(
        self, meter: Meter, problem: BaseProblem, seed: int, num_envs: int, **arguments: Any
    ) -> None:
        super().__init__(num_envs, problem, **arguments)
        meter.problem |= bool(arguments.get("context"))
        self.meter = meter
        super().reset(seed=seed)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Start episodes. A seed gives other arrivals than it does in any other task."""
        if seed is not None:
            if not isinstance(seed, Sequence | np.ndarray):
                first = whole_number("seed", seed, 0)
                seed = range(first, first + self.num_envs)
            seed = [None if given is None else self.meter.own_seed(given) for given in seed]
            self._noted = self._noted and all(given is None for given in seed)
        return super().reset(seed=seed, options=options)


@functools.cache
def _class_for(metered: type, env_id: str) -> Any:
    """A subclass of `metered` that is also of the model's public class, if the model has one."""
    base: Any = metered.__bases__[-1]
    for public in base.__subclasses__():
        if vars(public).get("env_id") == env_id:
            return type(f"Metered{public.__name__}", (metered, public), {"__module__": __name__})
    return metered


def _blank(metered: type, env_id: str) -> object:
    return object.__new__(_class_for(metered, env_id))


class Maker:
    """Makes a task's environments. As their spec's entry point, it meters `gym.make(spec)` too."""

    metadata = ModelEnv.metadata

    def __init__(self, meter: Meter, problem: BaseProblem) -> None:
        self._meter, self._problem = meter, problem

    def __call__(self, **arguments: Any) -> MeteredEnv:
        """A scalar environment."""
        make = _class_for(MeteredEnv, self._problem.model.env_id)
        env: MeteredEnv = make(self._meter, self._problem, self._meter.next_seed(), **arguments)
        env.spec = self._spec(arguments)
        return env

    def vector(self, num_envs: int, **arguments: Any) -> MeteredVectorEnv:
        """A vector environment."""
        make = _class_for(MeteredVectorEnv, self._problem.model.env_id)
        seed = self._meter.next_seed()
        envs: MeteredVectorEnv = make(self._meter, self._problem, seed, num_envs, **arguments)
        envs.spec = self._spec(arguments | {"num_envs": num_envs})
        return envs

    def _spec(self, arguments: dict[str, Any]) -> EnvSpec:
        vector: Any = self.vector  # Gymnasium's protocol has no place for a required `num_envs`
        return EnvSpec(
            self._problem.model.env_id, self, vector_entry_point=vector, kwargs=arguments
        )
