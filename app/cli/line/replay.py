"""`replay`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.baselines.registry import BATCH
from type_mating.baselines.rules.batch import batch_rule
from type_mating.benchmark.entries.contenders import find_contenders
from type_mating.benchmark.entries.preparing import prepare, running
from type_mating.benchmark.wording import fixed, money_decimals
from type_mating.evaluation.task import DEFAULT_STEPS
from type_mating.plant.lines import traits, usual_rules
from type_mating.plant.replaying import Rehearsal

from .. import options
from ..output import print_json, print_table
from .logs import print_reading, with_layout

_LOG_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".xls", ".ods")


@with_layout
def replay(
    name: options.ProblemName,
    log: Annotated[
        Path, typer.Argument(help="A CSV, TSV or xlsx file. The right side's file may follow it.")
    ],
    policies: options.Policies = None,
    only: options.Only = False,
    after: Annotated[str | None, typer.Option(help="Leave out the first N halves, or N%.")] = None,
    seed: options.Seed = 0,
    steps: options.Steps = DEFAULT_STEPS,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
    *,
    layout: plant.LogFormat,
) -> None:
    """Show what each rule would have earned on the logged arrivals.

    Example: type-mating replay line.toml races.csv --after 50%
    """
    files, named = [log], list(policies or ())
    while named and (
        named[0].lower().endswith(_LOG_ENDINGS) or Path(named[0]).suffix == log.suffix != ""
    ):
        files.append(Path(named.pop(0)))
    contenders = find_contenders(options.named_policies(named, only, ()))
    rehearsal = Rehearsal.of(name, files, after, layout)
    problem = rehearsal.problem
    rules: dict[str, Any] = {} if only else usual_rules(problem)
    with running(*contenders):
        for contender in contenders:
            batch = contender.source == BATCH
            rules[contender.name] = (
                batch_rule(problem) if batch else prepare(contender, problem, seed, steps).policy
            )
        result = rehearsal.play(rules)
    if as_json:
        return print_json(asdict(result))
    print_reading(result)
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
    timed = traits(problem).timed
    if rehearsal.log.days is not None:
        print(f"Holding is charged by {'the times in the log' if timed else 'pairs, not by time'}.")
    if rehearsal.record.gauge:
        print("Each pair earns by its own clearance, and of a class the oldest half goes first.")
    print("Another log may put close rules in another order.")
    left, right = result.unpartnered_left, result.unpartnered_right
    print(f"Halves with no partner: {left:,} left, {right:,} right.")
    return None
