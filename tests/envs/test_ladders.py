"""The ladders' problems, against figures from independent solvers."""

import numpy as np
import pytest

import type_mating as tm
from type_mating.envs.problems.ladders import LADDERS, ladder_problem

# fmt: off
OPTIMA = {
    "depth": [5.5908397, 5.7002721, 5.7650747, 5.8468455, 5.9003413, 5.971549, 6.0197757, 6.0848344],  # noqa: E501
    "patience": [8.8267136, 9.2457464, 9.5351151, 9.7055054, 9.8097579, 9.879637, 9.9238653, 9.9533748],  # noqa: E501
    "noise": [6.1455603 + 6 * price for price in (0, 1, 3, 9, 27, 81, 243, 729)],
    "recall": [2.6592159, 2.6543549, 2.651936, 2.6511314, 2.6507295, 2.6503277, 2.6501269, 2.6499262],  # noqa: E501
    "data": [6.1455603] * 8,
}
BELIEF_BOUNDS = [2.5680425, 2.5693579, 2.5701032, 2.5703612, 2.5704917, 2.5706209, 2.5706869, 2.5707531]  # noqa: E501
AVERAGED = [1.6308387, 1.6303212, 1.6300643, 1.6299789, 1.6299362, 1.6298936, 1.6298723, 1.6298511]
# fmt: on


@pytest.mark.parametrize("ladder", OPTIMA)
def test_each_rung_has_its_optimum(ladder):
    """That of `recall` is with the regime seen."""
    found = [tm.solve(tm.load_problem(f"{ladder}-{rung}").informed).gain for rung in range(1, 9)]
    assert found == pytest.approx(OPTIMA[ladder], abs=2e-6)


@pytest.mark.parametrize("rung", range(8))
def test_recall_is_scored_between_two_figures(rung):
    result = tm.evaluate(f"recall-{rung + 1}", "averaged")
    assert (result.gain, result.exact) == (pytest.approx(AVERAGED[rung], abs=2e-6), True)
    assert tm.upper_bound(f"recall-{rung + 1}").value == pytest.approx(
        BELIEF_BOUNDS[rung], abs=1e-4
    )


def test_the_rungs_of_noise_share_one_optimal_policy_and_every_excess_cost():
    best, floor = (
        tm.solve("noise-1").policy,
        tm.evaluate("noise-1", "mate-on-arrival").excess_cost_percent,
    )
    for rung in range(2, 9):
        assert tm.evaluate(f"noise-{rung}", best).excess_cost_percent == pytest.approx(0, abs=1e-3)
        found = tm.evaluate(f"noise-{rung}", "mate-on-arrival").excess_cost_percent
        assert found == pytest.approx(floor, rel=1e-5)


def test_a_ladder_goes_between_its_rungs_and_past_them():
    assert tm.load_problem("depth@5").recipes.tolist() == [[1, 1, 0], [5, 5, 0]]
    assert ladder_problem("depth", 6).name == "depth-4"
    capacities = [ladder_problem("patience", cost).capacity for cost in np.geomspace(1, 5e-6, 30)]
    assert capacities == sorted(capacities)
    assert [LADDERS["data"].steps(800), LADDERS["noise"].steps(3)] == [800, 500_000]
    for name, difficulty in (("patience", 1e-5), ("noise", 2.5), ("recall", 100), ("data", 50)):
        problem = ladder_problem(name, difficulty)
        assert tm.load_problem(problem.name) == problem


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("depth@2.5", "difficulty of depth"),
        ("recall@1", "difficulty of recall"),
        ("deep@3", "Unknown"),
    ],
)
def test_a_difficulty_that_cannot_be_is_refused(name, message):
    with pytest.raises(tm.InputError, match=message):
        tm.load_problem(name)


@pytest.mark.parametrize("family", ["tolerance", "weakest-part", "panel", "queue", "kits"])
@pytest.mark.parametrize("types", [None, 2])
def test_a_random_problem_is_found_by_its_name(family, types):
    problem = tm.random_problem(1007, types, family)
    assert tm.load_problem(problem.name) == problem
