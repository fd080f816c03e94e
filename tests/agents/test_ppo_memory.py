import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import type_mating as tm
from type_mating.agents import load_run, train
from type_mating.agents.memory import policy as playing
from type_mating.agents.memory.learning import MemoryPPO
from type_mating.agents.memory.policy import RunningAverages
from type_mating.agents.settings import settings_for
from type_mating.agents.training import learn
from type_mating.evaluation.adapters import as_policy

import helpers
from memory_tuning import drifting


def brief(problem, seed=1000, steps=2000, **changes):
    task = tm.Task(problem, seed, steps)
    return learn(task, "ppo-memory", settings_for("ppo-memory", changes), curve_points=0), task


def play(problem, act, steps=40, lanes=8):
    """The observations and the actions of some lanes, each (steps, lanes, ...)."""
    envs, rows = tm.Task(problem).make_vec(lanes), []
    observations, info = envs.reset(seed=0)
    for _ in range(steps):
        rows.append((observations, actions := act(observations)))
        assert info["action_mask"][np.arange(lanes), actions].all()
        observations, *_, info = envs.step(actions)
    return tuple(map(np.array, zip(*rows, strict=True)))


def actor(policy, lanes=8):
    memory = policy.initial(lanes)

    def act(observations):
        nonlocal memory
        answer, memory = policy.step(observations, memory)
        return answer

    return act


def test_an_average_forgets_at_the_rate_of_its_span():
    memory = RunningAverages(2, longest=5)
    averages = memory.updated(np.zeros((1, memory.size)), np.array([[8.0, 0.0]]))
    averages = memory.updated(averages, np.array([[0.0, 4.0]]))
    assert averages.tolist() == [[0, 4, 2, 2, 1.5, 1]]


def test_it_learns_to_beat_the_best_policy_for_the_long_run_rates():
    problem = drifting(1005)
    model, task = brief(problem, steps=250_000)
    floor, result = tm.evaluate(problem, "averaged"), tm.evaluate(problem, model, periods=20_000)
    assert (result.low - floor.gain) / (result.bound.value - floor.gain) > 0.7
    assert (result.method, result.illegal_rate, task.track) == ("simulated", 0, "model-free")
    assert (task.access.actions, task.access.shared_arrivals) == (True, True)
    assert task.steps_used <= 250_000


@pytest.mark.parametrize("name", ["paper-11", "queue3", "n-graph", "pack4", "wear"])
def test_on_every_model_it_plays_legally_and_as_it_was_trained(name, monkeypatch):
    monkeypatch.setattr(playing, "_MOST_KEPT", 2000)
    problem = tm.load_problem(name)
    model, _ = brief(problem, steps=500)
    observations, actions = play(problem, actor(as_policy(problem, model)))
    chances = actor(as_policy(problem, model, deterministic=False))
    averages = np.tile(model.policy.summaries.mean.numpy(), (8, 1))
    for seen, taken in zip(observations, actions, strict=True):
        averages = model.policy.memory.updated(averages, seen)
        logs = model.policy.evaluate_actions(torch.from_numpy(averages), torch.from_numpy(taken))[1]
        assert chances(seen).max(axis=1) == pytest.approx(logs.exp().tolist(), abs=1e-4)


def test_the_seed_alone_decides_the_weights():
    first, same, other = (
        list(brief("rush", seed, 500)[0].policy.parameters()) for seed in (1000, 1000, 1001)
    )
    assert all(map(torch.equal, first, same))
    assert not all(map(torch.equal, first, other))


def test_without_memory_it_is_evaluated_exactly_at_any_capacity():
    problem = tm.load_problem("rush")
    model, _ = brief(problem, memory_steps=1)
    for each in (problem, problem.replace(capacity=[9, 0, 0])):
        result = tm.evaluate(each, model)
        assert (result.exact, result.illegal_rate) == (True, 0)
    with pytest.raises(tm.InputError, match="does not fit seasons"):
        tm.evaluate("seasons", model)


def test_a_saved_model_predicts_with_a_state_as_recurrent_ppo_does():
    problem = tm.load_problem("rush")
    model, _ = brief(problem)
    model.save("model.zip")
    loaded, state = MemoryPPO.load("model.zip"), None
    observations, actions = play(problem, actor(as_policy(problem, model)))
    for seen, taken in zip(observations, actions, strict=True):
        answer, state = loaded.predict(seen, state, deterministic=True)
        assert answer.tolist() == taken.tolist()
    (restarted,) = loaded.predict(seen, state, np.arange(8) == 0)[1]
    (fresh,) = loaded.predict(seen)[1]
    assert (restarted == fresh).all(axis=1).tolist() == [True] + [False] * 7


def test_a_run_scores_the_same_in_a_fresh_process_and_is_drawn(monkeypatch):
    def briefly(problem, policy):
        return tm.evaluate(problem, policy, periods=1000)

    monkeypatch.setattr("type_mating.agents.training.evaluate", briefly)
    run = train("seasons-slow", "ppo-memory", steps=5000, curve_points=0, out="run")
    assert isinstance(load_run("run").policy, tm.Recurrent)
    code = """import type_mating as tm, type_mating.agents as agents
print(tm.evaluate("seasons-slow", agents.load_run("run"), periods=1000).gain)"""
    assert json.loads(subprocess.check_output([sys.executable, "-c", code])) == run.results["gain"]

    monkeypatch.setattr(sys, "argv", ["", "regimes.png", "run"])
    drawn = runpy.run_path(str(helpers.ROOT / "examples" / "regimes.py"))
    assert Path("regimes.png").read_bytes().startswith(b"\x89PNG")
    assert np.mean((drawn["beliefs"] > 0.5) == drawn["regimes"]) > 0.85
