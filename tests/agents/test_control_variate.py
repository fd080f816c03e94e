"""The control variate of the informed agents: it must remove noise, and nothing else."""

import numpy as np
import pytest
import torch

import type_mating as tm
from type_mating.agents import make_sb3_env
from type_mating.agents.build import build_agent
from type_mating.agents.networks import ControlVariate, Design, StockValue
from type_mating.agents.ppo import ControlVariateVecEnv
from type_mating.agents.settings import settings_for
from type_mating.agents.upgrades import stored_settings
from type_mating.baselines.policies import pick
from type_mating.evaluation.task import Task


def value_of(problem):
    torch.manual_seed(0)
    value = StockValue(Design(problem.mechanics, [7], reach=30, bowl=1, square_pace=0.3))
    for parameter in value.parameters():
        parameter.data.normal_()
    return value


@pytest.mark.parametrize("name", ["paper-11", "grades3x4", "n-graph", "kits-2", "rides"])
def test_luck_has_a_mean_of_zero_at_any_prices_even_at_the_capacity(name):
    problem = tm.load_problem(name).replace(capacity=3)
    luck, env = ControlVariate(problem.model, value_of(problem)), make_sb3_env(problem, 2000)
    env.seed(0)
    rng, seen, draws = np.random.default_rng(0), env.reset(), []
    for _ in range(40):
        actions = pick(np.array(env.env_method("action_masks")), rng.random(2000))
        following = env.step(actions)[0]
        draws.append(luck(seen, actions, following))
        seen = following
    assert np.std(draws) > 0
    assert abs(np.mean(draws)) < 4 * np.std(draws) / np.sqrt(np.size(draws))


def test_a_price_is_what_one_more_part_adds_to_the_value():
    problem = tm.load_problem("kits-2").replace(capacity=40)
    value, kinds = value_of(problem), problem.mechanics.takes.shape[1]
    state = np.arange(12, 12 + kinds)
    more, fewer = (
        value.in_torch(value.counts(state + step * np.eye(kinds, dtype=int))) for step in (1, -1)
    )
    expected = (more - fewer).detach().numpy() / 2
    assert value.prices(state[None])[0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn", "ppo-free", "dqn-free"])
@pytest.mark.parametrize("name", ["queue2", "seasons"])
def test_only_informed_agents_take_it_off_and_not_where_a_regime_is_hidden(algorithm, name):
    settings = settings_for(algorithm, {"own_prices": True})
    model = build_agent(Task(tm.load_problem(name), 0, 2000), algorithm, settings)
    taken = (
        isinstance(model.env, ControlVariateVecEnv)
        or getattr(model, "control_variate", None) is not None
    )
    assert taken == (name == "queue2" and "free" not in algorithm)


def test_earlier_runs_did_without_it():
    assert settings_for("dqn").own_prices
    assert not stored_settings("dqn", {}).own_prices
