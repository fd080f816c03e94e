"""Scoring one policy on many problems, and the examples that set a method beside the truth."""

import re
import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm

import helpers


@pytest.mark.parametrize("family", ["tolerance", "queue"])
def test_a_policy_sees_what_the_environment_shows(family):
    plants = [tm.random_problem(seed, 2, family, capacity=3) for seed in range(3)]
    shown = gym.make_vec(plants[0].model.env_id, 3, problem=plants, context=True).reset()[0]
    size = plants[0].mechanics.size
    best = {row[size:].tobytes(): tm.solve(p).policy for row, p in zip(shown, plants, strict=True)}
    found = tm.evaluate_many(
        iter(plants), lambda seen: best[seen[-1, size:].tobytes()](seen[:, :size]), context=True
    )
    assert found.exact
    assert found.gaps_percent.tolist() == [0, 0, 0]
    eager = tm.evaluate_many(plants, "mate-on-arrival")
    assert eager.gains[2] == tm.evaluate(plants[2], tm.baseline("mate-on-arrival", plants[2])).gain
    assert eager.mean_gap_percent.value == pytest.approx(
        100 - 100 * np.mean(eager.gains / found.gains)
    )
    for wrong in ([], "paper-11", plants[0]):
        with pytest.raises(tm.InputError, match="give a"):
            tm.evaluate_many(wrong, "random")


def test_a_model_trained_with_context():
    from sb3_contrib import MaskablePPO

    seen, unseen = (tm.random_problem(seed, 3, capacity=2) for seed in (1000, 1001))
    env = gym.make("TypeMating-v0", problem=seen, context=True)
    model = MaskablePPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=1000).learn(8)

    def by_hand(observations):
        masks = tm.action_masks(unseen, observations[:, :3])
        return model.predict(observations, deterministic=True, action_masks=masks)[0]

    gains = [tm.evaluate_many([unseen], each, context=True).gains for each in (model, by_hand)]
    assert gains[0] == gains[1]
    with pytest.raises(tm.InputError, match="context=True"):
        tm.evaluate(unseen, model)


@pytest.fixture
def figures(monkeypatch, capsys):
    """Run an example; give the decimal numbers on each line that it prints."""

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, "--seed", "1000", *map(str, arguments)])
        runpy.run_path(str(helpers.ROOT / "examples" / script), run_name="__main__")
        lines = capsys.readouterr().out.splitlines()
        return [list(map(float, re.findall(r"-?\d+\.\d+", line))) for line in lines]

    return run


def test_the_off_policy_estimates_find_the_exact_value_of_a_few_steps(figures):
    exact, *estimates = figures("off_policy.py", "--episodes", 10_000)[1]
    naive, plain, centred = (abs(v - exact) / margin for v, margin in np.reshape(estimates, (3, 2)))
    assert max(plain, centred) < 2 < naive


@pytest.mark.parametrize("problem", ["paper-11", "queue2"])
def test_the_table_nears_the_true_q(figures, problem):
    arguments = "--problem", problem, "--capacity", 2, "--steps", 5000, 1_000_000
    _, early, late = figures("tabular_q.py", *arguments)
    assert late[0] < min(early[0] / 4, 0.5)


def test_one_agent_learns_many_plants(figures):
    agent = figures("many_plants.py", "--updates", 150, "--unseen", 2)[0]
    eager = tm.evaluate_many(map(tm.random_problem, range(2)), "mate-on-arrival")
    assert agent[0] < eager.mean_gap_percent.value / 2
