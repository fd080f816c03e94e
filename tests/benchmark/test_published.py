import re
import runpy

import pytest

from type_mating.benchmark import compare, load_results
from type_mating.benchmark.ladders import climbs_of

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
    for key in ("gain", "gap_percent", "mean_stock"):
        assert fresh[key] == pytest.approx(stored[key], abs=1e-5)


@pytest.mark.parametrize(
    "plan", sorted(PUBLISHED.glob("*/sweep.json")), ids=lambda path: path.parent.name
)
def test_published_sweeps_are_whole_and_list_their_commands(plan):
    results = load_results(plan.parent)
    assert {run["status"] for run in results.runs} == {"ok"}
    assert results.plan.commands
    assert all(climb.finished for of in climbs_of(results).values() for climb in of.values())


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_the_manuals_tables_are_the_published_ones(page):
    """`python tools/refresh.py` writes them."""
    refreshed = runpy.run_path(helpers.ROOT / "tools/refresh.py")["refreshed"]
    text = (helpers.ROOT / page).read_text("utf-8")
    emptied, tables = re.subn(
        r"(<!-- [\w-]+ -->\n).*?(<!-- end -->)", r"\1\2", text, flags=re.DOTALL
    )
    assert tables > 0
    assert refreshed(emptied) == text


def test_a_partly_published_suite_gives_no_mean_of_some_problems(made_up):
    refresh = runpy.run_path(helpers.ROOT / "tools/refresh.py")
    gains = {("a", "h2"): [8], ("b", "h2"): [9], ("a", "ppo"): [9.9], ("b", "ppo"): ["missing"]}
    gains |= {("a", "dqn"): [9.9, "missing"], ("b", "dqn"): [8.9, 8.9]}
    sweep = refresh["Sweep"](made_up(gains))
    assert refresh["by_problem"](sweep, "gap").splitlines()[2:] == [
        "| `h2` | informed |  | 15.000 | 15.000 |  | 20.000 | 10.000 |",
        "| `ppo` | general | 1; 1 run missing |  |  |  | 1.000 |  |",
        "| `dqn` | general | 2; 1 run missing | 6.000 | 6.000 | 1/2 | 1.000 | 11.000 |",
    ]
    assert refresh["by_problem"](refresh["published"]("no such suite"), "gap") == "Not published."
