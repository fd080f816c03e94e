"""`fit`, `replay` and `advise`: the commands for a line of one's own."""

from __future__ import annotations

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.baselines.registry import BATCH
from type_mating.baselines.rules.batch import batch_rule
from type_mating.benchmark.contenders import (
    find_contender,
    find_contenders,
    prepare,
    running,
)
from type_mating.benchmark.wording import fixed, money_decimals
from type_mating.core.errors import InputError
from type_mating.envs.files import load_problem, problem_to_dict
from type_mating.envs.paired.problem import DEFAULT_CAPACITY
from type_mating.evaluation.task import DEFAULT_STEPS
from type_mating.plant.advice import best_rule
from type_mating.plant.fitting import holding_cost_of
from type_mating.plant.replaying import usual_rules

from . import options
from .output import print_json, print_table

_Log = Annotated[Path, typer.Argument(help="A CSV, TSV or xlsx file with a row for each half.")]
_Sheet = Annotated[str | None, typer.Option(help="The log's sheet, if the workbook has several.")]
_SideColumn = Annotated[str | None, typer.Option(help="The column that holds the side.")]
_TypeColumn = Annotated[str | None, typer.Option(help="The column that holds the type.")]
_Sites = Annotated[str | None, typer.Option(help="The pass/fail columns, as A,B,C.")]
_LeftLabel = Annotated[str | None, typer.Option(help="What the log calls a left half.")]
_RightLabel = Annotated[str | None, typer.Option(help="What the log calls a right half.")]
_PassLabel = Annotated[str | None, typer.Option(help="What a good site's cell holds, such as 1.")]
_FailLabel = Annotated[str | None, typer.Option(help="What a defective one holds, as crack,void.")]
_Empty = Annotated[str | None, typer.Option(help="What an empty site cell means: pass or fail.")]
_SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Leave out and count rows that cannot be read.")
]


def _layout(context: typer.Context) -> plant.LogFormat:
    """The options above, which are named as the fields of a `LogFormat`."""
    given = {key: context.params[key] for key in vars(plant.LogFormat())}
    given["sites"] = options.listed(given["sites"])
    return plant.LogFormat(**given)


def _print_reading(result: plant.Fit | plant.Replay) -> None:
    for verb, lines in (("Read", result.read), ("Ignored", result.ignored)):
        for line in lines:
            print(f"{verb} {line}")
    print()


