"""What the commands for a line share: their flags, and saying what was read."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.core.errors import InputError
from type_mating.core.text import one_line
from type_mating.plant.reading.layout import SIDES
from type_mating.plant.reading.numbers import parse_reading, typed_amount

from .. import options

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="LOG...", help="A CSV, TSV or xlsx file; or the left side's file and the right's."
    ),
]
# A flag for each field of a `LogFormat`.
_HELP = {
    "measurement": "The column of a gauge's readings; repeat it for several.",
    "unit": "That of readings with none; others are converted to it. One for each --measurement.",
    "sheet": "The log's sheet, by name or number.",
    "encoding": "That of a text file, such as cp1250.",
    "decimal": "The decimal mark, . or , for numbers such as 1,234.",
    "side_column": "The column that holds the side.",
    "left_label": "What the log calls a left part.",
    "right_label": "What the log calls a right part.",
    "type_column": "The column that holds the type.",
    "left_column": "If a row is a pair, the left part's column.",
    "right_column": "If a row is a pair, the right part's column.",
    "sites": "The pass/fail columns, as A,B,C.",
    "pass_label": "What a good site's cell holds, such as 1.",
    "fail_label": "What a defective one holds, as crack,void.",
    "empty": "What an empty site cell means: pass or fail.",
    "other": "What any other word in a site means: pass or fail.",
    "quantity_column": "How many parts a row stands for; or none.",
    "time_column": "When a row arrived; or none.",
    "time_format": "dmy, mdy or ymd; or seconds, minutes, hours or days.",
    "newest_first": "A log without times runs backward.",
    "serial_column": "Of rows with the same serial, keep the last; or none.",
    "leave_out": "Rows that are no parts, as status=scrap or hidden. It may be repeated.",
    "keep": "Take as it stands: status=rework, hidden, far, sides, order or gaps.",
    "plain_quotes": "Quotes are text, such as ditto marks.",
    "skip_bad_rows": "Leave out and count rows that cannot be read.",
}
_REPEATED = ("measurement", "unit", "leave_out", "keep")


def with_layout(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of a `LogFormat`, in place of its `layout`."""
    defaults = {field.name: field.default for field in dataclasses.fields(plant.LogFormat)}
    signature = inspect.signature(command, eval_str=True)
    parameters = [value for name, value in signature.parameters.items() if name != "layout"]
    for name, text in _HELP.items():
        kind: Any = bool if defaults[name] is False else str | None
        kind = list[str] | None if name in _REPEATED else kind
        option = Annotated[kind, typer.Option(f"--{name.replace('_', '-')}", help=text)]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=defaults[name], annotation=option
            )
        )

    @functools.wraps(command)
    def run(**given: Any) -> None:
        fields = {name: given.pop(name) for name in defaults}
        fields["sites"] = options.listed(fields["sites"])
        for name in _REPEATED:
            texts = fields[name] or [None]
            fields[name] = texts[0] if len(texts) == 1 else texts
        command(**given, layout=plant.LogFormat(**fields))

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def print_reading(result: plant.Fit | plant.Replay | plant.Matching) -> None:
    """What was read and what was ignored, a line each."""
    for verb, lines in (("Read", result.read), ("Ignored", result.ignored)):
        for line in lines:
            print(one_line(f"{verb} {line}"))
    print()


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


def number_option(text: str) -> Any:
    """An option that is read as text, so that its number may have a decimal comma."""
    return typer.Option(metavar="NUMBER", help=text)


def amounts(**texts: str | None) -> dict[str, Any]:
    """The number in each `number_option`, or None."""
    return {
        name: None if text is None else typed_amount(f"--{name.replace('_', '-')}", text)
        for name, text in texts.items()
    }


def clearances(texts: Sequence[str] | None) -> list[Any] | None:
    """The limits of each --clearance. They stay text until the log's unit is known."""
    return list(map(_clearance, texts)) if texts else None


def _clearance(text: str) -> list[str | None]:
    """LOW..HIGH, where either end may be left out or written as inf."""
    words = _sharing_a_unit([word.strip() for word in re.split(r"\.\.+|…|\bto\b", text)])
    given = [word for word in words if not re.fullmatch(r"([-+]?(inf|infinity|∞))?", word, re.I)]
    ends = list(filter(None, map(parse_reading, given)))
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
    found = list(map(parse_reading, texts))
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
    if not all(map(parse_reading, sizes)) or any(re.match(r"0\d", size) for size in sizes):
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


def readings(texts: Sequence[str], gauge: plant.Gauge, side: int) -> list[list[str]] | None:
    """The parts in a flag, each with a reading or several between slashes; None for other text."""
    parts = [item.split("/") for text in texts for item in _items(text, gauge, side)]
    return parts if all(parse_reading(word) for part in parts for word in part) else None


def _items(text: str, gauge: plant.Gauge, side: int) -> Iterator[str]:
    """Parts between commas; or with decimal commas, between spaces or semicolons.

    A text such as 38,45 is one reading or two, whichever alone suits the gauge.
    """

    def believable(*items: str) -> bool:
        return all(
            (found := parse_reading(item)) and not gauge.is_far(side, found[0]) for item in items
        )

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
