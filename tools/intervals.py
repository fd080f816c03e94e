"""How often a simulated 95% interval holds the exact gain, and how wide it is.

Run: python tools/intervals.py [SEEDS]

Each run has 100,000 periods. The estimate from action gaps is what `evaluate` gives on a solved
problem, and the one with prices what it gives elsewhere. The plain mean of the rewards, over as
many lanes and steps, is there for its width alone. With 200 seeds this takes a few minutes.
"""

import sys
import warnings

import gymnasium as gym
import numpy as np

import type_mating as tm
from type_mating.baselines import simulation

PERIODS = 100_000


def two_types(cost):
    return tm.Problem([[10, 4], [4, 10]], [0.5, 0.5], [0.5, 0.5], cost, 1000, name=f"h={cost:g}")


# A problem, a baseline, and the share of the seeds to run.
CASES = [
    ("paper-11", "h2", 1),
    ("hard-6", "h2", 1),
    ("queue2", "quadratic", 0.5),
    ("kits-5", "longest-queue", 0.5),
    ("seasons", "averaged", 0.5),
    (two_types(3e-4), "h2", 1),
    (two_types(1e-5), "h2", 0.1),
]


def margin_of_rewards(problem, policy):
    model, lanes = problem.model, simulation.LANES
    envs = gym.make_vec(model.env_id, lanes, problem=problem, max_episode_steps=-1)
    pace = model.steps_per_period
    warm_up, steps = round(simulation.WARM_UP * pace), round(PERIODS / lanes * pace)
    observations, totals = envs.reset(seed=0)[0], np.zeros(lanes)
    for step in range(warm_up + steps):
        observations, rewards, *_ = envs.step(policy(observations))
        totals += rewards if step >= warm_up else 0
    estimate = simulation.estimate_mean(totals / steps * model.steps_per_period)
    return estimate.high - estimate.value


def summary(runs, truth):
    given = [run for run in runs if run is not None]
    held = sum(run.low <= truth <= run.high for run in given)
    margin = np.median([run.high - run.low for run in given] or np.nan) / 2
    return f"{held:5} {len(runs) - len(given):6} {margin:8.5f}"


def by_action_gaps(problem, policy, seed):
    result = tm.evaluate(problem, policy, method="simulate", periods=PERIODS, seed=seed)
    return result if np.isfinite(result.low) else None


def with_prices(problem, policy, seed):
    run = simulation.simulate(problem, policy, PERIODS, seed, in_full=True)
    return run.gain if run.settled else None


warnings.simplefilter("ignore", tm.Notice)
print("'none' counts the runs that gave no interval; a margin is half the median width.")
print(f"{'':31}{'from action gaps':>22}{'with prices':>23}{'rewards':>9}")
print(f"{'problem':9} {'policy':14} seeds" + "  held   none   margin" * 2 + "   margin")
for given, name, share in CASES:
    problem = tm.load_problem(given)
    policy, seeds = tm.baseline(name, problem), round(share * int([*sys.argv, 200][1]))
    truth = tm.evaluate(problem, policy, method="exact").gain
    columns = [
        summary([method(problem, policy, seed) for seed in range(seeds)], truth)
        for method in (by_action_gaps, with_prices)
    ]
    rewards = margin_of_rewards(problem, policy)
    print(f"{problem.name:9} {name:14} {seeds:5} {' '.join(columns)} {rewards:8.5f}", flush=True)
