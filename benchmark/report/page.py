"""The report as one HTML page, which loads nothing and runs no script."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from type_mating.core.pages import render_page

from .figures import Picture
from .summary import Summary
from .tables import Table


def section(
    summary: Summary, tables: Sequence[Table], pictures: Sequence[Picture]
) -> dict[str, Any]:
    """A sweep's part of the page."""
    results, plan = summary.results, summary.results.plan
    problems = f"{len(plan.problems)} problem{'s' * (len(plan.problems) != 1)}"
    about = f"Suite {plan.suite}: {problems}, {len(results.runs)} runs."
    if any(row["track"] for row in summary.ranking):
        about += f" A learner has {plan.settings['steps']:,} steps, and its final policy is scored."
    versions: dict[str, set[str]] = {}
    for run in results.runs:
        for library, version in run.get("versions", {}).items():
            versions.setdefault(library, set()).add(version)
    libraries = ", ".join(f"{name} {' and '.join(sorted(used))}" for name, used in versions.items())
    return {
        "name": results.name,
        "about": about,
        "tables": tables,
        "pictures": pictures,
        "commands": plan.commands,
        "libraries": libraries,
    }


def page(sections: Sequence[dict[str, Any]]) -> str:
    """The whole page, with links to the sweeps if there are several."""
    return render_page(__package__, "report.html", sections=sections)
