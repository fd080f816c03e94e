"""Training the package's agents, as entries of the benchmark or into a run folder."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Mapping
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from type_mating.core.errors import InputError, whole_number
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, library_versions, refuse_overwrite, write_whole
from type_mating.envs.problems import ProblemLike, load_problem
from type_mating.evaluation.adapters import Preprocess, as_policy
from type_mating.evaluation.gain import Evaluation, evaluate
from type_mating.evaluation.task import CurvePoint, Task, curve_csv, curve_point

from .build import learner_for, usual_torch
from .runs import Run, check_destination, save_run
from .settings import AnySettings, settings_for


def log_point(logger: Logger, point: CurvePoint) -> None:
    """Write a point of a learning curve to a model's logger, beside its step."""
    logger.record("type_mating/gain", point.gain)
    if point.gap_percent is not None:
        logger.record("type_mating/gap_percent", point.gap_percent)
    logger.record("time/total_timesteps", point.steps, exclude="tensorboard")
    logger.dump(point.steps)


class GapCallback(BaseCallback):
    """Record the greedy policy's gain and gap during any SB3 or sb3-contrib training.

    Points go to `curve`, to the CSV file `path` if one is given, and to the model's logger as
    `type_mating/gain` and `type_mating/gap_percent`, and so to TensorBoard if the model has a
    `tensorboard_log`. Evaluation draws no random numbers that the training uses.

    Args:
        problem: a name, a problem file or a problem.
        every: the environment steps between points. The first point is the policy before any
            step, and the last is the final policy.
        path: a CSV file, which is written anew at each point.
        force: whether `path` may exist already.
        preprocess: as in `evaluate`, for a model behind a wrapper of your own.

    Attributes:
        curve: the points so far.

    Raises:
        InputError: if `path` exists and `force` is not set.
    """

    def __init__(
        self,
        problem: ProblemLike,
        every: int = 50_000,
        path: PathLike | None = None,
        *,
        force: bool = False,
        preprocess: Preprocess | None = None,
    ) -> None:
        super().__init__()
        self._problem, self._every = load_problem(problem), whole_number("every", every, 1)
        self._path, self._preprocess = path, preprocess
        self.curve: list[CurvePoint] = []
        if path is not None:
            refuse_overwrite(path, force)

    def _on_training_start(self) -> None:
        if not self.curve or self.curve[-1].steps != self.model.num_timesteps:
            self._record()

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every != self.curve[-1].steps // self._every:
            self._record()
        return True

    def _on_training_end(self) -> None:
        if self.curve[-1].steps == self.model.num_timesteps:
            self.curve.pop()  # it was taken before the last update
        self._record()

    def _record(self) -> None:
        policy = as_policy(self._problem, self.model, preprocess=self._preprocess)
        point = curve_point(self._problem, policy, self.model.num_timesteps)
        self.curve.append(point)
        log_point(self.logger, point)
        if self._path is not None:
            write_whole(self._path, curve_csv(self.curve), force=True)


def learn(
    task: Task,
    algorithm: str,
    settings: AnySettings | None = None,
    *,
    curve_points: int = 8,
    callback: BaseCallback | None = None,
    progress: bool = True,
    tensorboard: PathLike | None = None,
) -> Any:
    """The entry behind each of the package's agents: train, and give the last model."""
    settings = settings or settings_for(algorithm)
    reported, remark = -1, ""

    def report(model: Any) -> None:
        nonlocal remark
        task.report(model)
        if task.curve and task.curve[-1].steps == task.steps_used:
            point = task.curve[-1]
            remark = "" if point.gap_percent is None else f"gap {point.gap_percent:.2f}%"
            if isinstance(model, BaseAlgorithm):
                log_point(model.logger, point)

    def watch(model: Any, share: float) -> None:
        nonlocal reported
        if curve_points and int(share * curve_points) > reported:  # from step 0 on
            reported = int(share * curve_points)
            report(model)
        update(share, remark)

    with usual_torch(), progress_bar(f"Training {algorithm}", progress) as update:
        learner = learner_for(task, algorithm, settings, tensorboard)
        learner.learn(functools.partial(watch, learner.model), callback)
        if curve_points:
            report(learner.model)
    return learner.model


def train(
    problem: ProblemLike,
    algorithm: str = "ppo",
    *,
    seed: int = 0,
    steps: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    settings: Mapping[str, Any] | None = None,
    curve_points: int = 8,
    callback: BaseCallback | None = None,
    tensorboard: PathLike | None = None,
    progress: bool = True,
) -> Run:
    """Train an agent and evaluate its final policy. The same seed gives the same weights.

    Args:
        problem: a name, a problem file or a problem of any model.
        algorithm: a general agent, "afterstate", "ppo-plain", "ppo-average" or "dqn-plain"; a
            structured one, "ppo-free", "dqn-free" or "ppo-memory"; or an informed one, "ppo" or
            "dqn".
        seed: for all of the training's randomness.
        steps: the most environment steps to take; by default 1.5 million, or a ladder's budget.
        out: a folder to save the run in. It appears only once the run is complete.
        force: whether a run that is in `out` already may be replaced.
        settings: changes to the algorithm's settings, such as `{"hidden": [64, 64]}`.
        curve_points: how often the policy is evaluated for the learning curve, besides at step 0.
            With 0 the curve has the final policy alone.
        callback: an SB3 callback of your own.
        tensorboard: a folder for TensorBoard logs.
        progress: whether to show a progress bar on a terminal.

    Returns:
        The run, with its model, results and learning curve.

    Raises:
        InputError: for an unknown algorithm or setting, too few steps, or an `out` that is taken.

    Example:
        >>> from type_mating.agents import train
        >>> run = train("queue2", "dqn", steps=800, curve_points=1)
        >>> [point.steps for point in run.curve]
        [0, 800]
    """
    if algorithm == "estimate":
        raise InputError(
            "estimate has no weights to keep, and learns in seconds; name it as the policy in "
            "compare, benchmark or evaluate."
        )
    problem, chosen = load_problem(problem), settings_for(algorithm, settings)
    if out is not None:
        check_destination(out, force)
    task, started = Task(problem, seed, steps), time.perf_counter()
    model = learn(
        task,
        algorithm,
        chosen,
        curve_points=whole_number("curve_points", curve_points, 0),
        callback=callback,
        progress=progress,
        tensorboard=tensorboard,
    )
    seconds = time.perf_counter() - started - task.reporting_seconds
    run = finished_run(task, algorithm, chosen, model, evaluate(problem, model), seconds)
    if out is not None:
        save_run(run, out, force=force)
    return run


def finished_run(
    task: Task,
    algorithm: str,
    settings: AnySettings,
    model: Any,
    result: Evaluation,
    seconds: float,
) -> Run:
    """The run of a model that `learn` trained in so many seconds, and that scored `result`."""
    last = CurvePoint(task.steps_used, result.gain, result.gap_percent, result.exact)
    spent = {"steps_used": task.steps_used, "training_seconds": seconds}
    return Run(
        algorithm=algorithm,
        track=task.track,
        seed=task.seed,
        steps=task.steps,
        settings=dataclasses.asdict(settings),
        versions=library_versions(),
        results=result.to_dict() | spent | {"access": dataclasses.asdict(task.access)},
        curve=(*(point for point in task.curve if point.steps < last.steps), last),
        model=model,
        problem=task._problem,  # reading `task.problem` would make the task an informed one
    )
