"""Ranking policies on one problem."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

from type_mating.baselines.exact.budget import fits
from type_mating.baselines.exact.chain import TOO_MANY_STATES
from type_mating.baselines.simulation import DEFAULT_PERIODS
from type_mating.core.errors import notify, whole_number
from type_mating.core.progress import progress_bar
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.evaluation.gain import arrival_gain
from type_mating.evaluation.task import DEFAULT_STEPS

from .contenders import BASELINE_NAMES, find_contenders, running
from .scoring import score


def compare(
    problem: ProblemLike,
    policies: Sequence[str] = BASELINE_NAMES,
    *,
    seed: int = 0,
    steps: int = DEFAULT_STEPS,
    periods: int = DEFAULT_PERIODS,
) -> list[dict[str, Any]]:
    """The figures of each policy, named as on the command line, from the highest gain down.

    A row has `policy`, the figures of an `Evaluation`, and `improvement` (per period) and
    `improvement_percent` over mating on arrival. Learners train now, with `seed` and `steps`.
    """
    problem = load_problem(problem)
    contenders = find_contenders([policies] if isinstance(policies, str) else list(policies))
    periods, floor, rows = whole_number("periods", periods, 1), arrival_gain(problem), []
    with progress_bar(f"Comparing on {problem.name}") as update:
        for done, contender in enumerate(contenders):
            update(done / len(contenders), contender.name)
            if contender.source == "optimal" and not fits(problem):
                notify(f"{problem.name} is too large to solve, so gaps are measured from a bound.")
                continue
            with running(contender), warnings.catch_warnings():
                # The row says that it is simulated.
                warnings.filterwarnings("ignore", f".*{TOO_MANY_STATES}")
                figures = score(contender, problem, seed=seed, steps=steps, periods=periods)
            more = figures["gain"] - floor
            row = {key: figures[key] for key in figures if key not in ("lane_gains", "curve")}
            row |= {
                "improvement": more,
                "improvement_percent": 100 * more / floor if floor > 0 else None,
            }
            rows.append({"policy": contender.name} | row)
    return sorted(rows, key=lambda row: -round(row["gain"] / problem.value_scale, 7))
