import itertools

import numpy as np
import pytest
from hypothesis import given

import type_mating as tm
from type_mating.baselines import lookahead

import helpers

FLOOD = tm.QueueProblem([[10, 6], [6, 10]], [0.5, 0.5], [0.5, 0.5], 0.05, 5, "random", 1e3, 1e-3)


@given(helpers.problems(capacity=(0, 5)))
def test_h1_has_the_lowest_best_level(problem):
    gains = np.array(
        [tm.evaluate(problem, tm.H1(problem, k + 1)).gain for k in range(problem.capacity + 1)]
    )
    assert tm.baseline("h1", problem).level == 1 + np.argmax(gains >= gains.max() - 1e-8)


def test_baselines_take_a_single_observation():
    problem = helpers.small()
    for name in ("optimal", "h1", "h2", "mate-on-arrival", "random"):
        action = tm.baseline(name, problem)([9, -4, -5])
        assert isinstance(action, int)
        assert tm.action_masks(problem, [9, -4, -5])[action]


def test_public_calls_take_names_and_refuse_nonsense():
    assert tm.H1("paper-11", 3)([3, 0, -3, 0]) == 13
    with pytest.raises(tm.InputError, match="Did you mean 'capacity'"):
        helpers.small().replace(capacty=3)
    with pytest.raises(tm.InputError, match="probability is 1"):
        tm.symmetric_threshold(1.5, 3, 0.1)


def test_the_batch_rule_against_enumeration():
    problem, expected = helpers.small(), 0.0
    for halves in itertools.product(range(3), repeat=6):
        left, right = halves[:3], halves[3:]
        chance = problem.left[list(left)].prod() * problem.right[list(right)].prod()
        counts = (np.bincount(side, minlength=3) for side in (left, right))
        expected += chance * helpers.assignment(problem.values, *counts) / 3
    gain = tm.batch_rule(problem, 3).gain
    assert gain.low < expected - 2 * problem.holding_cost < gain.high
    assert tm.batch_rule(problem).gain.low > gain.high
    assert tm.batch_rule(helpers.CORNERS["a huge holding cost"]).size == 1


def test_lookahead_nears_the_optimum_where_h2_does_not():
    result = tm.evaluate("paper-10", tm.baseline("lookahead", "paper-10"))
    assert (result.exact, result.illegal_rate) == (True, 0)
    assert result.gap_percent < 0.1


@pytest.mark.parametrize(
    "corner", ["one type", "zero values", "a huge holding cost", "capacity 0", "no type in common"]
)
def test_lookahead_in_the_corners(corner):
    problem = helpers.CORNERS[corner]
    result = tm.evaluate(problem, tm.baseline("lookahead", problem))
    assert result.gain == pytest.approx(tm.solve(problem).gain, abs=0.02)


@pytest.mark.parametrize("name", ["a flood of left parts", "rush"])
def test_lookahead_is_never_worse_than_mating_on_arrival(name):
    """On both, the fitted network alone is worse."""
    problem = FLOOD if name != "rush" else tm.load_problem(name)
    found, floor = (tm.evaluate(problem, rule) for rule in ("lookahead", "mate-on-arrival"))
    assert (found.exact, floor.exact) == (True, True)
    assert found.gain >= floor.gain


def test_a_map_holds_the_actions_of_its_slice():
    h2 = tm.baseline("h2", "paper-11")
    found = tm.policy_map("paper-11", h2, [3, 1, 0], fixed={2: -2}, reach=5)
    for x, y in itertools.product(range(-5, 6), repeat=2):
        assert found.actions[y + 5, x + 5] == h2([2 - x - y, y, -2, x])


def test_a_task_counts_steps_and_knows_its_track():
    task = tm.Task(helpers.small(), steps=100)
    env, envs = task.make_env(), task.make_vec(8)
    env.reset(), envs.reset()
    env.step(0), envs.step([0] * 8)
    task.report(tm.baseline("h2", helpers.small()))
    assert (task.steps_used, task.curve[0].steps, task.track) == (9, 9, "model-free")
    assert env.unwrapped.problem == helpers.small()
    assert task.track == "informed"


@pytest.mark.parametrize("name", ["paired", "queue", "kits"])
def test_lookahead_scores_each_option_as_its_revenue_plus_the_worth_of_what_it_leaves(name):
    problem = {
        "paired": helpers.small(),
        "queue": tm.as_queue(helpers.small()),
        "kits": tm.random_problem(1005, family="kits", capacity=5),
    }[name]
    network, mechanics = tm.baseline("lookahead", problem).network, problem.model.mechanics
    states, options = mechanics.list_states()[::7].copy(), lookahead.new_scores(network, 10_000)
    masks = mechanics.legal(states).view(np.int8)
    lookahead.score_actions(tuple(network), states, masks, tuple(options))
    for row, state in enumerate(states):
        actions = options.actions[row, : options.counts[row]]
        assert actions.tolist() == np.flatnonzero(masks[row, : mechanics.clear_action]).tolist()
        after = mechanics.afterstates(np.tile(state, (len(actions), 1)), actions)
        x = network.features[np.stack([after, -after], axis=2).clip(0)].reshape(len(after), -1)
        sums = network.bias + x @ network.weights
        worth = (sums + np.sqrt(sums**2 + 1)) @ network.out + x @ network.linear
        worth += ((after @ network.quadratic) * after).sum(axis=1)
        expected = worth + network.revenues[actions]
        assert options.scores[row, : len(actions)] == pytest.approx(expected, abs=1e-4)
