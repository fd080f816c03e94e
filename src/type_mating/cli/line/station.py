"""`station`."""

from __future__ import annotations

import io
import json
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from type_mating import plant
from type_mating.core.errors import InputError
from type_mating.core.printable import printable
from type_mating.plant.measured.rules import BEST, RULES
from type_mating.plant.reading.numbers import measured

from .. import options
from .csv_files import write_csv

# An answer for a program, and the same for a person.
Answer = tuple[dict[str, Any], str]

_UNITS = ("", "mm", "um", "μm", "in", '"', "v", "mv", "g", "ah", "mah")


def station(
    name: Annotated[str, typer.Argument(metavar="LINE", help="The file that fit wrote.")],
    rack: Annotated[Path, typer.Option(help="The rack's SQLite file; it is made if need be.")],
    policy: Annotated[str, typer.Option("--policy", "-p", help=f"{', '.join(RULES)}.")] = BEST,
    export: Annotated[
        Path | None, typer.Option(help="Write the rack's history as CSV, and stop.")
    ] = None,
    force: options.Force = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Answer each line with one line of JSON.")
    ] = False,
) -> None:
    """Answer each gauged part with the slot to take from or to fill.

    It reads lines such as `left B0012 20.0113`: a side, a serial number, and a reading of each
    measurement. The other lines are `rack`, `undo`, `remove SERIAL`, `export FILE` and `quit`.

    Example: type-mating station line.toml --rack rack.db
    """
    if export and not rack.is_file():
        raise InputError(f"There is no rack {rack} to export.")
    with plant.Station(name, rack, policy) as at:
        if export:
            options.check_outputs([export], force, inputs=[Path(name), rack])
            write_csv(export, at.history_csv(), force=force)
            print(json.dumps({"exported": str(export)}) if as_json else f"Wrote {export}.")
            return
        if isinstance(sys.stdin, io.TextIOWrapper):  # noise on the wire must not stop the line
            sys.stdin.reconfigure(errors="replace")
        ready = f"Ready: {len(at.rack())} parts are waiting, in {at.capacity} slots a side."
        print(ready, _usage(at), file=sys.stderr, flush=True)
        for line in sys.stdin:
            if not (words := _words(line)):
                continue
            if words[0].lower() in ("quit", "exit"):
                break
            try:
                data, text = _answer(at, words)
            except InputError as error:
                data, text = {"error": str(error)}, f"Refused: {error}"
            print(json.dumps(data) if as_json else printable(text), flush=True)


def _usage(at: plant.Station) -> str:
    readings = " ".join(name.upper().replace(" ", "_") for name in at.measurements)
    return f"Type left or right, then SERIAL {readings}; or rack, undo, remove SERIAL, export FILE."


def _words(line: str) -> list[str]:
    """Words stand between semicolons, tabs or commas if the first ends so; else between spaces."""
    line = line.strip().lstrip("\ufeff")
    mark = re.match(r"\w+ *([;\t,])", line)
    words = line.rstrip(mark[1]).split(mark[1]) if mark else line.split()
    return [word.strip() for word in words]


def _answer(at: plant.Station, words: list[str]) -> Answer:
    match [words[0].lower(), *words[1:]]:
        case ["rack"]:
            waiting = at.rack()
            lines = [f"{_place(p)}: {p.serial}  {'  '.join(map(str, p.readings))}" for p in waiting]
            return {"rack": list(map(asdict, waiting))}, "\n".join(lines) or "The rack is empty."
        case ["undo", *serial]:
            return _undone(*at.undo(" ".join(serial) or None))
        case ["remove", serial] | ["remove", _, serial]:
            gone = at.remove(serial, words[1] if len(words) == 3 else None)
            return {"removed": asdict(gone)}, f"Removed {gone.serial}: {_place(gone)} is free."
        case ["export", *path] if path:
            file = " ".join(path)
            if "\0" in file or Path(file).exists():
                raise InputError(f"{file} exists, or cannot; choose another name.")
            write_csv(file, at.history_csv())
            return {"exported": file}, f"Wrote {file}."
        case ["help" | "?"]:
            return {"help": _usage(at)}, _usage(at)
        case [_, serial, *texts] if len(texts) == len(at.measurements):
            return _decided(at.arrive(words[0], serial, list(map(_reading, texts))))
    raise InputError(f"The line {' '.join(words)[:60]!r} is not understood. {_usage(at)}")


def _reading(text: str) -> float:
    if not (found := measured(text)) or found[1] not in _UNITS:  # 20.01O is a slip, not a unit
        raise InputError(f"{text[:40]!r} is no reading; give a number.")
    return found[0]


def _place(part: plant.Slot) -> str:
    return f"{part.side} slot {part.slot}"


def _decided(decision: plant.Decision) -> Answer:
    steps = [
        f"scrap {part.serial} from {_place(part)}" if part.slot else "scrap it"
        for part in decision.scrap_from
    ]
    if decision.mate is not None:
        other = "right" if decision.side == "left" else "left"
        steps.insert(0, f"mate with {decision.mate} from {other} slot {decision.slot}")
    elif decision.slot:
        steps.append(f"put in {decision.side} slot {decision.slot}")
    return asdict(decision), f"{decision.serial}: {'; '.join(steps)}."


def _undone(part: plant.Slot | None, returning: Sequence[plant.Slot]) -> Answer:
    steps = [f"take {part.serial} out of {_place(part)}"] if part and part.slot else []
    steps += [f"put {each.serial} back in {_place(each)}" for each in returning]
    data = {"undone": part and asdict(part), "put_back": list(map(asdict, returning))}
    return data, f"Undid {part.serial if part else 'the removal'}: {'; '.join(steps) or 'done'}."
