"""The manual's new model, which the source has never heard of, is solved and swept rightly."""

import itertools
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating.envs.tabular import Tables, TabularMechanics

import helpers

PAGE = (
    (helpers.ROOT / "docs" / "environments.md")
    .read_text("utf-8")
    .split("## A model of your own")[1]
)
CODE = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
DEFINITION = CODE.split("\ndepot = ")[0]


def depot(*arguments):
    namespace = {}
    exec(DEFINITION, namespace)
    return namespace["Depot"](*arguments)


def plain_gain(rule, cost=0.05):
    """The gain of action `rule[crates][truck]`, from a dense chain over (crates, truck)."""
    size = 2 * len(rule)
    matrix, rewards = np.zeros((size, size)), np.zeros(size)
    for crates, truck in itertools.product(range(len(rule)), range(2)):
        action = rule[crates][truck]
        held = crates - [0, 1, 4][action]
        rewards[2 * crates + truck] = [0, 3, 20][action] - cost * (1 + truck) * held
        law = np.outer([0.4, 0.6], [[0.9, 0.1], [0.5, 0.5]][truck])
        matrix[2 * crates + truck, 2 * held : 2 * held + 4] = law.ravel()
    return helpers.long_run_shares(matrix) @ rewards


def test_it_is_solved_evaluated_and_simulated():
    problem, free = depot(0.05, 3), list(itertools.product([0, 1], repeat=2))
    rules = itertools.product([(0, 0)], free, free, free, [(1, 1), (1, 2)])
    best, eager = max(map(plain_gain, rules)), plain_gain([(0, 0), *[(1, 1)] * 4])
    solution = tm.solve(problem)
    assert solution.gain == pytest.approx(best, abs=1e-6)
    assert tm.regret(problem, "mate-on-arrival").total == pytest.approx(best - eager, abs=1e-6)
    lanes = tm.Task(problem, 1000, 10**6).make_vec(256, max_episode_steps=-1)
    observations, total = lanes.reset()[0], 0.0
    for _ in range(2000):
        observations, rewards, *_ = lanes.step(solution.policy(observations))
        total += rewards.mean()
    assert total / 2000 == pytest.approx(best, abs=0.02)


def test_the_page_is_short_and_gives_the_true_figures():
    problem = depot(0.05)
    assert len(CODE.splitlines()) <= 60
    assert f"optimum is {tm.solve(problem).gain:.4f}" in PAGE
    assert f"{tm.evaluate(problem, 'mate-on-arrival').gap_percent:.1f}% below" in PAGE


def test_as_a_plug_in_it_is_swept_and_reported(cli, monkeypatch):
    installed = Path("site/depot-1.dist-info").absolute()
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Name: depot\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[type_mating.models]\nyard = yard:Depot\n")
    module = DEFINITION.replace('"depot"', '"yard"').replace("agents, ", "")
    Path("site/yard.py").write_text(module, "utf-8")
    monkeypatch.syspath_prepend(installed.parent)
    monkeypatch.setenv("PYTHONPATH", str(installed.parent), prepend=os.pathsep)
    Path("yard.toml").write_text('model = "yard"\ncost = 0.05\n')
    rows = json.loads(cli("compare", "yard.toml", "--json"))["policies"]
    assert {row["policy"] for row in rows} >= {"optimal", "quadratic", "mate-on-arrival", "random"}
    assert "call the courier" in cli("regret", "yard.toml", "mate-on-arrival")
    cli("benchmark", "yard.toml", "-p", "optimal", "--out", "sweep")
    cli("report", "sweep")
    assert "mate-on-arrival" in next(Path("sweep").rglob("*.html")).read_text("utf-8")


@pytest.mark.parametrize(
    ("mechanics", "tables", "message"),
    [
        ({"takes": [[0], [2]]}, {}, "one part of that kind"),
        ({"takes": [[1], [1]]}, {}, "Action 0 must wait"),
        ({"capacities": [3, 3]}, {}, "one capacity for each store"),
        ({}, {"arrivals": 0.8, "perishing": 0.1}, "sum to 1.1"),
        ({}, {"revenues": [0, 1, 2]}, "revenues has shape"),
        ({"phases": 2}, {}, "switches"),
        ({"phases": 2}, {"switches": np.eye(2)}, "connect"),
    ],
)
def test_tables_that_cannot_be_are_refused(mechanics, tables, message):
    words = {"kinds": ["crate"], "actions": ["wait", "ship"]}
    numbers = {"revenues": [0, 1], "holding_costs": 0.1, "arrivals": 0.5} | tables
    with pytest.raises(tm.InputError, match=message):
        Tables(
            TabularMechanics(**{"takes": [[0], [1]], "capacities": [3]} | mechanics),
            **words,
            **numbers,
        )
