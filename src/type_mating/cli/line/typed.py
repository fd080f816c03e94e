"""Clearances, ranges and readings, as they are typed in flags."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from type_mating.core.errors import InputError
from type_mating.plant.reading.layout import SIDES
from type_mating.plant.reading.numbers import measured

if TYPE_CHECKING:
    from type_mating.plant import Gauge

Clearances = Annotated[
    list[str] | None,
    typer.Option(
        "--clearance",
        metavar="LOW..HIGH",
        help="Left less right, for a fit; one for each --measurement. 25.. has one limit.",
    ),
]
Grades = Annotated[
    str | None,
    typer.Option("--grades", help="The sizes of a third part from stock, as 7.934,7.936,7.938."),
]
GradeFactor = Annotated[
    float | None,
    typer.Option("--grade-factor", help="How often its size counts: 2 for balls; 1 by default."),
]
GaugeErrors = Annotated[
    list[str] | None,
    typer.Option(
        "--gauge-error", help="One reading's standard deviation; one for each --measurement."
    ),
]


def clearances(texts: Sequence[str] | None) -> list[Any] | None:
    """The limits of each --clearance. They stay text until the log's unit is known."""
    return list(map(_clearance, texts)) if texts else None


def _clearance(text: str) -> list[str | None]:
    """LOW..HIGH, where either end may be left out or written as inf."""
    words = _sharing_a_unit([word.strip() for word in re.split(r"\.\.+|…|\bto\b", text)])
    given = [word for word in words if not re.fullmatch(r"([-+]?(inf|infinity|∞))?", word, re.I)]
    ends = list(filter(None, map(measured, given)))
    if len(words) != 2 or not ends or len(ends) < len(given) or _falls(ends[0], ends[-1]):
        raise InputError(
            f"--clearance is {text!r}; give the least and the most that fit, as in 0.02..0.04 or "
            "20um..40um; or for one limit alone, 0.02.. or ..0.04."
        )
    return [word if word in given else None for word in words]


def _falls(first: tuple[float, str], second: tuple[float, str]) -> bool:
    return first[1] == second[1] and first[0] > second[0]


def _sharing_a_unit(texts: list[str]) -> list[str]:
    """Numbers such as those of 8..12um, each with the unit if any has one."""
    found = list(map(measured, texts))
    unit = next((each[1] for each in found if each and each[1]), "")
    return [text + unit * bool(own and not own[1]) for text, own in zip(texts, found, strict=True)]


def grades(text: str | None) -> list[str] | None:
    """The sizes in --grades: between commas; with decimal commas, between spaces or semicolons."""
    if text is None:
        return None
    spaced = re.search(r"\d[\s;]+[-+\d]", text) and "." not in text
    sizes = re.split(
        r"[\s;]+(?=[-+\d])" if spaced else r"\s*[,;]\s*|\s+(?=[-+\d])", text.strip(" ,;")
    )
    if not all(map(measured, sizes)) or any(re.match(r"0\d", size) for size in sizes):
        raise InputError(f"--grades is {text!r}; list the sizes, as in 7.934,7.936,7.938.")
    return _sharing_a_unit(sizes)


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


def readings(texts: Sequence[str], gauge: Gauge, side: int) -> list[list[str]] | None:
    """The parts in a flag, each with a reading or several between slashes; None for other text."""
    parts = [item.split("/") for text in texts for item in _items(text, gauge, side)]
    return parts if all(measured(word) for part in parts for word in part) else None


def _items(text: str, gauge: Gauge, side: int) -> Iterator[str]:
    """Parts between commas; or with decimal commas, between spaces or semicolons.

    A text such as 38,45 is one reading or two, whichever alone suits the gauge.
    """

    def believable(*items: str) -> bool:
        return all((found := measured(item)) and not gauge.is_far(side, found[0]) for item in items)

    text = re.sub(r"(?<=\d) +(?=[^\W\d])", "", text.strip(" ,;"))  # a unit joins its number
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
