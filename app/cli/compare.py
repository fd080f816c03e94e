"""`compare`."""

from __future__ import annotations

from typing import Any

from type_mating.baselines.bounds.upper import upper_bound
from type_mating.baselines.simulation import DEFAULT_PERIODS
from type_mating.benchmark import ranking
from type_mating.benchmark.contenders import BASELINE_NAMES
from type_mating.benchmark.wording import fixed, method_of, money_decimals
from type_mating.envs.catalog import DEFAULT_PROBLEM
from type_mating.evaluation.task import DEFAULT_STEPS

from . import options
from .output import if_interrupted, print_json, print_table


def compare(
    name: options.ProblemName = DEFAULT_PROBLEM,
    policies: options.Policies = None,
    only: options.Only = False,
    seed: options.Seed = 0,
    steps: options.Steps = DEFAULT_STEPS,
    periods: options.Periods = DEFAULT_PERIODS,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Rank the baselines, and any policies of yours, on one problem.

    Example: type-mating compare paper-11 runs/mine
    """
    problem = options.problem_at(name, capacity)
    names = options.named_policies(policies, only, BASELINE_NAMES)
    with if_interrupted("Nothing was saved."):
        rows = ranking.compare(problem, names, seed=seed, steps=steps, periods=periods)
    bound, fluid = upper_bound(problem), problem.model.fluid_bound
    if as_json:
        summary = {"problem": problem.name, "bound": vars(bound), "fluid_bound": fluid}
        return print_json(summary | {"policies": rows})
    decimals = money_decimals(problem.value_scale)
    print(f"{problem}\n")
    print_table(
        [
            "policy",
            "gain",
            f"gap to {'optimum' if bound.exact else 'bound'}",
            "stock",
            "vs arrival",
            "method",
        ],
        [
            [
                _label(row),
                fixed(row["gain"], decimals),
                fixed(row["gap_percent"], 3, "%"),
                fixed(row["mean_stock"], 2),
                fixed(row["improvement_percent"], 1, "%", "+"),
                method_of(row, decimals),
            ]
            for row in rows
        ],
        "lrrrrl",
    )
    print("\nGain is reward per period, stock is mean pairs held, and ± is a 95% interval.")
    if not bound.exact and bound.method != "fluid":
        print(f"Gaps are from the {bound.label}, {bound.value:.{decimals}f}.")
    print(f"No rule of any kind passes the fluid bound, {fluid:.{decimals}f}.")
    for row in rows:
        if row["illegal_rate"] >= 5e-4:
            print(f"{row['policy']} acts illegally in {row['illegal_rate']:.1%} of periods.")
        if row["capacity_rate"] >= 0.01:
            print(f"Capacity binds {row['policy']} in {row['capacity_rate']:.1%} of periods.")
    return None


def _label(row: dict[str, Any]) -> str:
    details = [f"{key} {row[key]}" for key in ("level", "size") if row.get(key, 1) > 1]
    details += [row["track"]] if "track" in row else []
    details += ["over budget"] if row.get("over_budget") else []
    return str(row["policy"]) + (f" ({', '.join(details)})" if details else "")
