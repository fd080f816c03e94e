"""The exported tables and the true values, against QuantEcon, dense algebra and the environment."""

import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import type_mating as tm
from type_mating.baselines.exact import linear
from type_mating.evaluation import values as solving

import helpers

PAIRED = helpers.tolerance([0.3, 0.4, 0.3], [0.2, 0.5, 0.3], capacity=3)
RANDOM = tm.random_problem(1000, 2, "queue", capacity=3)
PACED = tm.load_problem("n-graph").replace(capacity=3)
EACH = pytest.mark.parametrize(
    "problem", [PAIRED, RANDOM, PACED], ids=["paired", "random", "paced"]
)
SEEDS = st.integers(1000, 2000)
TINY = (
    helpers.problems(types=(1, 3), capacity=(0, 3))
    | helpers.problems(types=(1, 2), capacity=(0, 2)).map(tm.as_queue)
    | SEEDS.map(lambda seed: tm.random_problem(seed, 2, "queue", capacity=seed % 3))
)


def any_policy(model, seed):
    """Illegal actions too; and by turns, probabilities."""
    random, (states, actions) = np.random.default_rng(seed), model.mask.shape
    table = random.dirichlet([0.5] * actions, states)
    return lambda seen: (table if seed % 2 else table.argmax(axis=1))[model.index(seen)]


def dense(model, policy):
    """Every action's transitions (A, S, S); and the policy's chain and rewards."""
    moves = np.stack([model.transition(a).toarray() for a in range(model.mask.shape[1])])
    answer = policy(model.states.astype(np.float32))
    chances = answer if answer.ndim == 2 else np.eye(len(moves))[answer]
    return moves, np.einsum("sa,ast->st", chances, moves), (chances * model.reward).sum(axis=1)


@EACH
def test_the_tables_are_the_environment(problem):
    model, lanes = tm.mdp(problem), 200
    states, rows = model.states.repeat(lanes, axis=0), np.arange(len(model.states)).repeat(lanes)
    envs = gym.make_vec(problem.model.env_id, len(states), problem=problem)
    assert not model.states[0].any()
    np.testing.assert_array_equal(model.index(states), rows)
    masks = envs.reset(seed=1000, options={"stock": states})[1]["action_mask"]
    np.testing.assert_array_equal(masks, model.mask[rows])
    for action in range(problem.num_actions):
        envs.reset(options={"stock": states})
        after, rewards = envs.step(np.full(len(states), action))[:2]
        seen = sparse.coo_array(
            (np.ones(len(rows)), (rows, model.index(after))), (rows[-1] + 1,) * 2
        )
        chances, rewards = model.transition(action).toarray(), rewards.reshape(-1, lanes)
        assert (abs(seen.toarray() / lanes - chances) <= 5 * np.sqrt(chances / lanes)).all()
        margin = 5 * rewards.std(axis=1) / np.sqrt(lanes) + 1e-9
        assert (abs(rewards.mean(axis=1) - model.reward[:, action]) <= margin).all()


@EACH
def test_quantecon_solves_the_export(problem):
    from quantecon.markov import DiscreteDP, backward_induction

    model = tm.mdp(problem)
    pairs, truth = model.pairs(), tm.values(problem, discount=0.97)
    process = DiscreteDP(pairs.reward, pairs.transition, 0.97, pairs.states, pairs.actions)
    np.testing.assert_allclose(truth.v(model.states), process.solve().v, rtol=1e-10)
    np.testing.assert_allclose(
        process.evaluate_policy(truth.policy(model.states)), truth.v(model.states), rtol=1e-10
    )
    episode, (expected, _) = tm.values(problem, None, 0.97, 11), backward_induction(process, 11)
    for step in (7, 0, 10, 1, 2, 9, 4):
        np.testing.assert_allclose(episode.v(model.states, step), expected[step], atol=1e-10)
    # As the discount nears 1, a value approaches the gain over all the steps that count.
    process.beta = 1 - 1e-7
    gain = process.solve().v[0] * 1e-7 * model.steps_per_period
    assert gain == pytest.approx(tm.solve(problem).gain, abs=1e-4)


@given(TINY, SEEDS, st.sampled_from([0, 1500]))
def test_a_policys_values_are_those_of_dense_algebra(problem, seed, most_factored):
    model = tm.mdp(problem)
    states, policy = model.states, any_policy(model, seed)
    (moves, chain, rewards), one = dense(model, policy), np.eye(len(states))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solving, "_MOST_FACTORED", most_factored)
        average, discounted = tm.values(problem, policy), tm.values(problem, policy, 0.9)

    visits = np.linalg.inv(one - 0.9 * chain)
    np.testing.assert_allclose(discounted.v(states), visits @ rewards, atol=1e-8)
    expected = model.reward + 0.9 * (moves @ visits @ rewards).T
    np.testing.assert_allclose(discounted.q(states), expected, atol=1e-8)
    np.testing.assert_allclose(discounted.occupancy(states), 0.1 * visits[0], atol=1e-10)

    episode, powers = tm.values(problem, policy, horizon=6), np.linalg.matrix_power
    visits = sum(powers(chain, k) for k in range(6))
    np.testing.assert_allclose(episode.v(states), visits @ rewards, atol=1e-9)
    np.testing.assert_allclose(episode.q(states, step=5), model.reward, atol=1e-9)
    np.testing.assert_allclose(episode.occupancy(states), visits[0] / 6, atol=1e-12)

    limit = (chain + one) / 2
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    gains, bias = limit @ rewards, np.linalg.solve(one - chain + limit, rewards - limit @ rewards)
    lead = gains - gains[0]
    expected = np.where(abs(lead) > 1e-6, np.copysign(np.inf, lead), bias - bias[0])
    np.testing.assert_allclose(average.v(states), expected, atol=1e-6)
    np.testing.assert_allclose(average.occupancy(states), limit[0], atol=1e-9)
    assert average.gain == pytest.approx(tm.evaluate(problem, policy).gain, abs=1e-6)


