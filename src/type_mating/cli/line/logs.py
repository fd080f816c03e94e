"""The options that say how a log is read, printing what was read, and writing a table."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.core.printable import one_line
from type_mating.core.storage import PathLike, write_whole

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


def write_csv(path: PathLike, text: str, force: bool = False) -> None:
    """Write CSV, with the byte-order mark that Excel needs if it is not plain ASCII."""
    write_whole(path, text if text.isascii() else f"\ufeff{text}", force=force)
