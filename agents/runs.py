"""Run folders: `run.json`, `weights.safetensors` and `curve.csv`. Loading unpickles nothing."""

from __future__ import annotations

import csv
import importlib.resources
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors.torch

from type_mating.baselines.markov_check import own_randomness
from type_mating.baselines.policies import Policy
from type_mating.core.errors import InputError, unknown, whole_number
from type_mating.core.storage import (
    PathLike,
    check_writable,
    checksum,
    read_record,
    refuse_overwrite,
    whole_folder,
    write_record,
    write_whole,
)
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, load_problem, problem_from_dict, problem_to_dict
from type_mating.evaluation.adapters import as_policy
from type_mating.evaluation.resolving import run_folder
from type_mating.evaluation.task import CurvePoint, Task, curve_csv, ladder_steps

from .build import learner_for, usual_torch, weights_of
from .upgrades import stored_settings

FORMAT_VERSION = 1
_RECORD, _WEIGHTS, _CURVE = "run.json", "weights.safetensors", "curve.csv"
_PLAIN = ("algorithm", "track", "seed", "steps", "settings", "versions", "results")


@dataclass(frozen=True, eq=False)
class Run:
    """A trained agent.

    Attributes:
        problem: what it was trained on.
        algorithm: the agent's name, such as "ppo".
        track: "informed" or "model-free".
        seed: of the training.
        steps: the budget.
        settings: all of the algorithm's settings.
        versions: of the libraries that it was trained with.
        curve: the policy's gain and gap during the training.
        results: the final policy's `Evaluation` as plain data, with `steps_used`,
            `training_seconds` and the task's `access`.
        model: the Stable-Baselines3 model, or the torch module of `afterstate`. A loaded one has
            its weights, but a fresh optimiser.
    """

    problem: BaseProblem
    algorithm: str
    track: str
    seed: int
    steps: int
    settings: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    results: dict[str, Any] = field(repr=False)
    curve: tuple[CurvePoint, ...] = field(repr=False)
    model: Any = field(repr=False)

    @property
    def policy(self) -> Policy:
        """The greedy policy, for a batch of observations or a single one."""
        return as_policy(self.problem, self.model)


def check_destination(folder: PathLike, force: bool) -> None:
    """Raise unless a run may be saved as `folder`. Even `force` replaces nothing but a run."""
    path = Path(folder)
    check_writable(path.parent)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not path.is_dir() or {p.name for p in path.iterdir()} - {_RECORD, _WEIGHTS, _CURVE}:
        raise InputError(f"{folder} exists and holds more than a run; choose another folder.")
    refuse_overwrite(folder, force)


def save_run(run: Run, folder: PathLike, *, force: bool = False) -> None:
    """Write a run folder, whole or not at all."""
    check_destination(folder, force)
    weights = safetensors.torch.save(weights_of(run.model))
    curve = curve_csv(run.curve)
    record = {"format_version": FORMAT_VERSION, "problem": problem_to_dict(run.problem)}
    record |= {key: getattr(run, key) for key in _PLAIN}
    record["checksums"] = {_WEIGHTS: checksum(weights), _CURVE: checksum(curve.splitlines())}
    with whole_folder(folder) as draft:
        write_whole(draft / _WEIGHTS, weights)
        write_whole(draft / _CURVE, curve)
        write_record(draft / _RECORD, record)


def load_run(folder: PathLike, problem: str | None = None, seed: int | None = None) -> Run:
    """Open a run folder of this or an earlier release.

    Args:
        folder: where `train` saved the run; or `SWEEP:LABEL`, for an agent that a sweep trained.
        problem: the name of the sweep's problem, if it has several.
        seed: which of the sweep's seeds; by default the lowest.

    Returns:
        The run, with the network and the settings that it was trained with.

    Raises:
        InputError: if the folder is no finished run, or one of its files is damaged.
    """
    path = run_folder(folder, problem, seed)
    if not (path / _RECORD).is_file():
        raise InputError(f"{folder} is not a finished run: it has no {_RECORD}.")
    record = read_record(path / _RECORD, FORMAT_VERSION)
    try:
        weights = (path / _WEIGHTS).read_bytes()
        lines = (path / _CURVE).read_text("utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
    for name, content in ((_WEIGHTS, weights), (_CURVE, lines)):
        if checksum(content) != record["checksums"][name]:
            raise InputError(f"{path / name} is truncated, edited or from another run; restore it.")

    trained_on, algorithm = problem_from_dict(record["problem"]), record["algorithm"]
    task = Task(trained_on, record["seed"], record["steps"])
    settings = stored_settings(algorithm, record["settings"])
    with usual_torch(), own_randomness():  # the caller's random numbers stay as they were
        learner = learner_for(task, algorithm, settings)
        learner.restore(safetensors.torch.load(weights), record["results"]["steps_used"])
    curve = tuple(
        CurvePoint(int(steps), float(gain), float(gap) if gap else None, exact == "True")
        for steps, gain, gap, exact in csv.reader(lines[1:])
    )
    plain = {key: record[key] for key in _PLAIN}
    return Run(problem=trained_on, curve=curve, model=learner.model, **plain)


def load_published(problem: ProblemLike, agent: str, seed: int = 0) -> Run:
    """Open a trained agent that comes with the package, as `load_run` does.

    Args:
        problem: a name, a problem file or a problem, on which the agent is published.
        agent: "ppo", "dqn" or "afterstate".
        seed: of the training. The package has the weights of seed 0.

    Returns:
        The run. Of several, it is the one with the most steps.

    Raises:
        InputError: if there is no such run. It says which there are.

    Examples:
        >>> run = load_published("paper-11", "ppo")
        >>> run.steps, run.results["gap_percent"] < 0.1
        (1500000, True)
    """
    problem, seed = load_problem(problem), whole_number("seed", seed, 0)
    files = Path(str(importlib.resources.files("type_mating.published"))).glob("*/files/*/run.json")
    runs = {file.parent: read_record(file, FORMAT_VERSION) for file in files}
    if agent not in (agents := sorted({run["algorithm"] for run in runs.values()})):
        raise unknown("published agent", agent, agents)
    budget = ladder_steps(problem)  # the rungs of `data` differ in nothing else
    runs = {
        path: run
        for path, run in runs.items()
        if run["algorithm"] == agent
        and budget in (None, run["steps"])
        and problem_from_dict(run["problem"]) == problem
    }
    if not runs:
        raise InputError(
            f"{agent} is not published on {problem!r}. `type-mating report --published` shows "
            "where it is, and `train` trains it on any problem."
        )
    if not (paths := sorted(path for path in runs if runs[path]["seed"] == seed)):
        raise InputError(
            f"The package has no weights of {agent} on {problem.name} with seed {seed}, only of "
            "seed 0. `train` with that seed repeats the run."
        )
    return load_run(max(paths, key=lambda path: runs[path]["steps"]))
