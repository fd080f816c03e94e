"""Solve the suite large-v1 again, play each optimal policy, and compare with the shipped figures.

    python tools/large_optima.py [--write] [--out DIR] [PROBLEM ...]

With --write the figures are shipped instead. With --out the solutions are kept in DIR, and a second
call resumes there.
"""

import argparse
import json
from pathlib import Path

import type_mating as tm
from type_mating.baselines.exact.solver import OPTIMA_FILE
from type_mating.baselines.simulation import simulate
from type_mating.benchmark.suites import SUITES

PERIODS = 2_000_000

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("problems", nargs="*", default=SUITES["large-v1"].problems)
parser.add_argument("--write", action="store_true")
parser.add_argument("--out", type=Path)
arguments = parser.parse_args()

shipped, wrong = json.loads(OPTIMA_FILE.read_bytes()), []
for name in arguments.problems:
    solution = tm.solve(name, out=arguments.out and arguments.out / name)
    played = simulate(solution.problem, solution.policy, PERIODS, 0).gain  # by its own rewards
    margin = played.high - played.low  # twice the 95% interval's reach
    print(
        f"{name}: {solution.states:,} states, optimum from {solution.lower:.8f} to "
        f"{solution.upper:.8f}, simulated {played.value:.4f} +- {margin / 2:.4f}",
        flush=True,
    )
    if not solution.converged or abs(played.value - solution.gain) > margin:
        wrong.append(name)
    elif arguments.write:
        shipped[name] = {key: getattr(solution, key) for key in ("states", "lower", "upper")}
        OPTIMA_FILE.write_text(json.dumps(shipped, indent=2) + "\n")
    elif solution.lower > shipped[name]["upper"] or solution.upper < shipped[name]["lower"]:
        wrong.append(name)
if wrong:
    raise SystemExit(f"Not confirmed: {', '.join(wrong)}")
