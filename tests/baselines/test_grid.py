"""The solver's grid against its tables, which other tests hold against a linear programme."""

import multiprocessing

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import type_mating as tm
from type_mating.baselines.exact import budget, solver
from type_mating.baselines.exact.grid import GridEquation, count_threads, has_grid

import helpers


def solved(problem, on_grid, matings="env", **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "uses_grid", lambda *_: on_grid)
        patch.setattr(solver, "tables_fit", lambda _: False)
        patch.setattr(solver, "_remembered", {})
        return tm.solve(problem, matings, **options)


def assert_both_ways_agree(problem, matings="env"):
    """Besides the gain, the grid's values must satisfy the equation as the model states it."""
    grid, tables = (solved(problem, on_grid, matings) for on_grid in (True, False))
    model, slack = problem.model, 1e-9 * problem.model.period_scale
    assert grid.converged
    assert tables.converged
    assert max(grid.lower, tables.lower) <= min(grid.upper, tables.upper) + slack
    known = model.mechanics.index_of_all()
    assert GridEquation(model, matings).grid.observed_starts[-1] == known.size
    held = known.states[: model.mechanics.layer(model.mechanics.capacity).afterstates]
    values = grid.policy.action_values(known.states)
    following = model.events(known, held).matrix(known.size) @ values.max(axis=1)
    added = model.steps_per_period * (model.earnings(held) + following - values[: len(held), 0])
    assert grid.lower - slack <= added.min() <= added.max() <= grid.upper + slack


@given(helpers.problems(types=(2, 5), capacity=(0, 3)), st.sampled_from(["env", "one"]))
def test_paired_problems(problem, matings):
    assert_both_ways_agree(problem, matings if has_grid(problem.model, matings) else "env")


@pytest.mark.parametrize(
    ("name", "capacity"),
    [("queue3", 3), ("grades3x4", 0), ("clearance4", 3), ("n-graph", 0), ("n-graph", 9),
     ("bearing3", 2), ("pack4", 5), ("rides", 4), ("kits-2", 3), ("diamond", 3)],
)  # fmt: skip
def test_named_problems(name, capacity):
    assert_both_ways_agree(tm.load_problem(name).replace(capacity=capacity))


@settings(max_examples=60)
@example(1243)  # its values drift for a while, which misleads extrapolation
@given(st.integers(0, 2**32))
def test_assemblies_with_shared_stores_perishing_and_regimes(seed):
    random = np.random.default_rng(seed)
    kinds, regimes = int(random.integers(2, 6)), int(random.integers(1, 4))
    store = np.unique(random.integers(3, size=kinds), return_inverse=True)[1]
    recipes = random.integers(3, size=(3, kinds))
    recipes[:, 0] += 2 * (recipes.sum(axis=1) < 2)
    rates = random.random((regimes, kinds)) * (random.random(kinds) < 0.8)
    rates[:, 0] += 0.5
    switching = 0.1 * np.roll(np.eye(regimes), 1, axis=1)
    problem = tm.AssemblyProblem(
        rates if regimes > 1 else rates[0],
        recipes,
        random.uniform(-2, 10, 3),
        0.1 * random.random(kinds),
        random.integers(4, size=store.max() + 1).tolist(),
        store,
        scrap=random.uniform(-1, 0.5, kinds),
        perish_rate=random.random(kinds) * (random.random(kinds) < 0.4),
        perish_value=-1,
        switch_rates=switching if regimes > 1 else None,
    )
    assume(has_grid(problem.model, "env"))
    assert_both_ways_agree(problem)


def test_at_its_cap_the_bounds_hold_and_the_policy_reaches_the_lower():
    problem = tm.load_problem("paper-11").replace(capacity=5)
    with pytest.warns(tm.Notice, match="cap of 14 iterations"):
        capped = solved(problem, True, max_iterations=14)
    reached = tm.evaluate(problem, capped.policy).gain
    assert capped.lower <= reached <= tm.solve(problem).upper < capped.upper


def test_a_prohibitive_cost_ends_at_rounding_error_or_is_left_to_tables(monkeypatch):
    problem = helpers.small().replace(holding_cost=1e9)
    expected = problem.left @ problem.values @ problem.right
    with pytest.warns(tm.Notice, match="differ too much in size"):
        rough = solved(problem, True)
    assert rough.lower <= expected <= rough.upper
    monkeypatch.setattr(solver, "uses_grid", lambda *_: True)
    monkeypatch.setattr(solver, "_remembered", {})
    assert tm.solve(problem).gain == pytest.approx(expected, abs=2e-7)


def bounds_of_a_bearing():
    solution = solved(tm.load_problem("bearing3").replace(capacity=2), True)
    return solution.lower, solution.upper


def test_threads_change_no_bit_and_leave_a_fork_safe(monkeypatch):
    alone = bounds_of_a_bearing()
    monkeypatch.setenv("TYPE_MATING_THREADS", "3")
    monkeypatch.setattr("type_mating.baselines.exact.grid._STATES_A_TASK", 100)
    assert count_threads() == 3
    assert bounds_of_a_bearing() == alone
    if "fork" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        child = context.Process(target=lambda: theirs.send(bounds_of_a_bearing()), daemon=True)
        child.start()
        assert ours.poll(120)
        assert ours.recv() == alone


def test_a_problem_whose_tables_do_not_fit_is_solved_and_played():
    problem = tm.load_problem("bearing3")
    solver.forget_solutions()
    tm.set_memory_budget(0.005)
    assert not budget.tables_fit(problem)
    solution = tm.solve(problem)
    assert solution.gain == pytest.approx(7.4119558, abs=2e-6)
    tm.set_memory_budget(1)
    assert tm.evaluate(problem, solution.policy).gain == pytest.approx(solution.gain, abs=1e-6)


def test_action_gaps_are_what_action_values_give():
    solution = solved(tm.load_problem("paper-11").replace(capacity=4), True)
    states = solution.policy.states
    values = solution.action_values(states)
    actions = (np.random.default_rng(0).random(values.shape) * np.isfinite(values)).argmax(axis=1)
    expected = values.max(axis=1) - values[np.arange(len(states)), actions]
    assert solution.policy.action_gaps(states, actions).tolist() == expected.tolist()
    many = np.arange(5000) % len(states)  # these are looked up in a table
    assert solution.policy.action_gaps(states[many], actions[many]).tolist() == list(expected[many])
