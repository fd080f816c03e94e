import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating.baselines.simulation import simulate

import helpers

SMALL = helpers.problems(capacity=(0, 3))


def wait(observations):
    return np.zeros(len(observations), int)


@given(SMALL, st.integers(0, 1000), st.booleans())
def test_any_policys_gain_and_return_agree_with_dense_algebra(problem, seed, stochastic):
    policy = helpers.arbitrary_policy(problem, seed, stochastic)
    result, (matrix, rewards) = tm.evaluate(problem, policy), helpers.dense_chain(problem, policy)
    assert result.exact
    assert result.gain == pytest.approx(helpers.long_run_shares(matrix) @ rewards, abs=1e-7)
    expected = sum(np.linalg.matrix_power(matrix, k)[0] @ rewards for k in range(7))
    assert result.episode_return(7).value == pytest.approx(expected, abs=1e-9)


@given(SMALL, st.integers(0, 1000), st.booleans())
def test_regret_sums_to_the_gap(problem, seed, stochastic):
    policy = helpers.arbitrary_policy(problem, seed, stochastic)
    found = tm.regret(problem, policy, top=None)
    shortfall = tm.solve(problem).gain - tm.evaluate(problem, policy).gain
    losses = [mistake.loss for mistake in found.mistakes]
    assert (found.total, sum(losses)) == pytest.approx((shortfall, shortfall), abs=3e-6)
    assert losses == sorted(losses, reverse=True)


def test_several_closed_classes():
    """Two pairs of types, of which the first to arrive is hoarded for good."""
    problem = helpers.tolerance([0.3, 0.7, 0], [0, 0, 1], holding_cost=0.5, capacity=4)

    def policy(n):
        keep_first, keep_second = (n[:, 0] >= 3) & (n[:, 1] > 0), (n[:, 1] >= 2) & (n[:, 0] > 0)
        full = np.where(n[:, 0] > 3, 2, 0) + np.where(n[:, 1] > 2, 4, 0) * (n[:, 0] <= 3)
        return np.where(keep_first, 4, np.where(keep_second, 2, full))

    matrix = helpers.dense_chain(problem, policy)[0]
    assert np.isclose(np.linalg.eigvals(matrix), 1).sum() > 1
    assert tm.evaluate(problem, policy).gain == pytest.approx(helpers.dense_gain(problem, policy))


def test_a_periodic_chain():
    problem = helpers.CORNERS["one pair of types only"]
    result = tm.evaluate(problem, tm.H1(problem, level=3))
    assert (result.gain, result.mean_stock) == pytest.approx((8 - 0.1, 1))


def test_a_hoarder_at_capacity_is_exact_and_its_rates_agree_with_simulation():
    problem = tm.load_problem("paper-02").replace(capacity=20)
    exact, simulated = (
        tm.evaluate(problem, wait, method=m, periods=10**6) for m in ("exact", "simulate")
    )
    assert exact.exact
    assert simulated.low < exact.gain < simulated.high
    assert exact.illegal_rate == pytest.approx(exact.capacity_rate)
    assert simulated.capacity_rate == pytest.approx(exact.capacity_rate, rel=0.05)
    assert simulated.mean_stock == pytest.approx(exact.mean_stock, rel=0.02)


def test_a_chain_that_mixes_very_slowly():
    """The stock climbs for free, and comes down once in a million periods."""
    problem = helpers.tolerance([0.9, 0.1], [0.1, 0.9], capacity=30)

    def policy(n):
        chances = np.tile([1 - 1e-6, 0, 0, 1e-6], (len(n), 1))
        return np.where(n[:, :1] < 10, chances, [[1.0, 0, 0, 0]])

    assert tm.evaluate(problem, policy).gain == pytest.approx(
        helpers.dense_gain(problem, policy), abs=1e-8
    )


def test_the_environments_rewards_agree_with_the_exact_figures():
    policy, envs = (
        tm.baseline("h2", "paper-25"),
        gym.make_vec("TypeMating-v0", 2000, problem="paper-25", max_episode_steps=None),
    )
    observations, rewards = envs.reset(seed=0)[0], []
    for _ in range(2000):
        observations, reward, *_ = envs.step(policy(observations))
        rewards.append(reward)
    exact, rewards = tm.evaluate("paper-25", policy), np.array(rewards)
    for lanes, expected in (
        (rewards[:1000].sum(0), exact.episode_return().value),
        (rewards[1000:].mean(0), exact.gain),
    ):
        assert abs(lanes.mean() - expected) < 3.5 * lanes.std() / np.sqrt(len(lanes))


def test_an_episodes_return_is_below_the_gain():
    result = tm.evaluate("paper-25", tm.baseline("optimal", "paper-25"))
    assert (result.episode_return().value / 1000, result.gain) == pytest.approx(
        (11.411, 11.473), abs=6e-4
    )
    assert (result.gap_percent, result.score) == (0, 1)


def test_intervals_cover_the_exact_gain_and_common_arrivals_narrow_differences():
    problem = helpers.small()
    h2, h1 = tm.baseline("h2", problem), tm.H1(problem, 9)
    gain = tm.evaluate(problem, h2).gain
    runs = [tm.evaluate(problem, h2, method="simulate", periods=50_000, seed=s) for s in range(20)]
    assert sum(run.low < gain < run.high for run in runs) >= 17
    again = tm.evaluate(problem, h2, method="simulate", periods=50_000)
    same = again.difference(runs[0])  # as wide as what neither run may have met
    assert 0 == same.value < same.high == -same.low < 1e-3
    difference = again.difference(tm.evaluate(problem, h1, method="simulate", periods=50_000))
    assert difference.low < gain - tm.evaluate(problem, h1).gain < difference.high


