"""The report as one HTML page, which loads nothing and runs no script."""

from __future__ import annotations

import base64
import importlib.resources
from collections.abc import Sequence
from html import escape

from ..drawing import render
from .figures import Picture
from .formats import as_html
from .summary import Summary
from .tables import Table


def section(
    number: int, summary: Summary, tables: Sequence[Table], pictures: Sequence[Picture]
) -> str:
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
    commands = escape("\n".join(plan.commands))
    return "".join(
        [
            f'<section id="sweep-{number}"><h2>{escape(results.name)}</h2>\n',
            f"<p>{escape(about)}</p>\n",
            as_html(tables[0]),
            f'<div class="figures">{"".join(map(_figure, pictures))}</div>\n',
            *map(as_html, tables[1:]),
            "<h3>How it was made</h3>\n",
            f"<pre>{commands}</pre>\n" if commands else "",
            f'<p class="note">{escape(libraries)}</p></section>\n',
        ]
    )


def _figure(picture: Picture) -> str:
    data, title = base64.b64encode(render(picture.figure, "svg")).decode(), escape(picture.title)
    return (
        f'<figure><h3>{title}</h3><div class="scroll"><img alt="{title}" '
        f'src="data:image/svg+xml;base64,{data}"></div>'
        f'<figcaption class="note">{escape(picture.note)}</figcaption></figure>\n'
    )


def page(names: Sequence[str], sections: Sequence[str]) -> str:
    """The whole page, with links to the sweeps if there are several."""
    style = importlib.resources.files(__package__).joinpath("style.css").read_text("utf-8")
    links = "".join(f'<a href="#sweep-{k}">{escape(name)}</a>' for k, name in enumerate(names))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>type-mating benchmark</title>\n<style>\n{style}</style></head>\n"
        "<body><h1>type-mating benchmark</h1>\n"
        "<p>A policy's gain is its long-run reward per period. Its gap is how far that falls below "
        "the optimum or, where that cannot be computed, below an upper bound.</p>\n"
        f"{f'<nav>{links}</nav>' if len(names) > 1 else ''}\n{''.join(sections)}</body></html>\n"
    )
