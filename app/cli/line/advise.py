"""`advise`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Annotated

import typer

from type_mating import plant
from type_mating.benchmark.entries.contenders import find_contender
from type_mating.benchmark.entries.preparing import prepare, running
from type_mating.core.errors import InputError
from type_mating.evaluation.task import DEFAULT_STEPS
from type_mating.plant.advice import AtHand
from type_mating.plant.gauge import Gauge
from type_mating.plant.lines import best_rule, better_twin, load_line, side_types
from type_mating.plant.reading.cells import spelling
from type_mating.plant.reading.numbers import measured
from type_mating.plant.record import stored_record

from .. import options
from ..output import print_json


def advise(
    name: options.ProblemName,
    left: Annotated[
        list[str] | None, typer.Option(help="Left halves, as small=3,large=1 or as readings.")
    ] = None,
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
    """Say what to match, mate, scrap and hold, from the halves at hand.

    Example: type-mating advise line.toml --left small=3,large=1 --right medium=4
    """
    problem, gauge = load_line(name), stored_record(name).gauge
    names = side_types(problem)
    if not left and not right:
        raise InputError(
            f"Give the halves at hand, such as --left {names[0][0]}=3 --right {names[1][-1]}=3."
        )
    lefts = _at_hand(0, left or (), names[0], gauge)
    rights = _at_hand(1, right or (), names[1], gauge)
    deciding = better_twin(problem) or problem
    contender = find_contender(policy or best_rule(deciding))
    if contender.source not in ("optimal", "lookahead", "max-weight"):
        deciding = problem
    with running(contender):
        rule = prepare(contender, deciding, seed, steps).policy if policy else None
        advice = plant.advise(name, lefts, rights, rule)
    if as_json:
        return print_json({"policy": contender.name} | asdict(advice))

    def halves(*sides: dict[str, int]) -> list[str]:
        both = zip(("left", "right"), sides, strict=True)
        return [f"{count} x {side} {kind}" for side, held in both for kind, count in held.items()]

    lines = {
        "Match": [f"{count} x {kind}" for kind, count in advice.match.items()],
        "Mate": [f"{count} x left {t} with right {u}" for t, u, count in advice.mate],
        "Parts": [f"{one:.12g} with {other:.12g}" for one, other in advice.parts],
        "Scrap": halves(advice.scrap_left, advice.scrap_right),
        "Hold": halves(advice.hold_left, advice.hold_right),
    }
    always = ("Mate", "Hold", "Match") if names[0] == names[1] and not gauge else ("Mate", "Hold")
    print(f"By the policy {contender.name}, on {problem.name}:")
    for verb, items in lines.items():
        if items or verb in always:
            print(f"  {verb + ':':<7}{', '.join(items) or 'nothing'}")
    print(f"That earns {advice.revenue:,.10g} now.", *advice.remarks, sep="\n")
    return None


def _at_hand(side: int, texts: Sequence[str], names: Sequence[str], gauge: Gauge | None) -> AtHand:
    """Readings if the problem has classes and no class is named; else counts by name."""
    flag = ("--left", "--right")[side]
    if gauge and not any("=" in text for text in texts):
        readings = [measured(item) for text in texts for item in _readings_in(text, gauge, side)]
        if all(readings):
            return [reading[0] for reading in readings if reading]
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


def _readings_in(text: str, gauge: Gauge, side: int) -> Iterator[str]:
    """Readings between commas; or with decimal commas, between spaces or semicolons.

    A text such as 38,45 is one reading or two, whichever alone suits the gauge.
    """

    def believable(*items: str) -> bool:
        return all((found := measured(item)) and not gauge.is_far(side, found[0]) for item in items)

    text = text.strip(" ,;")
    spaced = re.search(r"[^,\s][\s;]+[-+\d]", text)
    for piece in filter(None, re.split(r",?[\s;]+", text)):
        items = piece.split(",")
        if len(items) != 2 or "." in piece:
            yield from items
        elif spaced or re.match(r"0\d", items[1]) or not believable(*items):
            yield piece
        elif believable(piece):
            raise InputError(
                f"--{('left', 'right')[side]} holds {piece}, which may be one reading or two; "
                f"write {'.'.join(items)} for one, or {items[0]}.0,{items[1]}.0 for two."
            )
        else:
            yield from items
