import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating.baselines.bounds.upper import site_split_bound
from type_mating.baselines.exact import budget, solver
from type_mating.baselines.exact.budget import count_states

import helpers

VARIANTS = ["one", "env", "any"]


def check_against_the_programme(problem, matings):
    solution, expected = tm.solve(problem, matings), helpers.linear_programme(problem, matings)
    assert solution.converged
    assert solution.lower - 1e-7 <= expected <= solution.upper + 1e-7
    assert solution.gain == pytest.approx(expected, abs=1e-6)
    if matings != "any":
        assert helpers.dense_gain(problem, solution.policy) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("matings", VARIANTS)
@given(problem=helpers.problems(capacity=(0, 2)) | helpers.problems(types=(2, 3), capacity=(3, 5)))
def test_the_solver_agrees_with_a_linear_programme(problem, matings):
    check_against_the_programme(problem, matings)


@pytest.mark.parametrize("matings", VARIANTS)
@pytest.mark.parametrize("corner", helpers.CORNERS)
def test_corners_agree_with_a_linear_programme(corner, matings):
    check_against_the_programme(helpers.CORNERS[corner], matings)


@pytest.mark.parametrize("corner", helpers.CORNERS)
def test_every_baseline_is_legal_and_exact_in_the_corners(corner):
    problem = helpers.CORNERS[corner]
    for name in ("optimal", "h1", "h2", "mate-on-arrival", "random"):
        policy = tm.baseline(name, problem)
        result = tm.evaluate(problem, policy)
        assert (result.exact, result.illegal_rate) == (True, 0)
        assert result.gain == pytest.approx(helpers.dense_gain(problem, policy), rel=1e-9, abs=1e-7)


def test_64_types_are_solved_where_they_fit():
    problem = helpers.panel(6, capacity=0)
    assert tm.solve(problem).gain == pytest.approx(problem.left @ problem.values @ problem.right)


@given(helpers.problems(), st.integers(0, 100), st.booleans())
def test_no_policy_beats_the_optimum_and_no_bound_is_below_it(problem, seed, stochastic):
    one, env, every = (tm.solve(problem, matings) for matings in VARIANTS)
    policy = helpers.arbitrary_policy(problem, seed, stochastic)
    assert tm.evaluate(problem, policy).gain <= env.upper + 1e-7
    assert one.lower <= env.upper + 1e-9
    assert env.lower <= every.upper + 1e-9
    assert every.lower <= problem.model.fluid_bound + 1e-9


@given(helpers.problems(), st.randoms(use_true_random=False), st.sampled_from([0.01, 1000]))
def test_relabelling_swapping_and_rescaling(problem, random, factor):
    gain, order = tm.solve(problem).gain, random.sample(range(problem.num_types), problem.num_types)
    values, left, right, cost = problem.values, problem.left, problem.right, problem.holding_cost
    changed = [
        (
            problem.replace(
                values=values[np.ix_(order, order)], left=left[order], right=right[order]
            ),
            gain,
        ),
        (problem.replace(values=values.T, left=right, right=left), gain),
        (problem.replace(values=values + 3), gain + 3),
    ]
    for other, expected in changed:
        assert tm.solve(other).gain == pytest.approx(expected, abs=1e-6)
    scaled = problem.replace(values=factor * values, holding_cost=factor * cost)
    assert tm.solve(scaled).gain / factor == pytest.approx(gain, abs=1e-6)


@given(helpers.problems(types=(2, 3), capacity=(0, 3)))
def test_action_values_satisfy_the_optimality_equation(problem):
    solution, states = tm.solve(problem), helpers.all_states(problem)
    values, numbers = solution.action_values(states), {n: k for k, n in enumerate(states)}
    assert solution.states == len(states) == count_states(problem)
    for n, row in zip(states, values, strict=True):
        assert np.isfinite(row).tolist() == helpers.legal(problem, n)
        for action in np.flatnonzero(np.isfinite(row)):
            _, held, revenue = helpers.act(problem, n, action)
            reward, law = helpers.period(problem, numbers, held)
            expected = revenue + reward + law @ values.max(axis=1) - solution.gain
            assert row[action] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("sites", "capacity"), [(2, 1), (2, 8), (3, 1), (3, 3), (4, 0), (4, 1)])
