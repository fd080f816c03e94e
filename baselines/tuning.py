"""Choosing among rules: by their exact gains where those are quick, and else by simulation."""

from __future__ import annotations

import contextlib
import math

from type_mating.envs.interface.problem import BaseProblem

from .exact.budget import count_states, tables_fit
from .exact.chain import TooManyStatesError, explore
from .policies import Policy, Rule
from .rules.simple import MateOnArrival
from .simulation import TUNING_SEED, simulate

_PERIODS = 250_000
_MOST_STATES = 500_000  # beyond them, a rule that hoards may take longer to solve than to simulate


def tunes_exactly(problem: BaseProblem) -> bool:
    """Whether the exact gains of many rules are quicker to find than simulated ones."""
    return count_states(problem) <= _MOST_STATES and tables_fit(problem)


def tuning_gain(problem: BaseProblem, rule: Policy, exactly: bool = False) -> float:
    """What a search for the best rule maximises. Simulations have common random numbers."""
    if exactly and isinstance(rule, Rule):
        with contextlib.suppress(TooManyStatesError):
            return explore(problem, rule).gain.low
    return float(simulate(problem, rule, _PERIODS, TUNING_SEED, 0).gains.mean())


def beats_mating_on_arrival(problem: BaseProblem, rule: Rule) -> bool:
    """Whether a rule earns more: for certain, or on a large problem by three standard errors."""
    rules = rule, MateOnArrival(problem)
    with contextlib.suppress(TooManyStatesError):
        ours, floor = (explore(problem, each).gain for each in rules)
        return ours.low > floor.high + 1e-12 * problem.model.period_scale
    # On fresh arrivals, since the best of many simulations flatters itself.
    runs = [simulate(problem, each, _PERIODS, TUNING_SEED + 1) for each in rules]
    lead = runs[0].gains - runs[1].gains
    return bool(lead.mean() > 3 * lead.std() / math.sqrt(len(lead)))
