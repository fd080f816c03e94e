import re
import runpy

import pytest

import type_mating as tm
from type_mating.agents import load_published
from type_mating.baselines.registry import REGISTRY, revision_of
from type_mating.benchmark import compare, load_results, verify
from type_mating.benchmark.ladders import climbs_of
from type_mating.benchmark.store import read_plan
from type_mating.benchmark.suites import departures

import helpers

PUBLISHED = helpers.ROOT / "runs" / "published"
PLANS = sorted(PUBLISHED.glob("*/sweep.json"))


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


@pytest.mark.parametrize("plan", PLANS, ids=lambda path: path.parent.name)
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


SUITES = ("kits", "assembly", "queue", "hard", "paper")
LEARNERS = {"afterstate", "estimate", "ppo", "dqn", "ppo-average"}


@pytest.mark.parametrize("name", ["ladders", *SUITES])
def test_the_main_sweeps_follow_their_suites_and_have_curves_from_step_0(name):
    results = load_results(PUBLISHED / name)
    assert not list(departures(results.plan))
    assert results.plan.policies.keys() >= (REGISTRY.keys() if name == "ladders" else LEARNERS)
    for run in results.runs:
        assert run["processor"]
        assert run["seed"] is None or run["curve"][0][0] == 0
        assert run["seed"] is None or (PUBLISHED / name / run["policy_file"]).is_file()


@pytest.mark.parametrize("plan", PLANS, ids=lambda path: path.parent.name)
def test_no_published_run_is_of_an_older_revision(plan):
    for label, about in read_plan(plan.parent).policies.items():
        if about["kind"] in ("baseline", "agent"):
            assert about["fingerprint"] == revision_of(about["source"]), label


def test_a_published_sweep_is_verified():
    found = verify(PUBLISHED / "kits-short")
    assert (found.ok, found.agreeing) == (True, 48)


def test_seed_0_of_three_agents_is_kept_wherever_it_is_published():
    for plan in PLANS:
        for run in load_results(plan.parent).runs:
            if run["seed"] == 0 and run["policy"] in ("ppo", "dqn", "afterstate"):
                assert (plan.parent / run["files"] / "weights.safetensors").is_file()


@pytest.mark.parametrize(
    ("sweep", "problem", "agent"),
    [("kits", "kits-5", "afterstate"), ("paper", "paper-11", "dqn"), ("ladders", "data-2", "ppo")],
)
def test_a_published_agent_earns_its_published_gain(sweep, problem, agent):
    runs = load_results(PUBLISHED / sweep).runs
    (stored,) = (r for r in runs if (r["problem"], r["policy"], r["seed"]) == (problem, agent, 0))
    run = load_published(problem, agent)
    assert (run.steps, run.curve[0].steps) == (stored["steps"], 0)
    assert tm.evaluate(problem, run).gain == pytest.approx(stored["gain"], abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("paper-11", "pop"), "Did you mean 'ppo'"),
        (("paper-11", "ppo", 2), "only of seed 0"),
        ((helpers.small(), "ppo"), "not published on"),
    ],
)
def test_an_agent_that_is_not_published_is_refused(arguments, cause):
    with pytest.raises(tm.InputError, match=cause):
        load_published(*arguments)
