"""Tabular differential Q-learning (Wan, Naik and Sutton, 2021). It is a general learner.

It learns long-run values with no discount, by keeping an estimate of the mean reward beside the
table. Run as a script, it shows how far the table is from the true q.

Try: python examples/tabular_q.py
Or:  type-mating compare queue2 examples/tabular_q.py:train --capacity 5
"""

import argparse
from collections import defaultdict
from typing import Any

import numpy as np

import type_mating as tm

LANES = 256
EXPLORATION = 0.5
MEAN_PACE = 0.5  # how fast the mean reward follows the errors


class Table:
    """A row of action values for each observation that has been seen. It is a greedy policy."""

    def __init__(self, task: tm.Task) -> None:
        self.masks, self.numbers = task.action_masks, defaultdict(lambda: len(self.numbers))
        self.values = np.zeros((1024, task.action_space.n))
        self.visits = np.zeros_like(self.values)

    def rows(self, observations: Any) -> Any:
        rows = np.array([self.numbers[row.tobytes()] for row in np.asarray(observations, np.int16)])
        while len(self.numbers) > len(self.values):
            self.values = np.vstack([self.values, np.zeros_like(self.values)])
            self.visits = np.vstack([self.visits, np.zeros_like(self.visits)])
        return rows

    def q(self, observations: Any) -> Any:
        rows = self.rows(observations)
        return np.where(self.masks(observations), self.values[rows], -np.inf)

    def __call__(self, observations: Any) -> Any:
        return self.q(observations).argmax(axis=1)


def train(task: tm.Task) -> Table:
    table, random, mean_reward = Table(task), np.random.default_rng(task.seed), 0.0
    envs = task.make_vec(LANES, max_episode_steps=None)
    observations, info = envs.reset()
    rows, updates = table.rows(observations), task.steps // LANES
    for update in range(updates):
        legal = info["action_mask"] > 0
        exploring = random.random((LANES, 1)) < EXPLORATION
        scores = np.where(exploring, random.random(legal.shape), table.values[rows])
        actions = np.where(legal, scores, -np.inf).argmax(axis=1)
        observations, rewards, _, _, info = envs.step(actions)
        following = table.rows(observations)
        best = np.where(info["action_mask"], table.values[following], -np.inf).max(axis=1)
        errors = rewards - mean_reward + best - table.values[rows, actions]
        # Lanes that share an entry of the table share one step, which shrinks as training ends.
        _, entry, lanes = np.unique(
            rows * legal.shape[1] + actions, return_inverse=True, return_counts=True
        )
        np.add.at(table.visits, (rows, actions), 1)
        visits = table.visits[rows, actions]
        pace = np.maximum(1 / visits, visits**-0.25 * (1 - update / updates))
        np.add.at(table.values, (rows, actions), np.minimum(pace, 1 / lanes[entry]) * errors)
        mean_reward += MEAN_PACE * errors.mean()
        rows = following
    return table


def error_against_truth(problem: Any, table: Table) -> float:
    """The root mean square error over legal actions, in the states that the optimum visits."""
    truth = tm.values(problem)
    states, learned = truth.states, table.q(truth.states)
    legal = np.isfinite(learned)
    weights = (legal * (truth.occupancy(states) / legal.sum(axis=1))[:, None])[legal]
    errors = (learned - truth.q(states))[legal]
    errors -= weights @ errors  # long-run values are defined up to a constant
    return float(np.sqrt(weights @ errors**2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Tabular Q-learning beside the true q.")
    parser.add_argument("--problem", default="paper-11")
    parser.add_argument("--capacity", type=int, default=5)
    parser.add_argument("--steps", type=int, nargs="+", default=[100_000, 1_000_000, 10_000_000])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    problem = tm.load_problem(given.problem).replace(capacity=given.capacity)
    print("     steps  error of q  gap to the optimum (both exact)")
    for steps in given.steps:
        table = train(tm.Task(problem, given.seed, steps))
        error, result = error_against_truth(problem, table), tm.evaluate(problem, table)
        print(f"{steps:10}  {error:10.3f}  {result.gap_percent:.3f}%")
