"""A contender's policy for a problem, with the facts that a result records about it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from type_mating.baselines.policies import Policy
from type_mating.envs.interface.problem import BaseProblem
from type_mating.evaluation.gain import Evaluation
from type_mating.evaluation.resolving import Contender, make
from type_mating.evaluation.resolving import running as running  # MOVED
from type_mating.evaluation.task import Task

from ..store import track_of

_TUNED = ("level", "weight")  # what a baseline may have chosen for a problem


@dataclass(frozen=True)
class Prepared:
    """A contender's policy, and as plain data how it came about.

    `save`, given the policy's evaluation, writes one of our agents as a run folder.
    """

    policy: Policy
    facts: dict[str, Any] = field(default_factory=dict)
    save: Callable[[Evaluation], None] | None = None


def prepare(
    contender: Contender,
    problem: BaseProblem,
    seed: int,
    steps: int,
    curves: bool = False,
    out: Path | None = None,
) -> Prepared:
    """Compute, load or train a contender's policy. `out` is for the files of a learner."""
    made = make(contender, problem, seed, steps, curves, out)
    source, task = made.source, made.task
    if contender.kind == "baseline":
        tuned = {key: getattr(source, key) for key in _TUNED if hasattr(source, key)}
        return Prepared(source, tuned)
    if task is None:  # a run
        kept = ("steps_used", "training_seconds", "access")
        spent = {key: source.results[key] for key in kept if key in source.results}
        return Prepared(made.policy, {"track": source.track, "steps": source.steps} | spent)
    facts = _spent(task, made.seconds)
    if not contender.is_sb3_agent:
        return Prepared(made.policy, facts)

    from type_mating.agents.recipes import settings_for
    from type_mating.agents.runs import save_run
    from type_mating.agents.training import finished_run

    settings, seconds = (
        settings_for(contender.source, contender.settings),
        facts["training_seconds"],
    )

    def save(result: Evaluation) -> None:
        save_run(finished_run(task, contender.source, settings, source, result, seconds), task.out)

    return Prepared(made.policy, {"recipe": dataclasses.asdict(settings)} | facts, save)


def _spent(task: Task, seconds: float) -> dict[str, Any]:
    curve = task.curve if any(point.steps for point in task.curve) else []  # one point is no curve
    return {
        "track": track_of(task.track, task.steps_used),
        "access": dataclasses.asdict(task.access),
        "steps": task.steps,
        "steps_used": task.steps_used,
        "over_budget": task.steps_used > task.steps,
        "training_seconds": round(seconds - task.reporting_seconds, 2),
        "curve": [[p.steps, p.gain, p.gap_percent, p.exact] for p in curve],
        "start_gain": next((point.gain for point in task.curve if point.steps == 0), None),
    } | ({"reported": task.reported} if task.reported else {})
