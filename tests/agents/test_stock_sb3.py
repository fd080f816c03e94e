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
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import type_mating as tm
from type_mating.agents import GapCallback, make_sb3_env
from type_mating.envs.wrappers import ScaleObservation

import helpers

PROBLEM = helpers.small().replace(capacity=3)
SHORT = {PPO: {"n_steps": 64}, MaskablePPO: {"n_steps": 64}, DQN: {"buffer_size": 1000}}


def make_env(problem=PROBLEM):
    return gym.make("TypeMating-v0", problem=problem)


def trained(algorithm, env, callback=None, **more):
    return algorithm("MlpPolicy", env, seed=0, **SHORT[algorithm], **more).learn(256, callback)


@pytest.mark.parametrize("name", ["paper-11", "panel16-h0.1"])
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
    assert (sampling.illegal_rate == 0) == (algorithm is MaskablePPO)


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
        with pytest.raises(tm.InputError, match="transformed observations"):
            tm.evaluate(PROBLEM, model)
    with pytest.raises(tm.InputError, match="not its predict"):
        tm.evaluate(PROBLEM, model.predict)


def test_maskable_ppo_with_thousands_of_actions():
    assert trained(MaskablePPO, make_env(helpers.panel(6)), n_epochs=1).num_timesteps == 256


def test_the_compiled_vec_env_equals_sb3s_own():
    ours = make_sb3_env(PROBLEM, 3, seed=4, max_episode_steps=5, info_keys=["holding_cost"])
    theirs = make_vec_env(
        "TypeMating-v0", 3, 4, env_kwargs={"problem": PROBLEM, "max_episode_steps": 5}
    )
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
            for key in ("TimeLimit.truncated", "terminal_observation", "holding_cost"):
                assert np.array_equal(info.get(key), other.get(key))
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
    assert [row["steps"] for row in rows] == ["100", "200", "256"]
    assert float(rows[-1]["gap_percent"]) == tm.evaluate(PROBLEM, alone).gap_percent
    events = EventAccumulator(str(next(Path("board").iterdir()))).Reload()
    assert [event.step for event in events.Scalars("type_mating/gap_percent")] == [100, 200, 256]