@pytest.mark.parametrize("cost", [0.01, 0.4])
def test_the_site_split_is_a_bound(sites, capacity, cost):
    problem = helpers.panel(sites, cost, capacity)
    related = np.random.default_rng(sites).dirichlet(np.ones(2**sites))
    for own in (problem, problem.replace(left=related)):
        assert tm.solve(own).lower <= site_split_bound(own) + 1e-9


def test_upper_bound_takes_the_tightest_that_is_quick():
    assert tm.upper_bound("paper-11").method == "optimum"
    tm.set_memory_budget(0.01)
    assert tm.upper_bound("paper-11") == tm.Bound(pytest.approx(9.38), "fluid")
    assert tm.upper_bound(helpers.panel(2)).method == "site split"


def test_too_large_is_refused_with_the_largest_capacity_that_fits():
    tm.set_memory_budget(0.01)
    with pytest.raises(tm.TooLargeError, match=r"capacity that fits is (\d+)") as refusal:
        tm.solve("paper-11")
    largest = int(str(refusal.value).split("fits is ")[1].split(".")[0])
    assert tm.solve(tm.load_problem("paper-11").replace(capacity=largest)).converged
    with pytest.raises(tm.TooLargeError):
        tm.solve(tm.load_problem("paper-11").replace(capacity=largest + 1))


def test_a_solver_at_its_cap_says_so_and_its_bounds_hold():
    problem = helpers.small()
    with pytest.warns(tm.Notice, match="cap of 3 iterations"):
        capped = tm.solve(problem, max_iterations=3)
    assert not capped.converged
    assert capped.lower < tm.solve(problem).gain < capped.upper


@pytest.mark.parametrize("cost", [1e6, 1e9])
def test_a_prohibitive_holding_cost_leaves_mating_on_arrival(cost):
    problem = helpers.small().replace(holding_cost=cost)
    expected = problem.left @ problem.values @ problem.right
    assert tm.solve(problem).gain == pytest.approx(expected, abs=2e-7)
    assert tm.evaluate(problem, tm.baseline("optimal", problem)).gain == pytest.approx(expected)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_a_limit_on_the_process_counts_when_it_is_below_the_budget(monkeypatch):
    import resource

    import psutil

    limit = psutil.Process().memory_info().vms + 2**30
    monkeypatch.setattr(budget, "_room", budget._room.__wrapped__)
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (limit if kind == resource.RLIMIT_AS else -1, -1)
    )
    with pytest.raises(tm.TooLargeError, match=r"0\.7\d GiB of memory that this process's limit"):
        tm.solve("bearing3-large")
    assert budget.requested_gib() == 4


@pytest.mark.parametrize(
    ("line", "folder", "name"),
    [("0::/job/step", "", "memory.max"), ("4:memory:/job/step", "memory", "memory.limit_in_bytes")],
)
def test_the_limit_of_a_container_or_a_cluster_job_is_found(line, folder, name, tmp_path):
    job = tmp_path / "sys/fs/cgroup" / folder / "job"
    for path, text in (
        (tmp_path / "proc/self/cgroup", f"1:cpu:/\n{line}\n"),
        (job / name, "2000000000\n"),
        (job / "step" / name, "max\n"),
    ):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert budget._cgroup_limits(tmp_path) == [2_000_000_000]


def test_running_out_of_memory_is_a_refusal(monkeypatch):
    monkeypatch.setattr(solver, "tabulate", lambda *_: np.empty(2**60, np.int8))
    with pytest.raises(tm.TooLargeError, match="ran out of memory"):
        tm.solve(helpers.small(), max_iterations=7)


def test_a_long_solve_says_so_before_it_begins(monkeypatch):
    monkeypatch.setattr(solver, "_STATES_IN_A_MINUTE", 10)
    monkeypatch.setattr(solver, "tabulate", lambda *_: 1 / 0)
    with pytest.warns(tm.Notice, match="will take minutes"), pytest.raises(ZeroDivisionError):
        tm.solve(helpers.small(), max_iterations=7)
