"""Policies with memory, declared or hidden."""

import functools
import itertools
import random

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm

import helpers

PROBLEM = helpers.small().replace(capacity=6)
MATE_ALL = PROBLEM.num_actions - 1
EVERY_THIRD = tm.Recurrent(
    lambda seen, clock: (np.where(clock % 3 == 2, MATE_ALL, 0), clock + 1), np.zeros
)


def every_third_gain():
    """The stock is the same at each clearing, so the gain is that of one cycle of three steps."""
    model = tm.mdp(PROBLEM)
    shares, total = model.transition(MATE_ALL)[[0]].toarray()[0], 0
    for action in (0, 0, MATE_ALL):
        total += shares @ model.reward[:, action]
        shares = shares @ model.transition(action)
    return total / 3


class HiddenClock:
    """Like many wrappers of recurrent networks, it starts afresh when the batch's size changes."""

    def __init__(self, period):
        self.period, self.clock = period, np.zeros(0)

    def __call__(self, seen):
        self.clock = self.clock + 1 if len(self.clock) == len(seen) else np.ones(len(seen))
        return np.where(self.clock % self.period == 0, MATE_ALL, 0)


@pytest.mark.filterwarnings("error::type_mating.Notice")
def test_a_recurrent_policy_is_simulated_everywhere_with_no_notice():
    result = tm.evaluate(PROBLEM, EVERY_THIRD, periods=100_000)
    assert result.method == "simulated"
    assert result.low < every_third_gain() < result.high < result.low + 0.02
    assert tm.evaluate_many([PROBLEM], EVERY_THIRD, periods=100_000).gains == [result.gain]
    task = tm.Task(PROBLEM)
    task.report(EVERY_THIRD)
    (point,) = task.curve
    assert (point.steps, point.gain, point.exact) == (0, pytest.approx(result.gain, 0.01), False)


def test_hidden_memory_is_found_in_play():
    with pytest.warns(tm.Notice, match="has memory or draws at random"):
        result = tm.evaluate(PROBLEM, HiddenClock(3), periods=100_000)
    assert result.method == "simulated"
    assert result.low < every_third_gain() < result.high
    task = tm.Task(PROBLEM)
    task.report(HiddenClock(900))
    assert not task.curve[0].exact
    assert np.isnan(tm.collect(PROBLEM, HiddenClock(3), 10).probabilities).all()


@pytest.mark.filterwarnings("error::type_mating.Notice")
@pytest.mark.parametrize("policy", [EVERY_THIRD, HiddenClock(50)], ids=["declared", "hidden"])
def test_exact_work_refuses_memory_and_names_what_takes_it(policy):
    for work in (tm.values, tm.regret, lambda *x: tm.evaluate(*x, method="exact")):
        with pytest.raises(tm.InputError, match=r"has memory.* (evaluate|collect) can"):
            work(PROBLEM, policy)
    with pytest.raises((tm.InputError, tm.Notice), match=r"map.*has memory"):
        tm.policy_map(PROBLEM, policy)


def clearing(due):
    """It mates all stock when `due()`, which is not within an episode, and else when it must."""
    return lambda seen: np.full(len(seen), MATE_ALL * bool(due()))


def counting_in_a_global():
    global CALLS
    CALLS += 1
    return CALLS % 10**6 == 0


def counting_in_a_tensor():
    import torch

    clock = torch.zeros(1)
    return lambda: clock.add_(1) % 10**6 == 0


CALLS = 0
UNSEEN = {
    "an attribute": lambda: HiddenClock(10**6),
    "a global": lambda: clearing(counting_in_a_global),
    "an iterator": lambda: clearing(lambda ticks=itertools.count(1): next(ticks) % 10**6 == 0),  # noqa: B008
    "a tensor": lambda: clearing(counting_in_a_tensor()),
    "its own generator": lambda: clearing(lambda r=np.random.default_rng(0): r.random() < 1e-9),  # noqa: B008
    "Python's generator": lambda: clearing(lambda: random.random() < 1e-9),
}


@pytest.mark.parametrize("case", UNSEEN)
def test_a_clock_or_a_coin_that_never_shows_in_the_answers_is_not_exact(case):
    with pytest.raises(tm.InputError, match="moves whenever it is asked"):
        tm.evaluate(PROBLEM, UNSEEN[case](), method="exact")


