import re

import pytest

from type_mating.benchmark import compare, leaderboard, load_results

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


def test_the_readmes_headline_table_is_the_published_one():
    text = (helpers.ROOT / "README.md").read_text("utf-8")
    shown = re.findall(
        r"^\| `([\w-]+)`[^|]*\|[^|]*\| ([\d.]+)%[^|]*\| ([\d.]+)% \|", text, re.MULTILINE
    )
    rows = {row["policy"]: row for row in leaderboard(load_results(PUBLISHED / "paper"))}
    assert len(shown) >= 8
    for policy, mean, worst in shown:
        assert (mean, worst) == (
            f"{rows[policy]['mean_gap']:.3f}",
            f"{rows[policy]['worst_gap']:.3f}",
        )


@pytest.mark.parametrize("policy", ["lookahead", "ppo", "dqn", "h2"])
@pytest.mark.parametrize(
    ("sweep", "key", "problems"),
    [
        ("panel", "gain", [f"panel16-h{cost}" for cost in (0.01, 0.02, 0.05, 0.1)]),
        ("scale", "gap_percent", ["tolerance5", "tolerance6", "panel8"]),
    ],
)
def test_the_manuals_tables_are_the_published_ones(sweep, key, problems, policy):
    runs = load_results(PUBLISHED / sweep).runs
    stored = {run["problem"]: run[key] for run in runs if run["policy"] == policy}
    cells = "".join(rf" {stored[problem]:.3f} [^|]*\|" for problem in problems)
    text = (helpers.ROOT / "docs" / "results.md").read_text("utf-8")
    assert re.search(rf"\| `{policy}`[^|]*\|{cells}", text)
