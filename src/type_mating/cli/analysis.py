"""`regret` and `map`: seeing what a policy does."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import type_mating as tm
from type_mating.baselines.registry import best_rule
from type_mating.benchmark.report.maps import plot_maps
from type_mating.core.drawing import check_format
from type_mating.core.errors import unknown
from type_mating.core.figures import fixed, money_decimals
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.catalog import DEFAULT_PROBLEM
from type_mating.evaluation.resolving import find_contender, find_contenders, make, running
from type_mating.plant.reading.cells import spelling

from . import options
from .output import print_json, print_table


def regret(
    name: options.ProblemName,
    policy: Annotated[str, typer.Argument(help=options.POLICY_HELP)],
    top: Annotated[int, typer.Option(help="How many decisions to show.")] = 10,
    solution: Annotated[
        Path | None,
        typer.Option(help="A folder that solve --out made, to use in place of solving."),
    ] = None,
    no_mask: options.NoMask = False,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Show the actions and the states in which a policy loses against the optimum.

    Example: type-mating regret paper-11 h2
    """
    problem, contender = options.problem_at(name, capacity), find_contender(policy)
    if solution is not None:
        tm.load_solution(solution, problem)
    tm.solve(problem)  # so that a problem with no optimum is refused before any training
    with running(contender):
        made = make(contender, problem, seed, steps)
        result = tm.regret(problem, made.source, top, mask=not no_mask)
    if as_json:
        return print_json({"problem": problem.name, "policy": contender.name} | asdict(result))
    decimals = money_decimals(problem.value_scale)
    print(
        f"{contender.name} on {problem.name} loses {fixed(result.total, decimals + 2)} a period "
        f"(exact), in {result.count:,} decisions."
    )
    if result.count:
        _print_actions(problem, result, decimals)
    if result.mistakes:
        _print_mistakes(problem, result, decimals)
    return None


def _print_actions(problem: BaseProblem, result: tm.Regret, decimals: int) -> None:
    print("\nHow often each action is taken in a period, and what the difference costs:\n")
    rows = [
        [
            tm.describe_action(problem, row.action),
            fixed(row.frequency, 4),
            fixed(row.optimal_frequency, 4),
            fixed(row.shortfall, decimals),
            f"{row.loss / result.total:.1%}",
        ]
        for row in result.actions
        if max(row.frequency, row.optimal_frequency or 0) >= 5e-5 or row.loss >= 5e-4 * result.total
    ]
    if result.holding is None:
        print_table(["action", "it", "of the loss"], [[*row[:2], row[-1]] for row in rows], "lrr")
        print("\nThe optimal policy reaches too many states to say how often it takes each.")
        return
    between = "holding and matches" if isinstance(problem, tm.Problem) else "holding"
    rows.append([between, "", "", fixed(result.holding, decimals), ""])
    print_table(["action", "it", "optimal", "earns less by", "of the loss"], rows, "lrrrr")


def _print_mistakes(problem: BaseProblem, result: tm.Regret, decimals: int) -> None:
    print(f"\nThe costliest decisions. {problem.model.legend}\n")
    rows = [
        [
            list(mistake.state),
            tm.describe_action(problem, mistake.action),
            tm.describe_action(problem, mistake.optimal_action),
            f"{mistake.frequency:.3%}",
            fixed(mistake.advantage, decimals),
            f"{mistake.loss / result.total:.1%}",
        ]
        for mistake in result.mistakes
    ]
    header = ["state", "it did", "optimal", "of periods", "gave up", "of the loss"]
    print_table(header, rows, "lllrrr")


def draw_map(
    name: options.ProblemName = DEFAULT_PROBLEM,
    policies: options.Policies = None,
    out: Annotated[Path, typer.Option(help="The picture: a .png, .svg or .pdf file.")] = Path(
        "map.png"
    ),
    only: options.Only = False,
    types: Annotated[
        str | None,
        typer.Option(help="The types or kinds on the two axes, and any that balances them: A,B,C."),
    ] = None,
    others: Annotated[
        str, typer.Option("--fixed", help="Other types' counts (left minus right), as D=-2.")
    ] = "",
    reach: Annotated[
        int | None, typer.Option(help="The largest count shown; 12, or past the largest recipe.")
    ] = None,
    regime: Annotated[
        int | None, typer.Option(help="The regime, in an assembly that shows one.")
    ] = None,
    no_mask: options.NoMask = False,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Draw what the optimal policy, H2 (or max-weight) and any policies of yours do.

    An assembly is drawn on the slice where the last policy loses most, unless you choose one.

    Example: type-mating map paper-11 runs/mine --types 0,1,2 --out map.png
    """
    problem = options.problem_at(name, capacity)
    options.check_outputs([out], force)
    check_format(out)
    axes = None if types is None else [_axis(problem, t) for t in options.listed(types) or ()]
    counts = {_axis(problem, t): n for t, n in options.assignments("--fixed", others).items()}
    usual = [problem.model.reference]
    if not problem.model.mechanics.hidden:  # else the best policy has memory, and so no map
        usual.insert(0, best_rule(problem))
    prepared = []
    for contender in find_contenders(options.named_policies(policies, only, usual)):
        with running(contender):
            prepared.append((contender, make(contender, problem, seed, steps).source))
    plane: dict[str, Any] = {"types": axes, "fixed": counts, "regime": regime}
    maps = {}
    for contender, policy in reversed(prepared):  # the last one chooses the slice for all
        with running(contender):
            shown = maps[contender.name] = tm.policy_map(
                problem, policy, reach=reach, mask=not no_mask, **plane
            )
        plane = {"types": shown.types, "fixed": shown.fixed, "regime": shown.regime}
    maps = dict(reversed(maps.items()))
    plot_maps(maps, out, force=force)
    if as_json:
        print_json({"out": str(out), "maps": {key: m.actions.tolist() for key, m in maps.items()}})
    else:
        print(f"Wrote {out}")


def _axis(problem: BaseProblem, given: str) -> int:
    """A type of a map by its name, whatever its letter case."""
    names = [axis.name.removeprefix("kind ") for axis in problem.model.axes]
    given = given.removeprefix("kind ")  # as an assembly's unnamed kinds are labelled
    for key in (str, spelling):
        if key(given) in (spelled := list(map(key, names))):
            return spelled.index(key(given))
    raise unknown("type", given, names)