def test_a_coin_that_leaves_no_trace_is_found_in_a_state_that_play_never_meets():
    problem = tm.AssemblyProblem([1, 1e-9], [[1, 0]], [1], 0.1, capacity=1)

    def policy(stock):
        return np.where(stock[:, 1] > 0, np.random.default_rng().integers(2, size=len(stock)), 1)

    with pytest.raises(tm.InputError, match="answered differently"):
        tm.evaluate(problem, policy, method="exact")


def test_caches_and_scratch_are_no_memory():
    rule, table, last = tm.H1(PROBLEM, 3), {}, []
    one = functools.lru_cache(8)(rule)

    def policy(seen):
        last[:] = [seen]
        return [table.setdefault(row, one(row)) for row in map(tuple, seen)]

    result = tm.evaluate(PROBLEM, policy)
    assert (result.method, result.gain) == ("exact", tm.evaluate(PROBLEM, rule).gain)


def test_scoring_leaves_the_generators_as_they_were():
    import torch

    own = np.random.default_rng(0)

    def draw():
        return random.random(), np.random.random(), torch.rand(1).item(), own.random()  # noqa: NPY002

    def start():
        random.seed(1), np.random.seed(1), torch.manual_seed(1)  # noqa: NPY002
        own.bit_generator.state = np.random.default_rng(1).bit_generator.state

    policy = clearing(lambda: sum(draw()) > 2)
    start()
    expected = draw()
    start()
    tm.Task(PROBLEM).report(policy)
    assert draw() == expected
    start()
    tm.evaluate(PROBLEM, policy, periods=100)
    assert draw()[:3] == expected[:3]


def test_each_recorded_episode_starts_with_a_new_memory():
    data = tm.collect(PROBLEM, EVERY_THIRD, 400, epsilon=0, episode_steps=4)
    due = np.tile([False, False, True, False], 100) & data.masks[:, MATE_ALL]
    assert due.any()
    np.testing.assert_array_equal(data.actions, np.where(due, MATE_ALL, 0))
    assert (data.probabilities == 1).all()


def test_a_faulty_recurrent_policy_is_named():
    with pytest.raises(tm.InputError, match="two functions"):
        tm.Recurrent(EVERY_THIRD.step, np.zeros(8))
    with pytest.raises(tm.InputError, match="return a pair"):
        tm.evaluate(PROBLEM, tm.Recurrent(lambda seen, memory: memory, np.zeros))


def test_results_of_different_problems_have_no_difference():
    h2, eager = (tm.evaluate(PROBLEM, name) for name in ("h2", "mate-on-arrival"))
    assert h2.difference(eager).value == h2.gain - eager.gain
    with pytest.raises(tm.InputError, match="one problem"):
        h2.difference(tm.evaluate(PROBLEM.replace(capacity=2), "h2"))


WRAPPINGS = ["stack", "normalise, stack", "stack, normalise", "scale, stack", "lstm", "lstm, stack"]


@pytest.mark.filterwarnings("error::type_mating.Notice")
@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_an_sb3_model_with_memory_acts_as_in_its_own_environment(wrapping):
    from sb3_contrib import RecurrentPPO
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    from type_mating.envs.wrappers import ScaleObservation

    scale = ScaleObservation if "scale" in wrapping else lambda env: env
    env = DummyVecEnv([lambda: scale(gym.make("TypeMating-v0", problem=PROBLEM))])
    layers = {"stack": lambda env: VecFrameStack(env, 3), "normalise": VecNormalize}
    for name in wrapping.split(", "):
        env = layers.get(name, lambda env: env)(env)
    settings = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}
    if "lstm" in wrapping:
        model = RecurrentPPO(
            "MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, **settings
        )
    else:
        model = PPO("MlpPolicy", env, **settings)
    model.learn(32)
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    data = tm.collect(PROBLEM, model, 150, epsilon=0)
    env.seed(int(data.seeds[0]))
    seen, memory, taken = env.reset(), None, []
    for _ in range(len(data)):
        action, memory = model.predict(seen, memory, deterministic=True)
        seen, *_, infos = env.step(action)
        taken.append(infos[0]["action_taken"])
    assert len(set(taken)) > 1
    assert data.actions.tolist() == taken
    sampled = tm.collect(PROBLEM, model, 20, epsilon=0, deterministic=False)
    assert sampled.probabilities.min() < 0.5
    if wrapping == "stack":
        model.save("model")
        with pytest.raises(tm.InputError, match="load it with its VecFrameStack"):
            tm.collect(PROBLEM, PPO.load("model"), 150)
        again = tm.collect(PROBLEM, PPO.load("model", env), 150, 0, preprocess=np.asarray)
        assert again.actions.tolist() == taken