def test_an_impure_policy_is_simulated_with_a_notice():
    random = np.random.default_rng(0)

    def policy(observations):
        return random.integers(8, size=len(observations))

    with pytest.warns(tm.Notice, match="answered differently"):
        assert tm.evaluate(helpers.small(), policy, periods=1000).method == "simulated"
    with pytest.raises(tm.InputError, match="answered differently"):
        tm.evaluate(helpers.small(), policy, method="exact")


def test_too_many_states_are_simulated_with_a_notice():
    with pytest.warns(tm.Notice, match="too many states"):
        assert not tm.evaluate(helpers.panel(3), wait, periods=1000).exact


def test_undefined_gaps_and_scores():
    negative, equal = (
        tm.evaluate(helpers.CORNERS[k], wait) for k in ("negative values", "equal values")
    )
    assert negative.gap_percent is None
    assert equal.score is None


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda n: 0, "shape"),
        (lambda n: np.full(len(n), 8), "0 to 7"),
        (lambda n: np.full(len(n), np.nan), "0 to 7"),
        (lambda n: np.ones((len(n), 8)), "sum to 1"),
        ("h3", "Unknown policy"),
        (tm.H1(tm.load_problem("paper-11"), 1), "4 types"),
    ],
)
def test_faulty_policies_are_named(policy, cause):
    with pytest.raises(tm.InputError, match=cause):
        tm.evaluate(helpers.small(), policy)


@pytest.mark.parametrize("name", ["paper-11", "queue2"])
def test_action_gaps_and_prices_both_find_the_gain_and_action_gaps_have_less_noise(name):
    problem = tm.load_problem(name).replace(capacity=6)
    policy = tm.baseline("quadratic", problem)
    gain, by_prices = tm.evaluate(problem, policy).gain, simulate(problem, policy, 50_000, 0).gain
    result = tm.evaluate(problem, policy, method="simulate", periods=50_000)
    assert by_prices.low < gain < by_prices.high
    assert result.low < gain < result.high < result.low + (by_prices.high - by_prices.low) / 2


def test_an_interval_allows_for_mistakes_too_rare_to_have_been_met():
    problem = helpers.small().replace(capacity=4)
    best = tm.baseline("optimal", problem)

    def nearly_best(observations):
        return (1 - 1e-7) * np.eye(8)[best(observations)] + 1e-7 / 8

    result = tm.evaluate(problem, nearly_best, method="simulate", periods=10_000)
    assert result.gap_percent == 0
    assert result.low < tm.evaluate(problem, nearly_best).high < result.high


def remembering(policy):
    return tm.Recurrent(lambda seen, memory: (policy(seen), memory), lambda lanes: None)


@pytest.mark.parametrize(("value", "scrap"), [(1e6, 0), (0, -1e6)], ids=["dear", "dear to scrap"])
def test_an_interval_allows_for_a_rare_part_that_is_wasted(value, scrap):
    problem = tm.AssemblyProblem(
        [1, 1e-6], [[1, 0], [0, 1]], [1, value], 0.1, capacity=[1, 0], scrap=[0, scrap]
    )

    def policy(stock):
        return np.where(stock[:, 1] > 0, 4, 1)

    gain, result = (tm.evaluate(problem, p, periods=10_000) for p in (policy, remembering(policy)))
    assert result.gain == pytest.approx(gain.gain + 1)  # it met no such part
    assert gain.gain - 0.01 < result.low < gain.gain < result.high


def test_no_interval_reaches_above_the_bound():
    problem = helpers.small().replace(capacity=4)
    best = tm.baseline("optimal", problem)
    sloppy = remembering(lambda seen: 0.99 * np.eye(8)[best(seen)] + 0.01 / 8)
    result = tm.evaluate(problem, sloppy, periods=1000)
    assert result.low < result.gain < result.high == result.bound.value
    assert tm.evaluate_many([problem, problem.replace(capacity=0)], "h2").mean_gap_percent.low == 0


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (tm.Problem([[10, 4], [4, 10]], [0.5, 0.5], [0.5, 0.5], 1e-5, 1000), "still drifting"),
        (
            tm.AssemblyProblem([[1], [9]], [[1]], [1], 0.1, 1, switch_rates=[[0, 1e-9], [1e-6, 0]]),
            "regimes came too seldom",
        ),
        (tm.AssemblyProblem([1, 1e-9], [[1, 0]], [1], 0.1, capacity=[0, 50]), "to pile up"),
    ],
    ids=["cheap stock", "a rare regime", "a rare part that is hoarded"],
)
def test_a_simulation_that_is_too_short_gives_no_interval(problem, cause):
    with pytest.warns(tm.Notice, match=f"no interval.*{cause}"):
        result = tm.evaluate(problem, remembering(wait), periods=1000)
    assert (result.low, result.high) == (-np.inf, result.bound.value)
    assert result.to_dict()["low"] is None
    assert result.difference(result).high == np.inf


def test_the_periods_that_are_asked_for_are_played():
    problem, steps = tm.AssemblyProblem([10, 30], [[1, 2]], [10], 10, capacity=2), []
    counting = remembering(lambda stock: steps.append(len(stock)) or np.ones(len(stock), int))
    assert tm.evaluate(problem, counting, periods=32_000).periods == 32_000
    assert sum(steps) > 32_000 * 40
