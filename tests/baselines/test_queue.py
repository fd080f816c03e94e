import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import type_mating as tm
from type_mating.baselines.rules.tuned import MaxWeight

import helpers
import queues

# States, optimum, mating on arrival and fluid bound, from an independent implementation.
REFERENCE = {
    "queue2": (63525, 9.099632, 8.819807, 10.0),
    "queue2-uneven": (63525, 9.21648, 8.649736, 9.55),
    "queue3": (126412, 8.429093, 7.810488, 9.4),
    "grades3x4": (145200, 7.965809, 7.171306, 8.9),
    "quadratic4": (175747, 9.190988, 7.72, 9.4),
    "clearance4": (175747, 9.339495, 9.038635, 10.0),
    "n-graph": (22352, 9.75102, 9.4, 10.0),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_problems(name):
    solution, eager = tm.solve(name), tm.evaluate(name, tm.baseline("mate-on-arrival", name))
    figures = (solution.states, solution.gain, eager.gain, solution.problem.model.fluid_bound)
    assert figures == pytest.approx(REFERENCE[name], abs=2e-6, rel=0)
    assert (eager.exact, eager.score) == (True, pytest.approx(0, abs=1e-6))


def test_the_closed_form_of_the_n_graph():
    """Cadas, Bušić and Doncel, arXiv 1810.08541."""
    problem = tm.load_problem("n-graph")
    a, b, costs = problem.left[0], problem.right[0], problem.holding_cost
    rho = b * (1 - a) / (a * (1 - b))
    gains = [
        10
        - (costs[0] + costs[3]) * (k - rho / (1 - rho))
        - costs.sum() * rho ** (k + 1) / (1 - rho)
        for k in range(8)
    ]
    assert (np.argmax(gains), max(gains)) == (2, pytest.approx(tm.solve(problem).gain, abs=1e-6))


@pytest.mark.parametrize(
    ("name", "paired", "twin"),
    [
        ("paper-03", 9.096875, 9.094863),
        ("paper-11", 9.029978, 9.029592),
        ("paper-27", 10.829790, 10.828718),
    ],
)
def test_paced_twins_are_close_to_their_paired_problems(name, paired, twin):
    problem = tm.load_problem(name).replace(capacity=6)
    gains = tm.solve(problem).gain, tm.solve(tm.as_queue(problem)).gain
    assert gains == pytest.approx((paired, twin), abs=2e-6, rel=0)


def check_against_the_plain_model(problem):
    solution, expected = tm.solve(problem), queues.linear_programme(problem)
    assert sorted(map(tuple, solution.policy.states.tolist())) == queues.all_states(problem)
    assert solution.converged
    assert solution.gain == pytest.approx(expected, abs=1e-6, rel=1e-7)
    assert solution.lower <= problem.model.fluid_bound + 1e-9
    weights = np.arange(1, problem.model.mechanics.size + 1) ** 2
    for policy in (solution.policy, lambda x: (x @ weights).astype(int) % problem.num_actions):
        result = tm.evaluate(problem, policy)
        assert result.exact
        assert result.gain == pytest.approx(queues.dense_gain(problem, policy), abs=1e-6)
        assert (tm.regret(problem, policy).total) == pytest.approx(expected - result.gain, abs=1e-5)


@settings(max_examples=25)
@given(queues.problems(capacity=(0, 1)) | queues.problems(types=(1, 2), capacity=(2, 3)))
def test_the_solver_and_the_evaluator_agree_with_the_plain_model(problem):
    check_against_the_plain_model(problem)


@pytest.mark.parametrize("corner", queues.CORNERS)
def test_corners_agree_with_the_plain_model(corner):
    check_against_the_plain_model(queues.CORNERS[corner])


@given(queues.problems(), st.sampled_from([1e-3, 50]))
def test_the_unit_of_time_changes_no_decision(problem, factor):
    problem = problem.replace(timing="random")
    faster = problem.replace(
        **{
            key: factor * getattr(problem, key)
            for key in ("left_rate", "right_rate", "holding_cost")
        }
    )
    assert tm.solve(faster).gain / factor == pytest.approx(tm.solve(problem).gain, abs=2e-6)


@pytest.mark.parametrize("changes", [{"timing": "paced"}, {"left_rate": 1.1, "right_rate": 1.4}])
def test_simulation_agrees_with_the_chain(changes):
    problem = queues.small(**changes)
    policy = tm.baseline("random", problem)
    exact, run = (
        tm.evaluate(problem, policy, method=m, periods=50_000) for m in ("exact", "simulate")
    )
    assert abs(run.gain - exact.gain) < run.high - run.low < 0.2
    for key in ("mean_stock", "capacity_rate"):
        assert getattr(run, key) == pytest.approx(getattr(exact, key), rel=0.1)
    episodes = run.episode_return(100)
    assert abs(episodes.value - exact.episode_return(100).value) < episodes.high - episodes.low


def test_max_weight_takes_the_action_that_most_exceeds_the_value_it_removes():
    problem, weight = queues.small(), 0.37
    states, prices = queues.all_states(problem), problem.model.fluid_prices

    def worth(state):
        return prices @ state[:-1] - weight * np.square(state[:-1]).sum()

    for state, chosen in zip(states, MaxWeight(problem, weight)(states), strict=True):
        scores = {
            action: revenue + worth(queues.without(state, halves))
            for action, (halves, revenue) in enumerate(queues.actions(problem))
            if queues.legal(problem, state)[action]
        }
        assert scores[chosen] == pytest.approx(max(scores.values()))


def test_the_fitted_rules_near_the_optimum():
    problem = queues.small(capacity=6)
    gaps = {
        name: tm.evaluate(problem, tm.baseline(name, problem)).gap_percent
        for name in ("lookahead", "max-weight", "mate-on-arrival")
    }
    assert gaps["lookahead"] < 0.1
    curvatures = np.linalg.eigvalsh(tm.baseline("lookahead", problem).network.quadratic)
    assert curvatures.max() < 1e-6 * -curvatures.min()  # or it would prize a hoard
    assert gaps["max-weight"] < gaps["mate-on-arrival"]


def test_the_batch_rule_on_unequal_sides_against_enumeration():
    problem, expected = queues.CORNERS["a side of one type, paced"], 0.0
    for rights in itertools.product(range(3), repeat=2):
        expected += problem.right[list(rights)].prod() * sum([5, 8, 0][u] for u in rights) / 2
    assert tm.batch_rule(problem, 2).gain.value == pytest.approx(expected - 0.1, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: tm.baseline("h2", "grades3x4"), "use optimal, lookahead, quadratic, max-weight"),
        (lambda: tm.H1("queue2", 2), "max-weight"),
        (lambda: tm.batch_rule("queue2"), "max-weight"),
        (lambda: tm.solve_two_types("queue2"), "use solve"),
        (lambda: tm.solve("queue2", "any"), 'use "env"'),
        (lambda: tm.baseline("max-weight", "paper-11"), "use optimal, lookahead, quadratic, h2"),
        (lambda: tm.solve("bearing12"), r"largest capacity that fits is \d"),
        (lambda: tm.evaluate("queue2", tm.baseline("h2", helpers.small())), "does not fit"),
    ],
)
def test_what_makes_no_sense_is_refused_with_what_does(call, remedy):
    with pytest.raises(tm.InputError, match=remedy):
        call()


def test_a_map_of_two_queues():
    problem = queues.small()
    policy = tm.solve(problem).policy
    found = tm.policy_map(problem, policy, reach=3)
    assert found.labels == ["left 0 minus right 0", "left 1 minus right 1"]
    for x, y in itertools.product(range(-3, 4), repeat=2):
        state = (max(x, 0), max(y, 0), max(-x, 0), max(-y, 0), 0)
        expected = policy(state) if state in queues.all_states(problem) else -1
        assert found.actions[y + 3, x + 3] == expected
