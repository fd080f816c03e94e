import re
import runpy

import pytest

from type_mating.benchmark import compare, load_results

import helpers

PUBLISHED = helpers.ROOT / "runs" / "published"


@pytest.mark.parametrize(
    ("sweep", "problem", "policy"),
    [
        ("paper", "paper-03", "h1"),
        ("paper", "paper-11", "optimal"),
        ("paper", "paper-18", "random"),
        ("paper", "paper-24", "batch"),
        ("paper", "paper-35", "h2"),
        ("scale", "tolerance5", "mate-on-arrival"),
        ("panel", "panel16-h0.1", "h2"),
    ],
)
def test_a_sample_of_the_baseline_rows_is_recomputed(sweep, problem, policy):
    runs = load_results(PUBLISHED / sweep).runs
    (stored,) = (run for run in runs if (run["problem"], run["policy"]) == (problem, policy))
    (fresh,) = compare(problem, [policy])
    for key in ("gain", "low", "high", "gap_percent", "mean_stock"):
        assert fresh[key] == pytest.approx(stored[key], abs=1e-5)


@pytest.mark.parametrize(
    "plan", sorted(PUBLISHED.glob("*/sweep.json")), ids=lambda path: path.parent.name
)
def test_published_sweeps_are_complete_and_list_their_commands(plan):
    results = load_results(plan.parent)
    assert {run["status"] for run in results.runs} == {"ok"}
    for command in results.plan.commands:
        assert command in (PUBLISHED / "README.md").read_text()


@pytest.mark.parametrize("page", ["README.md", "docs/results.md", "runs/published/README.md"])
def test_the_manuals_tables_are_the_published_ones(page):
    """`python tests/benchmark/refresh.py` writes them."""
    refreshed = runpy.run_path(helpers.ROOT / "tests/benchmark/refresh.py")["refreshed"]
    text = (helpers.ROOT / page).read_text("utf-8")
    emptied, tables = re.subn(r"(?<= -->\n)[|`].*?(?=<!-- end)", "", text, flags=re.DOTALL)
    assert tables > 0
    assert refreshed(emptied) == text
