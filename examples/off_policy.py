"""Estimate one policy's return from another's data, and set the estimate beside the exact value.

H2 plays short episodes, with some random actions. The return of the optimal policy is then
estimated by importance sampling, which weights each reward by how much likelier the actions so far
were under that policy. Over many steps a few rare episodes hold nearly all the weight, and the
exact value shows when the estimate's own interval can no longer be trusted.

Try: python examples/off_policy.py
"""

import argparse

import numpy as np

import type_mating as tm

HORIZON = 12

parser = argparse.ArgumentParser(description="An off-policy estimate beside the exact value.")
parser.add_argument("--episodes", type=int, default=100_000)
parser.add_argument("--seed", type=int, default=0)
given = parser.parse_args()

problem = tm.load_problem("paper-11").replace(capacity=10)
target = tm.baseline("optimal", problem)
data = tm.collect(
    problem,
    tm.baseline("h2", problem),
    steps=given.episodes * HORIZON,
    epsilon=0.3,
    seed=given.seed,
    episode_steps=HORIZON,
)

ratios = (target(data.observations) == data.actions) / data.probabilities
weights = ratios.reshape(-1, HORIZON).cumprod(axis=1)
rewards = data.rewards.reshape(-1, HORIZON)
# The weights have mean 1, so taking a constant out of the rewards changes only the noise.
usual = tm.upper_bound(problem, "fluid").value
estimates = {
    "the data's mean": rewards,
    "importance sampling": weights * rewards,
    "with centred rewards": weights * (rewards - usual) + usual,
}

print("steps    exact", *(f"{name:>21}" for name in estimates), " (simulated, 95%)")
for steps in (3, 6, HORIZON):
    exact, cells = tm.values(problem, target, horizon=steps).v(data.observations[0]), []
    for terms in estimates.values():
        returns = terms[:, :steps].sum(axis=1)
        margin = 1.96 * returns.std(ddof=1) / np.sqrt(len(returns))
        cells.append(f"{returns.mean():.2f} +- {margin:.2f}".rjust(21))
    print(f"{steps:5} {exact:8.2f}", *cells)
