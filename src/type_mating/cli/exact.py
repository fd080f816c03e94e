"""`solve`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.baselines.exact import solver
from type_mating.baselines.exact.budget import count_states, fits, tables_fit
from type_mating.baselines.exact.stored import has_solution
from type_mating.baselines.rules.thresholds import solve_two_types
from type_mating.core.errors import InputError, TooLargeError, notify, whole_number
from type_mating.core.figures import money_decimals
from type_mating.core.printable import one_line
from type_mating.core.storage import write_whole
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import describe_action, pair_action
from type_mating.envs.problems.catalog import DEFAULT_PROBLEM

from . import options
from .output import print_json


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
            _export(decisions, plant.decisions_csv(solution, max_stock))
    if thresholds:
        _export(thresholds, table)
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


def _export(path: Path, text: str) -> None:
    # Excel reads other letters than ASCII's correctly only after a byte-order mark.
    write_whole(path, text if text.isascii() else f"\ufeff{text}", force=True)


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
