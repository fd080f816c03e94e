"""`benchmark`, `report` and `verify`, and a sweep's tables on the terminal, within 80 columns."""

from __future__ import annotations

import collections
import shlex
import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from type_mating.benchmark import verification
from type_mating.benchmark.published import published_folder
from type_mating.benchmark.report import ladders, summaries_of, tables, usual_place, write_summaries
from type_mating.benchmark.report.data import report_data
from type_mating.benchmark.report.formats import Table
from type_mating.benchmark.report.summary import Summary, summarise
from type_mating.benchmark.store import is_tuning, sweep_folders
from type_mating.benchmark.suites import SUITES, find_suite
from type_mating.benchmark.sweep.running import run_benchmark
from type_mating.benchmark.variants import parse_settings
from type_mating.benchmark.wording import counted
from type_mating.core.errors import InputError
from type_mating.core.text import one_line
from type_mating.envs.problems.ladders import LADDERS

from . import options
from .output import if_interrupted, print_json, print_table


def benchmark(
    suite: Annotated[
        list[str],
        typer.Argument(
            help=f"One of {', '.join(SUITES).replace('-v1', '')}; some of the ladders "
            f"{', '.join(LADDERS)}; or problems."
        ),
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
    periods: Annotated[
        int | None, typer.Option(help="Periods to simulate, where a gain cannot be exact.")
    ] = None,
    curves: Annotated[bool, typer.Option(help="Record learning curves.")] = True,
    all_rungs: Annotated[
        bool, typer.Option("--all-rungs", help="Go on up a ladder after a rung that was failed.")
    ] = False,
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

    Example: type-mating benchmark ladders -p mine=entry.py:train --out runs/mine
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
            all_rungs=all_rungs,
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
        print_ranking(summary)
        print(f"Next: {shlex.join(['type-mating', 'report', str(out)])}")
    errors = {(run["policy"], run["error"]) for run in results.runs if run["status"] == "failed"}
    for policy, error in sorted(errors)[:10]:
        print(one_line(f"Failed: {policy}: {error}"), file=sys.stderr)


def report(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR]...",
            help="A sweep's folder, or a folder of sweeps. Several are set in one table.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The report's folder; DIR/report by default, or ./report for several."),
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
    measure: Annotated[
        str | None,
        typer.Option(help="excess-cost or gap; the first, unless a problem has none."),
    ] = None,
    log: Annotated[
        list[Path] | None,
        typer.Option(help="For a line: a later log to replay. Repeat it for the right side."),
    ] = None,
    after: Annotated[
        str | None, typer.Option(help="Leave out that log's first N parts, or N%.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Render a sweep as one HTML page, with CSV, JSON, Markdown, LaTeX and figures beside it.

    Given a problem file in place of DIR, write a printable sheet for that line to the file --out.

    Example: type-mating report runs/mine --published --against ppo
    """
    from .line.run import is_problem, report_line

    if folders and len(folders) == 1 and is_problem(folders[0]):
        return report_line(folders[0], out, force, as_json, log or (), after)
    if not (folders or published):
        raise InputError("Give a sweep's folder, or --published for the published results.")
    beside = published and bool(folders)
    summaries = summaries_of(folders or [published_folder()], against, only, beside, measure)
    path = write_summaries(summaries, out or usual_place(folders or ()), force)
    if as_json:
        return print(path.with_name("report.json").read_text("utf-8"))
    if folders and len(folders) > 1:
        print_ranking(summaries[0])
    for summary in (summary for summary in summaries if summary.against):
        print(one_line(f"{summary.results.name}, compared with {summary.rival}:"), end="\n\n")
        _print_table(summary, tables.comparison_table(summary))
    return print(f"Wrote {path}")


def verify(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="A sweep's folder, or a folder of sweeps."),
    ],
    for_leaderboard: Annotated[
        bool,
        typer.Option("--for-leaderboard", help="Also demand a suite's problems, budget and seeds."),
    ] = False,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Score every run again from its stored policy, running nothing from the folder.

    It exits with 0 if all figures agree, and with 1 if a run differs, is missing or cannot be
    verified. It cannot show how a policy was learned.

    Example: type-mating verify runs/mine
    """
    found = {}
    for folder in (sweep for given in folders for sweep in sweep_folders(given)):
        found[folder] = verification.verify(folder)
        if not as_json:
            _print_verification(folder, found[folder], for_leaderboard)
    ok = all(each.ok and not (for_leaderboard and each.departures) for each in found.values())
    if as_json:
        sweeps = [{"sweep": str(folder)} | each.to_dict() for folder, each in found.items()]
        print_json({"ok": ok, "sweeps": sweeps, "limits": verification.LIMITS})
    else:
        print(f"\n{textwrap.fill(verification.LIMITS, _WIDTH)}")
    raise typer.Exit(0 if ok else 1)


def _print_verification(folder: Path, found: verification.Verification, rules: bool) -> None:
    verdicts = collections.Counter(finding.verdict for finding in found.findings if finding.run)
    total = found.agreeing + found.failed + verdicts.total()
    others = [("stored as failed", found.failed), *verdicts.items()]
    rest = "".join(f"; {what}: {count:,}" for what, count in others if count)
    print(one_line(f"{folder}: {found.agreeing:,} of {counted(total, 'run')} agree{rest}."))
    for run, verdict, text in found.findings:
        print(" ", one_line(f"{run or 'the sweep'}: {verdict}. {text}"), flush=True)
    for departure in found.departures if rules else ():
        print(" ", one_line(f"Not for the leaderboard: {departure}."))


# Tables on the terminal.

_WIDTH = 80
_OWN = "<-"  # marks the row of one of the user's entries


def print_ranking(summary: Summary) -> None:
    """A sweep's main table."""
    (print_ladders if summary.results.plan.ladders else print_leaderboard)(summary)


def print_leaderboard(summary: Summary) -> None:
    """The main columns of the report's leaderboard."""
    columns, rows = tables.leaderboard_columns(summary), summary.ranking
    labels = [", ".join([summary.labels[r["policy"]], *tables.remarks(summary, r)]) for r in rows]
    first, second = sorted(("excess cost %", "gap %"), key=lambda t: summary.noun not in t)
    shown = [("policy", "l", labels)]
    for name in (first, "median", second, "wins", "class"):
        if cells := columns.get(name):
            title = name.replace(" cost", "")
            shown.append((title, "l" if name == "class" else "r", [cell.text for cell in cells]))
    if any(asides := [cell.aside for cell in columns.get(first, ())]):
        shown.insert(2, ("", "l", asides))
    if summary.own:
        shown.append(("", "l", [_OWN * (row["policy"] in summary.own) for row in rows]))
    titles, sides, texts = zip(*shown, strict=True)
    print_table(titles, zip(*texts, strict=True), "".join(sides), _WIDTH)
    starts = zip(labels, columns.get("at step 0", ()), strict=False)
    before = ", ".join(f"{cell.text}% for {label}" for label, cell in starts if cell.text)
    more = before and f"The {summary.noun} at step 0 was {before}."
    _print_note(tables.leaderboard_note(summary, more))


def print_ladders(summary: Summary) -> None:
    """Every policy's scores, and where the climbs of the report's subjects ended."""
    _print_table(summary, ladders.score_table(summary))
    for policy in summary.subjects:
        for ladder in summary.climbs.get(policy, ()):
            print(textwrap.fill(one_line(ladders.outcome(summary, policy, ladder)), _WIDTH))
        print()


def _print_table(summary: Summary, table: Table) -> None:
    if table.rows:
        table = replace(table, own=[summary.labels[policy] for policy in summary.own])
        rows = [[*map(str, row), _OWN * table.is_own(row)] for row in table.rows]
        end = None if any(row[-1] for row in rows) else -1
        header, align = [*table.header, ""][:end], f"{table.align}l"[:end]
        print_table(header, [row[:end] for row in rows], align, _WIDTH)
        _print_note(table.note)


def _print_note(note: str) -> None:
    print(f"\n{textwrap.fill(one_line(note), _WIDTH)}\n")
