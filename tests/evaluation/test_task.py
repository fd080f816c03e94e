import copy
import pickle
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import type_mating as tm

import helpers

PROBLEM = helpers.small()


def played(envs, seed):
    """What tells each lane's arrivals: its rewards under mating all."""
    envs.reset(seed=seed)
    actions = np.full(envs.num_envs, envs.single_action_space.n - 1)
    return [lane.tobytes() for lane in np.array([envs.step(actions)[1] for _ in range(60)]).T]


@pytest.mark.parametrize(
    "seeding", [lambda s: s, lambda s: 0, lambda s: 1 << 20, lambda s: [s + 1] * 16, lambda s: None]
)
def test_tasks_share_no_arrivals_however_they_are_seeded(seeding):
    lanes = [set(played(tm.Task(PROBLEM, s).make_vec(16), seeding(s))) for s in range(3)]
    assert len(set.union(*lanes)) == sum(map(len, lanes))


def test_equal_seeds_within_a_task_give_equal_arrivals():
    task = tm.Task(PROBLEM, 2)
    scalars = gym.vector.SyncVectorEnv([task.make_env] * 3)
    assert played(task.make_vec(3), 7) == played(scalars, [7, 8, 9])


def test_a_tasks_own_seeds_are_played_as_they_are():
    seeds = [2, 3 << 20, (3 << 20) + 1]
    plain = gym.make_vec("TypeMating-v0", 3, problem=PROBLEM)
    assert played(tm.Task(PROBLEM, 2).make_vec(3), seeds) == played(plain, seeds)


def test_shared_arrivals_are_noticed():
    def shares(use):
        task = tm.Task(PROBLEM)
        envs = task.make_vec(2)
        envs.reset(seed=0)  # seeding twice plays nothing twice
        played(envs, 0)
        use(envs)
        return task.access == tm.Access(shared_arrivals=True)

    assert not shares(lambda envs: [played(envs, None), played(envs, 2)])
    assert not shares(lambda envs: played(copy.deepcopy(envs), None))
    assert shares(lambda envs: played(envs, [5, 5]))
    assert shares(lambda envs: played(envs, 1))
    assert shares(lambda envs: [played(own, None) for own in (copy.deepcopy(envs), envs)])


@pytest.mark.parametrize("problem", [PROBLEM, "grades3x4"], ids=["paired", "queue"])
def test_environments_survive_other_libraries_and_stay_model_free(problem):
    task = tm.Task(problem)
    env = gym.wrappers.RecordEpisodeStatistics(task.make_env())
    assert (env.observation_space, env.action_space) == (task.observation_space, task.action_space)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), gym.make(env.spec)]
    for twin in twins:
        twin.reset()
        observation, *_, info = twin.step(0)
        assert (task.action_masks(observation) == info["action_mask"]).all()
    envs = task.make_vec(4)
    for twin in (pickle.loads(pickle.dumps(envs)), gym.make_vec(envs.spec)):
        played(twin, None)
    assert task.steps_used == 3 + 2 * 4 * 60
    check_env(task.make_env().unwrapped, skip_render_check=True)
    assert (task.track, task.access.actions) == ("model-free", False)


def test_an_entrys_own_figures_are_kept():
    task = tm.Task(PROBLEM, curves=False)
    task.report(None, loss=np.float32(0.5), ratio=np.nan)
    assert task.reported == [(0, {"loss": 0.5, "ratio": None})]
    with pytest.raises(tm.InputError, match="a single number"):
        task.report(None, loss=np.ones(2))
    assert list(task.out.iterdir()) == []


@pytest.mark.parametrize("level", [3, 26])
def test_a_curve_point_is_what_evaluate_gives(level):
    """At the higher level the chain is large, and its gain is found without its shares."""
    problem = tm.load_problem("paper-11").replace(capacity=26)
    task, policy = tm.Task(problem), tm.H1(problem, level)
    task.report(policy)
    (point,), result = task.curve, tm.evaluate(problem, policy)
    assert point.exact
    assert (point.gain, point.gap_percent) == pytest.approx((result.gain, result.gap_percent))


def test_a_curve_point_of_a_fickle_policy_is_simulated():
    task, random = tm.Task(PROBLEM), np.random.default_rng(0)
    task.report(lambda states: 7 * (random.random(len(states)) < 0.5))
    halves = tm.evaluate(PROBLEM, lambda states: np.tile([0.5, *[0] * 6, 0.5], (len(states), 1)))
    assert (task.curve[0].gain, task.curve[0].exact) == (pytest.approx(halves.gain, 0.01), False)


@pytest.mark.parametrize("problem", ["paper-11", "queue2"])
def test_a_tasks_environments_are_of_the_public_classes(problem):
    task, name = tm.Task(problem), tm.load_problem(problem).model.env_id
    assert isinstance(task.make_env().unwrapped, type(gym.make(name).unwrapped))
    assert isinstance(task.make_vec(2).unwrapped, type(gym.make_vec(name, 2).unwrapped))


def test_the_score_at_step_0_is_kept_without_curves_and_its_lack_is_noticed():
    rule = tm.baseline("h2", PROBLEM)
    early, late = tm.Task(PROBLEM, curves=False), tm.Task(PROBLEM)
    early.report(rule)
    early.make_vec(4).step([0] * 4)
    early.report(rule)
    (point,) = early.curve
    assert (point.steps, point.gain) == (0, pytest.approx(tm.evaluate(PROBLEM, rule).gain))
    late.make_vec(4).step([0] * 4)
    with pytest.warns(tm.Notice, match="starts at step 4"):
        late.report(rule)


def test_steps_in_a_jax_environment_are_declared_or_else_the_whole_budget(monkeypatch):
    stand_in = types.SimpleNamespace(make=lambda problem: ("env", problem))
    monkeypatch.setitem(sys.modules, "type_mating.envs.jax", stand_in)
    task = tm.Task(PROBLEM, steps=500)
    with pytest.raises(tm.InputError, match="make_jax"):
        task.declare_steps(5)
    assert task.make_jax() == ("env", PROBLEM)
    assert (task.steps_used, task.access) == (500, tm.Access(declared_steps=True))
    for steps in (0, 300, np.int32(400)):
        task.declare_steps(steps)
        task.report(tm.baseline("h2", PROBLEM))
    assert ([point.steps for point in task.curve], task.steps_used) == ([0, 300, 700], 700)


def test_recorded_steps_are_counted_and_a_baseline_that_knows_the_problem_informs():
    task = tm.Task(PROBLEM)
    first, second = task.collect("random", 30, episode_steps=10), task.collect("random", 20)
    assert not set(first.seeds) & set(second.seeds)
    assert (task.steps_used, task.track) == (50, "model-free")
    task.collect("h2", 5)
    assert (task.steps_used, task.track) == (55, "informed")
