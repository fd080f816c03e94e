"""The two models that describe a line, and the rules that a plant would choose among."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from type_mating.baselines.exact.budget import count_states, fits
from type_mating.baselines.registry import baseline, baselines_for
from type_mating.baselines.rules.batch import batch_rule
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, unknown
from type_mating.envs.flows.transport import best_plan
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem, better_than_matching
from type_mating.envs.problems.files import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem

from .reading.cells import spelling

Line = Problem | QueueProblem

# The rules that can be run without a computer, from the simplest on.
HAND_RULES = ("mate-on-arrival", "batch", "h1", "h2", "max-weight")
_QUICK_STATES = 400_000


def load_line(problem: ProblemLike) -> Line:
    """A problem of the paired or the queue model."""
    found = load_problem(problem)
    if not isinstance(found, Problem | QueueProblem):
        raise InputError(
            f"{found.name} is of the {found.kind} model, which has no halves to read from a log; "
            "use compare or solve."
        )
    return found


def side_types(problem: Line) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the left types and of the right types."""
    if isinstance(problem, Problem):
        return problem.types, problem.types
    return problem.left_types, problem.right_types


def number_of(name: object, names: Sequence[str], what: str = "type") -> int:
    """The place of a name, whatever its letter case."""
    for key in (str, spelling):
        known = list(map(key, names))
        if key(str(name)) in known:
            return known.index(key(str(name)))
    raise unknown(what, name, names)


def better_twin(problem: BaseProblem) -> QueueProblem | None:
    """The paced twin of a paired problem in which matching at once may lose money."""
    if isinstance(problem, Problem) and better_than_matching(problem.values):
        return QueueProblem.twin_of(problem)
    return None


def is_quick(problem: BaseProblem) -> bool:
    """Whether a problem can be solved exactly while someone waits."""
    return count_states(problem) <= _QUICK_STATES and fits(problem)


def best_rule(problem: BaseProblem) -> str:
    """The name of the best baseline. A queue has so many states that few are solved for it."""
    solved = is_quick(problem) if isinstance(problem, QueueProblem) else fits(problem)
    return "optimal" if solved else "lookahead"


def rule_names(problem: Line) -> list[str]:
    """The baselines of a line. A queue's `lookahead` is slow to fit, so it yields to `optimal`."""
    left_out = {"random"}
    if best_rule(problem) != "optimal":
        left_out.add("optimal")
    elif isinstance(problem, QueueProblem):
        left_out.add("lookahead")
    return [name for name in baselines_for(problem) if name not in left_out]


def usual_rule(name: str, problem: Line) -> Any:
    """A baseline's policy, or its `BatchRule`."""
    return batch_rule(problem) if name == "batch" else baseline(name, problem)


def usual_rules(problem: Line) -> dict[str, Any]:
    """The rules that a plant would choose among. Of two that tie, the first is listed first."""
    names = sorted(rule_names(problem), key="batch".__eq__)
    rules = {name: usual_rule(name, problem) for name in names}
    if twin := better_twin(problem):
        rules[f"{best_rule(twin)} (paced twin)"] = baseline(best_rule(twin), twin)
    return rules


def plan_with_surplus(values: Floats, left: Ints, right: Ints, alone: Floats | None = None) -> Ints:
    """(m, n): the best plan for all halves but the longer side's surplus.

    A half that is left over earns `alone` (m + n,), or nothing.
    """
    surplus, padded = left.sum() - right.sum(), np.pad(values, (0, 1))
    if alone is not None:
        padded[:-1, -1], padded[-1, :-1] = np.split(alone, [len(left)])
    sides = np.append(left, max(-surplus, 0)), np.append(right, max(surplus, 0))
    return best_plan(padded, *sides)[:-1, :-1].copy()
