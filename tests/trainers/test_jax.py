"""The JAX environment against the solver's tables and the compiled lanes, under any gymnax."""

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
from type_mating.baselines.exact.tables import tabulate
from type_mating.envs.flows.transport import stock_values
from type_mating.envs.interface.streams import seeded_streams
from type_mating.envs.jax import State, make, paired, tabular
from type_mating.envs.jax.vertices import dual_vertices

import helpers

OLD_GYMNAX = importlib.metadata.version("gymnax").startswith("0.")
GYMNAX_KEYS = {"discount", "terminated", "truncated", "final_observation"}
FAST = [[0, 0.3], [0.1, 0]]


def named(name, **changes):
    return tm.load_problem(name).replace(**changes)


SEEN = {
    "paper-11": named("paper-11", capacity=3),
    "five types": tm.random_problem(0, types=5, capacity=2),
    "nine types": tm.random_problem(0, types=9, capacity=0),
    **{name: helpers.CORNERS[name] for name in ("one type", "a type that never arrives")},
    "ties below 0": tm.Problem(np.eye(3) - 2, [0.2, 0.3, 0.5], [0.4, 0.4, 0.2], 0.1, 2),
    "a queue with misfits": named("grades3x4", capacity=1, scrap=np.arange(7) % 3 - 1),
    "a paced queue": named("clearance4", capacity=1),
    "many conditions": tm.random_problem(0, types=16, family="queue", capacity=0),
    "perishing kits": named("kits-5", capacity=(4, 2, 3), perish_rate=0.1, perish_value=[-1, 2, 3]),
    "shared stores": named("bearing3", capacity=1),
    "regimes and orders": named("seasons", capacity=(2, 0, 1), hidden=False, switch_rates=FAST),
}
HIDDEN = named("seasons", capacity=1, perish_rate=0.2, perish_value=-1, switch_rates=FAST)


def every_state(problem):
    """With hidden regimes, each state in which they are seen, after each last change."""
    if not problem.model.mechanics.hidden:
        return problem.model.mechanics.list_states()
    seen, one = every_state(problem.informed), np.eye(len(problem.kinds), dtype=np.int16)
    changes = [*one, *-one, 0 * one[0]]
    return np.array([np.insert(state, len(one), change) for state in seen for change in changes])


def states_of(entries):
    return State(jnp.asarray(entries, jnp.int32), jnp.zeros(len(entries), jnp.int32))


def keys(seed, count):
    return jax.random.split(jax.random.key(seed), count)


@pytest.mark.parametrize("problem", [*SEEN.values(), HIDDEN], ids=[*SEEN, "hidden regimes"])
def test_every_state_and_action_steps_as_the_tables_and_the_compiled_lanes_do(problem, monkeypatch):
    """The JAX environment is handed the bits that the lanes draw, so all else must be equal."""
    model, (env, params) = problem.model, make(problem)
    listed = every_state(problem)
    states = listed.repeat(4 * problem.num_actions, axis=0)
    actions = np.resize(np.arange(problem.num_actions), len(states))
    bits = np.array([next(helpers.draws(seed)) for seed in range(len(states))], np.uint64)
    halves = np.column_stack([bits >> 33, bits % 2**32 >> 1]).astype(np.uint32)
    for module in (paired, tabular):
        monkeypatch.setattr(module, "draws", lambda key, count: key[:count])
    step = jax.jit(jax.vmap(env.step_env, (0, 0, 0, None)))
    observations, after, rewards, _, info = step(halves, states_of(states), actions, params)

    legal = model.mechanics.legal(listed)
    assert np.array_equal(jax.jit(env.action_mask)(states_of(listed), params), legal)
    taken, _, revenues = model.carry_out(states, actions)
    assert np.array_equal(info["action_taken"], taken)
    earned = info["mating_revenue"] + info.get("scrap_revenue", 0)
    np.testing.assert_allclose(earned, revenues, atol=1e-5)

    envs = gym.make_vec(model.env_id, len(states), problem=problem)
    envs.reset(seed=0)
    lanes = envs.unwrapped._lanes  # no option of `reset` sets a hidden regime
    lanes.states[:], lanes.streams[:] = states, seeded_streams(range(len(states)))
    expected, expected_rewards, _, _, expected_info = envs.step(actions)
    assert np.array_equal(observations, expected)
    assert np.array_equal(after.entries, lanes.states)
    assert set(info) - set(model.info_keys) == GYMNAX_KEYS
    np.testing.assert_allclose(rewards, expected_rewards, atol=1e-5)
    for key in model.info_keys:
        np.testing.assert_allclose(info[key], expected_info[key], atol=1e-5, err_msg=key)
    assert np.array_equal(jax.jit(env.observation_mask)(expected), expected_info["action_mask"])


