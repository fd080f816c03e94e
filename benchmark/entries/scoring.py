"""A contender's figures on one problem, as plain data. `compare` and sweeps share this."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any, cast

from type_mating.baselines.exact.budget import is_large
from type_mating.baselines.policies import Policy, Recurrent
from type_mating.baselines.registry import BATCH, require_applies
from type_mating.baselines.rules.batch import batch_rule
from type_mating.core.errors import notify
from type_mating.envs.interface.problem import BaseProblem
from type_mating.evaluation.adapters import as_policy
from type_mating.evaluation.gain import Evaluation, arrival_gain, evaluate, scored
from type_mating.evaluation.maps import has_maps, policy_map, recipe_reach, telling_slice
from type_mating.evaluation.metering import unmetered
from type_mating.evaluation.regret import regret
from type_mating.evaluation.resolving import Contender, Made, make
from type_mating.evaluation.task import Training

from ..store import class_of

_TUNED = ("level", "weight")  # what a baseline may have chosen for a problem


def score(
    contender: Contender,
    problem: BaseProblem,
    *,
    seed: int,
    steps: int | None,
    periods: int | None,
    mask: bool = True,
    curves: bool = False,
    with_map: bool = False,
    by_action: bool = False,
    arrivals: int = 0,
    out: Path | None = None,
) -> dict[str, Any]:
    """An `Evaluation`'s figures, the `floor` of its score, and the policy's `class` and origin.

    `seed` is for training alone; a simulation has the seed `arrivals`. A learner's files go to
    `out`. `with_map` adds a policy map, and `by_action` the breakdown of `regret`, where the
    policy has them.
    """
    figures: dict[str, Any] = {}
    if contender.is_baseline(BATCH):
        figures |= _batch_figures(problem)
    else:
        made = make(contender, problem, seed, steps, curves, out)
        with unmetered():
            policy = as_policy(problem, made.source, mask=mask)
            result = evaluate(problem, policy, periods=periods, seed=arrivals)
            if by_action and result.exact and result.bound.exact and not is_large(problem):
                figures |= _action_figures(problem, policy)
            if with_map and has_maps(problem) and not isinstance(policy, Recurrent):
                figures |= _map_figures(problem, policy)
        figures = result.to_dict() | _origin(contender, made) | figures
        if contender.has_run_folder:
            figures["recipe"] = _keep_agent(contender, made, result, out)
        if result.lane_gains:
            figures["lane_gains"] = [float(f"{gain:.8g}") for gain in result.lane_gains]
    known = class_of(contender.kind, contender.source, [cast(Training, figures)])
    return figures | {"floor": arrival_gain(problem), "class": known}


def _origin(contender: Contender, made: Made) -> dict[str, Any]:
    """How a policy came about: what a learner used, or what a baseline chose."""
    source = made.source
    if made.task:
        return dict(made.task.record(made.seconds))
    if contender.kind == "baseline":
        return {key: getattr(source, key) for key in _TUNED if hasattr(source, key)}
    kept = source.results.keys() & {"steps_used", "training_seconds", "access"}
    return {"track": source.track, "steps": source.steps} | {k: source.results[k] for k in kept}


def _keep_agent(
    contender: Contender, made: Made, result: Evaluation, out: Path | None
) -> dict[str, Any]:
    """All the settings of one of our agents. It is saved as a run folder in `out`."""
    from type_mating.agents.runs import save_run
    from type_mating.agents.settings import settings_for
    from type_mating.agents.training import finished_run

    settings = settings_for(contender.source, contender.settings)
    if out and (task := made.task):
        seconds = round(made.seconds - task.reporting_seconds, 2)
        save_run(finished_run(task, contender.source, settings, made.source, result, seconds), out)
    return dataclasses.asdict(settings)


def _action_figures(problem: BaseProblem, policy: Policy) -> dict[str, Any]:
    losses = regret(problem, policy, top=0)
    if losses.holding is None:  # the optimum reaches more states than the policy does
        return {}
    return {"actions": list(map(dataclasses.asdict, losses.actions)), "holding": losses.holding}


def _map_figures(problem: BaseProblem, policy: Policy) -> dict[str, Any]:
    try:
        plane = telling_slice(problem, policy)
        drawn = policy_map(problem, policy, reach=max(recipe_reach(problem), 8), **plane)
    except (Exception, SystemExit) as error:  # a policy may fail in states it never reaches
        notify(f"The policy has no map: asked about other states, it raised {error!r}.")
        return {}
    return {
        "map": [" ".join(map(str, row)) for row in drawn.actions.tolist()],
        "map_slice": {**plane, "stochastic": drawn.stochastic},
    }


def _batch_figures(problem: BaseProblem) -> dict[str, Any]:
    require_applies(BATCH, problem)
    rule = batch_rule(problem)
    rates = (rule.mean_stock, 0.0, 0.0)
    result = scored(problem, rule.gain, "exact" if rule.gain.exact else "simulated", rates, None)
    return result.to_dict() | {"size": rule.size}
