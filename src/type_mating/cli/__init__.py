"""The `type-mating` command. Each subcommand parses, calls the library, and prints."""

from __future__ import annotations

import io
import pkgutil
import sys
import warnings
from collections.abc import Container
from typing import Annotated, Any

import typer

from type_mating import __version__
from type_mating.core.errors import InputError, MissingExtraError, Notice

__all__ = ["main"]

# Each command's function, as "module:name" within this package, and its line in `--help`.
_COMMANDS = {
    "problems": ("problems:problems", "List the named problems, or show one."),
    "solve": ("solving:solve", "Compute the optimal gain and the optimal policy."),
    "bound": ("solving:bound", "Bound the gain of a problem too large to solve."),
    "compare": ("policies:compare", "Rank the baselines, and your policies, on one problem."),
    "train": ("policies:train", "Train an agent, score it and save it."),
    "regret": ("policies:regret", "Show where a policy loses most against the optimum."),
    "map": ("policies:draw_map", "Draw what policies do in each state."),
    "benchmark": ("sweeps:benchmark", "Run a sweep of problems, policies and seeds."),
    "report": ("sweeps:report", "Write the report of a sweep, or of a line."),
    "verify": ("sweeps:verify", "Score a sweep's runs again from its stored policies."),
    "speed": ("speed:speed", "Time this package beside its peers."),
    "fit": ("line.fit:fit", "Estimate a problem from an inspection log."),
    "replay": ("line.run:replay", "Show what each rule would have earned on a log."),
    "advise": ("line.run:advise", "Say what to mate, build, scrap and hold now."),
    "match": ("line.match:match", "Make the best pairs or packs of parts on the shelf."),
    "station": ("line.station:station", "Answer each gauged part with a slot to fill or empty."),
}


def _application(loaded: Container[str] = _COMMANDS) -> typer.Typer:
    """The commands. Only those that are `loaded` are imported; the others are merely listed."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        callback=_root,
    )
    for name, (path, summary) in _COMMANDS.items():
        function = pkgutil.resolve_name(f"{__name__}.{path}") if name in loaded else lambda: None
        app.command(name, short_help=summary)(function)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"type-mating {__version__}")
        raise typer.Exit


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
            words = sys.argv[1:] if arguments is None else arguments
            asked = [word for word in words if not word.startswith("-")][:1]
            _application(asked)(arguments, prog_name="type-mating")
        except (InputError, MissingExtraError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
