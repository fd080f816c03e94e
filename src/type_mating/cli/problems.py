"""`problems`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from type_mating.baselines.exact.budget import count_states, fits
from type_mating.core.errors import InputError
from type_mating.core.text import one_line
from type_mating.envs.assembly import AssemblyProblem
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import load_problem, problem_to_dict, save_problem
from type_mating.envs.problems.catalog import (
    DEFAULT_ASSEMBLY_PROBLEM,
    DEFAULT_PROBLEM,
    DEFAULT_QUEUE_PROBLEM,
    named_problems,
)
from type_mating.envs.queue.problem import QueueProblem

from . import options
from .output import print_json, print_table

_DEFAULTS = (DEFAULT_PROBLEM, DEFAULT_QUEUE_PROBLEM, DEFAULT_ASSEMBLY_PROBLEM)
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
    elif isinstance(problem, AssemblyProblem):
        _show_assembly(problem)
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
    parts = zip(problem.model.kinds, chances, problem.holding_cost, problem.scrap, strict=True)
    cells = [[part, f"{p:.4f}", f"{cost:g}", f"{scrap:g}"] for part, p, cost, scrap in parts]
    print_table(["part", "probability", "holding cost", "scrap"], cells, "lrrr")


def _show_assembly(problem: AssemblyProblem) -> None:
    model, rates = problem.model, np.atleast_2d(problem.rates)
    regimes = ["rate"] if len(rates) == 1 else [f"rate in {r}" for r in range(len(rates))]
    columns = {
        **dict(zip(regimes, rates, strict=True)),
        "store": problem.store,
        "holding cost": problem.holding_cost,
        "scrap": problem.scrap,
    }
    if problem.perish_rate.any():
        columns |= {"perish rate": problem.perish_rate, "perish value": problem.perish_value}
    rows = zip(model.kinds, *columns.values(), strict=True)
    print()
    cells = [[kind, *(f"{number:.4g}" for number in row)] for kind, *row in rows]
    print_table(["kind", *columns], cells, "l" + "r" * len(columns))
    print()
    cells = [[str(a), model.actions[a], f"{v:g}"] for a, v in enumerate(problem.values, 1)]
    print_table(["action", "recipe", "value"], cells, "rlr")
    if problem.switch_rates is not None:
        print()
        for (now, then), rate in np.ndenumerate(problem.switch_rates):
            if rate:
                print(f"Regime {now} turns into regime {then} at the rate {rate:g}.")


def _summary(problem: BaseProblem) -> dict[str, Any]:
    """`types` is that of the side with more, or an assembly's kinds, which have no `sides`."""
    sides = list(problem.values.shape) if isinstance(problem, Problem | QueueProblem) else []
    return {
        "name": problem.name,
        "model": problem.kind,
        "types": max(sides or [len(problem.model.rates)]),
        "sides": sides,
        "holding_cost": float(f"{problem.model.part_cost:.12g}"),
        "capacity": problem.mechanics.capacity,
        "states": count_states(problem),
        "solvable": fits(problem) and not problem.mechanics.hidden,
    }


def _list_problems(as_json: bool) -> None:
    rows = list(map(_summary, named_problems().values()))
    if as_json:
        return print_json(rows)
    cells = [
        [
            f"{row['name']} (default)" if row["name"] in _DEFAULTS else row["name"],
            row["model"],
            "x".join(map(str, dict.fromkeys(row["sides"]))) or row["types"],
            f"{row['holding_cost']:.3g}",
            row["capacity"],
            f"{row['states']:,}" if row["states"] < 10**8 else f"{row['states']:.1e}",
            "optimum" if row["solvable"] else "bound",
        ]
        for row in rows
    ]
    header = ["problem", "model", "types", "holding cost", "capacity", "states", "scored against"]
    return print_table(header, cells, "llrrrrl")