def fit(
    context: typer.Context,
    log: _Log,
    out: Annotated[Path | None, typer.Option(help="The problem file to write.")] = None,
    holding_cost: Annotated[
        float | None, typer.Option(help="For each half, for each period.")
    ] = None,
    cost_per_day: Annotated[float | None, typer.Option(help="Of holding one half.")] = None,
    pairs_per_day: Annotated[float | None, typer.Option(help="The line's output.")] = None,
    values: Annotated[
        Path | None, typer.Option(help="What matings earn: left types in rows, right in columns.")
    ] = None,
    good: Annotated[
        float | None, typer.Option(help="What a site good in both halves earns.")
    ] = None,
    salvage: Annotated[
        float | None, typer.Option(help="What any other site earns; 0 by default.")
    ] = None,
    capacity: Annotated[
        int, typer.Option(help="The most pairs that may be held.")
    ] = DEFAULT_CAPACITY,
    first: Annotated[str | None, typer.Option(help="Fit on the first N halves, or N%.")] = None,
    sheet: _Sheet = None,
    side_column: _SideColumn = None,
    type_column: _TypeColumn = None,
    sites: _Sites = None,
    left_label: _LeftLabel = None,
    right_label: _RightLabel = None,
    pass_label: _PassLabel = None,
    fail_label: _FailLabel = None,
    empty: _Empty = None,
    skip_bad_rows: _SkipBadRows = False,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark in --values: . or ,")
    ] = None,
    values_sheet: Annotated[str | None, typer.Option(help="The sheet of --values.")] = None,
    value_rows: Annotated[
        str | None, typer.Option(help="Whose types its rows are: left or right.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Estimate a problem from an inspection log, and write it as a problem file.

    Example: type-mating fit races.csv --values values.csv --holding-cost 0.02 --out line.toml
    """
    cost = holding_cost_of(holding_cost, cost_per_day, pairs_per_day)
    if out is not None:
        options.check_outputs([out], force, inputs=[log, values])
    result = plant.fit(
        log,
        cost,
        values=values,
        good=good,
        salvage=salvage,
        capacity=capacity,
        first=first,
        layout=_layout(context),
        decimal=decimal,
        values_sheet=values_sheet,
        value_rows=value_rows,
    )
    if out is not None:
        result.save(out, force=force)
    problem = result.problem
    if as_json:
        return print_json(
            vars(result) | {"problem": problem_to_dict(problem), "layout": vars(result.layout)}
        )
    _print_reading(result)
    rows = zip(
        problem.types,
        result.left_counts,
        problem.left,
        result.right_counts,
        problem.right,
        strict=True,
    )
    cells = [[name, f"{a:,}", f"{p:.1%}", f"{b:,}", f"{q:.1%}"] for name, a, p, b, q in rows]
    print_table(["type", "left", "share", "right", "share"], cells, "lrrrr")
    print(f"\nHolding a half for a period costs {cost:g}.")
    if out is None:
        print("Nothing was written; give --out line.toml for that.")
    else:
        print(f"Wrote {out}. Next: {shlex.join(['type-mating', 'compare', str(out)])}")
        if first is not None:
            command = shlex.join(["type-mating", "replay", str(out), str(log), "--after", first])
            print(f"On the rest: {command}")
    return None


def replay(
    context: typer.Context,
    name: options.ProblemName,
    log: _Log,
    policies: options.Policies = None,
    only: options.Only = False,
    after: Annotated[str | None, typer.Option(help="Leave out the first N halves, or N%.")] = None,
    sheet: _Sheet = None,
    side_column: _SideColumn = None,
    type_column: _TypeColumn = None,
    sites: _Sites = None,
    left_label: _LeftLabel = None,
    right_label: _RightLabel = None,
    pass_label: _PassLabel = None,
    fail_label: _FailLabel = None,
    empty: _Empty = None,
    skip_bad_rows: _SkipBadRows = False,
    seed: options.Seed = 0,
    steps: options.Steps = DEFAULT_STEPS,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Show what each rule would have earned on the logged arrivals.

    Example: type-mating replay line.toml races.csv --after 50%
    """
    problem, layout = load_problem(name), _layout(context)
    contenders = find_contenders(options.named_policies(policies, only, ()))
    plant.replay(name, log, {}, after=after, layout=layout)  # a faulty log is reported at once
    rules: dict[str, Any] = {} if only else usual_rules(problem)
    with running(*contenders):
        for contender in contenders:
            batch = contender.source == BATCH
            rules[contender.name] = (
                batch_rule(problem) if batch else prepare(contender, problem, seed, steps).policy
            )
        result = plant.replay(name, log, rules, after=after, layout=layout)
    if as_json:
        return print_json(asdict(result))
    _print_reading(result)
    decimals, floor = money_decimals(problem.value_scale), result.arrival_total
    print_table(
        ["policy", "earned", "a pair", "holding cost", "stock", "vs arrival"],
        [
            [
                row.policy,
                fixed(row.total, max(decimals - 2, 0)),
                fixed(row.per_pair, decimals),
                fixed(row.holding_cost, max(decimals - 2, 0)),
                fixed(row.mean_stock, 2),
                fixed(100 * (row.total / floor - 1) if floor > 0 else None, 1, "%", "+"),
            ]
            for row in result.earnings
        ],
        "lrrrrr",
    )
    print(f"\nExact for these {result.pairs:,} pairs, net of holding, with the last stock mated.")
    print("Another log may put close rules in another order.")
    left, right = result.unpartnered_left, result.unpartnered_right
    print(f"Halves with no partner: {left:,} left, {right:,} right.")
    return None


def advise(
    name: options.ProblemName,
    left: Annotated[list[str] | None, typer.Option(help="Left halves, as small=3,large=1.")] = None,
    right: Annotated[list[str] | None, typer.Option(help="Right halves, likewise.")] = None,
    policy: Annotated[
        str | None,
        typer.Option("--policy", "-p", help=f"{options.POLICY_HELP} By default the best baseline."),
    ] = None,
    seed: options.Seed = 0,
    steps: options.Steps = DEFAULT_STEPS,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Say what to match, what to mate and what to hold, from the halves at hand.

    Example: type-mating advise line.toml --left small=3,large=1 --right medium=4
    """
    problem = load_problem(name)
    if not left and not right:
        raise InputError(
            f"Give the halves at hand, such as --left {problem.types[0]}=3 "
            f"--right {problem.types[-1]}=3."
        )
    lefts = options.assignments("--left", ",".join(left or ()))
    rights = options.assignments("--right", ",".join(right or ()))
    contender = find_contender(policy or best_rule(problem))
    with running(contender):
        rule = prepare(contender, problem, seed, steps).policy if policy else None
        advice = plant.advise(problem, lefts, rights, rule)
    if as_json:
        return print_json({"policy": contender.name} | asdict(advice))
    held = (("left", advice.hold_left), ("right", advice.hold_right))
    lines = {
        "Match": [f"{count} x {kind}" for kind, count in advice.match.items()],
        "Mate": [f"{count} x left {t} with right {u}" for t, u, count in advice.mate],
        "Hold": [
            f"{count} x {side} {kind}" for side, halves in held for kind, count in halves.items()
        ],
    }
    print(f"By the policy {contender.name}, on {problem.name}:")
    for verb, items in lines.items():
        print(f"  {verb + ':':<7}{', '.join(items) or 'nothing'}")
    print(f"That earns {advice.revenue:,.10g} now.", *advice.remarks, sep="\n")
    return None
