"""One run: making a contender's policy for a problem, and its figures as plain data."""

from __future__ import annotations

import base64
import dataclasses
from pathlib import Path
from typing import Any, cast

from type_mating.baselines.exact.budget import is_large
from type_mating.baselines.exact.chain import Chain
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.policies import Policy, Recurrent
from type_mating.baselines.registry import BASELINES, BATCH, require_applies
from type_mating.baselines.rules.mate_all import batch_rule
from type_mating.core.errors import notify
from type_mating.envs.interface.problem import BaseProblem
from type_mating.evaluation.adapters import as_policy
from type_mating.evaluation.gain import Evaluation, arrival_gain, evaluate, scored
from type_mating.evaluation.maps import has_maps, policy_map, recipe_reach, telling_slice
from type_mating.evaluation.metering import unmetered
from type_mating.evaluation.regret import regret_of
from type_mating.evaluation.resolving import Contender, Made, make
from type_mating.evaluation.stored import policy_bytes
from type_mating.evaluation.task import Training

from .store import class_of

_TUNED = ("level", "weight")  # what a baseline may have chosen for a problem


def score(
    contender: Contender,
    problem: BaseProblem,
    *,
    seed: int,
    periods: int | None,
    steps: int | None = None,
    mask: bool = True,
    curves: bool = False,
    with_map: bool = False,
    by_action: bool = False,
    with_policy: bool = False,
    arrivals: int = 0,
    out: Path | None = None,
) -> dict[str, Any]:
    """An `Evaluation`'s figures, the `floor` of its score, and the policy's `class` and origin.

    `seed` is for training alone; a simulation has the seed `arrivals`. A learner's files go to
    `out`. `with_map` adds a policy map, `by_action` the breakdown of `regret`, and `with_policy`
    the stored policy in base 64, where the policy has them.
    """
    if contender.is_baseline(BATCH):
        figures = _batch_figures(problem)
    else:
        made = make(contender, problem, seed, steps, curves, out)
        with unmetered():
            policy = as_policy(problem, made.source, mask=mask)
            result = evaluate(problem, policy, periods=periods, seed=arrivals)
            figures = figures_of(problem, result, by_action) | _origin(contender, made)
            if with_map and has_maps(problem) and not isinstance(policy, Recurrent):
                figures |= _map_figures(problem, policy, result)
            if with_policy:
                figures |= _policy_data(contender, result, arrivals, periods)
        if contender.has_run_folder:
            figures["recipe"] = _keep_agent(contender, made, result, out)
    return {
        "class": class_of(contender.kind, contender.source, [cast(Training, figures)])
    } | figures


def figures_of(problem: BaseProblem, result: Evaluation, by_action: bool) -> dict[str, Any]:
    """All that a result says of how good a policy is."""
    figures = result.to_dict() | {"floor": arrival_gain(problem)}
    if result.lane_gains:
        figures["lane_gains"] = [float(f"{gain:.8g}") for gain in result.lane_gains]
    if by_action and result.exact and result.bound.exact and not is_large(problem):
        losses = regret_of(cast(Chain, result._source), solve(problem), top=0)
        if losses.holding is not None:  # else the optimum reaches too many states
            figures["actions"] = list(map(dataclasses.asdict, losses.actions))
            figures["holding"] = losses.holding
    return figures


def _policy_data(
    contender: Contender, result: Evaluation, arrivals: int, periods: int | None
) -> dict[str, str]:
    """A play takes megabytes, so it is not kept of a baseline that can simply be played again."""
    simulated = result.method == "simulated"
    if simulated and contender.kind == "baseline" and not BASELINES[contender.source].fitted:
        return {}
    assert result._source is not None
    if (data := policy_bytes(result._source, arrivals, periods)) is None:
        notify("The policy is too large to be stored, so this run cannot be verified.")
        return {}
    return {"policy_data": base64.b64encode(data).decode()}


def _origin(contender: Contender, made: Made) -> dict[str, Any]:
    """How a policy came about: what a learner used, or what a baseline chose."""
    if contender.kind == "baseline":
        return {key: getattr(made.source, key) for key in _TUNED if hasattr(made.source, key)}
    return dict(made.task.record(made.seconds)) if made.task else made.origin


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


def _map_figures(problem: BaseProblem, policy: Policy, result: Evaluation) -> dict[str, Any]:
    plane = telling_slice(problem, result._source if isinstance(result._source, Chain) else None)
    try:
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
    return figures_of(problem, result, by_action=False) | {"size": rule.size}
