"""Scoring with a stored solution. A small problem stands in for one of millions of states."""

import numpy as np
import pytest

import type_mating as tm
from type_mating.baselines.exact import budget, chain, solver
from type_mating.baselines.simulation import simulate

PROBLEM = tm.load_problem("paper-11").replace(capacity=12)


def wait(observations):
    return np.zeros(len(observations), int)


@pytest.fixture
def truth(monkeypatch):
    """Gains with the usual budget. Then only a grid fits, and nothing may be solved again."""
    gains = [tm.evaluate(PROBLEM, tm.H1(PROBLEM, 3)).gain]
    gains.append(tm.evaluate(PROBLEM, wait, method="simulate", periods=50_000).gain)
    tm.solve(PROBLEM, out="solved")
    solver.forget_solutions()
    monkeypatch.setattr(solver, "_solve_anew", None)
    monkeypatch.setattr(budget, "_LARGE", 1000)
    monkeypatch.setattr(chain, "_MOVES_BEYOND_FIT", 100)
    tm.set_memory_budget(PROBLEM.model.bytes_needed(12) * 0.9 / 2**30)
    assert budget.fits(PROBLEM)
    yield gains
    solver.forget_solutions()


def test_a_policy_is_exact_where_its_states_fit_and_else_scored_by_advantages(truth):
    lean = tm.evaluate(PROBLEM, tm.H1(PROBLEM, 3))
    assert (lean.method, lean.gain, lean.bound.exact) == ("exact", pytest.approx(truth[0]), False)
    with pytest.warns(tm.Notice, match="solution=DIR"):
        priced = tm.evaluate(PROBLEM, wait, periods=50_000)
    stored = tm.evaluate(PROBLEM, wait, periods=50_000, solution="solved")
    assert (stored.method, stored.bound.exact) == ("simulated", True)
    assert stored.gain == pytest.approx(truth[1], abs=1e-6)
    assert priced.gain == simulate(PROBLEM, wait, 50_000, 0).gain.value


def test_regret_uses_a_stored_solution_and_refuses_anothers(truth, cli):
    assert "loses" in cli(
        "regret",
        "paper-11",
        "h2",
        "--capacity",
        12,
        "--solution",
        "solved",
        "--top",
        0,
        "--memory-gib",
        1,
    )
    found = tm.regret(PROBLEM, tm.H1(PROBLEM, 3), solution="solved")
    assert found.total == pytest.approx(tm.load_solution("solved").gain - truth[0], abs=1e-6)
    for work in (tm.evaluate, tm.regret):
        with pytest.raises(tm.InputError, match="paper-11"):
            work(PROBLEM.replace(capacity=3), wait, solution="solved")
