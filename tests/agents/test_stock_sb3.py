"""Stable-Baselines3 as it comes, on the environment and in `evaluate`."""

import csv
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import type_mating as tm
from type_mating.agents import GapCallback, make_sb3_env
from type_mating.envs.wrappers import (
    ScaleObservation,
    ShapeReward,
    VectorCenterReward,
    VectorShapeReward,
)

import helpers

PROBLEM = helpers.small().replace(capacity=3)
SHORT = {PPO: {"n_steps": 64}, MaskablePPO: {"n_steps": 64}, DQN: {"buffer_size": 1000}}


def make_env(problem=PROBLEM):
    return gym.make(tm.load_problem(problem).model.env_id, problem=problem)


def trained(algorithm, env, callback=None, **more):
    return algorithm("MlpPolicy", env, seed=0, **SHORT[algorithm], **more).learn(256, callback)


@pytest.mark.parametrize("name", ["paper-11", "panel16-h0.1", "grades3x4", "n-graph"])
def test_sb3s_checker_passes_without_a_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make_env(name))


@pytest.mark.parametrize("algorithm", SHORT)
@pytest.mark.parametrize("compiled", [False, True])
def test_stock_algorithms_train_and_are_evaluated_as_they_are(algorithm, compiled):
    model = trained(algorithm, make_sb3_env(PROBLEM, 2) if compiled else make_env())

    def by_hand(n):
        masks = {"action_masks": tm.action_masks(PROBLEM, n)} if algorithm is MaskablePPO else {}
        return model.predict(n, deterministic=True, **masks)[0]

    greedy, sampling = (tm.evaluate(PROBLEM, model, deterministic=flag) for flag in (True, False))
    assert greedy.gain == pytest.approx(helpers.dense_gain(PROBLEM, by_hand))
    assert sampling.exact
    assert sampling.gain != greedy.gain
    assert (sampling.illegal_rate == 0) == sampling.masked == (algorithm is MaskablePPO)
    if algorithm is MaskablePPO and compiled:
        unmasked = tm.evaluate(PROBLEM, model, deterministic=False, mask=False)
        assert (unmasked.masked, unmasked.illegal_rate > 0.1) == (False, True)


@pytest.mark.parametrize("normalised", [False, True])
def test_evaluate_scales_observations_as_in_training(normalised):
    env = (
        VecNormalize(make_sb3_env(PROBLEM, 2)) if normalised else ScaleObservation(make_env(), 0.01)
    )
    model, scale = trained(PPO, env), env.normalize_obs if normalised else env.observation
    expected, unscaled = (
        helpers.dense_gain(PROBLEM, lambda n, f=f: model.predict(f(n), deterministic=True)[0])
        for f in (scale, np.asarray)
    )
    assert tm.evaluate(PROBLEM, model).gain == pytest.approx(expected)
    assert expected != pytest.approx(unscaled)


def test_models_behind_unknown_wrappers_of_observations_are_refused():
    plain = make_env()
    doubled = gym.wrappers.TransformObservation(plain, lambda n: 2 * n, plain.observation_space)
    trained(PPO, VecNormalize(make_sb3_env(PROBLEM, 2))).save("model")
    normalised = gym.wrappers.NormalizeObservation(make_env())
    for model in (trained(PPO, doubled), trained(PPO, normalised), PPO.load("model")):
        with pytest.raises(tm.InputError, match="Nothing shows"):
            tm.evaluate(PROBLEM, model)
    with pytest.raises(tm.InputError, match="not its predict"):
        tm.evaluate(PROBLEM, model.predict)


def test_maskable_ppo_with_thousands_of_actions():
    assert trained(MaskablePPO, make_env(helpers.panel(6)), n_epochs=1).num_timesteps == 256


@pytest.mark.parametrize("problem", [PROBLEM, "queue2"], ids=["paired", "queue"])
@pytest.mark.parametrize("keys", [[], ["holding_cost"]])
def test_the_compiled_vec_env_equals_sb3s_own(problem, keys):
    ours = make_sb3_env(problem, 3, seed=4, max_episode_steps=5, info_keys=keys)
    arguments = {"problem": problem, "max_episode_steps": 5}
    theirs = make_vec_env(tm.load_problem(problem).model.env_id, 3, 4, env_kwargs=arguments)
    assert np.array_equal(ours.reset(), theirs.reset())
    seen = []
    for actions in np.random.default_rng(0).integers(8, size=(12, 3)):
        *arrays, infos = ours.step(actions)
        *expected, their_infos = theirs.step(actions)
        for array, other in zip(arrays, expected, strict=True):
            np.testing.assert_array_equal(array, other, strict=True)
            assert array.flags.writeable
            assert not any(np.shares_memory(array, old) for old in seen)
        seen += arrays
        assert np.array_equal(*(env.env_method("action_masks") for env in (ours, theirs)))
        for info, other in zip(infos, their_infos, strict=True):
            for key in ("TimeLimit.truncated", "terminal_observation", *keys):
                assert np.array_equal(info.get(key), other.get(key))
            if "episode" in info:
                assert info.get("stock_value") == pytest.approx(other.get("stock_value"))
                assert np.array_equal(info["action_mask"], other["action_mask"])
            assert info.get("episode", {}).get("r") == pytest.approx(
                other.get("episode", {}).get("r")
            )


