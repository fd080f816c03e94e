"""A task's environments. They count their steps, and note what the learner reads from them."""

from __future__ import annotations

import collections
import contextlib
import contextvars
import functools
import hashlib
import os
import struct
import tempfile
import uuid
import weakref
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from gymnasium.envs.registration import EnvSpec

from type_mating.core.errors import InputError, whole_number
from type_mating.envs.environments import ModelEnv, ModelVectorEnv
from type_mating.envs.interface.problem import BaseProblem

# What a meter counts: steps, declared steps, and each use that `Access` has a field for.
STEPS, DECLARED, PROBLEM, ACTIONS, FORM, JAX, SHARED, _STREAM = range(8)

_BLOCK_BITS = 20
_RECORD = struct.Struct("QQ")  # of a log: what is counted and how much, or a lane's random state
_METERS: weakref.WeakValueDictionary[Path, Meter] = weakref.WeakValueDictionary()
_METERING = contextvars.ContextVar("metering", default=True)


@contextlib.contextmanager
def unmetered() -> Iterator[None]:
    """For the package's own work, such as scoring a policy, which no learner is charged for."""
    token = _METERING.set(False)
    try:
        yield
    finally:
        _METERING.reset(token)


class Meter:
    """What a learner has used of one task, in this process and in its workers.

    Copying or unpickling a meter within its process gives the same meter. A meter in another
    process, forked or spawned, appends what it counts to a log, which all the task's meters read.

    Attributes:
        forks: how often the process has forked. Both sides of a fork go on from the same arrivals.
    """

    def __init__(self, seed: int, log: Path | None = None) -> None:
        self.seed, self.forks = seed, 0
        self._counts: collections.Counter[int] = collections.Counter()
        self._streams: set[int] = set()
        # Workers that unpickle one meter must not all play the same arrivals.
        self._seeds = self._childs_seeds = np.random.default_rng(None if log else seed)
        self._log = log or Path(tempfile.gettempdir(), f"type-mating-{uuid.uuid4().hex}.steps")
        self._has_log = self._in_worker = log is not None
        self._bytes_read = 0
        _METERS[self._log] = self

    def add(self, what: int, amount: int = 1) -> None:
        """Count steps, or a use."""
        if self._in_worker:
            self._writer.write(_RECORD.pack(what, amount))
        else:
            self._tally(what, amount)

    def _tally(self, what: int, amount: int) -> None:
        if what != _STREAM:
            self._counts[what] += amount
        elif amount in self._streams:
            self._counts[SHARED] = 1
        elif not self._counts[SHARED]:
            self._streams.add(amount)

    def __getitem__(self, what: int) -> int:
        if self._has_log:
            self._read_log()
        return self._counts[what]

    def note_streams(self, streams: Iterable[int]) -> None:
        """Note the random states that lanes start from; one seen twice means shared arrivals."""
        for stream in streams:
            self.add(_STREAM, stream)

    def watch(self, own: BaseProblem, problem: BaseProblem, built: bool) -> None:
        """Note that the learner built a problem, or gave one to the package. Its task has `own`."""
        if _METERING.get():
            if problem != own:
                self.add(FORM)
            elif not built:  # a copy of an environment builds its problem too
                self.add(PROBLEM)

    def __reduce__(self) -> tuple[Any, ...]:
        self._open_log()
        return _find_meter, (self.seed, self._log)

    def _open_log(self) -> None:
        if not self._has_log:
            self._log.touch(0o600)
            self._has_log = True
            weakref.finalize(self, _remove_log, self._log, os.getpid())

    @functools.cached_property
    def _writer(self) -> BinaryIO:
        if not self._log.exists():
            raise InputError(
                "This environment's task has ended or is on another machine, so its steps cannot "
                "be counted. Make it from a task on this machine."
            )
        return self._log.open("ab", buffering=0)

    def _read_log(self) -> None:
        size = self._log.stat().st_size // _RECORD.size * _RECORD.size
        if size > self._bytes_read:
            with self._log.open("rb") as file:
                file.seek(self._bytes_read)
                records, self._bytes_read = file.read(size - self._bytes_read), size
            for what, amount in _RECORD.iter_unpack(records):
                self._tally(what, amount)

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


