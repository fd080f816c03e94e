"""Rendering sweeps: one HTML page, with data, tables and figures beside it."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from type_mating.core.drawing import render, render_page, styled
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, check_writable, refuse_overwrite, write_whole
from type_mating.core.text import file_stem
from type_mating.envs.problems.ladders import LADDERS

from ..ladders import rung_names
from ..published import beside_published, merged
from ..scores import Scores
from ..store import Results, load_results, sweep_folders
from . import captions, diagnosis, figures, ladders, tables
from .data import SHEETS, report_data, sheet_csv
from .diagnosis import plot_curves
from .figures import Picture
from .formats import DOCUMENT, PREAMBLE, Table, as_csv, as_latex, as_markdown
from .maps import map_pictures
from .summary import Only, Summary, summarise

__all__ = ["plot_curves", "write_report"]

FORMAT_VERSION = 1
_FILES = ("index.html", "report.json", "tables.md", "tables.tex", "report.tex")


class Part(NamedTuple):
    """A stretch of the page. Its tables and pictures stand side by side if it is `paired`."""

    items: Sequence[Table | Picture]
    heading: str = ""
    text: str = ""
    paired: bool = False


def write_report(
    folder: PathLike | Sequence[PathLike],
    out: PathLike | None = None,
    *,
    force: bool = False,
    against: str | None = None,
    only: Only | None = None,
    published: bool = False,
    measure: str | None = None,
) -> Path:
    """Report on a sweep, or on several.

    Args:
        folder: a sweep's folder; a list of them, to set in one table; or a folder of sweeps, each
            of which gets its own section.
        out: the report's folder. By default it is `report`, within `folder` if that is one.
        force: whether an earlier report there may be replaced.
        against: the policy that the others are compared with; each problem's reference baseline
            by default.
        only: the rows to show, in order: labels, each perhaps renamed as "NEW=LABEL"; or a
            dictionary from new names to labels.
        published: whether the published runs on the same problems are shown too. A report on
            ladders always shows those of its own learners' classes.
        measure: "excess_cost" or "gap", for rankings, differences and figures. The default is the
            excess cost, unless a problem has none.

    Returns:
        The path of the page, `index.html`. It loads nothing and runs no script.

    Raises:
        InputError: if `folder` holds no sweep, a label is unknown, or a file is in the way.
    """
    folders = [folder] if isinstance(folder, str | os.PathLike) else folder
    summaries = summaries_of(folders, against, only, published, measure)
    return write_summaries(summaries, Path(out or usual_place(folders)), force)


def usual_place(folders: Sequence[PathLike]) -> Path:
    """Where a report on some folders goes, unless the user says."""
    return Path(folders[0] if len(folders) == 1 else "", "report")


def summaries_of(
    folders: Sequence[PathLike],
    against: str | None,
    only: Only | None,
    published: bool,
    measure: str | None,
) -> list[Summary]:
    """What `write_report` reports on."""
    paths = list(dict.fromkeys(p.resolve() for folder in folders for p in sweep_folders(folder)))
    sweeps = list(map(load_results, paths))
    if len(folders) > 1:
        if len({path.name for path in paths}) < len(paths):  # the names tell the sweeps apart
            common = os.path.commonpath(paths)
            names = [path.relative_to(common).as_posix() for path in paths]
            sweeps = [dataclasses.replace(s, name=n) for s, n in zip(sweeps, names, strict=True)]
        sweeps = [merged(sweeps)]
    sweeps.sort(key=lambda sweep: -len(sweep.plan.problems))

    def in_company(sweep: Results) -> Results:
        if published or not sweep.plan.ladders:
            return beside_published(sweep) if published else sweep
        scores = Scores(sweep)
        learners = [p for p, record in scores.descriptions.items() if record["kind"] != "baseline"]
        return beside_published(sweep, {scores.classes[policy] for policy in learners})

    return summarise(list(map(in_company, sweeps)), only, against, measure)


def write_summaries(summaries: Sequence[Summary], target: Path, force: bool) -> Path:
    """Write a report's files; the page's path. Nothing is written if one of them is in the way."""
    check_writable(target)
    for name in _FILES:
        refuse_overwrite(target / name, force)
    with progress_bar("Drawing the report") as update:
        files = _files_of(summaries, update)
    for name in files:
        refuse_overwrite(target / name, force)
    stale = _linked_from(target / "index.html") - files.keys()
    for name, content in files.items():
        write_whole(target / name, content, force=True)
    for name in stale:
        (target / name).unlink(missing_ok=True)
    return target / "index.html"


def _linked_from(index: Path) -> set[str]:
    """The tables and figures of the report that is being replaced."""
    text = index.read_text("utf-8", "replace") if index.is_file() else ""
    return set(re.findall(r'href="((?:tables|figures)/[\w-][\w.-]*|\w+\.csv)"', text))


def _parts(summary: Summary) -> Iterator[Part]:
    """What a sweep's page has, in order."""

    def pictures(*kinds: Callable[[Summary], Iterable[Picture]]) -> list[Picture]:
        return [picture for kind in kinds for picture in kind(summary)]

    def listed(*kinds: Callable[[Summary], Table]) -> list[Table]:
        return [kind(summary) for kind in kinds]

    training = (diagnosis.curve_pictures, diagnosis.value_pictures, diagnosis.reported_pictures)
    actions = list(diagnosis.action_tables(summary))
    if summary.results.plan.ladders:
        yield Part(pictures(ladders.score_pictures))
        yield Part(listed(ladders.score_table, tables.failure_table))
        for name in ladders.ladders_in(summary):
            plot = ladders.ladder_picture(summary, name)
            losses = [table for problem, table in actions if problem in rung_names(name)]
            text = ladders.verdict(summary, name)
            yield Part([plot, *losses], f"{name}: {LADDERS[name].tests}", text, paired=True)
        yield Part(pictures(*training, map_pictures), "Where each climb ended", paired=True)
        details = listed(ladders.rung_table, tables.difference_table)
    else:
        yield Part(listed(tables.leaderboard_table, tables.failure_table, tables.comparison_table))
        overview = (figures.gap_picture, figures.profile_picture, figures.holding_cost_picture)
        yield Part(pictures(*overview, *training), paired=True)
        losses = [table for _, table in actions]
        yield Part([*losses, *pictures(map_pictures)], "Where the loss is greatest", paired=True)
        details = listed(tables.difference_table, tables.excess_cost_table, tables.gap_table)
        details += listed(tables.simulated_table, tables.paper_table)
    yield Part(details + listed(tables.learners_table, tables.notice_table), "In detail")