def test_the_compiled_vec_env_seeds_at_the_next_reset_and_knows_its_attributes():
    env, twin = (make_sb3_env(PROBLEM, 8, seed=0) for _ in range(2))
    env.reset(), twin.reset()
    env.seed(99)
    wait = np.zeros(8, int)
    assert np.array_equal(env.step(wait)[0], twin.step(wait)[0])
    twin = make_sb3_env(PROBLEM, 8, seed=99)
    env.reset(), twin.reset()
    assert np.array_equal(env.step(wait)[0], twin.step(wait)[0])
    assert env.has_attr("action_masks")
    assert not env.has_attr("no_such_thing")


@pytest.mark.parametrize("algorithm", SHORT)
def test_the_gap_callback_records_without_touching_the_training(algorithm):
    callback = GapCallback(PROBLEM, every=100, path="gap.csv")
    watched = trained(algorithm, make_env(), callback, tensorboard_log="board")
    alone = trained(algorithm, make_env())
    assert all(map(torch.equal, watched.policy.parameters(), alone.policy.parameters()))
    rows = list(csv.DictReader(Path("gap.csv").read_text().splitlines()))
    assert [row["steps"] for row in rows] == ["0", "100", "200", "256"]
    assert float(rows[-1]["gap_percent"]) == tm.evaluate(PROBLEM, alone).gap_percent
    events = EventAccumulator(str(next(Path("board").iterdir()))).Reload()
    assert [event.step for event in events.Scalars("type_mating/gap_percent")] == [0, 100, 200, 256]


def test_logged_gaps_stand_beside_their_steps():
    model = PPO("MlpPolicy", make_env(), seed=0, n_steps=64, n_epochs=1)
    model.set_logger(configure("log", ["csv"]))
    model.learn(128, GapCallback(PROBLEM, every=50))
    rows = csv.DictReader(Path("log/progress.csv").read_text().splitlines())
    steps = [row["time/total_timesteps"] for row in rows if row["type_mating/gain"]]
    assert steps == ["0", "50", "100", "128"]


@pytest.mark.parametrize("algorithm", SHORT)
@pytest.mark.parametrize("compiled", [False, True])
def test_stock_algorithms_train_on_the_queue_model(algorithm, compiled):
    problem = tm.load_problem("grades3x4").replace(capacity=1)
    model = trained(algorithm, make_sb3_env(problem, 2) if compiled else make_env(problem))
    result = tm.evaluate(problem, model, deterministic=False)
    assert result.exact
    assert (result.illegal_rate == 0) == (algorithm is MaskablePPO)


@pytest.mark.parametrize(("problem", "limit"), [("paper-11", 1000), ("queue2", 2000)])
def test_episodes_last_as_long_as_in_gym_make(problem, limit):
    env = make_sb3_env(problem, 1)
    env.reset()
    ends = [step for step in range(1, limit + 1) if env.step(np.zeros(1, int))[2][0]]
    assert ends == [limit]


def lanes(mode="vector_entry_point", **more):
    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    more |= same_step if mode == "vector_entry_point" else {"vector_kwargs": same_step}
    return gym.make_vec("TypeMating-v0", 2, mode, problem=PROBLEM, max_episode_steps=9, **more)


@pytest.mark.parametrize(
    "make",
    [
        lambda: VectorCenterReward(VectorShapeReward(lanes())),
        lambda: gym.wrappers.vector.ClipReward(lanes(info="mask"), 0, 1),
        lambda: lanes("sync", wrappers=[ShapeReward]),
        lambda: VectorCenterReward(lanes("async")),
    ],
    ids=["wrapped", "mask alone", "sync", "async"],
)
def test_any_vector_environment_gives_masks_and_its_own_episode_returns(make):
    def episodes(env):
        env.reset()
        for _ in range(9):
            observations, *_, infos = env.step(np.array([0, 7]))
            assert np.array_equal(
                env.env_method("action_masks"), tm.action_masks(PROBLEM, observations)
            )
        assert env.has_attr("action_masks")
        env.close()
        return [info["episode"]["r"] for info in infos]

    expected = episodes(make_sb3_env(PROBLEM, 2, seed=3, max_episode_steps=9))
    assert episodes(make_sb3_env(make(), seed=3)) == pytest.approx(expected)


def test_videos_have_the_environments_frame_rate():
    envs = lanes(render_mode="rgb_array")
    assert make_sb3_env(envs).metadata["render_fps"] == envs.metadata["render_fps"]
