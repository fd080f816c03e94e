"""How often a simulated 95% interval holds the exact gain. It takes some minutes.

Run: python tests/evaluation/intervals.py
"""

import warnings

import type_mating as tm


def two_types(cost):
    return tm.Problem([[10, 4], [4, 10]], [0.5, 0.5], [0.5, 0.5], cost, 1000, name=f"h={cost:g}")


CASES = [
    ("paper-11", "h2", 100_000, 200),
    ("queue2", "max-weight", 100_000, 200),
    ("hard-6", "h2", 100_000, 200),
    (two_types(3e-4), "h2", 100_000, 200),
    (two_types(1e-5), "h2", 100_000, 20),
]

print("problem   policy        periods  seeds  held  with a notice  missed in silence")
for problem, name, periods, seeds in CASES:
    policy = tm.baseline(name, problem)
    truth, held, noticed, silent = tm.evaluate(problem, policy).gain, 0, 0, 0
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always")
            run = tm.evaluate(problem, policy, method="simulate", periods=periods, seed=seed)
        inside = run.low <= truth <= run.high
        held, noticed = held + inside, noticed + bool(notices)
        silent += not inside and not notices
    counts = f"{periods:10,} {seeds:6} {held:5} {noticed:14} {silent:18}"
    print(f"{policy.problem.name:9} {name:10} {counts}", flush=True)
