"""`advise`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.core.errors import InputError
from type_mating.core.printable import one_line
from type_mating.envs.problems.files import load_problem
from type_mating.evaluation.resolving import find_contenders, running
from type_mating.evaluation.task import DEFAULT_STEPS
from type_mating.plant.line.problem import side_types
from type_mating.plant.line.record import stored_record
from type_mating.plant.measured.classes import Gauge
from type_mating.plant.measured.rules import RULES
from type_mating.plant.reading.cells import spelling
from type_mating.plant.running.advice import AtHand

from .. import options
from ..output import print_json
from . import typed
from .logs import with_layout

FILE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".xls", ".ods")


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
    names, record = side_types(problem), stored_record(name)
    hand: list[Any]
    if not all(names):
        hand = [_counts("--stock", stock or (), problem.model.entries)]
        hand = [None] if left or right or not stock else hand  # the library's message names kinds
    elif stock or not (left or right):
        example = f"{names[0][0]}=3 --right {names[1][-1]}=3"
        example = "left.csv --right right.csv" if record.gauge else example
        raise InputError(f"Give the parts at hand, such as --left {example}.")
    else:
        hand = [
            _at_hand(k, texts or (), names[k], record.gauge)
            for k, texts in enumerate((left, right))
        ]
    given: dict[str, Any] = {"newest": newest, "layout": layout, "regime": regime}
    with running(*find_contenders([policy] if policy and policy.lower() not in RULES else [])):
        advice = plant.advise(name, *hand, policy=policy, seed=seed, steps=steps, **given)
    if as_json:
        return print_json({"policy": advice.policy} | asdict(advice))
    print(one_line(f"By the policy {advice.policy}, on {problem.name}:"))
    between = "\n".ljust(10) if record.gauge else ", "
    for verb, items in _steps(advice, names[0] == names[1] and not record.gauge).items():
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
        if (parts := typed.readings(texts, gauge, side)) is not None:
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