@pytest.mark.parametrize("problem", SEEN.values(), ids=SEEN)
def test_events_are_as_frequent_as_the_tables_say(problem):
    (known, tables), (env, params) = tabulate(problem.model), make(problem)
    held = len(tables.earnings)
    repeats = 400_000 // held
    starts = np.arange(held).repeat(repeats)
    waiting = jax.jit(jax.vmap(lambda key, state: env.step(key, state, 0, params)[1:3]))
    after, rewards = waiting(keys(0, len(starts)), states_of(known.states[starts]))

    seen, expected = np.zeros((2, held, known.size))
    np.add.at(seen, (starts, known.find(np.asarray(after.entries, np.int16))), 1)
    chances = tables.chances[tables.chance_rows]
    rows, events = np.nonzero(chances)
    np.add.at(expected, (rows, tables.arrivals[rows, events]), repeats * chances[rows, events])
    possible = expected > 0
    assert not seen[~possible].any()
    if possible.sum() > held:
        test = stats.chisquare(seen[possible], expected[possible], ddof=held - 1)
        assert test.pvalue > 0.001
    luck = np.asarray(rewards) - tables.earnings[starts]
    assert abs(luck.mean()) <= 4 * stats.sem(luck) + 1e-6


@pytest.mark.parametrize("types", range(1, 9))
@pytest.mark.parametrize("levels", [2, 10**6], ids=["many ties", "no ties"])
def test_the_least_vertex_is_what_the_best_plan_earns(types, levels):
    random = np.random.default_rng(types)
    values = random.integers(levels, size=(types, types)) / levels * 10 - 3
    sides = random.dirichlet(np.ones(types), (2, 3000))
    stocks = np.subtract(*random.multinomial(random.integers(60, size=3000), sides))
    lefts = (stocks > 0) @ 2 ** np.arange(types)
    least = np.einsum("svt,st->sv", dual_vertices(values)[lefts], stocks).min(axis=1)
    np.testing.assert_allclose(least, stock_values(values, stocks.astype(np.int16)), atol=1e-9)


def test_ten_types_are_played_and_eleven_refused():
    problem = tm.random_problem(0, types=10, capacity=40)
    env, params = make(problem)
    stocks = np.subtract(*np.random.default_rng(0).multinomial(40, [0.1] * 10, (2, 500)))
    mating_all = jax.vmap(lambda key, state: env.step(key, state, env.num_actions - 1, params))
    earned = mating_all(keys(0, 500), states_of(stocks))[-1]["mating_revenue"]
    expected = stock_values(problem.values.copy(), stocks.astype(np.int16))
    np.testing.assert_allclose(earned, expected, rtol=1e-5)
    with pytest.raises(tm.InputError, match=r"11 types.*up to 10.*as_queue"):
        make(tm.random_problem(0, types=11))


def test_a_penalty_that_float32_cannot_carry_is_refused_and_float64_carries_it():
    values = 10.0 - 2 * np.abs(np.subtract.outer(range(4), range(4)))
    values[0, 3] = values[1, 2] = -1e7
    problem = tm.Problem(values, [0.25] * 4, [0.25] * 4, 0.1)
    with pytest.raises(tm.InputError, match="too far apart for float32"):
        make(problem)
    with jax.enable_x64():
        env, params = make(problem)
        state = State(jnp.array([3, 5, -3, -5], jnp.int32), jnp.int32(0))
        observation, *_, info = env.step(jax.random.key(0), state, env.num_actions - 1, params)
        assert (float(info["mating_revenue"]), observation.dtype) == (48, np.float32)


def play(env, params, key, steps, choose):
    """What each step of one lane returned, but for the state."""

    def step(carried, key):
        observation, state, *rest = env.step(key, carried[1], choose(carried[0]), params)
        return (observation, state), (observation, *rest)

    reset_key, key = jax.random.split(key)
    return jax.lax.scan(step, env.reset(reset_key, params), jax.random.split(key, steps))[1]


def last_legal(env):
    return lambda observation: (
        env.observation_mask(observation) * np.arange(env.num_actions)
    ).max()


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
    choose = last_legal(env)

    def mean_rewards(own_params):
        lane = functools.partial(play, env, own_params, steps=900, choose=choose)
        return jax.vmap(lambda key: lane(key)[1][100:].mean())(keys(0, 200))

    for problem, means in zip(problems, jax.jit(jax.vmap(mean_rewards))(params), strict=True):
        legal = functools.partial(tm.action_masks, problem)
        exact = tm.evaluate(problem, lambda n, f=legal: np.cumsum(f(n), axis=1).argmax(axis=1))
        gains = np.asarray(means) * problem.model.steps_per_period
        assert abs(gains.mean() - exact.gain) < 4 * stats.sem(gains)
    with pytest.raises(tm.InputError, match="same"):
        make([problems[0], problems[1].replace(capacity=3)])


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
    _, rewards, *_, info = play(LogWrapper(env), short, key, 7, last_legal(env))
    assert info["returned_episode_returns"][-1] == pytest.approx(float(rewards.sum()), rel=1e-6)
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert np.array_equal(twin.step(key, state, 0)[0], env.step(key, state, 0, params)[0])
