"""`replay`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.baselines.registry import BATCH
from type_mating.baselines.simulation import Estimate
from type_mating.core.drawing import check_format, render
from type_mating.core.errors import InputError
from type_mating.core.figures import fixed, money_decimals, with_margin
from type_mating.core.storage import write_whole
from type_mating.evaluation.resolving import find_contenders, running
from type_mating.evaluation.task import DEFAULT_STEPS
from type_mating.plant.measured.rules import RULES
from type_mating.plant.running.replaying import LaterLog

from .. import options
from ..output import print_json, print_table
from .advise import FILE_ENDINGS
from .fit_tables import print_process
from .logs import print_reading, with_layout


@with_layout
def replay(
    name: options.ProblemName,
    log: Annotated[
        Path, typer.Argument(help="A CSV, TSV or xlsx file. The right side's file may follow it.")
    ],
    policies: options.Policies = None,
    only: options.Only = False,
    after: Annotated[str | None, typer.Option(help="Leave out the first N parts, or N%.")] = None,
    from_bins: Annotated[
        bool,
        typer.Option("--from-bins", help="Rules on classes take parts unseen, as from bins."),
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(help="The picture of the readings over time.")
    ] = None,
    force: options.Force = False,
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
        named[0].lower().endswith(FILE_ENDINGS) or Path(named[0]).suffix == log.suffix != ""
    ):
        files.append(Path(named.pop(0)))
    named = options.named_policies(named, only, ())
    contenders = find_contenders([each for each in named if each.lower() not in RULES])
    later = LaterLog.of(name, files, after, layout)
    problem, process = later.problem, later.process
    if plot and not process:
        raise InputError("--plot draws readings, and this line keeps none; leave it out.")
    kind = check_format(plot) if plot else ""
    options.check_outputs([plot], force, inputs=files)
    rules: dict[str, Any] = {} if only else later.usual_rules()
    rules |= {each.lower(): each for each in named if each.lower() in RULES}
    with running(*contenders):
        result = later.replay(
            rules | {each.name: each for each in contenders}, from_bins, seed, steps
        )
    if plot and process:
        write_whole(plot, render(process.figure(), kind), force=force)
    if as_json:
        return print_json(asdict(result))
    print_reading(result)
    _print_earnings(result, money_decimals(problem.value_scale))
    how = "Expected of" if any(row.bad for row in result.earnings) else "Exact for"
    print(f"\n{how} these {result.pairs:,} pairs, net of holding, with the last stock mated.")
    print("A gap behind the first rule has the 95% interval of what another log might give.")
    if later.log.days is not None:
        timed = problem.kind == "queue"
        print(f"Holding is charged by {'the times in the log' if timed else 'pairs, not by time'}.")
    if result.ceiling is not None:
        print(
            f"With hindsight and endless room, the yield is at most "
            f"{result.ceiling / result.pairs:.1%} ({result.ceiling:,} pairs)."
        )
        if not later.record.measured:
            print("Parts are taken from classes unseen. Fit the line again for rules on readings.")
        elif from_bins or any(row.policy == BATCH for row in result.earnings):
            who = "Rules on classes take" if from_bins else "The rule batch takes"
            print(f"{who} the oldest part of a class, with no look at its reading.")
    left, right = result.unpartnered_left, result.unpartnered_right
    print(f"Parts with no partner: {left:,} left, {right:,} right.")
    if process:
        print_process(process, result.centring, plot)
    return None


def _print_earnings(result: plant.Replay, decimals: int) -> None:
    """Yield and scrap have columns only where some rule scraps."""

    def gap(estimate: Estimate | None, digits: int, unit: float = 1) -> str:
        if estimate is None or estimate.low == estimate.high == 0:
            return ""
        return with_margin(estimate, digits, unit)

    rows, floor, whole = result.earnings, result.arrival_total, max(decimals - 2, 0)
    columns = {
        "policy": [row.policy for row in rows],
        "earned": [fixed(row.total, whole) for row in rows],
        "a pair": [fixed(row.per_pair, decimals) for row in rows],
        "behind": [gap(row.behind, max(decimals - 1, 0)) for row in rows],
    }
    if result.ceiling is not None or any(row.scrapped for row in rows):
        columns["yield"] = [f"{row.assembled / result.pairs:.1%}" for row in rows]
        columns["yield gap"] = [gap(row.yield_behind, 1, 100) for row in rows]
        columns["scrapped"] = [f"{row.scrapped:,}" for row in rows]
    if any(row.bad for row in rows):
        columns["truly bad"] = [f"{row.bad:.1%}" for row in rows]
    columns["holding cost"] = [fixed(row.holding_cost, whole) for row in rows]
    columns["stock"] = [fixed(row.mean_stock, 2) for row in rows]
    if result.ceiling is None:
        gains = (100 * (row.total / floor - 1) if floor > 0 else None for row in rows)
        columns["vs arrival"] = [fixed(gain, 1, "%", "+") for gain in gains]
    print_table(list(columns), zip(*columns.values(), strict=True), "l".ljust(len(columns), "r"))
