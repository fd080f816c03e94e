"""The `type-mating` command. Each subcommand parses, calls the library, and prints."""

from __future__ import annotations

import io
import sys
import warnings
from typing import Annotated, Any

import typer

from type_mating import __version__
from type_mating.core.errors import InputError, MissingExtraError, Notice

from . import analysis, bound, compare, exact, line, problems, speed, sweeps, train

__all__ = ["main"]

_app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS: dict[str, Any] = {
    "problems": problems.problems,
    "solve": exact.solve,
    "bound": bound.bound,
    "compare": compare.compare,
    "train": train.train,
    "regret": analysis.regret,
    "map": analysis.draw_map,
    "benchmark": sweeps.benchmark,
    "report": sweeps.report,
    "speed": speed.speed,
    "fit": line.fit,
    "replay": line.replay,
    "advise": line.advise,
    "match": line.match,
    "station": line.station,
}
for _name, _command in _COMMANDS.items():
    _app.command(_name)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"type-mating {__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Dynamic type mating: exact optima, heuristics and RL agents, scored against each other.

    Example: type-mating compare paper-11
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command and exit: with 2 after a user's mistake, and with 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not break a narrow code page
        sys.stdout.reconfigure(errors="backslashreplace")
    said: set[str] = set()
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if not issubclass(category, Notice):
                show_other(message, category, *rest, **more)
            elif str(message) not in said:
                said.add(str(message))
                print(f"Note: {message}", file=sys.stderr)

        warnings.simplefilter("always", Notice)
        warnings.showwarning = show
        try:
            _app(arguments, prog_name="type-mating")
        except (InputError, MissingExtraError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
