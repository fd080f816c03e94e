"""The problems that `ppo-memory` was tuned on: `python tools/memory_tuning.py` scores it.

They are the first six draws, from seed 1000, on which `averaged` is at least 10% below the bound.
"""

import numpy as np

import type_mating as tm

SEEDS = (1000, 1002, 1003, 1004, 1005, 1007)


def drifting(seed):
    """Parts share a store, and go to orders that cannot wait or to one cheap recipe.

    Each kind of part is scarcer in one of two hidden regimes, and each order is rare in one.
    """
    random = np.random.default_rng(seed)
    parts, orders = random.integers(2, 4), random.integers(1, 3)
    needs = [
        random.multinomial(random.integers(2, 5), random.dirichlet(np.ones(parts)))
        for _ in range(orders + 1)
    ]
    worth = np.append(random.uniform(3, 7, orders), random.uniform(0.5, 2))
    usual = np.append(random.uniform(0.4, 1.2, parts), random.uniform(0.2, 0.6, orders))
    rates = np.tile(usual, (2, 1))
    rates[random.integers(0, 2, parts + orders), range(parts + orders)] *= np.append(
        random.uniform(0.4, 1, parts), random.uniform(0.02, 0.25, orders)
    )
    forth, back = np.exp(random.uniform(np.log(0.004), np.log(0.025), 2)).round(3)
    return tm.AssemblyProblem(
        rates=rates.round(2),
        recipes=np.hstack([needs, np.eye(orders + 1, orders, dtype=int)]),
        values=(worth * np.sum(needs, axis=1)).round(1),
        holding_cost=round(random.uniform(0.1, 0.5), 2),
        capacity=[random.integers(4, 9)] + [0] * orders,
        store=[0] * parts + list(range(1, orders + 1)),
        perish_rate=[0.01 * (random.random() < 0.3)] + [0] * (parts + orders - 1),
        switch_rates=[[0, forth], [back, 0]],
        hidden=True,
        name=f"drifting-{seed}",
    )


if __name__ == "__main__":
    from type_mating.agents import train

    for problem in map(drifting, SEEDS):
        run = train(problem, "ppo-memory", seed=1000, curve_points=0)
        print(f"{problem.name}: {run.results['score']:.0%} of the way from averaged to the bound")
