"""Any way of naming a policy works in Python as it does in the commands."""

import json
import shutil
from pathlib import Path

import pytest

import type_mating as tm
from type_mating.baselines.registry import best_rule
from type_mating.benchmark import compare, comparison, load_results
from type_mating.evaluation.resolving import find_contender

import helpers

PROBLEM = helpers.small().replace(capacity=3)
ENTRY = """
import numpy as np

def train(task):
    last = task.action_space.n - 1
    return lambda seen: np.where(np.maximum(seen, 0).sum(axis=1) >= 2, last, 0)
"""
SCORES = """
import torch

def train(task):
    task.make_vec(1).step([0])
    return lambda seen: torch.tensor([[1.0, 2, 0, 0, 0, 0, 0, 0]]).expand(len(seen), -1)
"""


def test_an_entry_by_its_file_or_its_module():
    Path("named_entry.py").write_text(ENTRY)
    expected = tm.evaluate(PROBLEM, tm.H1(PROBLEM, 2)).gain
    for name in ("named_entry.py:train", "named_entry:train"):
        assert tm.evaluate(PROBLEM, name).gain == pytest.approx(expected)
        assert tm.values(PROBLEM, name).gain == pytest.approx(expected)
    assert tm.regret(PROBLEM, name).total == pytest.approx(tm.solve(PROBLEM).gain - expected)


def test_a_run_folder_and_a_sweeps_agent():
    sweep = shutil.copytree(helpers.STORED.with_name("v2") / "sweep", "kept")
    run = next(run for run in load_results(sweep).runs if "recipe" in run and "files" in run)
    problem = tm.load_problem(load_results(sweep).plan.problems[run["problem"]])
    for name in (f"kept:{run['policy']}", Path(sweep, run["files"])):
        assert tm.evaluate(problem, name).gain == pytest.approx(run["gain"], abs=1e-6)
    assert compare(problem, f"kept:{run['policy']}")[0]["gain"] == pytest.approx(run["gain"])


def test_a_sweep_from_before_stored_policies_opens_its_baselines_and_says_why_not_an_entry():
    sweep = shutil.copytree(helpers.STORED.with_name("v2") / "sweep", "kept")
    results = load_results(sweep)
    run = next(run for run in results.runs if run["policy"] == "optimal")
    problem = tm.load_problem(results.plan.problems[run["problem"]])
    assert tm.evaluate(problem, "kept:optimal").gain == pytest.approx(run["gain"], abs=1e-6)
    with pytest.raises(tm.InputError, match="from a release before"):
        tm.regret(problem, "kept:mine")


def test_the_best_rule_that_can_be_afforded():
    best = {name: best_rule(tm.load_problem(name)) for name in ("kits-2", "rush", "panel16-h0.1")}
    assert best == {"kits-2": "optimal", "rush": "averaged", "panel16-h0.1": "lookahead"}
    roomy = tm.load_problem("paper-11").replace(capacity=60)
    assert (best_rule(roomy), best_rule(roomy, quick=True)) == ("optimal", "lookahead")


def test_compare_ranks_within_classes_and_can_leave_the_mask_off(cli):
    tm.save_problem(PROBLEM, "small.toml")
    Path("scores_entry.py").write_text(SCORES)
    command = "compare", "small.toml", "mine=scores_entry:train", "mate-on-arrival", "--only"
    table = cli(*command)
    assert table.index("mate-on-arrival  ") < table.index("mine  ") < table.index("general")
    assert "mask of the legal actions: mine" in table
    rows = json.loads(cli(*command, "--no-mask", "--json"))["policies"]
    assert [(r["masked"], r["illegal_rate"] > 0) for r in rows if "track" in r] == [(False, True)]


@pytest.mark.filterwarnings("error::type_mating.Notice")
def test_compare_says_first_that_it_will_be_long():
    with pytest.raises(tm.Notice, match="a quarter of an hour or more"):
        compare(helpers.panel(6))


def test_compare_scores_a_baseline_once_and_repeats_its_notices(monkeypatch):
    cheap = tm.Problem([[10, 4], [4, 10]], [0.5, 0.5], [0.5, 0.5], 1e-5, 1000)
    tm.set_memory_budget(1e-5)  # so that it is simulated
    with pytest.warns(tm.Notice, match="no interval"):
        first = compare(cheap, "h2", periods=1000)
    monkeypatch.setattr(comparison, "score", None)
    with pytest.warns(tm.Notice, match="no interval"):
        assert compare(cheap, "h2", periods=1000) == first
    for changed in ({"periods": 999}, {"problem": cheap.replace(capacity=999)}):
        with pytest.raises(TypeError, match="not callable"):
            compare(**{"problem": cheap, "policies": "h2", "periods": 1000} | changed)


def test_estimate_plans_where_its_estimate_is_too_large_to_solve(monkeypatch):
    monkeypatch.setattr("type_mating.agents.estimate.fits", lambda problem: False)
    (row,) = compare("depth-1", ["estimate"], steps=5000)
    assert row["excess_cost_percent"] < 10


@pytest.mark.parametrize(
    ("arguments", "steps"),
    [(["data-8"], 800), (["data@900"], 900), (["data-8", "--steps", 50], 50)],
)
def test_a_ladders_problem_has_its_budget_outside_a_sweep_too(cli, arguments, steps):
    name, *more = arguments
    (row,) = json.loads(cli("compare", name, "estimate", "--only", "--json", *more))["policies"]
    assert row["steps"] == row["steps_used"] == steps


def test_a_variant_in_a_sweep_can_be_given_a_label():
    Path("grid").mkdir()
    Path("grid", "sweep.json").touch()
    for text, name, source in [
        ("grid:ppo lr=0.1", "grid:ppo lr=0.1", "ppo lr=0.1"),
        ("mine=grid:ppo lr=0.1", "mine", "ppo lr=0.1"),
        ("level=2=h2", "level=2", "h2"),
    ]:
        found = find_contender(text)
        assert (found.name, found.source) == (name, source)


def test_a_task_on_a_ladder_has_the_ladders_budget():
    assert [tm.Task(name).steps for name in ("data-8", "depth-1", "kits-1")] == [800, 5e5, 15e5]
