"""`problems`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from type_mating.baselines.exact.budget import count_states, fits
from type_mating.core.errors import InputError
from type_mating.core.printable import one_line
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems.catalog import DEFAULT_PROBLEM, DEFAULT_QUEUE_PROBLEM, named_problems
from type_mating.envs.problems.files import load_problem, problem_to_dict, save_problem
from type_mating.envs.queue.problem import QueueProblem

from . import options
from .output import print_json, print_table

_LAYOUT = "Values have a row for each left type and a column for each right type"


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
    print(one_line(str(problem)))
    if isinstance(problem, Problem):
        _show_paired(problem)
    elif isinstance(problem, QueueProblem):
        _show_queue(problem)
    return None


def _show_paired(problem: Problem) -> None:
    print(f"{_LAYOUT}.\n")
    rows = zip(problem.types, problem.left, problem.right, problem.values, strict=True)
    cells = [[kind, f"{p:.4f}", f"{q:.4f}", *(f"{v:g}" for v in row)] for kind, p, q, row in rows]
    header = ["type", "P(left)", "P(right)", *problem.types]
    print_table(header, cells, "l" + "r" * (len(header) - 1))


def _show_queue(problem: QueueProblem) -> None:
    print(f"{_LAYOUT}; X doesn't fit.\n")
    rows = zip(problem.left_types, problem.values, strict=True)
    cells = [[kind, *("X" if math.isnan(v) else f"{v:g}" for v in row)] for kind, row in rows]
    print_table(["", *problem.right_types], cells, "l" + "r" * len(problem.right))
    print()
    chances = np.append(problem.left, problem.right)
    halves = zip(problem.model.halves, chances, problem.holding_cost, problem.scrap, strict=True)
    cells = [[half, f"{p:.4f}", f"{cost:g}", f"{scrap:g}"] for half, p, cost, scrap in halves]
    print_table(["half", "probability", "holding cost", "scrap"], cells, "lrrr")


def _summary(problem: BaseProblem) -> dict[str, Any]:
    """`types` is that of the side with more, and `holding_cost` that of a typical half."""
    assert isinstance(problem, Problem | QueueProblem)
    return {
        "name": problem.name,
        "model": problem.kind,
        "types": max(problem.values.shape),
        "sides": list(problem.values.shape),
        "holding_cost": float(f"{problem.model.half_cost:.12g}"),
        "capacity": problem.capacity,
        "states": count_states(problem),
        "solvable": fits(problem),
    }


def _list_problems(as_json: bool) -> None:
    rows = list(map(_summary, named_problems().values()))
    if as_json:
        return print_json(rows)
    cells = [
        [
            row["name"] + " (default)" * (row["name"] in (DEFAULT_PROBLEM, DEFAULT_QUEUE_PROBLEM)),
            row["model"],
            "x".join(map(str, dict.fromkeys(row["sides"]))),
            f"{row['holding_cost']:.3g}",
            row["capacity"],
            f"{row['states']:,}" if row["solvable"] else f"{row['states']:.1e}",
            "optimum" if row["solvable"] else "bound",
        ]
        for row in rows
    ]
    header = ["problem", "model", "types", "holding cost", "capacity", "states", "scored against"]
    return print_table(header, cells, "llrrrrl")
