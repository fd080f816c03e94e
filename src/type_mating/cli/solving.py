"""`solve` and `bound`: the optimum, or a gain that no policy passes."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.baselines.bounds.hindsight import REFERENCE
from type_mating.baselines.bounds.upper import METHODS, Bound, upper_bound
from type_mating.baselines.exact import solver
from type_mating.baselines.exact.budget import count_states, fits, tables_fit
from type_mating.baselines.exact.stored import has_solution
from type_mating.baselines.rules.thresholds import solve_two_types
from type_mating.benchmark.store import read_plan
from type_mating.benchmark.sweep.running import add_bounds
from type_mating.benchmark.wording import method_of
from type_mating.core.errors import InputError, TooLargeError, notify, whole_number
from type_mating.core.storage import write_csv
from type_mating.core.text import fixed, money_decimals, one_line
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import describe_action, pair_action, problem_from_dict
from type_mating.envs.problems.catalog import DEFAULT_PROBLEM, find_named
from type_mating.evaluation.gain import evaluate, gap_and_score

from . import options
from .output import print_json, print_table


def solve(
    name: options.ProblemName = DEFAULT_PROBLEM,
    matings: Annotated[
        str, typer.Option(help="A period allows: env (the environment's actions), one, or any.")
    ] = "env",
    thresholds: Annotated[
        Path | None, typer.Option(help="Write H2's thresholds to this CSV file.")
    ] = None,
    decisions: Annotated[
        Path | None, typer.Option(help="Write the optimal decisions to this CSV file.")
    ] = None,
    max_stock: Annotated[
        int | None, typer.Option(help="The most stock that --decisions covers.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Keep the solution in this folder. An interrupted solve resumes there."),
    ] = None,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Compute the optimal gain, and export rules as CSV.

    Example: type-mating solve paper-11 --thresholds h2.csv --decisions optimal.csv
    """
    problem = options.problem_at(name, capacity)
    options.check_outputs([thresholds, decisions], force, inputs=[Path(name)])
    whole_number("--max-stock", max_stock or 0, 0)
    if decisions and max_stock is None and fits(problem) and not tables_fit(problem):
        raise InputError(
            f"{problem.name} has {count_states(problem):,} states, too many to list their "
            "decisions; give --max-stock."
        )
    table = plant.thresholds_csv(problem) if thresholds else ""
    figures: dict[str, Any] = {"problem": problem.name}
    try:
        solution = solver.solve(problem, matings, out=out)  # type: ignore[arg-type]
    except KeyboardInterrupt:
        if out and has_solution(out):
            notify(f"The work so far is kept in {out}; the same command resumes it.")
        raise
    except TooLargeError as error:
        if decisions or out or not thresholds:
            raise
        notify(f"Only the thresholds are written. {error}")
    else:
        figures |= {k: v for k, v in vars(solution).items() if k not in ("problem", "policy")}
        if decisions:
            write_csv(decisions, plant.decisions_csv(solution, max_stock), force=True)
    if thresholds:
        write_csv(thresholds, table, force=True)
    if isinstance(problem, Problem) and problem.num_types == 2:
        found = solve_two_types(problem)
        figures["thresholds"] = [t if math.isfinite(t) else None for t in (found.x, found.y)]
    if as_json:
        return print_json(figures)
    _print_solution(problem, figures)
    for path in filter(None, (thresholds, decisions)):
        print(f"Wrote {path}")
    if out:
        print(f"The solution is kept in {out}")
    if thresholds:
        print(f"Past {problem.capacity} pairs, H2 mates the best pair whatever its threshold.")
    return None


def _print_solution(problem: BaseProblem, figures: dict[str, Any]) -> None:
    print(one_line(str(problem)))
    if "gain" in figures:
        decimals = money_decimals(problem.value_scale) + 2
        kind = "exact" if figures["converged"] else "not converged"
        gain, matings = figures["gain"], figures["matings"]
        print(f"Optimal gain: {gain:.{decimals}f} a period ({kind}; matings: {matings})")
        print(
            f"Proved to lie from {figures['lower']:.{decimals + 2}f} to "
            f"{figures['upper']:.{decimals + 2}f}, over {figures['states']:,} states"
        )
    for threshold, (left, right) in zip(
        figures.get("thresholds", ()), ((0, 1), (1, 0)), strict=False
    ):
        when = f"at a stock of {threshold}" if threshold else "never"
        pair = describe_action(problem, pair_action(problem, left, right))
        print(f"With unlimited capacity, {pair} {when}")


