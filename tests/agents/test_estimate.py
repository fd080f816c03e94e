"""`estimate`, which identifies a problem from play and solves its estimate."""

import subprocess
import sys

import numpy as np
import pytest

import type_mating as tm
from type_mating.agents import estimate

import helpers


def excess_cost(problem, steps):
    task = tm.Task(problem, seed=1000, steps=steps, curves=False)
    result = tm.evaluate(problem, estimate.train(task))
    assert (task.steps_used, result.exact) == (steps, True)
    assert task.access == tm.Access(actions=True)
    return result.excess_cost_percent


def seen_regimes():
    return tm.load_problem("seasons").informed


@pytest.mark.parametrize(
    "problem",
    [
        helpers.small(),
        "tolerance2-seed1001",
        "queue3-seed1000",
        tm.as_queue(helpers.small().replace(capacity=3)),
        "kits3-seed1001",
        "noise@500",
        "depth@14",
        seen_regimes(),
    ],
    ids=str,
)
def test_it_comes_close_to_the_optimum_of_every_model(problem):
    assert excess_cost(problem, 20_000) < 1


def test_money_is_found_exactly_and_chances_nearly(monkeypatch):
    found, estimated = [], estimate.estimated_problem
    monkeypatch.setattr(
        estimate, "estimated_problem", lambda *given: found.append(estimated(*given)) or found[-1]
    )
    true = tm.load_problem("rides").replace(capacity=3)
    estimate.train(tm.Task(true, 1000, 100_000, curves=False))
    ours, theirs = found[0].tables(), true.model
    for table in ("revenues", "holding_costs", "perish_values"):
        np.testing.assert_allclose(getattr(ours, table), getattr(theirs, table), atol=1e-8)
    for table in ("arrivals", "perishing"):
        np.testing.assert_allclose(getattr(ours, table), getattr(theirs, table), rtol=0.15)


def test_its_curve_starts_from_knowing_nothing():
    task = tm.Task("noise@0.5", 1000, 4000)
    estimate.train(task)
    assert [point.steps for point in task.curve] == [0, 4, 40, 400, 4000]
    assert task.curve[0].gap_percent > 10 * task.curve[-1].gap_percent


@pytest.mark.parametrize(
    "problem", [helpers.small(), tm.as_queue(helpers.small()), "noise-1"], ids=str
)
def test_two_steps_give_a_policy(problem):
    assert excess_cost(tm.load_problem(problem).replace(capacity=2), 2) > 0


def test_a_hidden_regime_is_refused():
    with pytest.raises(tm.InputError, match="hide nothing"):
        estimate.train(tm.Task("seasons"))


def test_it_needs_no_torch():
    code = "import sys, type_mating.agents.estimate; sys.exit('torch' in sys.modules)"
    assert subprocess.call([sys.executable, "-c", code]) == 0
