"""Files that 0.1.0 wrote. Every later release must open them; never regenerate them."""

import json
import shutil

import pytest
from sb3_contrib import MaskablePPO

import type_mating as tm
from type_mating import plant
from type_mating.agents import load_run
from type_mating.agents.dqn import MatingDQN
from type_mating.benchmark import leaderboard, load_results, run_benchmark, write_report

import helpers


def test_problem_files():
    assert tm.load_problem(helpers.STORED / "small.json") == helpers.small()
    fitted = tm.load_problem(helpers.STORED / "plates.toml")
    assert (fitted.panel, fitted.holding_cost) == (tm.Panel(2, 10, 2), 0.05)
    assert (
        plant.replay(
            helpers.STORED / "plates.toml", helpers.LINE / "synthetic-plates.csv", {}
        ).pairs
        == 600
    )


@pytest.mark.parametrize("algorithm", ["ppo", "dqn-free"])
def test_run_folders(algorithm):
    run = load_run(helpers.STORED / algorithm)
    assert (run.algorithm, run.problem, len(run.curve)) == (algorithm, helpers.small(), 2)
    assert tm.evaluate(run.problem, run.policy).gain == pytest.approx(run.results["gain"], abs=1e-7)


def test_results():
    rows = leaderboard(load_results(helpers.STORED / "sweep"))
    assert [(row["policy"], row["runs"]) for row in rows] == [("dqn", 2), ("h2", 1), ("batch", 1)]
    assert "Learning curves" in write_report(helpers.STORED / "sweep", "report").read_text("utf-8")


@pytest.mark.parametrize("name", ["ppo", "dqn", "ppo-free", "dqn-free", "scaled"])
def test_sb3_zip_files(name):
    """They pickle our classes by their module paths, so those classes cannot move."""
    gains = json.loads((helpers.STORED / "sb3" / "gains.json").read_text())
    model = (MatingDQN if "dqn" in name else MaskablePPO).load(helpers.STORED / "sb3" / name)
    # Every probability of the scaled model depends on its scale; its greedy actions may not.
    scaled = {
        "deterministic": False,
        "preprocess": lambda seen: seen * model.observation_space.factor,
    }
    result = tm.evaluate(helpers.small(), model, **scaled if name == "scaled" else {})
    assert result.gain == pytest.approx(gains[name], abs=1e-6)


def test_a_sweep_resumes_and_grows():
    before = load_results(shutil.copytree(helpers.STORED / "sweep", "sweep")).runs
    problem = helpers.STORED / "small.json"
    after = run_benchmark(problem, ["batch", "h1"], out="sweep", steps=20_000, workers=1).runs
    assert after[: len(before)] == before
    assert [(run["policy"], run["status"]) for run in after[len(before) :]] == [("h1", "ok")]
