"""The hindsight bound (after Brown, Smith and Sun, 2010), estimated on fresh windows.

Equation: over a window of N periods, for every policy that cannot see ahead,

    gain <= fluid bound + E[the most a planner can earn, after the penalty] / N,

where the planner sees the window's arrivals, may begin with any stock that fits, and counts money
beyond the fluid prices. The manual's page on bounds has the proof.

Stopping rule: a fixed amount of work, which depends on the effort and the number of types alone.

Guarantee: each window gives an independent sample whose mean is at least the optimal gain, however
good the penalty, the reference policy or the planner's search. The interval is Student's.
"""

from __future__ import annotations

import itertools

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.problem import BaseProblem

from ...policies import Rule
from ...registry import baseline
from ...simulation import Estimate, estimate_mean
from .certificate import most_earned
from .fitting import fit_penalty
from .penalty import Penalty
from .planner import plan
from .relaxation import relax
from .windows import draw_windows

WINDOWS = 32
_UPDATES = 4000
_HALVES = 32_000  # in a window
_REACH = 1500


def hindsight_estimate(problem: BaseProblem, effort: float, seed: int) -> Estimate:
    """Fit a penalty, and estimate its bound on other arrivals."""
    relaxation = relax(problem)
    reference = baseline("lookahead", problem)
    fitting, fresh = np.random.default_rng(seed).spawn(2)
    # Few kinds of half need less work. Many get less, since each arrival takes longer.
    kinds = len(relaxation.scrap) / 32
    work = effort * min(kinds**0.5, kinds**-1.5)
    penalty = fit_penalty(relaxation, reference, round(_UPDATES * work), fitting)
    halves = 2 * round(_HALVES * min(max(work, 0.05), 2) / 2)
    return estimate_mean(sample_bounds(penalty, reference, WINDOWS, halves, fresh))


def sample_bounds(
    penalty: Penalty, reference: Rule, count: int, halves: int, random: np.random.Generator
) -> Floats:
    """(count,): the bound on the gain that each of some independent windows gives."""
    relaxation, samples = penalty.relaxation, np.empty(count)
    windows = draw_windows(relaxation, reference, count, halves, random)
    with progress_bar(f"Estimating the bound of {relaxation.problem.name}") as update:
        for done, window in enumerate(itertools.islice(windows, count)):
            costs, credit, noise = penalty.charge(window)[:3]
            guess = plan(
                relaxation,
                window.arrivals,
                costs,
                relaxation.problem.model.mechanics.capacity,
                _REACH,
            )
            earned = most_earned(relaxation, window.arrivals, costs, guess.prices)
            samples[done] = (earned + credit - noise) / len(costs)
            update((done + 1) / count, "")
    model = relaxation.problem.model
    return model.fluid_bound + model.steps_per_period * samples
