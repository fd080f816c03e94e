import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating.envs.transport import best_plan, best_values

import helpers


def follow_the_plain_model(problem, seed, periods=150):
    env, random = gym.make("TypeMating-v0", problem=problem), np.random.default_rng(seed)
    _, info = env.reset(seed=seed)
    n, arrivals = (0,) * problem.num_types, helpers.arrivals_of(problem, seed)
    for _ in range(periods):
        assert info["action_mask"].tolist() == helpers.legal(problem, n)
        allowed = np.flatnonzero(info["action_mask"])
        chosen = random.choice([0, 0, random.integers(problem.num_actions), random.choice(allowed)])
        observation, reward, terminated, _, info = env.step(chosen)
        taken, held, mating = helpers.act(problem, n, chosen)
        n, match = helpers.arrive(problem, held, *next(arrivals))
        holding = 2 * problem.holding_cost * helpers.stock(held)
        assert tuple(observation) == n
        assert observation in env.observation_space
        assert (info["action_taken"], info["illegal_action"], terminated) == (
            taken,
            taken != chosen,
            False,
        )
        money = [info[key] for key in ("mating_revenue", "match_revenue", "holding_cost")]
        assert money == pytest.approx([mating, match, holding])
        assert reward == pytest.approx(mating + match - holding)
        assert info["stock_value"] == pytest.approx(helpers.mate_all(problem, n))


@given(helpers.problems(types=(1, 10), capacity=(0, 12)), st.integers(0, 2**70))
def test_steps_follow_the_plain_model(problem, seed):
    follow_the_plain_model(problem, seed)


@pytest.mark.parametrize("corner", helpers.CORNERS)
def test_corners_follow_the_plain_model(corner):
    follow_the_plain_model(helpers.CORNERS[corner], 1)


def test_64_types_follow_the_plain_model():
    follow_the_plain_model(helpers.panel(6), 2, periods=60)


@given(helpers.problems(types=(2, 6)), st.integers(0, 1000))
def test_parts_and_money_are_conserved(problem, seed):
    """If a pair earns the sum of its parts' prices, every part is paid for once, mated or not."""
    random = np.random.default_rng(seed)
    arrivals = random.integers(problem.num_types, size=(100, 2))
    flat = problem.replace(values=np.full_like(problem.values, 3.0))
    env, total, held = gym.make("TypeMating-v0", problem=flat, arrivals=arrivals), 0.0, 0.0
    env.reset()
    for _ in arrivals:
        observation, reward, _, truncated, info = env.step(random.integers(problem.num_actions))
        total, held = total + reward, held + info["holding_cost"]
        assert observation.sum() == 0
    assert truncated
    assert total + held + 3 * helpers.stock(observation) == pytest.approx(3 * len(arrivals))


def test_a_seeded_trajectory_is_pinned():
    """If this fails, the change needs a new environment id."""
    env = gym.make("TypeMating-v0")
    env.reset(seed=2026)
    steps = [env.step(action) for action in (0, 0, 0, 0, 5, 0, 11, 13, 0, 0)]
    assert [step[0].tolist() for step in steps[2::3]] == [
        [-1, 0, 0, 1],
        [0, 1, -2, 1],
        [1, 0, -1, 0],
    ]
    assert [step[1] for step in steps] == pytest.approx(
        [0.0, -0.1, 19.8, 9.9, -0.1, 9.8, 9.8, 16.0, 9.9, 19.9]
    )
    assert sum(env.step(period % 14)[1] for period in range(990)) == pytest.approx(8428.7)


def test_arrivals_have_the_problems_probabilities():
    problem, envs = tm.load_problem("paper-11"), gym.make_vec("TypeMating-v0", 40_000)
    envs.reset(seed=0)
    observations = envs.step(np.zeros(40_000, int))[0]
    assert (observations > 0).mean(axis=0) == pytest.approx(
        problem.left * (1 - problem.right), abs=0.008
    )
    assert (observations < 0).mean(axis=0) == pytest.approx(
        problem.right * (1 - problem.left), abs=0.008
    )


@given(st.integers(1, 9), st.integers(0, 10**6))
def test_the_transportation_solver_agrees_with_scipy(types, seed):
    random = np.random.default_rng(seed)
    values = random.integers(-5, 6, (types, types)) + random.choice([0, 0.1]) * random.random(
        (types, types)
    )
    left, right = random.multinomial(random.integers(25), np.ones(types) / types, (2, 6))
    expected = [helpers.assignment(values, *sides) for sides in zip(left, right, strict=True)]
    assert best_values(values, left, right) == pytest.approx(expected)
    plan = best_plan(values, left[0], right[0])
    assert (plan.sum(axis=1).tolist(), plan.sum(axis=0).tolist()) == (
        left[0].tolist(),
        right[0].tolist(),
    )
    assert (plan * values).sum() == pytest.approx(expected[0])
