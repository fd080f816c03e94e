import copy
import functools
import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating.envs.environments import ModelVectorEnv

import assemblies
import helpers
import queues


def assert_equal(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours = [ours[key] for key in theirs]
        theirs = list(theirs.values())
    if isinstance(theirs, list | tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for one, other in zip(ours, theirs, strict=True):
            assert_equal(one, other)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("mode", AutoresetMode)
@given(
    problem=helpers.problems(types=(1, 9))
    | queues.problems(types=(1, 9))
    | assemblies.problems(kinds=(1, 9), recipes=(1, 40), hidden=(False, True)),
    seed=st.integers(0, 10**9),
    context=st.booleans(),
)
def test_equal_to_sync_vector_env_step_for_step(mode, problem, seed, context):
    env_id = problem.model.env_id
    arguments = {"problem": problem, "max_episode_steps": 6, "context": context}
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **arguments)
    theirs = SyncVectorEnv([lambda: gym.make(env_id, **arguments)] * 3, autoreset_mode=mode)
    assert isinstance(ours, ModelVectorEnv)
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    assert_equal(ours.reset(seed=seed), theirs.reset(seed=seed))
    random = np.random.default_rng(seed)
    for period in range(25):
        actions = random.integers(problem.num_actions, size=3) * (random.random(3) < 0.5)
        step = ours.step(actions)
        assert_equal(step, theirs.step(actions))
        due = step[3] if mode is AutoresetMode.DISABLED else np.zeros(3, bool)
        if (chosen := due | [period == 2, False, False]).any():
            assert_equal(*(envs.reset(options={"reset_mask": chosen}) for envs in (ours, theirs)))


def rewards(envs, periods=30):
    return np.array([envs.step(np.zeros(envs.num_envs, int))[1] for _ in range(periods)])


@pytest.mark.parametrize(("limit", "ends"), [(None, 1000), (7, 7), (-1, None)])
def test_time_limits(limit, ends):
    envs = gym.make_vec(
        "TypeMating-v0", 1, **({} if limit is None else {"max_episode_steps": limit})
    )
    envs.reset(seed=0)
    assert next((k for k in range(1, 1100) if envs.step([0])[3][0]), None) == ends


def test_no_time_limit_as_none_and_metadata_of_its_own():
    envs = gym.make_vec("TypeMating-v0", 1, max_episode_steps=None, autoreset_mode="SameStep")
    envs.reset()
    assert not any(envs.step([0])[3][0] for _ in range(1100))
    assert envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert gym.make_vec("TypeMating-v0", 1).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


def test_seeds_by_lane_and_a_used_environment_reset_like_a_fresh_one():
    fresh, used = (gym.make_vec("TypeMating-v0", 2, max_episode_steps=10) for _ in range(2))
    used.reset(seed=[6, None])
    first = rewards(used, 10)
    fresh.reset(seed=5)
    used.reset(seed=[5, 6])
    expected = rewards(fresh)
    assert np.array_equal(rewards(used), expected)
    assert np.array_equal(first[:, 0], expected[:10, 1])


@pytest.mark.parametrize("kind", [list, np.int8, np.uint16, np.int32, np.uint64])
def test_actions_of_any_integer_kind(kind):
    envs = gym.make_vec("TypeMating-v0", 2)
    envs.reset(options={"stock": [1, -1, 0, 0]})
    actions = [1, 0] if kind is list else np.array([1, 9, 0, 9], kind)[::2]
    assert envs.step(actions)[4]["mating_revenue"].tolist() == [8, 0]


@pytest.mark.parametrize("actions", [[0], [0, 14], [0, -1], [0.0, 1.0], [[0], [0]], 0, [0, 2**63]])
def test_bad_actions_raise_before_any_lane_moves(actions):
    envs, twin = (gym.make_vec("TypeMating-v0", 2) for _ in range(2))
    envs.reset(seed=1), twin.reset(seed=1)
    with pytest.raises(tm.InputError, match="action"):
        envs.step(actions)
    assert np.array_equal(rewards(envs), rewards(twin))


def test_misuse_is_refused():
    envs = gym.make_vec("TypeMating-v0", 2, max_episode_steps=1, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    with pytest.raises(tm.InputError, match="reset option"):
        envs.reset(options={"level": 1})
    envs.reset()
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([0, 0])


def test_steps_return_fresh_arrays():
    envs = gym.make_vec("TypeMating-v0", 4)
    envs.reset(seed=0)
    first = envs.step([0] * 4)
    kept = copy.deepcopy(first)
    for array in envs.step([0] * 4)[4].values():
        array[:] = 0
    assert data_equivalence(first, kept, exact=True)
    assert envs.step([0] * 4)[4]["_action_mask"].all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_in_mid_episode_goes_on_alike(clone):
    envs = gym.make_vec("TypeMating-v0", 3, max_episode_steps=40)
    envs.reset(seed=0)
    rewards(envs)
    twin = clone(envs)
    assert np.array_equal(rewards(envs), rewards(twin))
    assert np.array_equal(envs.action_masks(), twin.action_masks())


@pytest.mark.parametrize("context", ["spawn", "fork"])
def test_async_vector_env_after_the_kernels_have_run(context):
    if context not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {context}")
    ours = gym.make_vec("TypeMating-v0", 2)
    ours.reset(seed=3)
    expected = rewards(ours)
    theirs = AsyncVectorEnv(
        [functools.partial(gym.make, "type_mating:TypeMating-v0")] * 2, context=context
    )
    try:
        theirs.reset(seed=3)
        assert np.array_equal(rewards(theirs), expected)
    finally:
        theirs.close()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("name", ["paper-11", "tolerance5", "grades3x4", "clearance4", "queue2"])
@pytest.mark.parametrize("count", [1, 3])
def test_many_lanes_play_their_own_problems_with_or_without_the_full_info(mode, name, count):
    first, lanes = tm.load_problem(name).replace(capacity=2), 70
    problems = [
        first.replace(
            values=first.values * (1 + k), left=np.roll(first.left, k), holding_cost=k / 9
        )
        for k in range(count)
    ]
    make = functools.partial(gym.make, first.model.env_id, max_episode_steps=15)
    every = [
        SyncVectorEnv(
            [functools.partial(make, problem=problems[k % count]) for k in range(lanes)],
            autoreset_mode=mode,
        )
    ]
    for info in ("full", "mask"):
        given = {"problem": problems, "max_episode_steps": 15, "autoreset_mode": mode, "info": info}
        every.append(gym.make_vec(first.model.env_id, lanes, **given))
    for envs in every:
        envs.reset(seed=4)
    random = np.random.default_rng(0)
    for actions in random.integers(first.num_actions, size=(35, lanes)):
        theirs, full, brief = (envs.step(actions) for envs in every)
        assert_equal(full, theirs)
        assert_equal([*brief[:4], brief[4]["action_mask"]], [*full[:4], full[4]["action_mask"]])
        assert {key.strip("_") for key in brief[4]} <= {"action_mask", "final_obs", "final_info"}


def test_problems_with_other_spaces_cannot_share_lanes():
    with pytest.raises(tm.InputError, match="same model, numbers of types, recipes"):
        gym.make_vec("TypeMating-v0", 2, problem=["paper-11", "tolerance5"])


def test_a_context_follows_the_state():
    problems = [helpers.small(), helpers.small().replace(holding_cost=0.25)]
    envs = gym.make_vec("TypeMating-v0", 3, problem=problems, context=True)
    observations = envs.reset(seed=0)[0]
    assert observations in envs.observation_space
    first = problems[0]
    assert observations[0, 3:-1] == pytest.approx([*first.values.flat, *first.left, *first.right])
    assert observations[:, -1] == pytest.approx([0.05, 0.25, 0.05])


@pytest.mark.parametrize("env_id", ["TypeMating-v0", "TypeMatingQueue-v0"])
def test_the_generator_and_the_reported_seed_decide_the_arrivals(env_id):
    def played(env):
        env.reset()
        action = np.zeros(env.num_envs, int) if hasattr(env, "num_envs") else 0
        return np.array([env.step(action)[0] for _ in range(20)])

    for make in (lambda: gym.make(env_id).unwrapped, lambda: gym.make_vec(env_id, 2)):
        one, other = make(), make()
        first = played(one)
        other.reset(seed=one.np_random_seed)
        assert np.array_equal(played(other), first)
        twin = copy.deepcopy(one)
        one.np_random, twin.np_random, other.np_random = map(np.random.default_rng, (1, 2, 1))
        assert np.array_equal(expected := played(one), played(other))
        assert not np.array_equal(expected, played(twin))
