"""How the suite `kits-tuning` was chosen: `python tools/choose_kits.py`.

It has the first eight random kits, from seed 1000 on, on which `mate-on-arrival`, `quadratic` and
the tuned quadratic rule `max-weight` all have an excess cost of 30% or more. The suite is frozen,
so it stays as it is if a rule's tuning changes.
"""

import itertools

import type_mating as tm

RULES = ("mate-on-arrival", "quadratic", "max-weight")


def hard_kits():
    for seed in itertools.count(1000):
        problem = tm.random_problem(seed, family="kits")
        if all(tm.evaluate(problem, rule).excess_cost_percent >= 30 for rule in RULES):
            yield problem


if __name__ == "__main__":
    for problem in itertools.islice(hard_kits(), 8):
        costs = (f"{rule} {tm.evaluate(problem, rule).excess_cost_percent:.0f}%" for rule in RULES)
        print(problem, *costs, sep="; ", flush=True)
