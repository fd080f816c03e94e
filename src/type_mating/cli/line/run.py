"""The commands on a line that is fitted: `replay`, `advise`, and `report` of a line."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.baselines.registry import BATCH
from type_mating.baselines.simulation import Estimate
from type_mating.core.drawing import check_format, render
from type_mating.core.errors import InputError
from type_mating.core.storage import write_whole
from type_mating.core.text import fixed, money_decimals, one_line, with_margin
from type_mating.envs.problems import load_problem
from type_mating.envs.problems.catalog import find_named
from type_mating.evaluation.resolving import Contender, find_contenders, running
from type_mating.evaluation.task import DEFAULT_STEPS
from type_mating.plant.advice import AtHand
from type_mating.plant.line.problem import side_types
from type_mating.plant.line.record import stored_record
from type_mating.plant.measured.classes import Gauge
from type_mating.plant.measured.rules import FITTED, is_reading_rule
from type_mating.plant.reading.cells import spelling
from type_mating.plant.replaying import LaterLog

from .. import options
from ..output import print_json, print_table
from . import flags
from .fit import print_process
from .flags import print_reading, with_layout

FILE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".xls", ".ods")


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
    contenders = _contenders(named)
    later = LaterLog.of(name, files, after, layout)
    problem, process = later.record.problem, later.process
    if plot and not process:
        raise InputError("--plot draws readings, and this line keeps none; leave it out.")
    kind = check_format(plot) if plot else ""
    options.check_outputs([plot], force, inputs=files)
    rules: dict[str, Any] = {} if only else later.usual_rules()
    rules |= {each.lower(): each for each in named if is_reading_rule(each)}
    rules |= {each.name: each for each in contenders}
    with running(*contenders):
        result = later.replay(rules, from_bins, seed, steps)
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


def _contenders(names: Sequence[str]) -> list[Contender]:
    """What the names stand for, but for the rules on readings, which a line's file holds."""
    return find_contenders([name for name in names if not is_reading_rule(name)])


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


@with_layout
def advise(
    name: options.ProblemName,
    left: Annotated[
        list[str] | None,
        typer.Option(help="Left parts: as small=3,large=1; or readings or a file, oldest first."),
    ] = None,
    right: Annotated[list[str] | None, typer.Option(help="Right parts, likewise.")] = None,
    stock: Annotated[
        list[str] | None, typer.Option(help="An assembly's parts, as outer=2,ball=5.")
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(
            "--policy",
            "-p",
            help=f"{options.POLICY_HELP} Or a rule on readings. By default the best.",
        ),
    ] = None,
    newest: Annotated[
        str | None, typer.Option(help="The side of the measured part that came last.")
    ] = None,
    regime: Annotated[int | None, typer.Option(help="An assembly's regime, from 0.")] = None,
    seed: options.Seed = 0,
    steps: options.Steps = DEFAULT_STEPS,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
    *,
    layout: plant.LogFormat,
) -> None:
    """Say what to mate or build, scrap and hold, from the parts at hand.

    Example: type-mating advise line.toml --left small=3,large=1 --right medium=4
    """
    problem = load_problem(name)
    names = side_types(problem)
    gauge = stored_record(name).gauge if all(names) else None
    hand: list[Any]
    if not all(names):
        hand = [_counts("--stock", stock or (), problem.model.entries)]
        hand = [None] if left or right or not stock else hand  # the library's message names kinds
    elif stock or not (left or right):
        example = f"{names[0][0]}=3 --right {names[1][-1]}=3"
        example = "left.csv --right right.csv" if gauge else example
        raise InputError(f"Give the parts at hand, such as --left {example}.")
    else:
        hand = [_at_hand(k, texts or (), names[k], gauge) for k, texts in enumerate((left, right))]
    given: dict[str, Any] = {"newest": newest, "layout": layout, "regime": regime}
    with running(*_contenders([policy] if policy else [])):
        advice = plant.advise(name, *hand, policy=policy, seed=seed, steps=steps, **given)
    if as_json:
        return print_json({"policy": advice.policy} | asdict(advice))
    print(one_line(f"By the policy {advice.policy}, on {problem.name}:"))
    between = "\n".ljust(10) if gauge else ", "
    for verb, items in _steps(advice, names[0] == names[1] and not gauge).items():
        if items or verb != "Scrap":
            print(f"  {verb + ':':<7}{between.join(map(one_line, items)) or 'nothing'}")
    print(f"That earns {advice.revenue:,.10g} now.", *map(one_line, advice.remarks), sep="\n")
    return None


