"""A contender's figures on one problem, as plain data. `compare` and sweeps share this."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from type_mating.baselines.policies import Policy, Recurrent
from type_mating.baselines.registry import BATCH, require_applies
from type_mating.baselines.rules.batch import batch_rule
from type_mating.core.errors import notify
from type_mating.envs.interface.problem import BaseProblem
from type_mating.evaluation.gain import Evaluation, evaluate, scored
from type_mating.evaluation.gaps import arrival_gain
from type_mating.evaluation.maps import commonest_types, has_maps, policy_map
from type_mating.evaluation.resolving import Contender, Made, make

_TUNED = ("level", "weight")  # what a baseline may have chosen for a problem


def score(
    contender: Contender,
    problem: BaseProblem,
    *,
    seed: int,
    steps: int,
    periods: int,
    curves: bool = False,
    with_map: bool = False,
    arrivals: int = 0,
    out: Path | None = None,
) -> dict[str, Any]:
    """An `Evaluation`'s figures, the `floor` of its score, and how the policy came about.

    `seed` is for training alone; a simulation has the seed `arrivals`. A learner's files go to
    `out`.
    """
    if contender.is_baseline(BATCH):
        return _batch_figures(problem) | {"floor": arrival_gain(problem)}
    made = make(contender, problem, seed, steps, curves, out)
    policy = made.policy
    result = evaluate(problem, policy, periods=periods, seed=arrivals)
    figures = result.to_dict() | {"floor": arrival_gain(problem)} | _origin(contender, made)
    if contender.is_sb3_agent:
        figures["recipe"] = _keep_agent(contender, made, result, out)
    if result.lane_gains:
        figures["lane_gains"] = [float(f"{gain:.8g}") for gain in result.lane_gains]
    if with_map and has_maps(problem) and not isinstance(policy, Recurrent):
        figures |= _map_figures(problem, policy)
    return figures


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
    from type_mating.agents.recipes import settings_for
    from type_mating.agents.runs import save_run
    from type_mating.agents.training import finished_run

    settings = settings_for(contender.source, contender.settings)
    if out and (task := made.task):
        seconds = round(made.seconds - task.reporting_seconds, 2)
        save_run(finished_run(task, contender.source, settings, made.source, result, seconds), out)
    return dataclasses.asdict(settings)


def _map_figures(problem: BaseProblem, policy: Policy) -> dict[str, Any]:
    try:
        drawn = policy_map(problem, policy, commonest_types(problem), reach=8)
    except (Exception, SystemExit) as error:  # a policy may fail in states it never reaches
        notify(f"The policy has no map: asked about other states, it raised {error!r}.")
        return {}
    return {
        "map": [" ".join(map(str, row)) for row in drawn.actions.tolist()],
        "map_slice": {"types": list(drawn.types), "stochastic": drawn.stochastic},
    }


def _batch_figures(problem: BaseProblem) -> dict[str, Any]:
    require_applies(BATCH, problem)
    rule = batch_rule(problem)
    rates = (rule.mean_stock, 0.0, 0.0)
    result = scored(problem, rule.gain, "exact" if rule.gain.exact else "simulated", rates, None)
    return result.to_dict() | {"size": rule.size}
