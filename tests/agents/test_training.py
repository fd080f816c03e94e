import json
import pickle
import random
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import ConvertCallback

import type_mating as tm
from type_mating.agents import load_run, make_sb3_env, train
from type_mating.agents.dqn import MatingDQN, MatingDQNPolicy
from type_mating.agents.settings import settings_for
from type_mating.agents.training import learn
from type_mating.envs.wrappers import ScaleObservation
from type_mating.evaluation.adapters import as_policy

import helpers

STOCK_VALUE = ["ppo", "dqn", "ppo-free", "dqn-free"]
AGENTS = [*STOCK_VALUE, "ppo-plain", "dqn-plain", "ppo-average"]


def brief(algorithm="dqn", **more):
    return train(helpers.small(), algorithm, **{"steps": 2000, "curve_points": 2} | more)


@pytest.mark.parametrize("algorithm", STOCK_VALUE)
def test_agents_learn_to_beat_the_papers_heuristics(algorithm):
    run = train("paper-11", algorithm, seed=1000, steps=60_000, curve_points=0)
    assert isinstance(run.model, BaseAlgorithm)
    assert run.results["gap_percent"] < 0.5  # H1 and H2 lose 3.8%
    assert run.results["illegal_rate"] == 0
    assert run.results["steps_used"] <= 60_000
    assert run.track == ("model-free" if "free" in algorithm else "informed")


@pytest.mark.parametrize(("algorithm", "factor"), [("ppo", 0.01), ("dqn", 1000)])
def test_the_recipes_hold_in_cents_and_in_thousands(algorithm, factor):
    base = helpers.tolerance([0.7, 0.2, 0.1], [0.2, 0.3, 0.5], capacity=40)
    problem = base.replace(values=factor * base.values, holding_cost=factor * 0.05)
    assert (
        train(problem, algorithm, seed=1000, steps=40_000, curve_points=0).results["gap_percent"]
        < 0.5
    )


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_informed_agents_start_as_quadratic_and_learn_what_it_cannot(algorithm):
    problem = tm.random_problem(1005, family="kits")
    run = train(problem, algorithm, seed=1000, steps=100_000, curve_points=1)
    start = tm.evaluate(problem, "quadratic")
    assert (run.curve[0].steps, run.curve[0].gain) == (0, pytest.approx(start.gain))
    assert start.excess_cost_percent > 600
    assert run.results["excess_cost_percent"] < 30


def test_dqn_learns_to_hold_stock_back_on_a_paced_line():
    """Mating on arrival loses 3.6%, and a DQN whose lanes always fork stops halfway."""
    run = train("n-graph", "dqn", seed=1000, steps=100_000, curve_points=0)
    assert run.results["gap_percent"] < 0.3


@pytest.mark.parametrize("algorithm", AGENTS)
@pytest.mark.parametrize("name", ["grades3x4", "kits-2", "seasons"])
def test_every_agent_trains_on_the_other_models_and_keeps_to_its_masks(algorithm, name):
    problem = tm.load_problem(name).replace(capacity=2)
    run = train(problem, algorithm, steps=300, curve_points=0, out="run")
    assert (run.results["illegal_rate"], run.results["exact"]) == (0, True)
    assert tm.evaluate(problem, load_run("run")).gain == run.results["gain"]


@pytest.mark.parametrize("algorithm", AGENTS)
def test_the_seed_alone_decides_the_weights(algorithm):
    runs = [
        brief(algorithm, seed=seed, curve_points=points, steps=500)
        for seed, points in ((1, 0), (1, 3), (2, 0))
    ]
    first, same, other = (list(run.model.policy.parameters()) for run in runs)
    assert all(map(torch.equal, first, same))
    assert not all(map(torch.equal, first, other))


def test_dqn_is_legal_in_warm_up_exploration_and_target():
    model = brief(settings={"exploration": 0.3}).model
    buffer, problem = model.replay_buffer, helpers.small()
    observations, actions = buffer.observations.reshape(-1, 3), buffer.actions.ravel()
    masks = tm.action_masks(problem, observations)
    assert masks[np.arange(len(masks)), actions].all()
    assert (
        model.q_net_target(torch.from_numpy(observations)).detach().numpy()[~masks] < -1e6
    ).all()


