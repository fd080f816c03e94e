import contextlib
import copy
import functools
import gc
import multiprocessing
import pickle
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import type_mating as tm
from type_mating.benchmark import compare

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


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_steps_in_worker_processes_are_counted_on_arrivals_of_their_own(context):
    if context not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {context}")
    task = tm.Task(PROBLEM)
    task.make_vec(1).step([0])
    envs = gym.vector.AsyncVectorEnv([task.make_env] * 2, context=context)
    assert len(set(played(envs, None))) == 2
    assert (task.steps_used, task.access) == (121, tm.Access())
    played(envs, [4, 4])
    envs.get_attr("problem")
    envs.close()
    assert (task.steps_used, task.access) == (241, tm.Access(problem=True, shared_arrivals=True))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_forked_workers_follow_the_tasks_seed():
    def arrivals(seed):
        envs = gym.vector.AsyncVectorEnv([tm.Task(PROBLEM, seed).make_env] * 2, context="fork")
        with contextlib.closing(envs):
            return played(envs, None)

    assert arrivals(0) == arrivals(0) != arrivals(1)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_both_sides_of_a_fork_go_on_from_the_same_arrivals():
    task = tm.Task(PROBLEM)
    envs = task.make_vec(2)
    envs.step([0, 0])
    child = multiprocessing.get_context("fork").Process(target=envs.step, args=([0, 0],))
    child.start()
    child.join()
    assert (task.steps_used, task.access.shared_arrivals) == (4, False)
    envs.step([0, 0])
    assert (task.steps_used, task.access.shared_arrivals) == (6, True)


def test_an_environment_whose_task_has_ended_is_refused():
    task = tm.Task(PROBLEM)
    stored = pickle.dumps(task.make_vec(2))
    del task
    gc.collect()
    with pytest.raises(tm.InputError, match="steps cannot be counted"):
        pickle.loads(stored).step([0, 0])


def entered(use, problem="queue2"):
    """The row of an entry that takes a step, and then does something with its task."""

    def entry(task):
        task.make_vec(2).step([0, 0])
        returned = use(task)
        return returned if callable(returned) else lambda seen: np.zeros(len(seen), int)

    return compare(problem, [entry], steps=100, periods=1000)[0]


def test_an_entry_cannot_read_its_curve():
    with pytest.raises(tm.InputError, match=r"cannot read task\.curve"):
        entered(lambda task: task.curve)


@pytest.mark.parametrize("problem", ["paper-02", "queue2", "recall-1"])
def test_what_a_task_offers_to_all_leaves_an_entry_general(problem):
    def use(task):
        env = gym.make(copy.deepcopy(task.make_env()).spec)
        task.action_masks(env.reset()[0])
        task.collect("random", 10)
        task.report(lambda seen: task.action_masks(seen).argmax(axis=1))

    assert entered(use, problem)["class"] == "general"


@pytest.mark.parametrize(
    ("use", "name"),
    [
        (lambda task: task.mechanics.size, "structured"),
        (lambda task: helpers.small().replace(capacity=2), "structured"),
        (lambda task: tm.solve(PROBLEM).gain, "structured"),
        (lambda task: tm.evaluate("queue2", "random"), "informed"),
        (lambda task: gym.make("TypeMatingQueue-v0", problem="queue2").reset(), "informed"),
        (lambda task: lambda seen: tm.action_masks(task.problem, seen).argmax(axis=1), "informed"),
    ],
)
def test_an_entrys_class_follows_what_it_used(use, name):
    assert entered(use)["class"] == name


def test_a_context_is_refused_before_any_training():
    for make in (tm.Task(PROBLEM).make_env, functools.partial(tm.Task(PROBLEM).make_vec, 2)):
        with pytest.raises(tm.InputError, match="A task has one problem"):
            make(context=True)


def test_the_error_of_values_ignores_a_constant_and_is_100_for_no_knowledge():
    problem = PROBLEM.replace(capacity=3)
    task, rule = tm.Task(problem), tm.H1(problem, 2)
    best, discounted = tm.values(problem), tm.values(problem, rule, 0.9)
    task.report_values(lambda seen: np.where(task.action_masks(seen), best.q(seen) + 7, -np.inf))
    task.report_values(lambda seen: 1.25 * best.v(seen), discount=1)
    task.report_values(lambda seen: np.ones((len(seen), 1)))
    task.report_values(discounted.v, rule, 0.9)
    errors = [error for _, error in task.record(0)["value_errors"]]
    assert errors == pytest.approx([0, 25, 100, 0], abs=1e-6)
    with pytest.raises(tm.InputError, match="one for each of its 8 actions"):
        task.report_values(lambda seen: np.ones((len(seen), 3)))
