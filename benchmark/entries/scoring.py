"""A contender's figures on one problem, as plain data. `compare` and sweeps share this."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from type_mating.baselines.policies import Policy, Recurrent
from type_mating.baselines.registry import BATCH, require_applies
from type_mating.baselines.rules.batch import batch_rule
from type_mating.core.errors import notify
from type_mating.envs.interface.problem import BaseProblem
from type_mating.evaluation.gain import evaluate, scored
from type_mating.evaluation.gaps import arrival_gain
from type_mating.evaluation.maps import commonest_types, has_maps, policy_map

from .contenders import Contender
from .preparing import prepare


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
    prepared = prepare(contender, problem, seed, steps, curves, out)
    result = evaluate(problem, prepared.policy, periods=periods, seed=arrivals)
    if out and prepared.save:
        prepared.save(result)
    figures = result.to_dict() | {"floor": arrival_gain(problem)} | prepared.facts
    if result.lane_gains:
        figures["lane_gains"] = [float(f"{gain:.8g}") for gain in result.lane_gains]
    if with_map and has_maps(problem) and not isinstance(prepared.policy, Recurrent):
        figures |= _map_figures(problem, prepared.policy)
    return figures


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
