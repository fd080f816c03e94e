"""What an entry is given. An entry is a function from a `Task` to a policy."""

from __future__ import annotations

import atexit
import contextlib
import functools
import importlib
import math
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any, TypedDict

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from type_mating.baselines.markov_check import own_randomness
from type_mating.baselines.registry import Knowledge
from type_mating.core.arrays import Array, Bools
from type_mating.core.errors import InputError, Notice, notify, real_number, whole_number
from type_mating.core.storage import PathLike, csv_text
from type_mating.envs.environments import TimeLimit
from type_mating.envs.interface.mechanics import Mechanics
from type_mating.envs.interface.problem import WATCHERS, BaseProblem
from type_mating.envs.problems import ProblemLike, action_masks, load_problem
from type_mating.envs.problems.catalog import find_named
from type_mating.envs.problems.ladders import LADDERS

from .adapters import as_policy
from .datasets import Dataset, collect
from .gain import gain_and_gap
from .metering import ACTIONS, DECLARED, FORM, JAX, PROBLEM, SHARED, STEPS, Maker, Meter, unmetered
from .values import Values
from .values import values as true_values

DEFAULT_STEPS = 1_500_000
# The classes of policy, from the one that knows most. Tables rank within each, in this order.
CLASSES: tuple[Knowledge, ...] = ("informed", "structured", "general")
_CURVE_PERIODS = 200_000
_MOST_STATES = 20_000  # that a learner's values are checked in


def ladder_steps(problem: BaseProblem) -> int | None:
    """The budget of a ladder's problem, on a rung or not; None for any other problem."""
    name, at, difficulty = problem.name.partition("@")
    for ladder in LADDERS.values():
        known = {f"{ladder.name}-{k}": rung for k, rung in enumerate(ladder.rungs, start=1)}
        if (name in known or (at and name == ladder.name)) and find_named(problem.name) == problem:
            return ladder.steps(known[name] if name in known else float(difficulty))
    return None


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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        return CurvePoint(steps, *gain_and_gap(problem, as_policy(problem, policy), _CURVE_PERIODS))


@dataclass(frozen=True)
class Access:
    """What a learner made use of, beyond observations, rewards and masks.

    Attributes:
        problem: the problem's numbers: values, probabilities and costs.
        actions: the meaning of actions, that is, which stock each one leaves.
        shared_arrivals: the same arrivals more than once, in several lanes or by seeding again.
        declared_steps: a JAX environment. Its steps are declared by the entry and not counted, and
            what the entry does with its parameters and its random keys is not seen.
        form: the model's form. It built another problem, or gave one to a solver or a baseline.
    """

    problem: bool = False
    actions: bool = False
    shared_arrivals: bool = False
    declared_steps: bool = False
    form: bool = False

    @property
    def learner_class(self) -> Knowledge:
        """The class that such a learner is ranked in: "general", "structured" or "informed"."""
        if self.problem:
            return "informed"
        return "structured" if self.actions or self.shared_arrivals or self.form else "general"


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
    value_errors: list[tuple[int, float]]  # in percent, after so many steps


def track_of(track: str, steps_used: int) -> str:
    """A result's track: "uncounted" in place of "model-free" if its task saw no step at all."""
    return "uncounted" if track == "model-free" and not steps_used else track


