"""`bound`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from type_mating.baselines.bounds.upper import METHODS, upper_bound
from type_mating.baselines.registry import baseline
from type_mating.baselines.simulation import DEFAULT_PERIODS
from type_mating.benchmark.wording import fixed, method_of, money_decimals
from type_mating.core.errors import whole_number
from type_mating.evaluation.gain import evaluate, gap_and_score

from . import options
from .output import print_json, print_table


def bound(
    name: options.ProblemName,
    method: Annotated[str, typer.Option(help=f"One of: {', '.join(METHODS)}.")] = "hindsight",
    effort: Annotated[
        float, typer.Option(help="Scales the work of hindsight, from 0.01 to 100.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(help="The seed of the arrivals that hindsight draws.")] = 0,
    periods: options.Periods = DEFAULT_PERIODS,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Compute a gain that no policy passes, for a problem too large to solve.

    The hindsight bound takes a few minutes, and is shown beside the gain of lookahead.

    Example: type-mating bound panel16-h0.1
    """
    problem = options.problem_at(name, capacity)
    whole_number("--periods", periods, 1)
    found = upper_bound(problem, method, effort=effort, seed=seed)
    figures: dict[str, Any] = {"problem": problem.name, "bound": vars(found), "label": found.label}
    decimals = money_decimals(problem.value_scale)
    rows = [(found.label, found.value, "exact" if found.exact else "proved")]
    closing = ""
    if found.estimate is not None:
        result = evaluate(problem, baseline("lookahead", problem), periods=periods)
        usual, scored = result.bound, result.to_dict()
        gap = gap_and_score(problem, result.gain, found)[0]
        figures |= {"effort": effort, "seed": seed, "usual_bound": vars(usual), "gap_percent": gap}
        figures["lookahead"] = {k: scored[k] for k in ("gain", "low", "high", "exact", "method")}
        margin = found.value - found.estimate
        rows = [
            (usual.label, usual.value, "exact" if usual.exact else "proved"),
            (
                found.label,
                found.value,
                f"simulated {found.estimate:.{decimals}f} ±{margin:.{decimals}f}",
            ),
            ("lookahead", result.gain, method_of(scored, decimals)),
        ]
        closing = f"\nThe gap from lookahead to the hindsight bound is {fixed(gap, 2, '%')}."
        if usual.value <= found.value:
            closing += f" The {usual.label} is tighter here."
    if as_json:
        return print_json(figures)
    print(f"{problem}\n")
    cells = [(label, fixed(value, decimals), how) for label, value, how in rows]
    print_table(["", "gain a period", "method"], cells, "lrl")
    if closing:
        print(closing)
    return None
