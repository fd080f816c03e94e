"""Rendering sweeps: one HTML page, with data, tables and figures beside it."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from type_mating.core.drawing import render
from type_mating.core.storage import (
    PathLike,
    check_writable,
    csv_text,
    refuse_overwrite,
    write_whole,
)

from .figures import pictures_of
from .formats import as_latex, as_markdown
from .page import page, section
from .summary import Summary, summarise_folder
from .tables import tables_of

FORMAT_VERSION = 1
_FILES = (
    "index.html",
    "report.json",
    "tables.md",
    "tables.tex",
    "leaderboard.csv",
    "problems.csv",
    "runs.csv",
)
_RUN_COLUMNS = (
    *("problem", "policy", "seed", "status", "method"),
    *("gain", "low", "high", "gap_percent", "score"),
    *("mean_stock", "illegal_rate", "capacity_rate", "track", "steps_used", "over_budget"),
    *("training_seconds", "error"),
)


def write_report(folder: PathLike, out: PathLike | None = None, *, force: bool = False) -> Path:
    """Report on the sweep in `folder`, or on those in its subfolders; the page's path.

    The files go into `out`, by default `folder/report`.
    """
    target = Path(folder, "report") if out is None else Path(out)
    summaries = summarise_folder(folder)
    check_writable(target)
    for name in _FILES:
        refuse_overwrite(target / name, force)
    files: dict[str, str | bytes] = {}
    sections, markdown, latex = [], [], ["% Needs \\usepackage{booktabs,adjustbox}.\n"]
    for summary in summaries:
        sweep, tables, pictures = summary.results.name, tables_of(summary), pictures_of(summary)
        sections.append(section(summary, tables, pictures))
        markdown += [as_markdown(table, sweep) for table in tables]
        latex += [as_latex(table, sweep) for table in tables]
        stem = re.sub(r"[^\w.-]+", "-", sweep)
        for picture in pictures:
            for kind in ("png", "pdf"):
                files[f"figures/{stem}-{picture.name}.{kind}"] = render(picture.figure, kind)
    sweeps = [report_data(summary) for summary in summaries]
    files["tables.md"], files["tables.tex"] = "\n".join(markdown), "\n".join(latex)
    files["report.json"] = json.dumps(
        {"format_version": FORMAT_VERSION, "sweeps": sweeps}, indent=1
    )
    files |= {f"{key}.csv": _as_csv(sweeps, key) for key in ("leaderboard", "problems", "runs")}
    files["index.html"] = page(sections)
    for name in files:
        refuse_overwrite(target / name, force)
    for name, content in files.items():
        write_whole(target / name, content, force=True)
    return target / "index.html"


def report_data(summary: Summary) -> dict[str, Any]:
    """A sweep's figures as plain data."""
    plan = summary.results.plan
    runs = [
        {key: run.get(key) for key in _RUN_COLUMNS}
        | {
            "bound": run.get("bound", {}).get("value"),
            "bound_method": run.get("bound", {}).get("method"),
        }
        for run in summary.results.runs
    ]
    about = {"sweep": summary.results.name, "suite": plan.suite, "settings": plan.settings}
    figures = {
        "leaderboard": summary.ranking,
        "problems": list(summary.cells.values()),
        "runs": runs,
    }
    return about | {"commands": plan.commands} | figures


def _as_csv(sweeps: Sequence[dict[str, Any]], key: str) -> str:
    rows = [{"sweep": sweep["sweep"]} | row for sweep in sweeps for row in sweep[key]]
    return csv_text([list(rows[0]), *(row.values() for row in rows)])