def _find_meter(seed: int, log: Path) -> Meter:
    return _METERS.get(log) or Meter(seed, log)


def _remove_log(log: Path, owner: int) -> None:
    if os.getpid() == owner:
        log.unlink(missing_ok=True)


def _before_fork() -> None:
    for meter in list(_METERS.values()):
        meter._open_log()
        meter.forks += 1
        meter._childs_seeds = meter._seeds.spawn(1)[0]


def _in_forked_child() -> None:
    for meter in list(_METERS.values()):
        meter._in_worker, meter._seeds = True, meter._childs_seeds


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_forked_child)


class _Metered:
    meter: Meter
    _problem: BaseProblem
    _lanes: Any
    _noted: int | None = None  # the meter's `forks` when it was told where the arrivals come from

    @property
    def problem(self) -> BaseProblem:
        if _METERING.get():
            self.meter.add(PROBLEM)
        return self._problem

    def step(self, actions: Any) -> Any:
        meter = self.meter
        streams = None if self._noted == meter.forks else self._lanes.streams.tolist()
        outcome = super().step(actions)  # type: ignore[misc]
        if _METERING.get():
            if streams:
                meter.note_streams(streams)
                self._noted = meter.forks
            meter.add(STEPS, len(self._lanes.streams))
        return outcome

    def __getstate__(self) -> object:
        self._noted = None  # the original and the copy go on from the same arrivals
        return super().__getstate__()

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle could not find a class from `_class_for` by its name.
        metered = MeteredEnv if isinstance(self, MeteredEnv) else MeteredVectorEnv
        return _blank, (metered, self._problem.model.env_id), self.__getstate__()


class MeteredEnv(_Metered, ModelEnv):
    """A task's scalar environment."""

    def __init__(self, meter: Meter, problem: BaseProblem, seed: int, **arguments: Any) -> None:
        super().__init__(problem, **arguments)
        self.meter = meter
        super().reset(seed=seed)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Start an episode. A seed gives other arrivals than it does in any other task."""
        if seed is not None:
            seed, self._noted = self.meter.own_seed(seed), None
        return super().reset(seed=seed, options=options)


class MeteredVectorEnv(_Metered, ModelVectorEnv):
    """A task's vector environment."""

    def __init__(
        self, meter: Meter, problem: BaseProblem, seed: int, num_envs: int, **arguments: Any
    ) -> None:
        super().__init__(num_envs, problem, **arguments)
        self.meter = meter
        super().reset(seed=seed)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Start episodes. A seed gives other arrivals than it does in any other task."""
        if seed is not None:
            if not isinstance(seed, Sequence | np.ndarray):
                first = whole_number("seed", seed, 0)
                seed = range(first, first + self.num_envs)
            seed = [None if given is None else self.meter.own_seed(given) for given in seed]
            self._noted = self._noted if all(given is None for given in seed) else None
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
        env: MeteredEnv = self._make(MeteredEnv, **arguments)
        env.spec = self._spec(arguments)
        return env

    def vector(self, num_envs: int, **arguments: Any) -> MeteredVectorEnv:
        """A vector environment."""
        envs: MeteredVectorEnv = self._make(MeteredVectorEnv, num_envs=num_envs, **arguments)
        envs.spec = self._spec(arguments | {"num_envs": num_envs})
        return envs

    def _make(self, metered: type, **arguments: Any) -> Any:
        if arguments.get("context"):
            raise InputError(
                "context=True is for training across problems. A task has one problem, so the "
                "context would never change; leave it out, and read task.problem for the numbers."
            )
        make = _class_for(metered, self._problem.model.env_id)
        with unmetered():
            return make(self._meter, self._problem, self._meter.next_seed(), **arguments)

    def _spec(self, arguments: dict[str, Any]) -> EnvSpec:
        vector: Any = self.vector  # Gymnasium's protocol has no place for a required `num_envs`
        return EnvSpec(
            self._problem.model.env_id, self, vector_entry_point=vector, kwargs=arguments
        )
