"""Clearances, ranges and readings, as they are typed in flags."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

from type_mating.core.errors import InputError
from type_mating.plant.gauge import Gauge
from type_mating.plant.measured.screening import SIDES
from type_mating.plant.reading.numbers import measured

Clearances = Annotated[
    list[str] | None,
    typer.Option(
        "--clearance",
        metavar="LOW..HIGH",
        help="Left less right, for a fit; one for each --measurement. 25.. has one limit.",
    ),
]


def clearances(texts: Sequence[str] | None) -> list[tuple[float | None, float | None]] | None:
    """The limits of each --clearance."""
    return list(map(_clearance, texts)) if texts else None


def _clearance(text: str) -> tuple[float | None, float | None]:
    """LOW..HIGH, where either end may be left out or written as inf."""
    words = [word.strip() for word in re.split(r"\.\.+|…|\bto\b", text)]
    given = [word for word in words if not re.fullmatch(r"([-+]?(inf|infinity|∞))?", word, re.I)]
    numbers = {word: reading[0] for word in given if (reading := measured(word))}
    ends = [numbers.get(word) for word in given]
    if len(words) != 2 or not ends or None in ends or numbers[given[0]] > numbers[given[-1]]:
        raise InputError(
            f"--clearance is {text!r}; give the least and the most that fit, as in 0.02..0.04; "
            "or for one limit alone, 0.02.. or ..0.04."
        )
    return numbers.get(words[0]), numbers.get(words[1])


def counts(flag: str, text: str | None, example: str) -> int | Sequence[int] | None:
    """A whole number, a range such as 2..8, or a list such as 4,6,9."""
    if text is None:
        return None
    if re.fullmatch(r"\s*\d{1,3}(\s*,\s*\d{1,3})+\s*", text) and not re.search(r",0", text):
        return list(map(int, text.split(",")))
    found = re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:\.\.+|-|…)\s*(\d{1,4})\s*)?", text)
    if not found:
        raise InputError(f"{flag} is {text!r}; give a whole number, or a range such as {example}.")
    return range(int(found[1]), int(found[2]) + 1) if found[2] else int(found[1])


def readings(texts: Sequence[str], gauge: Gauge, side: int) -> list[list[float]] | None:
    """The parts in a flag, each with a reading or several between slashes; None for other text."""
    parts = [
        [measured(word) for word in item.split("/")]
        for text in texts
        for item in _items(text, gauge, side)
    ]
    if not all(map(all, parts)):
        return None
    return [[reading[0] for reading in part if reading] for part in parts]


def _items(text: str, gauge: Gauge, side: int) -> Iterator[str]:
    """Parts between commas; or with decimal commas, between spaces or semicolons.

    A text such as 38,45 is one reading or two, whichever alone suits the gauge.
    """

    def believable(*items: str) -> bool:
        return all((found := measured(item)) and not gauge.is_far(side, found[0]) for item in items)

    text = text.strip(" ,;")
    spaced = re.search(r"[^,\s][\s;]+[-+\d]", text)
    for piece in filter(None, re.split(r",?[\s;]+", text)):
        items = piece.split(",")
        if gauge.more_clearances:
            yield from [piece] if piece.count("/") == len(gauge.more_clearances) else items
        elif len(items) != 2 or "." in piece:
            yield from items
        elif spaced or re.match(r"0\d", items[1]) or not believable(*items):
            yield piece
        elif believable(piece):
            raise InputError(
                f"--{SIDES[side]} holds {piece}, which may be one reading or two; write "
                f"{'.'.join(items)} for one, or {items[0]}.0,{items[1]}.0 for two."
            )
        else:
            yield from items
