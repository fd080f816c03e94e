"""A model that the source has never heard of is solved, trained on, swept and reported."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm

import depot
import helpers

PROBLEM = depot.Depot(0.1)


def plain_gain(rule):
    """The gain of shipping `rule[parts]`, from a dense chain over (parts, tide)."""
    matrix, rewards = np.zeros((12, 12)), np.zeros(12)
    for parts, tide in itertools.product(range(6), range(2)):
        held, part = parts - [0, 1, 3][rule[parts]], [0.5, 0.9][tide]
        rewards[2 * parts + tide] = [0, 3, 15][rule[parts]] + 0.5 * part - 0.1 * held**2
        matrix[2 * parts + tide, [2 * held + 2 + tide, 2 * held + 1 - tide]] = part, 1 - part
    return 3 * helpers.long_run_shares(matrix) @ rewards


def test_it_is_solved_evaluated_and_simulated():
    rules = itertools.product([0], [0, 1], [0, 1], [0, 1, 2], [0, 1, 2], [1, 2])
    best, eager = max(map(plain_gain, rules)), plain_gain([0, 1, 1, 1, 1, 1])
    solution, rule = tm.solve(PROBLEM), tm.baseline("mate-on-arrival", PROBLEM)
    assert solution.gain == pytest.approx(best, abs=1e-6)
    result = tm.evaluate(PROBLEM, rule)
    assert (result.gain, result.score) == pytest.approx((eager, 0), abs=1e-7)
    mistakes = tm.regret(PROBLEM, rule)
    assert (mistakes.total, mistakes.mistakes[0].action) == (pytest.approx(best - eager), 1)
    run = tm.evaluate(PROBLEM, solution.policy, method="simulate", periods=10_000)
    assert abs(run.gain - best) < run.high - run.low < 0.01


@pytest.mark.parametrize("agent", ["ppo", "dqn-free"])
def test_agents_learn_it(agent):
    from type_mating import agents

    run = agents.train(PROBLEM, agent, steps=40_000, seed=1000)
    assert tm.evaluate(PROBLEM, run).score > 0.99


def test_as_a_plug_in_it_is_swept_and_reported(cli, monkeypatch):
    installed = Path("site/depot-1.dist-info").absolute()
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Name: depot\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[type_mating.models]\ndepot = depot:Depot\n")
    monkeypatch.syspath_prepend(installed.parent)
    monkeypatch.setenv("PYTHONPATH", f"{installed.parent}{os.pathsep}{Path(depot.__file__).parent}")
    tm.save_problem(PROBLEM, "depot.toml")
    rows = json.loads(cli("compare", "depot.toml", "--json"))["policies"]
    assert {row["policy"] for row in rows} == {"optimal", "quadratic", "mate-on-arrival", "random"}
    assert "ship one" in cli("regret", "depot.toml", "mate-on-arrival")
    cli("benchmark", "depot.toml", "-p", "optimal", "--out", "sweep")
    cli("report", "sweep")
    assert "mate-on-arrival" in next(Path("sweep").rglob("*.html")).read_text("utf-8")
