"""What an entry is given. An entry is a function from a `Task` to a policy."""

from __future__ import annotations

import atexit
import importlib
import math
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterable
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any, TypedDict

import gymnasium as gym
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from type_mating.baselines.registry import AGENTS as AGENTS  # MOVED
from type_mating.core.arrays import Bools
from type_mating.core.errors import InputError, Notice, notify, whole_number
from type_mating.core.storage import PathLike, csv_text
from type_mating.envs.gym.vector import TimeLimit
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.actions import action_masks
from type_mating.envs.problems.files import ProblemLike, load_problem

from .adapters import as_policy
from .datasets import Dataset, collect
from .gain import gain_and_gap
from .metering import Maker, Meter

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


def curve_point(problem: BaseProblem, policy: Any, steps: int) -> CurvePoint:
    """Evaluate a policy for a learning curve: quietly, and briefly if it must be simulated."""
    policy = as_policy(problem, policy)  # whose doubts about a model are not to be silenced
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        return CurvePoint(steps, *gain_and_gap(problem, policy, _CURVE_PERIODS))


@dataclass(frozen=True)
class Access:
    """What a learner made use of, beyond observations, rewards and masks.

    Attributes:
        problem: the problem's numbers: values, probabilities and costs.
        actions: the meaning of actions, that is, which stock each one leaves.
        shared_arrivals: the same arrivals more than once, in several lanes or by seeding again.
        declared_steps: a JAX environment. Its steps are declared by the entry and not counted, and
            what the entry does with its parameters and its random keys is not seen.
    """

    problem: bool = False
    actions: bool = False
    shared_arrivals: bool = False
    declared_steps: bool = False


class Training(TypedDict, total=False):
    """What a result records of a learner's training. See `Task` for most of it."""

    track: str
    access: dict[str, bool]
    steps: int
    steps_used: int
    over_budget: bool
    training_seconds: float
    curve: list[tuple[int, float, float | None, bool]]  # the fields of each `CurvePoint`
    start_gain: float | None  # at step 0
    reported: list[tuple[int, dict[str, float | None]]]


def track_of(track: str, steps_used: int) -> str:
    """A result's track: "uncounted" in place of "model-free" if its task saw no step at all."""
    return "uncounted" if track == "model-free" and not steps_used else track