def test_dqn_refuses_n_step_returns_rather_than_discount_them_wrongly():
    with pytest.raises(tm.InputError, match="single steps"):
        MatingDQN(MatingDQNPolicy, make_sb3_env(num_envs=2), buffer_size=10, n_steps=3)


def test_runs_score_the_same_in_a_fresh_process():
    runs = [brief(algorithm, out=algorithm, steps=500) for algorithm in AGENTS]
    code = f"""import type_mating as tm, type_mating.agents as agents
print([tm.evaluate(run.problem, run.policy).gain for run in map(agents.load_run, {AGENTS})])"""
    gains = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert gains == [run.results["gain"] for run in runs]


def test_loading_gives_the_run_back_and_unpickles_nothing(monkeypatch):
    run = brief(out="run")
    for module, name in ((pickle, "loads"), (pickle, "load"), (torch, "load")):
        monkeypatch.setattr(module, name, None)
    loaded = load_run("run")
    assert (loaded.problem, loaded.curve, loaded.results) == (run.problem, run.curve, run.results)


def test_an_interrupted_training_leaves_nothing_and_spares_the_run_before():
    def interrupt(*_):
        raise KeyboardInterrupt

    before = brief(out="runs/old").results
    for out in ("runs/new", "runs/old"):
        with pytest.raises(KeyboardInterrupt):
            brief(out=out, force=True, callback=ConvertCallback(interrupt))
    assert [path.name for path in Path("runs").iterdir()] == ["old"]
    assert load_run("runs/old").results == before


def test_nothing_but_a_run_is_ever_replaced():
    brief(out="run")
    with pytest.raises(tm.InputError, match="--force"):
        brief(out="run")
    assert brief(out="run", force=True, seed=3).seed == load_run("run").seed == 3
    Path("run/notes.txt").write_text("mine")
    with pytest.raises(tm.InputError, match="more than a run"):
        brief(out="run", force=True)


