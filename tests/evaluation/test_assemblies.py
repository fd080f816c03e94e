"""Evaluation and ground truth on assemblies: perishing, regimes seen and hidden, capacity 0."""

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm
from type_mating.baselines.simulation import simulate

# A frame and two wheels make a cart, which earns 10 if it meets an order, and 4 if not.
CARTS = tm.AssemblyProblem(
    rates=[0.5, 1.1, 0.4],
    recipes=[[1, 2, 1], [1, 2, 0]],
    values=[10, 4],
    holding_cost=[0.2, 0.1, 0],
    capacity=[2, 3, 0],
    scrap=-0.5,
    perish_rate=[0, 0.15, 0],
    perish_value=-1,
)
SEEN = CARTS.replace(rates=[[0.5, 1.1, 0.05], [0.3, 0.9, 1]], switch_rates=[[0, 0.2], [0.05, 0]])
HIDDEN = SEEN.replace(hidden=True)
EACH = pytest.mark.parametrize("problem", [CARTS, SEEN], ids=["perishing", "regimes"])


def careless(observations):
    """A function of the whole observation, often illegal."""
    return (observations @ np.arange(1, observations.shape[1] + 1)).astype(int) % 3


def played(problem, policy, steps, lanes=4000):
    """The rewards (steps, lanes) and the observations of the environment itself."""
    envs = gym.make_vec("TypeMatingAssembly-v0", lanes, problem=problem)
    seen, rewards = [envs.reset(seed=1000)[0]], []
    for _ in range(steps):
        observations, reward, *_ = envs.step(policy(seen[-1]))
        seen.append(observations), rewards.append(reward)
    return np.array(rewards), np.array(seen[:-1])


