"""Rules as CSV tables, in the problem's type names."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from type_mating.baselines.exact.solution import Solution
from type_mating.baselines.policies import ask
from type_mating.baselines.rules.h2 import H2
from type_mating.core.errors import whole_number
from type_mating.core.storage import csv_text
from type_mating.envs.problems.conversions import paired_only
from type_mating.envs.problems.files import ProblemLike


def thresholds_csv(problem: ProblemLike) -> str:
    """H2 as a table: mate a pair once `threshold` halves of each of its types are waiting.

    Args:
        problem: of the paired model.

    Returns:
        CSV with a row for each pair of unequal types. Of several pairs that have reached their
        thresholds, the one of highest `value` is mated.

    Raises:
        InputError: for a problem of another model.
    """
    problem = paired_only(
        problem, "A table of H2's thresholds", "the optimal decisions (--decisions)"
    )
    thresholds, names = H2(problem).thresholds, problem.types
    rows: list[list[object]] = [["left", "right", "threshold", "value"]]
    for t, u in itertools.permutations(range(problem.num_types), 2):
        threshold = int(thresholds[t, u]) if math.isfinite(thresholds[t, u]) else "never"
        rows.append([names[t], names[u], threshold, float(problem.values[t, u])])
    return csv_text(rows)


def decisions_csv(solution: Solution, max_stock: int | None = None) -> str:
    """The optimal decision in every state, as a table.

    Args:
        solution: from `solve`.
        max_stock: leave out states with more halves than this on the fuller side.

    Returns:
        CSV with a row for each state, by rising stock. In the paired model a type's column holds
        its left halves, or minus its right halves.
    """
    problem, model, states = solution.problem, solution.problem.model, solution.policy.states
    stocks = model.mechanics.fullness(states)
    if max_stock is not None:
        kept = stocks <= whole_number("max_stock", max_stock, 0)
        states, stocks = states[kept], stocks[kept]
    words = [model.describe(action) for action in range(problem.num_actions)]

    def rows() -> Iterator[list[object]]:
        yield [*model.entries, "stock", "decision"]
        for state, stock, action in zip(
            states, stocks, ask(problem, solution.policy, states), strict=True
        ):
            yield [*state.tolist(), int(stock), words[action]]

    return csv_text(rows())
