"""The report as one HTML page, which loads nothing and runs no script."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from type_mating.core.pages import render_page

from . import captions
from .cells import Table
from .data import SHEETS
from .styles import Picture
from .summary import Summary


def section(
    summary: Summary, stem: str, tables: Sequence[Table], pictures: Sequence[Picture]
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
        "tables": tables,
        "pictures": pictures,
        "commands": summary.results.plan.commands,
        "published": sorted({run["published"] for _, run in summary.runs() if "published" in run}),
        "libraries": libraries,
    }


def page(sections: Sequence[dict[str, Any]]) -> str:
    """The whole page, with links to the sweeps if there are several."""
    return render_page(__package__, "report.html", sections=sections, sheets=SHEETS)