def bound(
    name: Annotated[
        str,
        typer.Argument(
            metavar="PROBLEM", help="A named problem, a problem file, or the folder of a sweep."
        ),
    ],
    method: Annotated[str, typer.Option(help=f"One of: {', '.join(METHODS)}.")] = "hindsight",
    effort: Annotated[
        float, typer.Option(help="Scales the work of hindsight, from 0.01 to 100.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(help="The seed of the arrivals that hindsight draws.")] = 0,
    periods: Annotated[
        int | None, typer.Option(help="Periods to simulate lookahead for, if it is not exact.")
    ] = None,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    force: Annotated[
        bool, typer.Option("--force", help="Compute a sweep's stored bounds again.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Compute a gain that no policy passes, for a problem too large to solve.

    The hindsight bound takes a few minutes, and is shown beside the gain of lookahead. Given a
    sweep's folder, it stores a bound for each unsolved problem, which the sweep's report then uses.

    Example: type-mating bound panel16-h0.1
    """
    if periods is not None:
        whole_number("--periods", periods, 1)
    if find_named(name) is None and Path(name).is_dir():
        if method != "hindsight" or capacity is not None:
            raise InputError(
                f"{name} is a folder, and a sweep stores hindsight bounds of its own problems; "
                "leave out --method and --capacity."
            )
        return _show_stored(name, add_bounds(name, effort=effort, seed=seed, force=force), as_json)
    problem = options.problem_at(name, capacity)
    found = upper_bound(problem, method, effort=effort, seed=seed)
    figures: dict[str, Any] = {"problem": problem.name, "bound": vars(found), "label": found.label}
    rows, closing = [_row(problem, found)], ""
    if found.simulated:
        result = evaluate(problem, REFERENCE, periods=periods)
        usual, scored = result.bound, result.to_dict()
        gap = gap_and_score(problem, result.gain, found)[0]
        figures |= {"effort": effort, "seed": seed, "usual_bound": vars(usual), "gap_percent": gap}
        figures[REFERENCE] = {k: scored[k] for k in ("gain", "low", "high", "exact", "method")}
        decimals = money_decimals(problem.value_scale)
        rule = REFERENCE, fixed(result.gain, decimals), method_of(scored, decimals)
        rows = [_row(problem, usual), *rows, rule]
        if gap is not None:
            closing = f"The gap from {REFERENCE} to the hindsight bound is {fixed(gap, 2, '%')}. "
        if usual.value <= found.value:
            closing += f"The {usual.label} is tighter here."
    if as_json:
        return print_json(figures)
    print(f"{problem}\n")
    print_table(["", "gain a period", "method"], rows, "lrl")
    if closing:
        print(f"\n{closing.strip()}")
    return None


def _row(problem: BaseProblem, bound: Bound) -> tuple[str, str, str]:
    decimals, how = money_decimals(problem.value_scale), "exact" if bound.exact else "proved"
    if bound.estimate is not None:
        how = (
            f"simulated {bound.estimate:.{decimals}f} ±{bound.value - bound.estimate:.{decimals}f}"
        )
    return bound.label, fixed(bound.value, decimals), how


def _show_stored(folder: str, bounds: dict[str, Bound], as_json: bool) -> None:
    if as_json:
        print_json({"bounds": {name: vars(found) for name, found in bounds.items()}})
    elif not bounds:
        print("No problem of this sweep needs a bound: each is solved, or has no result yet.")
    else:
        problems = read_plan(folder).problems
        rows = [(n, *_row(problem_from_dict(problems[n]), b)[1:]) for n, b in bounds.items()]
        print_table(["problem", "hindsight bound", "method"], rows, "lrl")
        print(
            "\nEach is the upper 95% limit of an estimate, and stays with the sweep unless you "
            "give --force.\nRun type-mating report on the folder to measure its gaps from them."
        )