@styled()
def parts_of(summary: Summary) -> list[Part]:
    """The parts of a sweep's page that it has the results for, with the user's entries marked."""
    own, parts = [summary.labels[policy] for policy in summary.own], []
    for part in _parts(summary):
        items = [
            dataclasses.replace(item, own=own) if isinstance(item, Table) else item
            for item in part.items
            if isinstance(item, Picture) or item.rows
        ]
        parts += [part._replace(items=items)] if items else []
    return parts


def _stems(summaries: Sequence[Summary]) -> list[str]:
    """What each sweep's files begin with; they differ even where case counts for nothing."""
    stems: dict[str, str] = {}
    for summary in summaries:
        name = summary.results.name
        stem = name if re.fullmatch(r"[A-Za-z0-9][\w.-]{,99}", name, re.ASCII) else file_stem(name)
        stem = stem or "sweep"
        while stem.lower() in stems:
            stem += f"-{len(stems) + 1}"
        stems[stem.lower()] = stem
    return list(stems.values())


def _files_of(
    summaries: Sequence[Summary], update: Callable[[float, str], None]
) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {}
    sections: list[dict[str, Any]] = []
    markdown, floats = [], list[str]()
    needs = f"% Needs {PREAMBLE}.\n"
    for summary, stem in zip(summaries, _stems(summaries), strict=True):
        update(len(sections) / len(summaries), stem)
        sweep, page = summary.results.name, parts_of(summary)
        sections.append(_section(summary, stem, page))
        items = [item for part in page for item in part.items]
        for table in (item for item in items if isinstance(item, Table)):
            parts = as_latex(table, sweep, f"{stem}-{table.name}")
            files[f"tables/{stem}-{table.name}.tex"] = needs + "\n".join(parts)
            files[f"tables/{stem}-{table.name}.csv"] = as_csv(table)
            markdown.append(as_markdown(table, sweep))
            floats += parts
        for picture in (item for item in items if isinstance(item, Picture)):
            for kind in ("png", "pdf"):
                files[f"figures/{stem}-{picture.name}.{kind}"] = render(picture.figure, kind)
                picture.figure.set_layout_engine("none")  # once is enough, and it is half the work
    # LaTeX holds only so many floats that wait for a page.
    paced = [text if k % 12 else text + "\\clearpage\n" for k, text in enumerate(floats, start=1)]
    files["tables.md"], files["tables.tex"] = "\n".join(markdown), needs + "\n".join(paced)
    sweeps: list[dict[str, Any]] = [report_data(summary) for summary in summaries]
    data = {"format_version": FORMAT_VERSION, "sweeps": sweeps}
    files |= {"report.tex": DOCUMENT, "report.json": json.dumps(data, indent=1)}
    sheets = [key for key in SHEETS if key == "curves" or any(sweep[key] for sweep in sweeps)]
    files |= {f"{key}.csv": sheet_csv(sweeps, key) for key in sheets}
    html = render_page(__package__, "report.html", sections=sections, sheets=sheets)
    return files | {"index.html": html}


def _section(summary: Summary, stem: str, parts: Sequence[Part]) -> dict[str, Any]:
    """A sweep's part of the page. The names of its files begin with `stem`."""
    versions: dict[str, set[str]] = {}
    for _, run in summary.runs():
        for library, version in run.get("versions", {}).items():
            versions.setdefault(library, set()).add(version)
        if "processor" in run:
            versions.setdefault("processor", set()).add(run["processor"])
    libraries = ", ".join(f"{name} {' and '.join(sorted(used))}" for name, used in versions.items())
    return {
        "name": summary.results.name,
        "stem": stem,
        "about": captions.protocol(summary),
        "parts": parts,
        "commands": summary.results.plan.commands,
        "published": sorted({run["published"] for _, run in summary.runs() if "published" in run}),
        "libraries": libraries,
    }
