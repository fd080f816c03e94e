"""`benchmark` and `report`, and a sweep's tables on the terminal, within 80 columns."""

from __future__ import annotations

import shlex
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from type_mating.baselines.simulation import DEFAULT_PERIODS
from type_mating.benchmark.entries.variants import parse_settings
from type_mating.benchmark.published import published_folder
from type_mating.benchmark.report import summaries_of, tables, write_summaries
from type_mating.benchmark.report.data import report_data
from type_mating.benchmark.report.summary import Summary, summarise
from type_mating.benchmark.store import is_tuning
from type_mating.benchmark.suites import SUITES, find_suite
from type_mating.benchmark.sweep.running import run_benchmark
from type_mating.core.errors import InputError
from type_mating.core.printable import one_line

from . import options
from .line import is_problem, report_line
from .output import if_interrupted, print_json, print_table


def benchmark(
    suite: Annotated[
        list[str],
        typer.Argument(help=f"One of {', '.join(SUITES).replace('-v1', '')}; or problems."),
    ],
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "-p",
            help=f"{options.POLICY_HELP} Repeat it for more; LABEL=POLICY renames one. "
            "All baselines by default.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The sweep's folder; runs/SUITE by default.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="LABEL:NAME=VALUE",
            help="A setting of that entry or agent, or of all with no LABEL. A,B,C makes a grid.",
        ),
    ] = None,
    seeds: Annotated[int | None, typer.Option(help="How many seeds, if not the suite's.")] = None,
    first_seed: Annotated[int, typer.Option(help="The first seed; 1000 for tuning.")] = 0,
    steps: Annotated[int | None, typer.Option(help="The step budget, if not the suite's.")] = None,
    periods: options.Periods = DEFAULT_PERIODS,
    curves: Annotated[bool, typer.Option(help="Record learning curves.")] = True,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop a run after this long, as failed.")
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run failed runs again.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Go on although settings or code have changed.")
    ] = False,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Run problems x policies x seeds. Run it again to finish what is missing.

    Example: type-mating benchmark quick -p ppo -p my_agent:train --out runs/mine
    """
    out = out or Path("runs", find_suite(suite).name + ("-tuning" if is_tuning(first_seed) else ""))
    with if_interrupted("Finished runs are kept; the same command does the rest."):
        results = run_benchmark(
            suite,
            policies or (),
            out=out,
            settings=parse_settings(settings or ()),
            seeds=seeds,
            first_seed=first_seed,
            time_limit=time_limit,
            steps=steps,
            periods=periods,
            curves=curves,
            workers=workers,
            scheduler=scheduler,
            retry_failed=retry_failed,
            force=force,
            command=shlex.join(["type-mating", *sys.argv[1:]]),
        )
    (summary,) = summarise([results])
    if as_json:
        print_json(report_data(summary))
    else:
        print_leaderboard(summary)
        print(f"Next: {shlex.join(['type-mating', 'report', str(out)])}")
    errors = {(run["policy"], run["error"]) for run in results.runs if run["status"] == "failed"}
    for policy, error in sorted(errors)[:10]:
        print(one_line(f"Failed: {policy}: {error}"), file=sys.stderr)


def report(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="A sweep's folder, or a folder of sweeps."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The report's folder; DIR/report by default.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Compare every policy with this one.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NEW=]LABEL", help="A row to show, and its new name. Repeat it, in order."
        ),
    ] = None,
    published: Annotated[
        bool,
        typer.Option("--published", help="Add the published results; with no DIR, show them all."),
    ] = False,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Render a sweep as one HTML page, with CSV, JSON, Markdown, LaTeX and figures beside it.

    Given a problem file in place of DIR, write a printable sheet for that line to the file --out.

    Example: type-mating report runs/mine --published --against ppo
    """
    if folder and is_problem(folder):
        return report_line(folder, out, force, as_json)
    if folder is None and not published:
        raise InputError("Give a sweep's folder, or --published for the published results.")
    beside = published and folder is not None
    summaries = summaries_of(folder or published_folder(), against, only, beside)
    path = write_summaries(summaries, out or Path(folder or "", "report"), force)
    if as_json:
        return print(path.with_name("report.json").read_text("utf-8"))
    for summary in (summary for summary in summaries if summary.against):
        print(one_line(f"{summary.results.name}, compared with {summary.rival}:"), end="\n\n")
        print_comparison(summary)
    return print(f"Wrote {path}")


_WIDTH = 80
_TITLES = {"mean gap %": "gap %", "median gap %": "median", "excess cost %": "excess %"}
_TITLES |= {"median excess %": "median", "wins": "wins", "access": "access"}


def print_leaderboard(summary: Summary) -> None:
    """The main columns of the report's leaderboard."""
    columns, rows = tables.leaderboard_columns(summary), summary.ranking
    labels = [", ".join([summary.labels[r["policy"]], *tables.remarks(summary, r)]) for r in rows]
    shown = [("policy", "l", labels)]
    for name, title in _TITLES.items():
        if cells := columns.get(name):
            shown.append((title, "l" if name == "access" else "r", [cell.text for cell in cells]))
    spreads = [(cell.spread and f"±{cell.spread}") + cell.mark for cell in columns["mean gap %"]]
    if any(spreads):
        shown.insert(2, ("", "l", spreads))
    titles, sides, texts = zip(*shown, strict=True)
    print_table(titles, zip(*texts, strict=True), "".join(sides), _WIDTH)
    starts = zip(labels, columns.get("gap at step 0 %", ()), strict=False)
    before = ", ".join(f"{cell.text}% for {label}" for label, cell in starts if cell.text)
    _print_note(tables.leaderboard_note(summary, before and f"The gap at step 0 was {before}."))


def print_comparison(summary: Summary) -> None:
    """Each policy's difference from the one that the summary is against."""
    if (table := tables.comparison_table(summary)).rows:
        rows = ([table.plain(cell) for cell in row] for row in table.rows)
        print_table(table.header, rows, table.align, _WIDTH)
        _print_note(table.note)


def _print_note(note: str) -> None:
    print(f"\n{textwrap.fill(one_line(note), _WIDTH)}\n")
