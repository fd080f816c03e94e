"""Recompute every exact figure of a rule in `runs/published`: `make published`.

Rules that are trained or fitted are left out unless named, as in `recompute.py lookahead`: their
weights depend on the kind of processor. So are problems of over five million states, whose optima
`make optima` computes again.
"""

import sys
import warnings
from pathlib import Path

import pytest

import type_mating as tm
from type_mating.baselines.exact.budget import fits, is_large
from type_mating.benchmark import compare, load_results
from type_mating.envs.problems import problem_from_dict

PUBLISHED = Path(__file__).parents[1] / "runs" / "published"
FIGURES = ("gain", "gap_percent", "score", "mean_stock", "illegal_rate", "capacity_rate")


def differences(problem, stored):
    """The figures of a stored run that come out otherwise now, with both values."""
    (fresh,) = compare(problem, [stored["policy"]], seed=stored["seed"] or 0)
    tolerances = dict.fromkeys(FIGURES, 1e-5) | {"gain": 1e-7 * problem.value_scale}
    return {
        key: (stored[key], fresh[key])
        for key, tolerance in tolerances.items()
        if fresh[key] != pytest.approx(stored[key], rel=0, abs=tolerance)
    }


def main(named):
    checked = wrong = 0
    for plan in sorted(PUBLISHED.glob("*/sweep.json")):
        results = load_results(plan.parent)
        for run in sorted(results.runs, key=lambda run: run["problem"]):
            problem = problem_from_dict(results.plan.problems[run["problem"]])
            fitted = run["seed"] is not None or run["policy"].startswith("lookahead")
            wanted = run["policy"] in named if named else not fitted
            if run.get("exact") and wanted and not (is_large(problem) and fits(problem)):
                found = differences(problem, run)
                checked, wrong = checked + 1, wrong + bool(found)
                if found:
                    print(results.name, run["problem"], run["policy"], found, flush=True)
        print(f"{results.name}: {checked} so far.", flush=True)
    print(f"{checked} exact results recomputed; {wrong} differ.")
    return int(wrong > 0 or checked == 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tm.Notice)
    sys.exit(main(sys.argv[1:]))