def _steps(advice: plant.Advice | plant.BuildAdvice, matching: bool) -> dict[str, list[str]]:
    """What to do, under each verb."""

    def counted(counts: dict[str, int], side: str = "") -> list[str]:
        return [f"{count} x {side}{kind}" for kind, count in counts.items()]

    def named(part: plant.Part) -> str:
        return f"{part.side} {part.serial} ({'/'.join(f'{x:.12g}' for x in part.readings)})"

    if isinstance(advice, plant.BuildAdvice):
        build = [f"{count} x ({recipe})" for recipe, count in advice.build.items()]
        return {"Build": build, "Scrap": counted(advice.scrap), "Hold": counted(advice.hold)}
    if advice.mated or advice.scrapped or advice.held:
        return {
            "Mate": [
                f"{named(left)} with {named(right)}"
                + ("" if size is None else f", size {size:.12g}")
                for (left, right), size in itertools.zip_longest(advice.mated, advice.grades)
            ],
            "Scrap": list(map(named, advice.scrapped)),
            "Hold": list(map(named, advice.held)),
        }
    return ({"Match": counted(advice.match)} if matching else {}) | {
        "Mate": [f"{count} x left {t} with right {u}" for t, u, count in advice.mate],
        "Scrap": counted(advice.scrap_left, "left ") + counted(advice.scrap_right, "right "),
        "Hold": counted(advice.hold_left, "left ") + counted(advice.hold_right, "right "),
    }


def _at_hand(side: int, texts: Sequence[str], names: Sequence[str], gauge: Gauge | None) -> AtHand:
    """On a measured line, a file or readings, unless classes are named; else counts by name."""
    if gauge and len(texts) == 1 and texts[0].lower().endswith(FILE_ENDINGS):
        return Path(texts[0])
    if gauge and not any("=" in text for text in texts):
        if (parts := flags.readings(texts, gauge, side)) is not None:
            return parts
        if any(character.isdigit() for text in texts for character in text):
            raise InputError(
                f"{' '.join(texts)[:80]!r} is no list of readings, and no CSV or xlsx file."
            )
    return _counts(("--left", "--right")[side], texts, names)


def _counts(flag: str, texts: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    counts: dict[str, int] = {}
    known, items = set(map(spelling, names)), ",".join(texts).split(",")
    while items:
        # A name may hold commas, as 0,1 does, so the longest run of items that is a name is one.
        heads = ("".join(f"{item}," for item in items[:end]) for end in range(min(len(items), 8)))
        runs = list(zip(heads, items, strict=False))
        named = [run for run in runs if spelling(run[0] + run[1].rsplit("=", 1)[0]) in known]
        head, last = named[-1] if named else runs[0]
        del items[: head.count(",") + 1]
        for name, count in options.assignments(flag, last).items():
            counts[head + name] = counts.get(head + name, 0) + count
    return counts


def is_problem(path: Path) -> bool:
    """Whether an argument names a problem, and not a folder."""
    named = path.suffix.lower() in (".toml", ".json") or find_named(str(path)) is not None
    return path.is_file() or (named and not path.is_dir())


def report_line(
    path: Path,
    out: Path | None,
    force: bool,
    as_json: bool,
    log: Sequence[Path] = (),
    after: str | None = None,
) -> None:
    """Write a line's sheet; by default beside its problem file."""
    out = out or (path.with_suffix(".html") if path.is_file() else Path(f"{path.name}.html"))
    if out.is_dir() or out.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--out is {out}, but a line's sheet is one HTML file; give a name such as sheet.html. "
            "For a PDF, print it from a browser."
        )
    if after is not None and not log:
        raise InputError("--after leaves out the start of a later log; give that with --log.")
    options.check_outputs([out], force, inputs=[path, *log])
    found = plant.assess(str(path), log, after=after)
    plant.write_sheet(found, out, force=force)
    if as_json:
        return print_json(found.to_dict())
    said = [f"Wrote {out}."]
    if found.outlook:
        expected = found.outlook.forecasts[FITTED].assembled.value
        said.append(f"It recommends {FITTED}, for a yield of {expected:.1%}.")
    if not found.record.by_readings_alone:
        verdict = "the simplest rule" if found.near else "though no rule on a card is"
        said.append(f"Its card is {found.chosen.rule}, {verdict} within 1% of the best.")
    return print(*said)
