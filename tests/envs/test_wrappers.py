import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st

from type_mating.envs import wrappers

import helpers
import queues


@given(helpers.problems(types=(2, 3), capacity=(0, 3)), st.integers(0, 100), st.booleans())
def test_shaping_keeps_every_policys_gain_and_so_their_differences(problem, seed, priced):
    prices = np.random.default_rng(seed).normal(0, 5, (2, problem.num_types)) if priced else None
    env = wrappers.ShapeReward(gym.make("TypeMating-v0", problem=problem), prices)
    policy, states = helpers.arbitrary_policy(problem, seed), helpers.all_states(problem)
    shaped = []
    for n, action in zip(states, policy(np.array(states)), strict=True):
        env.reset(options={"stock": n})
        shaped.append(env.step(action)[1])
    matrix, rewards = helpers.dense_chain(problem, policy)
    shares = helpers.long_run_shares(matrix)
    assert shares @ shaped == pytest.approx(shares @ rewards, abs=1e-8)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("env_id", ["TypeMating-v0", "TypeMatingQueue-v0"])
def test_vector_wrappers_equal_the_scalar_ones(mode, env_id):
    def scalar():
        env = wrappers.ShapeReward(gym.make(env_id, max_episode_steps=7))
        return wrappers.ScaleObservation(wrappers.CenterReward(env, 9, 0.5))

    ours = gym.make_vec(env_id, 3, max_episode_steps=7, autoreset_mode=mode)
    ours = wrappers.VectorCenterReward(wrappers.VectorShapeReward(ours), 9, 0.5)
    ours, theirs = (
        wrappers.VectorScaleObservation(ours),
        SyncVectorEnv([scalar] * 3, autoreset_mode=mode),
    )
    ours.reset(seed=0), theirs.reset(seed=0)
    for actions in np.random.default_rng(0).integers(14, size=(40, 3)):
        one, other = ours.step(actions), theirs.step(actions)
        assert one[0] in ours.observation_space
        assert np.array_equal(one[0], other[0])
        assert one[1] == pytest.approx(other[1])
        assert np.array_equal(*(list(step[4].get("final_obs", [])) for step in (one, other)))


def test_running_centring_gives_mean_0_and_deviation_1():
    envs = wrappers.VectorCenterReward(gym.make_vec("TypeMating-v0", 256), scale=None)
    envs.reset(seed=0)
    rewards = np.array([envs.step(np.full(256, 13))[1] for _ in range(300)])[100:]
    assert (rewards.mean(), rewards.std()) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.parametrize("timing", ["random", "paced"])
def test_shaping_keeps_a_gain_in_the_queue_model(timing):
    problem = queues.small(timing=timing, capacity=2)
    env, states = (
        wrappers.ShapeReward(gym.make("TypeMatingQueue-v0", problem=problem)),
        queues.all_states(problem),
    )
    numbers, shaped, steps = {state: k for k, state in enumerate(states)}, [], []
    for state, action in zip(
        states, np.random.default_rng(0).integers(9, size=len(states)), strict=True
    ):
        env.reset(options={"stock": state})
        shaped.append(env.step(action)[1])
        steps.append(queues.step(problem, numbers, state, action))
    rewards, matrix = map(np.array, zip(*steps, strict=True))
    shares = helpers.long_run_shares(matrix)
    assert shares @ shaped == pytest.approx(shares @ rewards, abs=1e-8)


def test_vector_shaping_follows_the_action_that_a_wrapper_below_chose():
    def envs(change):
        inner = gym.wrappers.vector.TransformAction(gym.make_vec("TypeMating-v0", 3), change)
        shaped = wrappers.VectorShapeReward(inner)
        shaped.reset(seed=0)
        return shaped

    plain, reversed_ = envs(lambda actions: actions), envs(lambda actions: 13 - actions)
    for actions in np.random.default_rng(0).integers(14, size=(30, 3)):
        assert np.array_equal(plain.step(actions)[1], reversed_.step(13 - actions)[1])


def test_other_libraries_find_what_they_look_for_on_the_wrappers():
    from gymnasium.utils.env_checker import check_reset_seed_determinism

    from type_mating.envs import wrappers

    check_reset_seed_determinism(wrappers.ShapeReward(gym.make("TypeMating-v0")))
    envs = gym.make_vec("TypeMating-v0", 2, autoreset_mode="SameStep")
    for name in ("VectorShapeReward", "VectorCenterReward", "VectorScaleObservation"):
        assert getattr(wrappers, name)(envs).autoreset_mode.value == "SameStep"
