"""What an entry is given. An entry is a function from a `Task` to a policy."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from type_mating.core.errors import Notice, whole_number
from type_mating.core.storage import csv_text
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.scalar import TypeMatingEnv
from type_mating.envs.vector import EPISODE_PERIODS, TypeMatingVectorEnv

from .gain import evaluate

# The package's own entries, named here so that they can be listed without torch.
AGENTS = ("ppo", "dqn", "ppo-free", "dqn-free")
DEFAULT_STEPS = 1_500_000
_CURVE_PERIODS = 200_000


@dataclass(frozen=True)
class CurvePoint:
    """A policy's gain after some steps of training; `gap_percent` is None where undefined."""

    steps: int
    gain: float
    gap_percent: float | None
    exact: bool


def curve_csv(curve: Iterable[CurvePoint]) -> str:
    """A learning curve as CSV."""
    return csv_text([[field.name for field in fields(CurvePoint)], *map(astuple, curve)])


def curve_point(problem: Problem, policy: Any, steps: int) -> CurvePoint:
    """Evaluate a policy for a learning curve: quietly, and briefly if it must be simulated."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        result = evaluate(problem, policy, periods=_CURVE_PERIODS)
    return CurvePoint(steps, result.gain, result.gap_percent, result.exact)


class Task:
    """A problem to learn, a seed, and a budget of environment steps.

    The environments that it makes count their steps in `steps_used`; a vector step counts once
    a lane. Reading `problem`, here or on one of them, puts the entry on the informed track.

    Attributes:
        seed: for all of the entry's randomness.
        steps: the budget. Overspending does not raise, but is marked in the results.
        curve: the points that `report` recorded; none if the task was made with `curves=False`.
        reporting_seconds: the time that `report` took, which is not training time.
    """

    def __init__(
        self,
        problem: ProblemLike,
        seed: int = 0,
        steps: int = DEFAULT_STEPS,
        *,
        curves: bool = True,
    ) -> None:
        self._problem = load_problem(problem)
        self.seed = whole_number("seed", seed, 0, 2**32 - 1)
        self.steps = whole_number("steps", steps, 1)
        self.curve: list[CurvePoint] = []
        self.reporting_seconds = 0.0
        self._curves = curves
        self._usage = _Usage()
        self._seeds = np.random.default_rng(self.seed)

    @property
    def problem(self) -> Problem:
        """The values, probabilities and costs. An entry that reads them is informed."""
        self._usage.informed = True
        return self._problem

    @property
    def steps_used(self) -> int:
        """The steps taken in this task's environments."""
        return self._usage.steps

    @property
    def track(self) -> str:
        """ "informed" once the problem has been read, else "model-free"."""
        return "informed" if self._usage.informed else "model-free"

    def make_env(self, max_episode_steps: int | None = EPISODE_PERIODS) -> gym.Env[Any, Any]:
        """A scalar environment. Unless reset with a seed, its arrivals follow from the task's."""
        env = _CountedEnv(self._problem)
        env.usage = self._usage
        env.reset(seed=int(self._seeds.integers(2**62)))
        if max_episode_steps in (None, -1):
            return env
        return gym.wrappers.TimeLimit(env, whole_number("max_episode_steps", max_episode_steps, 1))

    def make_vec(self, n: int, **arguments: Any) -> VectorEnv[Any, Any, Any]:
        """The compiled vector environment; it takes `max_episode_steps` and `autoreset_mode`."""
        envs = _CountedVectorEnv(n, self._problem, **arguments)
        envs.usage = self._usage
        envs.reset(seed=int(self._seeds.integers(2**62)))
        return envs

    def report(self, policy: Any) -> None:
        """Add a point to the learning curve. It returns nothing, so it cannot guide training."""
        started = time.perf_counter()
        if self._curves:
            self.curve.append(curve_point(self._problem, policy, self.steps_used))
        self.reporting_seconds += time.perf_counter() - started


Entry = Callable[[Task], Any]


@dataclass
class _Usage:
    steps: int = 0
    informed: bool = False

    def __deepcopy__(self, memo: object) -> _Usage:
        return self  # a copied environment still counts


class _Counted:
    """Counts an environment's steps, and notes whether its problem is read."""

    usage: _Usage
    _problem: Problem

    @property
    def problem(self) -> Problem:
        self.usage.informed = True
        return self._problem

    def step(self, actions: Any) -> Any:
        outcome = super().step(actions)  # type: ignore[misc]
        self.usage.steps += getattr(self, "num_envs", 1)
        return outcome


class _CountedEnv(_Counted, TypeMatingEnv):
    pass


class _CountedVectorEnv(_Counted, TypeMatingVectorEnv):
    pass