@pytest.mark.parametrize("holding_cost", [0.1, 0])
def test_stock_that_is_kept_for_ever(holding_cost):
    problem = helpers.tolerance([1, 0, 0], [1, 0, 0], holding_cost, capacity=2)
    truth = tm.values(problem, lambda seen: np.zeros(len(seen), int))
    assert truth.v([0, 1, -1]) == (-np.inf if holding_cost else 0)
    assert truth.q([0, 1, -1])[-1] == pytest.approx(8)


@settings(max_examples=25)
@given(TINY)
def test_the_optimum_meets_its_equation(problem):
    model, truth = tm.mdp(problem), tm.values(problem)
    v, q = truth.v(model.states), truth.q(model.states)
    moves = dense(model, truth.policy)[0]
    expected = model.reward - truth.gain / model.steps_per_period + (moves @ v).T
    np.testing.assert_allclose(q, expected, atol=1e-8)
    np.testing.assert_allclose(q[range(len(v)), truth.policy(model.states)], v, atol=1e-8)
    np.testing.assert_array_equal(v, q.max(axis=1))
    assert v[0] == 0
    assert truth.gain == pytest.approx(tm.solve(problem).gain, abs=1e-6)


@EACH
def test_the_best_episode_visits_what_it_earns(problem, monkeypatch):
    monkeypatch.setattr(sys.modules[tm.MDP.__module__], "_BLOCK", 100)
    model, truth = tm.mdp(problem), tm.values(problem, discount=0.9, horizon=9)
    now, visits, earned = np.eye(len(model.states))[0], 0, 0
    for step in range(9):
        _, chain, rewards = dense(model, truth.policy_at(step))
        now, visits, earned = 0.9 * now @ chain, visits + now, earned + now @ rewards
    assert truth.v(model.states[0]) == pytest.approx(earned)
    np.testing.assert_allclose(truth.q(model.states, step=8), model.reward)
    np.testing.assert_allclose(truth.occupancy(model.states), visits / visits.sum(), atol=1e-12)


def test_one_observation_and_a_batch():
    model, truth = tm.mdp(PAIRED), tm.values(PAIRED)
    seen = np.array([1, -1, 0], np.float32)
    assert model.states[model.index(seen)].tolist() == [1, -1, 0]
    assert [type(f(seen)) for f in (model.index, truth.v, truth.occupancy)] == [int, float, float]
    assert (truth.q(seen).shape, truth.q([seen] * 2).shape) == ((8,), (2, 8))
    assert truth.q(seen)[2] == truth.q(seen)[0]  # illegal, so it waits
    assert not any(table.flags.writeable for table in (model.states, model.mask, model.reward))


def test_refusals(monkeypatch):
    model, episode, random = tm.mdp(PAIRED), tm.values(PAIRED, horizon=3), np.random.default_rng(0)
    for call, cause in [
        *((lambda f=f: f([5, -5, 0]), "at most 4 pairs") for f in (model.index, episode.v)),
        *((lambda f=f: f([0.5, -0.5, 0]), "whole") for f in (episode.q, episode.occupancy)),
        (lambda: model.transition(8), "action is 8"),
        (lambda: episode.v([0, 0, 0], step=3), "from 0 to 2"),
        (lambda: tm.values(PAIRED, discount=1), "leave the discount out"),
        (lambda: tm.values(PAIRED, discount=99), "at most 1"),
        (lambda: tm.values(PAIRED, discount=1 - 1e-12), "too near 1"),
        (lambda: tm.values(PAIRED, horizon=10**7), "1,000,000"),
        (lambda: tm.values(PAIRED, lambda seen: random.integers(8, size=len(seen))), "again"),
    ]:
        with pytest.raises(tm.InputError, match=cause):
            call()
    monkeypatch.setenv("TYPE_MATING_MEMORY_GIB", "0.01")
    with pytest.raises(tm.TooLargeError, match="fewer states at a time"):
        episode.q(np.zeros((200_000, 3)))
    for call in (tm.mdp, tm.values):
        for name in ("paper-01", "panel16-h0.1", "bearing12"):
            with pytest.raises(tm.TooLargeError, match=r"budget of 0\.01 GiB"):
                call(name)


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 5}])
def test_values_can_be_sent_to_another_process(criterion):
    values = tm.values(PAIRED, **criterion)
    sent, states = pickle.loads(pickle.dumps(values)), tm.mdp(PAIRED).states
    np.testing.assert_array_equal(sent.q(states), values.q(states))
    np.testing.assert_allclose(sent.occupancy(states), values.occupancy(states), atol=1e-12)


@pytest.mark.parametrize(("policy", "factored"), [("mate-on-arrival", False), ("wait", True)])
def test_a_large_chain_is_factored_only_if_it_mixes_slowly(policy, factored, monkeypatch):
    problem = helpers.tolerance([0.3, 0.4, 0.3], [0.3, 0.4, 0.3], 1e-3, capacity=60)
    policy = policy if policy != "wait" else lambda seen: np.zeros(len(seen), int)
    calls, factorise = [], linear.factorise
    monkeypatch.setattr(linear, "factorise", lambda chain: calls.append(1) or factorise(chain))
    assert tm.values(problem, policy).gain == pytest.approx(tm.evaluate(problem, policy).gain)
    assert bool(calls) == factored
