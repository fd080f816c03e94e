"""A line is a problem whose products have a left and a right part: a paired one, or a queue."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from type_mating.baselines.registry import baseline, baselines_for, best_rule
from type_mating.baselines.rules.batch import batch_rule
from type_mating.core.errors import InputError, unknown
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem, better_than_matching
from type_mating.envs.problems.files import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem

from ..reading.cells import spelling

Line = Problem | QueueProblem


def load_line(problem: ProblemLike) -> Line:
    """A problem whose products have a left and a right part."""
    found = load_problem(problem)
    if not all(side_types(found)):
        raise InputError(
            f"{found.name} is of the {found.kind} model, which has no left and right parts; use "
            "compare to rank its rules, or advise --stock to decide now."
        )
    return cast(Line, found)


def side_types(problem: BaseProblem) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the left types and of the right types; none if the problem is no line."""
    if isinstance(problem, QueueProblem):
        return problem.left_types, problem.right_types
    return (problem.types, problem.types) if isinstance(problem, Problem) else ((), ())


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


def problem_for(line: Line, policy: str) -> Line:
    """The problem to make a policy for: the twin, if there is one and it may put off a match."""
    patient = policy.lower() in ("optimal", "lookahead", "max-weight")
    return (patient and better_twin(line)) or line


def rule_names(problem: Line) -> list[str]:
    """The baselines of a line. A queue's `lookahead` is slow to fit, so it yields to `optimal`."""
    left_out = {"random", "quadratic"}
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
