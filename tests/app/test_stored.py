"""Files that a release wrote. Every later release must open them; never regenerate them."""

import pytest

import type_mating as tm
from type_mating import plant
from type_mating.agents import load_run
from type_mating.benchmark import leaderboard, load_results, write_report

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
