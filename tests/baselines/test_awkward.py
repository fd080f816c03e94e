"""Problems whose numbers strain the arithmetic, the tolerances or the time."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating.baselines.bounds import belief
from type_mating.baselines.exact import solver
from type_mating.baselines.rules import mate_all
from type_mating.baselines.simulation import skewed_mean

import helpers
import queues
from assemblies import Plain


def rational_gain(rows):
    """The gain from state 0 of a chain of (reward, law) rows, without rounding.

    It is the discounted value, at a discount so near 1 that 25 digits are right.
    """
    size, near = len(rows), 1 - Fraction(1, 10**60)
    system = []
    for state, (reward, law) in enumerate(rows):
        total = sum(map(Fraction, law))
        chances = [-near * Fraction(chance) / total for chance in law]
        chances[state] += 1
        system.append([*chances, Fraction(reward)])
    for k in reversed(range(1, size)):
        for row in system[:k]:
            if factor := row[k] / system[k][k]:
                row[:] = [a - factor * b for a, b in zip(row, system[k], strict=True)]
    return float((1 - near) * system[0][-1] / system[0][0])


def rows_of(problem, policy):
    if isinstance(problem, tm.Problem):
        matrix, rewards = helpers.dense_chain(problem, policy)
        return list(zip(rewards, matrix, strict=True))
    numbers = {state: k for k, state in enumerate(queues.all_states(problem))}
    steps = [queues.step(problem, numbers, state, policy(state)) for state in numbers]
    return [(reward * queues.rate(problem), law) for reward, law in steps]


@st.composite
def awkward_problems(draw):
    """A type may never arrive; one value, and the costs, may be far from the rest in size."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    unit, cost = random.choice([1e-9, 1, 1e9]), random.choice([0, 1e-9, 0.05, 1e4, 1e12])
    types = 3 if (paired := draw(st.booleans())) else 2
    values = 10 - random.integers(1, 5, (types, types)) * (1 - np.eye(types))
    values[-1, 0] = random.choice([5, -1e4, -1e9, -1e15])
    left, right = random.dirichlet(np.ones(types) * 3, 2)
    if draw(st.booleans()):
        left = np.append(left[:-1] / left[:-1].sum(), 0)
    numbers = (unit * values, left, right, unit * cost, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tm.Notice)
        timing = draw(st.sampled_from(["paced", "random"]))
        return tm.Problem(*numbers) if paired else tm.QueueProblem(*numbers, timing)


@given(awkward_problems())
def test_solve_and_evaluate_keep_their_stated_tolerance(problem):
    solution = tm.solve(problem)
    tolerance = 2e-8 * max(problem.model.period_scale, abs(solution.gain))
    assert not solution.converged or solution.upper - solution.lower <= tolerance
    for policy in (solution.policy, tm.baseline("mate-on-arrival", problem)):
        truth, result = rational_gain(rows_of(problem, policy)), tm.evaluate(problem, policy)
        assert result.exact
        assert result.gain == pytest.approx(truth, abs=tolerance, rel=2e-8)
        assert truth <= solution.upper + tolerance / 100
        assert policy is not solution.policy or truth >= solution.lower - tolerance / 100


@pytest.mark.parametrize("never_earned", [-1e7, -1e9, -1e15])
def test_a_value_that_cannot_be_earned_changes_no_figure(never_earned):
    def figures(value):
        values = [[10, 7, 4], [7, 10, 7], [value, 7, 10]]
        problem = tm.Problem(values, [0.5, 0.5, 0], [0.4, 0.3, 0.3], 0.05, 20)
        result = tm.evaluate(problem, tm.baseline("h2", problem))
        return result.bound.exact, result.bound.value, result.gain, result.gap_percent

    assert figures(never_earned) == pytest.approx(figures(4), abs=1e-5)


def test_a_cost_that_dwarfs_the_values_leaves_the_bounds_tight():
    problem = tm.Problem(1e-9 * np.array([[10, 4], [4, 10]]), [0.3, 0.7], [0.6, 0.4], 1e9, 2)
    solution = tm.solve(problem)
    assert solution.converged
    assert (solution.lower, solution.upper) == pytest.approx((6.76e-9, 6.76e-9), abs=2e-16, rel=0)


def even(types, cost, capacity):
    distance = np.abs(np.subtract.outer(*[np.arange(types)] * 2)) / (types - 1)
    return tm.Problem(10 - 6 * distance, *[np.ones(types) / types] * 2, cost, capacity)


def test_a_simulation_in_which_only_a_few_lanes_have_begun_to_hoard_says_so():
    values = [[10, np.nan], [np.nan, 10]]
    problem = tm.QueueProblem(values, [1 - 1e-5, 1e-5], [1, 0], 0.05, 20, "paced")
    policy = tm.baseline("mate-on-arrival", problem)
    with pytest.warns(tm.Notice, match="still drifting"):
        tm.evaluate(problem, policy, method="simulate", periods=200_000)