class Task:
    """A problem to learn, a seed, and a budget of environment steps.

    The environments that it makes count their steps in `steps_used`; a vector step counts once
    a lane, and a copy within the process counts too. However they are seeded, they share no
    arrivals with those of a task that has another seed. Reading `problem`, here or on one of
    them, puts the entry on the informed track.

    Args:
        problem: a name, a problem file or a problem.
        seed: for all of the entry's randomness.
        steps: the budget. Overspending does not raise, but is marked in the results.
        curves: whether `report` evaluates the policies that it is given after the first step.
        out: the folder for the entry's files; by default a temporary one.

    Attributes:
        curve: the points that `report` recorded.
        reported: for each report with figures of the entry's own, the steps used and the figures.
        reporting_seconds: the time that `report` took, which is not training time.

    Examples:
        >>> import type_mating as tm
        >>> task = tm.Task("paper-11", seed=0, steps=1000)
        >>> envs = task.make_vec(8)
        >>> _ = envs.step([0] * 8)
        >>> task.steps_used, task.track
        (8, 'model-free')
    """

    def __init__(
        self,
        problem: ProblemLike,
        seed: int = 0,
        steps: int = DEFAULT_STEPS,
        *,
        curves: bool = True,
        out: PathLike | None = None,
    ) -> None:
        self._problem = load_problem(problem)
        self.seed = whole_number("seed", seed, 0, 2**32 - 1)
        self.steps = whole_number("steps", steps, 1)
        self.curve: list[CurvePoint] = []
        self.reported: list[tuple[int, dict[str, float | None]]] = []
        self.reporting_seconds = 0.0
        self._curves = curves
        self._has_jax, self._declared = False, 0
        self._out = None if out is None else Path(out).absolute()
        self._meter = Meter(self.seed)
        self._maker = Maker(self._meter, self._problem)

    @property
    def problem(self) -> BaseProblem:
        """The values, probabilities and costs. An entry that reads them is informed."""
        self._meter.problem = True
        return self._problem

    @property
    def mechanics(self) -> Mechanics:
        """What each action does to the stock, with no money or chances. `access` notes its use."""
        self._meter.actions = True
        return self._problem.model.mechanics

    @property
    def observation_space(self) -> gym.spaces.Space[Any]:
        """That of one lane."""
        return self._problem.model.mechanics.spaces()[0]

    @property
    def action_space(self) -> gym.spaces.Space[Any]:
        """That of one lane."""
        return self._problem.model.mechanics.spaces()[1]

    def action_masks(self, observations: ArrayLike) -> Bools:
        """Which actions are legal for an observation or a batch, as `info` would say."""
        return action_masks(self._problem, observations)

    @property
    def out(self) -> Path:
        """A folder for checkpoints and logs. A sweep keeps it; elsewhere it is temporary."""
        if self._out is None:
            self._out = Path(tempfile.mkdtemp(prefix="type-mating-"))
            atexit.register(shutil.rmtree, self._out, ignore_errors=True)
        self._out.mkdir(parents=True, exist_ok=True)
        return self._out

    @property
    def steps_used(self) -> int:
        """The steps counted and declared; the whole budget if JAX's have not been declared."""
        if self._has_jax and not self._declared:
            return max(self.steps, self._meter.steps)
        return self._meter.steps + self._declared

    @property
    def access(self) -> Access:
        """What the entry has made use of so far."""
        meter = self._meter
        return Access(meter.problem, meter.actions, meter.shared_arrivals, self._has_jax)

    @property
    def track(self) -> str:
        """The track: "informed" once the problem has been read, and "model-free" until then."""
        return "informed" if self._meter.problem else "model-free"

    def make_env(
        self, max_episode_steps: TimeLimit = "usual", **arguments: Any
    ) -> gym.Env[Any, Any]:
        """A scalar environment. Unless it is reset with a seed, it follows the task's.

        Args:
            max_episode_steps: the time limit; None for none, and by default that of `gym.make`.
            arguments: the environment's own, such as `render_mode`.
        """
        env = self._maker(**arguments)
        if max_episode_steps == "usual":
            max_episode_steps = self._problem.model.episode_steps
        if max_episode_steps in (None, -1):
            return env
        return gym.wrappers.TimeLimit(env, whole_number("max_episode_steps", max_episode_steps, 1))

    def make_vec(self, n: int, **arguments: Any) -> VectorEnv[Any, Any, Any]:
        """The compiled vector environment of `n` lanes, with arguments like `autoreset_mode`."""
        return self._maker.vector(n, **arguments)

    def collect(self, policy: Any, steps: int, epsilon: float = 0.1, **arguments: Any) -> Dataset:
        """Record steps for offline learning, as `collect` does, and count them as used.

        Each call plays new arrivals. A baseline's name other than "random" makes the entry
        informed. A model-free entry must leave the dataset's `problem` unread, on trust.
        """
        data = collect(self._problem, policy, steps, epsilon, self._meter.next_seed(), **arguments)
        self._meter.steps += len(data)
        self._meter.problem |= isinstance(policy, str) and policy.lower() != "random"
        return data

    def make_jax(self) -> tuple[Any, Any]:
        """A gymnax environment and its parameters, which a model-free entry only passes on to it.

        Steps inside `jax.jit` cannot be counted, so tell `declare_steps` of them. An entry that
        declares none is charged its whole budget. Either way, `access` marks the result.

        Raises:
            MissingExtraError: if the extra `jax` is not installed.
        """
        env, params = importlib.import_module("type_mating.envs.jax").make(self._problem)
        self._has_jax = True
        return env, params

    def declare_steps(self, steps: int) -> None:
        """Add the steps taken in the JAX environment since the last call, over all its lanes.

        Raises:
            InputError: if `make_jax` has not been called.
        """
        if not self._has_jax:
            raise InputError("declare_steps is for make_jax; other environments count their steps.")
        self._declared += whole_number(
            "steps", steps.item() if hasattr(steps, "item") else steps, 0
        )

    def report(self, policy: Any, **figures: Any) -> None:
        """Add a point to the learning curve. Nothing is returned, so it cannot guide training.

        Call it before the first step too, so that the curve shows what the entry knew already.

        Args:
            policy: whatever `evaluate` takes, but for a baseline's name.
            figures: numbers of the entry's own to store, such as `loss=0.3`.

        Raises:
            InputError: if a figure is not a single number, or the policy does not fit.
        """
        started, steps = time.perf_counter(), self._meter.steps + self._declared
        if figures:
            numbers = {name: _as_figure(name, value) for name, value in figures.items()}
            self.reported.append((steps, numbers))
        if self._curves or (steps == 0 and policy is not None):
            if steps and not self.curve:
                notify(
                    f"The learning curve starts at step {steps:,}, so it does not show how much "
                    "was learned. Call task.report(policy) before the first step too."
                )
            self.curve.append(curve_point(self._problem, policy, steps))
        self.reporting_seconds += time.perf_counter() - started

    def record(self, seconds: float) -> Training:
        """What a result says of a training that took so long, its reports included."""
        curve = self.curve if any(point.steps for point in self.curve) else []  # a point is none
        record = Training(
            track=track_of(self.track, self.steps_used),
            access=asdict(self.access),
            steps=self.steps,
            steps_used=self.steps_used,
            over_budget=self.steps_used > self.steps,
            training_seconds=round(seconds - self.reporting_seconds, 2),
            curve=[astuple(point) for point in curve],
            start_gain=next((point.gain for point in self.curve if point.steps == 0), None),
        )
        return record | Training(reported=self.reported) if self.reported else record


def _as_figure(name: str, value: Any) -> float | None:
    try:
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"task.report got {name}={value!r}; give a single number.") from None
    return number if math.isfinite(number) else None
