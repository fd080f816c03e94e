"""Solve large problems, and confirm each optimum by playing its policy in the environment.

    python tools/large_optima.py [--write] [--out DIR] [--capacity N] [--memory-gib G] [PROBLEM ...]

By default it solves the suite large-v1, and compares with the shipped figures; with --write they
are shipped instead. With --out the solutions are kept in DIR, and a second call resumes there.
"""

import argparse
import json
import resource
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

import type_mating as tm
from type_mating.baselines.exact.solver import OPTIMA_FILE, shipped_optimum
from type_mating.baselines.simulation import estimate_mean
from type_mating.benchmark.suites import SUITES

LANES, WARM_UP, PERIODS = 512, 2000, 8000  # the last two for each lane


def played_gain(solution):
    """The mean of the environment's own rewards, with no control variate, and its 95% interval."""
    model = solution.problem.model
    warm_up, steps = (round(periods * model.steps_per_period) for periods in (WARM_UP, PERIODS))
    envs = gym.make_vec(
        model.env_id, LANES, problem=solution.problem, max_episode_steps=warm_up + steps
    )
    observations, totals = envs.reset(seed=0)[0], np.zeros(LANES)
    for step in range(warm_up + steps):
        observations, rewards = envs.step(solution.policy(observations))[:2]
        totals += rewards * (step >= warm_up)
    return estimate_mean(totals / steps * model.steps_per_period)


def peak_gib():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("problems", nargs="*", default=SUITES["large-v1"].problems)
parser.add_argument("--write", action="store_true")
parser.add_argument("--out", type=Path)
parser.add_argument("--capacity", type=int)
parser.add_argument("--memory-gib", type=float)
arguments = parser.parse_args()
if arguments.write and arguments.capacity is not None:
    parser.error("Only a named problem's own optimum can be shipped; leave out --capacity.")
if arguments.memory_gib:
    tm.set_memory_budget(arguments.memory_gib)

shipped, wrong = json.loads(OPTIMA_FILE.read_bytes()), []
for name in arguments.problems:
    problem, started = tm.load_problem(name), time.process_time()
    if arguments.capacity is not None:
        problem = problem.replace(capacity=arguments.capacity)
    solution = tm.solve(problem, out=arguments.out and arguments.out / name)
    print(
        f"{name}: {solution.states:,} states, optimum from {solution.lower:.8f} to "
        f"{solution.upper:.8f}, in {time.process_time() - started:.0f} CPU-seconds",
        flush=True,
    )
    played = played_gain(solution)
    margin = played.high - played.low  # twice the 95% interval's reach
    print(f"  simulated {played.value:.4f} +- {margin / 2:.4f}; peak so far {peak_gib():.2f} GiB")
    lower, upper = shipped_optimum(problem) or (solution.lower, solution.upper)
    if not solution.converged or abs(played.value - solution.gain) > margin:
        wrong.append(name)
    elif arguments.write:
        shipped[name] = {key: getattr(solution, key) for key in ("states", "lower", "upper")}
        OPTIMA_FILE.write_text(json.dumps(shipped, indent=2) + "\n")
    elif solution.lower > upper or solution.upper < lower:
        wrong.append(name)
if wrong:
    raise SystemExit(f"Not confirmed: {', '.join(wrong)}")