def test_a_simulation_that_has_not_settled_goes_on_or_says_so():
    problem = even(2, 1e-5, 1000)
    with pytest.warns(tm.Notice, match="still drifting"):
        tm.evaluate(problem, tm.baseline("h2", problem), method="simulate", periods=10_000)
    problem = even(2, 3e-4, 1000)
    policy = tm.baseline("h2", problem)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = tm.evaluate(problem, policy, method="simulate", periods=100_000)
    assert result.mean_stock == pytest.approx(tm.evaluate(problem, policy).mean_stock, rel=0.1)


def test_short_simulations_of_cheap_stock_hold_the_exact_gain():
    """With the usual warm-up, a third of these intervals would."""
    problem = even(2, 3e-4, 1000)
    policy = tm.baseline("h2", problem)
    truth = tm.evaluate(problem, policy).gain
    runs = [
        tm.evaluate(problem, policy, method="simulate", periods=10**5, seed=s) for s in range(10)
    ]
    assert sum(run.low <= truth <= run.high for run in runs) >= 8


def test_h1_finds_a_high_level_by_solving_and_by_simulating():
    problem = even(2, 1e-4, 300)
    gains = {level: tm.evaluate(problem, tm.H1(problem, level)).gain for level in range(205, 220)}
    best = max(gains, key=gains.get)
    assert 205 < tm.baseline("h1", problem).level == best < 219
    simulated = mate_all._simulated_level(problem, lambda *_: None)
    assert tm.evaluate(problem, tm.H1(problem, simulated)).gain > gains[best] - 2e-4


def test_simulated_cycles_give_h1s_exact_gains():
    problem, levels = helpers.small(), np.arange(1, 6)
    exact = [tm.evaluate(problem, tm.H1(problem, level)) for level in levels]
    gains, stocks, _ = mate_all._simulate_cycles(problem, levels, 20_000)
    assert gains == pytest.approx([result.gain for result in exact], abs=0.02)
    assert stocks == pytest.approx([result.mean_stock for result in exact], abs=0.02)


def test_the_interval_of_skewed_lanes_holds_their_true_mean_95_times_in_100():
    lanes = -np.random.default_rng(0).gamma(0.4, 2.5, (4000, 128))  # a mean of -1, a skew of -3.2
    gains = [skewed_mean(own) for own in lanes]
    assert 0.95 <= np.mean([gain.low < -1 < gain.high for gain in gains]) < 0.97


def slow_regimes(rate):
    return tm.AssemblyProblem(
        rates=[[0.63, 1.94], [1.17, 1.2], [1.0, 0.7]],
        recipes=[[1, 2], [2, 2]],
        values=[9.5, 0.3],
        holding_cost=[0.37, 0.31],
        capacity=[2, 1],
        scrap=[-2.0, -1.5],
        switch_rates=rate * np.array([[0, 0.79, 2.35], [0.66, 0, 0.84], [1.41, 2.28, 0]]),
    )


@pytest.mark.parametrize("rate", [1e-6, 1e-7, 3e-8, 1e-8, 1e-9, 1e-11])
@pytest.mark.parametrize("on_grid", [False, True])
def test_the_bounds_hold_however_long_the_regimes_last(rate, on_grid, monkeypatch):
    monkeypatch.setattr(solver, "uses_grid", lambda *_: on_grid)
    monkeypatch.setattr(solver, "_GRID_SWEEPS", 300)
    problem = slow_regimes(rate)
    solution, plain = tm.solve(problem, max_iterations=3000 + on_grid), Plain(problem)
    numbers = plain.states()
    rows = [plain.step(numbers, s, solution.policy(plain.observe(s))) for s in numbers]
    truth = rational_gain(rows) * problem.model.steps_per_period
    assert solution.lower - 1e-13 <= truth <= solution.upper + 1e-13
    assert solution.converged or rate < 1e-8


def shop(rate):
    return tm.AssemblyProblem(
        rates=[[1, 0.02], [1, 0.4]],
        switch_rates=[[0, rate], [rate, 0]],
        hidden=True,
        recipes=[[3, 1], [1, 0]],
        values=[15, 1],
        holding_cost=0.3,
        capacity=[6, 0],
    )


@pytest.mark.filterwarnings("error")
def test_the_belief_bound_nears_the_informed_one_as_regimes_last_longer():
    bounds = [tm.upper_bound(shop(rate), "belief").value for rate in (1e-5, 1e-6, 1e-8)]
    assert bounds[0] == pytest.approx(2.026419, abs=2e-6)
    assert bounds[0] < bounds[1] < bounds[2] <= tm.upper_bound(shop(1e-8), "informed").value + 1e-6


def test_a_belief_bound_that_is_cut_short_says_so_and_gives_way(monkeypatch):
    monkeypatch.setattr(belief, "_MOST_WORK", 10_000)
    with pytest.warns(tm.Notice, match="did not converge"):
        bound = tm.upper_bound(shop(2e-6), "belief")
    assert bound == tm.upper_bound(shop(2e-6), "informed")
