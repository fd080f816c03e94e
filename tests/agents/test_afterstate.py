"""`afterstate`, which is told nothing: not even what an action or an entry means."""

import ast
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm
from type_mating.agents import afterstate, load_run, train
from type_mating.agents.afterstate import Afterstate, Settings, sparse_fit

import helpers

BRIEF = Settings(updates=1000, batch=128)


class Disguised(gym.vector.VectorWrapper):
    """Actions shuffled, and the observation's entries permuted, shifted and rescaled."""

    def __init__(self, envs):
        super().__init__(envs)
        random, size = np.random.default_rng(0), envs.single_observation_space.shape[0]
        self.actions, self.entries = map(random.permutation, (envs.single_action_space.n, size))
        self.scales = random.choice([-1, 1], size) * 10 ** random.uniform(-2, 2, size)
        self.shifts = self.scales * random.uniform(-20, 20, size)

    def shown(self, observations):
        return (observations[:, self.entries] * self.scales + self.shifts).astype(np.float32)

    def _told(self, info):
        return {"action_mask": info["action_mask"][:, self.actions]}

    def reset(self, **arguments):
        observations, info = self.env.reset(**arguments)
        return self.shown(observations), self._told(info)

    def step(self, actions):
        observations, *rest, info = self.env.step(self.actions[actions])
        return self.shown(observations), *rest, self._told(info)


def trained(problem, steps, disguise=False, settings=BRIEF):
    """The agent, and its excess cost."""
    problem = tm.load_problem(problem)
    envs = tm.Task(problem, 1000).make_vec(32, max_episode_steps=None, info="mask")
    envs = Disguised(envs) if disguise else envs
    sizes = envs.single_observation_space.shape[0], problem.num_actions
    agent = Afterstate(*sizes, settings, seed=1000).learn(envs, steps)

    def undisguised(observations):
        masks = tm.action_masks(problem, observations)[:, envs.actions]
        return envs.actions[agent.act(envs.shown(observations), masks)]

    return agent, tm.evaluate(problem, undisguised if disguise else agent).excess_cost_percent


@pytest.mark.parametrize("problem", [helpers.small(), "noise@0.5"], ids=str)
def test_it_learns_as_well_in_disguise(problem):
    assert tm.evaluate(problem, "mate-on-arrival").excess_cost_percent > 100
    assert trained(problem, 20_000)[1] < 5
    assert trained(problem, 20_000, disguise=True)[1] < 5


def test_it_finds_what_each_action_takes_and_earns_under_any_noise():
    problem = tm.load_problem("noise@500")
    agent, excess_cost = trained(problem, 20_000)
    actions = np.arange(problem.num_actions)
    states = np.full((len(actions), 4), 3.0)
    taken = states - agent.expected.afterstates(states, actions)
    assert taken.tolist() == problem.mechanics.takes.tolist()
    assert agent.expected.own_rewards(states, actions) == pytest.approx(problem.model.revenues)
    assert excess_cost < 5


def test_a_ruinous_action_does_not_swamp_the_others():
    values, costs = [[8, 8], [None, 8]], [0.06, 0.3, 0.3, 0.04]
    problem = tm.QueueProblem(values, [0.65, 0.35], [0.45, 0.55], costs, 10, "paced", scrap=-60)
    agent, excess_cost = trained(problem, 20_000)
    assert agent.expected.unit < 8
    assert excess_cost < 20


def test_curious_lanes_find_a_recipe_that_random_actions_do_not():
    def tries(curious):
        settings = Settings(updates=50, batch=32, curious=curious)
        return trained("depth@7", 20_000, settings=settings)[0].expected.counts[2]

    assert (tries(0.5) >= 10, tries(0)) == (True, 0)


def test_it_balances_a_pole():
    """An environment with continuous observations, no masks, and episodes that end."""
    envs = gym.make_vec("CartPole-v1", num_envs=16)
    agent = Afterstate(4, 2, Settings(updates=1000, batch=128), seed=1000).learn(envs, 20_000)
    observations, _ = envs.reset(seed=0)
    standing, lengths = np.ones(16, bool), np.zeros(16)
    for _ in range(300):
        observations, _, fallen, _, _ = envs.step(agent.act(observations))
        standing &= ~fallen
        lengths += standing
    assert lengths.mean() > 3 * 22  # random actions last 22 steps


def test_sparse_fit_gives_exact_zeros():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(500, 6))
    outputs = np.column_stack([2 * inputs[:, 1] + 5, 0 * inputs[:, 0]]) + random.normal(
        size=(500, 2)
    )
    weights = sparse_fit(inputs, outputs)
    assert np.argwhere(weights[:-1]).tolist() == [[1, 0]]
    assert weights[[1, -1], 0] == pytest.approx([2, 5], abs=0.2)


@pytest.mark.parametrize("name", ["paper-11", "n-graph", "kits-2", "seasons"])
def test_it_trains_saves_and_loads_as_a_general_agent(name):
    problem, settings = tm.load_problem(name).replace(capacity=2), {"updates": 20}
    run = train(problem, "afterstate", steps=400, settings=settings, curve_points=2, out="run")
    assert [point.steps for point in run.curve][::2] == [0, 400]
    assert run.results["access"] == vars(tm.Access())
    assert (run.results["illegal_rate"], run.results["exact"]) == (0, True)
    assert tm.evaluate(problem, load_run("run")).gain == run.results["gain"]
    again = train(problem, "afterstate", steps=400, settings=settings, curve_points=0)
    assert again.results["gain"] == run.results["gain"]


def test_the_file_imports_nothing_of_the_package():
    nodes = list(ast.walk(ast.parse(Path(afterstate.__file__).read_text("utf-8"))))
    assert not any(node.level for node in nodes if isinstance(node, ast.ImportFrom))
    assert not any(
        "type_mating" in ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)
    )