class Task:
    """A problem to learn, a seed, and a budget of environment steps.

    The environments that it makes count their steps in `steps_used`; a vector step counts once
    a lane, and so do copies, also in worker processes. However they are seeded, they share no
    arrivals with those of a task that has another seed. Reading `problem`, here or on one of
    them, makes the entry informed.

    Args:
        problem: a name, a problem file or a problem.
        seed: for all of the entry's randomness.
        steps: the budget; by default 1.5 million, or on a ladder's problem the ladder's.
            Overspending does not raise, but is marked in the results.
        curves: whether `report` evaluates the policies that it is given after the first step.
        out: the folder for the entry's files; by default a temporary one.

    Attributes:
        curves: as it was given.
        reported: for each report with figures of the entry's own, the steps used and the figures.
        reporting_seconds: the time that `report` took, which is not training time.

    Examples:
        >>> import type_mating as tm
        >>> task = tm.Task("paper-11", seed=0, steps=1000)
        >>> envs = task.make_vec(8)
        >>> _ = envs.step([0] * 8)
        >>> task.steps_used, task.access.learner_class
        (8, 'general')
    """

    def __init__(
        self,
        problem: ProblemLike,
        seed: int = 0,
        steps: int | None = None,
        *,
        curves: bool = True,
        out: PathLike | None = None,
    ) -> None:
        self._problem = load_problem(problem)
        self.seed = whole_number("seed", seed, 0, 2**32 - 1)
        usual = ladder_steps(self._problem) or DEFAULT_STEPS
        self.steps = whole_number("steps", usual if steps is None else steps, 1)
        self.curves = curves
        self.reported: list[tuple[int, dict[str, float | None]]] = []
        self.reporting_seconds = 0.0
        self._curve: list[CurvePoint] = []
        self._value_errors: list[tuple[int, float]] = []
        self._optimal_values: dict[float | None, Values] = {}  # by discount
        self._curve_hidden = False
        self._out = None if out is None else Path(out).absolute()
        self._meter = Meter(self.seed)
        self._maker = Maker(self._meter, self._problem)

    @property
    def problem(self) -> BaseProblem:
        """The values, probabilities and costs. An entry that reads them is informed."""
        self._meter.add(PROBLEM)
        return self._problem

    @property
    def mechanics(self) -> Mechanics:
        """What each action does to the stock, with no money or chances. `access` notes its use."""
        self._meter.add(ACTIONS)
        return self._problem.mechanics

    @property
    def observation_space(self) -> gym.spaces.Space[Any]:
        """That of one lane."""
        return self._problem.mechanics.spaces()[0]

    @property
    def action_space(self) -> gym.spaces.Space[Any]:
        """That of one lane."""
        return self._problem.mechanics.spaces()[1]

    def action_masks(self, observations: ArrayLike) -> Bools:
        """Which actions are legal for an observation or a batch, as `info` would say."""
        with unmetered():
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
        if self._meter[JAX] and not self._meter[DECLARED]:
            return max(self.steps, self._steps_seen)
        return self._steps_seen

    @property
    def _steps_seen(self) -> int:
        return self._meter[STEPS] + self._meter[DECLARED]

    @property
    def curve(self) -> list[CurvePoint]:
        """The points that `report` recorded. An entry that is being scored cannot read them."""
        if self._curve_hidden:
            raise InputError(
                "An entry cannot read task.curve while it trains: its exact gains could choose a "
                "checkpoint. The sweep's report has the curve."
            )
        return self._curve

    @property
    def access(self) -> Access:
        """What the entry has made use of so far."""
        return Access(*(self._meter[use] > 0 for use in (PROBLEM, ACTIONS, SHARED, JAX, FORM)))

    @property
    def track(self) -> str:
        """The word "informed" once the problem has been read, and "model-free" until then."""
        return "informed" if self._meter[PROBLEM] else "model-free"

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

        Each call plays new arrivals. A policy's name other than "random" makes the entry
        informed. Any other must leave the dataset's `problem` unread, on trust.
        """
        seed = self._meter.next_seed()
        with unmetered():
            data = collect(self._problem, policy, steps, epsilon, seed, **arguments)
        self._meter.add(STEPS, len(data))
        if isinstance(policy, str | Path) and str(policy).lower() != "random":
            self._meter.add(PROBLEM)
        return data

    def make_jax(self) -> tuple[Any, Any]:
        """A gymnax environment and its parameters, which only an informed entry may read.

        Steps inside `jax.jit` cannot be counted, so tell `declare_steps` of them. An entry that
        declares none is charged its whole budget. Either way, `access` marks the result.

        Raises:
            MissingExtraError: if the extra `jax` is not installed.
        """
        with unmetered():
            env, params = importlib.import_module("type_mating.envs.jax").make(self._problem)
        self._meter.add(JAX)
        return env, params

    def declare_steps(self, steps: int) -> None:
        """Add the steps taken in the JAX environment since the last call, over all its lanes.

        Raises:
            InputError: if `make_jax` has not been called.
        """
        if not self._meter[JAX]:
            raise InputError("declare_steps is for make_jax; other environments count their steps.")
        number = steps.item() if hasattr(steps, "item") else steps
        self._meter.add(DECLARED, whole_number("steps", number, 0))

    def report(self, policy: Any, **figures: Any) -> None:
        """Add a point to the learning curve. Nothing is returned, so it cannot guide training.

        Call it before the first step too, so that the curve shows what the entry knew already.

        Args:
            policy: whatever `evaluate` takes, but for a baseline's name; None for figures alone.
            figures: numbers of the entry's own for the report to plot, such as `loss=0.3`.

        Raises:
            InputError: if a figure is not a single number, or the policy does not fit.
        """
        steps = self._steps_seen
        if figures:
            numbers = {name: _as_figure(name, value) for name, value in figures.items()}
            self.reported.append((steps, numbers))
        if policy is not None and (self.curves or steps == 0):
            if steps and not self._curve:
                notify(
                    f"The learning curve starts at step {steps:,}, so it does not show how much "
                    "was learned. Call task.report(policy) before the first step too."
                )
            with self._scoring():
                self._curve.append(curve_point(self._problem, policy, steps))

    def report_values(
        self, values: Callable[[Any], Any], policy: Any = None, discount: float | None = None
    ) -> None:
        """Record how far the learner's values are from the true ones, for the report to plot.

        The error is the root mean square over the states that the policy visits, weighted by how
        often it does, and over their legal actions. A constant that is added to all values does
        not count. It is in percent of the true values' standard deviation, so equal values
        everywhere have an error of 100. Nothing is recorded where the true values are unknown, as
        with a hidden regime, or without `curves`.

        Args:
            values: a function from observations (B, D) to values of states (B,) or of actions
                (B, A), in the units of the environment's reward.
            policy: the policy that they are the values of, as a critic's are; None for the optimal
                policy, as in Q-learning.
            discount: the learner's; None for the differential values of the long run.

        Raises:
            InputError: if `values` gives another shape, or the discount is not from 0 to 1.
        """
        if discount is not None and real_number("discount", discount, 0, 1) == 1:
            discount = None
        if not self.curves or self._problem.mechanics.hidden:
            return
        with self._scoring(), own_randomness([values, policy], seed=0):
            try:
                truth = self._optimal_values.get(discount) if policy is None else None
                truth = truth or true_values(self._problem, policy, discount)
            except InputError as error:
                notify(f"The error of the values is not recorded. {error}")
                return
            if policy is None:
                self._optimal_values[discount] = truth
            if math.isfinite(percent := _value_error(truth, values)):
                self._value_errors.append((self._steps_seen, percent))

    @contextlib.contextmanager
    def _scoring(self) -> Iterator[None]:
        started = time.perf_counter()
        with unmetered():
            yield
        self.reporting_seconds += time.perf_counter() - started

    @contextlib.contextmanager
    def training(self, hide_curve: bool = True) -> Iterator[None]:
        """For whoever runs an entry: hide `curve` from it, and note the problems that it uses."""
        watch = functools.partial(self._meter.watch, self._problem)
        WATCHERS.append(watch)
        self._curve_hidden = hide_curve
        try:
            yield
        finally:
            self._curve_hidden = False
            WATCHERS.remove(watch)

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
        if self.reported:
            record["reported"] = self.reported
        if self._value_errors:
            record["value_errors"] = self._value_errors
        return record


def _value_error(truth: Values, learned: Callable[[Any], Any]) -> float:
    """See `Task.report_values`. It is not finite if the true values are all equal."""
    mechanics, occupancy = truth.problem.mechanics, truth.occupancy(truth.states)
    visited = np.argsort(-occupancy)[: min(np.count_nonzero(occupancy > 0), _MOST_STATES)]
    states, weights = truth.states[visited], occupancy[visited]
    given = learned(mechanics.observe(states))
    given = np.asarray(given.detach().cpu().double() if hasattr(given, "detach") else given, float)
    if given.shape == (len(states), mechanics.num_actions):
        legal = mechanics.legal(states)
        weights = (legal * (weights / legal.sum(axis=1))[:, None])[legal]
        given, true = given[legal], truth.q(states)[legal]
    elif given.shape in ((len(states),), (len(states), 1)):
        given, true = given.ravel(), truth.v(states)
    else:
        raise InputError(
            f"The values of {len(states)} observations have the shape {given.shape}; give one for "
            f"each observation, or one for each of its {mechanics.num_actions} actions."
        )

    def deviation(numbers: Array) -> Any:
        return np.sqrt(np.cov(numbers, aweights=weights, ddof=0))

    with np.errstate(all="ignore"):
        return float(100 * deviation(given - true) / deviation(true))


def _as_figure(name: str, value: Any) -> float | None:
    try:
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"task.report got {name}={value!r}; give a single number.") from None
    return number if math.isfinite(number) else None
