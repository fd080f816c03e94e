"""What a paired problem would earn if equal types did not have to be matched at once."""

from __future__ import annotations

import warnings
from typing import Any

from type_mating.baselines.exact.budget import count_states, fits
from type_mating.core.errors import Notice
from type_mating.envs.kinds import as_queue
from type_mating.envs.paired.problem import Problem, better_than_matching
from type_mating.envs.problem import BaseProblem

from .ranking import compare

_MOST_STATES = 1_000_000  # that are solved in seconds


def on_paced_twin(problem: BaseProblem, periods: int) -> dict[str, Any] | None:
    """A row of `compare` for the best baseline at hand on the problem's paced twin.

    None unless the problem is paired and its values break the paper's third condition, for
    otherwise matching at once loses nothing.
    """
    if not isinstance(problem, Problem) or better_than_matching(problem.values) is None:
        return None
    twin = as_queue(problem)
    best = "optimal" if fits(twin) and count_states(twin) <= _MOST_STATES else "lookahead"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        return compare(twin, [best], periods=periods)[0]
