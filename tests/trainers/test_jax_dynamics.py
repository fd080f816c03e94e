"""The JAX environment against the solver's tables and the compiled lanes."""

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import type_mating as tm
from type_mating.baselines.exact.tables import tabulate
from type_mating.envs.interface.streams import seeded_streams
from type_mating.envs.jax import State, make, paired, tabular
from type_mating.envs.jax.paired import dual_vertices
from type_mating.envs.transport import stock_values

import helpers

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
    if not problem.mechanics.hidden:
        return problem.mechanics.list_states()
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
    parts = np.column_stack([bits >> 33, bits % 2**32 >> 1]).astype(np.uint32)
    for module in (paired, tabular):
        monkeypatch.setattr(module, "draws", lambda key, count: key[:count])
    step = jax.jit(jax.vmap(env.step_env, (0, 0, 0, None)))
    observations, after, rewards, _, info = step(parts, states_of(states), actions, params)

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
