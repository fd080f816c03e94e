"""A contender's figures on one problem, as plain data. `compare` and sweeps share this."""

from __future__ import annotations

from typing import Any

from type_mating.baselines.rules.batch import batch_rule
from type_mating.envs.paired.problem import Problem
from type_mating.evaluation.gain import evaluate, scored
from type_mating.evaluation.maps import policy_map

from .contenders import BATCH, Contender, prepare


def score(
    contender: Contender,
    problem: Problem,
    *,
    seed: int,
    steps: int,
    periods: int,
    curves: bool = False,
    with_map: bool = False,
) -> dict[str, Any]:
    """An `Evaluation`'s figures and how the policy came about.

    `seed` is for training alone: every simulation has the arrivals of seed 0.
    """
    if contender.source == BATCH:
        return _batch_figures(problem)
    prepared = prepare(contender, problem, seed, steps, curves)
    result = evaluate(problem, prepared.policy, periods=periods)
    figures = result.to_dict() | prepared.facts
    if result.lane_gains:
        figures["lane_gains"] = [float(f"{gain:.8g}") for gain in result.lane_gains]
    if with_map and problem.num_types > 1:
        rows = policy_map(problem, prepared.policy, reach=8).actions.tolist()
        figures["map"] = [" ".join(map(str, row)) for row in rows]
    return figures


def _batch_figures(problem: Problem) -> dict[str, Any]:
    rule = batch_rule(problem)
    rates = (rule.mean_stock, 0.0, 0.0)
    result = scored(problem, rule.gain, "exact" if rule.gain.exact else "simulated", rates, None)
    return result.to_dict() | {"size": rule.size}