def assert_near(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(len(samples))


@pytest.mark.parametrize("problem", [CARTS, SEEN, HIDDEN], ids=["perishing", "seen", "hidden"])
def test_the_exact_figures_are_what_the_environment_pays(problem):
    result, (rewards, _) = tm.evaluate(problem, careless), played(problem, careless, 400)
    assert result.exact
    assert_near(rewards[:12].sum(0), result._source.episode_return(12).value)
    assert_near(rewards[200:].mean(0) * problem.model.steps_per_period, result.gain)
    by_advantages = tm.evaluate(problem, careless, method="simulate", periods=50_000)
    by_prices = simulate(problem, careless, 50_000, 0).gain
    for estimate in (by_advantages, by_prices):
        assert estimate.low < result.gain < estimate.high
    assert by_advantages.high - by_advantages.low < by_prices.high - by_prices.low < 0.15


@EACH
def test_the_tables_values_and_regret_agree(problem):
    tables, result = tm.mdp(problem), tm.evaluate(problem, careless)
    actions, rows = careless(tables.states), np.arange(len(tables.states))
    moves = np.array([tables.transition(a).toarray() for a in range(problem.num_actions)])
    chain, reward = moves[actions, rows], tables.reward[rows, actions]
    resolvent = np.linalg.inv(np.eye(len(rows)) - 0.9 * chain)
    discounted = tm.values(problem, careless, 0.9)
    assert discounted.v(tables.states) == pytest.approx(resolvent @ reward)
    assert discounted.occupancy(tables.states) == pytest.approx(0.1 * tables.start @ resolvent)
    episode = tm.values(problem, careless, horizon=12)
    expected = result._source.episode_return(12).value
    assert tables.start @ episode.v(tables.states) == pytest.approx(expected)
    assert 12 * episode.occupancy(tables.states) @ reward == pytest.approx(expected)
    assert tm.values(problem, careless).gain == pytest.approx(result.gain)
    assert tm.values(problem).gain == pytest.approx(result.bound.value)
    assert tm.regret(problem, careless).total == pytest.approx(result.bound.value - result.gain)


def test_the_first_regime_counts_where_it_settles_the_long_run():
    """The policy keeps for good the first part that arrives, and the two kinds cost unequally."""
    rates, switches = [[1, 0], [0, 1]], [[0, 0.03], [0.01, 0]]
    problem = tm.AssemblyProblem(rates, [[1, 1]], [0], [1, 5], [3, 3], switch_rates=switches)

    def keep_first(seen):
        counts = seen[:, :2]
        newcomer = np.where(counts.min(1) > 0, counts.argmin(1), counts.argmax(1))
        return np.where(counts.sum(1) > 2, 2 + newcomer, 0)

    result = tm.evaluate(problem, keep_first)
    assert_near(played(problem, keep_first, 500)[0][400:].mean(0), result.gain)
    assert tm.values(problem, keep_first).gain == pytest.approx(result.gain)
    task = tm.Task(problem)
    task.report(keep_first)
    assert task.curve[0].gain == pytest.approx(result.gain)


def test_with_no_room_at_all_every_part_is_used_or_scrapped():
    problem = tm.AssemblyProblem([1, 2], [[1, 0], [1, 1]], [3, 50], 0.1, 0, scrap=-1)
    assert tm.evaluate(problem, "mate-on-arrival").gain == pytest.approx(3 - 2)
    assert tm.values(problem).gain == pytest.approx(3 - 2)
    assert tm.regret(problem, "random").total == pytest.approx(2)
    assert tm.policy_map(problem, "optimal").actions[1:, 1:].tolist() == [[0, 1], [4, -1]]


@pytest.mark.parametrize("problem", [SEEN, HIDDEN], ids=["seen", "hidden"])
def test_a_dataset_holds_what_the_environment_shows(problem):
    data = tm.collect(problem, careless, 120, episode_steps=20)
    env = gym.make("TypeMatingAssembly-v0", problem=problem)
    for row, action in enumerate(data.actions):
        if row % 20 == 0:
            seen, _ = env.reset(seed=int(data.seeds[row // 20]))
        np.testing.assert_array_equal(data.observations[row], seen)
        seen, reward, *_, info = env.step(action)
        assert (reward, info["illegal_action"]) == (data.rewards[row], False)
        np.testing.assert_array_equal(data.next_masks[row], info["action_mask"])


def test_a_map_is_of_one_regime():
    best = tm.solve(SEEN).policy
    maps = [tm.policy_map(SEEN, best, (0, 1), regime=regime) for regime in (0, 1)]
    for regime, drawn in enumerate(maps):
        counts = drawn.actions[drawn.reach :, drawn.reach :]
        assert counts[2, 1] == best([1, 2, 0, 1 - regime, regime])
        assert (drawn.lowest, drawn.remarks) == (0, ["other kinds at 0", f"regime {regime}"])
    assert (maps[0].actions != maps[1].actions).any()
    drawn = tm.policy_map(HIDDEN, careless, (0, 1))
    assert drawn.actions[drawn.reach + 2, drawn.reach + 1] == careless(
        np.array([[1, 2, 0, 0, 0, 0]])
    )
    for problem, arguments, cause in [
        (SEEN, {"regime": 2}, "from 0 to 1"),
        (HIDDEN, {"regime": 1}, "hides its regime"),
        (SEEN, {"fixed": {2: -1}}, "from 0 to"),
    ]:
        with pytest.raises(tm.InputError, match=cause):
            tm.policy_map(problem, careless, **arguments)


def test_a_policy_never_sees_a_hidden_regime():
    import torch
    from stable_baselines3 import PPO

    widths = set()

    def step(observations, memory):
        widths.add(observations.shape[1])
        return careless(observations), memory

    exact = tm.evaluate(HIDDEN, careless)
    result = tm.evaluate(HIDDEN, tm.Recurrent(step, np.zeros), periods=50_000)
    assert widths == {6}
    assert result.low < exact.gain < result.high
    assert (result.bound.exact, result.excess_cost_percent) == (False, None)
    assert tm.evaluate(HIDDEN, "averaged").score == pytest.approx(0, abs=1e-6)
    task = tm.Task(HIDDEN)
    assert isinstance(task.make_env().unwrapped, tm.envs.TypeMatingAssemblyEnv)
    for model in (PPO("MlpPolicy", task.make_env(), seed=0), torch.nn.Linear(6, 6)):
        task.report(model)
    assert ([point.exact for point in task.curve], task.track) == ([True, True], "model-free")
    with pytest.raises(tm.InputError, match="does not fit"):
        tm.evaluate(HIDDEN, tm.solve(SEEN).policy)


def test_what_needs_the_state_is_refused_where_the_regime_is_hidden():
    for work in (tm.mdp, tm.values, lambda problem: tm.regret(problem, careless)):
        with pytest.raises(tm.InputError, match=r"(?s)(hidden|hides).*(upper_bound|evaluate)"):
            work(HIDDEN)


def test_a_rule_fits_another_capacity_but_not_other_recipes():
    rule = tm.baseline("mate-on-arrival", CARTS.replace(capacity=5))
    assert tm.evaluate(CARTS, rule).exact
    with pytest.raises(tm.InputError, match="actions differ"):
        tm.evaluate(CARTS.replace(recipes=[[1, 1, 1], [1, 2, 0]]), rule)
