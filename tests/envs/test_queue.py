import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm

import helpers
import queues

ENV = "TypeMatingQueue-v0"


def follow_the_plain_model(problem, seed, steps=80):
    env, random = gym.make(ENV, problem=problem), np.random.default_rng(seed)
    observation, info = env.reset(seed=seed)
    state, next_kind = (0,) * len(observation), queues.arriving(problem, seed)
    for _ in range(steps):
        assert info["action_mask"].tolist() == queues.legal(problem, state)
        allowed = np.flatnonzero(info["action_mask"])
        chosen = random.choice([0, 0, random.integers(problem.num_actions), random.choice(allowed)])
        observation, reward, _, _, info = env.step(chosen)
        taken, held, revenue, cost = queues.act(problem, state, chosen)
        state = queues.arrive(problem, held, next_kind(held[-1]))
        assert tuple(observation) == state
        assert observation in env.observation_space
        assert (info["action_taken"], info["illegal_action"]) == (taken, taken != chosen)
        mated = tm.describe_action(problem, taken).startswith("mate")
        money = [info[key] for key in ("mating_revenue", "scrap_revenue", "holding_cost")]
        assert [*money, reward] == pytest.approx(
            [revenue * mated, revenue * (not mated), cost, revenue - cost]
        )


@given(queues.problems(types=(1, 10), capacity=(0, 6)), st.integers(0, 2**70))
def test_steps_follow_the_plain_model(problem, seed):
    follow_the_plain_model(problem, seed, steps=40)


@pytest.mark.parametrize("problem", [*queues.CORNERS, "grades3x4", "clearance4"])
def test_corners_and_named_problems_follow_the_plain_model(problem):
    follow_the_plain_model(queues.CORNERS.get(problem) or tm.load_problem(problem), 1)


def test_a_seeded_trajectory_is_pinned():
    """If this fails, the change needs a new environment id."""
    env = gym.make(ENV)
    env.reset(seed=2026)
    steps = [env.step(step * 7 % 20) for step in range(2000)]
    assert [step[3] for step in steps] == [False] * 1999 + [True]
    assert [steps[k][0].tolist() for k in (4, 40, 1999)] == [
        [2, 1, 0, 0, 1, 1, 0, 0],
        [1, 0, 1, 2, 0, 6, 0, 0],
        [0, 2, 0, 0, 2, 2, 1, 0],
    ]
    assert sum(step[1] for step in steps) == pytest.approx(2818.1190)


@pytest.mark.parametrize("name", tm.problem_names("queue"))
def test_gymnasiums_checker_passes_without_a_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ENV, problem=name).unwrapped, skip_render_check=name != "grades3x4")


def test_each_environment_refuses_the_others_problems_by_name():
    with pytest.raises(tm.InputError, match="make TypeMatingQueue-v0"):
        gym.make("TypeMating-v0", problem="queue2")
    with pytest.raises(tm.InputError, match=r"make TypeMating-v0, or give as_queue"):
        gym.make_vec(ENV, 2, problem="paper-11")


def test_recorded_times_set_the_holding_cost():
    parts = [("left", 0, 10.0), ("left", 1, 10.5), ("right", 0, 13.5), ("right", 1, 14.0)]
    env = gym.make(ENV, problem=queues.small(), arrivals=parts)
    env.reset()
    steps = [env.step(action) for action in (0, 0, 0, 1)]
    assert [step[1] for step in steps] == pytest.approx([0, -0.05, -0.9, 10 - 0.1])
    assert [step[3] for step in steps] == [False, False, False, True]
    with pytest.raises(tm.InputError, match=r"arrivals\[1\].*oldest first"):
        gym.make(ENV, problem=queues.small(), arrivals=parts[::-1])


def test_rendering_shows_both_queues():
    problem = queues.small(left_types=["wide", "slim"], right_types=["$a$", "b"])
    for mode in ("ansi", "rgb_array"):
        env = gym.make(ENV, problem=problem, render_mode=mode)
        frames = []
        for stock in ([2, 0, 0, 0, 0], [2, 0, 0, 3, 0]):
            env.reset(options={"stock": stock})
            frames.append(env.render())
        assert not np.array_equal(*frames)
        assert mode != "ansi" or all(word in frames[1] for word in ("wide", "$a$", "##", "###"))


@pytest.mark.parametrize(
    "stock", [[4, 0, 4, 0, 0], [1, 0, 0, 0, 1], [-1, 0, 0, 0, 0], [1, 0, 0, 0]]
)
def test_a_stock_that_is_no_state_is_refused(stock):
    with pytest.raises(tm.InputError, match="2 left counts"):
        gym.make(ENV, problem=queues.small()).reset(options={"stock": stock})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": [[1, 2], [3]]}, r"values\[1\]"),
        ({"values": [[1, "X"], [3, 4]]}, "doesn't fit is nan"),
        ({"values": [[1, np.inf], [3, 4]]}, "finite"),
        ({"values": np.ones((65, 2))}, "65 rows; give 1 to 64"),
        ({"right": [0.5, 0.4]}, "right"),
        ({"holding_cost": [1, 2]}, "holding_cost has 2 entries; give one number, or 4"),
        ({"holding_cost": -1}, "holding_cost is -1"),
        ({"timing": "poisson"}, "random, paced"),
        ({"timing": "paced", "left_rate": 2}, "left_rate is 2.*set it to 1"),
        ({"right_rate": 0}, "right_rate is 0"),
        ({"capacity": 1001}, "capacity is 1001"),
    ],
)
def test_a_bad_problem_names_the_field(changes, message):
    with pytest.raises(tm.InputError, match=message):
        queues.small(**changes)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_problem_files_keep_pairs_that_do_not_fit(suffix):
    for problem in (queues.small(), tm.load_problem("grades3x4"), tm.as_queue(helpers.small())):
        tm.save_problem(problem, f"line.{suffix}", force=True)
        assert tm.load_problem(f"line.{suffix}") == problem


def test_a_queue_file_without_its_model_key_says_what_to_add():
    Path("line.json").write_text(json.dumps(queues.small().to_dict()))
    with pytest.raises(tm.InputError, match='add model = "queue"'):
        tm.load_problem("line.json")
