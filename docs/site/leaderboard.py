"""The site's leaderboard: for each suite, the published sweep and those that were handed in.

A handed-in label is anybody's text, so the tables are HTML, in which Markdown does nothing.
"""

import dataclasses
import sys

import jinja2

from type_mating.benchmark import load_results
from type_mating.benchmark.published import merged, published_folder
from type_mating.benchmark.report import ladders, tables
from type_mating.benchmark.report.summary import summarise
from type_mating.benchmark.store import sweep_folders
from type_mating.benchmark.suites import SUITES, departures
from type_mating.core.text import one_line

PAGE = """# Leaderboard

A row such as `NAME: LABEL` was [handed in](benchmark.md#handing-in-a-result) as the folder
`runs/leaderboard/NAME`, and `type-mating verify` has scored it again from its stored policies. How it was
learned, and so its class, is its author's word. The other rows are the package's own [results](results.md).
{% for suite, table in tables.items() %}
## {{ suite }}

<div><table><thead><tr>
{%- for title in table.header %}<th>{{ title }}</th>{% endfor -%}
</tr></thead><tbody>
{%- for row in table.rows %}<tr>
{%- for cell in row %}<td style="white-space: nowrap">
{%- if cell.best %}<b>{{ cell.text }}</b>{% else %}{{ cell.text }}{% endif %} <small>{{ cell.aside }}</small></td>
{%- endfor %}</tr>
{%- endfor -%}
</tbody></table><p><small>{{ table.note }}</small></p></div>
{% endfor %}"""  # noqa: E501


def handed_in(folder):
    """A sweep's learners, under its name. Its baselines and bounds give way to ours."""
    sweep = load_results(folder)
    for departure in departures(sweep.plan):
        sys.exit(one_line(f"{folder} cannot stand on the leaderboard: {departure}."))
    labels = {
        label: f"{sweep.name}: {label}"
        for label, about in sweep.plan.policies.items()
        if about["kind"] != "baseline"
    }
    policies = {new: sweep.plan.policies[old] for old, new in labels.items()}
    runs = [
        run | {"policy": labels[run["policy"]]} for run in sweep.runs if run["policy"] in labels
    ]
    plan = dataclasses.replace(sweep.plan, policies=policies)
    return dataclasses.replace(sweep, plan=plan, runs=runs, bounds={})


def page(folder):
    """The page, as Markdown, with the sweeps in a folder."""
    ours = [load_results(path) for path in sweep_folders(published_folder())]
    theirs = [handed_in(path) for path in sorted(folder.iterdir()) if path.is_dir()]
    found = {}
    for name, suite in SUITES.items():
        terms = {"steps": suite.steps, "periods": suite.periods}.items()
        whole = [s for s in ours if s.plan.suite == name and terms <= s.plan.settings.items()]
        if sweeps := whole + [sweep for sweep in theirs if sweep.plan.suite == name]:
            (summary,) = summarise([merged(sweeps)])
            found[name] = (ladders.score_table if suite.ladders else tables.leaderboard_table)(
                summary
            )
    template = jinja2.Template(PAGE, autoescape=True, finalize=lambda text: one_line(str(text)))
    return template.render(tables=found)
