"""`station`."""

from __future__ import annotations

import contextlib
import io
import json
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from type_mating.core.errors import InputError
from type_mating.core.storage import write_csv
from type_mating.core.text import printable
from type_mating.plant.station import Station
from type_mating.plant.station.console import Answer, Console, Device, lines_of, refusal, words_of

from .. import options

_USUAL_PORT = 8377


def station(
    name: Annotated[str, typer.Argument(metavar="LINE", help="The file that fit wrote.")],
    rack: Annotated[Path, typer.Option(help="The rack's SQLite file; it is made if need be.")],
    policy: Annotated[
        str | None, typer.Option("--policy", "-p", help="A rule's name. By default the best.")
    ] = None,
    side: Annotated[
        str | None,
        typer.Option(help="Take this side's parts only: a serial, then each reading, a line each."),
    ] = None,
    no_serials: Annotated[
        bool, typer.Option("--no-serials", help="Parts have none, so the station numbers them.")
    ] = False,
    same_serials: Annotated[
        bool, typer.Option("--same-serials", help="A left and a right part may share a serial.")
    ] = False,
    device: Annotated[
        list[str] | None,
        typer.Option(help="Read a serial port too, as COM3 or /dev/ttyUSB0,4800,7E2; or several."),
    ] = None,
    page: Annotated[
        bool, typer.Option("--page", help="Serve a page, for the monitor at the rack.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help=f"The page's port: {_USUAL_PORT}, or 0 for any."),
    ] = None,
    export: Annotated[
        Path | None, typer.Option(help="Write the rack's history as CSV, and stop.")
    ] = None,
    force: options.Force = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Give each answer as one line of JSON.")
    ] = False,
) -> None:
    """Answer each gauged part with the slot to take from or to fill.

    It reads lines such as `left B0012 20.0113`: a side, a serial number, and the part's readings,
    its type or its defect map. The other lines are `rack`, `undo`, `remove SERIAL`, `again SERIAL`,
    `summary`, `new shift`, `export FILE` and `quit`.

    Example: type-mating station line.toml --rack rack.db --page
    """
    if export and not rack.is_file():
        raise InputError(f"There is no rack {rack} to export.")
    if port is not None and not page:
        raise InputError("--port is the page's; add --page, or name a serial port with --device.")
    if page:
        from type_mating.plant.station.screen import Screen, serve
    devices = list(map(Device, device or ()))
    with Station(
        name, rack, policy, side=side, same_serials=same_serials, check_parts=not export
    ) as at:
        if export:
            options.check_outputs([export], force, inputs=[Path(name), rack])
            write_csv(export, at.history_csv(), force=force)
            print(json.dumps({"exported": str(export)}) if as_json else f"Wrote {export}.")
            return
        console = Console(at, False if no_serials else None)
        ready = f"Ready: {len(at.rack())} parts are waiting, in {at.capacity} slots a side."
        ready += f" {console.prompt if side else console.usage}"
        if at.measurements and not any(map(any, at.line.charts.values())):
            ready += " For an alarm, fit the line again."
        enter: Callable[[str], Answer | None] = console.enter
        if page:
            screen = Screen(console, Path(name).stem, devices)
            enter, address = screen.enter, serve(screen, _USUAL_PORT if port is None else port)
            ready += f" The page is at {address}"
        _Terminal(at, enter, as_json).run(ready, devices, stays=page or bool(devices))


class _Terminal:
    """Feeds the station from the standard input and from devices, and prints its answers."""

    def __init__(self, at: Station, enter: Callable[[str], Answer | None], as_json: bool) -> None:
        self._station, self._enter, self._as_json = at, enter, as_json
        self._turn = threading.RLock()

    def run(self, ready: str, devices: list[Device], stays: bool) -> None:
        """Work until `quit`, or until the input ends unless the station `stays` for others."""
        self._say(ready)
        stop = threading.Event()
        listeners = [
            threading.Thread(target=each.listen, args=(self._answer, self._say, stop), daemon=True)
            for each in devices
        ]
        try:
            for listener in listeners:
                listener.start()
            for line in lines_of(_typed(stays)):
                match [(words := words_of(line))[0].lower(), *words[1:]]:
                    case ["quit" | "exit"]:
                        return
                    case ["export", *path] if path:
                        self._show(self._export(" ".join(path)))
                    case _:
                        self._answer(line)
            while stays:
                time.sleep(60)
        finally:
            stop.set()
            for listener in listeners:
                listener.join()

    def _export(self, file: str) -> Answer:
        try:
            if Path(file).exists():
                raise InputError(f"{file} exists; choose another name.")
            write_csv(file, self._station.history_csv())
        except InputError as error:
            return refusal(error)
        except (OSError, ValueError) as error:  # a name that the system refuses
            reason = getattr(error, "strerror", None) or error
            return refusal(InputError(f"Cannot write {file[:60]!r}: {reason}."))
        return Answer({"exported": file}, f"Wrote {file}.")

    def _answer(self, line: str) -> None:
        with self._turn:
            if answer := self._enter(line):
                self._show(answer)

    def _show(self, answer: Answer) -> None:
        if "waiting" in answer.data and self._station.side:  # a part has one answer, at its end
            self._say(answer.text)
            return
        with self._turn:
            print(json.dumps(answer.data) if self._as_json else printable(answer.text), flush=True)

    def _say(self, text: str) -> None:
        with self._turn:
            print(printable(text), file=sys.stderr, flush=True)


def _typed(optional: bool) -> Iterator[str]:
    """The characters of the standard input as they come, until it ends or cannot be read."""
    if optional and hasattr(signal, "SIGTTIN"):  # so that `station --page &` is not suspended
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    if isinstance(sys.stdin, io.TextIOWrapper):
        # Noise on the wire must not stop the line, and a CR must not wait to see if an LF follows.
        sys.stdin.reconfigure(errors="replace", newline="\n")
    with contextlib.suppress(OSError):
        while sys.stdin and (character := sys.stdin.read(1)):
            yield character
