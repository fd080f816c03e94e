"""Recorded transitions: they replay, their probabilities are true, and they are stored whole."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm

import helpers

EACH = pytest.mark.parametrize(
    "problem",
    [helpers.small(), tm.random_problem(1000, 3, "queue"), tm.load_problem("n-graph")],
    ids=["paired", "random", "paced"],
)


def careless(problem, stochastic):
    """It answers the same everywhere, and so often illegally."""
    answer = np.random.default_rng(1000).dirichlet([1] * problem.num_actions) if stochastic else 2
    return lambda seen: np.array([answer] * len(seen))


@EACH
def test_minari_loads_it_and_its_environment_replays_it(problem, monkeypatch):
    import minari

    monkeypatch.setattr("type_mating.evaluation.datasets._EPISODES", 2)
    data = tm.collect(problem, careless(problem, True), 130, seed=1000, episode_steps=50)
    assert np.flatnonzero(data.truncated).tolist() == [49, 99, 129]
    assert data.to_minari("line/careless-v0", algorithm_name="careless").total_steps == 130
    loaded = minari.load_dataset("line/careless-v0")
    env, row = loaded.recover_environment(), 0
    assert (loaded.total_steps, env.unwrapped.problem) == (130, problem)
    for episode, facts in zip(loaded, loaded.storage.get_episode_metadata(range(3)), strict=True):
        seen, info = env.reset(seed=facts["seed"])
        for step, action in enumerate(episode.actions):
            np.testing.assert_array_equal(
                [episode.observations[step], data.observations[row]], [seen] * 2
            )
            np.testing.assert_array_equal(data.masks[row], info["action_mask"])
            seen, reward, _, truncated, info = env.step(action)
            masks = [episode.infos["action_mask"][step + 1], data.next_masks[row]]
            np.testing.assert_array_equal(masks, [info["action_mask"]] * 2)
            np.testing.assert_array_equal(data.next_observations[row], seen)
            assert (reward, info["illegal_action"]) == (episode.rewards[step], False)
            assert episode.infos["action_probability"][step] == data.probabilities[row]
            assert episode.truncations[step] == (truncated or row == 129)
            row += 1
        np.testing.assert_array_equal(episode.observations[-1], seen)
    for name, cause in [
        ("line/careless-v0", "exists"),
        ("../x-v0", "a version"),
        ("x", "version"),
        ("data/x-v0", "folder named 'data'"),
        ("lab/Data/x-v0", "folder named 'Data'"),
        ("line/careless-v0/x-v0", "folder named 'careless-v0'"),
    ]:
        with pytest.raises(tm.InputError, match=cause):
            data.to_minari(name)
    with pytest.raises(ValueError, match="parquet2"):
        data.to_minari("failed-v0", data_format="parquet2")
    assert not Path("failed-v0").exists()
    assert list(minari.list_local_datasets()) == ["line/careless-v0"]


@EACH
@pytest.mark.parametrize("stochastic", [False, True])
def test_the_probabilities_are_the_frequencies(problem, stochastic):
    problem = problem.replace(capacity=1)
    data = tm.collect(problem, careless(problem, stochastic), 50_000, 0.3, 1000, episode_steps=10)
    states = tm.mdp(problem).index(data.observations)
    _, first, counts = np.unique(
        states * problem.num_actions + data.actions, return_index=True, return_counts=True
    )
    expected = data.probabilities[first] * np.bincount(states)[states[first]]
    assert (abs(counts - expected) <= 4.5 * np.sqrt(expected) + 1).all()
    assert data.masks[np.arange(len(data)), data.actions].all()


def test_seeds_saving_and_refusals(monkeypatch):
    problem, random = tm.load_problem("grades3x4"), np.random.default_rng(0)
    policy = careless(problem, False)
    one, again, other = (
        tm.collect(problem, policy, 60, seed=s, episode_steps=9) for s in (1, 1, 2)
    )
    assert not set(one.seeds) & set(other.seeds)
    one.save("data.npz")
    with np.load("data.npz") as stored:
        assert tm.load_problem(json.loads(str(stored["problem"]))) == problem
        for name in vars(again).keys() - {"problem"}:
            np.testing.assert_array_equal(stored[name], getattr(again, name))
    assert (
        gym.spec(problem.model.env_id).max_episode_steps
        == tm.collect(problem, policy, 1).episode_steps
    )
    with pytest.warns(tm.Notice, match="NaN"):
        unknown = tm.collect(problem, lambda seen: random.integers(20, size=len(seen)), 50)
    assert np.isnan(unknown.probabilities).all()
    for call, cause in [
        (lambda: other.save("data.npz"), "exists"),
        (lambda: tm.collect(problem, policy, 10**12), "memory budget"),
        (lambda: tm.collect(problem, policy, 0), "steps is 0"),
        (lambda: tm.collect(problem, policy, 9, epsilon=10), "epsilon is 10"),
    ]:
        with pytest.raises(tm.InputError, match=cause):
            call()
    monkeypatch.setitem(sys.modules, "minari", None)
    with pytest.raises(tm.MissingExtraError, match="offline"):
        one.to_minari("x-v0")
