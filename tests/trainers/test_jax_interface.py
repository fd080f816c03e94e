"""The JAX environment as gymnax's users meet it. This runs under gymnax 1.x and 0.0.9."""

import copy
import functools
import importlib.metadata
import pickle

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax.wrappers import LogWrapper
from scipy import stats

import type_mating as tm
from type_mating.envs.jax import State, make

OLD_GYMNAX = importlib.metadata.version("gymnax").startswith("0.")
HIDDEN = tm.load_problem("seasons").replace(capacity=1, switch_rates=[[0, 0.3], [0.1, 0]])


def keys(seed, count):
    return jax.random.split(jax.random.key(seed), count)


def play(env, params, key, steps, choose):
    """What each step of one lane returned, but for the state."""

    def step(carried, key):
        observation, state, *rest = env.step(key, carried[1], choose(carried[0]), params)
        return (observation, state), (observation, *rest)

    reset_key, key = jax.random.split(key)
    return jax.lax.scan(step, env.reset(reset_key, params), jax.random.split(key, steps))[1]


def last_early_action(masks):
    """The last legal one in the first half of the actions, which mate or build; or else 0."""
    numbers = np.arange(masks.shape[-1])
    return (masks * numbers * (numbers < len(numbers) // 2)).max(axis=-1)


def mating(env):
    return lambda observation: last_early_action(env.observation_mask(observation))


def test_the_time_limit_truncates_and_the_mask_belongs_to_the_new_episode():
    env, params = make("paper-11")
    assert params.max_steps_in_episode == gym.spec(env.name).max_episode_steps
    short = params.replace(max_steps_in_episode=5)
    observations, _, *flags, info = play(env, short, jax.random.key(1), 12, lambda _: 0)
    ends = np.arange(12) % 5 == 4
    assert np.array_equal(flags, [ends] if OLD_GYMNAX else [ends & False, ends])
    assert np.array_equal(info["truncated"], ends)
    assert not observations[ends].any()
    assert info["final_observation"][ends].any()
    assert np.array_equal(info["final_observation"][~ends], observations[~ends])
    assert np.array_equal(info["action_mask"], tm.action_masks("paper-11", observations))
    assert info["action_mask"].dtype == bool


def test_episodes_begin_in_each_regime_by_its_long_run_share():
    env, params = make(HIDDEN)
    observations, first = jax.vmap(env.reset, (0, None))(keys(0, 20_000), params)
    step = jax.vmap(env.step, (0, 0, None, None))
    again = step(keys(1, 20_000), first, 0, params.replace(max_steps_in_episode=1))[1]
    assert (observations.shape[1], observations.any()) == (2 * len(HIDDEN.kinds), False)
    seen = np.histogram2d(first.entries[:, -1], again.entries[:, -1], bins=2)[0]
    expected = 20_000 * np.outer([0.25, 0.75], [0.25, 0.75])
    assert stats.chisquare(seen.ravel(), expected.ravel()).pvalue > 0.001


def test_an_action_outside_the_space_is_illegal():
    env, params = make("paper-11")
    state = State(jnp.array([1, 0, 0, -1]), jnp.int32(0))
    for action in (-1, 14, 2**16 + 3):
        info = env.step(jax.random.key(0), state, action, params)[-1]
        assert (bool(info["illegal_action"]), int(info["action_taken"])) == (True, 0)


FAMILIES = {
    "paired": [tm.random_problem(seed, capacity=2) for seed in range(3)],
    "queue": [tm.random_problem(seed, 2, "queue", capacity=2) for seed in range(3)],
    "hidden regimes": [HIDDEN.replace(perish_rate=rate) for rate in (0, 0.2, 1)],
}


@pytest.mark.parametrize("problems", FAMILIES.values(), ids=FAMILIES)
def test_one_vmap_plays_many_problems_and_each_earns_its_own_exact_gain(problems):
    env, params = make(problems)
    choose = mating(env)

    def mean_rewards(own_params):
        lane = functools.partial(play, env, own_params, steps=900, choose=choose)
        return jax.vmap(lambda key: lane(key)[1][100:].mean())(keys(0, 200))

    for problem, means in zip(problems, jax.jit(jax.vmap(mean_rewards))(params), strict=True):
        legal = functools.partial(tm.action_masks, problem)
        exact = tm.evaluate(problem, lambda n, f=legal: last_early_action(f(n)))
        gains = np.asarray(means) * problem.model.steps_per_period
        assert abs(gains.mean() - exact.gain) < 4 * stats.sem(gains)
    with pytest.raises(tm.InputError, match="same"):
        make([problems[0], problems[1].replace(capacity=3)])


KITS = tm.load_problem("kits-5")


@pytest.mark.parametrize(
    ("problem", "other", "words"),
    [
        ("paper-11", tm.load_problem("paper-11").replace(capacity=3), "capacity = 3.*= 40"),
        ("paper-11", "hard-6", "types = 3"),
        ("paper-11", "queue2", "kind = 'queue'"),
        ("queue2", tm.load_problem("queue2").replace(timing="paced"), "paced = True"),
        (KITS, KITS.replace(capacity=3), r"capacities = \[3, 3, 3\]"),
        (KITS, KITS.replace(recipes=KITS.recipes[::-1]), "takes"),
        ("paper-11", ["paper-01", "paper-02"], "2 problems"),
    ],
)
def test_parameters_of_another_shape_of_problem_are_refused(problem, other, words):
    (env, own), params, key = make(problem), make(other)[1], jax.random.key(0)
    state = env.reset(key, own)[1]
    with pytest.raises(tm.InputError, match=words):
        env.reset(key, params)
    for step in (env.step, env.step_env):
        with pytest.raises(tm.InputError, match=words):
            step(key, state, 0, params)


def test_it_has_gymnax_s_spaces_takes_its_wrappers_and_can_be_copied():
    env, params = make("paper-11")
    ours, key = gym.make("TypeMating-v0", problem="paper-11"), jax.random.key(0)
    space = env.observation_space(params)
    assert np.array_equal(space.high, ours.observation_space.high)
    assert env.action_space(params).n == env.num_actions == ours.action_space.n
    observation, state = env.reset(key)
    assert space.contains(observation)
    assert env.state_space(params).contains(state)
    short = params.replace(max_steps_in_episode=7)
    _, rewards, *_, info = play(LogWrapper(env), short, key, 7, mating(env))
    assert info["returned_episode_returns"][-1] == pytest.approx(float(rewards.sum()), rel=1e-6)
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert np.array_equal(twin.step(key, state, 0)[0], env.step(key, state, 0, params)[0])
