"""What a paired problem would earn if equal types did not have to be matched at once."""

from __future__ import annotations

import warnings
from typing import Any

from type_mating.core.errors import Notice
from type_mating.envs.interface.problem import BaseProblem
from type_mating.plant.lines import best_rule, better_twin

from .comparison import compare


def on_paced_twin(problem: BaseProblem, periods: int) -> dict[str, Any] | None:
    """A row of `compare` for the best baseline at hand on the problem's paced twin.

    None unless the problem is paired and its values break the paper's third condition, for
    otherwise matching at once loses nothing.
    """
    if (twin := better_twin(problem)) is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        return compare(twin, [best_rule(twin)], periods=periods)[0]
