"""Watching a Stable-Baselines3 training against the optimum."""

from __future__ import annotations

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from type_mating.core.errors import whole_number
from type_mating.core.storage import PathLike, refuse_overwrite, write_whole
from type_mating.envs.problems.files import ProblemLike, load_problem
from type_mating.evaluation.task import CurvePoint, curve_csv, curve_point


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
    ) -> None:
        super().__init__()
        self._problem, self._every = load_problem(problem), whole_number("every", every, 1)
        self._path = path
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
        point = curve_point(self._problem, self.model, self.model.num_timesteps)
        self.curve.append(point)
        log_point(self.logger, point)
        if self._path is not None:
            write_whole(self._path, curve_csv(self.curve), force=True)
