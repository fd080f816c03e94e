"""The compiled network and the quick policy, against the plain torch that they stand for."""

import numpy as np
import pytest
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

import type_mating as tm
from type_mating.agents.masked_ppo import AverageRolloutBuffer, QuickPolicy
from type_mating.agents.networks import ILLEGAL, ActionScores, Design, StockValue

import helpers


def mechanics_of(name):
    return tm.load_problem(name).replace(capacity=2).mechanics


def shaken(network):
    torch.manual_seed(0)
    for parameter in network.parameters():
        parameter.data.normal_()
    return network


@pytest.mark.parametrize("name", ["paper-11", "grades3x4", "n-graph", "kits-2"])
def test_compiled_scores_and_gradients_are_torchs(name):
    mechanics = mechanics_of(name)
    network = shaken(ActionScores(Design(mechanics, [7], reach=3, bowl=0.7, square_pace=0.3)))
    states = mechanics.list_states()
    scores, legal = network(torch.from_numpy(states)), network.legal(states)
    rows, actions = np.nonzero(legal)
    held = mechanics.afterstates(states[rows], actions)
    expected = network.earned[actions] + network.after.in_torch(network.after.counts(held))
    assert (scores[~legal] == ILLEGAL).all()
    weights, parameters = torch.randn(len(rows)), list(network.parameters())
    gradients = torch.autograd.grad(expected @ weights, parameters)
    for found in (scores[rows, actions], network.of(states[rows], actions)):
        torch.testing.assert_close(found, expected, atol=1e-4, rtol=0)
        for gradient, right in zip(
            torch.autograd.grad(found @ weights, parameters), gradients, strict=True
        ):
            torch.testing.assert_close(
                gradient, right, atol=1e-4 * right.abs().max().item(), rtol=0
            )


def test_an_untrained_value_is_a_bowl_in_the_halves_and_flat_in_the_turn():
    value = StockValue(Design(mechanics_of("n-graph"), [4], bowl=1.6))
    states = np.array([[0, 0, 0, 0, 0], [1, 0, 0, 0, 1], [2, 0, 1, 1, 0]], np.int16)
    assert value(torch.from_numpy(states))[:, 0].tolist() == pytest.approx([0, -0.1, -0.6])


def test_the_quick_policy_has_the_probabilities_of_sb3s_and_draws_by_them():
    mechanics = helpers.small().mechanics
    quick = shaken(QuickPolicy(*mechanics.spaces(), lambda _: 0.1, net_arch=[4]))
    stock = MaskableActorCriticPolicy(*mechanics.spaces(), lambda _: 0.1, net_arch=[4])
    stock.load_state_dict(quick.state_dict())
    states = np.array([[2, -1, -1]], np.int16).repeat(20_000, axis=0)
    observations, masks = torch.from_numpy(states).float(), mechanics.legal(states)
    actions, values, logs = quick(observations, action_masks=masks)
    expected = stock.evaluate_actions(observations, actions, masks)
    torch.testing.assert_close((values, logs), expected[:2])
    torch.testing.assert_close(quick.evaluate_actions(observations, actions, masks), expected)
    chances = stock.get_distribution(observations[:1], masks[:1]).distribution.probs[0]
    assert np.bincount(actions, minlength=8) / 20_000 == pytest.approx(chances.tolist(), abs=0.01)


def test_average_reward_targets_ignore_a_constant_in_the_rewards_or_in_the_values():
    def targets(reward_shift, value_shift):
        random, spaces = np.random.default_rng(0), helpers.small().mechanics.spaces()
        buffer = AverageRolloutBuffer(5, *spaces, gae_lambda=0.7, gamma=1.0, n_envs=3)
        buffer.rewards[:] = random.normal(size=(5, 3)) + reward_shift
        values = random.normal(size=(6, 3)) + value_shift
        buffer.values[:] = values[:-1]
        buffer.compute_returns_and_advantage(torch.from_numpy(values[-1]), np.zeros(3, bool))
        return np.array([buffer.returns, buffer.advantages])

    assert targets(7, -20) == pytest.approx(targets(0, 0), abs=1e-4)
    assert targets(0, 0).std() > 0.5
