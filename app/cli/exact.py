"""`problems` and `solve`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.baselines.exact import solver
from type_mating.baselines.exact.budget import count_states, fits, require_fit
from type_mating.baselines.rules.two_types import solve_two_types
from type_mating.benchmark.wording import money_decimals
from type_mating.core.errors import InputError, TooLargeError, notify, whole_number
from type_mating.core.storage import write_whole
from type_mating.envs.catalog import DEFAULT_PROBLEM, named_problems
from type_mating.envs.files import load_problem, problem_to_dict, save_problem
from type_mating.envs.paired.actions import describe_action, pair_action
from type_mating.envs.paired.problem import Problem

from . import options
from .output import print_json, print_table


def problems(
    name: Annotated[
        str | None, typer.Argument(metavar="[PROBLEM]", help="A name or a file, to show in full.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write that problem as a file to edit.")] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """List the named problems, or show one.

    Example: type-mating problems paper-11 --out mine.toml
    """
    if name is None:
        if out is not None:
            raise InputError("--out needs a problem to write, such as paper-11.")
        return _list_problems(as_json)
    problem = load_problem(name)
    if out is not None:
        options.check_outputs([out], force, inputs=[Path(name)])
        save_problem(problem.replace(name=out.stem), out, force=force)
    if as_json:
        return print_json(problem_to_dict(problem))
    print(f"{problem}\nValues have a row for each left type and a column for each right type.\n")
    rows = zip(problem.types, problem.left, problem.right, problem.values, strict=True)
    cells = [[kind, f"{p:.4f}", f"{q:.4f}", *(f"{v:g}" for v in row)] for kind, p, q, row in rows]
    header = ["type", "P(left)", "P(right)", *problem.types]
    return print_table(header, cells, "l" + "r" * (len(header) - 1))


def _list_problems(as_json: bool) -> None:
    rows: list[dict[str, Any]] = [
        {
            "name": problem.name,
            "types": problem.num_types,
            "holding_cost": problem.holding_cost,
            "capacity": problem.capacity,
            "states": count_states(problem.num_types, problem.capacity + 1),
            "solvable": fits(problem),
        }
        for problem in named_problems().values()
    ]
    if as_json:
        return print_json(rows)
    cells = [
        [
            row["name"] + " (default)" * (row["name"] == DEFAULT_PROBLEM),
            *(row[key] for key in ("types", "holding_cost", "capacity")),
            f"{row['states']:,}" if row["solvable"] else f"{row['states']:.1e}",
            "optimum" if row["solvable"] else "upper bound",
        ]
        for row in rows
    ]
    return print_table(
        ["problem", "types", "holding cost", "capacity", "states", "scored against"],
        cells,
        "lrrrrl",
    )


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
        int | None, typer.Option(help="The most pairs that --decisions covers.")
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
    figures: dict[str, Any] = {"problem": problem.name}
    try:
        require_fit(problem)
    except TooLargeError as error:
        if decisions or not thresholds:
            raise
        notify(f"Only the thresholds are written. {error}")
    else:
        solution = solver.solve(problem, matings)  # type: ignore[arg-type]
        figures |= {k: v for k, v in vars(solution).items() if k not in ("problem", "policy")}
        if decisions:
            _export(decisions, plant.decisions_csv(solution, max_stock))
    if thresholds:
        _export(thresholds, plant.thresholds_csv(problem))
    if problem.num_types == 2:
        found = solve_two_types(problem)
        figures["thresholds"] = [t if math.isfinite(t) else None for t in (found.x, found.y)]
    if as_json:
        return print_json(figures)
    _print_solution(problem, figures)
    for path in filter(None, (thresholds, decisions)):
        print(f"Wrote {path}")
    if thresholds:
        print(f"Past {problem.capacity} pairs, H2 mates the best pair whatever its threshold.")
    return None


def _export(path: Path, text: str) -> None:
    # Excel reads other letters than ASCII's correctly only after a byte-order mark.
    write_whole(path, text if text.isascii() else f"\ufeff{text}", force=True)


def _print_solution(problem: Problem, figures: dict[str, Any]) -> None:
    print(problem)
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
