"""The paper's cases and theorems. The expected figures are from an independent implementation."""

import csv
import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating.benchmark.report.tables import printed_gains

CASES = list(csv.DictReader(Path(__file__).with_name("paper-cases.csv").read_text().splitlines()))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["problem"])
def test_the_papers_tables(case):
    name = case["problem"]
    solution, h1 = tm.solve(name), tm.baseline("h1", name)
    ours = {
        "optimal": solution.gain,
        "optimal_one_mating": tm.solve(name, "one").gain,
        "h1": tm.evaluate(name, h1).gain,
        "h1_level": h1.level,
        "h2": tm.evaluate(name, tm.baseline("h2", name)).gain,
        "mate_on_arrival": tm.evaluate(name, tm.baseline("mate-on-arrival", name)).gain,
        "fluid_bound": solution.problem.model.fluid_bound,
    }
    assert ours == pytest.approx({key: float(case[key]) for key in ours}, abs=1e-5)
    assert 0 <= solution.upper - solution.lower <= 1e-6
    printed = {key: float(gain) for key, gain in printed_gains()[name].items()}
    assert ours["optimal_one_mating"] == pytest.approx(printed["optimal"], abs=0.006)
    assert (ours["h1"], ours["h2"]) == pytest.approx((printed["h1"], printed["h2"]), abs=0.02)


def test_h2s_thresholds():
    never = np.inf
    expected = [[never, 5, 1, 4], [1, never, 1, 1], [12, 10, never, 8], [5, 10, 1, never]]
    assert tm.baseline("h2", "paper-11").thresholds.tolist() == expected
    finite = np.nan_to_num(tm.baseline("h2", "paper-34").thresholds, posinf=0)
    assert finite.max() == 97


@pytest.mark.parametrize(
    ("cost", "gain"), [(0.01, 27.06), (0.02, 26.66), (0.05, 25.82), (0.1, 24.96)]
)
def test_h2_on_the_plant_example(cost, gain):
    name = f"panel16-h{cost}"
    result = tm.evaluate(name, tm.baseline("h2", name), method="simulate", periods=2_000_000)
    assert result.gain == pytest.approx(gain, abs=0.015)
    assert (result.exact, result.bound.method) == (False, "site split")
    assert result.bound.value == pytest.approx(
        {0.01: 27.46, 0.02: 27.23, 0.05: 26.79, 0.1: 26.29}[cost], abs=0.006
    )


def test_h2_beats_h1_on_the_plant_example():
    h1, h2 = (
        tm.evaluate("panel16-h0.1", tm.baseline(name, "panel16-h0.1"), periods=300_000)
        for name in ("h1", "h2")
    )
    assert h2.difference(h1).low > 0


def test_a_problem_beyond_the_papers_size():
    assert tm.solve("tolerance5").gain == pytest.approx(9.22441, abs=1e-5)


def two_types(p, q, mismatches, cost):
    values = [[10, mismatches[0]], [mismatches[1], 9]]
    return tm.Problem(values, [p, 1 - p], [q, 1 - q], cost, capacity=200)


CHANCES = st.sampled_from([0.5, 0.45, 0.3, 0.8, 0.1])
MISMATCHES = st.tuples(st.integers(0, 9), st.integers(0, 9))
COSTS = st.sampled_from([0.02, 0.07, 0.3, 4.0])


@given(CHANCES, CHANCES, MISMATCHES, COSTS)
def test_theorem_1_two_types_have_thresholds_and_h2_is_optimal(p, q, mismatches, cost):
    problem = two_types(p, q, mismatches, cost)
    solution, found = tm.solve(problem, "one"), tm.solve_two_types(problem)
    for sign, action, threshold in ((1, 1, found.x), (-1, 2, found.y)):
        counts = np.arange(1, 150)
        values = solution.action_values(np.outer(sign * counts, [1, -1]))
        advantage = values[:, action] - values[:, 0]
        assert (advantage[counts >= threshold] > -1e-4).all()
        assert (advantage[counts < threshold] < 1e-4).all()
    assert found.gain == pytest.approx(solution.gain, abs=1e-6)
    assert tm.evaluate(problem, tm.baseline("h2", problem)).gain == pytest.approx(
        solution.gain, abs=1e-6
    )


@given(CHANCES, MISMATCHES, COSTS)
def test_theorem_2_the_closed_form(p, mismatches, cost):
    problem = two_types(p, p, mismatches, cost)
    x = tm.symmetric_threshold(p, 19 - sum(mismatches), cost)
    found = tm.solve_two_types(problem)
    assert (found.x, found.y) == (x, x)
    assert tm.threshold_gain(problem, x, x) == pytest.approx(tm.solve(problem).gain, abs=1e-6)


@given(CHANCES, CHANCES, st.integers(1, 6), st.integers(1, 6))
def test_the_gain_formula_for_any_thresholds(p, q, x, y):
    problem = two_types(p, q, (3, 5), 0.1)
    result = tm.evaluate(problem, lambda n: 1 * (n[:, 0] >= x) + 2 * (n[:, 0] <= -y))
    assert tm.threshold_gain(problem, x, y) == pytest.approx(result.gain, abs=1e-9)


@pytest.mark.parametrize(
    ("p", "q", "mismatches", "cost", "expected"),
    [
        (1, 0, (3, 5), 0.1, 3),
        (1, 1, (3, 5), 0.1, 10),
        (0.5, 0.5, (3, 5), 0, 9.5),
        (0.6, 0.5, (3, 5), 0, 8.9),
    ],
)
def test_two_type_corners(p, q, mismatches, cost, expected):
    found = tm.solve_two_types(two_types(p, q, mismatches, cost))
    assert found.gain == pytest.approx(expected)
    assert np.isinf(found.x) == (cost == 0)


@pytest.mark.parametrize(
    "mixes", [([1 / 3] * 3, [1 / 3] * 3), ([0.4, 0.25, 0.35], [0.3, 0.3, 0.4])]
)
def test_theorem_3_three_types_have_three_monotone_regions(mixes):
    problem = tm.Problem([[10, 7, 5], [6, 9, 6], [4, 7, 11]], *mixes, 0.04, capacity=70)
    solution, counts, slack = tm.solve(problem, "one"), np.arange(1, 16), 1e-5
    for sign, (first, second, other) in itertools.product(
        (1, -1), [(0, 1, 2), (0, 2, 1), (1, 2, 0)]
    ):
        grid = np.zeros((15, 15, 3))
        grid[..., first], grid[..., second] = sign * counts[:, None], sign * counts
        grid[..., other] = -grid.sum(axis=2)
        values = solution.action_values(grid.reshape(-1, 3)).reshape(15, 15, -1)
        one, two = (
            values[..., tm.pair_action(problem, *(t, other)[::sign])] for t in (first, second)
        )
        mating = np.maximum(one, two) - values[..., 0]
        # More of either type never turns mating into waiting, or away from that type.
        for axis in (0, 1):
            earlier, later = np.delete(mating, -1, axis), np.delete(mating, 0, axis)
            assert not ((earlier > slack) & (later < -slack)).any()
        preference = one - two
        assert not ((preference[:-1] > slack) & (preference[1:] < -slack)).any()
        assert not ((preference[:, :-1] < -slack) & (preference[:, 1:] > slack)).any()
        assert mating.min() < 0 < mating.max()
