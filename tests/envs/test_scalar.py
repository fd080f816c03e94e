import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import type_mating as tm

import helpers


def started(**arguments):
    env = gym.make("TypeMating-v0", **arguments)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize("name", tm.problem_names())
def test_gymnasiums_checker_passes_without_a_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make("TypeMating-v0", problem=name).unwrapped
        check_env(env, skip_render_check=name != "paper-11")


@pytest.mark.parametrize("action", [1, np.int8(1), np.uint64(1), np.array(1), [1], np.array([1])])
def test_actions_of_any_integer_kind(action):
    env = started().unwrapped
    env.reset(options={"stock": [1, -1, 0, 0]})
    assert env.step(action)[4]["mating_revenue"] == 8


@pytest.mark.parametrize("action", [-1, 14, 2**70, 1.5, "1", None, [1, 2], np.array([[0.0]])])
def test_an_action_outside_the_space_raises_and_changes_nothing(action):
    env, twin = started().unwrapped, started()
    with pytest.raises(tm.InputError, match="0 to 13"):
        env.step(action)
    assert env.step(0)[0].tolist() == twin.step(0)[0].tolist()


def test_nothing_returned_shares_memory_with_an_earlier_step():
    env = started()
    steps = [env.step(0) for _ in range(2)]
    assert not np.shares_memory(steps[0][0], steps[1][0])
    assert not np.shares_memory(steps[0][4]["action_mask"], steps[1][4]["action_mask"])


def test_masks_suit_sampling_and_maskable_ppo():
    env = started()
    for _ in range(30):
        mask = env.step(0)[4]["action_mask"]
        assert mask[env.action_space.sample(mask)]
        assert env.unwrapped.action_masks().dtype == bool
        assert env.unwrapped.action_masks().tolist() == mask.tolist()


def test_the_time_limit_truncates_and_the_last_info_values_the_stock():
    env = started()
    steps = [env.step(0) for _ in range(1000)]
    assert [step[3] for step in steps] == [False] * 999 + [True]
    problem = env.unwrapped.problem
    assert steps[-1][4]["stock_value"] == helpers.mate_all(problem, steps[-1][0].astype(int)) > 0


def test_a_seed_restarts_the_stream_and_no_seed_continues_it():
    env, arrivals = started(), helpers.arrivals_of(tm.load_problem("paper-11"), 7)
    env.step(0)
    for seed in (7, None, None, None, None):
        env.reset(seed=seed)
        expected = helpers.arrive(env.unwrapped.problem, (0,) * 4, *next(arrivals))[0]
        assert tuple(env.step(0)[0]) == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"stok": [0] * 4}, "Did you mean 'stock'"),
        ({"stock": [1, 0, 0, 0]}, "sum to 0"),
        ({"stock": [1, -1]}, "4 types"),
        ({"stock": [42, -42, 0, 0]}, "at most 41"),
        ({"stock": [0.5, -0.5, 0, 0]}, "whole numbers"),
        ({"stock": [np.nan] * 4}, "whole numbers"),
    ],
)
def test_bad_reset_options(options, cause):
    with pytest.raises(tm.InputError, match=cause):
        started().reset(options=options)


@pytest.mark.parametrize("name", ["paper-11", "panel16-h0.1"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike(name, clone):
    env = started(problem=name, render_mode="ansi")
    for _ in range(20):
        env.step(0)
    twin = clone(env)
    assert [env.step(k % 14)[1] for k in range(50)] == [twin.step(k % 14)[1] for k in range(50)]
    assert env.render() == twin.render()


def test_recorded_arrivals_by_name_truncate_at_their_end():
    problem = helpers.small().replace(types=["s", "m", "l"])
    env = started(problem=problem, arrivals=[("s", "l"), ("l", "l"), ("l", "s")])
    steps = [env.step(0) for _ in range(3)]
    assert [step[1] for step in steps] == pytest.approx([0, 9.9, 19.9])
    assert [step[3] for step in steps] == [False, False, True]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    with pytest.raises(tm.InputError, match=r"arrivals\[1\] holds 'xl'"):
        started(problem=problem, arrivals=[("s", "l"), ("xl", "l")])


def test_rendering_shows_the_stock_and_the_last_decision():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = started(render_mode=mode)
        env.reset(seed=0, options={"stock": [5, 0, 0, -5]})
        before = env.render()
        env.step(tm.pair_action("paper-11", 0, 3))
        frames[mode] = before, env.render()
    assert "##### |  0" in frames["ansi"][0]
    assert "decision: mate left 0 with right 3" in frames["ansi"][1]
    assert frames["rgb_array"][0].dtype == np.uint8
    assert (frames["rgb_array"][0] != frames["rgb_array"][1]).any()
