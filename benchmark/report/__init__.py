"""Rendering sweeps: one HTML page, with data, tables and figures beside it."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from type_mating.core.drawing import render, styled
from type_mating.core.pages import render_page
from type_mating.core.printable import file_stem
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, check_writable, refuse_overwrite, write_whole

from ..published import beside_published
from . import captions, figures, latex, tables
from .cells import Table, as_csv, as_markdown
from .curves import curve_pictures, plot_curves
from .data import SHEETS, report_data, sheet_csv
from .figures import Picture
from .maps import map_pictures
from .summary import Only, Summary, summarise, sweeps_in

__all__ = ["plot_curves", "write_report"]

FORMAT_VERSION = 1
_FILES = ("index.html", "report.json", "tables.md", "tables.tex", "report.tex")
_TABLES = (
    *(tables.leaderboard_table, tables.failure_table, tables.comparison_table),
    tables.difference_table,
    *(tables.gap_table, tables.excess_cost_table, tables.simulated_table),
    *(tables.paper_table, tables.learners_table, tables.notice_table),
)
_PICTURES = (
    *(figures.gap_picture, figures.profile_picture, curve_pictures),
    *(figures.holding_cost_picture, map_pictures),
)


def write_report(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    force: bool = False,
    against: str | None = None,
    only: Only | None = None,
    published: bool = False,
) -> Path:
    """Report on the sweep in `folder`, or on those in its subfolders.

    Args:
        out: the report's folder; `folder/report` by default.
        force: whether an earlier report there may be replaced.
        against: the policy that the others are compared with; each problem's reference baseline
            by default.
        only: the rows to show, in order: labels, each perhaps renamed as "NEW=LABEL"; or a
            dictionary from new names to labels.
        published: whether the published runs on the same problems are shown too.

    Returns:
        The path of the page, `index.html`. It loads nothing and runs no script.

    Raises:
        InputError: if `folder` holds no sweep, a label is unknown, or a file is in the way.
    """
    target = Path(folder, "report") if out is None else Path(out)
    return write_summaries(summaries_of(folder, against, only, published), target, force)


def summaries_of(
    folder: PathLike, against: str | None, only: Only | None, published: bool
) -> list[Summary]:
    """What `write_report` reports on."""
    sweeps = [beside_published(sweep) if published else sweep for sweep in sweeps_in(folder)]
    return summarise(sweeps, only, against)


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
    return set(re.findall(r'href="((?:tables|figures)/[\w-][\w.-]*)"', text))


def tables_of(summary: Summary) -> list[Table]:
    """Every table that a sweep has the results for, the leaderboard first."""
    return [table for kind in _TABLES if (table := kind(summary)).rows]


@styled()
def _pictures_of(summary: Summary) -> list[Picture]:
    return [picture for kind in _PICTURES for picture in kind(summary)]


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
    needs = f"% Needs {latex.PREAMBLE}.\n"
    for summary, stem in zip(summaries, _stems(summaries), strict=True):
        update(len(sections) / len(summaries), stem)
        sweep, listed, pictures = summary.results.name, tables_of(summary), _pictures_of(summary)
        sections.append(_section(summary, stem, listed, pictures))
        for table in listed:
            parts = latex.as_latex(table, sweep, f"{stem}-{table.name}")
            files[f"tables/{stem}-{table.name}.tex"] = needs + "\n".join(parts)
            files[f"tables/{stem}-{table.name}.csv"] = as_csv(table)
            markdown.append(as_markdown(table, sweep))
            floats += parts
        for picture in pictures:
            for kind in ("png", "pdf"):
                files[f"figures/{stem}-{picture.name}.{kind}"] = render(picture.figure, kind)
    # LaTeX holds only so many floats that wait for a page.
    paced = [text if k % 12 else text + "\\clearpage\n" for k, text in enumerate(floats, start=1)]
    files["tables.md"], files["tables.tex"] = "\n".join(markdown), needs + "\n".join(paced)
    sweeps: list[dict[str, Any]] = [report_data(summary) for summary in summaries]
    data = {"format_version": FORMAT_VERSION, "sweeps": sweeps}
    files |= {"report.tex": latex.DOCUMENT, "report.json": json.dumps(data, indent=1)}
    files |= {f"{key}.csv": sheet_csv(sweeps, key) for key in SHEETS}
    page = render_page(__package__, "report.html", sections=sections, sheets=SHEETS)
    return files | {"index.html": page}


def _section(
    summary: Summary, stem: str, listed: Sequence[Table], pictures: Sequence[Picture]
) -> dict[str, Any]:
    """A sweep's part of the page. The names of its files begin with `stem`."""
    versions: dict[str, set[str]] = {}
    for _, run in summary.runs():
        for library, version in run.get("versions", {}).items():
            versions.setdefault(library, set()).add(version)
    libraries = ", ".join(f"{name} {' and '.join(sorted(used))}" for name, used in versions.items())
    return {
        "name": summary.results.name,
        "stem": stem,
        "about": captions.protocol(summary),
        "tables": listed,
        "pictures": pictures,
        "commands": summary.results.plan.commands,
        "published": sorted({run["published"] for _, run in summary.runs() if "published" in run}),
        "libraries": libraries,
    }