@pytest.mark.parametrize("name", ["run.json", "weights.safetensors", "curve.csv"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[:-40], lambda data: data.replace(b"0", b"1", 1)]
)
def test_a_damaged_run_is_refused(name, damage):
    path = shutil.copytree(helpers.STORED / "ppo", Path("run")) / name
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(tm.InputError, match=f"{name}.*(truncated|edited)"):
        load_run("run")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"algorithm": "sac"}, "Unknown algorithm"),
        ({"steps": 3}, "one update takes"),
        ({"algorithm": "ppo", "settings": {"learning_rate": 1000}}, "diverged"),
        ({"seed": -1}, "seed"),
        ({"settings": {"lane": 8}}, "Did you mean 'lanes'"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(tm.InputError, match=cause):
        brief(**arguments)


@pytest.mark.parametrize("algorithm", AGENTS)
def test_a_task_records_what_each_agent_uses(algorithm):
    task = tm.Task(helpers.small(), 0, 500)
    learn(task, algorithm, curve_points=0)
    ours = algorithm in STOCK_VALUE
    assert task.access == tm.Access(
        problem="-" not in algorithm, actions=ours, shared_arrivals=ours
    )


@pytest.mark.parametrize("algorithm", ["ppo-plain", "dqn-plain"])
def test_plain_agents_are_indifferent_to_the_unit_of_money(algorithm):
    base = helpers.small()
    dear = base.replace(values=1024 * base.values, holding_cost=1024 * base.holding_cost)
    runs = [train(problem, algorithm, steps=500, curve_points=0) for problem in (base, dear)]
    assert all(map(torch.equal, *(run.model.policy.parameters() for run in runs)))


def test_the_plain_dqn_keeps_to_masks_and_stores_those_of_the_states_that_follow():
    problem = helpers.small()
    model = brief("dqn-plain", steps=200).model
    model.save("model")
    env = gym.make("TypeMating-v0", problem=problem, max_episode_steps=7)
    model = type(model).load("model", ScaleObservation(env, 0.5))
    buffer = model.learn(60).replay_buffer
    before, after = (
        tm.action_masks(problem, 2 * seen[:60, 0])
        for seen in (buffer.observations, buffer.next_observations)
    )
    assert before[np.arange(60), buffer.actions[:60].ravel()].all()
    assert np.array_equal(buffer.next_masks[:60, 0], after)


@pytest.mark.parametrize(("first", "discounts"), [(0.9, [0.9, 0.99, 0.999]), (0, [0.999] * 3)])
def test_the_plain_dqns_horizon_grows_evenly(first, discounts):
    model = brief("dqn-plain", steps=200, settings={"first_discount": first}).model
    for left, discount in zip((1, 0.5, 0), discounts, strict=True):
        model._current_progress_remaining = left
        assert model.discount == pytest.approx(discount)


def test_a_lane_that_catches_up_with_the_first_of_its_group_takes_another_action():
    buffer = brief(settings={"fork_chance": 1, "replay_steps": 100}).model.replay_buffer
    seen, actions = buffer.observations.reshape(-1, 2, 3), buffer.actions.reshape(-1, 2)
    choice = tm.action_masks(helpers.small(), seen[:, 0])[:, :-1].sum(axis=1) > 1
    alike = (seen[:, 0] == seen[:, 1]).all(axis=1) & choice
    assert alike.sum() > 20
    assert (actions[alike, 0] != actions[alike, 1]).all()


def test_an_exploring_dqn_is_scored_as_it_plays_and_the_same_after_loading():
    run = brief(out="run", settings={"exploration": 0.3})
    live, loaded = (
        tm.evaluate(run.problem, agent, deterministic=False) for agent in (run, load_run("run"))
    )
    state = np.array([[2, -1, -1]], np.float32)
    played = np.bincount(run.model.predict(state.repeat(20_000, axis=0))[0], minlength=8) / 20_000
    scored = as_policy(run.problem, run.model, deterministic=False)(state)[0]
    assert scored == pytest.approx(played, abs=0.01)
    assert loaded.gain == pytest.approx(live.gain)
    assert live.gain != pytest.approx(run.results["gain"])


@pytest.mark.parametrize("algorithm", ["ppo", "dqn-plain"])
def test_loading_leaves_the_callers_random_numbers_alone(algorithm):
    def states():
        return pickle.dumps(
            (random.getstate(), np.random.get_state(), torch.get_rng_state().numpy())  # noqa: NPY002
        )

    brief(algorithm, out="run", steps=200)
    before = states()
    load_run("run")
    make_sb3_env(num_envs=4, group_size=2).reset()
    assert states() == before


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_saved_model_learns_on_in_whole_groups_and_says_so_otherwise(algorithm):
    model = brief(algorithm, steps=200).model
    model.save("model")
    with pytest.raises(tm.InputError, match="group_size="):
        type(model).load("model", make_sb3_env(helpers.small(), 1)).learn(64)
    resumed = type(model).load("model", make_sb3_env(helpers.small(), 12, group_size=4)).learn(96)
    assert not all(map(torch.equal, model.policy.parameters(), resumed.policy.parameters()))


@pytest.mark.parametrize("algorithm", ["ppo", "dqn-free", "ppo-plain"])
def test_the_callers_settings_of_torch_change_nothing_and_are_kept(algorithm):
    usual = brief(algorithm, steps=300, out="run")
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode():
            again = brief(algorithm, steps=300)
            assert not torch.is_grad_enabled()
        gain = tm.evaluate(usual.problem, load_run("run")).gain
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    assert all(map(torch.equal, usual.model.policy.parameters(), again.model.policy.parameters()))
    assert gain == usual.results["gain"]


def test_a_released_run_keeps_the_network_that_it_was_trained_with():
    design = load_run(helpers.STORED / "ppo").model.policy.mlp_extractor.critic.design
    assert (design.reach, design.bowl, design.square_pace) == (4, 0, 0)
    assert settings_for("ppo").bowl > 0


@pytest.mark.parametrize(("restarts", "found"), [(0.5, True), (0, False)])
def test_dqn_finds_a_large_recipe_by_its_exploring_starts(restarts, found):
    settings = {"restarts": restarts}
    run = train("depth@13", "dqn", seed=1000, steps=200_000, settings=settings, curve_points=0)
    assert (run.results["excess_cost_percent"] < 20) == found


def test_an_informed_agent_does_not_feel_a_price_that_every_part_earns():
    runs = [
        train(f"noise@{price}", "dqn", seed=1000, steps=5000, curve_points=0) for price in (2, 500)
    ]
    assert runs[0].results["excess_cost_percent"] == pytest.approx(
        runs[1].results["excess_cost_percent"], abs=0.5
    )
